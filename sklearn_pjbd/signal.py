"""Stacks of matrices from recordings, for source separation."""

from collections.abc import Iterable
from typing import Any

from ._core.linalg import Array
from ._input.parameters import check_choice, check_count
from ._input.recordings.recording import Recording, read_recording
from ._signals.time_series import covariances_at_lags, covariances_of_epochs, cumulants

__all__ = ["cumulant_matrices", "epoch_covariances", "lagged_covariances"]


def epoch_covariances(
    X: Any, epoch_length: int | None = None, *, picks: Any = None, reject_by_annotation: bool = True
) -> Array:
    """Return the covariance of each epoch.

    With ``prewhiten="mean"``, diagonalising them separates sources whose power changes.

    Parameters
    ----------
    X : array-like of shape (n_epochs, n_channels, n_times) or (n_samples, n_channels)
        Epochs or a recording, real or complex; or MNE's `Epochs` or `Raw`, or a list of either,
        whose channels are matched by name to those of the first.
    epoch_length : int, default=None
        Cut the recording, or each epoch, into pieces of this many samples, and leave out what is
        over. A recording needs it. No piece reaches across a bad span or the join of two runs.
    picks, reject_by_annotation
        Which channels to take, and whether to leave out the spans of a Raw that are marked BAD, as
        in :class:`~sklearn_pjbd.BlindSourceSeparation`.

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
    recording = _read(X, picks, reject_by_annotation)
    if epoch_length is None and recording.stretches is not None:
        raise ValueError(
            "X is one (samples, channels) recording: give epoch_length, to cut it into epochs. "
            "Epochs are shaped (epochs, channels, times)."
        )
    length = None if epoch_length is None else check_count(epoch_length, "epoch_length", 2)
    return covariances_of_epochs(recording, length)


def lagged_covariances(
    X: Any, lags: Iterable[int], *, picks: Any = None, reject_by_annotation: bool = True
) -> Array:
    """Return the symmetrised covariances of a recording with its own past.

    With ``lags=range(13)`` and ``prewhiten="first"``, diagonalising them is SOBI; with blocks,
    it is independent subspace analysis.

    Parameters
    ----------
    X : array-like of shape (n_samples, n_channels) or (n_epochs, n_channels, n_times)
        A recording or epochs, real or complex; or MNE's `Raw` or `Epochs`. Each channel's mean is
        removed in each epoch. No lag reaches across epochs, bad spans or joins, and their matrices
        are averaged.
    lags : iterable of int
        The lags in samples, from 0 to ``n_samples - 2``.
    picks, reject_by_annotation
        Which channels to take, and whether to leave out the spans of a Raw that are marked BAD, as
        in :class:`~sklearn_pjbd.BlindSourceSeparation`.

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
    return covariances_at_lags(_read(X, picks, reject_by_annotation), lags)


def cumulant_matrices(X: Any, *, picks: Any = None, reject_by_annotation: bool = True) -> Array:
    """Return a recording's covariance, and then the slices of its fourth-order cumulant.

    With ``prewhiten="first"``, diagonalising them is JADE; with blocks, it is multidimensional
    independent component analysis. The order of the samples does not matter.

    Parameters
    ----------
    X : array-like of shape (n_samples, n_channels) or (n_epochs, n_channels, n_times)
        As in :func:`lagged_covariances`.
    picks, reject_by_annotation
        Which channels to take, and whether to leave out the spans of a Raw that are marked BAD, as
        in :class:`~sklearn_pjbd.BlindSourceSeparation`.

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
    return cumulants(_read(X, picks, reject_by_annotation))


def _read(X: Any, picks: Any, reject: bool) -> Recording:
    check_choice(reject, "reject_by_annotation", (False, True))
    recording = read_recording(X, picks, reject=reject, runs_are_epochs=True)
    recording.warn_if_transposed()
    return recording
