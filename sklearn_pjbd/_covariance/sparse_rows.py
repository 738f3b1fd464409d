"""The covariances A_l = Z_lᵀZ_l of sparse rows, with Z_l centred and scaled but never formed.

Each A_l·P is dense and as long as the features. What the solvers need of them all together comes
from one product with the rows and one with their transpose.
"""

from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

from .._core.linalg import Array, column_products
from .._core.matrices.family import T
from .._core.matrices.operators import OperatorFamily
from .._core.matrices.projection import Projection
from .._core.partition import Partition

_FILL = 8  # times the rows' entries: a fuller Gram matrix costs more than two products with them


class SparseRows(OperatorFamily):
    """Covariances that each have the `centred` sparse rows of a group and its `dof`."""

    def __init__(self, covariances: Sequence[Any]) -> None:
        super().__init__(covariances, semidefinite=True)
        self.groups = [covariance.centred.rows for covariance in covariances]
        self.rows = sparse.vstack(self.groups, "csr")
        self.cuts = np.cumsum([rows.shape[0] for rows in self.groups])[:-1]
        self.scales = np.array([covariance.dof for covariance in covariances]) ** -0.5

    def project(self, basis: Array) -> Array:
        return np.array([scores.T @ scores for scores in self._scores(basis)])

    def map_projections(
        self, function: Callable[[Projection], T], P: Array, partition: Partition
    ) -> Iterable[T]:
        scores = self._scores(P)
        if partition.is_diagonal:
            blocks = [
                np.array([column_products(group_scores, group_scores) for group_scores in scores])
            ]
        else:
            whole = (
                np.array([group_scores.T @ group_scores for group_scores in scores])
                * partition.mask
            )
            blocks = [whole[:, axes, axes] for axes in partition.panels]

        def gradient(slopes: Sequence[Array]) -> Array:
            if partition.is_diagonal:
                return self._transposed(map(np.multiply, scores, slopes[0]))
            return self._transposed(
                np.hstack(
                    [
                        group_scores[:, panel] @ F
                        for panel, F in zip(partition.panels, each, strict=True)
                    ]
                )
                for group_scores, *each in zip(scores, *slopes, strict=True)
            )

        return [function(Projection(slice(None), blocks, gradient))]

    def multiply_squares(self, weights: Array, block: Array) -> Array:
        parts = zip(self._grams, self._scores(block), weights * self.scales, strict=True)
        return self._transposed(
            self._centred([gram(group_scores * factor) for gram, group_scores, factor in parts])
        )

    def _scores(self, block: Array) -> list[Array]:
        """Return every Z_l·block."""
        return self._centred(np.split(self.rows @ np.ascontiguousarray(block), self.cuts))

    def _transposed(self, scores: Iterable[Array]) -> Array:
        """Return Σ Z_lᵀ·scores_l, for scores that are centred."""
        return self.rows.T @ np.vstack([*map(np.multiply, scores, self.scales)])

    def _centred(self, scores: list[Array]) -> list[Array]:
        for group_scores, covariance, scale in zip(
            scores, self.operators, self.scales, strict=True
        ):
            roots = covariance.centred.roots
            group_scores -= roots[:, None] * (roots @ group_scores / covariance.centred.count)
            group_scores *= scale
        return scores

    @cached_property
    def _grams(self) -> list[Any]:
        """The products with each group's X·Xᵀ, which is formed if it is sparse too."""
        return [
            (rows @ rows.T).dot
            if (np.bincount(rows.indices) ** 2.0).sum() <= _FILL * rows.nnz
            else (aslinearoperator(rows) @ aslinearoperator(rows.T)).dot
            for rows in self.groups
        ]
