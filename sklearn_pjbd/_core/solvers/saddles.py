"""Ascent that does not end at a saddle.

A symmetric problem has symmetric starts, and no gradient step leaves their symmetry, so a solver
can converge to a saddle. From a generic start it cannot. So the default solver is given a slightly
perturbed start, wherever that is still far enough from its maximum for this to cost nothing. Any
other ascent is tested when it stops: L-BFGS runs from a perturbed copy of its last point, and if
that climbs higher, the solver goes on from there.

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

from ..linalg import Array, probes, reorthonormalize
from ..objective.iterate import Point
from ..objective.problem import Problem
from ..result import Reason
from .driver import Limits, Solver, ascend, every_axis_rule
from .lbfgs import lbfgs_steps


@dataclass(frozen=True)
class _Tuning:
    # The least and the largest angle by which a start is perturbed. With less, the gradient that it
    # leaves at a saddle is below the tolerance; with more, it costs steps.
    start: tuple[float, float] = (1e-4, 1e-3)
    # The largest `Point.grading` for that. Beyond it, the small axes would be scrambled.
    grading: float = 1e3
    # The angle for the test. With less, L-BFGS stops again at a saddle that is nearly flat.
    test: float = 3e-2
    # When the test ends without a gain. A looser tolerance misses such saddles.
    settled: Limits = Limits(tol=1e-7, max_iter=200)
    # The least gain that counts, against the objective's scale.
    gain: float = 1e-10


_TUNING = _Tuning()


def ascend_past_saddles(
    problem: Problem,
    solver: Solver,
    start: Array | Point,
    limits: Limits,
    track: Callable[[Point], float] = attrgetter("value"),
) -> tuple[Point, Array, Reason]:
    """As `ascend`. The way on from a saddle counts as one step."""
    point = start if isinstance(start, Point) else problem.evaluate(start)
    if limits.is_rough:
        return ascend(problem, solver, point, limits, track)
    least, largest = _TUNING.start
    if (
        solver.takes_any_start
        and point.axis_residual > max(least, 1e3 * limits.tol)
        and point.grading < _TUNING.grading
    ):
        steps = partial(_from_perturbed, solver, min(point.axis_residual, largest))
        return ascend(problem, replace(solver, steps=steps), point, limits, track)
    return ascend(problem, _tested(problem, solver), point, limits, track)


def _from_perturbed(
    solver: Solver, angle: float, problem: Problem, point: Point
) -> Iterator[Point]:
    steps = solver.steps(problem, _perturbed(problem, point, angle))
    return dropwhile(lambda trial: trial.value < point.value, steps)


def _tested(problem: Problem, solver: Solver) -> Solver:
    """Return the solver with a rule that fails at a saddle, and with steps that then leave it."""
    higher: list[Point] = []

    def is_done(point: Point, tol: float) -> bool:
        if not solver.is_done(point, tol):
            return False
        higher.extend(islice(_higher_points(problem, point), 1))
        return not higher

    def steps(problem: Problem, point: Point) -> Iterator[Point]:
        ahead = solver.steps(problem, point)
        while (found := higher[0] if higher else next(ahead, None)) is not None:
            if higher:
                ahead = solver.steps(problem, higher.pop())
            yield found

    return Solver(steps, is_done)


def _higher_points(problem: Problem, point: Point) -> Iterator[Point]:
    """Yield the points of the test that gain more than converging further could."""
    unit = 1.0 if problem.scale else problem.criterion.weights.sum()
    level = point.value + 10 * point.value_noise + unit * (_TUNING.gain + point.kkt_residual)
    for trial in islice(
        lbfgs_steps(problem, _perturbed(problem, point, _TUNING.test)), _TUNING.settled.max_iter
    ):
        if trial.value > level:
            yield trial
        if every_axis_rule(trial, _TUNING.settled.tol):
            return


def _perturbed(problem: Problem, point: Point, angle: float) -> Point:
    n, k = point.P.shape
    noise = probes(n, 2 * k).view(complex) if point.P.dtype.kind == "c" else probes(n, k)
    return problem.evaluate(reorthonormalize(point.P + angle / n**0.5 * noise))
