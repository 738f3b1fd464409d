"""Hermitian matrices in single precision, of which only the upper triangles are kept."""

from itertools import pairwise

import numpy as np

from ..linalg import Array
from ..memory import chunks
from .family import Family

_ROWS = 64  # of a panel: with fewer, adding up the mirrored halves costs more than the products
_PIECE_BYTES = 2**18  # of what is mixed at once, which then stays in the cache


def single_type(dtype: np.dtype) -> type:
    return np.complex64 if dtype.kind == "c" else np.float32


class Triangles:
    """A family's matrices over `unit`, in panels of rows that begin at the diagonal."""

    def __init__(self, family: Family) -> None:
        self.count, self.n, self.dtype = family.n_matrices, family.n, single_type(family.dtype)
        size = family.frobenius_norms.max()
        self.unit = 1.0 if size == 0 or 1e-10 < size < 1e10 else size  # keeps within single's range
        self.spans = list(pairwise([*range(0, self.n, _ROWS), self.n]))
        shapes = [(self.count, last - first, self.n - first) for first, last in self.spans]
        ends = np.prod(shapes, axis=1).cumsum()
        # In one allocation, so that the system maps large pages.
        pieces: list[Array] = np.split(np.empty(ends[-1], self.dtype), ends[:-1])
        self.panels = [*map(np.reshape, pieces, shapes)]
        for which, stack in family.map(lambda part: (part.which, part.dense())):
            for (first, last), panel in zip(self.spans, self.panels, strict=True):
                rows = stack[:, first:last, first:]
                panel[which] = rows if self.unit == 1 else rows / self.unit

    def mix(self, coefficients: Array) -> None:
        """Replace the matrices by Σ_l c_lj A_l for each column j, of which there are no more."""
        shares = (self.unit * coefficients.T).astype(np.float32)
        for rows in map(_real_rows, self.panels):
            for run in chunks(rows.shape[1], rows[:, 0].nbytes, _PIECE_BYTES):
                rows[: len(shares), run] = shares @ rows[:, run]
        self.count, self.unit = len(shares), 1.0
        self.panels = [panel[: self.count] for panel in self.panels]

    def multiply(self, block: Array) -> Array:
        """Return every A_l·block / `unit` in single precision."""
        columns: Array = np.ascontiguousarray(block, self.dtype)
        above: Array = np.empty((self.count, *columns.shape), self.dtype)
        mirrored, below = columns.conj(), np.zeros_like(above)
        for (first, last), panel in zip(self.spans, self.panels, strict=True):
            np.matmul(panel, columns[first:], out=above[:, first:last])
            below[:, last:] += panel[..., last - first :].swapaxes(1, 2) @ mirrored[first:last]
        above += below.conj()
        return above

    def multiply_columns(self, block: Array) -> Array:
        """Return column j of `block` times matrix j / `unit`, for each j."""
        rows: Array = np.ascontiguousarray(block.T, self.dtype)[:, None]
        mirrored, above, below = rows.conj(), np.empty_like(rows), np.zeros_like(rows)
        for (first, last), panel in zip(self.spans, self.panels, strict=True):
            np.matmul(rows[..., first:], panel.swapaxes(1, 2), out=above[..., first:last])
            below[..., last:] += mirrored[..., first:last] @ panel[..., last - first :]
        return (above + below.conj())[:, 0].T


def _real_rows(stack: Array) -> Array:
    return stack.view(np.float32).reshape(len(stack), -1)
