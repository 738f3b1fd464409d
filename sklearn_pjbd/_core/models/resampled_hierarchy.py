"""Flury's statistics for many resamples at once, each fit starting near its optimum.

A resample lies close to its model, so a few steps of Fisher's scoring settle it. Taken for all
the resamples together, they cost a hundredth of as many calls of the general solver.

References
----------
Beran and Srivastava, "Bootstrap tests and confidence regions for functions of a covariance
matrix", Ann. Statist. 13, 1985.
"""

from itertools import combinations

import numpy as np

from ..linalg import Array, adjoint, diagonals
from ..solvers.fisher_scoring import misfit, scored, turned
from .hierarchy import proportional_fit

_STEPS = 10  # for CPC from the pooled axes: a sample and its resamples stop alike
_RELEASES = 3  # of a search's candidates to refine: more follow the search more closely


def null_statistics(
    stacks: Array, dof: Array, model: int, axes: Array, order: Array | None
) -> Array:
    """Return (B, 2): the χ² of a model and of its step, for the (B, G, p, p) `stacks`.

    `model` counts from equality. `axes` are its fitted ones, the shared first. `order` ranks the
    common axes by pooled variance, and is None for a search.
    """
    p, stacks = len(axes), axes.T @ stacks @ axes
    unrelated = np.linalg.slogdet(stacks)[1] @ dof
    if model == 0:
        stricter = unrelated + equality_chi2(stacks, dof)
        freer = np.linalg.slogdet(proportional_fit(stacks, dof))[1] @ dof
    elif model == 1:
        fitted = proportional_fit(stacks, dof)
        stricter = np.linalg.slogdet(fitted)[1] @ dof
        freer = scored(turned(stacks, np.linalg.eigh(fitted[:, 0])[1]), dof, p - 1, _STEPS)[0]
    else:
        q = p + 1 - model
        stricter, stacks = from_pooled_axes(stacks, dof) if model == 2 else scored(stacks, dof, q)
        freer = unrelated if q == 1 else _freer(stacks, dof, q, order)
    return np.column_stack([stricter - unrelated, stricter - freer])


def equality_chi2(stacks: Array, dof: Array) -> Array:
    pooled = np.average(stacks, axis=-3, weights=dof)
    return dof.sum() * np.linalg.slogdet(pooled)[1] - np.linalg.slogdet(stacks)[1] @ dof


def from_pooled_axes(stacks: Array, dof: Array) -> tuple[Array, Array]:
    """Fit CPC roughly from each stack's own pooled axes; return the misfits and the stacks."""
    pooled = np.average(stacks, axis=1, weights=dof)
    return scored(turned(stacks, np.linalg.eigh(pooled)[1]), dof, stacks.shape[-1] - 1, _STEPS)


def nested_statistics(stacks: Array, dof: Array, axes: Array, order: Array) -> Array:
    """Return (B, p − 1, 2): the χ² and the step of CPC, and of each CPC(q) freed from it."""
    stacks = axes.T @ stacks @ axes
    misfits, stacks = from_pooled_axes(stacks, dof)
    chain, stacks = [misfits], _in_order(stacks, dof, order)
    for q in range(len(axes) - 2, 0, -1):
        misfits, stacks = scored(stacks, dof, q, _STEPS)
        chain.append(misfits)
    chi2 = np.column_stack(chain) - (np.linalg.slogdet(stacks)[1] @ dof)[:, None]
    return np.stack([chi2, -np.diff(chi2, append=0)], axis=2)


def _in_order(stacks: Array, dof: Array, order: Array) -> Array:
    ranks = np.argsort(-dof @ diagonals(stacks))[:, order]
    return turned(stacks, adjoint(np.eye(len(order))[ranks]))


def step_on_pooled_axes(stacks: Array, dof: Array) -> Array:
    """Return the χ² from proportionality to CPC, with CPC held to the proportional fit's axes.

    Where variances tie, free axes turn to fit the noise, and the usual step is far too large. This
    one has the same law whatever the variances, and is the usual one in the limit if none tie.
    """
    fitted = proportional_fit(stacks, dof)
    on_axes = turned(stacks, np.linalg.eigh(fitted[:, 0])[1])
    return np.linalg.slogdet(fitted)[1] @ dof - misfit(on_axes, dof, stacks.shape[-1] - 1)


def _freer(stacks: Array, dof: Array, q: int, order: Array | None) -> Array:
    """Return the misfit of CPC(q − 1), from stacks on the axes of CPC(q)."""
    p = stacks.shape[-1]
    if order is not None:
        return scored(_in_order(stacks, dof, order) if q == p - 1 else stacks, dof, q - 1)[0]
    released = combinations(range(p), 2) if q == p - 1 else combinations(range(q), 1)
    orders = np.array([[*np.delete(np.arange(p), axes), *axes] for axes in released])
    misfits = [
        misfit(stacks[..., permutation[:, None], permutation], dof, q - 1) for permutation in orders
    ]
    best = orders[np.argsort(misfits, axis=0)[:_RELEASES]]
    return np.min(
        [
            scored(turned(stacks, adjoint(np.eye(p)[permutations])), dof, q - 1)[0]
            for permutations in best
        ],
        axis=0,
    )
