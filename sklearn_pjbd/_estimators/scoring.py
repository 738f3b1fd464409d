"""A fit as a Gaussian model of each group, and the score of held-out data under it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial, reduce
from operator import add
from typing import Any, TypedDict

import numpy as np
from scipy import sparse

from .._core.linalg import EPS, NULL, Array, adjoint, complement, hermitian_part
from .._core.matrices.coordinates import Frame
from .._core.matrices.operators import congruent
from .._core.matrices.whitening import RankError, whitening_factors
from .._core.memory import require_memory
from .._core.models.gaussian import (
    Gaussian,
    axes_within,
    cross_validated_fit,
    model_covariance,
    remaining_variances,
    shrunk,
)
from .._core.partition import Partition
from .._core.result import Result
from .._input.containers.distributed import reduce_rows
from .._input.covariances.gaps import most_likely
from .._input.covariances.grouped import Tally, moments_of
from .._input.covariances.moments import pieces
from .._input.messages import listed, warn
from .._input.sample import Sample, is_single, null_level, resolution
from .._input.stacks.stack import checked_family
from .._input.tables.labels import Grouping
from .._input.tables.table import require_finite

_LEAST_VARIANCE = 1e-150  # for data that do not vary at all


class Model(TypedDict):
    """The fit in double precision. It is pickled, so it is a plain dict.

    With `filters` and their `patterns`, the axes and the variances are in whitened coordinates.
    """

    axes: Array
    filters: Array | None
    patterns: Array | None
    mean: Array
    means: Array
    blocks: Array
    remaining: Array
    shares: Array  # of each group in the pooled model
    priors: Array  # of each group in the mixture
    dof: Array | None
    floor: float


def fitted_model(
    sample: Sample, weights: Array, frame: Frame, result: Result, components: Array
) -> Model:
    axes = result.P if frame.is_whitened else adjoint(components)
    traces, shares = frame.family.traces, weights / weights.sum()
    sizes = np.ones(len(weights)) if sample.sizes is None else sample.sizes
    own_share = 1 if sample.shrinkage is None else np.maximum(1 - sample.shrinkage, EPS)
    return Model(
        axes=axes,
        filters=frame.filters if frame.is_whitened else None,
        patterns=frame.patterns if frame.is_whitened else None,
        mean=sample.mean,
        means=sample.means,
        blocks=result.blocks,
        remaining=remaining_variances(traces, result.blocks, len(axes)),
        shares=shares,
        priors=sample.emphasis * sizes / (sample.emphasis * sizes).sum(),
        dof=None if sample.dof is None else sample.dof / own_share,  # with the rows borrowed
        floor=max(len(axes) * EPS * float(shares @ np.abs(traces)), _LEAST_VARIANCE),
    )


def group_parameters(model: Model, code: int) -> tuple[Array, Array, float]:
    """Return a group's mean, blocks and remaining variance; for code -1, the pooled ones."""
    if code >= 0:
        return model["means"][code], model["blocks"][code], model["remaining"][code]
    pooled = np.tensordot(model["shares"], model["blocks"], axes=1)
    return model["mean"], pooled, float(model["shares"] @ model["remaining"])


def group_covariance(model: Model, code: int) -> Array:
    """Return the model's covariance of a group, or for code -1 the pooled one, in the features."""
    covariance = model_covariance(model["axes"], *group_parameters(model, code)[1:])
    if (patterns := model["patterns"]) is None:
        return covariance
    n = len(patterns)
    require_memory(n * n * patterns.itemsize, f"A {n:,}-by-{n:,} covariance", "Use patterns_.")
    return hermitian_part(patterns @ covariance @ adjoint(patterns))


def stack_scores(model: Model, partition: Partition, matrices: Any) -> Array:
    family = checked_family(matrices)
    if model["filters"] is not None:
        family = congruent(family, model["filters"])
    null = null_level(is_single(matrices.dtype))
    return cross_validated_fit(family, model["axes"], partition, null)


@dataclass(frozen=True)
class RowScorer:
    """The log-likelihood of rows: each under the group that its code names, or else the mixture."""

    model: Model
    partition: Partition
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
        gaussian = Gaussian(model["axes"], self.partition, model["filters"], model["floor"])
        density = cache(partial(self._density, gaussian))
        for code, places, rows in pieces(X, codes, weights, self.partition.k):
            gaps = self.takes_gaps and not sparse.issparse(rows) and bool(np.isnan(rows).any())
            require_finite(np.where(np.isnan(rows), 0, rows) if gaps else rows, self.columns)
            if not self.mixes:
                logs[places] = density(code, gaps)(rows)
                continue
            priors = enumerate(model["priors"])
            terms = (np.log(own) + density(group, gaps)(rows) for group, own in priors if own)
            logs[places] = reduce(np.logaddexp, terms)
        return logs

    def _density(self, gaussian: Gaussian, code: int, has_gaps: bool) -> Callable[[Any], Array]:
        mean, block, remaining = group_parameters(self.model, code)
        density, patterns = gaussian.log_density(mean, block, remaining), self.model["patterns"]
        if not has_gaps:
            return density
        null = np.zeros((len(mean), 0)) if patterns is None else complement(patterns)
        return partial(_marginal, density, mean, gaussian.precision(block, remaining), null)


def _marginal(
    density: Callable[[Array], Array], mean: Array, precision: Array, null: Array, rows: Array
) -> Array:
    filled, excess = most_likely(rows, mean, precision, null)
    return density(filled) - excess


def predictive_model(
    model: Model, partition: Partition, tally: Tally | None
) -> tuple[Model, Partition]:
    """Return the model by which new rows are scored, which has no singular group."""
    if model["axes"].dtype.kind == "c":
        raise ValueError("Real rows have no likelihood under a complex model. Score a stack.")
    if tally is not None and model["filters"] is None:
        model, partition = _without_null_directions(model, partition, tally)
    model = model.copy()
    model["blocks"], model["remaining"] = shrunk(
        model["blocks"], model["remaining"], model["shares"], model["dof"], partition
    )
    return model, partition


def _without_null_directions(
    model: Model, partition: Partition, tally: Tally
) -> tuple[Model, Partition]:
    """Return the model in the span of the rows, if they are many and yet do not fill the space.

    A direction in which nothing varies would else reward the models that isolate it without end.
    """
    (n, k), dof = model["axes"].shape, moments_of(tally).dof.sum()
    if dof < n:
        return model, partition
    pooled = tally["scatters"].sum(axis=0) / moments_of(tally).divisors.sum()
    dtype = np.float32 if tally["is_single"] else float
    rounding = resolution(np.abs(tally["means"]).max(axis=0), pooled.diagonal(), dtype)
    try:
        span = np.linalg.qr(whitening_factors(pooled, NULL, rounding)[1])[0]
    except RankError:
        return model, partition
    if span.shape[1] == n or (live := axes_within(span, model["axes"])) is None:
        return model, partition
    reduced, rest = model.copy(), span.shape[1] - live.sum()
    reduced["axes"] = span.T @ model["axes"][:, live]
    reduced["filters"] = reduced["patterns"] = span
    reduced["blocks"] = model["blocks"][:, live][:, :, live]
    reduced["remaining"] = model["remaining"] * ((n - k) / rest if rest else 0)
    return reduced, partition.kept(live)


def warn_of_unseen_groups(grouping: Grouping, is_unseen: Array) -> None:
    if (share := np.average(is_unseen, weights=grouping.counts)) > 1 / 2:
        warn(
            f"{share:.0%} of the rows scored are of groups that fit never saw: "
            f"{listed(grouping.labels[is_unseen])}. They are scored under the pooled model, which "
            "says little of the axes. If this is cross-validation on a sorted table, pass "
            "cv=StratifiedKFold(shuffle=True)."
        )
