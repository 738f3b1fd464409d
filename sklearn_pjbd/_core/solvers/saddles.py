"""Ascent that does not end at a saddle.

A symmetric problem has symmetric starts, and no gradient step leaves their symmetry, so a solver
can converge to a saddle. So its last point is tested: L-BFGS runs from a perturbed copy. If that
comes back, every direction curves down. If it climbs higher, the solver goes on from there. If it
does neither, the objective is flat, and the test is repeated further along that way.

On a large problem the default solver is given a slightly perturbed start instead, which costs
nothing while it is far from its maximum. From a generic start it cannot converge to a saddle,
though it may stop near one that is almost flat.

References
----------
Lee, Simchowitz, Jordan and Recht, "Gradient descent only converges to minimizers", Proc. Conference
on Learning Theory, 2016.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import dropwhile, islice
from operator import attrgetter

import numpy as np

from ..linalg import Array, adjoint, probes, reorthonormalize
from ..objective.iterate import Point
from ..objective.problem import Problem
from ..result import Reason
from .driver import Limits, Solver, ascend, every_axis_rule
from .lbfgs import lbfgs_steps


@dataclass(frozen=True)
class _Tuning:
    # The largest stack that is always tested. The test takes nearly as many passes as the ascent.
    bytes: int = 2**24
    # The least and the largest angle by which a start is perturbed. With less, the gradient that it
    # leaves at a saddle is below the tolerance; with more, it costs steps.
    start: tuple[float, float] = (1e-4, 1e-3)
    # The largest `Point.grading` for that. Beyond it, the small axes would be scrambled.
    grading: float = 1e3
    # The angle for the test. With less, L-BFGS stops again at a saddle that is nearly flat.
    test: float = 3e-2
    # The test has come back within this share of its move along any one direction. It is also the
    # chance that the move had too little of the direction that leads up.
    returned: float = 2e-3
    # A test that ends this far away has found flat ground. With less, the point's own error would
    # pass for that.
    flat: float = 1e-3
    # The angle by which to follow flat ground. With less, a high power may not show.
    far: float = 0.2
    # The tolerance of a test that does not come back, against the solver's, and its most steps.
    tighter: float = 1e-2
    steps: int = 200


_TUNING = _Tuning()


def ascend_past_saddles(
    problem: Problem,
    solver: Solver,
    start: Array | Point,
    limits: Limits,
    track: Callable[[Point], float] = attrgetter("value"),
) -> tuple[Point, Array, Reason]:
    """As `ascend`. The way on from a saddle belongs to the step that reached it."""
    point = start if isinstance(start, Point) else problem.evaluate(start)
    if limits.is_rough:
        return ascend(problem, solver, point, limits, track)
    least, largest = _TUNING.start
    if (
        solver.takes_any_start
        and problem.family.dense_bytes > _TUNING.bytes
        and point.axis_residual > max(least, 1e3 * limits.tol)
        and point.grading < _TUNING.grading
    ):
        steps = partial(_from_perturbed, solver, min(point.axis_residual, largest))
    else:
        steps = partial(tested_steps, solver, limits.tol)
    return ascend(problem, replace(solver, steps=steps), point, limits, track)


def tested_steps(solver: Solver, tol: float, problem: Problem, point: Point) -> Iterator[Point]:
    """Take the solver's steps, and go on from any saddle at which it would stop."""
    steps = solver.steps(problem, point)
    while (found := next(steps, None)) is not None:
        while solver.is_done(found, tol) and (higher := _higher_point(problem, found, tol)):
            found, steps = higher, solver.steps(problem, higher)
        yield found


def _from_perturbed(
    solver: Solver, angle: float, problem: Problem, point: Point
) -> Iterator[Point]:
    steps = solver.steps(problem, _perturbed(problem, point, angle))
    return dropwhile(lambda trial: trial.value < point.value, steps)


def _higher_point(problem: Problem, point: Point, tol: float) -> Point | None:
    """Return where the test ends, if that is higher than the point's own maximum could be."""
    level = point.value + _gain_in_reach(problem, point)
    if level >= problem.value_limit:
        return None
    ascended = partial(_test_ascent, problem, point, level, _TUNING.tighter * tol)
    trial = ascended(_perturbed(problem, point, _TUNING.test))
    is_level = trial.value <= level and every_axis_rule(trial, _TUNING.tighter * tol)
    if is_level and (distance := _distance(point, trial)) > _TUNING.flat:
        # The objective is flat toward the trial. It may rise further on, as a high power does.
        move = _TUNING.far / distance * _departure(point, trial)
        starts = (problem.evaluate(reorthonormalize(P)) for P in (point.P + move, point.P - move))
        trial = max(map(ascended, starts), key=attrgetter("value"))
    return trial if trial.value > level else None


def _test_ascent(problem: Problem, point: Point, level: float, tol: float, start: Point) -> Point:
    """Ascend from `start` until it converges, or is back at `point` and no higher than `level`."""
    near = _TUNING.returned * _TUNING.test / problem.family.n**0.5
    for trial in islice(lbfgs_steps(problem, start), _TUNING.steps):
        is_back = trial.value <= level and _distance(point, trial) < near
        if is_back or every_axis_rule(trial, tol):
            break
    return trial


def _gain_in_reach(problem: Problem, point: Point) -> float:
    """Return a generous limit on what rounding, and converging further, could add to the value."""
    unit, slope = 1.0 if problem.scale else problem.criterion.weights.sum(), point.kkt_residual
    angle = min(_TUNING.test + 1e3 * slope, 1.0)
    return 10 * point.value_noise + unit * (1e-12 + angle * slope)


def _departure(point: Point, other: Point) -> Array:
    """Return what of the other's axes lies outside the point's blocks. Null axes may mix freely."""
    is_null = ~point.is_live
    together = np.logical_or(point.partition.mask, np.outer(is_null, is_null))
    return other.P - point.P @ (together * (adjoint(point.P) @ other.P))


def _distance(point: Point, other: Point) -> float:
    return float(np.linalg.norm(_departure(point, other)))


def _perturbed(problem: Problem, point: Point, angle: float) -> Point:
    n, k = point.P.shape
    noise = probes(n, 2 * k).view(complex) if point.P.dtype.kind == "c" else probes(n, k)
    return problem.evaluate(reorthonormalize(point.P + angle / n**0.5 * noise))
