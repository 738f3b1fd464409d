"""Gross outliers among the rows of each group.

A multivariate t(2) is fitted to each group, which outliers hardly sway. The squared Mahalanobis
distances are scaled so that their median is that of χ², and a row is an outlier beyond twice the
99.9% point. A tight cluster of outliers can hide from such a fit, so it is first made without the
rows that are far from the coordinatewise median, and then again without those that it rejects.

The t is fitted to the distinct rows, each once, for a copy or a weight does not make a row more
typical. A discrete feature gets a floor on its variance, or its rarer values would be outliers.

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

from .._core.linalg import Array
from .._input.tables.weights import distinct_rows, weighted_median
from .em import Group, em_steps, squared_distances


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
    # A value this many times further out than the one before it is a code, and sets no scale.
    jump: float = 10.0
    # Deviations, at which values are clipped so that their squares stay finite.
    far: float = 1e50


_TUNING = _Tuning()


def inliers(groups: list[Group]) -> list[Array]:
    """Mark, in each group, the rows that are not gross outliers."""
    merged = [
        distinct_rows(group.rows, np.zeros(len(group.rows), int), group.weights) for group in groups
    ]
    rows = [group.rows[firsts] for group, (firsts, _, _) in zip(groups, merged, strict=True)]
    groups, floors = _standardised(rows, [weights for _, _, weights in merged])
    kept = [_is_near(np.nansum(group.rows**2, axis=1), group) for group in groups]
    for _ in range(_TUNING.fits):
        cores = [
            Group(group.rows[at], np.ones(at.sum())) for group, at in zip(groups, kept, strict=True)
        ]
        for fit in islice(em_steps(cores, _TUNING.tail, floors), _TUNING.steps):
            if fit.change < _TUNING.tol:
                break
        kept = [*map(within_reach, groups, fit.means, fit.precisions)]
    return [marks[copies] for marks, (_, copies, _) in zip(kept, merged, strict=True)]


def within_reach(group: Group, mean: Array, precision: Array) -> Array:
    """Mark the rows that are not gross outliers under this mean and precision."""
    residuals = group.gaps.completed(group.rows, mean, precision)[0]
    return _is_near(squared_distances(residuals, precision), group)


def _standardised(rows: list[Array], weights: list[Array]) -> tuple[list[Group], Array]:
    """Return the groups about their medians in robust units, and the floors on their variances."""
    with np.errstate(over="ignore"):
        centred = [block - _median(block) for block in rows]
        distances = np.abs(np.vstack(centred))
        steps = _steps([np.sort(block, axis=0) for block in centred], distances)
        units = np.maximum(_median(distances) / chdtri(1, 0.5) ** 0.5, steps.max(axis=0) / 2)
        units[units == 0] = 1
        scaled = [np.clip(block / units, -_TUNING.far, _TUNING.far) for block in centred]
    return [*map(Group, scaled, weights)], (steps / units) ** 2 / 4


def _median(rows: Array) -> Array:
    return weighted_median(rows, np.ones(len(rows)))  # NumPy's warns of a column of gaps


def _steps(ordered: list[Array], distances: Array) -> Array:
    """Return the (G, p) differences that are ordinary in each feature, or 0 if it is continuous."""
    is_tied = np.array([*map(_has_usual_value, ordered)])
    steps = np.zeros(is_tied.shape)
    for column in np.flatnonzero(is_tied.any(axis=0)):
        steps[:, column] = is_tied[:, column] * _usual_departure(distances[:, column])
    return np.maximum(steps, _spacings(ordered))


def _has_usual_value(ordered: Array) -> Array:
    """Mark the sorted columns in which over a third of the observed values are the same."""
    runs = np.maximum((~np.isnan(ordered)).sum(axis=0) // 3, 1)
    later = np.arange(len(ordered))[:, None] + runs
    is_same = ordered == np.take_along_axis(ordered, later % len(ordered), 0)
    return (is_same & (later < len(ordered))).any(axis=0)


def _usual_departure(distances: Array) -> float:
    """Return how far a feature departs from its usual value, apart from codes."""
    if not len(levels := np.unique(distances := distances[distances > 0])):
        return 0.0
    is_last = np.append(levels[1:] / _TUNING.jump > levels[:-1], True)
    is_last &= levels >= min(np.quantile(some, 0.5, method="lower") for some in (distances, levels))
    top = levels[is_last.argmax()]
    # A code that recurs counts once among the levels, and a rare one little among the rows.
    return min(float(np.quantile(some[some <= top], 0.9)) for some in (distances, levels))


def _spacings(ordered: list[Array]) -> Array:
    """Return the spacing of each feature in which most values recur, and 0 for the others."""
    gaps = np.vstack([np.diff(block, axis=0) for block in ordered])
    spacings, is_gap = np.zeros(gaps.shape[1]), gaps > 0
    for column in np.flatnonzero(
        is_gap.any(axis=0) & ((gaps == 0).sum(axis=0) > is_gap.sum(axis=0))
    ):
        spacings[column] = np.quantile(gaps[is_gap[:, column], column], 0.25, method="lower")
    return spacings


def _is_near(distances: Array, group: Group) -> Array:
    """Apply the cut. F stands in for χ², since a small group's scale is uncertain."""
    counts, which = np.unique(group.rows.shape[1] - group.gaps.counts, return_inverse=True)
    scale = max(float(weighted_median(distances / chdtri(counts, 0.5)[which], group.weights)), 1)
    limits = counts * fdtri(counts, 2 * len(distances), _TUNING.quantile)
    return distances <= _TUNING.margin * scale * limits[which]
