"""Stacks of matrices from recordings, for source separation."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from ._core.block_vectors import feature_count, from_vectors, to_vectors
from ._core.linalg import NULL, Array, adjoint, hermitian_part
from ._core.matrices.whitening import whitening_factors
from ._core.memory import CHUNK_BYTES, chunks, require_memory
from ._core.partition import Partition
from ._input.parameters import check_count
from ._input.recordings import as_epochs, centred, from_mne, has_epochs

__all__ = ["cumulant_matrices", "epoch_covariances", "lagged_covariances"]


def epoch_covariances(X: Any, epoch_length: int | None = None) -> Array:
    """Return the covariance of each epoch.

    With ``prewhiten="mean"``, diagonalising them separates sources whose power changes.

    Parameters
    ----------
    X : array-like of shape (n_epochs, n_channels, n_times) or (n_samples, n_channels)
        Epochs or a recording, real or complex; or MNE's `Epochs` or `Raw`, with all their channels.
    epoch_length : int, default=None
        Cut the recording, or each epoch, into pieces of this many samples, and leave out what is
        over. A recording needs it.

    Returns
    -------
    ndarray of shape (n_epochs, n_channels, n_channels)
        Σ x·xᴴ / (n_times − 1) about each epoch's own mean, as `numpy.cov` gives it, in double
        precision. What is only rounding is made zero, as in :func:`lagged_covariances`.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_pjbd.signal import epoch_covariances
    >>> epochs = np.random.default_rng(0).standard_normal((40, 8, 250))
    >>> epoch_covariances(epochs).shape
    (40, 8, 8)
    >>> epoch_covariances(np.hstack(epochs).T, epoch_length=500).shape
    (20, 8, 8)
    """
    epochs = as_epochs(X := from_mne(X))
    _, n, m = epochs.shape
    if epoch_length is None and not has_epochs(X):
        raise ValueError(
            "X is one (samples, channels) recording: give epoch_length, to cut it into epochs. "
            "Epochs are shaped (epochs, channels, times)."
        )
    length = m if epoch_length is None else check_count(epoch_length, "epoch_length", 2)
    if length > m:
        raise ValueError(f"epoch_length={length} exceeds the {m} samples. Use shorter epochs.")
    _require_room(len(epochs) * (m // length), epochs)
    pieces = epochs[..., : m - m % length].reshape(len(epochs), n, -1, length).swapaxes(1, 2)
    pieces = centred(pieces.reshape(-1, n, length))
    return hermitian_part(pieces @ adjoint(pieces)) / (length - 1)


def lagged_covariances(X: Any, lags: Iterable[int]) -> Array:
    """Return the symmetrised covariances of a recording with its own past.

    With ``lags=range(13)`` and ``prewhiten="first"``, diagonalising them is SOBI; with blocks,
    it is independent subspace analysis.

    Parameters
    ----------
    X : array-like of shape (n_samples, n_channels) or (n_epochs, n_channels, n_times)
        A recording or epochs, real or complex; or MNE's `Raw` or `Epochs`. Each channel's mean is
        removed in each epoch. No lag reaches across epochs, and their matrices are averaged.
    lags : iterable of int
        The lags in samples, from 0 to ``n_samples - 2``.

    Returns
    -------
    ndarray of shape (n_lags, n_channels, n_channels)
        For each lag τ, the Hermitian part of Σ x(t)·x(t + τ)ᴴ / (n_samples − τ − 1), in double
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
    epochs = as_epochs(X)
    count, n, m = epochs.shape
    steps = _check_lags(lags, m)
    _require_room(len(steps), epochs)
    rows = centred(epochs).swapaxes(0, 1)
    if count > 1:  # zeros between the epochs let one product serve them all
        rows = np.pad(rows, [(0, 0), (0, 0), (0, steps.max())])
    rows = rows.reshape(n, -1)
    stack, conjugates = np.empty((len(steps), n, n), rows.dtype), adjoint(rows)
    for matrix, lag in zip(stack, steps, strict=True):
        products = rows[:, : rows.shape[1] - lag] @ conjugates[lag:]
        matrix[:] = hermitian_part(products) / (count * (m - lag - 1))
    return stack


def cumulant_matrices(X: Any) -> Array:
    """Return a recording's covariance, and then the slices of its fourth-order cumulant.

    With ``prewhiten="first"``, diagonalising them is JADE; with blocks, it is multidimensional
    independent component analysis. The order of the samples does not matter.

    Parameters
    ----------
    X : array-like of shape (n_samples, n_channels) or (n_epochs, n_channels, n_times)
        As in :func:`lagged_covariances`.

    Returns
    -------
    ndarray of shape (1 + n(n + 1)/2, n, n)
        For n channels, in double precision. The slices are taken on whitened data, one for each
        pair of its coordinates, and are mapped back to the channels. A pair of two different
        coordinates stands for both its orders, so its slice has a factor √2. If the rank is below
        n, the last slices are zero. A complex recording has n² slices, of cum(x, x̄, x, x̄).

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
    epochs = as_epochs(X)
    n, is_complex = epochs.shape[1], epochs.dtype.kind == "c"
    count = 1 + feature_count(Partition([n]), is_complex)
    require_memory(
        8 * (1 + is_complex) * (2 * count * n * n + 2 * epochs.size),
        f"The {count:,} cumulant matrices of {n:,} channels",
        "Reduce the channels first, for example with PCA, or use lagged_covariances. X must be "
        "(samples, channels).",
    )
    rows = centred(epochs).swapaxes(0, 1).reshape(n, -1)
    stack, scatter = np.zeros((count, n, n), rows.dtype), hermitian_part(rows @ adjoint(rows))
    stack[0] = scatter / (rows.shape[1] - len(epochs))
    if not scatter.any():
        return stack
    filters, patterns = whitening_factors(scatter / rows.shape[1], NULL)
    slices = _cumulant_slices(rows.T @ filters.conj())
    for matrix, cumulant in zip(stack[1:], slices, strict=False):
        matrix[:] = hermitian_part(patterns @ cumulant @ adjoint(patterns))
    return stack


def _cumulant_slices(white: Array) -> Iterator[Array]:
    """Yield the slice for each M of an orthonormal Hermitian basis, for rows z with E z·zᴴ = I."""
    (m, n), whole = white.shape, Partition([white.shape[1]])
    count = feature_count(whole, white.dtype.kind == "c")
    moments, relation = np.zeros((count, count)), white.T @ white / m
    for rows in chunks(m, 4 * n * white[0].nbytes, max(CHUNK_BYTES, moments.nbytes)):
        products = to_vectors(white[rows, :, None] * white[rows, None, :].conj(), whole)
        moments += products.T @ products
    for at, row in enumerate(moments):
        M, fourth = from_vectors(np.vstack([np.eye(1, count, at), row / m]), whole)
        yield fourth - np.trace(M) * np.eye(n) - M - relation @ M.T @ relation.conj()


def _require_room(count: int, epochs: Array) -> None:
    n = epochs.shape[1]
    require_memory(
        3 * (count + 1) * n * n * np.result_type(epochs, float).itemsize,
        f"{count:,} covariances of {n:,} channels",
        "A recording must be (samples, channels): transpose it if time runs along its rows.",
    )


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
