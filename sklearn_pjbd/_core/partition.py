"""Block sizes, and the index arrays that stand in for a loop over blocks."""

from collections.abc import Iterable
from functools import cached_property
from itertools import accumulate, pairwise

import numpy as np

from .linalg import GRADED, Array, adjoint, graded_eigh

_PANEL = 24  # the least width: narrower skips more zeros, in more and slower products


class Partition:
    """Consecutive blocks of the k axes."""

    def __init__(self, sizes: Iterable[int]) -> None:
        self.sizes = tuple(map(int, sizes))
        self.k = sum(self.sizes)
        self.is_diagonal = self.k == len(self.sizes)

    @classmethod
    def diagonal(cls, k: int) -> "Partition":
        return cls((1,) * k)

    @classmethod
    def even(cls, k: int, size: int) -> "Partition":
        """Return blocks of one size, of which the last may be shorter."""
        return cls([size] * (k // size) + [k % size] * (k % size > 0))

    def kept(self, marks: Array) -> "Partition":
        """Return the blocks of the marked axes."""
        return Partition(np.unique(self.labels[marks], return_counts=True)[1])

    @cached_property
    def labels(self) -> Array:
        """The block of each axis."""
        return np.repeat(np.arange(len(self.sizes)), self.sizes)

    @cached_property
    def mask(self) -> Array:
        """Whether each of the k-by-k entries lies inside a block."""
        return self.labels[:, None] == self.labels

    @cached_property
    def panels(self) -> list[slice]:
        """Runs of whole blocks, so that products can skip most of what lies outside the blocks."""
        cuts = [0]
        for end in accumulate(self.sizes):
            if end - cuts[-1] >= _PANEL and self.k - end >= _PANEL:
                cuts.append(end)
        return [slice(*ends) for ends in pairwise([*cuts, self.k])]

    @cached_property
    def by_size(self) -> list[Array]:
        """For each distinct size, the (blocks, size) array of the axes in such blocks."""
        sizes = np.array(self.sizes)
        starts = np.cumsum(sizes) - sizes
        return [starts[sizes == size, None] + np.arange(size) for size in sorted(set(self.sizes))]


def block_index(axes: Array) -> tuple:
    """Index that takes the (..., blocks, size, size) blocks out of (..., k, k) matrices."""
    return (..., axes[:, :, None], axes[:, None, :])


def block_energy(blocks: Array, weights: Array) -> Array:
    """Return Σ w_l B_l²."""
    rows = (blocks * np.sqrt(weights)[:, None, None]).reshape(-1, blocks.shape[2])
    return adjoint(rows) @ rows


def block_eigenvectors(matrix: Array, partition: Partition) -> Array:
    """Return the block-diagonal unitary that diagonalises each block, largest first."""
    rotation = np.zeros_like(matrix)
    for axes in partition.by_size:
        blocks = matrix[block_index(axes)]
        values, vectors = np.linalg.eigh(blocks)
        vectors, sizes = vectors[:, :, ::-1], np.abs(values)
        for graded in np.flatnonzero(sizes.min(axis=1) < GRADED * sizes.max(axis=1)):
            vectors[graded] = graded_eigh(blocks[graded])[1]
        rotation[block_index(axes)] = vectors
    return rotation
