"""A start for a given partition: the blocks that the stack has, packed into those asked for.

A block that was found goes whole where it fits; a subset sum fills the other places.

References
----------
Maehara and Murota, "Algorithm for error-controlled simultaneous block-diagonalization of matrices",
SIAM J. Matrix Anal. Appl., 2011.
"""

import numpy as np

from ..linalg import Array
from ..objective.problem import Problem
from ..partition import Partition
from ..starts.block_assignment import assignments
from .bases import commutant_axes
from .finest import Noise, unit_stack
from .split import Split
from .unknown_noise import finest_split

_CERTAIN = 1e-2  # the leakage of a perfect match: higher skips the other starts more often


def packed_starts(problem: Problem, is_thorough: bool) -> tuple[list[Array], bool]:
    """Return starts for a dense problem, and whether the first leaves nothing to search for."""
    family, weights, asked = problem.family, problem.criterion.weights, problem.partition
    norm = float(weights @ family.frobenius_norms**2) ** 0.5
    split = finest_split(
        unit_stack(family.dense(), weights, norm),
        Noise().rounding(family.n),
        small=min(asked.sizes),
        is_start=True,
    )
    found, energies = split.partition, split.couplings.sum(axis=1)
    starts = [split.axes[:, _packed(found, energies, asked)]]
    is_sure = (
        len(found.sizes) > 1
        and sorted(found.sizes) == sorted(asked.sizes)
        and split.leakage < _CERTAIN
    )
    if is_sure or not is_thorough:
        return starts, is_sure
    # Under heavy noise no cut is evident, but the commutant still sorts the axes roughly.
    whole = Split.whole(stack := unit_stack(family.dense(), weights, norm))
    for guess in (
        whole.turned(split.axes),
        whole.turned(commutant_axes(stack, np.random.default_rng(0))[0]),
    ):
        starts += [
            guess.axes[:, assignment] for assignment in assignments(guess.couplings, asked, 2)
        ]
    return starts, False


def _packed(found: Partition, energies: Array, asked: Partition) -> Array:
    """Return the axes for each block asked: a block of its size, else several, else pieces."""
    blocks = np.split(np.arange(found.k), np.cumsum(found.sizes)[:-1])
    free = [axes[np.argsort(-energies[axes])].tolist() for axes in blocks]
    free.sort(key=lambda axes: -energies[axes].mean())
    packed: dict[int, list[int]] = {}
    for block, size in enumerate(asked.sizes):
        if size in (sizes := [len(axes) for axes in free]):
            packed[block] = free.pop(sizes.index(size))
    free.sort(key=len, reverse=True)
    for block in np.argsort(asked.sizes)[::-1].tolist():
        if block not in packed:
            packed[block], free = _filled(free, asked.sizes[block])
    return np.concatenate([packed[block] for block in sorted(packed)])


def _filled(free: list[list[int]], size: int) -> tuple[list[int], list[list[int]]]:
    """Take `size` axes, as whole blocks if some add up to it; return them and what is left."""
    ways: dict[int, list[int]] = {0: []}
    for at, axes in enumerate(free):
        ways = {
            total + len(axes): [*way, at]
            for total, way in ways.items()
            if total + len(axes) <= size
        } | ways
    way = ways[max(ways)]
    taken = [axis for at in way for axis in free[at]]
    left = [axes for at, axes in enumerate(free) if at not in way]
    if missing := size - len(taken):  # every block left is larger than that
        taken, left[0] = taken + left[0][:missing], left[0][missing:]
    return taken, left
