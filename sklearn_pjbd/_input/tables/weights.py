"""Weights of rows. A whole weight counts as that many rows."""

from typing import Any

import numpy as np

from ..._core.linalg import Array
from ..containers.distributed import beside_rows
from ..containers.kinds import is_dask, unwrapped
from ..parameters import check_weights


def read_weights(given: Any, X: Any) -> Any:
    """Return a weight for each row of X, or None. They stay lazy if they and the rows are."""
    if given is None:
        return None
    given, m = unwrapped(given), X.shape[0]
    values = np.ravel(given.compute()) if is_dask(given) else given
    weights = check_weights(
        np.full(m, values) if np.isscalar(values) else values, m, "sample_weight", "rows"
    )
    return beside_rows(given, X).astype(float) if is_dask(given) and is_dask(X) else weights


def weight_scale(total: float, n_rows: float) -> float:
    """Return the factor that makes the weights of `n_rows` rows count as at least that many.

    Weights that sum to 1, as a booster's do, would else leave no degrees of freedom.
    """
    return max(1.0, n_rows / total) if total else 1.0


def degrees_of_freedom(totals: Any, n_rows: Any) -> Array:
    """Return each group's weight less that of one row, which is 1 or the mean weight if lower."""
    return totals - np.minimum(1, totals / np.maximum(n_rows, 1))


def distinct_rows(X: Array, codes: Array, weights: Array) -> tuple[Array, Array, Array]:
    """Return where each distinct labelled row first is, which one each row is, and their weights.

    They come in the order of their bytes.
    """
    whole_rows = np.ascontiguousarray(X + 0.0)  # so that -0 is 0
    as_bytes = whole_rows.view(f"V{whole_rows[0].nbytes}").ravel()
    keys = np.unique(as_bytes, return_inverse=True)[1] * (codes.max() + 1) + codes
    _, firsts, copies = np.unique(keys, return_index=True, return_inverse=True)
    return firsts, copies, np.bincount(copies, weights)


def weighted_median(values: Array, weights: Array) -> Array:
    """Return the median along the first axis, as of rows repeated by weight. NaN is left out."""
    series = np.ascontiguousarray(values.T)
    order = np.argsort(series, axis=-1)
    ordered = np.take_along_axis(series, order, -1)
    below = np.cumsum(weights[order] * ~np.isnan(ordered), axis=-1)
    half = below[..., -1:] / 2
    ends = [(below > half * nudge).argmax(axis=-1) for nudge in (1 - 1e-12, 1 + 1e-12)]
    return np.take_along_axis(ordered, np.stack(ends, axis=-1), -1).mean(axis=-1)


def are_all_zero(given: Any) -> bool:
    return given is not None and bool(np.all(np.asarray(given) == 0))
