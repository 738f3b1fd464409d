"""The estimates that need all the rows at once: without outliers, by EM, or by the caller's own."""

from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import has_fit_parameter

from .._core.linalg import Array, hermitian_part
from .._core.memory import require_memory
from .._input.messages import listed, silenced, warn
from .._input.precision import is_single
from .._input.tables.labels import Grouping, warn_lookalikes
from .._input.tables.table import Table, name_columns, require_finite
from .._input.tables.weights import weight_scale
from .em import Group, converged_em, inverses
from .grouped import as_tally, read_tally, with_rows
from .moments import Moments, group_moments, members_by_code
from .outliers import inliers, within_reach
from .sample import Sample

_MANY_OUTLIERS = 1 / 4  # of a group: such rows are a second population


def from_all_rows(
    table: Table, grouping: Grouping, robust: bool, max_iter: int, estimator: Any
) -> Sample:
    """Estimate the covariances of dense rows. If EM's `max_iter` is 0, gaps are refused."""
    X, codes, labels = np.array(table.values, float), grouping.codes, grouping.labels
    weights = np.ones(len(X)) if grouping.weights is None else grouping.weights
    X[weights == 0] = 0
    gaps = np.isnan(X) & (max_iter > 0)
    require_finite(np.where(gaps, 0, X), table.columns)
    weights = weights * ~gaps.all(axis=1)
    weights = weights * weight_scale(weights.sum(), int(np.count_nonzero(weights)))
    warn_lookalikes(labels)
    support, spreads, mixture = None, np.zeros(1), None
    if robust:
        support = robust_support(replace(table, values=X), replace(grouping, weights=weights))
        weights = weights * support
    if max_iter and estimator is not None and gaps.any():
        spreads, mixture = _fill_for(
            estimator, replace(table, values=X), replace(grouping, weights=weights), max_iter
        )
    elif max_iter:
        spreads, mixture = _fill_by_em(
            replace(table, values=X), replace(grouping, weights=weights), max_iter
        )
    moments = group_moments(X, codes, len(labels), True, table.columns, weights)
    if estimator is not None:
        _apply(estimator, X, codes, weights, moments)
    moments.scatters[...] += spreads
    squares = np.bincount(codes, weights**2, len(labels))
    tally = as_tally(labels, moments, squares, grouping.is_given, is_single(table.values.dtype))
    is_wishart = estimator is None and not gaps[weights > 0].any()
    sample = read_tally(tally, table.columns)
    if estimator is None:
        sample = with_rows(sample, X, replace(grouping, weights=weights))
    return sample.with_origin(support=support, mixture=mixture, is_wishart=is_wishart)


def robust_support(table: Table, grouping: Grouping) -> Array:
    """Mark the rows that have weight and are not gross outliers."""
    members, groups = _groups(table, grouping)
    support, crowded = grouping.weights > 0, []
    for (code, places), kept in zip(
        members.items(), inliers(groups) if groups else [], strict=True
    ):
        support[places] = kept
        if (~kept).sum() > 1 and np.average(
            ~kept, weights=grouping.weights[places]
        ) > _MANY_OUTLIERS:
            crowded.append(code)
    if crowded:
        warn(
            f"robust=True left out over {_MANY_OUTLIERS:.0%} of the rows of these groups: "
            f"{listed(grouping.labels[crowded])}. Look at those rows, which support_ marks False: "
            "they may be a group of their own, or skewed features may need a logarithm."
        )
    return support


def without_outliers(rows: list[Array]) -> list[Array]:
    """Return each group's rows less its gross outliers, and less any with nothing observed."""
    rows = [block[~np.isnan(block).all(axis=1)] for block in rows]
    groups = [
        Group(np.asarray(block, float), np.ones(len(block))) for block in rows if len(block) > 1
    ]
    kept = iter(inliers(groups) if groups else [])
    return [block[next(kept)] if len(block) > 1 else block for block in rows]


def _groups(table: Table, grouping: Grouping) -> tuple[dict[int, Array], list[Group]]:
    """Return, for the groups that count as two rows or more, where their rows are, and those."""
    weights, members = grouping.weights, {}
    for code, places in members_by_code(np.where(weights > 0, grouping.codes, -1)):
        if code >= 0 and (len(places) > 1 or weights[places].sum() >= 2):
            members[code] = places
    groups = [Group(table.values[places], weights[places]) for places in members.values()]
    for code, group in zip(members, groups, strict=True):
        if (unseen := group.together.diagonal() == 0).any():
            raise ValueError(
                f"Group {listed(grouping.labels[[code]])} has no value in "
                f"{name_columns(unseen, table.columns)}, so EM has nothing to estimate from. Drop "
                "that column or that group, or merge the group with another."
            )
    return members, groups


def _fill_by_em(table: Table, grouping: Grouping, max_iter: int) -> tuple[Array, dict | None]:
    """Fill the gaps in place. Return what they add to each scatter, and the fitted mixture."""
    X, (members, groups) = table.values, _groups(table, grouping)
    spreads = np.zeros((len(grouping.labels), X.shape[1], X.shape[1]))
    if not groups:  # there is no covariance, which is an error further on
        X[np.isnan(X)] = 0
        return spreads, None
    _warn_of_unseen_pairs(groups, grouping.labels[list(members)], table.columns)
    fit, has_converged = converged_em(groups, max_iter)
    if not has_converged:
        warn(
            f'EM, for missing="em", did not converge in max_iter={max_iter} steps: the last '
            f"changed the covariances by {fit.change:.0e}. Raise max_iter, or drop the emptiest "
            "columns.",
            ConvergenceWarning,
        )
    for (code, at), group, mean, precision in zip(members.items(), groups, *fit[:2], strict=True):
        residuals, spread = group.gaps.completed(group.rows, mean, precision, group.weights)
        X[at] = np.where(group.gaps.marks, mean + residuals, group.rows)
        spreads[code] = hermitian_part(spread)
    sizes = np.array([group.weights.sum() for group in groups])
    np.copyto(X, np.average(fit.means, axis=0, weights=sizes), where=np.isnan(X))  # of lone rows
    varies = np.any(
        [np.nanmax(group.rows, 0) > np.nanmin(group.rows, 0) for group in groups], axis=0
    )
    mixture = {"means": fit.means, "precisions": fit.precisions, "priors": sizes / sizes.sum()}
    return spreads * np.outer(varies, varies), mixture


def _fill_for(
    estimator: Any, table: Table, grouping: Grouping, max_iter: int
) -> tuple[Array, dict | None]:
    """As `_fill_by_em`, but from the rows that are not outliers under the caller's estimator.

    If that is robust, the rows that it rejects would else return in the spread of the gaps.
    """
    X = table.values
    first = replace(table, values=table.values.copy())
    weights = grouping.weights.copy()
    with silenced():  # the second EM gives the warnings
        _fill_by_em(first, grouping, max_iter)
    members, groups = _groups(table, grouping)
    for places, group in zip(members.values(), groups, strict=True):
        mean, covariance = _estimated(estimator, first.values[places], group.weights)
        precision = inverses(covariance[None], np.ones(1))[0]
        weights[places] *= within_reach(group, mean, precision)
    spreads, mixture = _fill_by_em(table, replace(grouping, weights=weights), max_iter)
    X[weights < grouping.weights] = first.values[weights < grouping.weights]
    return spreads, mixture


def _warn_of_unseen_pairs(groups: list[Group], labels: Array, columns: list | None) -> None:
    apart = np.array([(group.together == 0).any(axis=0) for group in groups])
    if apart.any():
        warn(
            f"Some pairs among {name_columns(apart.sum(axis=0), columns)} are never observed "
            f"together in these groups: {listed(labels[apart.any(axis=1)])}. Their covariance "
            "there is a guess from the other columns and groups. Drop one column of each such pair."
        )


def _apply(estimator: Any, X: Array, codes: Array, weights: Array, moments: Moments) -> None:
    """Replace each group's moments by those of a clone of the estimator."""
    divisors = iter(moments.divisors)
    for code, places in members_by_code(np.where((weights > 0) & moments.kept[codes], codes, -1)):
        if code >= 0:
            moments.means[code], covariance = _estimated(estimator, X[places], weights[places])
            moments.scatters[code] = covariance * next(divisors)


def _estimated(estimator: Any, rows: Array, weights: Array) -> tuple[Array, Array]:
    fitted = _fitted_clone(estimator, rows, weights)
    covariance = np.asarray(getattr(fitted, "covariance_", ()), float)
    if covariance.shape != rows.shape[1:] * 2 or not np.isfinite(covariance).all():
        raise ValueError(
            f"covariance_estimator={estimator!r} gave no finite covariance_ of the features. "
            "Use an estimator from sklearn.covariance, or one that sets covariance_ as they do."
        )
    return getattr(fitted, "location_", weights @ rows / weights.sum()), hermitian_part(covariance)


def _fitted_clone(estimator: Any, rows: Array, weights: Array) -> Any:
    fitted = clone(estimator, safe=False)
    if (weights != 1).any() and has_fit_parameter(fitted, "sample_weight"):
        fitted.fit(rows, sample_weight=weights)
        return fitted
    counts = np.rint(weights)
    if not np.allclose(weights, counts, rtol=1e-9, atol=0):
        raise ValueError(
            f"covariance_estimator={estimator!r} takes no sample_weight, so rows are repeated for "
            "it, and their weights must be whole. Round them, or use shrinkage in its place."
        )
    require_memory(24 * counts.sum() * rows.shape[1], "Repeating the rows", "Use smaller weights.")
    fitted.fit(rows.repeat(counts.astype(np.intp), axis=0))
    return fitted
