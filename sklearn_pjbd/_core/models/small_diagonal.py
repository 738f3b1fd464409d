"""Least squares in blocks of one, for small matrices that are nearly diagonalisable.

A small fit costs its Python calls. Turning every pair of axes at once by its own Newton angle
takes a tenth of the calls of a step of the solver, but converges only where pairs barely interact.
Elsewhere this gives up, and the usual search starts afresh.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..linalg import EPS, TINY, Array, abs2, adjoint, diagonal_blocks, inner
from ..matrices.family import Family
from ..objective.iterate import pair_sizes
from ..objective.problem import residual_scale
from ..partition import Partition
from ..result import Result
from ..solvers.driver import STRICTEST, Limits, Progress
from ..starts.block_assignment import deals
from ..starts.choice import mixture_axes
from ..starts.race import TIE

_ORDER = 40  # above it, products outweigh calls and the solver is as fast
_ENTRIES = 2**15  # likewise, of the whole stack
_TURNS = 40  # caps the cost where they converge slowly
_RANKED = 1e-2  # radians: angles this small no longer change which axes are heaviest
_DIAGONAL = 1e-2  # what lies off the diagonal, against a norm: it bounds the norm's error


def fit_by_turns(
    family: Family, weights: Array, partition: Partition, limits: Limits
) -> Result | None:
    """Return a maximum, for the solver to finish unless it has converged; or None."""
    is_small = family.n <= _ORDER and family.n_matrices * family.n**2 <= _ENTRIES
    if not (is_small and partition.is_diagonal and family.explicit and not family.remote):
        return None
    n, k, progress = family.n, partition.k, Progress(limits.verbose)
    shares = weights / (weights.dot(family.frobenius_norms**2) or 1.0)
    stack = _Stack(family.dense().swapaxes(0, 1).copy(), shares)
    turns, tol = min(_TURNS, limits.max_iter), max(limits.tol, 1e-12)
    axes = _turned(stack, mixture_axes(family, weights), n, turns, tol if k == n else _RANKED)
    if axes is not None and k < n:
        axes = _best_deal(stack, axes, partition, turns, tol)
    if axes is None:
        return None
    result = _measured(family, weights, axes[:, :k], *stack.on(axes))
    if not max(result.kkt_residual, result.axis_residual / STRICTEST) <= limits.tol:
        return replace(result, converged=False, reason="stalled")
    progress.report(result.objective_history, result, result.reason)
    return result


class _Stack(NamedTuple):
    """Matrices side by side as (i, l, j), so that two products turn them all."""

    entries: Array
    weights: Array

    def on(self, axes: Array) -> tuple[Array, Array]:
        """Return every axesᴴ·A_l·axes, laid out alike, and their (N, n) diagonals."""
        left = adjoint(axes).dot(self.entries.reshape(len(axes), -1))
        projected = left.reshape(-1, len(axes)).dot(axes).reshape(self.entries.shape)
        return projected, projected.diagonal(0, 0, 2).real

    def couplings(self, projected: Array) -> Array:
        return self.weights @ abs2(projected)


def _best_deal(
    stack: _Stack, axes: Array, partition: Partition, turns: int, tol: float
) -> Array | None:
    best, largest, k = None, -1.0, partition.k
    for deal in (choices := deals(stack.couplings(stack.on(axes)[0]), partition)):
        order = [*deal, *(axis for axis in range(len(axes)) if axis not in deal)]
        if (found := _turned(stack, axes[:, order], k, turns, tol)) is None or len(choices) == 1:
            return found
        if (value := stack.couplings(stack.on(found)[0])[:k].trace()) > largest * (1 + TIE):
            best, largest = found, value
    return best


def _turned(stack: _Stack, axes: Array, k: int, turns: int, tol: float) -> Array | None:
    """Maximise over the first k axes, and return all n."""
    n, last = len(axes), np.inf
    counted, identity = np.zeros(n), np.eye(n)
    counted[:k] = 1
    weights, pairs = stack.weights[:, None] * counted, (counted[:, None] + counted) * (1 - identity)
    floor = identity + TINY**0.5  # neither a phase nor a null pair turns
    for turn in range(turns):
        projected, variances = stack.on(axes)
        slopes = variances * weights
        half, cross = _pulls(projected, slopes), slopes.T.dot(variances)
        cross = cross.diagonal() - cross - pairs * stack.couplings(projected)
        gradient, curvature = adjoint(half) - half, (cross + cross.T) / 4 + floor
        sizes = np.abs(gradient) + TINY
        angles = gradient / sizes * np.arctan2(sizes, curvature) / 4
        size = inner(angles, angles) ** 0.5
        axes = axes.dot(_rotation(angles, size, identity))
        if size * min(size / last if turn else 1, 1) < tol:
            return axes
        if turn > 2 and size > 0.7 * last:
            break
        last = size
    return None


def _pulls(projected: Array, slopes: Array) -> Array:
    """Return Σ_l slopes[l, i]·B_l[i, j]: the adjoint of the gradient, in the axes' coordinates."""
    return (slopes.T[:, None] @ projected)[:, 0]


def _rotation(angles: Array, size: float, identity: Array) -> Array:
    """Return a unitary that is exp(angles) to the second order."""
    if size**6 > EPS:
        return 2 * np.linalg.inv(identity - angles / 2) - identity
    square = angles.dot(angles) / 2
    return identity + angles + square - square.dot(square) / 2  # S + √(I + S²), to rounding


def _measured(
    family: Family, weights: Array, P: Array, projected: Array, variances: Array
) -> Result:
    """Return the result for the first axes P of a projection on all n, as if it had converged."""
    scale = residual_scale(family, weights, _spectral_norms(variances, family.frobenius_norms))
    variances = variances[:, : P.shape[1]]
    slopes = variances * (weights[:, None] * (4 / scale))
    kkt_residual, axis_residual = _residuals(projected, variances, slopes)
    objective = inner(variances, slopes) * scale / 4
    return Result(
        P=P,
        blocks=diagonal_blocks(variances, P.dtype),
        objective=objective,
        objective_history=np.array([objective] * 2),
        kkt_residual=kkt_residual,
        axis_residual=axis_residual,
        n_iter=1,
        converged=True,
        reason="converged",
        block_sizes=(1,) * P.shape[1],
    )


def _residuals(projected: Array, variances: Array, slopes: Array) -> tuple[float, float]:
    """Return a `Point`'s two residuals without its allowance for rounding, so never smaller."""
    k, cross = variances.shape[1], variances.T.dot(slopes)
    pulls, half = _pulls(projected[:k], slopes), cross.diagonal() - cross
    turn = np.abs(pulls[:, :k] - adjoint(pulls[:, :k])) / 2
    pairs = pair_sizes(np.abs(variances), np.abs(slopes), np.abs(half + half.T) / 2)
    pairs.flat[:: k + 1] = np.inf  # an axis's phase is free
    squares, worst = inner(turn, turn), (turn / (pairs + TINY)).max()
    if k < len(projected):
        leave = np.linalg.norm(pulls[:, k:], axis=1)
        squares += inner(leave, leave)
        worst = (leave / (cross.diagonal() + TINY)).max(initial=worst)
    return squares**0.5, float(worst)


def _spectral_norms(variances: Array, frobenius_norms: Array) -> Array | None:
    """Return the largest diagonal entries, if the rest is too small to add much to the norms."""
    squares = variances**2
    largest, rest = squares.max(axis=1), frobenius_norms**2 - squares.sum(axis=1)
    return None if np.count_nonzero(rest > _DIAGONAL**2 * largest) else np.sqrt(largest)
