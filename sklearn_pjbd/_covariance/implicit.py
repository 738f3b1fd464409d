"""Covariances that are never formed, but multiply as X_lᵀ(X_l·P)."""

from collections.abc import Callable, Iterable
from functools import partial
from operator import add
from typing import Any

import numpy as np
from scipy import sparse

from .._core.linalg import Array
from .._core.matrices.family import Family, Part, T
from .._core.matrices.operators import OperatorFamily
from .._core.memory import require_memory
from .._input.containers.distributed import recoded, reduce_rows
from .._input.containers.kinds import is_dask
from .moments import Centred, Moments, members_by_code, pieces
from .sparse_rows import SparseRows


def product_family(X: Any, codes: Array, weights: Any, moments: Moments) -> Family:
    """Return the covariances of the groups with two rows or more, given their diagonals."""
    kept = moments.kept
    if is_dask(X):
        family: Family = _DistributedRows(X, codes, weights, moments)
    else:
        if not sparse.issparse(X):
            remedy = "Pass X as a Dask array, which is centred a chunk at a time."
            require_memory(8 * X.size, "A centred copy of X", remedy)
        groups = (members for code, members in members_by_code(codes) if kept[code])
        covariances = [*map(partial(_Covariance, X, weights), groups, moments.divisors)]
        family = (
            SparseRows(covariances) if sparse.issparse(X) else OperatorFamily(covariances, True)
        )
    family.diagonals = moments.scatters[kept] / moments.divisors[:, None]
    return family


class _Covariance:
    dtype = np.dtype(float)

    def __init__(self, X: Any, weights: Array | None, members: Array, divisor: float) -> None:
        members = members if weights is None else members[weights[members] > 0]
        self.centred = Centred(X[members], None if weights is None else weights[members])
        self.shape, self.dof = (X.shape[1], X.shape[1]), divisor

    def __matmul__(self, block: Array) -> Array:
        images = self.centred.scatter_times(block)
        images /= self.dof
        return images


class _DistributedRows(Family):
    """A group's rows may be in any chunk, so all the groups make one part."""

    remote = pinned = True

    def __init__(self, X: Any, codes: Array, weights: Any, moments: Moments) -> None:
        self.part = _DistributedPart(X, codes, weights, moments)
        super().__init__(self.part.n_matrices, self.part.n, float, semidefinite=True)

    def map(self, function: Callable[[Part], T]) -> Iterable[T]:
        return [function(self.part)]


class _DistributedPart(Part):
    def __init__(self, X: Any, codes: Array, weights: Any, moments: Moments) -> None:
        kept, self.weights = moments.kept, weights
        self.X, self.codes = X, recoded(codes, np.where(kept, np.cumsum(kept) - 1, -1))
        self.means, self.dof = moments.means[kept], moments.divisors
        self.n, self.which = X.shape[1], slice(0, len(self.dof))

    def multiply(self, block: Array) -> Array:
        times = partial(_scatters_times, self.means, block)
        images = reduce_rows(times, add, self.X, self.codes, self.weights)
        return images / self.dof[:, None, None]


def _scatters_times(
    means: Array, block: Array, rows: Any, codes: Array, weights: Array | None
) -> Array:
    images = np.zeros((*means.shape, block.shape[-1]))
    for code, places, piece in pieces(rows, codes, weights, least_rows=4 * block.shape[-1]):
        if code >= 0:
            columns = block if block.ndim == 2 else block[code]
            centred = Centred(piece, None if weights is None else weights[places])
            shift = centred.mean - means[code]
            images[code] += centred.scatter_times(columns) + np.outer(
                shift, centred.count * shift @ columns
            )
    return images
