"""A fit as a Gaussian model of each group, which scores, summaries and plots all read."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core.linalg import EPS, Array, adjoint, diagonals, hermitian_part
from .._core.memory import require_memory
from .._core.models.gaussian import model_covariance, remaining_variances
from .._core.partition import Partition
from .._covariance.gaps import filled_table
from .._covariance.sample import Sample, Tally
from .._input.tables.table import Table
from .spec import AxesFit

_LEAST_VARIANCE = 1e-150  # for data that do not vary at all


@dataclass(frozen=True)
class GaussianModel:
    """A view, in double precision, of the plain dicts and arrays that an estimator stores.

    With `filters` and their `patterns`, the axes and the variances are in whitened coordinates.
    """

    axes: Array
    filters: Array | None
    patterns: Array | None
    mean: Array
    means: Array
    blocks: Array
    remaining: Array  # each group's mean variance off the axes
    shares: Array  # of each group in the pooled model
    priors: Array  # of each group in the mixture
    dof: Array | None
    floor: float
    is_weighted: bool  # whether the rows were given weights
    partition: Partition
    on_stack: bool
    group_order: Array  # in tables and legends
    mixture: dict[str, Array] | None  # the normal groups by which gaps are filled
    tally: Tally | None

    @property
    def total_variances(self) -> Array:
        n, k = self.axes.shape
        return diagonals(self.blocks).sum(axis=1) + (n - k) * self.remaining

    def group(self, code: int) -> tuple[Array, Array, float]:
        """Return a group's mean, blocks and remaining variance; for code -1, the pooled ones."""
        if code >= 0:
            return self.means[code], self.blocks[code], self.remaining[code]
        pooled = np.tensordot(self.shares, self.blocks, axes=1)
        return self.mean, pooled, float(self.shares @ self.remaining)

    def covariance(self, code: int) -> Array:
        """Return a group's covariance in the features; for code -1, the pooled one."""
        covariance = model_covariance(self.axes, *self.group(code)[1:])
        if (patterns := self.patterns) is None:
            return covariance
        n = len(patterns)
        require_memory(n * n * patterns.itemsize, f"A {n:,}-by-{n:,} covariance", "Use patterns_.")
        return hermitian_part(patterns @ covariance @ adjoint(patterns))

    def filled(self, table: Table) -> Table:
        return filled_table(table, self.mixture)


def model_parameters(sample: Sample, fit: AxesFit) -> dict[str, Any]:
    """Return the fields of the model up to `is_weighted`, as the dict that is stored."""
    frame, groups, shrinkage = fit.frame, sample.groups, sample.origin.shrinkage
    axes = fit.result.P if frame.is_whitened else adjoint(fit.components)
    traces, shares = frame.family.traces, fit.weights / fit.weights.sum()
    counts = groups.emphasis * (np.ones(len(shares)) if groups.sizes is None else groups.sizes)
    unborrowed = 1 if shrinkage is None else np.maximum(1 - shrinkage, EPS)
    return {
        "axes": axes,
        "filters": frame.filters if frame.is_whitened else None,
        "patterns": frame.patterns if frame.is_whitened else None,
        "mean": groups.mean,
        "means": groups.means,
        "blocks": fit.result.blocks,
        "remaining": remaining_variances(traces, fit.result.blocks, len(axes)),
        "shares": shares,
        "priors": counts / counts.sum(),
        "dof": None if groups.dof is None else groups.dof / unborrowed,  # with the rows borrowed
        "floor": max(len(axes) * EPS * float(shares @ np.abs(traces)), _LEAST_VARIANCE),
        "is_weighted": sample.origin.is_weighted,
    }
