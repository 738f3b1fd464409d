"""Common spatial patterns for any number of classes.

The classes' mean covariances are whitened by their mean, and jointly diagonalised. The axes along
which their variances differ most come first. For two classes those are the generalised eigenvectors
of Koles's method, in the order of |λ − 1/2|.

References
----------
Koles, Lazar and Zhou, "Spatial patterns underlying population differences in the background EEG",
Brain Topography 2, 1990.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._core.block_vectors import feature_count
from .._core.linalg import Array, adjoint, diagonals, hermitian_part
from .._core.partition import Partition
from .._covariance.estimation import ClassifiedStack, Estimation, estimate
from .._fitting.axes import fit_axes
from .._fitting.spec import Spec
from .._input.messages import listed, warn
from .._input.parameters import check_choice
from .._input.precision import in_precision, is_single
from .._input.recordings.recording import Recording, read_recording
from .._input.stacks.stack import checked_family, read_stack
from .._input.tables.labels import (
    Grouping,
    as_labels,
    read_grouping,
    refuse_continuous,
    warn_lookalikes,
    warn_scattered,
)
from .._signals.time_series import covariances_of_epochs
from .mapping import project_stack, restore
from .reading import record_features
from .spatial_filter import SpatialFilter
from .state import all_or_nothing


class CommonSpatialPatterns(SpatialFilter):
    """Find the spatial filters along which the classes' variances differ most.

    Each class counts the same, whatever its number of epochs. Directions in which no epoch varies,
    as with an average reference or a flat channel, are dropped.

    Read more in :doc:`/signals`. For two classes this is the method of [1]_. For more, their
    whitened covariances are diagonalised jointly, as in [2]_.

    Parameters
    ----------
    n_components : int or None, default=4
        The number of filters, k. None keeps them all.
    block_size : int, sequence of int or "auto", default=1
        As in :class:`PrincipalJointBlockDiagonalizer`. A sequence sets k, if `n_components` is left
        as it is.
    shrinkage : float or "auto", default=None
        A number α from 0 to 1 replaces each class's covariance C by (1 − α)·C + α·μI, with μ its
        mean eigenvalue. "auto" is Ledoit and Wolf's α, one for all classes, with the epochs as the
        samples. The channels should then be in one unit.
    robust : bool, default=False
        Leave out the epochs that are far larger than most of their class in some direction.
    output : {"log", "vector", "matrix", "sources"}, default="log"
        What `transform` gives. "log" is the log-variances, or with blocks the entries of their
        logarithms; "vector" is the same without the logarithm; "matrix" is the (N, k, k) filtered
        covariances; and "sources" is the (N, k, times) filtered epochs.
    picks : str, sequence or slice, default=None
        The channels to fit. None takes them all, and warns of those that are marked bad or are not
        data. "data" takes the good data channels, and other values mean what they do in MNE.
    tol : float, default=1e-8
        The residual at which the solver stops.
    max_iter : int, default=10_000
        The most steps that it takes.

    Attributes
    ----------
    components_ : ndarray of shape (k, n)
        The filters, scaled so that the classes' mean variance along each is 1.
    patterns_ : ndarray of shape (k, n)
        How each component shows on the channels.
    classes_ : ndarray of shape (n_classes,)
        The sorted labels.
    class_variances_ : ndarray of shape (n_classes, k)
        Each class's variance along each filter, after any shrinkage.
    block_sizes_ : tuple of int
        The partition.
    shrinkage_ : ndarray of shape (n_classes,)
        Each class's α.
    support_ : ndarray of shape (N,) or None
        With `robust`, the epochs that were kept.
    block_gap_ : float or None
        With ``block_size="auto"``, how clear the blocks are. Below about 3 they are doubtful.
    converged_ : bool
        Whether the solver reached `tol`. If not, `fit` warns.
    n_components_ : int
        The number of filters, k.
    n_iter_ : int
        The number of the solver's steps.
    n_features_in_ : int
        The number of channels, n.
    feature_names_in_ : ndarray of shape (n,)
        The channels' names, if X had them. Later input that has names is matched to these.

    See Also
    --------
    PrincipalJointBlockDiagonalizer : Axes that are found without labels.

    References
    ----------
    .. [1] Koles, Lazar and Zhou, "Spatial patterns underlying population differences in the
       background EEG", Brain Topography 2, 1990.
    .. [2] Li, Lu, Wang and Zhang, "An NPDo approach for principal joint block diagonalization",
       2025.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_pjbd import CommonSpatialPatterns
    >>> epochs, y = np.random.default_rng(0).standard_normal((60, 8, 200)), np.arange(60) % 2
    >>> epochs[y == 1, 5] *= 2
    >>> csp = CommonSpatialPatterns(2).fit(epochs, y)
    >>> csp.class_variances_.round(1)
    array([[0.4, 1. ],
           [1.6, 1. ]])
    >>> int(csp.patterns_[0].argmax()), csp.transform(epochs).shape
    (5, (60, 2))
    """

    def __init__(
        self,
        n_components: int | None = 4,
        *,
        block_size: int | Sequence[int] | str = 1,
        shrinkage: float | str | None = None,
        robust: bool = False,
        output: str = "log",
        picks: Any = None,
        tol: float = 1e-8,
        max_iter: int = 10_000,
    ) -> None:
        self.picks, self.tol, self.max_iter = picks, tol, max_iter
        self.n_components, self.block_size, self.output = n_components, block_size, output
        self.shrinkage, self.robust = shrinkage, robust

    def fit(self, X: Any, y: ArrayLike | None = None) -> "CommonSpatialPatterns":
        """Find the filters.

        Parameters
        ----------
        X : array-like of shape (N, n, times) or (N, n, n), or MNE's Epochs
            Epochs, or their covariances: square matrices that are symmetric are taken for those.
            A list of Epochs is joined, with the channels matched by name.
        y : array-like of shape (N,), default=None
            The class of each epoch. MNE's Epochs give their events' ids if it is None.

        Returns
        -------
        self
            The fitted estimator. If the call fails, it is left as it was.
        """
        with all_or_nothing(self):
            self._check_output()
            options, settings = Estimation(self.shrinkage, self.robust), self._settings()
            spec = Spec(settings, self._k, self.block_size, prewhiten="mean")
            recording = _in_epochs(
                read_recording(X, self.picks, covariances=True, runs_are_epochs=True)
            )
            recording.warn_if_transposed()
            if self.shrinkage and len(set(recording.types)) > 1:
                warn(
                    "shrinkage takes all the channels to be in one unit, but they are of the types "
                    f"{listed(sorted(set(recording.types)))}, so it will drown those with small "
                    "numbers. Pick one type, or scale them first, as mne.decoding.Scaler does."
                )
            values, classes = recording.values, _read_classes(y, recording)
            stack = read_stack(
                values if recording.are_covariances else covariances_of_epochs(recording)
            )
            sample = estimate(ClassifiedStack(stack, classes), options)
            fit = fit_axes(sample, spec)
            self._store_solve(fit.result)
            self.components_ = in_precision(
                np.ascontiguousarray(fit.components), is_single(values.dtype)
            )
            self.patterns_ = in_precision(fit.patterns, is_single(values.dtype))
            self.class_variances_ = in_precision(
                diagonals(fit.result.blocks).copy(), sample.is_single
            )
            self.classes_ = classes.labels
            record_features(self, values.shape[1], recording.names)
            self.shrinkage_, self.support_ = sample.origin.shrinkage, sample.origin.support
        return self

    def transform(self, X: Any) -> Array:
        """Filter epochs or covariances, whichever kind the fit was on.

        Parameters
        ----------
        X : array-like of shape (N, n, times) or (N, n, n), or MNE's Epochs
            As in :meth:`fit`.

        Returns
        -------
        ndarray
            What `output` says.
        """
        recording = _in_epochs(self._read_again(X, covariances=True, runs_are_epochs=True))
        self._check_output()
        values, filters = recording.values, in_precision(self.components_, single=False)
        if recording.are_covariances:
            if self.output == "sources":
                raise ValueError('output="sources" needs epochs. For covariances, use "matrix".')
            filtered = checked_family(values).project(adjoint(filters))
        else:
            sources = filters @ values
            deviations = sources - sources.mean(axis=2, keepdims=True)
            filtered = hermitian_part(deviations @ adjoint(deviations)) / (sources.shape[2] - 1)
        self._warn_of_units(diagonals(filtered).mean(axis=1))
        if self.output == "sources":
            return in_precision(sources, is_single(values.dtype))
        identity = np.eye(len(filters), dtype=filters.dtype)
        partition = Partition(self.block_sizes_)
        features = project_stack(filtered, identity, partition, self.output, np.ones(len(filters)))
        return in_precision(features, is_single(values.dtype))

    def inverse_transform(self, X: ArrayLike) -> Array:
        """Map what `transform` gives back to the channels.

        Parameters
        ----------
        X : array-like
            Sources, filtered covariances or their features, as `output` says.

        Returns
        -------
        ndarray of shape (N, n, times) or (N, n, n)
            The part of the epochs, or of their covariances, that the components hold.
        """
        check_is_fitted(self)
        partition, X = Partition(self.block_sizes_), np.asarray(X)
        if self.output == "sources":
            if X.ndim != 3 or X.shape[1] != partition.k:
                raise ValueError(f"Sources are shaped (N, {partition.k}, times); got {X.shape}.")
            return self.patterns_.T @ X
        if X.shape[1:] == (partition.k,):  # `restore` would take these for the scores of rows
            X = (np.exp(X) if self.output == "log" else X)[:, None] * np.eye(partition.k)
        return restore(X, np.zeros(self.n_features_in_), self.patterns_, partition, self.output)

    @property
    def _k(self) -> int | None:
        return None if np.ndim(self.block_size) and self.n_components == 4 else self.n_components

    def _check_output(self) -> None:
        check_choice(self.output, "output", ("log", "vector", "matrix", "sources"))

    @property
    def _n_features_out(self) -> int:
        if self.output in ("matrix", "sources"):
            return self.n_components_
        return feature_count(Partition(self.block_sizes_), self.components_.dtype.kind == "c")

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array, tags.input_tags.three_d_array = False, True
        tags.target_tags.required = True
        return tags


def _in_epochs(recording: Recording) -> Recording:
    if recording.stretches is not None:
        raise ValueError(
            "CommonSpatialPatterns takes (epochs, channels, times), or the epochs' covariances. "
            "Cut a recording into epochs first, or pass one epoch as X[None]."
        )
    return recording


def _read_classes(y: Any, recording: Recording) -> Grouping:
    values, left = recording.values, recording.selection
    if y is None:
        y = recording.events
    elif left is not None and not left.all() and np.shape(y) == left.shape:
        y = np.asarray(y)[left]  # MNE dropped the others as it loaded them
    if y is None:
        raise ValueError("CommonSpatialPatterns requires y to be passed, but the target y is None.")
    grouping = read_grouping(as_labels(y, len(values), "y", "epochs"), "y", values)
    refuse_continuous(grouping, "Bin y into classes.")
    warn_scattered(grouping, "y", "classes")
    warn_lookalikes(grouping.labels)
    if len(grouping.labels) < 2:
        raise ValueError("y has one class; the filters need two or more to tell apart.")
    return grouping
