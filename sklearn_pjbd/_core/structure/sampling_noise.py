"""The finest blocks of covariances whose sample sizes are known, by their Gaussian likelihood.

Sampling noise grows with the variances, so the links here are correlations. For a pair of axes
that is not linked, Σ ν_l |r_ij|² is nearly χ², as in the test for common subspaces.

References
----------
Flury, "Common Principal Components and Related Multivariate Models", 1988.
"""

import numpy as np

from ..linalg import TINY, Array, abs2, diagonals
from ..matrices.family import DenseFamily
from ..objective.problem import Problem, likelihood
from ..partition import Partition
from ..starts.pooled import pooled_axes, rough_fit
from .cuts import penalty, significant_cut
from .split import Split

_ROUNDS = 3  # of cutting and refitting: more mend a worse first basis


def likeliest_split(stack: Array, dof: Array, free: int, ridge: float, guess: Split) -> Split:
    """Return the better of the splits that grow from a `guess` and from the pooled axes.

    The statistic of a pair that is not linked has `free` degrees of freedom.
    """
    n = stack.shape[1]
    # The pooled matrix has the same blocks, and makes a small group's covariance regular.
    pooled, shares = np.average(stack, axis=0, weights=dof), (n / (dof + n))[:, None, None] ** 2
    whole = Split.whole((1 - shares) * stack + shares * pooled + ridge * np.eye(n))
    starts = [
        whole.turned(guess.axes, guess.partition),
        whole.turned(pooled_axes(_problem(whole, dof))),
    ]
    return min(
        (_settled(start, dof, free) for start in starts), key=lambda split: _cost(split, dof, free)
    )


def statistics(split: Split, dof: Array) -> Array:
    """Return Σ ν_l |r_ij|², and on the diagonal the like for the spread of the variances."""
    variances = np.maximum(diagonals(split.stack), TINY**0.25)
    found = np.einsum("lij,li,lj->ij", abs2(split.stack), dof[:, None] / variances, 1 / variances)
    logs = np.log(variances)
    np.fill_diagonal(found, dof @ (logs - logs.mean(axis=1, keepdims=True)) ** 2 / 2)
    return found


def _settled(split: Split, dof: Array, free: int) -> Split:
    for _ in range(_ROUNDS):
        inside = Split(
            split.axes, split.stack * split.partition.mask, Partition.diagonal(len(split.axes))
        )
        split, before = split.turned(_fitted(inside, dof)), split.partition.sizes
        cut = significant_cut(statistics(split, dof), split.partition.labels, free)
        split = split.cut(cut.labels)
        if split.partition.sizes == before:
            break
        split = split.turned(_fitted(split, dof))
    return split


def _problem(split: Split, dof: Array) -> Problem:
    return likelihood(DenseFamily(split.stack), dof / dof.mean(), split.partition)


def _fitted(split: Split, dof: Array) -> Array:
    return rough_fit(_problem(split, dof), np.eye(len(split.axes), dtype=split.axes.dtype)).P


def _cost(split: Split, dof: Array, free: int) -> float:
    misfit = dof @ np.linalg.slogdet(split.stack * split.partition.mask)[1]
    return misfit + penalty(np.array(split.partition.sizes), free)
