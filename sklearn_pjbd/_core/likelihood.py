"""Flury's maximum-likelihood common principal components."""

from functools import partial

import numpy as np

from .canonical import by_variance
from .driver import Limits, ascend, to_result
from .family import Family, Part
from .fit import SOLVERS, require_room
from .linalg import Array, diagonals
from .memory import require_memory
from .operators import ridged
from .partition import Partition
from .problem import Problem, likelihood
from .result import Result
from .start import Init, choose_start, mixture_axes

FLOOR = 1e-8  # of each feature's typical variance
NEGATIVE = -1e-5  # in those units, more than rounding can explain, even in single precision


def fit_likelihood(
    family: Family, weights: Array, solver: str, limits: Limits, init: Init
) -> Result:
    """Minimise Σ w_l Σ_j log p_jᴴA_lp_j over all n axes, and sort them by pooled variance."""
    require_room(family, family.n, solver)
    problem = likelihood(family, weights, Partition.diagonal(family.n))
    start = choose_start(problem, init, pooled_axes)
    return by_variance(to_result(*ascend(problem, SOLVERS[solver], start, limits)), weights)


def pooled_axes(problem: Problem) -> Array:
    """Return the pooled eigenvectors, with the groups at one size, as the likelihood sees them."""
    return mixture_axes(problem.family, problem.criterion.weights / problem.family.traces)


def typical_variances(family: Family, weights: Array) -> Array:
    """Return (N, n) positive units: each feature's pooled variance, times each group's size."""
    variances = np.abs(family.diagonals)
    pooled = weights @ variances / weights.sum()
    pooled = np.where(pooled > 0, pooled, pooled.mean() or 1.0)
    sizes = (variances / pooled).mean(axis=1)
    return np.outer(np.where(sizes > 0, sizes, 1.0), pooled)


def least_eigenvalues(family: Family, units: Array) -> Array:
    """Return each matrix's least eigenvalue, with its features measured in `units`."""
    require_memory(
        (30 + 3 * family.n_matrices) * family.n**2 * family.dtype.itemsize,
        f"The likelihood, which fits all {family.n:,} axes whatever n_components is,",
        'Use criterion="stepwise" or "least_squares" with a small n_components.',
    )
    return family.gather(partial(_least_eigenvalues, np.sqrt(units)))


def _least_eigenvalues(deviations: Array, part: Part) -> Array:
    own = deviations[part.which]
    return np.linalg.eigvalsh(part.dense() / own[:, :, None] / own[:, None, :])[:, 0]


def floor_singular(family: Family, weights: Array) -> tuple[Family, Array]:
    """Lift the singular matrices to the floor; return the family and the least eigenvalues."""
    units = typical_variances(family, weights)
    least = least_eigenvalues(family, units)
    if least.min() >= FLOOR:
        return family, least
    return ridged(family, np.maximum(FLOOR - least, 0)[:, None] * units), least


def standard_errors(result: Result, weights: Array, dof: Array) -> tuple[Array, Array]:
    """Return the asymptotic standard errors of the (N, n) variances and the (n, n) axes.

    The angle between axes j and h has variance 1 / Σ ν_l c_l, with c_l = (λ_lj − λ_lh)² /
    (λ_lj λ_lh) (Flury 1984). Weights other than the ν_l turn that into a sandwich.
    """
    variances = diagonals(result.blocks)

    def separation(coefficients: Array) -> Array:
        ratios = (variances.T * coefficients) @ (1 / variances)
        return np.maximum(ratios + ratios.T - 2 * coefficients.sum(), 1e-30)

    angles = separation(weights**2 / dof) / separation(weights) ** 2
    np.fill_diagonal(angles, 0)
    return variances * np.sqrt(2 / dof)[:, None], np.sqrt(result.P**2 @ angles)
