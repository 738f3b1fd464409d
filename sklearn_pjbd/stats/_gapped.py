"""Resamples that have the sample's own gaps, and their covariances by a few steps of EM.

The sample is treated just as they are, so the steps need not converge. A bootstrap's rows get the
gaps of the rows whose places they take. A permutation moves each row with its own gaps, among the
rows that have as many: on skewed rows, no guess at a gap could stand in for an observed value.

References
----------
Little and Rubin, "Statistical Analysis with Missing Data", third edition, 2019.
"""

import numpy as np

from .._core.linalg import Array, adjoint, diagonals
from .._covariance.em import Group, squared_distances
from .._covariance.gaps import Gaps

_STEPS = 6  # with fewer, the groups stay near the pooled start and the tests lose power
_TAIL = 4.0  # of the t that gives a row far from its mean a like error in its gaps


class GappedRows:
    """Each group's centred rows, which hold NaN, and their covariances by EM."""

    def __init__(self, rows: list[Array], stack: Array, dof: Array) -> None:
        self.groups = [Group(group, np.ones(len(group))) for group in rows]
        self.marks = np.vstack([group.gaps.marks for group in self.groups])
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
        return self.covariances([group.rows[None] for group in self.groups], None)[0]

    def covariances(self, rows: list[Array], orders: Array | None) -> Array:
        """Return (B, G, p, p) from each group's (B, m, p) rows, less the entries in the gaps.

        For a permutation, `orders` says which of the sample's rows each one is.
        """
        every = self.marks[None] if orders is None else self.marks[orders]
        marks = np.split(every, np.cumsum([group.shape[1] for group in rows])[:-1], axis=1)
        rows = [np.where(gaps, np.nan, group) for gaps, group in zip(marks, rows, strict=True)]
        gaps = [Gaps(group.reshape(-1, group.shape[2])) for group in rows]
        means = [np.zeros((len(group), 1, group.shape[2])) for group in rows]
        stacks = np.tile(np.tensordot(self.shares, self.stack, 1), (len(rows[0]), len(rows), 1, 1))
        for _ in range(_STEPS):
            precisions = np.linalg.inv(self._borrowing(stacks))
            for at, group in enumerate(rows):
                means[at], stacks[:, at] = _step(group, gaps[at], means[at], precisions[:, at])
        return stacks

    def _borrowing(self, stacks: Array) -> Array:
        """Draw a small group toward the pooled covariance, at the group's own size."""
        pooled = np.einsum("g,bgij->bij", self.shares, stacks)[:, None]
        sizes = (diagonals(stacks) / diagonals(pooled)).mean(axis=2)[..., None, None]
        return (1 - self.borrowed) * stacks + self.borrowed * sizes * pooled


def _step(rows: Array, gaps: Gaps, mean: Array, precision: Array) -> tuple[Array, Array]:
    (count, m, p), residuals = rows.shape, (rows - mean).reshape(gaps.marks.shape)
    residuals[gaps.marks] = 0
    images = (residuals.reshape(rows.shape) @ precision).reshape(-1, p)
    spread = np.zeros(precision.size)
    for at, columns in gaps.batches:
        entries = (at // m * p + columns)[:, :, None] * p + columns[:, None]
        blocks = np.linalg.inv(precision.take(entries))
        residuals[at, columns] = -np.einsum("mij,mj->mi", blocks, images[at, columns])
        spread += np.bincount(entries.ravel(), blocks.ravel(), len(spread))
    filled = residuals.reshape(rows.shape)
    filled -= (shift := filled.mean(axis=1, keepdims=True))
    return mean + shift, (adjoint(filled) @ filled + spread.reshape(count, p, p)) / (m - 1)
