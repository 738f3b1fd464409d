"""Trendafilov's stepwise common principal components.

Axis j maximises Σ w_l log pᴴA_lp over the unit vectors p orthogonal to the axes before it.

References
----------
Trendafilov, "Stepwise estimation of common principal components", Comput. Statist. Data Anal. 54,
2010.
"""

from dataclasses import replace

import numpy as np

from ..canonical import fix_phases
from ..linalg import Array, abs2, diagonal_blocks, diagonals, gaussian, orthonormal_beyond
from ..matrices.family import Family
from ..matrices.operators import deflated, ridged
from ..matrices.singularity import FLOOR, typical_variances
from ..memory import SMALL_BYTES
from ..objective.criteria import LogDeterminant
from ..objective.problem import Problem
from ..partition import Partition
from ..result import Result
from ..solvers.driver import Limits, to_result
from ..solvers.saddles import ascend_past_saddles
from ..starts.choice import Init, leading_beyond
from ..starts.sphere_newton import Complement
from .least_squares import SOLVERS, require_room

_NEWTON_ORDERS = (40, 500)  # below, any start is quick; above, factorising costs more than it saves


def fit_stepwise(
    family: Family, weights: Array, k: int, null: float, solver: str, limits: Limits, init: Init
) -> Result:
    """Maximise Σ w_l log pᴴA_lp for each axis p in turn, orthogonally to those before it."""
    require_room(family, k)
    units = typical_variances(family, weights)
    axes, variances, steps = np.zeros((family.n, 0), family.dtype), np.zeros((len(units), 0)), []
    sizes, left = weights / units.sum(axis=1) ** 2, _complement(family, init)
    for _ in range(k):
        rest = deflated(family, axes, variances)
        start, earlier = (
            (_next_start(rest, sizes, axes, init), [])
            if left is None
            else left.next_axis(weights, sizes, limits.max_iter - 1)
        )
        if (is_null := diagonals(family.project(start)) <= null * units @ abs2(start)).any():
            rest = deflated(ridged(family, FLOOR * units * is_null), axes)
        problem = Problem(rest, LogDeterminant(weights, +1), Partition([1]))
        remaining = replace(limits, max_iter=limits.max_iter - len(earlier))
        # Newton's steps from a perturbed start, with a definite Hessian, have passed any saddle.
        remaining = replace(remaining, is_rough=True) if len(earlier) > 1 else remaining
        point, history, reason = ascend_past_saddles(problem, SOLVERS[solver], start, remaining)
        steps.append(to_result(point, np.append(earlier, history), reason))
        axis = orthonormal_beyond(steps[-1].P, axes)
        axes = np.hstack([axes, axis])
        variances = np.hstack([variances, diagonals(family.project(axis))])
        if left is not None:
            left.remove(axis)
    typical = units @ abs2(axes)
    variances = np.where(variances > null * typical, variances, FLOOR * typical)
    blocks = diagonal_blocks(variances, family.dtype)
    return fix_phases(replace(_combined(steps), P=axes, blocks=blocks, block_sizes=(1,) * k))


def floored_groups(result: Result, family: Family, weights: Array, null: float) -> Array:
    """Say which groups have no variance of their own along one of the axes."""
    typical = typical_variances(family, weights) @ abs2(result.P)
    return (diagonals(family.project(result.P)) <= null * typical).any(axis=1)


def axis_values(weights: Array, result: Result) -> list[float]:
    """Return the criterion of each axis, rounded. Of two fits, the first to lead is the better."""
    return (weights @ np.log(diagonals(result.blocks))).round(7).tolist()


def _complement(family: Family, init: Init) -> Complement | None:
    """Return a dense copy for the starts, where it is small."""
    is_small = family.is_held and family.dense_bytes <= 2 * SMALL_BYTES
    if is_small and isinstance(init, str) and _NEWTON_ORDERS[0] < family.n <= _NEWTON_ORDERS[1]:
        return Complement(family.dense())
    return None


def _next_start(family: Family, weights: Array, axes: Array, init: Init) -> Array:
    if isinstance(init, str):
        return leading_beyond(family, weights, axes, 1)
    if isinstance(init, np.random.Generator):
        return orthonormal_beyond(gaussian(init, (family.n, 1), family.dtype), axes)
    return orthonormal_beyond(init[:, axes.shape[1], None], axes)


def _combined(steps: list[Result]) -> Result:
    """Report on the axes as if they had taken their steps side by side."""
    longest = max(step.n_iter for step in steps)
    padded = [np.pad(s.objective_history, (0, longest - s.n_iter), mode="edge") for s in steps]
    history = np.sum(padded, axis=0)
    worst = max(steps, key=lambda step: (not step.converged, step.kkt_residual))
    return replace(worst, objective=float(history[-1]), objective_history=history, n_iter=longest)
