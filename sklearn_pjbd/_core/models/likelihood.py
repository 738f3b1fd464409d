"""Flury's maximum-likelihood common principal components, and their standard errors.

The axes minimise Σ_l w_l Σ_j log p_jᴴA_lp_j over all orthonormal bases.

References
----------
Flury, "Common principal components in k groups", J. Amer. Statist. Assoc. 79, 1984.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..canonical import fix_phases
from ..linalg import Array, diagonal_blocks
from ..matrices.family import Family
from ..objective.problem import likelihood
from ..partition import Partition
from ..result import Result
from ..solvers.driver import Limits, to_result
from ..solvers.saddles import ascend_past_saddles
from ..starts.choice import Init, choose_start
from ..starts.pooled import likelihood_start, pooled_axes
from .least_squares import SOLVERS, require_room


@dataclass(frozen=True, eq=False, kw_only=True)
class LikelihoodFit(Result):
    """The k axes that are kept, and all n with their (N, n) variances."""

    all_axes: Array
    all_variances: Array

    def keeping(self, k: int) -> Result:
        P, blocks = self.all_axes[:, :k], diagonal_blocks(self.all_variances[:, :k], self.P.dtype)
        return fix_phases(replace(self, P=P, blocks=blocks, block_sizes=(1,) * k))


def fit_likelihood(
    family: Family, weights: Array, k: int, solver: str, limits: Limits, init: Init
) -> LikelihoodFit:
    """Minimise Σ w_l Σ_j log p_jᴴA_lp_j over all n axes; keep the k of most pooled variance."""
    require_room(family, family.n, solver, kept=k)
    problem = likelihood(family, weights, Partition.diagonal(family.n))
    start = choose_start(problem, init, pooled_axes if solver == "fg" else likelihood_start)
    point, history, reason = ascend_past_saddles(problem, SOLVERS[solver], start, limits)
    order = np.argsort(-(weights @ point.variances), kind="stable")
    result = fix_phases(to_result(point, history, reason, order[:k]))
    return LikelihoodFit(
        **vars(result), all_axes=point.P[:, order], all_variances=point.variances[:, order]
    )


def standard_errors(
    result: LikelihoodFit, weights: Array, dof: Array, live: Array
) -> tuple[Array, Array]:
    """Return the asymptotic standard errors of the (N, n) variances and the (n, n) axes.

    The angle between axes j and h has variance 1 / Σ ν_l c_l, with c_l = (λ_lj − λ_lh)² /
    (λ_lj λ_lh) (Flury 1984). Weights other than the ν_l turn that into a sandwich. The axes that
    are not `live` are null directions of every group, and have no error.
    """
    variances = result.all_variances

    def separation(coefficients: Array) -> Array:
        ratios = (variances.T * coefficients) @ (1 / variances)
        return np.maximum(ratios + ratios.T - 2 * coefficients.sum(), 1e-30)

    angles = separation(weights**2 / dof) / separation(weights) ** 2 * np.outer(live, live)
    np.fill_diagonal(angles, 0)
    return variance_errors(variances * live, dof), np.sqrt(result.all_axes**2 @ angles)


def variance_errors(variances: Array, dof: Array) -> Array:
    return variances * np.sqrt(2 / dof)[:, None]
