"""Blind source separation in one call: from a recording to its stack, and on to the filters."""

from collections.abc import Iterable, Sequence
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from .._core.linalg import Array
from .._core.partition import Partition
from .._covariance.estimation import Estimation, estimate
from .._fitting.axes import fit_axes
from .._fitting.spec import AxesFit, Spec
from .._input.containers.kinds import (
    in_container_of,
    is_dask,
    is_mne,
    unwrapped,
)
from .._input.parameters import check_choice, check_count, check_partition, is_auto
from .._input.precision import epsilon, in_precision, is_single
from .._input.recordings.channels import channel_names, channel_places, info_of_channels
from .._input.recordings.recording import Recording, has_epochs, read_recording
from .._input.stacks.stack import read_stack
from .._input.tables.table import Table, as_table
from .._signals.artefacts import loud_samples
from .._signals.mne_ica import as_ica
from .._signals.time_series import covariances_at_lags, covariances_of_epochs, cumulants
from .._signals.unresolved import unresolved_sets
from .mapping import project_rows, restore
from .reading import fitted_features, record_features
from .spatial_filter import SpatialFilter
from .state import all_or_nothing

_JUDGED = 50  # samples, from which their size says something of their units
_FLOOR = 1e-4  # of the mean covariance, added to each epoch's: a silent epoch would be singular


class BlindSourceSeparation(SpatialFilter):
    """Unmix a recording into independent sources, or into independent groups of them.

    It is used as :class:`~sklearn.decomposition.FastICA` is, and draws no random numbers. To clean
    a recording, find the unwanted sources and pass them to :meth:`apply`.

    Read more in :doc:`/signals`. The methods build on [1]_, [2]_ and [3]_.

    Parameters
    ----------
    n_components : int, default=None
        The number of sources, k: those that are the most autocorrelated, changeable or far from
        Gaussian, and not those of most variance. None means the recording's rank.
    method : {"lags", "epochs", "cumulants"}, default="lags"
        What tells the sources apart. "lags" needs different spectra, as SOBI does, and tolerates
        white noise in the sensors. "epochs" needs powers that change differently over time.
        "cumulants" is JADE, which allows at most one Gaussian source, and suits a few dozen
        channels at most.
    block_size : int, sequence of int or "auto", default=1
        As in :class:`PrincipalJointBlockDiagonalizer`. Only a block's span is meaningful.
    lags : int or sequence of int, default=12
        For "lags", the longest lag in samples, as far as the recording allows; or each lag.
    epoch_length : int or "auto", default="auto"
        For "epochs" and for `robust`, the samples in an epoch. "auto" is the square root of the
        recording's length or five times the number of channels, whichever is more, but at most half
        of the recording. For input that is already in epochs, it is their length.
    robust : bool, default=False
        Leave out the epochs that are far larger than most in some direction.
    picks : str, sequence or slice, default=None
        The channels to fit. None takes them all, and warns of those that are marked bad or are not
        data. "data" takes the good data channels, and other values mean what they do in MNE.
    reject_by_annotation : bool, default=True
        Leave the spans of a Raw that are marked BAD out of the fit. No lag or epoch reaches across
        one, nor across the join of two runs or two epochs.
    tol : float, default=1e-8
        The residual at which the solver stops.
    max_iter : int, default=10_000
        The most steps that it takes.

    Attributes
    ----------
    components_ : ndarray of shape (k, n)
        The unmixing filters. The sources have unit variance, over the samples that were kept.
    mixing_ : ndarray of shape (n, k)
        How each source shows on the channels.
    mean_ : ndarray of shape (n,)
        The channels' means.
    block_sizes_ : tuple of int
        The partition of the sources.
    unresolved_ : list of tuple of int
        The sets of sources that may still be mixed with one another. `fit` warns of them if there
        are ten sources or fewer, or if no source stands out from the rest.
    resolved_ : ndarray
        The numbers of the other sources, which the method has told from all the rest.
    support_ : ndarray of shape (n_samples,) or (n_epochs, n_times), or None
        With `robust`, the samples that were kept.
    block_gap_ : float or None
        With ``block_size="auto"``, how clear the blocks are. Below about 3 they are doubtful.
    converged_ : bool
        Whether the solver reached `tol`. If not, `fit` warns.
    n_components_ : int
        The number of sources, k.
    n_iter_ : int
        The number of the solver's steps.
    n_features_in_ : int
        The number of channels, n.
    feature_names_in_ : ndarray of shape (n,)
        The channels' names, if X had them. Later input that has names is matched to these.

    See Also
    --------
    PrincipalJointBlockDiagonalizer : The fit itself, for any stack and for complex recordings.

    References
    ----------
    .. [1] Belouchrani, Abed-Meraim, Cardoso and Moulines, "A blind source separation technique
       using second-order statistics", IEEE Trans. Signal Process. 45, 1997.
    .. [2] Pham and Cardoso, "Blind separation of instantaneous mixtures of nonstationary sources",
       IEEE Trans. Signal Process. 49, 2001.
    .. [3] Cardoso and Souloumiac, "Jacobi angles for simultaneous diagonalization", SIAM J. Matrix
       Anal. Appl. 17, 1996.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_pjbd import BlindSourceSeparation
    >>> time = np.arange(20_000)
    >>> sources = np.c_[np.sin(time / 20), np.sign(np.sin(time / 3))]
    >>> found = BlindSourceSeparation().fit_transform(sources @ [[1.0, 0.6], [0.8, 1.0]])
    >>> abs(np.corrcoef(found.T, sources.T)[:2, 2:]).round(2)
    array([[1., 0.],
           [0., 1.]])
    """

    def __init__(
        self,
        n_components: int | None = None,
        *,
        method: str = "lags",
        block_size: int | Sequence[int] | str = 1,
        lags: int | Iterable[int] = 12,
        epoch_length: int | str = "auto",
        robust: bool = False,
        picks: Any = None,
        reject_by_annotation: bool = True,
        tol: float = 1e-8,
        max_iter: int = 10_000,
    ) -> None:
        self.picks, self.tol, self.max_iter = picks, tol, max_iter
        self.reject_by_annotation = reject_by_annotation
        self.n_components, self.method, self.block_size = n_components, method, block_size
        self.lags, self.epoch_length, self.robust = lags, epoch_length, robust

    def fit(self, X: Any, y: ArrayLike | None = None) -> "BlindSourceSeparation":
        """Find the filters.

        Parameters
        ----------
        X : array-like of shape (n_samples, n) or (n_epochs, n, n_times), or MNE's Raw or Epochs
            A real recording with time down the rows, or epochs. A list of Raws or of Epochs is
            fitted as one, with the channels matched by name.
        y : None
            Ignored.

        Returns
        -------
        self
            The fitted estimator. If the call fails, it is left as it was.
        """
        with all_or_nothing(self):
            check_choice(self.method, "method", ("lags", "epochs", "cumulants"))
            for name in ("robust", "reject_by_annotation"):
                check_choice(getattr(self, name), name, (False, True))
            given = _real(read_recording(X, self.picks, reject=self.reject_by_annotation))
            given.warn_if_transposed()
            record_features(self, given.values.shape[1], given.names)
            check_partition(self.block_size, self.n_components, self.n_features_in_)
            recording, length, self.support_ = given.joined(), self._epoch_length(given), None
            if self.robust:
                recording = recording.without(loud_samples(recording, length))
                shape = given.values.shape[::2] if given.stretches is None else -1
                self.support_ = np.reshape(np.asarray(recording.stretches) >= 0, shape)
            (kept,), lengths = recording.good()
            lags = self._lags(lengths.max())
            fit = self._fit_stack(self._stack(recording, lags, length))
            mean = kept.mean(axis=1, dtype=float)
            sources = fit.components @ (kept - mean[:, None])
            deviations, single = sources.std(axis=1, keepdims=True), is_single(kept.dtype)
            self.components_ = in_precision(fit.components / deviations, single)
            self.mixing_ = in_precision((fit.patterns * deviations).T, single)
            self.mean_ = in_precision(mean, single)
            self._store_solve(fit.result)
            partition = Partition(self.block_sizes_)
            self.unresolved_ = unresolved_sets(
                sources / deviations, partition, self.method, lags, length
            )
        return self

    def transform(self, X: Any) -> Any:
        """Return the sources of a recording or of epochs, at all their samples.

        Parameters
        ----------
        X : array-like of shape (n_samples, n) or (n_epochs, n, n_times), or MNE's Raw or Epochs
            As in :meth:`fit`.

        Returns
        -------
        ndarray of shape (n_samples, k) or (n_epochs, k, n_times)
            For a recording, ``(X - mean_) @ components_.T``. It is lazy for a Dask recording.
        """
        check_is_fitted(self)
        if is_dask(unwrapped(X)) and not has_epochs(X):
            table = as_table(X)
            if (places := self._places(table.columns, table.values.shape[1])) is not None:
                table = Table(table.values[:, places], fitted_features(self))
            self._check_channels(table.values.shape[1])
            return project_rows(table, self.mean_, self.components_)
        recording = _real(self._read_again(X))
        sources = in_precision(self._sources(recording.values), is_single(recording.values.dtype))
        return sources if recording.stretches is None else sources[0].T

    def apply(self, X: Any, exclude: Iterable[int] | int) -> Any:
        """Return a copy of the data less some sources, with all else left as it is.

        Parameters
        ----------
        X : array-like of shape (n_samples, n) or (n_epochs, n, n_times), or MNE's Raw or Epochs
            As in :meth:`fit`. Channels that were not fitted are left alone.
        exclude : int or sequence of int
            The sources to remove, counted from 0.

        Returns
        -------
        cleaned : the kind of X
            The cleaned copy, or a list of them for a list of MNE's objects.

        Examples
        --------
        >>> import numpy as np
        >>> from sklearn_pjbd import BlindSourceSeparation
        >>> slow, hum = np.sin(np.arange(5000) / 20), np.sin(2.0 * np.arange(5000))
        >>> X = np.c_[slow + hum, slow - hum / 2]
        >>> cleaned = BlindSourceSeparation().fit(X).apply(X, exclude=[1])
        >>> np.allclose(cleaned[:, 0], slow, atol=0.01)
        True
        """
        check_is_fitted(self)
        excluded = self._check_exclude(exclude)
        if isinstance(X, list | tuple) and X and all(map(is_mne, X)):
            return [self.apply(item, excluded) for item in X]
        if is_mne(X):
            copy = X.copy().load_data() if hasattr(X, "load_data") else X.copy()
            places = self._places(copy.ch_names, len(copy.ch_names), copy.info)
            return copy.apply_function(
                partial(self._cleaned, places, excluded), "all", channel_wise=False
            )
        recording = _real(read_recording(X, is_new=False))
        places = self._places(recording.names, recording.values.shape[1])
        values = self._cleaned(places, excluded, recording.values)
        return in_container_of(X, values if recording.stretches is None else values[0].T)

    def to_mne(self, info: Any) -> Any:
        """Return the fit as MNE's ICA, for its scores of components, its plots and its files.

        Parameters
        ----------
        info : mne.Info
            That of the data. It may have more channels than the fit, in any order.

        Returns
        -------
        mne.preprocessing.ICA
            Its first k components are the sources, in their order. With `n_components` below the
            rank, MNE's form needs up to k more, which hold none of those sources: leave them in.
        """
        check_is_fitted(self)
        info, order = info_of_channels(info, fitted_features(self), self.n_features_in_)
        filters, mixing, mean = (
            array.astype(float) for array in (self.components_, self.mixing_, self.mean_)
        )
        null = epsilon(self.components_.dtype) ** 0.5
        return as_ica(
            filters[:, order], mixing[order], mean[order], info, f"pjbd {self.method}", null
        )

    def inverse_transform(self, X: ArrayLike) -> Any:
        """Mix sources into a recording or into epochs.

        With `n_components` below the rank, that is only the part of the data which they hold. To
        remove a source and keep all the rest, use :meth:`apply`.

        Parameters
        ----------
        X : array-like of shape (n_samples, k) or (n_epochs, k, n_times)
            The sources.

        Returns
        -------
        ndarray of shape (n_samples, n) or (n_epochs, n, n_times)
            For a recording, ``X @ mixing_.T + mean_``.
        """
        check_is_fitted(self)
        if np.ndim(X) == 3 and np.shape(X)[1] == self.n_components_:
            return self.mixing_ @ np.asarray(X) + self.mean_[:, None]
        if np.shape(X)[1:] != (k := self.n_components_,):
            raise ValueError(f"The sources must be shaped (n_samples, {k}); got {np.shape(X)}.")
        return restore(X, self.mean_, self.mixing_.T, Partition.diagonal(k), "vector")

    def _lags(self, m: int) -> Array:
        """Return the lags beyond 0."""
        if isinstance(self.lags, Integral):
            return np.arange(1, min(check_count(self.lags, "lags"), m - 2) + 1)
        given = list(self.lags) if np.iterable(self.lags) else [self.lags]
        lags = {check_count(lag, "each of the lags", 0) for lag in given} - {0}
        if not lags:
            raise ValueError(f"lags must have a lag beyond 0, as range(13) has; got {self.lags!r}.")
        return np.array(sorted(lags))

    def _epoch_length(self, recording: Recording) -> int:
        if not is_auto(self.epoch_length):
            return check_count(self.epoch_length, 'epoch_length, if not "auto",', 2)
        (count, n, m), longest = recording.values.shape, int(recording.good()[1].max())
        if recording.stretches is None and count > 2:
            return m
        return max(min(max(round((count * m) ** 0.5), 5 * n), longest // 2), 2)

    def _stack(self, recording: Recording, lags: Array, length: int) -> Array:
        if self.method == "epochs":
            return covariances_of_epochs(recording, length)
        return (
            cumulants(recording)
            if self.method == "cumulants"
            else covariances_at_lags(recording, [0, *lags])
        )

    def _places(self, labels: Any, count: int, info: Any = None) -> Array | None:
        return channel_places(self.picks, fitted_features(self), count, channel_names(labels), info)

    def _sources(self, values: Array) -> Array:
        """Return those of (..., n, times) values."""
        self._check_channels(values.shape[-2])
        sources = self.components_.astype(float) @ (values - self.mean_.astype(float)[:, None])
        if sources.shape[-1] >= _JUDGED:
            some = sources[..., :: max(min(sources.size // 10**5, sources.shape[-1] // _JUDGED), 1)]
            self._warn_of_units(
                ((some - np.median(some, axis=-1, keepdims=True)) ** 2).mean(axis=-2)
            )
        return sources

    def _cleaned(self, places: Array | None, exclude: Array, values: Array) -> Array:
        fitted = (..., slice(None) if places is None else places, slice(None))
        cleaned = values.astype(np.float32 if is_single(values.dtype) else float)
        cleaned[fitted] -= self.mixing_[:, exclude] @ self._sources(values[fitted])[..., exclude, :]
        return cleaned

    def _check_exclude(self, exclude: Any) -> Array:
        given = np.array(list(exclude) if np.iterable(exclude) else [exclude])
        k = self.n_components_
        if given.size and (given.dtype.kind not in "iu" or given.min() < 0 or given.max() >= k):
            raise ValueError(
                f"exclude must give the numbers of sources, from 0 to {k - 1}; got {exclude!r}."
            )
        return np.unique(given).astype(np.intp)

    @property
    def resolved_(self) -> Array:
        """The numbers of the sources that are in no set of `unresolved_`."""
        return np.setdiff1d(
            range(self.n_components_), [at for group in self.unresolved_ for at in group]
        )

    def _fit_stack(self, stack: Array) -> AxesFit:
        if not stack.any():
            raise ValueError("Every channel of X is constant, so there are no sources.")
        by_epochs = self.method == "epochs"
        spec = Spec(
            self._settings(),
            self.n_components,
            self.block_size,
            prewhiten="mean" if by_epochs else "first",
            orthogonal=self.method == "cumulants",
        )
        options = Estimation(_FLOOR if by_epochs else None)
        return fit_axes(estimate(read_stack(stack), options), spec)

    @property
    def _n_features_out(self) -> int:
        return self.n_components_


def _real(recording: Recording) -> Recording:
    if recording.values.dtype.kind == "c":
        raise ValueError(
            "Complex data not supported. Fit PrincipalJointBlockDiagonalizer to a stack from "
            "sklearn_pjbd.signal."
        )
    return recording
