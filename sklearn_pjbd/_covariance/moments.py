"""Each group's count, mean and scatter, accumulated in double precision a piece at a time."""

from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._core.linalg import Array, column_products, diagonals
from .._core.memory import CHUNK_BYTES, chunks, require_memory
from .._input.containers.distributed import reduce_rows
from .._input.precision import check_scale
from .._input.tables.table import require_finite
from .._input.tables.weights import degrees_of_freedom, weight_scale

_SLAB_BYTES = 8 * CHUNK_BYTES  # rows are visited a slab at a time, so a file is read once
_PIECE_BYTES = CHUNK_BYTES // 4
_HARMLESS = 16  # a squared mean over the variance: rounding grows by this much if it is left in


class Centred:
    """Rows about their own mean, each times the root of its weight.

    Sparse rows stay sparse, and keep the mean as an offset.
    """

    def __init__(self, rows: Any, weights: Array | None = None) -> None:
        (m, n), is_sparse = rows.shape, sparse.issparse(rows)
        self.roots = np.ones(m) if weights is None else np.sqrt(weights)
        self.count = m if weights is None else weights.sum()
        # Subtracting a row first is exact for a constant feature, and takes out any offset.
        if is_sparse:
            self.rows = sparse.csr_array(rows, dtype=float, copy=True)
            self.rows.sum_duplicates()
            first = self.rows[:1].toarray()[0] * (np.bincount(self.rows.indices, minlength=n) == m)
            self.rows.data -= first[self.rows.indices]
        else:
            first = rows[0].astype(float)
            self.rows = np.subtract(rows, first, dtype=float)
        self.offset = (self.roots**2 / self.count) @ self.rows
        self.mean = first + self.offset
        if not is_sparse:
            self.rows -= self.offset
        if weights is not None and is_sparse:
            self.rows.data *= self._stored_roots()
        elif weights is not None:
            self.rows *= self.roots[:, None]

    def scatter(self) -> Array:
        if sparse.issparse(self.rows):
            raw = (self.rows.T @ self.rows).toarray()
            return raw - self.count * np.outer(self.offset, self.offset)
        return self.rows.T @ self.rows

    def squares(self) -> Array:
        """Return the scatter's diagonal."""
        if sparse.issparse(self.rows):
            columns, n, roots = self.rows.indices, len(self.mean), self._stored_roots()
            stored = np.bincount(columns, (self.rows.data - roots * self.offset[columns]) ** 2, n)
            unstored = np.maximum(self.count - np.bincount(columns, roots**2, n), 0)
            return stored + unstored * self.offset**2
        return column_products(self.rows, self.rows)

    def scatter_times(self, block: Array) -> Array:
        scores = self.rows @ block
        if sparse.issparse(self.rows):  # once these are centred, the other offset drops out
            scores -= np.multiply.outer(self.roots, self.offset @ block)
        return self.rows.T @ scores

    def _stored_roots(self) -> Array:
        return np.repeat(self.roots, np.diff(self.rows.indptr))


class Moments(NamedTuple):
    """For each of G groups; `scatters` is (G, n, n), or (G, n) for the diagonals alone."""

    counts: Array  # of rows, or their weights
    means: Array
    scatters: Array
    rows: Array  # how many have weight

    @classmethod
    def zeros(cls, n_groups: int, n: int, full: bool) -> "Moments":
        shape = (n_groups, n, n) if full else (n_groups, n)
        return cls(np.zeros(n_groups), np.zeros((n_groups, n)), np.zeros(shape), np.zeros(n_groups))

    @property
    def squares(self) -> Array:
        """The (G, n) diagonals of the scatters."""
        return self.scatters if self.scatters.ndim == 2 else diagonals(self.scatters)

    @property
    def scale(self) -> float:
        """The number of rows for which a unit of weight counts."""
        return weight_scale(self.counts.sum(), self.rows.sum())

    @property
    def dof(self) -> Array:
        return degrees_of_freedom(self.scale * self.counts, self.rows)

    @property
    def kept(self) -> Array:
        """Whether each group counts as two rows or more, and so has a covariance."""
        return (self.rows > 1) | (self.scale * self.counts >= 2)

    @property
    def divisors(self) -> Array:
        """What turns the scatters of the `kept` groups into their covariances."""
        return self.dof[self.kept] / self.scale

    def covariances(self) -> Array:
        """Return those of the `kept` groups."""
        covariances = self.scatters[self.kept]
        covariances /= self.divisors[:, None, None]
        return covariances

    def absorb(self, group: int, count: float, mean: Array, scatter: Array, rows: int) -> None:
        """Add more rows of a group in place, by Chan's update, which does not cancel."""
        if count == 0:
            return
        before, count, shift = float(self.counts[group]), float(count), mean - self.means[group]
        self.counts[group] = before + count
        self.rows[group] += rows
        self.means[group] += shift * (count / (before + count))
        self.scatters[group] += scatter
        if before:
            shift *= np.sqrt(before * count / (before + count))
            self.scatters[group] += np.outer(shift, shift) if scatter.ndim == 2 else shift**2


def group_moments(
    X: Any,
    codes: Array,
    n_groups: int,
    full: bool,
    columns: list | None = None,
    weights: Any = None,
) -> Moments:
    """Return the moments of the rows, which must be finite, with scatters in full or not."""
    n = X.shape[1]
    require_memory(
        8 * n * (3 * n_groups + 2) * (n if full else 2),
        f"The {'covariances' if full else 'means'} of {n_groups:,} groups in {n:,} features",
        "Use fit of CommonPCA with its defaults, which forms no covariances of wide rows; or use "
        "fewer features or groups."
        if full
        else "Use fewer groups.",
    )
    moments = reduce_rows(partial(_moments, n_groups, full), merged, X, codes, weights)
    require_finite(moments.means, columns)
    check_scale(moments.squares.max(), "sums of squares of X")
    return moments


def pieces(
    X: Any, codes: Array, weights: Array | None = None, least_rows: int = 1
) -> Iterator[tuple[int, Array, Any]]:
    """Yield the rows that have weight in pieces of one group each: its code, their places, them."""
    row_bytes = 12 * int(X.nnz) // X.shape[0] if sparse.issparse(X) else 8 * X.shape[1]
    piece_bytes = max(_PIECE_BYTES, least_rows * row_bytes)
    for slab in chunks(len(codes), row_bytes, max(_SLAB_BYTES, 8 * piece_bytes)):
        for code, members in members_by_code(codes[slab]):
            members = members + slab.start
            members = members if weights is None else members[weights[members] > 0]
            for piece in chunks(len(members), row_bytes, piece_bytes):
                yield code, members[piece], _rows_at(X, members[piece])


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


def _moments(n_groups: int, full: bool, X: Any, codes: Array, weights: Array | None) -> Moments:
    moments = Moments.zeros(n_groups, X.shape[1], full)
    with np.errstate(all="ignore"):  # NaN and overflow show in the result
        for code, places, rows in pieces(X, codes, weights, X.shape[1] if full else 1):
            piece_weights = None if weights is None else weights[places]
            count = len(places) if piece_weights is None else piece_weights.sum()
            if full and not sparse.issparse(rows) and moments.counts[code] >= count:
                mean, scatter = _about_running_mean(rows, piece_weights, moments, code)
            else:
                centred = Centred(rows, piece_weights)
                mean, scatter = centred.mean, centred.scatter() if full else centred.squares()
            moments.absorb(code, count, mean, scatter, len(places))
    return moments


def _about_running_mean(
    rows: Array, weights: Array | None, so_far: Moments, group: int
) -> tuple[Array, Array]:
    """Return the mean and the scatter of a later piece of a group, which is overwritten.

    The group's mean so far takes out any offset in one sweep over the rows, or in none if it is
    too small to cause cancellation.
    """
    rows, shift = np.asarray(rows, float), so_far.means[group]
    if (so_far.counts[group] * shift**2 <= _HARMLESS * so_far.scatters[group].diagonal()).all():
        shift = 0 * shift
    else:
        rows -= shift
    shares = np.ones(len(rows)) if weights is None else weights
    offset = shares / shares.sum() @ rows
    if weights is not None:
        rows *= np.sqrt(weights)[:, None]
    scatter = rows.T @ rows
    scatter -= np.outer(shares.sum() * offset, offset)
    return shift + offset, scatter


def merged(first: Moments, second: Moments) -> Moments:
    merged = Moments(*(array.copy() for array in first))
    with np.errstate(all="ignore"):
        for group, moments in enumerate(zip(*second, strict=True)):
            merged.absorb(group, *moments)
    return merged
