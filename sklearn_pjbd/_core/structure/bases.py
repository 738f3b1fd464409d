"""Three bases in which the blocks of a stack may show, from the cheapest to the costliest.

Each takes a dense stack of unit norm. The eigenvectors of a generic member of the algebra are
enough for distinct blocks and little noise. Those of a matrix that nearly commutes with all
separate repeated blocks. A joint diagonalisation stands the most noise.

References
----------
Murota, Kanno, Kojima and Kojima, "A numerical algorithm for block-diagonal decomposition of matrix
*-algebras with application to semidefinite programming", Japan J. Indust. Appl. Math. 27, 2010.
Maehara and Murota, "Algorithm for error-controlled simultaneous block-diagonalization of matrices",
SIAM J. Matrix Anal. Appl., 2011.
"""

from dataclasses import dataclass

import numpy as np

from ..linalg import EPS, TINY, Array, adjoint, hermitian_part, inner
from ..matrices.family import DenseFamily
from ..objective.criteria import LeastSquares
from ..objective.problem import Problem
from ..partition import Partition
from ..solvers.driver import Limits, ascend
from ..solvers.lbfgs import LBFGS


@dataclass(frozen=True)
class _Tuning:
    # Random combinations that replace a long stack. With fewer, the commutant's gap closes.
    stand_ins: int = 6
    # The most steps, for stacks with which nothing commutes.
    commutant_steps: int = 100
    # Of the commutators' energy in a step. Smaller gains only dig into the noise.
    least_gain: float = 0.01
    # For the joint diagonalisation. A rougher one hides weak links.
    rough: Limits = Limits(tol=1e-5, max_iter=40)


_TUNING = _Tuning()


def combinations(stack: Array, count: int, rng: np.random.Generator) -> Array:
    """Return random combinations of the matrices, with coefficients of unit norm."""
    coefficients = rng.standard_normal((count, len(stack)))
    coefficients /= np.linalg.norm(coefficients, axis=1, keepdims=True)
    return np.tensordot(coefficients, stack, axes=1)


def generic_element(stack: Array, rng: np.random.Generator) -> Array:
    """Return a random Hermitian member of the algebra that the matrices generate.

    Its eigenvalues repeat only where blocks do. A combination alone may have further ties.
    """
    a, b, c = combinations(stack, 3, rng)
    product = b @ c / (2 * np.sqrt((b * b.conj()).real.sum(axis=-1).max()) + TINY)
    return a + hermitian_part(product * (1 + 1j) if stack.dtype.kind == "c" else product)


def generic_axes(stack: Array, rng: np.random.Generator) -> Array:
    return np.linalg.eigh(generic_element(stack, rng))[1]


def commutant_axes(stack: Array, rng: np.random.Generator) -> tuple[Array, float]:
    """Return the eigenvectors of a matrix X that nearly commutes with all (Maehara and Murota).

    Conjugate gradients lower Σ ‖A_l·X − X·A_l‖² over the traceless X of unit norm. What is left
    of it comes second, as a share of what a random X leaves.
    """
    if len(stack) > 2 * _TUNING.stand_ins:
        stack = (
            combinations(stack, _TUNING.stand_ins, rng) * (len(stack) / _TUNING.stand_ins) ** 0.5
        )
    X = _unit(np.diag(rng.standard_normal(stack.shape[1])).astype(stack.dtype))
    image, direction, previous = _double_commutator(stack, X), 0 * X, np.inf
    energy = inner(X, image)
    for _ in range(_TUNING.commutant_steps):
        residual = image - energy * X
        if (size := inner(residual, residual)) < EPS**2:
            break
        direction, previous = residual + size / previous * direction, size
        unit = _unit(direction - inner(X, direction) * X)
        other = _double_commutator(stack, unit)
        angle = np.arctan2(-2 * inner(X, other), inner(unit, other) - energy) / 2
        X, image = (np.cos(angle) * a + np.sin(angle) * b for a, b in [(X, unit), (image, other)])
        before, energy = energy, inner(X, image)
        if energy > (1 - _TUNING.least_gain) * before:
            break
    return np.linalg.eigh(X)[1], energy * len(X) / 2


def diagonalising_axes(stack: Array, start: Array) -> Array:
    """Return a rough joint diagonalisation, which leaves the weakest links inside a block."""
    problem = unit_problem(stack, Partition.diagonal(stack.shape[1]))
    return ascend(problem, LBFGS, start, _TUNING.rough)[0].P


def unit_problem(stack: Array, partition: Partition) -> Problem:
    """Return least squares on a stack of unit norm, whose objective is then at most 1."""
    return Problem(DenseFamily(stack), LeastSquares(np.ones(len(stack))), partition, 1.0)


def _unit(matrix: Array) -> Array:
    matrix[np.diag_indices(len(matrix))] -= matrix.diagonal().mean()
    return matrix / (np.linalg.norm(matrix) + TINY)


def _double_commutator(stack: Array, X: Array) -> Array:
    """Return Σ [A_l, [A_l, X]]."""
    total = np.zeros_like(X)
    for group in np.array_split(stack, min(len(stack), 1 + stack.nbytes // 2**18)):
        products = group @ X
        total += adjoint(group.reshape(-1, len(X))) @ (products - adjoint(products)).reshape(
            -1, len(X)
        )
    return total + adjoint(total)
