"""Epochs less their means, and less the directions that hold only rounding."""

import numpy as np

from ..._core.linalg import EPS, Array, adjoint
from ..._core.matrices.whitening import RankError, whitening_factors
from ..._core.memory import require_memory
from ..precision import resolution


def centred(epochs: Array, lengths: Array | None = None) -> Array:
    """Return each epoch less its mean, and less any direction that is only rounding.

    The precision and the offsets tell which those are, and the matrices will show neither.
    The `lengths` cut one epoch into stretches, each of which has its own mean.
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
    if lengths is not None and len(lengths) > 1:
        rows -= (np.add.reduceat(rows, lengths.cumsum() - lengths, axis=2) / lengths).repeat(
            lengths, 2
        )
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
