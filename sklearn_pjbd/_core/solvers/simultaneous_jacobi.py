"""Jacobi's rotations for all pairs of axes at once, for blocks of one.

With B_l = QᴴA_lQ on a full basis Q, each pair (i, j) gets the angle θ_ij that would be best if it
alone were rotated: Cardoso and Souloumiac's for least squares, and Flury and Gautschi's first
iterate for the likelihood. Q then moves by the Cayley transform of the skew matrix of the θ_ij.

A step takes few calls, and resolves a near tie that has mixed two axes by 45°, which takes a
quadratic model several steps. But it converges only where the pairs barely interact.

References
----------
Cardoso and Souloumiac, "Jacobi angles for simultaneous diagonalization", SIAM J. Matrix Anal.
Appl. 17, 1996.
Flury and Gautschi, "An algorithm for simultaneous orthogonal transformation of several positive
definite symmetric matrices to nearly diagonal form", SIAM J. Sci. Stat. Comput. 7, 1986.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count, islice

import numpy as np

from ..linalg import EPS, TINY, Array, abs2, adjoint, inner
from ..objective.iterate import Point
from ..objective.problem import Problem
from .lbfgs import lbfgs_steps


@dataclass(frozen=True)
class _Tuning:
    # Stop once the angles shrink by less than this: the pairs interact, and L-BFGS does better.
    contraction: float = 0.7
    # Steps before that test. The first ones resolve ties, and need not shrink.
    free_steps: int = 3


_TUNING = _Tuning()


def jacobi_steps(basis: Array, problem: Problem, point: Point) -> Iterator[Point]:
    """Rotate a full `basis` that begins with the point's axes; then go on by L-BFGS."""
    for axes, _ in _rotations(problem, basis, problem.partition.k):
        trial = problem.evaluate(axes[:, : problem.partition.k])
        if trial.value < point.value and trial.value < point.value - point.value_noise:
            break
        yield (point := trial)
    yield from lbfgs_steps(problem, point)


def jacobi_basis(problem: Problem, basis: Array, angle: float, steps: int) -> tuple[Array, bool]:
    """Rotate all n axes; return them, and whether the angles fell below `angle` in norm."""
    for basis, size in islice(_rotations(problem, basis, len(basis)), steps):  # noqa: B020
        if size < angle:
            return basis, True
    return basis, False


def _rotations(problem: Problem, basis: Array, k: int) -> Iterator[tuple[Array, float]]:
    """Yield bases that raise the criterion of their first k axes, and the norm of each's angles."""
    n, identity, last = len(basis), np.eye(len(basis)), np.inf
    entries = problem.family.dense().swapaxes(0, 1).reshape(n, -1)  # so two products rotate all
    counted = np.arange(n) < k
    pairs = 2 * (counted[:, None] * 1.0 + counted) * (1 - identity)
    for step in count():
        projected = adjoint(basis).dot(entries).reshape(-1, n).dot(basis).reshape(n, -1, n)
        variances = projected.diagonal(0, 0, 2).real
        slopes = problem.criterion(variances, slice(None))[1]
        # For both criteria, the second derivative in a variance d is |slope / 2d|.
        roots = np.sqrt(np.abs(slopes / (2 * variances + TINY)))
        coupling = pairs * (roots.T[:, None] @ (abs2(projected) * roots))[:, 0]
        slopes = slopes * counted
        pulls, cross = (slopes.T[:, None] @ projected)[:, 0], slopes.T.dot(variances)
        cross, gradient = cross.diagonal() - cross - coupling, adjoint(pulls) - pulls
        # Neither an axis's phase nor a pair of null axes may rotate.
        curvature, sizes = (cross + cross.T) / 4 + identity + TINY**0.5, np.abs(gradient) + TINY
        angles = gradient / sizes * np.arctan2(sizes, curvature) / 4
        if (
            size := inner(angles, angles) ** 0.5
        ) >= _TUNING.contraction * last and step >= _TUNING.free_steps:
            return
        basis, last = basis.dot(_rotation(angles, size, identity)), size
        yield basis, size


def _rotation(angles: Array, size: float, identity: Array) -> Array:
    """Return a unitary that is exp(angles) to the second order."""
    if size**6 > EPS:
        return 2 * np.linalg.inv(identity - angles / 2) - identity
    square = angles.dot(angles) / 2
    return identity + angles + square - square.dot(square) / 2  # S + √(I + S²), to rounding
