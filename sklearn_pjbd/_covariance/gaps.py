"""The missing entries of normal rows, given the observed ones.

With Λ the precision and K its block for a row's gaps, those have the covariance K⁻¹ and the mean
−K⁻¹·(Λr)_gaps, where r is the centred row with zeros in its gaps. So a row costs a system as small
as its gaps are few, and rows with as many gaps are solved together.

References
----------
Little and Rubin, "Statistical Analysis with Missing Data", third edition, 2019.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import sparse
from scipy.special import softmax

from .._core.linalg import Array
from .._core.memory import CHUNK_BYTES, chunks
from .._input.containers.distributed import map_chunks
from .._input.tables.table import Table
from .moments import members_by_code

_STIFF = 1e6  # times the precision's trace: a constraint's weight. With more, rounding shows.


class Gaps:
    """Where some rows hold NaN."""

    def __init__(self, rows: Array) -> None:
        self.marks = np.isnan(rows)
        self.counts = self.marks.sum(axis=1)
        self.batches = [
            (members[batch, None], self.marks[members[batch]].nonzero()[1].reshape(-1, count))
            for count, members in members_by_code(self.counts)
            if count
            for batch in chunks(len(members), 8 * count**2, CHUNK_BYTES // 4)
        ]

    def completed(
        self, rows: Array, mean: Array, precision: Array, weights: Array | None = None
    ) -> tuple[Array, Array]:
        """Return the centred rows, filled; and with `weights`, the gaps' summed covariance."""
        residuals, spread = rows - mean, np.zeros(precision.size)
        if self.batches:
            residuals[self.marks] = 0
            images = residuals @ precision
        for at, columns, entries in self._entries():
            inverses = np.linalg.inv(precision.take(entries))
            residuals[at, columns] = -np.einsum("mij,mj->mi", inverses, images[at, columns])
            if weights is not None:
                inverses *= weights[at, None]
                spread += np.bincount(entries.ravel(), inverses.ravel(), len(spread))
        return residuals, spread.reshape(precision.shape)

    def log_peaks(self, precision: Array) -> Array:
        """Return the log-density of each row's gaps at their conditional mean."""
        logs = -self.counts * np.log(2 * np.pi)
        for at, _, entries in self._entries():
            logs[at[:, 0]] += np.linalg.slogdet(precision.take(entries))[1]
        return logs / 2

    def _entries(self) -> Iterator[tuple[Array, Array, Array]]:
        """Yield rows, the columns of their gaps, and where their blocks K lie in the precision."""
        for at, columns in self.batches:
            yield at, columns, columns[:, :, None] * self.marks.shape[1] + columns[:, None]


def most_likely(rows: Array, mean: Array, precision: Array, null: Array) -> tuple[Array, Array]:
    """Return the rows filled, and by how much that raises their log-density over the marginal one.

    The normal may be degenerate: no row varies along the orthonormal `null` directions.
    """
    gaps, stiffness = Gaps(rows), _STIFF * np.trace(precision)
    constraint = stiffness * null @ null.T
    peaks = gaps.log_peaks(precision + constraint)
    if null.size:  # a gap that the constraint fixes has no density of its own
        fixed = np.rint(2 * (gaps.log_peaks(precision + np.e * constraint) - peaks))
        peaks -= fixed * np.log(stiffness / (2 * np.pi)) / 2
    return mean + gaps.completed(rows, mean, precision + constraint)[0], peaks


def filled_table(table: Table, mixture: dict[str, Array] | None) -> Table:
    """Return the rows with their gaps filled, lazily if they are lazy, if there is a `mixture`."""
    if mixture is None or sparse.issparse(table.values):
        return table
    return replace(table, values=map_chunks(partial(_fill_rows, mixture), table.values))


def _fill_rows(mixture: dict[str, Array], X: Array, _: int) -> Array:
    """Return the rows with each gap at its conditional mean, under a mixture of normal groups."""
    broken = np.flatnonzero(np.isnan(X).any(axis=1) & ~np.isinf(X).any(axis=1))
    filled = np.array(X) if broken.size else X
    for some in chunks(len(broken), mixture["means"].nbytes):
        rows, logs, guesses = X[broken[some]], [], []
        gaps = Gaps(rows)
        for mean, precision in zip(mixture["means"], mixture["precisions"], strict=True):
            residuals = gaps.completed(rows, mean, precision)[0]
            misfits = np.einsum("ij,ij->i", residuals @ precision, residuals)
            logs.append((np.linalg.slogdet(precision)[1] - misfits) / 2 - gaps.log_peaks(precision))
            guesses.append(mean + residuals)
        shares = softmax(np.log(mixture["priors"])[:, None] + logs, axis=0)
        filled[broken[some]] = np.where(gaps.marks, np.einsum("gi,gij->ij", shares, guesses), rows)
    return filled
