"""Deal axes into blocks so that the blocks hold as much of the couplings as they can.

`couplings[i, j]` is what the objective gains from entry (i, j) lying inside a block. A deal
is an order of the axes: block after block, and then those left over.
"""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from ..linalg import Array
from ..memory import CHUNK_BYTES, chunks
from ..partition import Partition

_DEALS = 4  # more find better maxima, at a small solve each
_SHUFFLES = 16  # more greedy fills find better deals, at a swap search each
_BATCH_BYTES = CHUNK_BYTES // 16  # small searches go side by side, to share their calls


def deals(couplings: Array, partition: Partition, count: int = _DEALS) -> list[Array]:
    """Return up to `count` distinct choices of k axes, in block order and best first."""
    if partition.is_diagonal:
        by_weight, last = np.argsort(-couplings.diagonal(), kind="stable"), partition.k - 1
        # However it turns, an axis can gather little more than its row of the couplings.
        least = couplings.diagonal()[by_weight[last]]
        rivals = by_weight[last:][couplings.sum(axis=1)[by_weight[last:]] >= least]
        return [np.append(by_weight[:last], axis) for axis in rivals[:count]]
    fills = np.array([*_distinct(_fills(couplings, partition), partition)])
    for own in chunks(len(fills), couplings.nbytes, _BATCH_BYTES):
        _improve_by_swaps(couplings, fills[own], partition)
    # An exact sum, so that rounding cannot reorder deals that differ in small axes alone.
    return sorted(
        (order[: partition.k] for order in _distinct(fills, partition)),
        key=lambda axes: -math.fsum(couplings[axes[:, None], axes][partition.mask]),
    )[:count]


def _distinct(orders: Iterable[Array], partition: Partition) -> Iterable[Array]:
    """Keep one of the deals that differ only in the order of like blocks, or within blocks."""
    return {
        frozenset(
            frozenset(own) for same in partition.by_size for own in order[same].tolist()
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
    return [
        np.select([axes == i, axes == j], [j, i], axes)
        for i, j in np.argwhere(matters)[np.argsort(-gains[matters], kind="stable")[:count]]
    ]


def _fills(couplings: Array, partition: Partition) -> Iterator[Array]:
    """Fill each block in turn: grow one from every free axis, and take the heaviest or luckiest."""
    rng, sizes = np.random.default_rng(0), partition.sizes
    grown: dict[tuple[bytes, int], tuple[Array, Array]] = {}  # fills often begin alike
    for shuffle in range(_SHUFFLES):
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
    """In all the deals at once and in place, swap the two axes that gain most while any do."""
    dealt, least = couplings[orders[:, :, None], orders[:, None]], 1e-12 * couplings.max()
    while True:
        gains = _swap_gains(dealt, partition).reshape(len(orders), -1)
        if not (gaining := np.flatnonzero(gains.max(axis=1) > least)).size:
            return
        pairs = np.array(divmod(gains.argmax(axis=1)[gaining], len(couplings)))
        for array in (orders, dealt, dealt.swapaxes(1, 2)):
            array[gaining, pairs] = array[gaining, pairs[::-1]]


def _swap_gains(dealt: Array, partition: Partition) -> Array:
    """Return the (deals, k, m) gains from swapping two places, from couplings in deal order."""
    k, places, own = partition.k, np.arange(partition.k), dealt.diagonal(0, 1, 2)
    between = 2 * dealt[:, :k]
    between[:, places, places] = 0
    members = (partition.labels == np.arange(len(partition.sizes))[:, None]).astype(float)
    # What the axis in place j would bring to place i, and then against the axis that is there.
    change = (members @ between + own[:, None]).take(partition.labels, axis=1)
    change -= between
    change -= change[:, places, places, None]
    change[..., :k] += change[..., :k].swapaxes(1, 2).copy()
    change[..., :k] *= ~partition.mask
    return change
