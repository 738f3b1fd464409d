"""Classified rows in standard units, and in no more coordinates than there are rows."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core.linalg import Array
from .._core.memory import require_memory
from .._covariance.moments import group_moments
from .._covariance.rowspace import row_space
from .._input.messages import warn
from .._input.parameters import check_weights
from .._input.precision import resolution
from .._input.stacks.names import by_name
from .._input.tables.table import require_finite
from .._input.tables.weights import distinct_rows, weight_scale


@dataclass(frozen=True)
class Standardised:
    rows: Array  # distinct, each with its class and its weight
    codes: Array
    weights: Array
    mean: Array
    means: Array  # of the classes, in the features
    live: Array  # the features that are not constant
    deviations: Array  # of those
    basis: Any = None  # of the rows' span, if they are wide

    def lift(self, filters: Array) -> Array:
        """Return filters on the features that act as these do on the `rows`."""
        lifted = np.zeros((len(self.mean), filters.shape[1]))
        if filters.size:
            lifted[self.live] = (
                filters if self.basis is None else self.basis @ filters
            ) / self.deviations[:, None]
        return lifted


def standardised(X: Array, codes: Array, weights: Array, columns: list | None) -> Standardised:
    """Standardise rows of positive weight. Identical rows of a class become one weighted row."""
    require_memory(32 * X.size, "A standardised copy of X", "Pass a sample of the rows.")
    require_finite(X, columns)
    dtype, weights = X.dtype, weights * weight_scale(weights.sum(), len(X))
    firsts, _, merged_weights = distinct_rows(X, codes, weights)
    if is_weighted := bool((merged_weights != 1).any()):
        X, codes, weights = X[firsts], codes[firsts], merged_weights
    counts, means, squares, _ = group_moments(X, codes, codes.max() + 1, False, columns, weights)
    mean = means[0] + counts @ (means - means[0]) / counts.sum()
    variances = (squares.sum(axis=0) + counts @ (means - mean) ** 2) / counts.sum()
    live = np.flatnonzero(variances > resolution(mean, variances, dtype) ** 2)
    if not live.size:  # only the priors are left to go by
        rows, live = np.zeros((len(X), 1)), np.zeros(1, np.intp)
        return Standardised(rows, codes, weights, mean, means, live, np.ones(1))
    rows, deviations, basis = X.take(live, axis=1) - mean[live], np.sqrt(variances[live]), None
    rows /= deviations
    if is_weighted:  # an order that depends on neither the copies' places nor the features' units
        order = np.argsort(np.linalg.norm(rows, axis=1).round(6), kind="stable")
        rows, codes, weights = rows[order], codes[order], weights[order]
    if len(X) < len(live):
        rows, basis = row_space(rows, np.zeros(len(X), np.intp), np.zeros((1, len(live))), 1)
    return Standardised(rows, codes, weights, mean, means, live, deviations, basis)


def check_priors(priors: Any, classes: Array) -> Array:
    """Return the given priors in the order of the classes."""
    given = check_weights(
        by_name(priors, "priors", classes, "classes"), len(classes), "priors", "classes"
    )
    if not np.isclose(given.sum(), 1):
        warn(f"The priors sum to {given.sum():g}, and are scaled to sum to 1.")
    return given
