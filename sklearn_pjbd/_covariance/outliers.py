"""Gross outliers among the rows of each group, and among the matrices of a stack.

A multivariate t(2) is fitted to each group, which outliers hardly sway. The squared Mahalanobis
distances are scaled so that their median is that of χ², and a row is an outlier beyond twice the
99.9% point. A tight cluster of outliers can hide from such a fit, so it is first made without the
rows that are far from the coordinatewise median, and then again without those that it rejects.

A matrix is weighted down if its largest eigenvalue, after whitening by the mean, is far above the
others'. That marks an epoch with an artefact.

References
----------
Lange, Little and Taylor, "Robust statistical modeling using the t distribution", J. Amer. Statist.
Assoc. 84, 1989.
Maronna, Martin and Yohai, "Robust Statistics: Theory and Methods", 2006.
"""

from dataclasses import dataclass
from itertools import islice

import numpy as np
from scipy.special import chdtri, fdtri

from .._core.linalg import Array, hermitian_part
from .._core.matrices.operators import congruent
from .._core.matrices.whitening import whitening_factors
from .._core.memory import require_memory
from .._input.stacks.stack import semidefinite
from .._input.tables.weights import weighted_median
from .em import Group, em_steps, squared_distances
from .sample import Sample


@dataclass(frozen=True)
class _Tuning:
    # The t's degrees of freedom. With more, outliers inflate the scatter and hide.
    tail: float = 2.0
    # The quantile, and its multiple, beyond which a row is left out. With less, the long tails of
    # real measurements are cut, and the variances come out too small.
    quantile: float = 0.999
    margin: float = 2.0
    # The change at which EM stops, and its most steps. The cut is too far out to need more.
    tol: float = 1e-2
    steps: int = 50
    # Fits of the t. With one, the start's dependence on the coordinates would remain.
    fits: int = 2
    # Times the median of the largest eigenvalues, from which a matrix loses weight. With less, loud
    # epochs without artefacts lose it too.
    loud: float = 3.0
    # Of weighting matrices. With fewer, an artefact still dominates the mean that whitens them.
    rounds: int = 3


_TUNING = _Tuning()


def inliers(groups: list[Group]) -> list[Array]:
    """Mark, in each group, the rows that are not gross outliers."""
    centred = [group.rows - weighted_median(group.rows, group.weights) for group in groups]
    floors = np.array([*map(_discrete_variances, centred, groups)])
    deviations = _robust_deviations(centred, groups, floors)
    distances = [np.nansum((residuals / deviations) ** 2, axis=1) for residuals in centred]
    kept = [*map(_is_near, distances, groups)]
    for _ in range(_TUNING.fits):
        cores = [
            Group(group.rows[at], group.weights[at]) for group, at in zip(groups, kept, strict=True)
        ]
        for fit in islice(em_steps(cores, _TUNING.tail, floors), _TUNING.steps):
            if fit.change < _TUNING.tol:
                break
        kept = [*map(_is_near, map(_distances, groups, fit.means, fit.precisions), groups)]
    return kept


def _discrete_variances(centred: Array, group: Group) -> Array:
    """Return the variance of each feature that has one value in most rows, and 0 for the others.

    A robust scale of such a feature is zero, and would make outliers of all its other values.
    """
    seen = np.maximum(group.together.diagonal(), 1e-150)
    is_discrete = group.weights @ (centred == 0) > seen / 2
    return is_discrete * (group.weights @ np.nan_to_num(centred) ** 2) / seen


def _robust_deviations(centred: list[Array], groups: list[Group], floors: Array) -> Array:
    """Return each feature's median absolute deviation within the groups, scaled as a normal's."""
    weights = np.concatenate([group.weights for group in groups])
    deviations = weighted_median(np.abs(np.vstack(centred)), weights) / chdtri(1, 0.5) ** 0.5
    deviations = np.maximum(deviations, np.sqrt(floors.max(axis=0)))
    return np.where(deviations > 0, deviations, np.inf)


def _distances(group: Group, mean: Array, precision: Array) -> Array:
    return squared_distances(group.gaps.completed(group.rows, mean, precision)[0], precision)


def _is_near(distances: Array, group: Group) -> Array:
    """Apply the cut. F stands in for χ², since a small group's scale is uncertain."""
    counts, which = np.unique(group.rows.shape[1] - group.gaps.counts, return_inverse=True)
    scale = max(float(weighted_median(distances / chdtri(counts, 0.5)[which], group.weights)), 1)
    limits = counts * fdtri(counts, max(2 * group.weights.sum(), 2), _TUNING.quantile)
    return distances <= _TUNING.margin * scale * limits[which]


def without_loud_matrices(sample: Sample, weighting: str) -> Sample:
    """Return a stack's sample with less weight on the matrices that are far larger than most."""
    family, what = sample.frame.family, "robust=True, on a stack,"
    require_memory(8 * family.n**2 * family.dtype.itemsize, what, "Use robust=False.")
    family, given = semidefinite(family, what, sample.dtype), sample.groups.weights(weighting)
    factors, counts = np.ones(len(given)), sample.groups.emphasis * np.ones(len(given))
    for _ in range(_TUNING.rounds):
        mean = hermitian_part(family.dense_sum(given * factors / (given @ factors)))
        if not mean.any():
            break
        largest = congruent(family, whitening_factors(mean, sample.null)[0]).spectrum_ends(20)[:, 1]
        limit = _TUNING.loud * weighted_median(largest, counts * (largest > 0))
        factors = (limit / np.maximum(largest, limit)) ** 2
    sample = sample.with_groups(emphasis=sample.groups.emphasis * factors)
    return sample.with_origin(support=counts * (factors == 1) > 0)
