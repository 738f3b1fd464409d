"""Resamples that have the sample's own gaps, and their covariances by a few steps of EM.

The sample is treated just as they are, so the steps need not converge. All the resamples have the
same gaps, so each pattern of gaps costs one small system for each of them.

References
----------
Little and Rubin, "Statistical Analysis with Missing Data", third edition, 2019.
"""

import numpy as np
from scipy import sparse

from .._core.linalg import Array, adjoint, diagonals
from .._covariance.em import Group, squared_distances
from .._covariance.gaps import Gaps

_STEPS = 6  # with fewer, the groups stay near the pooled start and the tests lose power
_TAIL = 4.0  # of the t that gives a row far from its mean a like error in its gaps


class GappedRows:
    """Each group's centred rows, which hold NaN, and their covariances by EM."""

    def __init__(self, rows: list[Array], stack: Array, dof: Array) -> None:
        self.groups = [Group(group, np.ones(len(group))) for group in rows]
        self.stack, self.shares = stack, dof / dof.sum()
        self.borrowed = np.array([group.borrowed_share() for group in self.groups])[:, None, None]

    def completed(self) -> list[Array]:
        """Return the rows with a draw in each gap, the same in every call, to resample from."""
        rng, completed = np.random.default_rng(0), []
        for group, covariance in zip(self.groups, self.stack, strict=True):
            gaps, zero, precision = group.gaps, np.zeros(len(covariance)), np.linalg.inv(covariance)
            rows = gaps.completed(group.rows, zero, precision)[0]
            noise = rng.standard_normal(rows.shape) @ np.linalg.cholesky(covariance).T
            noise -= gaps.completed(noise, zero, precision)[0]
            sizes = (_TAIL + squared_distances(rows, precision)) / (_TAIL + len(zero) - gaps.counts)
            completed.append(rows + np.sqrt(sizes)[:, None] * noise)
        return completed

    def observed(self) -> Array:
        return self.covariances([np.nan_to_num(group.rows)[None] for group in self.groups])[0]

    def covariances(self, rows: list[Array]) -> Array:
        """Return (B, G, p, p) from each group's (B, m, p) rows, less the entries in the gaps."""
        means = [
            (drawn * ~group.gaps.marks).sum(axis=1, keepdims=True) / group.together.diagonal()
            for drawn, group in zip(rows, self.groups, strict=True)
        ]
        stacks = np.tile(np.tensordot(self.shares, self.stack, 1), (len(rows[0]), len(rows), 1, 1))
        for _ in range(_STEPS):
            precisions = np.linalg.inv(self._borrowing(stacks))
            for at, group in enumerate(self.groups):
                means[at], stacks[:, at] = _step(rows[at], group.gaps, means[at], precisions[:, at])
        return stacks

    def _borrowing(self, stacks: Array) -> Array:
        """Draw a small group toward the pooled covariance, at the group's own size."""
        pooled = np.einsum("g,bgij->bij", self.shares, stacks)[:, None]
        sizes = (diagonals(stacks) / diagonals(pooled)).mean(axis=2)[..., None, None]
        return (1 - self.borrowed) * stacks + self.borrowed * sizes * pooled


def _step(rows: Array, gaps: Gaps, mean: Array, precision: Array) -> tuple[Array, Array]:
    (count, m, p), residuals = rows.shape, (rows - mean) * ~gaps.marks
    images, spread = residuals @ precision, np.zeros((count, p * p))
    for at, columns in gaps.batches:
        patterns, which, counts = np.unique(
            columns, axis=0, return_inverse=True, return_counts=True
        )
        entries = patterns[:, :, None] * p + patterns[:, None]
        blocks = np.linalg.inv(precision.reshape(count, -1)[:, entries])
        residuals[:, at, columns] = -np.einsum(
            "bmij,bmj->bmi", blocks[:, which.ravel()], images[:, at, columns]
        )
        weights = counts.repeat(entries[0].size)
        adding = sparse.csr_array(
            (weights, (entries.ravel(), np.arange(entries.size))), (p * p, entries.size)
        )
        spread += (adding @ blocks.reshape(count, -1).T).T
    shift = residuals.mean(axis=1, keepdims=True)
    residuals -= shift
    return mean + shift, (adjoint(residuals) @ residuals + spread.reshape(count, p, p)) / (m - 1)
