"""The stacks of a recording: the covariances of its epochs, lagged covariances, and cumulants."""

from collections.abc import Iterable, Iterator

import numpy as np

from .._core.block_vectors import feature_count, from_vectors, to_vectors
from .._core.linalg import NULL, Array, adjoint, hermitian_part
from .._core.matrices.whitening import whitening_factors
from .._core.memory import CHUNK_BYTES, chunks, require_memory
from .._core.partition import Partition
from .._input.recordings.centring import centred
from .._input.recordings.recording import Recording


def covariances_of_epochs(recording: Recording, length: int | None = None) -> Array:
    """Return those of pieces of this length, or of the whole epochs."""
    epochs, lengths = recording.good()
    if length is not None and length > lengths.max():
        raise ValueError(
            f"epoch_length={length} exceeds the {lengths.max()} samples. Use shorter epochs."
        )
    n, length = epochs.shape[1], length or epochs.shape[2]
    _require_room(int((lengths // length).sum()), epochs)
    if recording.stretches is not None:
        within = np.arange(epochs.shape[2]) - (lengths.cumsum() - lengths).repeat(lengths)
        epochs = epochs[..., within < (lengths - lengths % length).repeat(lengths)]
    m = epochs.shape[2]
    pieces = epochs[..., : m - m % length].reshape(len(epochs), n, -1, length).swapaxes(1, 2)
    pieces = centred(pieces.reshape(-1, n, length))
    return hermitian_part(pieces @ adjoint(pieces)) / (length - 1)


def covariances_at_lags(recording: Recording, lags: Iterable[int]) -> Array:
    rows, lengths = _centred_rows(recording)
    steps, n = _check_lags(lags, lengths.max()), len(rows)
    _require_room(len(steps), rows[None])
    if len(lengths) > 1:  # zeros between the stretches let one product serve them all
        rows = np.insert(rows, lengths.cumsum().repeat(steps.max()), 0, axis=1)
    stack, conjugates = np.empty((len(steps), n, n), rows.dtype), adjoint(rows)
    for matrix, lag in zip(stack, steps, strict=True):
        products = rows[:, : rows.shape[1] - lag] @ conjugates[lag:]
        matrix[:] = hermitian_part(products) / np.maximum(lengths - lag - 1, 0).sum()
    return stack


def cumulants(recording: Recording) -> Array:
    epochs = recording.values
    n, is_complex = epochs.shape[1], epochs.dtype.kind == "c"
    count = 1 + feature_count(Partition([n]), is_complex)
    require_memory(
        8 * (1 + is_complex) * (2 * count * n * n + 2 * epochs.size),
        f"The {count:,} cumulant matrices of {n:,} channels",
        "Reduce the channels first, for example with PCA, or use lagged_covariances. X must be "
        "(samples, channels).",
    )
    rows, lengths = _centred_rows(recording)
    stack, scatter = np.zeros((count, n, n), rows.dtype), hermitian_part(rows @ adjoint(rows))
    stack[0] = scatter / (rows.shape[1] - len(lengths))
    if not scatter.any():
        return stack
    filters, patterns = whitening_factors(scatter / rows.shape[1], NULL)
    slices = _cumulant_slices(rows.T @ filters.conj())
    for matrix, cumulant in zip(stack[1:], slices, strict=False):
        matrix[:] = hermitian_part(patterns @ cumulant @ adjoint(patterns))
    return stack


def _centred_rows(recording: Recording) -> tuple[Array, Array]:
    """Return the good samples of each channel as a row, and the lengths of their stretches."""
    epochs, lengths = recording.good()
    rows = centred(epochs, None if recording.stretches is None else lengths)
    return rows.swapaxes(0, 1).reshape(epochs.shape[1], -1), lengths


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
