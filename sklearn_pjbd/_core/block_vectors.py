"""The entries inside the blocks of k-by-k Hermitian matrices, as real feature vectors."""

from collections.abc import Callable

import numpy as np

from .linalg import EPS, NEGATIVE, TINY, Array, adjoint
from .partition import Partition, block_index

LOG_FLOOR = 1e-13  # of the fit's own variance: an epoch below it is flat, and not just quiet


def feature_count(partition: Partition, is_complex: bool) -> int:
    pairs = sum(size * (size - 1) // 2 for size in partition.sizes)
    return partition.k + pairs * (2 if is_complex else 1)


def to_vectors(matrices: Array, partition: Partition) -> Array:
    """Return the blocks' upper triangles by rows, then any imaginary parts, keeping the norm."""
    rows, columns, scales = _layout(partition)
    entries = matrices[:, rows, columns] * scales
    if entries.dtype.kind != "c":
        return entries
    return np.hstack([entries.real, entries.imag[:, rows != columns]])


def from_vectors(vectors: Array, partition: Partition) -> Array:
    """Undo `to_vectors`, with zeros outside the blocks."""
    rows, columns, scales = _layout(partition)
    entries = vectors[:, : len(rows)] / scales
    if vectors.shape[1] > len(rows):
        entries = entries.astype(complex)
        entries.imag[:, rows != columns] = vectors[:, len(rows) :] / np.sqrt(2)
    matrices = np.zeros((len(vectors), partition.k, partition.k), entries.dtype)
    matrices[:, rows, columns], matrices[:, columns, rows] = entries, entries.conj()
    return matrices


def block_logarithms(matrices: Array, partition: Partition, typical: Array) -> tuple[Array, Array]:
    """Return each block's logarithm, and which matrices are flat against the `typical` diagonal.

    Those get a floor. Along an axis that is typically null, zero counts as rounding.
    """
    sizes = np.abs(matrices).max(axis=(1, 2))[:, None, None]
    least = np.where(partition.mask, typical, np.inf).min(axis=1)
    floors = LOG_FLOOR * least * (least > LOG_FLOOR * np.abs(typical).max())
    is_flat, by_size = np.zeros(len(matrices), bool), iter(partition.by_size)
    rounding = np.maximum(EPS * np.maximum(sizes, np.abs(typical).max()), TINY)

    def logarithm(values: Array) -> Array:
        floor = floors[next(by_size)]
        if (negative := (values < -NEGATIVE * sizes - floor).any(axis=(1, 2))).any():
            raise ValueError(
                f'output="log" needs positive semidefinite blocks, but matrix {negative.argmax()} '
                'has a negative eigenvalue in one. Use output="vector" for indefinite matrices.'
            )
        is_flat[((values < floor) & (floor > 0)).any(axis=(1, 2))] = True
        values = np.maximum(values, floor)
        return np.log(np.where(values > 0, values, rounding))

    return map_eigenvalues(logarithm, matrices, partition), is_flat


def map_eigenvalues(
    function: Callable[[Array], Array], matrices: Array, partition: Partition
) -> Array:
    """Apply a matrix function to every block, given its action on (N, blocks, size) values."""
    mapped = np.zeros_like(matrices)
    for axes in partition.by_size:
        values, vectors = np.linalg.eigh(matrices[block_index(axes)])
        mapped[block_index(axes)] = (vectors * function(values)[..., None, :]) @ adjoint(vectors)
    return mapped


def _layout(partition: Partition) -> tuple[Array, Array, Array]:
    rows, columns = np.nonzero(np.triu(partition.mask))
    return rows, columns, np.where(rows == columns, 1, np.sqrt(2))
