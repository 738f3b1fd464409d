"""Recordings and epochs in any container, as centred numbers."""

from typing import Any

import numpy as np
from scipy import sparse

from .._core.linalg import EPS, Array, adjoint
from .._core.matrices.whitening import RankError, whitening_factors
from .._core.memory import require_memory
from .containers.distributed import gathered
from .containers.kinds import is_a, is_dask, is_mne, unmasked, unwrapped
from .messages import warn
from .precision import resolution
from .tables.table import Table, as_table, require_finite


def from_mne(X: Any) -> Any:
    """Return a Raw as (samples, channels), Epochs as (epochs, channels, times), and else X.

    Cross-validation cuts Epochs into a list of single ones, which are joined again.
    """
    items = list(X) if isinstance(X, list | tuple) else [X]
    if not items or not all(map(is_mne, items)):
        return X
    if "stim" in getattr(items[0], "get_channel_types", list)():
        warn(
            "X has a stimulus channel, which is taken as data and may give the labels away. Leave "
            'it out first, as with X.copy().pick("data", exclude="bads").'
        )
    arrays = [np.asarray(item.get_data()) for item in items]
    if arrays[0].ndim == 2:
        return arrays[0].T if len(arrays) == 1 else np.stack(arrays)
    return arrays[0] if len(arrays) == 1 else np.concatenate(arrays)


def as_epochs(X: Any) -> Array:
    """Return finite (epochs, channels, times) numbers. A recording is one epoch."""
    X = from_mne(X)
    if has_epochs(X):
        return _epochs(X)
    if _is_complex(X):
        values = _in_memory(X)
        table = Table(values, as_table(values.real).columns)
    else:
        table = as_table(X)
    values = gathered(table.values)[0]
    if len(values.shape) != 2 or sparse.issparse(values) or len(values) < 2:
        raise ValueError(
            f"X must be a dense recording of two samples or more; got n_samples={values.shape[0]}."
        )
    require_finite(values, table.columns)
    if len(values) < values.shape[1]:
        warn(
            "X has {} samples of {} channels. If time runs along its rows, transpose it.".format(
                *values.shape
            )
        )
    return values.T[None]


def has_epochs(X: Any) -> bool:
    if isinstance(X, list | tuple):
        return len(X) > 0 and np.ndim(X[0]) >= 2
    return not is_a(X, "DataFrame") and getattr(X, "ndim", 0) > 2


def centred(epochs: Array) -> Array:
    """Return each epoch less its mean, and less any direction that is only rounding.

    The precision and the offsets tell which those are, and the matrices will show neither.
    """
    count, n, m = epochs.shape
    dtype = np.result_type(epochs, float)
    require_memory(
        dtype.itemsize * (2 * epochs.size + 6 * n * n),
        f"Centring {n:,} channels",
        "Pass fewer samples, and check that the channels and the times are not swapped.",
    )
    # Subtracting a sample first is exact for a flat channel. The channels are the outer axis, so
    # that one product gives the covariance.
    rows = np.subtract(
        epochs.swapaxes(0, 1), epochs[..., :1].swapaxes(0, 1), dtype=dtype, order="C"
    )
    rows -= (means := rows.mean(axis=2, keepdims=True))
    flat, offsets = rows.reshape(n, -1), np.abs(means[..., 0] + epochs[..., 0].T)
    gains = _gains(np.sqrt(np.einsum("cet,cet->ce", rows, rows.conj()).real / m) + offsets)
    levelled = flat if gains.min() == 1 else (rows * gains[:, None]).reshape(n, -1)
    covariance, offsets = levelled @ adjoint(levelled) / (count * m), (offsets * gains).max(axis=1)
    try:
        rounding = resolution(offsets, covariance.diagonal(), epochs.real.dtype)
        filters, patterns = whitening_factors(covariance, n * EPS, rounding)
    except RankError:
        return np.zeros(epochs.shape, dtype)
    if filters.shape[1] < n:
        rows = (patterns @ adjoint(filters) @ flat).reshape(rows.shape)
    return rows.swapaxes(0, 1)


def _gains(sizes: Array) -> Array:
    """Return a factor for each epoch that brings a huge one down to the others' sizes by channel.

    Beside an epoch that holds a fill value, all the others would seem to be rounding.
    """
    typical = np.median(sizes, axis=1, keepdims=True)
    ratios = (sizes / np.where(typical > 0, typical, np.inf)).max(axis=0)
    return 1 / np.where(ratios > 100, ratios, 1)


def _epochs(X: Any) -> Array:
    try:
        epochs = _in_memory(X)
    except ValueError as error:
        if isinstance(X, list | tuple) and len({np.shape(epoch) for epoch in X}) > 1:
            raise ValueError("The epochs differ in shape. Crop them to one length.") from error
        raise
    if epochs.ndim != 3 or epochs.dtype.kind not in "biufc" or min(epochs.shape) < 1:
        raise ValueError(
            "Epochs must be numbers, shaped (epochs, channels, times); got "
            f"{epochs.dtype} of shape {epochs.shape}."
        )
    if not (is_finite := np.isfinite(epochs).all(axis=(1, 2))).all():
        raise ValueError(f"Epoch {is_finite.argmin()} contains NaN or infinity; drop or mend it.")
    if epochs.shape[2] < 2:
        raise ValueError(f"An epoch needs two samples or more; got the shape {epochs.shape}.")
    return epochs


def _is_complex(X: Any) -> bool:
    if is_a(X, "DataFrame"):
        return any(getattr(dtype, "kind", "") == "c" for dtype in X.dtypes)
    return not sparse.issparse(X) and np.iscomplexobj(unwrapped(X))


def _in_memory(X: Any) -> Array:
    X = unmasked(unwrapped(X))
    return np.asarray(X.compute() if is_dask(X) else X)
