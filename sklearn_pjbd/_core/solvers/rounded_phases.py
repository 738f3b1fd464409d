"""L-BFGS with phases in single precision, for least squares with all n axes in blocks of one.

Matrices that share no axes take hundreds of steps to come near a maximum, and those steps need
few digits. So L-BFGS runs on a rounded copy of the PᴴA_lP. Each phase of its steps is a
proposal, which counts as one step if the objective in double precision rose. The last steps are
in double precision.

References
----------
Higham and Mary, "Mixed precision algorithms in numerical linear algebra", Acta Numerica 31, 2022.
"""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from ..linalg import Array, reorthonormalize
from ..matrices.family import DenseFamily
from ..matrices.single_precision import single_type
from ..memory import SMALL_BYTES
from ..objective.criteria import LeastSquares
from ..objective.iterate import Point
from ..objective.problem import Problem
from .lbfgs import lbfgs_steps


@dataclass(frozen=True)
class _Tuning:
    # The least n. Below it, Python's calls outweigh the products that are saved.
    order: int = 64
    # Steps in double precision first. Without them, an easy problem would pay for the copy.
    patience: int = 20
    # Steps in a phase. Fewer spend more on exact values; more notice the end later.
    phase: int = 25
    # Of a phase, relative to the value. Smaller gains are near the rounding of the gradient.
    least_gain: float = 1e-9
    # The largest `Point.grading`. Beyond it, single precision loses the small axes.
    grading: float = 1e4
    # The relative error of a rounded value. If understated, the line search rejects good steps.
    noise: float = 2e-6
    # Smaller entries of the gradient count as zero, for their products would underflow.
    floor: float = 1e-15


_TUNING = _Tuning()


def suits_phases(problem: Problem) -> bool:
    family, partition = problem.family, problem.partition
    is_small = family.is_held and family.dense_bytes <= SMALL_BYTES
    return is_small and partition.is_diagonal and partition.k == family.n >= _TUNING.order


def phased_steps(problem: Problem, point: Point) -> Iterator[Point]:
    """Take the steps of L-BFGS: the first and the last in double precision."""
    for point in islice(lbfgs_steps(problem, point), _TUNING.patience):  # noqa: B020
        yield point
    if point.grading < _TUNING.grading and point.expected_gain > _TUNING.least_gain * point.value:
        for point in _single_precision_phases(problem, point):  # noqa: B020
            yield point
    yield from lbfgs_steps(problem, point)


def _single_precision_phases(problem: Problem, point: Point) -> Iterator[Point]:
    # On a basis that nearly diagonalises the matrices, small axes get small rounding errors.
    basis, rough = point.P, _rounded(problem, point.P)
    steps = lbfgs_steps(rough, rough.evaluate(np.eye(len(basis), dtype=rough.stack.dtype)))
    while last := deque(islice(steps, _TUNING.phase), maxlen=1):
        trial = problem.evaluate(reorthonormalize(basis @ last[0].P))
        if not (gain := trial.value - point.value) > 0:
            return
        yield (point := trial)
        if gain < _TUNING.least_gain * point.value:
            return


@dataclass(frozen=True, kw_only=True)
class RoundedProblem(Problem):
    """Least squares on a `stack` in single precision, whose points are in single precision too."""

    stack: Array

    def evaluate(self, P: Array, images: Array | None = None) -> Point:
        P, k = P.astype(self.stack.dtype, copy=False), P.shape[1]
        images = (self.stack.reshape(-1, len(P)) @ P).reshape(len(self.stack), -1, k)
        point = super().evaluate(P, images)
        point.skew_noise = np.eye(k, dtype=np.float32) + _TUNING.floor  # an axis's phase is free
        point.normal_noise = np.full(k, _TUNING.floor)
        point.value_noise = _TUNING.noise * point.value
        return point


def _rounded(problem: Problem, basis: Array) -> RoundedProblem:
    """Return the problem on a rounded copy in this basis, with the weights in the matrices."""
    family = DenseFamily(problem.family.project(basis), problem.family.semidefinite)
    roots = np.sqrt(problem.criterion.weights)
    stack: Array = (family.dense() * roots[:, None, None]).astype(single_type(family.dtype))
    criterion = LeastSquares(np.ones(len(roots), np.float32))
    return RoundedProblem(family, criterion, problem.partition, problem.scale, stack=stack)
