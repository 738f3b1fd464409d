"""The start for Flury's likelihood: the pooled principal axes, or those of one large group.

Each candidate is first improved by simultaneous Jacobi rotations.

References
----------
Flury, "Common principal components in k groups", J. Amer. Statist. Assoc. 79, 1984.
"""

from dataclasses import dataclass

import numpy as np

from ..linalg import Array
from ..memory import SMALL_BYTES
from ..objective.iterate import Point
from ..objective.problem import Problem
from ..solvers.driver import Limits, ascend
from ..solvers.lbfgs import LBFGS
from ..solvers.simultaneous_jacobi import jacobi_basis
from .choice import mixture_axes
from .selection import best_start


@dataclass(frozen=True)
class _Tuning:
    # For a fit that is only to be ranked against others.
    rough: Limits = Limits(tol=1e-3, max_iter=50)
    # Up to this order, more starts cost only milliseconds.
    searched_order: int = 40
    # The groups whose own axes are tried. The pooled axes alone miss the best optimum where the
    # groups do not share axes.
    rivals: int = 5
    # The most rotations. Each costs a pass, and saves the solver several.
    jacobi_steps: int = 8
    # Radians. Below this the solver's own steps do as well.
    jacobi_angle: float = 0.02


_TUNING = _Tuning()


def pooled_axes(problem: Problem) -> Array:
    """Return the pooled eigenvectors, with the groups at one size, as the likelihood sees them."""
    return mixture_axes(problem.family, problem.criterion.weights / problem.family.traces)


def rough_fit(problem: Problem, start: Array | Point) -> Point:
    """Refine a start just far enough to rank it against others."""
    return ascend(problem, LBFGS, start, _TUNING.rough)[0]


def likelihood_start(problem: Problem) -> Array | Point:
    """Start from the pooled axes, unless a small problem does better from a group's own."""
    family, weights = problem.family, problem.criterion.weights
    if family.remote or family.dense_bytes > SMALL_BYTES:
        return pooled_axes(problem)
    starts = [pooled_axes(problem)]
    if family.n <= _TUNING.searched_order and family.n_matrices > 1:
        largest = np.lexsort([family.traces, weights])[::-1][: _TUNING.rivals]
        starts += [
            mixture_axes(family, np.eye(1, family.n_matrices, group)[0]) for group in largest
        ]
    rotated = [
        jacobi_basis(problem, start, family.n, _TUNING.jacobi_angle, _TUNING.jacobi_steps)[0]
        for start in starts
    ]
    return best_start(problem, rotated)
