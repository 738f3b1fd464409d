"""Products with blocks close to one whose products are known, at half the cost."""

from collections.abc import Callable
from functools import partial
from itertools import pairwise

import numpy as np

from ..linalg import Array
from ..memory import CHUNK_BYTES, chunks

GRADING = 100  # of a point: beyond it single precision blurs the small axes

_PANELS = 8  # more come closer to storing half, in smaller and slower products
_LANES = 8  # BLAS's kernels take columns by this many, so a few of zeros can pay
_SAFE = 1e10  # matrices within this factor of 1 need no scaling to stay in range


def single_type(dtype: np.dtype) -> type:
    return np.complex64 if dtype.kind == "c" else np.float32


class SingleCopy:
    """A Hermitian stack's upper triangles in single precision: 0.28 of its size, once in use."""

    def __init__(self, stack: Array, size: float) -> None:
        self.stack, self.size = stack, 1.0 if 1 / _SAFE < size < _SAFE else size
        self.dtype = single_type(stack.dtype)
        self.spans = list(pairwise(np.linspace(0, stack.shape[1], _PANELS + 1).astype(int)))
        self.panels: list[Array] = []

    def multiply(self, block: Array) -> Array:
        """Return every A_l·block."""
        (count, n, _), k = self.stack.shape, block.shape[1]
        if not self.panels:
            self.panels = self._empty(count)
            for (first, last), panel in zip(self.spans, self.panels, strict=True):
                self._round(self.stack[:, first:last, first:], panel)
        spare = -k % _LANES
        padded: Array = np.zeros((n, k + spare if 8 * spare <= k else k), self.dtype)
        padded[:, :k] = block
        images: Array = np.zeros((count, *padded.shape), self.dtype)
        for (first, last), panel in zip(self.spans, self.panels, strict=True):
            above = panel.reshape(-1, n - first) @ padded[first:]
            images[:, first:last] += above.reshape(count, last - first, -1)
            mirrored = panel[:, :, last - first :].swapaxes(1, 2) @ padded[first:last].conj()
            images[:, last:] += mirrored.conj()
        by_axis = images.transpose(2, 0, 1)[:k]
        return np.multiply(by_axis, self.size, dtype=self.stack.dtype, order="C").transpose(1, 2, 0)

    def by_axis(self, slopes: Array) -> Callable[[Array], Array]:
        """Return the map that takes each column j of a block to Σ_l slopes[l, j]·A_l times it.

        With these sums formed it takes 1/N of the operations. They take the copy's place in memory.
        """
        self.panels = []
        mixed, shares = self._empty(slopes.shape[1]), (self.size * slopes.T).astype(np.float32)
        for (first, last), panel in zip(self.spans, mixed, strict=True):
            part = self.stack[:, first:last, first:]
            for own in chunks(last - first, part[:, 0].nbytes, _piece_bytes(self.stack)):
                rounded = self._round(part[:, own], np.empty(part[:, own].shape, self.dtype))
                np.matmul(shares, _real_rows(rounded), out=_real_rows(panel[:, own]))
        return partial(self._by_axis, mixed)

    def _by_axis(self, panels: list[Array], block: Array) -> Array:
        rows: Array = np.ascontiguousarray(block.T, self.dtype)[:, None]
        mirrored = rows.conj()
        above, below = np.empty_like(rows), np.zeros_like(rows)
        for (first, last), panel in zip(self.spans, panels, strict=True):
            np.matmul(rows[..., first:], panel.swapaxes(1, 2), out=above[..., first:last])
            below[..., last:] += mirrored[..., first:last] @ panel[..., last - first :]
        return (above + below.conj())[:, 0].T

    def _empty(self, count: int) -> list[Array]:
        """Return room for `count` triangles, in one piece so that the system maps large pages."""
        shapes = [(count, last - first, self.stack.shape[1] - first) for first, last in self.spans]
        ends = np.prod(shapes, axis=1).cumsum()
        pieces: list[Array] = np.split(np.empty(ends[-1], self.dtype), ends[:-1])
        return [piece.reshape(shape) for piece, shape in zip(pieces, shapes, strict=True)]

    def _round(self, part: Array, out: Array) -> Array:
        if self.size == 1:
            out[...] = part
            return out
        return np.multiply(part, 1 / self.size, out=out, casting="same_kind")


def _piece_bytes(stack: Array) -> int:
    return min(CHUNK_BYTES // 4, stack.nbytes // 32)


def _real_rows(stack: Array) -> Array:
    return stack.view(np.float32).reshape(len(stack), -1)


class Anchor:
    """Orthonormal axes, and their images in double precision."""

    def __init__(self, P: Array, images: Array) -> None:
        self.P, self.rows = P, _as_rows(images)
        self.images = _as_images(self.rows, P.shape[1])

    def images_at(self, copy: SingleCopy, P: Array) -> Array:
        """Return the images of other axes, with an error of 1e-7 of the distance to them.

        Symmetry gives their part along the anchor exactly, so that in PᴴAP the error is of the
        second order.
        """
        if P is self.P:
            return self.images
        move, k = P - self.P, P.shape[1]
        rows = _as_rows(copy.multiply(move))
        exact = (self.rows @ move.conj()).reshape(k, -1, k).T.conj().reshape(-1, k)
        rows += (exact - rows @ self.P.conj()) @ self.P.T
        rows += self.rows
        return _as_images(rows, k)


def _as_rows(images: Array) -> Array:
    """Lay out (N, n, k) images axis by axis, so that one product serves all the matrices."""
    return images.transpose(2, 0, 1).reshape(-1, images.shape[1])


def _as_images(rows: Array, k: int) -> Array:
    return rows.reshape(k, -1, rows.shape[1]).transpose(1, 2, 0)
