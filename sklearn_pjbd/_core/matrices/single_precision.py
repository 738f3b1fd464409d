"""Mixtures Σ_l c_lj A_l of a dense stack, one for each axis j, in single precision.

The package has one rule for precision: single precision proposes, and double precision accepts.
These mixtures propose Newton's steps. Only their upper triangles are kept, in panels of rows.
"""

from itertools import pairwise

import numpy as np

from ..linalg import Array
from ..memory import CHUNK_BYTES, chunks
from .family import DenseFamily

_PANELS = 8  # more come closer to storing half, but in smaller and slower products


def single_type(dtype: np.dtype) -> type:
    return np.complex64 if dtype.kind == "c" else np.float32


class Mixtures:
    def __init__(self, family: DenseFamily, coefficients: Array) -> None:
        n, k, size = family.n, coefficients.shape[1], family.frobenius_norms.max()
        self.dtype = single_type(family.dtype)
        self.spans = list(pairwise(np.linspace(0, n, _PANELS + 1).astype(int)))
        shapes = [(k, last - first, n - first) for first, last in self.spans]
        ends = np.prod(shapes, axis=1).cumsum()
        # In one allocation, so that the system maps large pages.
        self.panels = [
            *map(np.reshape, np.split(np.empty(ends[-1], self.dtype), ends[:-1]), shapes)
        ]
        unit = 1.0 if 1e-10 < size < 1e10 else size  # keeps the entries within single's range
        shares, row_bytes = (unit * coefficients.T).astype(np.float32), family.dense_bytes // n
        for (first, last), panel in zip(self.spans, self.panels, strict=True):
            for run in chunks(
                last - first, row_bytes, min(CHUNK_BYTES // 4, family.dense_bytes // 32)
            ):
                rows = family.stack[:, first + run.start : first + run.stop, first:]
                rounded: Array = (rows if unit == 1 else rows / unit).astype(self.dtype, order="C")
                np.matmul(shares, _real_rows(rounded), out=_real_rows(panel[:, run]))

    def multiply(self, block: Array) -> Array:
        """Return each column j of `block` times mixture j."""
        rows: Array = np.ascontiguousarray(block.T, self.dtype)[:, None]
        mirrored, above, below = rows.conj(), np.empty_like(rows), np.zeros_like(rows)
        for (first, last), panel in zip(self.spans, self.panels, strict=True):
            np.matmul(rows[..., first:], panel.swapaxes(1, 2), out=above[..., first:last])
            below[..., last:] += mirrored[..., first:last] @ panel[..., last - first :]
        return (above + below.conj())[:, 0].T


def _real_rows(stack: Array) -> Array:
    return stack.view(np.float32).reshape(len(stack), -1)
