"""Each group's count, mean and scatter, accumulated in double precision a piece at a time."""

from collections.abc import Iterator
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._core.linalg import Array, column_products, diagonals
from .._core.memory import CHUNK_BYTES, chunks, require_memory
from .distributed import reduce_rows
from .sample import check_scale
from .tables import require_finite
from .threads import in_runs

_SLAB_BYTES = 8 * CHUNK_BYTES  # rows are visited a slab at a time, so a file is read once
_PIECE_BYTES = CHUNK_BYTES // 4
_RUN_BYTES = 4 * CHUNK_BYTES  # the least that is worth a thread
_HARMLESS = 16  # a squared mean over the variance: rounding grows by this much if it is left in


class Centred:
    """Rows about their own mean. Sparse rows stay sparse, and keep the mean as an offset."""

    def __init__(self, rows: Any) -> None:
        self.count, n = rows.shape
        # Subtracting a row first is exact for a constant feature, and takes out any offset.
        if sparse.issparse(rows):
            self.rows = sparse.csr_array(rows, dtype=float, copy=True)
            self.rows.sum_duplicates()
            self.stored = np.bincount(self.rows.indices, minlength=n)
            first = self.rows[:1].toarray()[0] * (self.stored == self.count)
            self.rows.data -= first[self.rows.indices]
        else:
            first = rows[0].astype(float)
            self.rows = np.subtract(rows, first, dtype=float)
        self.offset = np.full(self.count, 1 / self.count) @ self.rows
        self.mean = first + self.offset
        if not sparse.issparse(rows):
            self.rows -= self.offset

    def scatter(self) -> Array:
        if sparse.issparse(self.rows):
            raw = (self.rows.T @ self.rows).toarray()
            return raw - self.count * np.outer(self.offset, self.offset)
        return self.rows.T @ self.rows

    def squares(self) -> Array:
        """Return the scatter's diagonal."""
        if sparse.issparse(self.rows):
            columns, n = self.rows.indices, len(self.mean)
            stored = np.bincount(columns, (self.rows.data - self.offset[columns]) ** 2, n)
            return stored + (self.count - self.stored) * self.offset**2
        return column_products(self.rows, self.rows)

    def scatter_times(self, block: Array) -> Array:
        scores = self.rows @ block
        if sparse.issparse(self.rows):
            scores -= self.offset @ block  # these sum to zero, so the other offset drops out
        return self.rows.T @ scores


class Moments(NamedTuple):
    """For each of G groups; `scatters` is (G, n, n), or (G, n) for the diagonals alone."""

    counts: Array
    means: Array
    scatters: Array

    @classmethod
    def zeros(cls, n_groups: int, n: int, full: bool) -> "Moments":
        shape = (n_groups, n, n) if full else (n_groups, n)
        return cls(np.zeros(n_groups, np.int64), np.zeros((n_groups, n)), np.zeros(shape))

    @property
    def squares(self) -> Array:
        """The (G, n) diagonals of the scatters."""
        return self.scatters if self.scatters.ndim == 2 else diagonals(self.scatters)

    def absorb(self, group: int, count: int, mean: Array, scatter: Array) -> None:
        """Add more rows of a group in place, by Chan's update, which does not cancel."""
        if count == 0:
            return
        before, count, shift = int(self.counts[group]), int(count), mean - self.means[group]
        self.counts[group] += count
        self.means[group] += shift * (count / (before + count))
        self.scatters[group] += scatter
        if before:
            shift *= np.sqrt(before * count / (before + count))
            self.scatters[group] += np.outer(shift, shift) if scatter.ndim == 2 else shift**2


def group_moments(
    X: Any, codes: Array, n_groups: int, full: bool, columns: list | None = None
) -> Moments:
    """Return the moments of the rows, which must be finite, with scatters in full or not."""
    n = X.shape[1]
    needed = 8 * n * (3 * n_groups + 2) * (n if full else 2)
    require_memory(
        needed,
        f"The {'covariances' if full else 'means'} of {n_groups:,} groups in {n:,} features",
        "Use fit, which forms no covariances of wide data." if full else "Use fewer groups.",
    )
    of_rows = partial(_moments, n_groups, full)
    if isinstance(X, np.ndarray):
        most = X.nbytes // max(_RUN_BYTES, 2 * needed)  # each thread has moments of its own
        moments = reduce(merged, in_runs(lambda run: of_rows(X[run], codes[run]), len(X), most))
    else:
        moments = reduce_rows(of_rows, merged, X, codes)
    require_finite(moments.means, columns)
    check_scale(moments.squares.max(), "sums of squares of X")
    return moments


def pieces(X: Any, codes: Array, least_rows: int = 1) -> Iterator[tuple[int, Any]]:
    """Yield all the rows in pieces of one group each, with that group's code."""
    row_bytes = 12 * int(X.nnz) // X.shape[0] if sparse.issparse(X) else 8 * X.shape[1]
    piece_bytes = max(_PIECE_BYTES, least_rows * row_bytes)
    for slab in chunks(len(codes), row_bytes, max(_SLAB_BYTES, 8 * piece_bytes)):
        for code, members in members_by_code(codes[slab]):
            for piece in chunks(len(members), row_bytes, piece_bytes):
                yield code, _rows_at(X, slab.start + members[piece])


def _rows_at(X: Any, places: Array) -> Any:
    """Return a copy of the rows. `take` is the faster, but would first copy a strided X whole."""
    return (
        X.take(places, axis=0) if isinstance(X, np.ndarray) and X.flags.c_contiguous else X[places]
    )


def members_by_code(codes: Array) -> Iterator[tuple[int, Array]]:
    """Yield each code that occurs, and where."""
    shifted = codes + 1  # -1 is a code too
    counts = np.bincount(shifted)
    # NumPy sorts narrow integers by radix.
    order, first = np.argsort(shifted.astype(np.min_scalar_type(len(counts))), kind="stable"), 0
    for code in np.flatnonzero(counts).tolist():
        yield code - 1, order[first : (first := first + counts[code])]


def _moments(n_groups: int, full: bool, X: Any, codes: Array) -> Moments:
    moments = Moments.zeros(n_groups, X.shape[1], full)
    with np.errstate(all="ignore"):  # NaN and overflow show in the result
        for code, rows in pieces(X, codes, least_rows=X.shape[1] if full else 1):
            if full and not sparse.issparse(rows):
                moments.absorb(code, len(rows), *_mean_and_scatter(rows, moments, code))
                continue
            centred = Centred(rows)
            scatter = centred.scatter() if full else centred.squares()
            moments.absorb(code, centred.count, centred.mean, scatter)
    return moments


def _mean_and_scatter(rows: Array, so_far: Moments, group: int) -> tuple[Array, Array]:
    """Return those of a piece of a group, which is overwritten, in as few sweeps as are safe.

    The group's mean so far takes out any offset, and is left in if it is small. A first piece is
    centred in full.
    """
    count = so_far.counts[group]
    shift = so_far.means[group]
    squares = so_far.scatters[group].diagonal()
    if count < len(rows):
        centred = Centred(rows)
        return centred.mean, centred.scatter()
    rows = np.asarray(rows, float)
    if (count * shift**2 <= _HARMLESS * squares).all():
        shift = 0 * shift
    else:
        rows -= shift
    offset = np.full(len(rows), 1 / len(rows)) @ rows
    scatter = rows.T @ rows
    scatter -= np.outer(len(rows) * offset, offset)
    return shift + offset, scatter


def merged(first: Moments, second: Moments) -> Moments:
    merged = Moments(*(array.copy() for array in first))
    with np.errstate(all="ignore"):
        for group, moments in enumerate(zip(*second, strict=True)):
            merged.absorb(group, *moments)
    return merged
