"""Where the solvers start, which decides the maximum that they find."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from .criteria import LeastSquares, TraceSum
from .deal import deals
from .driver import Limits, ascend
from .family import DenseFamily, Family, Part
from .lbfgs import LBFGS
from .linalg import (
    TINY,
    Array,
    abs2,
    complement,
    gaussian,
    graded_eigh,
    hermitian_part,
    new_directions,
    orthonormal_beyond,
    polar_factor,
    probes,
)
from .operators import congruent, deflated
from .partition import Partition
from .point import Point
from .problem import Problem
from .subspace import leading_subspace

_ROUGH = Limits(tol=1e-5, max_iter=60)
_TRIAL = Limits(tol=1e-5, max_iter=20)
_DEALS = 6
_FINALISTS = 4
_OPTIMISM = 10
EXTRA = 1
REDEAL = 1


# "auto" or "spectral", the columns themselves, or the generator of a random start.
Init = str | Array | np.random.Generator


def choose_start(problem: Problem, init: Init, default: Callable[[Problem], Array]) -> Array:
    """Return the orthonormal start that `init` stands for; `default` serves "auto"."""
    family, k = problem.family, problem.partition.k
    if isinstance(init, str):
        return default(problem) if init == "auto" else spectral_start(problem)
    if isinstance(init, np.random.Generator):
        return polar_factor(gaussian(init, (family.n, k), family.dtype))
    given = polar_factor(init)
    if given.shape[1] == k:
        return given
    # The solver works on all n axes, though fewer are kept.
    rest = complement(given)
    mixture = mixture_axes(congruent(family, rest), problem.criterion.weights)
    return np.hstack([given, rest @ mixture])


def search_width(n: int, k: int) -> int:
    """The dimension of the subspace in which k axes are sought."""
    return min(n, 2 * k + 10)


def spectral_start(problem: Problem) -> Array:
    """Return the leading eigenvectors of Σ w_l A_l², as in the paper's section 4.4."""
    if isinstance(problem.criterion, TraceSum):
        return _trace_sum_start(problem.family, problem.criterion)
    return _leading(problem.family, problem.criterion.weights, problem.partition.k)


def mixture_axes(family: Family, weights: Array) -> Array:
    """Return the eigenvectors of the mean matrix, with its ties broken by the matrices."""
    jitter = 1 + 1e-6 * probes(family.n_matrices, 1)[:, 0]
    return graded_eigh(family.dense_sum(weights / weights.max() * jitter))[1]


def searched_start(problem: Problem) -> Array:
    """Diagonalise in a leading subspace, deal its axes into blocks, and keep the best deal."""
    family, weights, partition = problem.family, problem.criterion.weights, problem.partition
    if partition.k == family.n and (partition.is_diagonal or len(partition.sizes) == 1):
        return mixture_axes(family, weights)
    basis = leading_subspace(family, weights, partition.k, search_width(family.n, partition.k))
    if not partition.is_diagonal and EXTRA:
        basis = _with_partners(problem, basis)
    small = _compressed(problem, basis)
    ranked = _contest(small, _candidates(small), _ROUGH)
    for _ in range(REDEAL if not partition.is_diagonal else 0):
        ranked = _contest(small, [p.P for p in ranked[:3]] + _redeal(small, ranked[0]), _ROUGH)
    if basis.shape[1] == family.n or len(ranked) == 1:
        return basis @ ranked[0].P
    # The subspace ranks the candidates only as well as it holds them.
    reach = ranked[0].value - _promise(problem.evaluate(basis @ ranked[0].P))
    finalists = [basis @ point.P for point in ranked[:_FINALISTS] if point.value >= reach]
    return finalists[0] if len(finalists) == 1 else _contest(problem, finalists, _TRIAL)[0].P


def _redeal(small, point):
    family, weights = small.family, small.criterion.weights
    axes = np.hstack([point.P, complement(point.P)])
    k = small.partition.k
    if k < family.n:
        rest = axes[:, k:]
        axes[:, k:] = rest @ mixture_axes(DenseFamily(family.project(rest)), weights)
    couplings = np.tensordot(weights, abs2(family.project(axes)), axes=1)
    return [axes[:, deal] for deal in deals(couplings, small.partition, _DEALS)]


def _with_partners(problem: Problem, basis: Array) -> Array:
    """Add the directions most coupled to the span: a heavy block may have a light axis."""
    width = basis.shape[1]
    if width == problem.family.n:
        return basis
    pull = replace(problem, partition=Partition([width])).evaluate(basis).leave
    strongest = np.linalg.svd(pull, full_matrices=False)[0][:, : width // 2]
    return np.hstack([basis, new_directions(strongest, basis)])


def _candidates(small: Problem) -> list[Array]:
    family, weights, k = small.family, small.criterion.weights, small.partition.k
    full = replace(small, partition=Partition.diagonal(family.n))
    axes = _refine(full, mixture_axes(family, weights), _ROUGH).P
    couplings = np.tensordot(weights, abs2(family.project(axes)), axes=1)
    dealt = [axes[:, deal] for deal in deals(couplings, small.partition, _DEALS)]
    return [*dealt, np.eye(family.n, k, dtype=family.dtype)]


def _refine(problem: Problem, start: Array, limits: Limits) -> Point:
    return ascend(problem, LBFGS, start, limits)[0]


def _contest(problem: Problem, starts: list[Array], limits: Limits) -> list[Point]:
    """Refine the starts that might win. Return the distinct outcomes, best first."""
    points: list[Point] = []
    for start in starts:
        point = problem.evaluate(start)
        if all(point.value + _promise(point) > rival.value for rival in points):
            point = _refine(problem, start, limits)
        if all(abs(point.value - rival.value) > 1e-7 * rival.value for rival in points):
            points.append(point)
    return sorted(points, key=lambda point: -point.value)


def _promise(point: Point) -> float:
    """Return a generous guess of what refining would gain: a multiple of a Newton step's gain."""
    turn = abs2(point.turn) / (point.turn_curvature + np.abs(point.turn) + point.turn_noise + TINY)
    leave = point.leave_norms**2 / (point.leave_curvature + point.leave_noise + TINY)
    return _OPTIMISM * float(turn.sum() + leave.sum()) / 2


def _compressed(problem: Problem, basis: Array) -> Problem:
    """Restrict the problem to the span of `basis`, with no more matrices than it needs.

    The objective sees the matrices only through the Gram matrix of their entries, so many
    can be replaced by a factor of that Gram matrix, summed where the matrices live.
    """
    family, m = problem.family, basis.shape[1]
    if family.n_matrices <= m * m:
        return problem.restricted(family.project(basis))
    gram = family.total(partial(_entry_gram, np.sqrt(problem.criterion.weights), basis))
    sizes = np.sqrt(gram.diagonal()) + 1e-150
    values, vectors = np.linalg.eigh(gram / sizes / sizes[:, None])
    keep = values >= 1e-12 * values[-1]
    packed = (vectors[:, keep].T * np.sqrt(values[keep, None]) * sizes).reshape(-1, m, m)
    stack = hermitian_part(packed * (1 + 1j) if family.dtype.kind == "c" else packed)
    return replace(problem, family=DenseFamily(stack), criterion=LeastSquares(np.ones(len(stack))))


def _entry_gram(roots: Array, basis: Array, part: Part) -> Array:
    projected = part.project(basis)
    # The symmetric real part and the antisymmetric imaginary part fit in one real matrix.
    packed = projected.real + projected.imag if projected.dtype.kind == "c" else projected
    rows = packed.reshape(len(packed), -1) * roots[part.which, None]
    return rows.T @ rows


def _leading(family: Family, weights: Array, k: int) -> Array:
    return leading_subspace(family, weights, k, search_width(family.n, k))[:, :k]


def leading_beyond(family: Family, weights: Array, axes: Array, count: int) -> Array:
    """Return `count` leading eigenvectors of the family in the complement of `axes`."""
    leading = _leading(deflated(family, axes), weights, count)
    # Where the complement is null, its eigenvectors are arbitrary and may lie in the span.
    nudged = leading + 1e-6 * probes(family.n, axes.shape[1] + count)[:, -count:]
    return orthonormal_beyond(nudged, axes)


def _trace_sum_start(family: Family, criterion: TraceSum) -> Array:
    """Give each set of columns, heaviest first, the leading axes left of the terms it is in."""
    norms = family.spectral_norms
    sizes = criterion.weights * norms**criterion.powers
    patterns, kinds = np.unique(criterion.columns.T, axis=0, return_inverse=True)
    axes: Array = np.zeros((family.n, 0), family.dtype)
    order: list[int] = []
    for kind in np.argsort(-(patterns @ sizes), kind="stable"):
        columns = np.flatnonzero(kinds.ravel() == kind)
        weights = patterns[kind] * sizes / np.where(norms > 0, norms, 1) ** 2
        axes = np.hstack([axes, leading_beyond(family, weights, axes, len(columns))])
        order.extend(columns)
    # For commuting matrices this greedy choice is stationary even when it is not the best.
    return polar_factor(axes[:, np.argsort(order)] + 1e-3 * probes(*axes.shape))
