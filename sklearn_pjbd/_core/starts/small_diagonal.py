"""A start for blocks of one in a small stack that is nearly diagonalisable.

Such a fit costs its Python calls, so it skips the search in a subspace. Simultaneous Jacobi
rotations diagonalise all n axes roughly, and the k heaviest go on.

References
----------
Cardoso and Souloumiac, "Jacobi angles for simultaneous diagonalization", SIAM J. Matrix Anal. Appl.
17, 1996.
"""

from dataclasses import dataclass

import numpy as np

from ..linalg import Array, adjoint, couplings
from ..objective.problem import Problem
from ..solvers.simultaneous_jacobi import jacobi_basis
from .block_assignment import assignments
from .choice import generic_mixture_axes
from .selection import TIE


@dataclass(frozen=True)
class _Tuning:
    # The largest n. Above it, products outweigh calls, and the usual search is as fast.
    order: int = 40
    # Likewise, of the whole stack.
    entries: int = 2**15
    # The most rotations, where they converge slowly.
    steps: int = 40
    # Radians. Larger angles could still change which axes are the heaviest.
    angle: float = 1e-2
    # Radians. What is left to gain, about their square, is then a tie.
    ranked: float = 1e-4


_TUNING = _Tuning()


def small_diagonal_basis(problem: Problem) -> Array | None:
    """Return a basis whose first k axes are the start, or None where the rotations do not serve."""
    family, partition, weights = problem.family, problem.partition, problem.criterion.weights
    is_small = family.n <= _TUNING.order and family.n_matrices * family.n**2 <= _TUNING.entries
    if not (is_small and partition.is_diagonal and family.is_held):
        return None
    basis = generic_mixture_axes(family, weights)
    if partition.k == family.n:
        return basis
    basis, has_converged = jacobi_basis(problem, basis, family.n, _TUNING.angle, _TUNING.steps)
    if not has_converged:
        return None
    choices = assignments(couplings(adjoint(basis) @ family.dense() @ basis, weights), partition)
    bases = [basis[:, [*axes, *sorted({*range(family.n)} - {*axes})]] for axes in choices]
    return bases[0] if len(bases) == 1 else _best_basis(problem, bases)


def _best_basis(problem: Problem, bases: list[Array]) -> Array | None:
    """Rotate each for its first k axes, and return the first of the best."""
    k = problem.partition.k
    rotated = [jacobi_basis(problem, basis, k, _TUNING.ranked, _TUNING.steps) for basis in bases]
    if not all(has_converged for _, has_converged in rotated):
        return None
    values = [problem.evaluate(basis[:, :k]).value for basis, _ in rotated]
    return rotated[int(np.argmax(np.array(values) >= max(values) * (1 - TIE)))][0]
