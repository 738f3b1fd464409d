"""Leading axes of a least-squares fit that describe one matrix each, and no other.

The objective sees a matrix by its norm squared, so one loud epoch can claim an axis. That does no
harm if it is an axis of the other matrices too.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ..linalg import Array, abs2, diagonals
from ..partition import Partition
from ..result import Result
from .family import Family, Part


@dataclass(frozen=True)
class _Tuning:
    # With fewer matrices, one of them may rightly decide an axis.
    matrices: int = 20
    # The axes that are looked at. Among many, some are always claimed.
    leading: int = 5
    # Of a block's objective, from which one matrix has claimed it.
    share: float = 0.5
    # Of the other matrices' images that lie in the block, by norm. Planted sources keep over 0.9,
    # and the axes of single EEG epochs under 0.8.
    cosine: float = 0.85


_TUNING = _Tuning()


def deciding_matrices(family: Family, weights: Array, result: Result) -> dict[int, int]:
    """Map each such axis of a stack of covariances to the matrix that decides it."""
    if np.count_nonzero(weights) < _TUNING.matrices or diagonals(result.blocks).min() < 0:
        return {}
    partition = Partition(result.block_sizes)
    k = int(np.searchsorted(partition.labels, partition.labels[: _TUNING.leading][-1], "right"))
    mask = partition.mask[:k, :k]
    inside = weights[:, None] * abs2(result.blocks[:, :k, :k]).sum(axis=1) @ mask
    tops, claimed = inside.argmax(axis=0), inside.max(axis=0) > _TUNING.share * inside.sum(axis=0)
    if not claimed.any():
        return {}
    whole = weights[:, None] * family.gather(partial(_image_norms, result.P[:, :k])) @ mask
    inside[tops, range(k)] = whole[tops, range(k)] = 0
    # Where the others vanish on an axis, they share it exactly.
    apart = whole.sum(axis=0) > 1e-20 * weights @ family.frobenius_norms**2
    apart &= inside.sum(axis=0) < _TUNING.cosine**2 * whole.sum(axis=0)
    return {int(axis): int(tops[axis]) for axis in np.flatnonzero(claimed & apart)}


def _image_norms(P: Array, part: Part) -> Array:
    return abs2(part.multiply(P)).sum(axis=1)
