"""A fit as a Gaussian model of each group, and the score of held-out data under it."""

from functools import cache, partial
from operator import add
from typing import Any, TypedDict

import numpy as np

from .._core.linalg import EPS, NULL, Array, adjoint
from .._core.matrices.coordinates import Frame
from .._core.matrices.operators import congruent
from .._core.matrices.whitening import RankError, whitening_factors
from .._core.models.gaussian import (
    Gaussian,
    axes_within,
    cross_validated_fit,
    remaining_variances,
    shrunk,
)
from .._core.partition import Partition
from .._core.result import Result
from .._input.containers.distributed import reduce_rows
from .._input.covariances.grouped import Tally
from .._input.covariances.moments import pieces
from .._input.sample import Sample, is_single, null_level, resolution
from .._input.stacks.stack import checked_family
from .._input.tables.table import Table, require_finite

_LEAST_VARIANCE = 1e-150  # for data that do not vary at all


class Model(TypedDict):
    """The fit in double precision. It is pickled, so it is a plain dict.

    With whitening `filters`, the axes and the variances are in whitened coordinates.
    """

    axes: Array
    filters: Array | None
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
    return Model(
        axes=axes,
        filters=frame.filters if frame.is_whitened else None,
        mean=sample.mean,
        means=sample.means,
        blocks=result.blocks,
        remaining=remaining_variances(traces, result.blocks, len(axes)),
        shares=shares,
        priors=sizes / sizes.sum(),
        dof=sample.dof,
        floor=max(len(axes) * EPS * float(shares @ np.abs(traces)), _LEAST_VARIANCE),
    )


def group_parameters(model: Model, code: int) -> tuple[Array, Array, float]:
    """Return a group's mean, blocks and remaining variance; for code -1, the pooled ones."""
    if code >= 0:
        return model["means"][code], model["blocks"][code], model["remaining"][code]
    pooled = np.tensordot(model["shares"], model["blocks"], axes=1)
    return model["mean"], pooled, float(model["shares"] @ model["remaining"])


def score_stack(model: Model, partition: Partition, matrices: Any) -> float:
    family = checked_family(matrices)
    if model["filters"] is not None:
        family = congruent(family, model["filters"])
    null = null_level(is_single(matrices.dtype))
    return cross_validated_fit(family, model["axes"], partition, null)


def score_rows(
    model: Model, partition: Partition, tally: Tally | None, table: Table, codes: Any
) -> float:
    """Return the mean log-likelihood under the groups that `codes` name, or if None the mixture."""
    if model["axes"].dtype.kind == "c":
        raise ValueError("Real rows have no likelihood under a complex model. Score a stack.")
    if tally is not None and model["filters"] is None:
        model, partition = _without_null_directions(model, partition, tally)
    model = model.copy()
    model["blocks"], model["remaining"] = shrunk(
        model["blocks"], model["remaining"], model["shares"], model["dof"], partition
    )
    total = partial(_total, model, partition, codes is None, table.columns)
    m = table.values.shape[0]
    codes = np.zeros(m, np.intp) if codes is None else codes
    return float(reduce_rows(total, add, table.values, codes)) / m


def _without_null_directions(
    model: Model, partition: Partition, tally: Tally
) -> tuple[Model, Partition]:
    """Return the model in the span of the rows, if they are many and yet do not fill the space.

    A direction in which nothing varies would else reward the models that isolate it without end.
    """
    (n, k), dof = model["axes"].shape, (tally["counts"] - 1).sum()
    if dof < n:
        return model, partition
    pooled, dtype = tally["scatters"].sum(axis=0) / dof, np.float32 if tally["is_single"] else float
    rounding = resolution(np.abs(tally["means"]).max(axis=0), pooled.diagonal(), dtype)
    try:
        span = np.linalg.qr(whitening_factors(pooled, NULL, rounding)[1])[0]
    except RankError:
        return model, partition
    if span.shape[1] == n or (live := axes_within(span, model["axes"])) is None:
        return model, partition
    reduced, rest = model.copy(), span.shape[1] - live.sum()
    reduced["axes"], reduced["filters"] = span.T @ model["axes"][:, live], span
    reduced["blocks"] = model["blocks"][:, live][:, :, live]
    reduced["remaining"] = model["remaining"] * ((n - k) / rest if rest else 0)
    return reduced, partition.kept(live)


def _total(
    model: Model, partition: Partition, mixes: bool, columns: list | None, X: Any, codes: Array
) -> float:
    gaussian = Gaussian(model["axes"], partition, model["filters"], model["floor"])
    density = cache(lambda code: gaussian.log_density(*group_parameters(model, code)))
    total = 0.0
    for code, _, rows in pieces(X, codes, least_rows=partition.k):
        require_finite(rows, columns)
        if not mixes:
            total += density(code)(rows).sum()
            continue
        mixture = np.full(rows.shape[0], -np.inf)
        for group, prior in enumerate(model["priors"]):
            mixture = np.logaddexp(mixture, np.log(prior) + density(group)(rows))
        total += mixture.sum()
    return total
