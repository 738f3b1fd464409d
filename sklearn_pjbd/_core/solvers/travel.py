"""L-BFGS in single precision, for the long way to a maximum of least squares with all n axes.

Matrices that share no axes take hundreds of steps to come near one, and those steps need few
digits. A leg of them counts as one step, and is kept only if the exact objective rose.
"""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from ..linalg import Array, reorthonormalize
from ..matrices.single_precision import single_type
from ..memory import SMALL_BYTES
from ..objective.criteria import LeastSquares
from ..objective.iterate import Point
from ..objective.problem import Problem
from .lbfgs import lbfgs_steps

_ORDER = 64  # below it, calls outweigh products
_PATIENCE = 20  # steps in double precision: easy problems end within them
_LEG = 25  # steps: more spend less on exact values, and notice the arrival later
_ARRIVED = 1e-9  # a leg's gain against the value: smaller ones near the rounding of the gradient
_GRADING = 1e4  # beyond it single precision loses the small axes
_NOISE = 2e-6  # of the value, with a margin
_FLOOR = 1e-15  # of the gradient's entries: products of smaller ones would underflow


def is_worth_travelling(problem: Problem) -> bool:
    family, partition = problem.family, problem.partition
    is_held = family.explicit and not family.remote and family.dense_bytes <= SMALL_BYTES
    return is_held and partition.is_diagonal and partition.k == family.n >= _ORDER


def travelling_steps(problem: Problem, point: Point) -> Iterator[Point]:
    """Take the steps of L-BFGS: the first and the last in double precision."""
    for point in islice(lbfgs_steps(problem, point), _PATIENCE):  # noqa: B020
        yield point
    if point.grading < _GRADING and point.expected_gain > _ARRIVED * point.value:
        for point in _legs(problem, point):  # noqa: B020
            yield point
    yield from lbfgs_steps(problem, point)


def _legs(problem: Problem, point: Point) -> Iterator[Point]:
    basis, rough = point.P, _rounded(problem, point.P)
    steps = lbfgs_steps(rough, rough.evaluate(np.eye(len(basis), dtype=rough.stack.dtype)))
    while last := deque(islice(steps, _LEG), maxlen=1):
        trial = problem.evaluate(reorthonormalize(basis @ last[0].P))
        if not (gain := trial.value - point.value) > 0:
            return
        yield (point := trial)
        if gain < _ARRIVED * point.value:
            return


@dataclass(frozen=True, kw_only=True)
class _Rounded(Problem):
    """A problem whose matrices are `stack`, and whose points are in single precision."""

    stack: Array
    turn_noise: Array

    def evaluate(self, P: Array, images: Array | None = None) -> Point:
        point = super().evaluate(P, (self.stack.reshape(-1, len(P)) @ P).reshape(self.stack.shape))
        point.turn_noise, point.value_noise = self.turn_noise, _NOISE * point.value
        return point


def _rounded(problem: Problem, basis: Array) -> _Rounded:
    """Round the matrices on a basis that nearly diagonalises them: small axes get small errors."""
    stack = problem.family.project(basis) * np.sqrt(problem.criterion.weights)[:, None, None]
    return _Rounded(
        problem.family,
        LeastSquares(np.ones(len(stack), np.float32)),
        problem.partition,
        problem.scale,
        stack=stack.astype(single_type(stack.dtype)),
        turn_noise=np.eye(len(basis), dtype=np.float32) + _FLOOR,  # an axis's phase is free
    )
