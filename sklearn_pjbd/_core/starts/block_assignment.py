"""Deal axes into blocks so that the blocks hold as much of the couplings as they can.

`couplings[i, j]` is what the objective gains from entry (i, j) lying inside a block. A deal
labels each axis with its block, and the axes left over with the number of blocks.
"""

import math

import numpy as np

from ..linalg import Array
from ..partition import Partition

_SHUFFLES = 16  # more greedy fills find better deals, at a swap search each


def deals(couplings: Array, partition: Partition, count: int) -> list[Array]:
    """Return up to `count` distinct choices of k axes, in block order and best first."""
    if partition.is_diagonal:
        by_weight, last = np.argsort(-couplings.diagonal(), kind="stable"), partition.k - 1
        # However it turns, an axis can gather little more than its row of the couplings.
        least = couplings.diagonal()[by_weight[last]]
        rivals = by_weight[last:][couplings.sum(axis=1)[by_weight[last:]] >= least]
        return [np.append(by_weight[:last], axis) for axis in rivals[:count]]
    rng, sizes, found = np.random.default_rng(0), partition.sizes, {}
    filled: set[frozenset] = set()
    for shuffle in range(_SHUFFLES):
        blocks = rng.permutation(len(sizes)) if shuffle else np.argsort(sizes)[::-1]
        luck = rng.random(len(couplings)) ** (shuffle % 3)
        if shuffle and not shuffle % 3 and len(partition.by_size) == 1:
            continue  # with no luck and one size of block, it would repeat the first
        labels = _greedy(couplings, sizes, blocks, luck)
        if (fill := _read(labels, partition)[1]) in filled:
            continue
        filled.add(fill)
        axes, key = _read(_swap_search(couplings, labels, len(sizes)), partition)
        # An exact sum, so that rounding cannot reorder deals that differ in small axes alone.
        found[key] = (math.fsum(couplings[np.ix_(axes, axes)][partition.mask]), axes)
    return [axes for _, axes in sorted(found.values(), key=lambda deal: -deal[0])[:count]]


def _read(labels: Array, partition: Partition) -> tuple[Array, frozenset]:
    """Return a deal's axes in block order, and a key that is blind to the order of like blocks."""
    axes = np.argsort(labels, kind="stable")[: partition.k]
    return axes, frozenset(frozenset(group) for same in partition.by_size for group in axes[same])


def swaps(couplings: Array, partition: Partition, count: int) -> list[Array]:
    """Return the first k axes after each of the `count` swaps that gain most or lose least."""
    m, spare = len(couplings), len(partition.sizes)
    labels = np.append(partition.labels, np.full(m - partition.k, spare))
    single = np.append(partition.sizes, 0)[labels] == 1
    matters = np.triu((labels[:, None] != labels) & ~np.outer(single, single))
    order = np.argsort(-_swap_gains(couplings, labels, spare)[matters], kind="stable")
    axes = np.arange(partition.k)
    return [
        np.select([axes == i, axes == j], [j, i], axes)
        for i, j in np.argwhere(matters)[order[:count]]
    ]


def _greedy(couplings: Array, sizes: tuple[int, ...], blocks: Array, luck: Array) -> Array:
    """Fill each block in turn: grow one from every free axis, and take the heaviest."""
    labels = np.full(len(couplings), len(sizes))
    for block in blocks:
        free = np.flatnonzero(labels == len(sizes))
        members, totals = _grown(couplings[np.ix_(free, free)], sizes[block])
        labels[free[members[(totals * luck[free]).argmax()]]] = block
    return labels


def _grown(couplings: Array, size: int) -> tuple[Array, Array]:
    """Return, for each seed, the members and the weight of the block grown greedily from it."""
    seeds = np.arange(len(couplings))
    members, totals = [seeds], couplings.diagonal().copy()
    gains = np.tile(totals, (len(seeds), 1))
    for _ in range(size - 1):
        gains += 2 * couplings[members[-1]]
        gains[seeds, members[-1]] = -np.inf
        members.append(gains.argmax(axis=1))
        totals += gains[seeds, members[-1]]
    return np.transpose(members), totals


def _swap_search(couplings: Array, labels: Array, spare: int) -> Array:
    """Swap the two axes that gain most, until no swap gains."""
    while True:
        gains = _swap_gains(couplings, labels, spare)
        i, j = np.unravel_index(gains.argmax(), gains.shape)
        if gains[i, j] <= 1e-12 * couplings.max():
            return labels
        labels[[i, j]] = labels[[j, i]]


def _swap_gains(couplings: Array, labels: Array, spare: int) -> Array:
    between = couplings - np.diag(couplings.diagonal())
    pull = between @ (labels[:, None] == np.arange(spare + 1))
    # worth[i, j]: what axis i would bring to the place of axis j.
    worth = (couplings.diagonal()[:, None] + 2 * (pull[:, labels] - between)) * (labels < spare)
    change = worth - worth.diagonal()
    return np.where(labels[:, None] == labels, 0, change + change.T)
