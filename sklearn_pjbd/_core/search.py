"""The default start for least squares: a search for the best maximum in a leading subspace."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from .criteria import LeastSquares
from .deal import deals, swaps
from .driver import Limits, ascend
from .family import DenseFamily, Part
from .lbfgs import LBFGS
from .linalg import TINY, Array, abs2, complement, hermitian_part
from .operators import congruent
from .partition import Partition, block_eigenvectors, block_energy
from .point import Point
from .problem import Problem
from .start import mixture_axes
from .subspace import leading_subspace, search_width, with_partners

_ROUGH = Limits(tol=1e-5, max_iter=60)
_TRIAL = Limits(tol=1e-5, max_iter=20)
_DEALS = 4
_SWAPS = 6
_SWAP_ROUNDS = 4
_FINALISTS = 4
_OPTIMISM = 10


def searched_start(problem: Problem) -> Array:
    """Diagonalise in a leading subspace, deal its axes into blocks, and keep the best deal."""
    family, weights, partition = problem.family, problem.criterion.weights, problem.partition
    if partition.k == family.n and (partition.is_diagonal or len(partition.sizes) == 1):
        return mixture_axes(family, weights)
    width = search_width(family.n, partition.k)
    basis = leading_subspace(family, weights, partition.k, width)
    if not partition.is_diagonal:
        basis = with_partners(family, weights, basis)
    ranked = _search(_compressed(problem, basis), width)
    if basis.shape[1] == family.n or len(ranked) == 1:
        return basis @ ranked[0].P
    # The subspace ranks the candidates only as well as it holds them.
    reach = ranked[0].value - _promise(problem.evaluate(basis @ ranked[0].P))
    finalists = [basis @ point.P for point in ranked[:_FINALISTS] if point.value >= reach]
    return finalists[0] if len(finalists) == 1 else _contest(problem, finalists, _TRIAL)[0].P


def _search(small: Problem, width: int) -> list[Point]:
    """Return maxima of the small problem, best first. Its first `width` coordinates lead."""
    identity = np.eye(small.family.n, dtype=small.family.dtype)
    starts = [*_dealt(small), identity[:, : small.partition.k]]
    if width < small.family.n:
        leading = small.restricted(small.family.project(identity[:, :width]))
        starts += [identity[:, :width] @ start for start in _dealt(leading)]
    ranked = _contest(small, starts, _ROUGH)
    for _ in range(0 if small.partition.is_diagonal else _SWAP_ROUNDS):
        best = ranked[0]
        ranked = _contest(small, _neighbours(small, best), _ROUGH, ranked)
        if ranked[0] is best:
            break
    return ranked


def _dealt(small: Problem) -> list[Array]:
    full = replace(small, partition=Partition.diagonal(small.family.n))
    axes = _refine(full, mixture_axes(small.family, small.criterion.weights), _ROUGH).P
    return [axes[:, deal] for deal in deals(_couplings(small, axes), small.partition, _DEALS)]


def _neighbours(small: Problem, point: Point) -> list[Array]:
    """Return the starts one swap from `point` that lose least before they are refined."""
    family, weights, partition = small.family, small.criterion.weights, small.partition
    axes = point.P @ block_eigenvectors(block_energy(point.blocks, weights), partition)
    if partition.k < family.n:
        rest = complement(axes)
        axes = np.hstack([axes, rest @ mixture_axes(congruent(family, rest), weights)])
    return [axes[:, deal] for deal in swaps(_couplings(small, axes), partition, _SWAPS)]


def _couplings(problem: Problem, axes: Array) -> Array:
    return np.tensordot(problem.criterion.weights, abs2(problem.family.project(axes)), axes=1)


def _refine(problem: Problem, start: Array, limits: Limits) -> Point:
    return ascend(problem, LBFGS, start, limits)[0]


def _contest(
    problem: Problem, starts: list[Array], limits: Limits, rivals: Sequence[Point] = ()
) -> list[Point]:
    """Refine the starts that might win. Return the distinct outcomes, best first."""
    points = list(rivals)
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
