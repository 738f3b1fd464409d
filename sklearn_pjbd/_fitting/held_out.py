"""The score of held-out rows and matrices under a fit's Gaussian model."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial, reduce
from operator import add
from typing import Any

import numpy as np
from scipy import sparse

from .._core.linalg import NULL, Array, complement
from .._core.matrices.operators import congruent
from .._core.matrices.whitening import RankError, whitening_factors
from .._core.models.gaussian import (
    Gaussian,
    axes_within,
    cross_validated_fit,
    shrunk,
)
from .._covariance.gaps import most_likely
from .._covariance.grouped import moments_of
from .._covariance.moments import pieces
from .._covariance.sample import Tally
from .._input.containers.distributed import reduce_rows
from .._input.messages import listed, warn
from .._input.precision import is_single, null_level, resolution
from .._input.stacks.stack import checked_family
from .._input.tables.labels import Grouping
from .._input.tables.table import require_finite
from .gaussian_model import GaussianModel


def stack_scores(model: GaussianModel, matrices: Any) -> Array:
    family = checked_family(matrices)
    if model.filters is not None:
        family = congruent(family, model.filters)
    null = null_level(is_single(matrices.dtype))
    return cross_validated_fit(family, model.axes, model.partition, null)


@dataclass(frozen=True)
class RowScorer:
    """The log-likelihood of rows: each under the group that its code names, or else the mixture."""

    model: GaussianModel
    mixes: bool
    takes_gaps: bool
    columns: list | None

    def each(self, X: Any, codes: Any) -> Array:
        return reduce_rows(self._log_densities, np.append, X, codes)

    def mean(self, X: Any, codes: Any, weights: Any) -> float:
        total, weight = reduce_rows(self._totals, add, X, codes, weights)
        return float(total / weight)

    def _totals(self, X: Any, codes: Array, weights: Array | None) -> Array:
        logs = self._log_densities(X, codes, weights)
        return np.array(
            [logs.sum(), len(logs)] if weights is None else [weights @ logs, weights.sum()]
        )

    def _log_densities(self, X: Any, codes: Array, weights: Array | None = None) -> Array:
        model, logs = self.model, np.zeros(len(codes))
        gaussian = Gaussian(model.axes, model.partition, model.filters, model.floor)
        density = cache(partial(self._density, gaussian))
        for code, places, rows in pieces(X, codes, weights, model.partition.k):
            gaps = self.takes_gaps and not sparse.issparse(rows) and bool(np.isnan(rows).any())
            require_finite(np.where(np.isnan(rows), 0, rows) if gaps else rows, self.columns)
            if not self.mixes:
                logs[places] = density(code, gaps)(rows)
                continue
            priors = enumerate(model.priors)
            terms = (np.log(prior) + density(group, gaps)(rows) for group, prior in priors if prior)
            logs[places] = reduce(np.logaddexp, terms)
        return logs

    def _density(self, gaussian: Gaussian, code: int, has_gaps: bool) -> Callable[[Any], Array]:
        mean, block, remaining = self.model.group(code)
        density, patterns = gaussian.log_density(mean, block, remaining), self.model.patterns
        if not has_gaps:
            return density
        null = np.zeros((len(mean), 0)) if patterns is None else complement(patterns)
        return partial(_marginal, density, mean, gaussian.precision(block, remaining), null)


def _marginal(
    density: Callable[[Array], Array], mean: Array, precision: Array, null: Array, rows: Array
) -> Array:
    filled, excess = most_likely(rows, mean, precision, null)
    return density(filled) - excess


def predictive_model(model: GaussianModel) -> GaussianModel:
    """Return the model by which new rows are scored, which has no singular group."""
    if model.axes.dtype.kind == "c":
        raise ValueError("Real rows have no likelihood under a complex model. Score a stack.")
    if model.tally is not None and model.filters is None:
        model = _without_null_directions(model, model.tally)
    blocks, remaining = shrunk(
        model.blocks, model.remaining, model.shares, model.dof, model.partition
    )
    return replace(model, blocks=blocks, remaining=remaining)


def _without_null_directions(model: GaussianModel, tally: Tally) -> GaussianModel:
    """Return the model in the span of the rows, if they are many and yet do not fill the space.

    A direction in which nothing varies would else reward the models that isolate it without end.
    """
    (n, k), dof = model.axes.shape, moments_of(tally).dof.sum()
    if dof < n:
        return model
    pooled = tally["scatters"].sum(axis=0) / moments_of(tally).divisors.sum()
    dtype = np.float32 if tally["is_single"] else float
    rounding = resolution(np.abs(tally["means"]).max(axis=0), pooled.diagonal(), dtype)
    try:
        span = np.linalg.qr(whitening_factors(pooled, NULL, rounding)[1])[0]
    except RankError:
        return model
    if span.shape[1] == n or (live := axes_within(span, model.axes)) is None:
        return model
    rest = span.shape[1] - live.sum()
    return replace(
        model,
        axes=span.T @ model.axes[:, live],
        filters=span,
        patterns=span,
        blocks=model.blocks[:, live][:, :, live],
        remaining=model.remaining * ((n - k) / rest if rest else 0),
        partition=model.partition.kept(live),
    )


def warn_of_unseen_groups(grouping: Grouping, is_unseen: Array) -> None:
    if (share := np.average(is_unseen, weights=grouping.counts)) > 1 / 2:
        warn(
            f"{share:.0%} of the rows scored are of groups that fit never saw: "
            f"{listed(grouping.labels[is_unseen])}. They are scored under the pooled model, which "
            "says little of the axes. If this is cross-validation on a sorted table, pass "
            "cv=StratifiedKFold(shuffle=True)."
        )
