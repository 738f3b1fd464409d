"""A criterion on a family and a partition, and its evaluation in one pass."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..linalg import Array
from ..matrices.family import DenseFamily, Family
from ..matrices.leading_subspace import upper_bound
from ..matrices.projection import Projection, from_images
from ..partition import Partition
from .criteria import Criterion, LeastSquares, LogDeterminant, TraceSum
from .iterate import Point

_Share = tuple[
    float, Array, Sequence[Array], Sequence[Array]
]  # a part's value, gradient, blocks, slopes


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
        share = partial(_share, self.criterion)
        shares = (
            self.family.map_projections(share, P, self.partition)
            if images is None
            else [share(from_images(slice(None), images, P, self.partition))]
        )
        family = self.family
        return Point(family, self.partition, P, *_combine(shares), self.scale, family.error)

    @property
    def value_limit(self) -> float:
        """The value of least squares with nothing off the blocks, if that is known."""
        if isinstance(self.criterion, LeastSquares) and self.family.explicit:
            return upper_bound(self.family, self.criterion.weights, self.family.n)
        return np.inf

    def restricted(self, projected: Array) -> "Problem":
        """Return the same problem on the matrices WᴴA_lW of a subspace."""
        return replace(self, family=DenseFamily(projected, self.family.semidefinite))


def least_squares(
    family: Family, weights: Array, partition: Partition, norms: Array | None = None
) -> Problem:
    scale = residual_scale(family, weights, norms)
    return Problem(family, LeastSquares(weights / scale), partition, scale)


def residual_scale(family: Family, weights: Array, norms: Array | None = None) -> float:
    """Return the denominator of the KKT residual. `norms` may stand in for the spectral norms."""
    norms = family.spectral_norms if norms is None else norms
    return 4 * float(weights.dot(family.frobenius_norms * norms)) or 1.0


def likelihood(family: Family, weights: Array, partition: Partition) -> Problem:
    return Problem(family, LogDeterminant(weights, -1), partition)


def trace_sum(family: Family, weights: Array, powers: Array, columns: Array) -> Problem:
    bounds = family.frobenius_norms * family.spectral_norms ** (powers - 1)
    scale = 2 * float((powers * weights) @ bounds) or 1.0
    criterion = TraceSum(weights / scale, powers, columns)
    return Problem(family, criterion, Partition([columns.shape[1]]), scale)


def _share(criterion: Criterion, projection: Projection) -> _Share:
    which, blocks, gradient = projection
    values, slopes = zip(*(criterion(panel, which) for panel in blocks), strict=True)
    return sum(values), gradient(slopes), blocks, slopes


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


def _by_panel(parts: list[Sequence[Array]]) -> list[Array]:
    return [np.concatenate(panel) for panel in zip(*parts, strict=True)]
