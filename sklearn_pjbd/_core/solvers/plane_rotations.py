"""Jacobi's method for least squares and the FG algorithm for the likelihood.

Both sweep plane rotations over all pairs of axes, here with disjoint pairs at once. A 2-by-2
Hermitian matrix is its trace and a real 3-vector g = (a_pp − a_qq, 2·Re a_pq, 2·Im a_pq). A
rotation is a unit vector u, after which the diagonal's difference is g·u. The two methods differ
only in how they choose u.

References
----------
Cardoso and Souloumiac, "Jacobi angles for simultaneous diagonalization", SIAM J. Matrix Anal. Appl.
17, 1996.
Flury and Gautschi, "An algorithm for simultaneous orthogonal transformation of several positive
definite symmetric matrices to nearly diagonal form", SIAM J. Sci. Stat. Comput. 7, 1986.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..linalg import EPS, TINY, Array, adjoint, reorthonormalize
from ..objective.iterate import Point
from ..objective.problem import Problem
from .driver import Solver, every_axis_rule


@dataclass(frozen=True)
class _Tuning:
    # Reweightings of a pair, which converge slowly near a tie. The next sweep takes up the rest.
    fg_steps: int = 30
    # The change of angle at which they stop.
    fg_tol: float = 1e-10


_TUNING = _Tuning()

# (g, a_pp, a_qq, weights) -> u, where g is (pairs, 2 or 3, N) and u is (pairs, 2 or 3)
_Choice = Callable[[Array, Array, Array, Array], Array]


def _sweeps(choose: _Choice, problem: Problem, point: Point) -> Iterator[Point]:
    rounds = _round_robin(problem.family.n)
    while True:
        # Projecting afresh keeps rounding from piling up over the sweeps.
        stack = np.ascontiguousarray(problem.family.project(point.P).transpose(1, 2, 0))
        axes = adjoint(point.P).copy()
        for pairs in rounds:
            rotations = _rotations(choose, stack, pairs, problem.criterion.weights)
            _rotate_rows(axes, pairs, rotations)
            _rotate_rows(stack, pairs, rotations)
            stack = np.ascontiguousarray(stack.transpose(1, 0, 2).conj())
            _rotate_rows(stack, pairs, rotations)
        point = problem.evaluate(reorthonormalize(adjoint(axes)))
        yield point


def _round_robin(n: int) -> list[Array]:
    """Return rounds of disjoint pairs, shaped (pairs, 2), in which every pair meets once."""
    seats, rounds = np.arange(n + n % 2), []
    for _ in range(len(seats) - 1):
        pairs = np.sort([seats, seats[::-1]], axis=0).T[: len(seats) // 2]
        rounds.append(pairs[pairs[:, 1] < n])
        seats[1:] = np.roll(seats[1:], 1)
    return rounds if n > 1 else []


def _rotate_rows(array: Array, pairs: Array, rotations: Array) -> None:
    rows = array.reshape(len(array), -1)
    rows[pairs] = rotations @ rows[pairs]


def _rotations(choose: _Choice, stack: Array, pairs: Array, weights: Array) -> Array:
    """Return the (pairs, 2, 2) unitaries that act on the rows."""
    p, q = pairs.T
    first, second, off = stack[p, p].real, stack[q, q].real, 2 * stack[p, q]
    is_complex = off.dtype.kind == "c"
    g = np.stack([first - second, off.real, off.imag] if is_complex else [first - second, off], 1)
    u = choose(g, first, second, weights)
    cos = np.sqrt((1 + u[:, 0]) / 2)
    sin = (u[:, 1] + 1j * u[:, 2] if is_complex else u[:, 1]) / (2 * cos)
    return np.stack([cos, sin, -sin.conj(), cos], axis=1).reshape(-1, 2, 2)


def _leading_direction(g: Array, weights: Array) -> Array:
    """Return the unit u that maximises Σ w (g·u)², of its two signs the smaller rotation."""
    form = (g * weights) @ g.transpose(0, 2, 1)
    if g.shape[1] == 2:
        angle = np.arctan2(2 * form[:, 0, 1], form[:, 0, 0] - form[:, 1, 1]) / 2
        return np.stack([np.cos(angle), np.sin(angle)], axis=1)
    form[:, 0, 0] += EPS * np.trace(form, axis1=1, axis2=2) + TINY  # a tie rotates nothing
    u = np.linalg.eigh(form)[1][:, :, -1]
    return np.where(u[:, :1] < 0, -u, u)


def _cardoso_souloumiac(g: Array, first: Array, second: Array, weights: Array) -> Array:
    return _leading_direction(g, weights)


def _flury_gautschi(g: Array, first: Array, second: Array, weights: Array) -> Array:
    """Solve each pair's likelihood equation by reweighting with the rotated variances."""
    u = np.zeros(g.shape[:2])
    u[:, 0], product = 1, first * second
    for _ in range(_TUNING.fg_steps):
        previous, u = u, _leading_direction(g, (weights / product)[:, None, :])
        if np.abs(u - previous).max() < _TUNING.fg_tol:
            break
        sin2 = (u[:, 1:] ** 2).sum(axis=1, keepdims=True) / (2 + 2 * u[:, :1])
        moved = (u[:, None, 1:] @ g[:, 1:])[:, 0] / 2 - sin2 * g[:, 0]
        product = (first + moved) * (second - moved)
    return u


JACOBI = Solver(partial(_sweeps, _cardoso_souloumiac), every_axis_rule)
FG = Solver(partial(_sweeps, _flury_gautschi), every_axis_rule)
