"""Flury's likelihood and the stepwise axes on a sample, whose covariances may be singular."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from .._core.linalg import NEGATIVE, Array
from .._core.matrices.singularity import FLOOR, deficits, floored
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
    if (singular := (missing > 0) | (family.n < sample.n_features)).any():
        _warn_floored(why_singular(sample, weights, singular), " There are no standard errors.")
    if missing.any():
        family = floored(family, weights, sample.null)
    result = spec.settings.run(fit_likelihood, family, start, weights=weights, k=first)
    errors, is_regular = None, not singular.any() and family.dtype.kind != "c"
    if is_regular and sample.origin.is_wishart and sample.groups.dof is not None:
        errors = standard_errors(result, weights, sample.groups.dof)
    for k in (first, *counts[1:]):
        fit = AxesFit.of(sample.frame, weights, result if k == first else result.keeping(k))
        yield replace(fit, standard_errors=errors and (errors[0][:, :k], errors[1].T[:k]))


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
