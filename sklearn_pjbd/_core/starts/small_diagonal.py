"""A start that is already the answer, for small matrices that are nearly diagonalisable.

A small fit costs its Python calls. Turning every pair of axes at once by its own Newton angle
takes a tenth of the calls of a step of the solver, but converges only where pairs barely interact.
Elsewhere this gives up, and the usual search starts afresh.
"""

import numpy as np

from ..linalg import TINY, Array, abs2, adjoint, diagonals, inner
from ..matrices.family import Family
from ..partition import Partition
from ..solvers.driver import Limits
from .block_assignment import deals
from .choice import mixture_axes

_ORDER = 40  # above it, products outweigh calls and the solver is as fast
_ENTRIES = 2**15  # likewise, of the whole stack
_TURNS = 40  # caps the cost where they converge slowly
_RANKED = 1e-2  # radians: angles this small no longer change which axes are heaviest
_DIAGONAL = 1e-2  # what lies off the diagonal, against a norm: it bounds the norm's error
_DEALS = 4  # more choices of the last axis find better maxima, at a run of turns each


def settled_start(
    family: Family, weights: Array, partition: Partition, limits: Limits
) -> tuple[Array | None, Array | None]:
    """Return k axes at a maximum for blocks of one, and the spectral norms; or None for either."""
    n, k = family.n, partition.k
    is_small = n <= _ORDER and family.n_matrices * n**2 <= _ENTRIES
    if not (is_small and partition.is_diagonal and family.explicit and not family.remote):
        return None, None
    roots = np.sqrt(weights / (weights @ family.frobenius_norms**2 or 1.0))
    turns, tol = min(_TURNS, limits.max_iter), max(limits.tol, 1e-12)
    stack = family.dense() * roots[:, None, None]
    whole = _turned(stack, mixture_axes(family, weights), n, turns, tol if k == n else _RANKED)
    if whole is None:
        return None, None
    axes = whole[0] if k == n else _best_deal(stack, *whole, partition, turns, tol)
    return axes, _spectral_norms(whole[1], roots, family.frobenius_norms)


def _spectral_norms(projected: Array, roots: Array, frobenius_norms: Array) -> Array | None:
    """Return the largest diagonal entries, if the rest is too small to add much to the norms."""
    squares = diagonals(projected) ** 2
    largest, rest = squares.max(axis=1), (roots * frobenius_norms) ** 2 - squares.sum(axis=1)
    return np.sqrt(largest) / roots if (rest < _DIAGONAL**2 * largest).all() else None


def _best_deal(
    stack: Array, axes: Array, projected: Array, partition: Partition, turns: int, tol: float
) -> Array | None:
    best, largest, k = None, -1.0, partition.k
    for deal in deals(abs2(projected).sum(axis=0), partition, _DEALS):
        order = [*deal, *(axis for axis in range(len(axes)) if axis not in deal)]
        if (found := _turned(stack, axes[:, order], k, turns, tol)) is None:
            return None
        if (value := abs2(found[1].diagonal(0, 1, 2)[:, :k]).sum()) > largest * (1 + 1e-7):
            best, largest = found[0][:, :k], value
    return best


def _turned(
    stack: Array, axes: Array, k: int, turns: int, tol: float
) -> tuple[Array, Array] | None:
    """Maximise over the first k axes; return all n, and the stack on them before the last turn."""
    n, last = len(axes), np.inf
    counted, identity = (np.arange(n) < k).astype(float), np.eye(n)
    pairs = (counted[:, None] + counted) * (1 - identity)
    for turn in range(turns):
        projected = adjoint(axes) @ (stack.reshape(-1, n) @ axes).reshape(stack.shape)
        variances = diagonals(projected)
        slopes = variances * counted
        half = np.einsum("lij,lj->ij", projected, slopes)
        cross = slopes.T @ variances
        couplings = np.einsum("lij,lij->ij", projected, projected.conj()).real
        cross = cross.diagonal() - cross - pairs * couplings
        gradient, curvature = half - adjoint(half), cross + cross.T + identity
        sizes = np.abs(gradient) + TINY
        angles = gradient / sizes * np.arctan2(4 * sizes, curvature + TINY**0.5) / 8  # halves
        axes = axes @ np.linalg.solve(identity - angles, identity + angles)
        size = 2 * inner(angles, angles) ** 0.5
        if size * min(size / last if turn else 1, 1) < tol:
            return axes, projected
        if turn > 2 and size > 0.7 * last:
            break
        last = size
    return None
