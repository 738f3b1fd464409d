"""Which blocks are the same matrices in another basis.

Two such blocks give every member of the algebra the same spectrum, so random members tell.

References
----------
Murota, Kanno, Kojima and Kojima, "A numerical algorithm for block-diagonal decomposition of matrix
*-algebras with application to semidefinite programming", Japan J. Indust. Appl. Math. 27, 2010.
"""

from dataclasses import dataclass

import numpy as np

from ..linalg import Array, couplings
from ..partition import Partition, block_index
from .bases import generic_element


@dataclass(frozen=True)
class _Tuning:
    # Random members to compare. With few, noise lets different blocks agree by chance.
    elements: int = 8
    # Noise deviations within which spectra agree. With more, different blocks are joined.
    same: float = 8.0


_TUNING = _Tuning()


def block_types(stack: Array, partition: Partition, floor: float) -> Array:
    """Number the blocks, alike where random members of the algebra have the same spectrum."""
    outside = couplings(stack)[~partition.mask]
    noise = max(np.sqrt(outside.mean() / len(stack)) if outside.size else 0, floor**0.5)
    firsts = np.empty(len(partition.sizes), int)
    for axes in partition.by_size:
        blocks = stack[block_index(axes)]
        numbers = partition.labels[axes[:, 0]]
        rng = np.random.default_rng(0)
        spectra = np.hstack(
            [np.linalg.eigvalsh(generic_element(blocks, rng)) for _ in range(_TUNING.elements)]
        )
        while len(numbers):
            same = np.sqrt(np.mean((spectra - spectra[0]) ** 2, axis=1)) <= _TUNING.same * noise
            firsts[numbers[same]] = numbers[0]
            numbers, spectra = numbers[~same], spectra[~same]
    return np.unique(firsts, return_inverse=True)[1]
