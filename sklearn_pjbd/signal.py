"""Stacks of matrices from recordings, for source separation."""

from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ._core.linalg import EPS, NULL, Array, hermitian_part
from ._core.matrices.whitening import RankError, whitening_factors
from ._core.memory import CHUNK_BYTES, chunks, require_memory
from ._input.containers.distributed import gathered
from ._input.covariances.moments import Centred
from ._input.messages import warn
from ._input.sample import resolution
from ._input.tables.table import Table, as_table, require_finite

__all__ = ["cumulant_matrices", "lagged_covariances"]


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
        precision. Lag 0 is the usual covariance. Channels and combinations of channels that vary
        by no more than the recording's rounding are made zero, so that `prewhiten` drops them.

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
    recording = as_table(X)
    m, n = recording.values.shape
    steps = _check_lags(lags, m)
    require_memory(
        8 * (len(steps) + 3) * n * n,
        f"{len(steps)} covariances of {n:,} channels",
        "X must be (samples, channels): transpose it if time runs along its rows.",
    )
    centred, stack = _centred(recording), np.empty((len(steps), n, n))
    for matrix, lag in zip(stack, steps, strict=True):
        matrix[:] = hermitian_part(centred[: m - lag].T @ centred[lag:]) / (m - lag - 1)
    return stack


def cumulant_matrices(X: ArrayLike) -> Array:
    """Return a recording's covariance, and then the slices of its fourth-order cumulant.

    With ``prewhiten="first"``, diagonalising them is JADE; with blocks, it is multidimensional
    independent component analysis. The order of the samples does not matter.

    Parameters
    ----------
    X : array-like of shape (n_samples, n_channels)
        The real recording. Each channel's mean is removed.

    Returns
    -------
    ndarray of shape (1 + n(n + 1)/2, n, n)
        For n channels, in double precision. The slices are taken on whitened data, one for each
        pair of its coordinates, and are mapped back to the channels. A pair of two different
        coordinates stands for both its orders, so its slice has a factor √2. If the rank is below
        n, the last slices are zero.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_pjbd import PrincipalJointBlockDiagonalizer
    >>> from sklearn_pjbd.signal import cumulant_matrices
    >>> angles, noise = np.random.default_rng(0).uniform(-np.pi, np.pi, (2, 5000))
    >>> X = np.c_[np.cos(angles), np.sin(angles), noise] @ [[1, 2, 0], [0, 1, 1], [1, 0, 1]]
    >>> ica = PrincipalJointBlockDiagonalizer(block_size="auto", prewhiten="first")
    >>> ica.fit(cumulant_matrices(X)).block_sizes_
    (2, 1)
    """
    recording = as_table(X)
    m, n = recording.values.shape
    count = 1 + n * (n + 1) // 2
    require_memory(
        8 * (2 * count * n * n + 2 * m * n),
        f"The {count:,} cumulant matrices of {n:,} channels",
        "Reduce the channels first, for example with PCA, or use lagged_covariances. X must be "
        "(samples, channels).",
    )
    centred, stack = _centred(recording), np.zeros((count, n, n))
    stack[0] = centred.T @ centred / (m - 1)
    if not stack[0].any():
        return stack
    filters, patterns = whitening_factors(stack[0] * (m - 1) / m, NULL)
    for matrix, cumulant in zip(stack[1:], _cumulant_slices(centred @ filters), strict=False):
        matrix[:] = hermitian_part(patterns @ cumulant @ patterns.T)
    return stack


def _centred(recording: Table) -> Array:
    """Return the recording less its mean, and less any direction that is only its rounding.

    The precision and the offsets tell which those are, and the matrices will show neither.
    """
    values, (m, n) = gathered(recording.values)[0], recording.values.shape
    if m < 2 or sparse.issparse(values):
        raise ValueError("X must be a dense recording of two samples or more.")
    require_finite(values, recording.columns)
    if m < n:
        warn(f"X has {m} samples of {n} channels. If time runs along its rows, transpose it.")
    centred = Centred(values)
    covariance = centred.scatter() / m
    try:
        rounding = resolution(centred.mean, covariance.diagonal(), values.dtype)
        filters, patterns = whitening_factors(covariance, n * EPS, rounding)
    except RankError:
        return 0 * centred.rows
    return centred.rows if filters.shape[1] == n else centred.rows @ filters @ patterns.T


def _cumulant_slices(white: Array) -> Iterator[Array]:
    """Yield the slice for each pair of coordinates of data whose second moments are I."""
    m, n = white.shape
    first, second = np.triu_indices(n)
    moments = np.zeros((len(first), len(first)))
    for rows in chunks(m, 8 * len(first), max(CHUNK_BYTES, moments.nbytes // 2)):
        products = white[rows][:, first] * white[rows][:, second]
        moments += products.T @ products
    for i, j, own in zip(first, second, moments, strict=True):
        cumulant = np.empty((n, n))
        cumulant[first, second] = cumulant[second, first] = own / m
        cumulant[i, j] -= 1
        cumulant[j, i] -= 1
        yield cumulant - np.eye(n) if i == j else np.sqrt(2) * cumulant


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
