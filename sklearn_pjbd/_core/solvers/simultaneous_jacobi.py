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
from typing import NamedTuple

import numpy as np

from ..linalg import EPS, TINY, Array, abs2, adjoint, inner
from ..objective.criteria import LeastSquares
from ..objective.iterate import Point
from ..objective.problem import Problem, least_squares
from ..result import Reason
from .driver import Limits, every_axis_rule, follow
from .lbfgs import LBFGS
from .saddles import tested_steps


@dataclass(frozen=True)
class _Tuning:
    # Stop once the angles shrink by less than this in two steps: the pairs interact, and L-BFGS
    # does better.
    contraction: float = 0.5
    # Steps before that test. The first ones resolve ties, and need not shrink.
    free_steps: int = 4
    # Angles, and relative losses of the value, that may be only rounding.
    rounding: float = 1e-13
    # What may lie off a matrix's diagonal, against its largest entry, if that entry is to serve as
    # its spectral norm. The norm is then too small by at most this share.
    diagonal: float = 1e-2


_TUNING = _Tuning()


class Rotation(NamedTuple):
    """An iterate that costs far less than a `Point`, and the rotation from it."""

    problem: Problem
    basis: Array
    value: float
    variances: Array  # (N, n), along all the axes
    rotated: Array
    left: float  # an estimate of the angles that remain after it, in norm

    @property
    def scale(self) -> float | None:
        return self.problem.scale

    @property
    def kkt_residual(self) -> float:
        return _evaluated(self, self.basis)[1].kkt_residual


def ascend_by_rotations(
    problem: Problem, basis: Array, limits: Limits
) -> tuple[Point, Array, Reason]:
    """As `ascend`, from the first k axes of a full `basis`. L-BFGS finishes if rotations cannot.

    The problem is one of least squares, in any scale. The point has the paper's.
    """
    rotations = _rotations(problem, basis, problem.partition.k)
    first = next(rotations)
    steps = _steps(first, rotations, max(limits.tol, _TUNING.rounding))
    start: Point | Rotation = first
    last, history, reason = follow(start, steps, _is_done, limits, _objective)
    return last if isinstance(last, Point) else _evaluated(last, last.basis)[1], history, reason


def _steps(last: Rotation, rotations: Iterator[Rotation], tol: float) -> Iterator[Point | Rotation]:
    while last.left >= tol:
        ahead = next(rotations, None)
        if ahead is None or ahead.value < last.value * (1 - _TUNING.rounding):
            problem, point = _evaluated(last, last.basis)
            break
        yield (last := ahead)
    else:
        problem, point = _evaluated(last, last.rotated)
        yield point
    yield from tested_steps(LBFGS, tol, problem, point)


def _evaluated(rotation: Rotation, basis: Array) -> tuple[Problem, Point]:
    """Return the problem in the paper's scale, and its point at the first k axes of `basis`."""
    rough, squares = rotation.problem, rotation.variances**2
    largest, outside = squares.max(axis=1), rough.family.frobenius_norms**2 - squares.sum(axis=1)
    # The eigenvalues would cost as much as the rotations did.
    norms = None if np.count_nonzero(outside > _TUNING.diagonal**2 * largest) else np.sqrt(largest)
    weights = rough.criterion.weights * rough.scale
    problem = least_squares(rough.family, weights, rough.partition, norms)
    return problem, problem.evaluate(basis[:, : problem.partition.k])


def _objective(iterate: Point | Rotation) -> float:
    return iterate.value * (iterate.scale or 1.0)


def _is_done(iterate: Point | Rotation, tol: float) -> bool:
    return isinstance(iterate, Point) and every_axis_rule(iterate, tol)


def jacobi_basis(
    problem: Problem, basis: Array, k: int, angle: float, steps: int
) -> tuple[Array, bool]:
    """Rotate all n axes for the first k; return them, and whether under `angle` is left to go."""
    for rotation in islice(_rotations(problem, basis, k), steps):
        if rotation.left < angle:
            break
    return rotation.rotated, rotation.left < angle


def _rotations(problem: Problem, basis: Array, k: int) -> Iterator[Rotation]:
    """Yield rotations for the criterion of the first k axes, while their angles shrink."""
    n, identity, sizes = len(basis), np.eye(len(basis)), []
    entries = problem.family.dense().swapaxes(0, 1).reshape(n, -1)  # so two products rotate all
    counted = (np.arange(n) < k) * 1.0
    pairs = 2 * (counted[:, None] + counted) * (1 - identity)
    floor = identity + TINY**0.5  # neither an axis's phase nor a pair of null axes may rotate
    for step in count():
        projected = adjoint(basis).dot(entries).reshape(-1, n).dot(basis).reshape(n, -1, n)
        variances = projected.diagonal(0, 0, 2).real
        value, slopes = problem.criterion(variances if k == n else variances * counted, slice(None))
        gradient, curvature = _derivatives(problem, projected, variances, slopes, pairs)
        lengths = np.abs(gradient) + TINY
        angles = gradient / lengths * np.arctan2(lengths, curvature + floor) / 4
        sizes.append(size := inner(angles, angles) ** 0.5)
        if step >= _TUNING.free_steps and size >= _TUNING.contraction * sizes[-3]:
            return
        left = size * min(1.0, size / (sizes[-2] + TINY)) if step else size
        rotated = basis.dot(_exponential(angles, size, identity))
        yield Rotation(problem, basis, value, variances, rotated, left)
        basis = rotated


def _derivatives(
    problem: Problem, projected: Array, variances: Array, slopes: Array, pairs: Array
) -> tuple[Array, Array]:
    """Return each pair's slope and curvature, from the B_l laid out as (n, N, n)."""
    if isinstance(problem.criterion, LeastSquares):
        coupling = 2 * problem.criterion.weights @ abs2(projected)
    else:  # the likelihood counts all axes, and has second derivatives |slope / 2·variance|
        roots = np.sqrt(np.abs(slopes / (2 * variances + TINY)))
        coupling = (roots.T[:, None] @ (abs2(projected) * roots))[:, 0]
    half, cross = (slopes.T[:, None] @ projected)[:, 0], slopes.T.dot(variances)
    cross = cross.diagonal() - cross - pairs * coupling
    return adjoint(half) - half, (cross + cross.T) / 4


def _exponential(angles: Array, size: float, identity: Array) -> Array:
    """Return a unitary that is exp(angles) to the second order."""
    if size**6 > EPS:
        return 2 * np.linalg.inv(identity - angles / 2) - identity
    square = angles.dot(angles) / 2
    if size**4 > EPS:
        square -= square.dot(square) / 2
    return identity + angles + square  # S + √(I + S²), to rounding
