"""The assignment of axes to blocks, so that the blocks hold as much of the couplings as they can.

`couplings[i, j]` is what the objective gains from entry (i, j) lying inside a block. This is
graph partitioning with given sizes: greedy fills, improved by swaps. An assignment is an order
of the axes: block after block, and then those left over.

References
----------
Kernighan and Lin, "An efficient heuristic procedure for partitioning graphs", Bell Syst. Tech. J.
49, 1970.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from ..linalg import Array
from ..memory import CHUNK_BYTES, chunks
from ..partition import Partition


@dataclass(frozen=True)
class _Tuning:
    # How many to propose. The couplings rank them before refinement, and so often wrongly.
    assignments: int = 4
    # Greedy fills for each. With fewer, the swaps end in poorer local optima.
    shuffles: int = 4
    # Small searches go side by side up to this size, to share their calls.
    batch_bytes: int = CHUNK_BYTES // 16


_TUNING = _Tuning()


def assignments(
    couplings: Array, partition: Partition, count: int = _TUNING.assignments
) -> list[Array]:
    """Return up to `count` distinct choices of k axes, in block order and best first."""
    if partition.is_diagonal:
        by_weight, last = np.argsort(-couplings.diagonal(), kind="stable"), partition.k - 1
        # However it turns, an axis can gather little more than its row of the couplings.
        least = couplings.diagonal()[by_weight[last]]
        rivals = by_weight[last:][couplings.sum(axis=1)[by_weight[last:]] >= least]
        return [np.append(by_weight[:last], axis) for axis in rivals[:count]]
    fills = np.array(
        [*_distinct(_fills(couplings, partition, _TUNING.shuffles * count), partition)]
    )
    for batch in chunks(len(fills), couplings.nbytes, _TUNING.batch_bytes):
        _improve_by_swaps(couplings, fills[batch], partition)
    # An exact sum, so that rounding cannot reorder assignments that differ in small axes alone.
    return sorted(
        (order[: partition.k] for order in _distinct(fills, partition)),
        key=lambda axes: -math.fsum(couplings[axes[:, None], axes][partition.mask]),
    )[:count]


def _distinct(orders: Iterable[Array], partition: Partition) -> Iterable[Array]:
    """Keep one of the assignments that differ only by permuting like blocks, or within blocks."""
    return {
        frozenset(
            frozenset(place) for same in partition.by_size for place in order[same].tolist()
        ): order
        for order in orders
    }.values()


def swaps(couplings: Array, partition: Partition, count: int) -> list[Array]:
    """Return the first k axes after each of the `count` swaps that gain most or lose least."""
    m, spare = len(couplings), len(partition.sizes)
    labels = np.append(partition.labels, np.full(m - partition.k, spare))
    single = np.append(partition.sizes, 0)[labels] == 1
    matters = np.triu((labels[:, None] != labels) & ~np.outer(single, single))[: partition.k]
    gains, axes = _swap_gains(couplings[None], partition)[0], np.arange(partition.k)
    best = np.argwhere(matters)[np.argsort(-gains[matters], kind="stable")[:count]]
    return [
        *_distinct((np.select([axes == i, axes == j], [j, i], axes) for i, j in best), partition)
    ]


def most_coupled_blocks(couplings: Array, partition: Partition) -> Array:
    """Return the axes of the two blocks that are most coupled, larger first; or none."""
    members, sizes = _members(partition), np.array(partition.sizes)
    between = members @ couplings[: partition.k, : partition.k] @ members.T
    between *= np.triu(sizes[:, None] + sizes > 2, 1)
    pair = sorted(divmod(int(between.argmax()), len(sizes)), key=lambda block: -sizes[block])
    return np.nonzero(members[pair] * between.any())[1]


def _members(partition: Partition) -> Array:
    return (partition.labels == np.arange(len(partition.sizes))[:, None]).astype(float)


def _fills(couplings: Array, partition: Partition, count: int) -> Iterator[Array]:
    """Fill each block in turn: grow one from every free axis, and take the heaviest, or by lot."""
    rng, sizes = np.random.default_rng(0), partition.sizes
    grown: dict[tuple[bytes, int], tuple[Array, Array]] = {}  # fills often begin alike
    for shuffle in range(count):
        blocks = rng.permutation(len(sizes)) if shuffle else np.argsort(sizes)[::-1]
        luck = rng.random(len(couplings)) ** (shuffle % 3)
        labels = np.full(len(couplings), len(sizes))
        for block in blocks:
            is_free = labels == len(sizes)
            free, key = is_free.nonzero()[0], (is_free.tobytes(), sizes[block])
            if key not in grown:
                grown[key] = _grown(couplings[free][:, free], sizes[block])
            members, totals = grown[key]
            labels[free[members[(totals * luck[free]).argmax()]]] = block
        yield np.argsort(labels, kind="stable")


def _grown(couplings: Array, size: int) -> tuple[Array, Array]:
    """Return, for each seed, the members and the weight of the block grown greedily from it."""
    seeds = np.arange(len(couplings))
    members, totals = [seeds], couplings.diagonal().copy()
    gains = totals
    for _ in range(size - 1):
        gains = gains + 2 * couplings[members[-1]]
        gains[seeds, members[-1]] = -np.inf
        members.append(gains.argmax(axis=1))
        totals += gains[seeds, members[-1]]
    return np.transpose(members), totals


def _improve_by_swaps(couplings: Array, orders: Array, partition: Partition) -> None:
    """In all the orders at once and in place, swap the two axes that gain most while any do."""
    ordered, least = couplings[orders[:, :, None], orders[:, None]], 1e-12 * couplings.max()
    while True:
        gains = _swap_gains(ordered, partition).reshape(len(orders), -1)
        if not (gaining := np.flatnonzero(gains.max(axis=1) > least)).size:
            return
        pairs = np.array(divmod(gains.argmax(axis=1)[gaining], len(couplings)))
        for array in (orders, ordered, ordered.swapaxes(1, 2)):
            array[gaining, pairs] = array[gaining, pairs[::-1]]


def _swap_gains(ordered: Array, partition: Partition) -> Array:
    """Return the (assignments, k, m) gains from swapping two places, from ordered couplings."""
    k, places, diagonal = partition.k, np.arange(partition.k), ordered.diagonal(0, 1, 2)
    between = 2 * ordered[:, :k]
    between[:, places, places] = 0
    # What the axis in place j would bring to place i, and then against the axis that is there.
    change = (_members(partition) @ between + diagonal[:, None]).take(partition.labels, axis=1)
    change -= between
    change -= change[:, places, places, None]
    change[..., :k] += change[..., :k].swapaxes(1, 2).copy()
    change[..., :k] *= ~partition.mask
    return change
