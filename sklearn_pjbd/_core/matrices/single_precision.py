"""Hermitian matrices in single precision, of which only the upper triangles are kept."""

from itertools import pairwise

import numpy as np

from ..linalg import Array
from .family import Family

_PANELS = 8  # more come closer to storing half, but in smaller and slower products


def single_type(dtype: np.dtype) -> type:
    return np.complex64 if dtype.kind == "c" else np.float32


class Triangles:
    """`unit` times `count` upper triangles, in panels of rows that begin at the diagonal."""

    def __init__(self, count: int, n: int, dtype: type, unit: float) -> None:
        self.count, self.n, self.dtype, self.unit = count, n, dtype, unit
        self.spans = list(pairwise(np.linspace(0, n, _PANELS + 1).astype(int)))
        shapes = [(count, last - first, n - first) for first, last in self.spans]
        ends = np.prod(shapes, axis=1).cumsum()
        # In one allocation, so that the system maps large pages.
        self.panels = [*map(np.reshape, np.split(np.empty(ends[-1], dtype), ends[:-1]), shapes)]

    @classmethod
    def of(cls, family: Family) -> "Triangles":
        size = family.frobenius_norms.max()
        unit = 1.0 if size == 0 or 1e-10 < size < 1e10 else size  # keeps within single's range
        copy = cls(family.n_matrices, family.n, single_type(family.dtype), unit)
        for which, stack in family.map(lambda part: (part.which, part.dense())):
            for (first, last), panel in zip(copy.spans, copy.panels, strict=True):
                rows = stack[:, first:last, first:]
                panel[which] = rows if unit == 1 else rows / unit
        return copy

    def mixed(self, coefficients: Array) -> "Triangles":
        """Return the sums Σ_l c_lj A_l, one for each column j of the coefficients."""
        mixtures = Triangles(coefficients.shape[1], self.n, self.dtype, 1.0)
        shares = (self.unit * coefficients.T).astype(np.float32)
        for panel, mixture in zip(self.panels, mixtures.panels, strict=True):
            np.matmul(shares, _real_rows(panel), out=_real_rows(mixture))
        return mixtures

    def multiply(self, block: Array) -> Array:
        """Return every A_l·block / `unit` in single precision, laid out as (m, N, n)."""
        rows: Array = np.ascontiguousarray(block.T, self.dtype)
        images: Array = np.zeros((len(rows), self.count, self.n), self.dtype)
        for (first, last), panel in zip(self.spans, self.panels, strict=True):
            above = rows[:, first:] @ panel.reshape(-1, self.n - first).T
            images[..., first:last] += above.reshape(len(rows), self.count, -1)
            below = rows[:, first:last].conj() @ panel[..., last - first :]
            images[..., last:] += below.conj().swapaxes(0, 1)
        return images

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
