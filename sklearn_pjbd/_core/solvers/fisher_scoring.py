"""Fisher's scoring for CPC(q), on many (G, p, p) stacks at once that are each near their fit.

The angles between shared axes are scored one by one, and those from a shared axis into the free
block together. The step is a Cayley rotation. This is for resamples, which need no history.

References
----------
Flury, "Common Principal Components and Related Multivariate Models", 1988.
"""

from dataclasses import dataclass

import numpy as np

from ..linalg import Array, adjoint, diagonals


@dataclass(frozen=True)
class _Tuning:
    # Caps the few resamples in which two axes are nearly tied.
    steps: int = 200
    # The fall in χ² still on offer: far below the spacing of the resamples.
    settled: float = 1e-4
    # Radians. Longer steps leave ties sooner, and are shortened more often.
    largest_turn: float = 0.5


_TUNING = _Tuning()


def turned(stacks: Array, rotations: Array) -> Array:
    return adjoint(rotations)[:, None] @ stacks @ rotations[:, None]


def misfit(stacks: Array, dof: Array, q: int) -> Array:
    """Return Σ ν log det of CPC(q), with the first q coordinates as the shared axes."""
    return (
        np.log(diagonals(stacks)[..., :q]).sum(axis=-1) + np.linalg.slogdet(stacks[..., q:, q:])[1]
    ) @ dof


def scored(stacks: Array, dof: Array, q: int, steps: int = _TUNING.steps) -> tuple[Array, Array]:
    """Fit CPC(q); return its misfits, and the stacks on its axes."""
    stacks, identity = stacks.copy(), np.eye(stacks.shape[-1])
    misfits, lengths, active = misfit(stacks, dof, q), np.ones(len(stacks)), np.arange(len(stacks))
    for _ in range(steps):
        turns, gains = _scoring_step(stacks[active], dof, q)
        unsettled = gains * lengths[active] > _TUNING.settled
        if not len(active := active[unsettled]):
            break
        half = turns[unsettled] * lengths[active, None, None] / 2
        trials = turned(stacks[active], np.linalg.solve(identity - half, identity + half))
        values = misfit(trials, dof, q)
        better = values < misfits[active]
        stacks[active[better]], misfits[active[better]] = trials[better], values[better]
        lengths[active] *= np.where(better, 1.25, 0.4)
    return misfits, stacks


def _scoring_step(stacks: Array, dof: Array, q: int) -> tuple[Array, Array]:
    """Return skew matrices that would lower the misfits, and by about how much."""
    variances, free = diagonals(stacks)[..., :q], stacks[..., q:, q:]
    inverse, scaled = np.linalg.inv(free), dof[:, None] / variances
    slopes = np.zeros((len(stacks), *stacks.shape[2:]))
    slopes[..., :q] = np.einsum("bgij,bgj->bij", stacks[..., :q], scaled)
    slopes[..., q:] = np.einsum("g,bgij->bij", dof, stacks[..., q:] @ inverse)
    slopes = (adjoint(slopes) - slopes)[..., :q]
    ratios = adjoint(variances) @ scaled
    damping = 1e-9 * dof.sum() + np.abs(slopes) / _TUNING.largest_turn
    turns = np.zeros((len(stacks), *stacks.shape[2:]))
    turns[:, :q, :q] = (
        slopes[:, :q] / (ratios + adjoint(ratios) - 2 * dof.sum() + damping[:, :q]) / 2
    )
    information = np.einsum("bgs,bgij->bsij", scaled, free) + np.einsum(
        "bgs,bgij->bsij", dof[:, None] * variances, inverse
    )
    information += (adjoint(damping[:, q:])[..., None] - 2 * dof.sum()) * np.eye(free.shape[-1])
    turns[:, q:, :q] = adjoint(
        np.linalg.solve(information, adjoint(slopes[:, q:])[..., None])[..., 0]
    )
    return turns - adjoint(turns), (turns[..., :q] * slopes).sum(axis=(1, 2))
