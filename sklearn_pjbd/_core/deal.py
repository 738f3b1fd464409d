"""Deal axes into blocks so that the blocks hold as much of the couplings as they can."""

import numpy as np

from .linalg import Array
from .partition import Partition

_SHUFFLES = 24


def deals(couplings: Array, partition: Partition, count: int) -> list[Array]:
    """Return up to `count` distinct choices of k axes, in block order and best first.

    `couplings[i, j]` is what the objective gains from entry (i, j) lying inside a block.
    """
    by_weight = np.argsort(-couplings.diagonal(), kind="stable")
    if partition.is_diagonal:
        last = partition.k - 1
        return [np.append(by_weight[:last], axis) for axis in by_weight[last : last + count]]
    rng, sizes, found = np.random.default_rng(0), partition.sizes, {}
    for shuffle in range(_SHUFFLES):
        blocks = rng.permutation(len(sizes)) if shuffle else np.argsort(sizes)[::-1]
        seeds = couplings.diagonal() * rng.random(len(couplings)) ** (shuffle % 3)
        labels = _swap_search(couplings, _greedy(couplings, sizes, blocks, seeds), len(sizes))
        axes = np.argsort(labels, kind="stable")[: partition.k]
        key = frozenset(frozenset(group) for same in partition.by_size for group in axes[same])
        found[key] = (couplings[np.ix_(axes, axes)][partition.mask].sum(), axes)
    return [axes for _, axes in sorted(found.values(), key=lambda deal: -deal[0])[:count]]


def _greedy(couplings: Array, sizes: tuple[int, ...], blocks: Array, seeds: Array) -> Array:
    """Grow each block in turn from the best free seed. Axes left over get the last label."""
    spare = len(sizes)
    labels = np.full(len(couplings), spare)
    for block in blocks:
        gains, appeal = couplings.diagonal().copy(), seeds
        for _ in range(sizes[block]):
            axis = np.where(labels == spare, appeal, -np.inf).argmax()
            labels[axis] = block
            gains += 2 * couplings[axis]
            appeal = gains
    return labels


def _swap_search(couplings: Array, labels: Array, spare: int) -> Array:
    """Swap the two axes that gain most, until no swap gains."""
    own = couplings.diagonal()
    between = couplings - np.diag(own)
    while True:
        dealt, together = labels < spare, labels[:, None] == labels
        # worth[i, j]: what axis i would bring to the place of axis j.
        worth = (own[:, None] + 2 * (between @ together - between)) * dealt
        change = worth - worth.diagonal()
        gains = np.where(together, 0, change + change.T)
        i, j = np.unravel_index(gains.argmax(), gains.shape)
        if gains[i, j] <= 1e-12 * couplings.max():
            return labels
        labels[[i, j]] = labels[[j, i]]
