"""Which axes belong together, given their couplings Σ_l |a_ij|² and some notion of noise.

A cut labels each axis with its block. The candidates are the levels of two dendrograms: average
linkage stands noise, and single linkage finds blocks that are held together by a chain. They are
ranked by penalised χ², or by Laplace's approximation to the Bayes factor.

References
----------
Kass and Raftery, "Bayes factors", J. Amer. Statist. Assoc. 90, 1995.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.cluster.hierarchy import linkage
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import squareform
from scipy.special import gammaln

from ..linalg import Array


@dataclass(frozen=True)
class _Tuning:
    # Of a block's variance to the noise's. With less, noise passes for a block.
    least_contrast: int = 8
    # The log-odds that any blocks must have over none. With less, blocks are invented.
    margin: float = 8.0
    # In χ², for each parameter. With less, links that arose by chance are kept.
    penalty: float = 2.5


_TUNING = _Tuning()


class Cut(NamedTuple):
    merit: float  # log-odds against one block
    labels: Array


@dataclass(frozen=True)
class Tree:
    """A dendrogram. Its nodes are the n axes and then the n − 1 merges."""

    children: Array
    sizes: Array

    @classmethod
    def of(cls, couplings: Array, method: str) -> "Tree":
        merges = linkage(-squareform(couplings, checks=False), method)
        return cls(merges[:, :2].astype(np.intp), np.append(np.ones(len(couplings)), merges[:, 3]))

    def joined(self, *matrices: Array) -> Array:
        """Return, for each matrix and each merge, the sum over the pairs that it joins."""
        rows = dict(enumerate(np.stack(matrices, axis=2)))
        members, sums = {axis: [axis] for axis in rows}, []
        for node, (a, b) in enumerate(self.children.tolist(), start=len(rows)):
            sums.append(rows[a][members[b]].sum(axis=0))
            rows[node], members[node] = rows.pop(a) + rows.pop(b), members.pop(a) + members.pop(b)
        return np.transpose(sums)

    def accumulated(self, leaves: Array, joined: Array) -> Array:
        """Return each node's total of its axes' values in `leaves` and its merges' in `joined`."""
        totals = leaves.tolist()
        for (a, b), more in zip(self.children.tolist(), joined.tolist(), strict=True):
            totals.append(totals[a] + totals[b] + more)
        return np.array(totals)

    def alive(self) -> Array:
        """Say which nodes are the blocks after each number of merges."""
        n, nodes = len(self.children) + 1, np.arange(len(self.sizes))
        ends = np.full(len(nodes), n)
        ends[self.children] = np.arange(1, n)[:, None]
        levels = np.arange(n)[:, None]
        return (nodes - n < levels) & (levels < ends)

    def labels(self, level: int) -> Array:
        labels = np.arange(len(self.sizes))
        for merge in range(level - 1, -1, -1):
            labels[self.children[merge]] = labels[len(self.children) + 1 + merge]
        return labels[: len(self.children) + 1]


def likeliest_cut(
    couplings: Array, labels: Array, n_matrices: int, is_complex: bool, floor: float, sure: bool
) -> Cut:
    """Cut where the noise is unknown. Unless `sure` is asked, the least evidence will do."""
    evidence = partial(
        _evidence, couplings, n_matrices, 1 + is_complex, floor, sure * _TUNING.margin
    )
    return _best_cut(couplings, labels, evidence)


def significant_cut(statistics: Array, labels: Array, dof: float) -> Cut:
    """Cut where each pair's statistic would be χ² on `dof` if the pair were not linked."""

    def merit(tree: Tree) -> Array:
        gains = np.append(0, tree.joined(statistics - _TUNING.penalty * dof)[0]).cumsum()
        return gains / 2 + choice_bonus(np.arange(len(labels), 0, -1))

    return _best_cut(statistics, labels, merit)


def penalty(sizes: Array, dof: float) -> float:
    """Return what `significant_cut` charges, in χ², for blocks of these sizes."""
    return float(_TUNING.penalty * dof * sizes @ (sizes - 1) / 2 - 2 * choice_bonus(len(sizes)))


def choice_bonus(n_blocks: Array | int) -> Array:
    """Return a log-prior that offsets the choice of the strongest among many pairs of blocks."""
    return 2 * gammaln(n_blocks + 1)


def least_significant(dof: float) -> float:
    """Return the statistic below which a link between two single axes is cut."""
    return _TUNING.penalty * dof + 2 * float(choice_bonus(2))


def threshold_cut(couplings: Array, threshold: float) -> Array:
    return connected_components(couplings > threshold, directed=False)[1]


def weakest_link(couplings: Array, labels: Array) -> float:
    """Return the least coupling that some block needs to hold together."""
    inside = np.where(labels[:, None] == labels, couplings, -1)
    heights = -linkage(-squareform(inside, checks=False), "single")[:, 2]
    return float(heights[heights >= 0].min())


def _best_cut(couplings: Array, labels: Array, merit: Callable[[Tree], Array]) -> Cut:
    """Return the best level of the two trees, one of which passes through the present `labels`."""
    if len(labels) == 1:
        return Cut(0.0, labels)
    favoured = (
        couplings + (labels[:, None] == labels) * couplings.max() * (labels != labels[0]).any()
    )
    trees = [Tree.of(favoured, "average"), Tree.of(couplings, "single")]
    merits = np.array([merit(tree) for tree in trees])
    tree, level = divmod(int(merits.argmax()), len(labels))
    return Cut(merits[tree, level] - merits[tree, -1], trees[tree].labels(level))


def _evidence(
    couplings: Array, N: int, beta: int, floor: float, margin: float, tree: Tree
) -> Array:
    """Return the log-probability of the stack at each level, by Laplace's approximation.

    The entries are normal, with a variance for each block and one outside them, in a random
    basis. That basis was fitted, so each of the `beta` numbers of a pair that is cut has lost one
    of its N degrees of freedom, and pays for the share of all angles that would fit as well.
    """
    n, energies = len(couplings), couplings.sum(axis=1) + len(couplings) * floor
    odds = beta * np.log(beta * n / (7 * (energies[:, None] + energies)))
    joined, counts, angles = tree.joined(2 * couplings, np.full((n, n), beta), odds)
    outside, count, angles = (
        np.append(np.cumsum(a[::-1])[::-1], 0) for a in (joined, counts, angles)
    )
    noise = np.maximum(outside / np.maximum((N - 1) * count, 1), floor / N)
    entries = N * (tree.sizes + beta * tree.sizes * (tree.sizes - 1) / 2)
    mean_squares = tree.accumulated(couplings.diagonal(), joined) / entries
    levels, nodes = np.nonzero(tree.alive())
    variances = np.maximum(mean_squares[nodes], _TUNING.least_contrast * noise[levels])
    inside = np.bincount(
        levels, entries[nodes] * (np.log(variances) + mean_squares[nodes] / variances)
    )
    evidence = (angles - inside - (N - 1) * count * (np.log(noise) + 1)) / 2
    evidence[-1] += margin
    return evidence + gammaln(np.arange(n, 0, -1) + 1)
