"""Blind source separation in one call: from a recording to its stack, and on to the filters."""

from collections.abc import Iterable, Sequence
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from sklearn.utils.validation import check_is_fitted

from .._core.linalg import Array
from .._core.models.identifiability import both_gaussian, proportional_powers, same_spectra
from .._core.partition import Partition
from .._covariance.estimation import Estimation, estimate
from .._fitting.axes import fit_axes
from .._fitting.spec import AxesFit, Spec
from .._input.containers.kinds import DENSE_FORM, is_sparse_frame
from .._input.messages import listed, silenced, warn
from .._input.parameters import check_choice, check_count, check_partition, is_auto
from .._input.precision import in_precision, is_single
from .._input.recordings import as_epochs, from_mne, has_epochs
from .._input.stacks.stack import read_stack
from ..signal import cumulant_matrices, epoch_covariances, lagged_covariances
from .mapping import project_rows, restore
from .reading import check_rows
from .spatial_filter import SpatialFilter
from .state import all_or_nothing

_FLOOR = 1e-4  # of the mean covariance, added to each epoch's: a silent epoch would be singular
_ALIKE = {
    "lags": 'their spectra are alike. Try more lags, or method="epochs" or "cumulants"',
    "epochs": 'their powers change alike, or not at all. Try method="lags" or "cumulants"',
    "cumulants": 'their kurtosis is about the normal one. Try method="lags" or "epochs"',
}


class BlindSourceSeparation(SpatialFilter):
    """Unmix a recording into independent sources, or into independent groups of them.

    It is used as :class:`~sklearn.decomposition.FastICA` is, and draws no random numbers. A warning
    names any sources that the method cannot tell apart.

    Parameters
    ----------
    n_components : int, default=None
        The number of sources, k: those that are the most autocorrelated, changeable or far from
        Gaussian, and not those of most variance. None means the recording's rank.
    method : {"lags", "epochs", "cumulants"}, default="lags"
        What tells the sources apart. "lags" needs different spectra, as SOBI does, and stands the
        sensors' white noise. "epochs" needs powers that change differently over time. "cumulants"
        is JADE, which needs all but one to be not Gaussian, and suits a few dozen channels at most.
    block_size : int, sequence of int or "auto", default=1
        As in :class:`PrincipalJointBlockDiagonalizer`. Only a block's span is meaningful.
    lags : int or sequence of int, default=12
        For "lags", the longest lag in samples, as far as the recording allows; or each lag.
    epoch_length : int or "auto", default="auto"
        For "epochs" and for `robust`, the samples in an epoch. "auto" is the root of their number
        or five times the channels, whichever is more, but at most half of the recording.
    robust : bool, default=False
        Leave out the epochs that are far larger than most in some direction.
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
        The sets of sources that may still be mixed with one another.
    support_ : ndarray of shape (n_samples,) or None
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
        The names of the columns, if X had them.

    See Also
    --------
    PrincipalJointBlockDiagonalizer : The fit itself, for any stack and for complex recordings.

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
        tol: float = 1e-8,
        max_iter: int = 10_000,
    ) -> None:
        self.tol, self.max_iter = tol, max_iter
        self.n_components, self.method, self.block_size = n_components, method, block_size
        self.lags, self.epoch_length, self.robust = lags, epoch_length, robust

    def fit(self, X: Any, y: ArrayLike | None = None) -> "BlindSourceSeparation":
        """Find the filters.

        Parameters
        ----------
        X : array-like of shape (n_samples, n), or MNE's Raw
            The real recording, with time down the rows.
        y : None
            Ignored.

        Returns
        -------
        self
            The fitted estimator. If the call fails, it is left as it was.
        """
        with all_or_nothing(self):
            check_choice(self.method, "method", _ALIKE)
            check_choice(self.robust, "robust", (False, True))
            rows = as_epochs(check_rows(self, _recording(X), reset=True)[0].values)[0].T
            check_partition(self.block_size, self.n_components, rows.shape[1])
            lags, length = self._lags(len(rows)), self._epoch_length(*rows.shape)
            self.support_ = _quiet_samples(rows, length) if self.robust else None
            kept = rows if self.support_ is None else rows[self.support_]
            with silenced():  # the recording has been warned of
                stack = self._stack(rows, kept, lags, length)
            fit, mean = self._fit_stack(stack), kept.mean(axis=0, dtype=float)
            sources = fit.components @ (kept - mean).T
            deviations, single = sources.std(axis=1, keepdims=True), is_single(rows.dtype)
            self.components_ = in_precision(fit.components / deviations, single)
            self.mixing_ = in_precision((fit.patterns * deviations).T, single)
            self.mean_ = in_precision(mean, single)
            self._store_solve(fit.result)
            self.unresolved_ = self._unresolved(sources / deviations, lags, length)
        return self

    def transform(self, X: Any) -> Any:
        """Return the sources of a recording.

        Parameters
        ----------
        X : array-like of shape (n_samples, n), or MNE's Raw
            The recording.

        Returns
        -------
        ndarray of shape (n_samples, k)
            ``(X - mean_) @ components_.T``.
        """
        check_is_fitted(self)
        return project_rows(check_rows(self, _recording(X))[0], self.mean_, self.components_)

    def inverse_transform(self, X: ArrayLike) -> Any:
        """Mix sources into a recording. To remove a source, zero its column first.

        Parameters
        ----------
        X : array-like of shape (n_samples, k)
            The sources.

        Returns
        -------
        ndarray of shape (n_samples, n)
            ``X @ mixing_.T + mean_``.
        """
        check_is_fitted(self)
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

    def _epoch_length(self, m: int, n: int) -> int:
        if is_auto(self.epoch_length):
            return max(min(max(round(m**0.5), 5 * n), m // 2), 2)
        return check_count(self.epoch_length, 'epoch_length, if not "auto",', 2)

    def _stack(self, rows: Array, kept: Array, lags: Array, length: int) -> Array:
        if self.method == "epochs":
            return epoch_covariances(kept, length)
        if self.method == "cumulants":
            return cumulant_matrices(kept)
        if self.support_ is not None:  # the mean in their place keeps the others' timing
            rows = np.where(self.support_[:, None], rows, kept.mean(axis=0).astype(rows.dtype))
        return lagged_covariances(rows, [0, *lags])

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

    def _unresolved(self, sources: Array, lags: Array, length: int) -> list[tuple[int, ...]]:
        """Warn of the sources in different blocks that the method cannot tell apart."""
        if self.method == "lags":
            alike = same_spectra(sources, lags)
        elif self.method == "epochs":
            alike = proportional_powers(sources, length)
        else:
            alike = both_gaussian(sources)
        # A block is set apart by its cross terms too, so only single sources are judged.
        is_single_source = Partition(self.block_sizes_).mask.sum(axis=1) == 1
        count, sets = connected_components(alike & np.outer(*[is_single_source] * 2))
        members = (tuple(np.flatnonzero(sets == at).tolist()) for at in range(count))
        if unresolved := [indices for indices in members if len(indices) > 1]:
            warn(
                f"method={self.method!r} cannot tell these sources apart, counted from 0, so they "
                f"may still be mixed: {'; '.join(map(listed, unresolved))}. As far as this "
                f"recording shows, {_ALIKE[self.method]}. If they are noise, lower n_components."
            )
        return unresolved

    @property
    def _n_features_out(self) -> int:
        return self.n_components_


def _recording(X: Any) -> Any:
    if has_epochs(X := from_mne(X)):
        raise ValueError(
            "BlindSourceSeparation takes one (samples, channels) recording. Join epochs with "
            "numpy.hstack(epochs).T, or fit the diagonalizer to signal.epoch_covariances(epochs)."
        )
    if sparse.issparse(X) or is_sparse_frame(X):
        raise ValueError(f"Centring would fill a sparse X. Pass {DENSE_FORM}.")
    return X


def _quiet_samples(rows: Array, length: int) -> Array:
    """Mark the samples of the epochs that keep their whole weight. The last epoch ends the rows."""
    with silenced():
        stacks = [epoch_covariances(part, length) for part in (rows, rows[-length:])]
    support = estimate(read_stack(np.concatenate(stacks)), Estimation(robust=True)).origin.support
    return np.asarray(support).repeat(length)[: len(rows)]
