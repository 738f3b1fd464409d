"""The choice among starts, for any criterion, by racing.

The starts take steps of L-BFGS side by side. One is dropped once its predicted gain could not
close the gap to the leader, or once its blocks have come to span what the leader's do.

References
----------
Maron and Moore, "The racing algorithm: model selection for lazy learners", Artif. Intell. Rev. 11,
1997.
"""

from collections.abc import Iterable
from dataclasses import dataclass

from ..linalg import Array, abs2, adjoint
from ..objective.iterate import Point
from ..objective.problem import Problem
from ..solvers.lbfgs import lbfgs_steps

TIE = 1e-7  # relative: of objectives this close the first start's wins, so rounding cannot choose


@dataclass(frozen=True)
class _Tuning:
    # The predicted gain is a local one, so it is multiplied by this. At 10, real data lose maxima
    # that lie beyond a plateau.
    optimism: int = 25
    # The mean squared sine within which two blocks are one. At 0.3, distinct maxima are merged.
    same: float = 0.1
    # The most steps, for starts that creep along together.
    steps: int = 60
    # As `TIE`, for a likelihood, in units of the mean log-variance.
    log_tie: float = 1e-5


_TUNING = _Tuning()


def best_start(
    problem: Problem, starts: Iterable[Array | Point], steps: int = _TUNING.steps
) -> Point:
    """Return the start that is likely to end highest, as far as it had to be refined to tell."""
    return ranked_starts(problem, starts, steps)[0]


def ranked_starts(
    problem: Problem, starts: Iterable[Array | Point], steps: int = _TUNING.steps
) -> list[Point]:
    """Return the `best_start`, and then by their values the others that differ from it."""
    points = dict(
        enumerate(
            start if isinstance(start, Point) else problem.evaluate(start) for start in starts
        )
    )
    solvers = {at: lbfgs_steps(problem, point) for at, point in points.items()}
    # A likelihood has no natural zero, so its ties cannot be relative.
    tie = (
        TIE * points[0].value
        if problem.scale
        else _TUNING.log_tie * problem.criterion.weights.sum()
    )
    for _ in range(steps):
        leader = _leader(points, tie)
        for at in list(solvers):
            point, best = points[at], points[leader]
            if _TUNING.optimism * point.expected_gain <= max(best.value - point.value, tie):
                del solvers[at]
            elif at != leader and _has_same_blocks(point, best):
                del solvers[at], points[at]
        if solvers.keys() <= {leader}:
            break
        points.update({at: next(solver, points[at]) for at, solver in solvers.items()})
    best = points.pop(_leader(points, tie))
    rest = (point for point in points.values() if not _has_same_blocks(point, best))
    return [best, *sorted(rest, key=lambda point: -point.value)]


def _leader(points: dict[int, Point], tie: float) -> int:
    """Return the first of the best. The value cannot see small axes, but the starts' order can."""
    top = max(point.value for point in points.values())
    return next(at for at, point in points.items() if point.value >= top - tie)


def _has_same_blocks(point: Point, other: Point) -> bool:
    """Say whether each block of one point lies nearly within a block of the other."""
    mask = point.partition.mask
    overlaps = mask @ abs2(adjoint(point.P) @ other.P) @ mask
    return bool((overlaps.max(axis=1) / mask.sum(axis=1)).min() > 1 - _TUNING.same)
