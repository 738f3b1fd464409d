"""The blocks B_l = BDiag(PᴴA_lP) of some matrices, and the gradient Σ A_l·P·F_l for slopes F_l.

Both come from the images A_l·P. B and F are lists of one (N, p, p) array for each of the
partition's panels, or for blocks of one a list of their (N, k) diagonals alone.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..linalg import Array, axis_rows
from ..partition import Partition


class Projection(NamedTuple):
    which: slice  # of the family's matrices
    blocks: list[Array]
    gradient: Callable[[Sequence[Array]], Array]


def from_images(which: slice, images: Array, P: Array, partition: Partition) -> Projection:
    if partition.is_diagonal and images.flags.c_contiguous:  # as operators lay them out
        variances = np.einsum("lnk,nk->lk", images, P.conj()).real
        return Projection(which, [variances], lambda F: np.einsum("lnk,lk->nk", images, F[0]))
    rows = axis_rows(images)
    if partition.is_diagonal:
        variances = (rows @ np.ascontiguousarray(P.T).conj()[:, :, None])[:, :, 0].real.T
        return Projection(
            which,
            [variances],
            lambda F: (np.ascontiguousarray(F[0].T, rows.dtype)[:, None] @ rows)[:, 0].T,
        )
    flats = [rows[axes].reshape(-1, len(P)) for axes in partition.panels]
    blocks = [
        (flat @ P[:, axes].conj())
        .reshape(axes.stop - axes.start, len(images), -1)
        .transpose(1, 2, 0)
        * partition.mask[axes, axes]
        for flat, axes in zip(flats, partition.panels, strict=True)
    ]

    def gradient(slopes: Sequence[Array]) -> Array:
        pairs = zip(flats, slopes, strict=True)
        return np.hstack(
            [flat.T @ F.transpose(1, 0, 2).reshape(len(flat), -1) for flat, F in pairs]
        )

    return Projection(which, blocks, gradient)
