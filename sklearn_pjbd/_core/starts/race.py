"""Races between starts: each is refined for as long as it might end highest."""

from collections.abc import Callable, Iterable, Sequence

from ..linalg import Array, abs2, adjoint
from ..objective.iterate import Point
from ..objective.problem import Problem
from ..solvers.driver import Limits, ascend
from ..solvers.lbfgs import LBFGS, lbfgs_steps

ROUGH = Limits(tol=1e-5, max_iter=60)  # finer ranks maxima better, and costs small steps
TIE = 1e-7  # objectives closer than this are ranked by the order of their deals

_FINAL_STEPS = 20  # passes that each finalist may spend on the whole stack
_NEAR = 0.05  # a sum of squared sines: wider drops more runners as duplicates
_OPTIMISM = 25  # higher keeps slow starters in the race, and costs their steps


def contest(small: Problem, starts: list[Array], rivals: Sequence[Point] = ()) -> list[Point]:
    """Return the maxima that the starts and the rivals lead to in a small problem, best first."""
    winner, *rest = _race(small, [*rivals, *map(small.evaluate, starts)], ROUGH.max_iter)
    return [ascend(small, LBFGS, winner, ROUGH)[0], *rest]


def final(
    problem: Problem,
    finalists: list[Point],
    lifted: Callable[[Point], Point],
    outsiders: Iterable[tuple[Array, float]] = (),
) -> Point:
    """Return the best on the whole stack: the subspace ranks only as well as it holds them.

    The `outsiders` are starts beyond the subspace, with their estimated values.
    """
    partition, best = problem.partition, lifted(finalists[0])
    # With blocks of one they differ in a single axis.
    reach = best.value - _OPTIMISM * best.expected_gain / (
        partition.k if partition.is_diagonal else 1
    )
    hopeful = [at for at, point in enumerate(finalists) if at and point.value >= reach]
    twins = [at for at in hopeful if _has_span(finalists[at].P, (p.P for p in finalists[:at]))]
    rivals = [lifted(finalists[at]) for at in hopeful if at not in twins]
    others = [P for P, value in outsiders if value > best.value * (1 + TIE)]
    rivals += [problem.anchored(P) for at, P in enumerate(others) if not _has_span(P, others[:at])]
    if rivals:
        best = _race(problem, [best, *rivals], _FINAL_STEPS)[0]
    return _redealt(problem, best, (lifted(finalists[at]) for at in twins)) if twins else best


def _has_span(P: Array, others: Iterable[Array]) -> bool:
    """Say whether P has nearly the span of one of the others."""
    return any(P.shape[1] - abs2(adjoint(P) @ other).sum() < _NEAR for other in others)


def _redealt(problem: Problem, point: Point, twins: Iterable[Point]) -> Point:
    """Race other deals of a span, unless the blocks hold all of it once it is refined."""
    point = ascend(problem, LBFGS, point, ROUGH)[0]
    whole = problem.criterion(problem.projected(point), slice(None))[0]
    if whole - point.value < TIE * point.value:
        return point
    return _race(problem, [point, *twins], _FINAL_STEPS)[0]


def _race(problem: Problem, starts: list[Point], steps: int) -> list[Point]:
    """Refine the starts side by side, each for as long as it might win; return them best first."""
    points = dict(enumerate(starts))
    runners = {at: lbfgs_steps(problem, point) for at, point in points.items()}
    for _ in range(steps):
        leader = _leader(points)
        for at in list(runners):
            point, best = points[at], points[leader]
            if at != leader and _is_near(point, best):
                del runners[at], points[at]
            elif _OPTIMISM * point.expected_gain <= max(
                best.value - point.value, TIE * point.value
            ):
                del runners[at]
        if runners.keys() <= {leader}:
            break
        points.update({at: next(runner, points[at]) for at, runner in runners.items()})
    best = points.pop(_leader(points))
    rest = (point for point in points.values() if not _is_near(point, best))
    return [best, *sorted(rest, key=lambda point: -point.value)]


def _leader(points: dict[int, Point]) -> int:
    """Return the first of the best. The value cannot see small axes, but the order of deals can."""
    top = max(point.value for point in points.values())
    return next(at for at, point in points.items() if point.value >= top * (1 - TIE))


def _is_near(point: Point, other: Point) -> bool:
    """Say whether each block of one point lies nearly within a block of the other."""
    mask = point.partition.mask
    overlaps = mask @ abs2(adjoint(point.P) @ other.P) @ mask
    return bool((mask.sum(axis=1) - overlaps.max(axis=1)).max() < _NEAR)
