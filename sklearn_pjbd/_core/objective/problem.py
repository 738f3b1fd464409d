"""A criterion on a family and a partition, and its evaluation in one pass."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..linalg import Array, adjoint, column_products
from ..matrices.family import DenseFamily, Family, Part
from ..matrices.single_precision import Anchor
from ..matrices.sparse_factor import SparseFactor
from ..partition import Partition
from .criteria import Criterion, LeastSquares, LogDeterminant, TraceSum
from .iterate import Point

_SINGLE = 1e-6  # ten times single precision's error: less saves passes, and blurs the last steps
_STEEP = 3  # on flat ground steps far outrun the gradient, which must stay above its error too
_UNSEEN = 3e-11  # a bound on the value's error below which the error itself is mere rounding

_Share = tuple[float, Array, list[Array], list[Array]]  # a part's value, gradient, blocks, slopes


@dataclass(frozen=True)
class Problem:
    """Maximise `criterion` over the n-by-k matrices P with orthonormal columns.

    The criterion's weights come divided by `scale`, the denominator of the paper's KKT
    residual, so that the solvers see numbers near 1 whatever the units of the data.
    A criterion that is free of units has no scale.
    """

    family: Family
    criterion: Criterion
    partition: Partition
    scale: float | None = None

    def evaluate(self, P: Array, images: Array | None = None) -> Point:
        """Evaluate at P, in one pass or from the known `images` A_l·P."""
        shares: Iterable[_Share]
        if images is None and self.family.factor is not None:
            shares = [_factored_share(self.criterion, self.partition, P, self.family.factor)]
        elif images is None:
            shares = self.family.map(partial(_part_share, self.criterion, self.partition, P))
        else:
            shares = [_share(self.criterion, self.partition, P, images, slice(None))]
        value, gradient, blocks, slopes = _combine(shares)
        return Point(self.family, self.partition, P, value, gradient, blocks, slopes, self.scale)

    def anchored(self, P: Array, images: Array | None = None) -> Point:
        """Evaluate, and keep the images if `advance` can make use of them."""
        if self.family.single_copy(self.partition.k) is None:
            return self.evaluate(P, images)
        images = self.family.multiply(P) if images is None else images
        point = self.evaluate(P, images)
        point.anchor = Anchor(P, images)
        return point

    def advance(self, point: Point, P: Array) -> Point:
        """Evaluate at the next P, in single precision if its errors are below the progress."""
        copy, anchor = self.family.single_copy(self.partition.k), point.anchor
        if copy is None or anchor is None:
            return self.anchored(P)
        step, distance = (float(np.linalg.norm(P - own)) for own in (point.P, anchor.P))
        # The gradient has this error, and the value this times the distance.
        error = _SINGLE * distance * point.grading
        if error < min(step, _STEEP * point.axis_residual):
            trial = self.evaluate(P, anchor.images_at(copy, P))
            trial.anchor, trial.slack = anchor, error * distance * abs(point.value)
            if error * distance < _UNSEEN:
                return trial
            trial.value -= trial.slack  # so that no exact value after it seems a descent
            if trial.value > point.value:
                return trial
        return self.anchored(P)

    def exact(self, point: Point) -> Point:
        """Evaluate again if single precision shows in the value."""
        if point.slack <= _UNSEEN * abs(point.value):
            return point
        return replace(self.anchored(point.P), memory=point.memory)

    def turned(self, point: Point, rotation: Array) -> Point:
        """Evaluate at a rotation of the axes, which needs no pass if they are their own anchor."""
        is_known = point.anchor is not None and point.anchor.P is point.P
        images = point.anchor.images @ rotation if point.anchor and is_known else None
        return self.anchored(point.P @ rotation, images)

    def projected(self, point: Point) -> Array:
        """Return every PᴴA_lP, from the point's anchor if it has one."""
        copy = self.family.single_copy(self.partition.k)
        if copy is None or point.anchor is None:
            return self.family.project(point.P)
        return adjoint(point.P) @ point.anchor.images_at(copy, point.P)

    def restricted(self, projected: Array) -> "Problem":
        """Return the same problem on the matrices WᴴA_lW of a subspace."""
        return replace(self, family=DenseFamily(projected, self.family.semidefinite))


def least_squares(family: Family, weights: Array, partition: Partition) -> Problem:
    scale = residual_scale(family, weights)
    return Problem(family, LeastSquares(weights / scale), partition, scale)


def residual_scale(family: Family, weights: Array, spectral_norms: Array | None = None) -> float:
    norms = family.spectral_norms if spectral_norms is None else spectral_norms
    return 4 * float(weights @ (family.frobenius_norms * norms)) or 1.0


def likelihood(family: Family, weights: Array, partition: Partition) -> Problem:
    return Problem(family, LogDeterminant(weights, -1), partition)


def trace_sum(family: Family, weights: Array, powers: Array, columns: Array) -> Problem:
    bounds = family.frobenius_norms * family.spectral_norms ** (powers - 1)
    scale = 2 * float((powers * weights) @ bounds) or 1.0
    criterion = TraceSum(weights / scale, powers, columns)
    return Problem(family, criterion, Partition([columns.shape[1]]), scale)


def _part_share(criterion: Criterion, partition: Partition, P: Array, part: Part) -> _Share:
    return _share(criterion, partition, P, part.multiply(P), part.which)


def _share(
    criterion: Criterion, partition: Partition, P: Array, images: Array, which: slice
) -> _Share:
    if partition.is_diagonal and images.flags.c_contiguous:  # as large matrices lay them out
        blocks = np.einsum("lnk,nk->lk", images, P.conj()).real
        value, slopes = criterion(blocks, which)
        return value, np.einsum("lnk,lk->nk", images, slopes), [blocks], [slopes]
    by_axis = images.transpose(2, 0, 1)  # (k, N, n), as small stacks lay them out
    if partition.is_diagonal:
        blocks = (by_axis @ np.ascontiguousarray(P.T).conj()[:, :, None])[:, :, 0].real.T
        value, slopes = criterion(blocks, which)
        gradient = (np.ascontiguousarray(slopes.T, images.dtype)[:, None, :] @ by_axis)[:, 0].T
        return value, gradient, [blocks], [slopes]
    values, gradients, panels, panel_slopes = zip(
        *(
            _panel_share(criterion, partition.mask[own, own], P[:, own], by_axis[own], which)
            for own in partition.panels
        ),
        strict=True,
    )
    return sum(values), np.hstack(gradients), list(panels), list(panel_slopes)


def _panel_share(
    criterion: Criterion, mask: Array, P: Array, by_axis: Array, which: slice
) -> tuple[float, Array, Array, Array]:
    k, count, n = by_axis.shape
    flat = by_axis.reshape(k * count, n)
    blocks = (flat @ P.conj()).reshape(k, count, k).transpose(1, 2, 0) * mask
    value, slopes = criterion(blocks, which)
    return value, flat.T @ slopes.transpose(1, 0, 2).reshape(k * count, k), blocks, slopes


def _factored_share(
    criterion: Criterion, partition: Partition, P: Array, factor: SparseFactor
) -> _Share:
    scores, everything = factor.scores(P), slice(None)
    if partition.is_diagonal:
        variances = np.array([column_products(own, own) for own in scores])
        value, slopes = criterion(variances, everything)
        return value, factor.back([*map(np.multiply, scores, slopes)]), [variances], [slopes]
    blocks = np.array([own.T @ own for own in scores]) * partition.mask
    value, slopes = criterion(blocks, everything)
    panels = [[whole[:, own, own] for own in partition.panels] for whole in (blocks, slopes)]
    return value, factor.back([*map(np.matmul, scores, slopes)]), panels[0], panels[1]


def _combine(shares: Iterable[_Share]) -> _Share:
    rest = iter(shares)
    value, gradient, first_blocks, first_slopes = next(rest)
    blocks, slopes = [first_blocks], [first_slopes]
    for share in rest:
        value, gradient = value + share[0], gradient + share[1]
        blocks.append(share[2])
        slopes.append(share[3])
    if len(blocks) == 1:
        return value, gradient, first_blocks, first_slopes
    return value, gradient, _by_panel(blocks), _by_panel(slopes)


def _by_panel(parts: list[list[Array]]) -> list[Array]:
    return [np.concatenate(panel) for panel in zip(*parts, strict=True)]
