"""The start that `init` names, and the spectral starts.

The spectral start is the k leading eigenvectors of Σ w_l A_l², from section 4.4 of the
reference.

References
----------
Li, Lu, Wang and Zhang, "An NPDo approach for principal joint block diagonalization", 2025.
"""

from collections.abc import Callable

import numpy as np

from ..linalg import (
    Array,
    adjoint,
    complement,
    gaussian,
    graded_eigh,
    orthonormal_beyond,
    polar_factor,
    probes,
)
from ..matrices.family import Family
from ..matrices.leading_subspace import leading_subspace, search_width
from ..matrices.operators import congruent, deflated
from ..objective.criteria import TraceSum
from ..objective.iterate import Point
from ..objective.problem import Problem

# "auto" or "spectral", the columns themselves, or the generator of a random start.
Init = str | Array | np.random.Generator


def choose_start(
    problem: Problem, init: Init, default: Callable[[Problem], Array | Point]
) -> Array | Point:
    """Return the orthonormal start that `init` stands for; `default` serves "auto"."""
    family, k = problem.family, problem.partition.k
    if isinstance(init, str):
        return default(problem) if init == "auto" else spectral_start(problem)
    if isinstance(init, np.random.Generator):
        return polar_factor(gaussian(init, (family.n, k), family.dtype))
    given = polar_factor(init)
    return given if given.shape[1] == k else completed(family, problem.criterion.weights, given)


def completed(family: Family, weights: Array, given: Array) -> Array:
    """Add axes beyond the given ones, for a solver that works on all n though fewer are kept."""
    rest = complement(given)
    return np.hstack([given, rest @ mixture_axes(congruent(family, rest), weights)])


def spectral_start(problem: Problem) -> Array:
    """Return the leading eigenvectors of Σ w_l A_l², as in the paper's section 4.4."""
    if isinstance(problem.criterion, TraceSum):
        return _trace_sum_start(problem.family, problem.criterion)
    return leading_axes(problem.family, problem.criterion.weights, problem.partition.k)


def mixture_axes(family: Family, weights: Array) -> Array:
    """Return the eigenvectors of the mean matrix, with its ties broken by the matrices."""
    jitter = 1 + 1e-6 * probes(family.n_matrices, 1)[:, 0]
    return graded_eigh(family.dense_sum(weights / weights.max() * jitter))[1]


def generic_mixture_axes(family: Family, weights: Array) -> Array:
    """Return the same of a perturbed mean, so that they keep no symmetry of the matrices.

    Each entry is perturbed against the sizes of its own two features, which spares the small ones.
    """
    noise, roots = probes(family.n, 2 * family.n), np.sqrt(weights @ np.abs(family.diagonals))
    noise = noise.view(complex) if family.dtype.kind == "c" else noise[:, : family.n]
    sizes = (
        np.outer(roots, roots)
        if family.semidefinite
        else weights @ family.frobenius_norms / family.n
    )
    return graded_eigh(family.dense_sum(weights) + 1e-4 * sizes * (noise + adjoint(noise)))[1]


def leading_axes(family: Family, weights: Array, k: int) -> Array:
    return leading_subspace(family, weights, k, search_width(family.n, k))[0][:, :k]


def leading_beyond(family: Family, weights: Array, axes: Array, count: int) -> Array:
    """Return `count` leading eigenvectors of the family in the complement of `axes`.

    The family must already be `deflated` by them.
    """
    leading = leading_axes(family, weights, count)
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
        axes = np.hstack(
            [axes, leading_beyond(deflated(family, axes), weights, axes, len(columns))]
        )
        order.extend(columns)
    # For commuting matrices this greedy choice is stationary even when it is not the best.
    return polar_factor(axes[:, np.argsort(order)] + 1e-3 * probes(*axes.shape))
