"""Stacks of matrices from recordings, for source separation."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import check_array

from ._core.linalg import Array, hermitian_part
from ._core.memory import require_memory
from ._input.moments import Centred

__all__ = ["lagged_covariances"]


def lagged_covariances(X: ArrayLike, lags: Iterable[int]) -> Array:
    """Return the symmetrised covariances of a recording with its own past.

    With ``lags=range(13)`` and ``prewhiten="first"``, diagonalising them is SOBI; with blocks,
    it is independent subspace analysis.

    Parameters
    ----------
    X : array-like of shape (n_samples, n_channels)
        The real recording, with time down the rows. Each channel's mean is removed.
    lags : iterable of int
        The lags in samples, from 0 to ``n_samples - 2``.

    Returns
    -------
    ndarray of shape (n_lags, n_channels, n_channels)
        For each lag τ, the symmetric part of Σ x(t)·x(t + τ)ᵀ / (n_samples − τ − 1), in double
        precision. Lag 0 is the usual covariance.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_pjbd import PrincipalJointBlockDiagonalizer
    >>> from sklearn_pjbd.signal import lagged_covariances
    >>> sources = np.sin(np.outer(np.arange(2000), [0.05, 0.4]))
    >>> X = sources @ [[1.0, 0.6], [0.8, 1.0]]
    >>> sobi = PrincipalJointBlockDiagonalizer(prewhiten="first")
    >>> found = sobi.fit(lagged_covariances(X, range(13))).transform(X)
    >>> abs(np.corrcoef(found.T, sources.T)[:2, 2:]).round(2)
    array([[1., 0.],
           [0., 1.]])
    """
    recording = check_array(X, ensure_min_samples=2, input_name="X")
    m, n = recording.shape
    steps = _check_lags(lags, m)
    require_memory(
        8 * (len(steps) + 3) * n * n,
        f"{len(steps)} covariances of {n:,} channels",
        "X must be (samples, channels): transpose it if time runs along its rows.",
    )
    centred, stack = Centred(recording).rows, np.empty((len(steps), n, n))
    for matrix, lag in zip(stack, steps, strict=True):
        matrix[:] = hermitian_part(centred[: m - lag].T @ centred[lag:]) / (m - lag - 1)
    return stack


def _check_lags(lags: Iterable[int], n_samples: int) -> Array:
    steps = np.array(list(lags) if np.iterable(lags) else [])
    if steps.ndim != 1 or steps.dtype.kind not in "iu" or steps.min() < 0:
        raise ValueError(f"lags must be integers of at least 0, such as range(13); got {lags!r}.")
    if steps.max() > n_samples - 2:
        raise ValueError(
            f"Lag {steps.max()} is too long for {n_samples} samples. Use shorter lags, and check "
            "that X is shaped (samples, channels)."
        )
    return steps.astype(np.intp)
