"""Flury's likelihood and the stepwise axes on a sample, whose covariances may be singular."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._core.linalg import NEGATIVE, Array, diagonals, hermitian_part
from .._core.matrices.family import Family
from .._core.matrices.operators import congruent
from .._core.matrices.singularity import FLOOR, deficits, floored, typical_variances
from .._core.matrices.whitening import whitening_factors
from .._core.models.likelihood import fit_likelihood, standard_errors
from .._core.models.stepwise import axis_values, fit_stepwise, floored_groups
from .._covariance.sample import Sample
from .._input.messages import listed, warn
from .._input.stacks.stack import refuse_negative, semidefinite
from .singular_groups import why_singular
from .spec import AxesFit, Spec


def likelihood_fits(
    sample: Sample, weights: Array, spec: Spec, counts: Sequence[Any]
) -> Iterator[AxesFit]:
    """Solve once, for all the axes, and yield the fit that keeps each of the `counts` of them."""
    family = semidefinite(sample.frame.family, 'criterion="likelihood"', sample.dtype)
    first = replace(spec, n_components=counts[0]).partition(sample.n_features, sample.rank).k
    start, missing = spec.start(sample, sample.frame, first), deficits(family, weights, sample.null)
    refuse_negative(missing > NEGATIVE, 'criterion="likelihood"')
    singular = (missing > 0) | (family.n < sample.n_features)
    nullity = _shared_nullity(sample, family, weights) if singular.any() else 0
    dof = sample.groups.dof if sample.origin.is_wishart and family.dtype.kind != "c" else None
    if singular.any():
        errors = "The standard errors are those within the features' span."
        has_errors = nullity and dof is not None
        _warn_floored(
            why_singular(sample, weights, singular),
            f" {errors if has_errors else 'There are no standard errors.'}",
        )
    regular = floored(family, weights, sample.null) if missing.any() else family
    result = spec.settings.run(fit_likelihood, regular, start, weights=weights, k=first)
    found = None
    if dof is not None and (nullity or not singular.any()):
        found = standard_errors(
            result, weights, dof, _live_axes(family, weights, result.all_axes, nullity)
        )
    for k in (first, *counts[1:]):
        fit = AxesFit.of(sample.frame, weights, result if k == first else result.keeping(k))
        yield replace(fit, standard_errors=found and (found[0][:, :k], found[1].T[:k]))


def _shared_nullity(sample: Sample, family: Family, weights: Array) -> int:
    """Count the null directions that all groups share, as log-ratios do, if they have no others."""
    pooled = hermitian_part(family.dense_sum(weights / weights.sum()))
    if family.n < sample.n_features or not pooled.any():
        return 0
    filters = whitening_factors(pooled, 10 * sample.null, sample.resolution)[0]
    is_regular = not deficits(congruent(family, filters), weights, sample.null).any()
    return is_regular * (family.n - filters.shape[1])


def _live_axes(family: Family, weights: Array, axes: Array, nullity: int) -> Array:
    """Mark all the axes but the `nullity` along which the features vary least, by their units."""
    if not nullity:
        return np.ones(family.n, bool)
    shares = (
        weights
        @ diagonals(family.project(axes))
        / (weights @ typical_variances(family, weights) @ axes**2)
    )
    return shares.argsort().argsort() >= nullity


def stepwise_fit(sample: Sample, weights: Array, spec: Spec) -> AxesFit:
    k = spec.partition(sample.n_features, sample.rank).k
    start, merit = spec.start(sample, sample.frame, k), partial(axis_values, weights)
    family = semidefinite(sample.frame.family, 'criterion="stepwise"', sample.dtype)
    result = spec.settings.run(
        fit_stepwise, family, start, merit, weights=weights, k=k, null=sample.null
    )
    if (singular := floored_groups(result, family, weights, sample.null)).any():
        _warn_floored(f"in these groups: {listed(sample.groups.labels[singular])}.")
    return AxesFit.of(sample.frame, weights, result)


def _warn_floored(where: str, loss: str = "") -> None:
    warn(
        f"The covariance is singular {where} The criterion is then unbounded, so the null "
        f"directions get a floor of {FLOOR:g} of the features' typical variance.{loss} Drop "
        'redundant features, or use shrinkage="auto" if the rows are few, or least squares.'
    )
