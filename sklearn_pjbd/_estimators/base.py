"""What the two estimators share: scikit-learn's protocol, for rows and for stacks."""

from abc import ABCMeta, abstractmethod
from dataclasses import replace
from typing import Any, ClassVar, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.metadata_routing import UNUSED
from sklearn.utils.validation import check_is_fitted

from .._core.block_vectors import feature_count
from .._core.linalg import Array
from .._core.matrices.coordinates import Frame
from .._core.matrices.whitening import RankError
from .._core.partition import Partition
from .._input.containers.distributed import recoded
from .._input.covariances.grouped import (
    read_tally,
    refuse_group_sizes,
    tally_rows,
    warn_unlabelled,
)
from .._input.messages import warn
from .._input.parameters import RandomState, check_choice, check_init, is_share
from .._input.sample import Sample
from .._input.stacks.names import by_features
from .._input.stacks.stack import is_stack
from .._input.tables.labels import positions, warn_lookalikes
from .mapping import project_rows, project_stack, restore
from .reading import axes_for_share, check_rows, check_stack, earlier_rows, read_sample
from .scoring import group_parameters, score_rows, score_stack
from .settings import Settings
from .state import FittedState, all_or_nothing

Self = TypeVar("Self", bound="BaseDiagonalizer")


class BaseDiagonalizer(
    ClassNamePrefixFeaturesOutMixin, TransformerMixin, FittedState, metaclass=ABCMeta
):
    __metadata_request__inverse_transform: ClassVar = {"Z": UNUSED}

    def __init__(
        self,
        n_components: float | None,
        weighting: str,
        output: str,
        solver: str,
        init: str | ArrayLike,
        n_init: int,
        tol: float,
        max_iter: int,
        warm_start: bool,
        n_jobs: int | None,
        random_state: RandomState,
        verbose: int,
    ) -> None:
        self.n_components, self.weighting, self.output = n_components, weighting, output
        self.solver, self.init, self.n_init = solver, init, n_init
        self.tol, self.max_iter, self.warm_start = tol, max_iter, warm_start
        self.n_jobs, self.random_state, self.verbose = n_jobs, random_state, verbose

    @abstractmethod
    def _settings(self) -> Settings:
        """Check the parameters that do not depend on the data."""

    @abstractmethod
    def _partition(self, n_components: Any, n: int, default: int) -> Partition:
        """Return the blocks for matrices of order n, with `default` axes if none are asked."""

    @abstractmethod
    def _fit(self, sample: Sample, weights: Array, settings: Settings, n_components: Any) -> None:
        """Solve, and set the fitted attributes."""

    def fit(
        self: Self,
        X: Any,
        y: ArrayLike | None = None,
        *,
        groups: ArrayLike | None = None,
        group_sizes: ArrayLike | None = None,
    ) -> Self:
        """Find the axes of grouped rows or of a stack of matrices.

        Parameters
        ----------
        X : array-like of shape (n_rows, n) or (N, n, n), or list of matrices
            Real rows, dense or sparse, whose groups' covariances are the matrices. Or the
            Hermitian matrices themselves, as an array or as a list of dense matrices, sparse
            ones and LinearOperators; a dict or a Series names them. Either kind may be an xarray
            or a Dask array. Matrices that are tables are aligned by their labels.
        y : array-like of shape (n_rows,), default=None
            The group of each row. It is ignored for a stack, and where `groups` is given.
        groups : array-like of shape (n_rows,) or (N,), default=None
            The group of each row, or a name for each matrix.
        group_sizes : array-like of shape (N,), default=None
            For a stack, the number of rows behind each matrix, if known. A dict or a Series is
            matched to the matrices' names.

        Returns
        -------
        self
            The fitted estimator. If the call fails, it is left as it was.
        """
        with all_or_nothing(self):
            settings = self._settings()
            sample, self._tally = read_sample(self, X, y, groups, group_sizes, self._n_axes)
            self._fit_sample(sample, settings)
        return self

    def partial_fit(
        self: Self,
        X: Any,
        y: ArrayLike | None = None,
        *,
        groups: ArrayLike | None = None,
        group_sizes: ArrayLike | None = None,
    ) -> Self:
        """Add a batch of rows, and refit as `fit` would on all the rows so far.

        Each group's n-by-n scatter is kept, and no rows. A group may first appear in any
        batch. The estimator is fitted as soon as one group has two rows; with `prewhiten`,
        as soon as the rank suffices.

        Parameters
        ----------
        X : array-like of shape (n_rows, n)
            The batch.
        y, groups, group_sizes
            As in :meth:`fit`.

        Returns
        -------
        self
            The estimator. If the batch is refused, it is left as it was.
        """
        with all_or_nothing(self):
            settings, earlier = self._settings(), earlier_rows(self, X)
            refuse_group_sizes(group_sizes)
            table, grouping = check_rows(self, X, y, groups, reset=earlier is None)
            self._n_axes(self.n_features_in_, self.n_features_in_)
            self._tally = tally_rows(table, grouping, earlier)
            if earlier is None and not grouping.is_given:
                warn_unlabelled(table.values)
            if self._tally["counts"].max() > 1:
                sample = replace(
                    read_tally(self._tally, table.columns), categories=grouping.categories
                )
                try:
                    self._fit_sample(sample, settings)
                except RankError as error:
                    warn(f"The rows are kept, but are not fitted until more come. {error}")
        return self

    def transform(self, X: Any) -> Any:
        """Project rows or matrices on the axes, whichever kind the fit was on.

        Parameters
        ----------
        X : array-like of shape (n_rows, n) or (N, n, n), or list of matrices
            As in :meth:`fit`. No labels are needed.

        Returns
        -------
        ndarray, or a lazy Dask array for a Dask array
            For rows, ``(X - mean_) @ components_.T``. For a stack, what `output` says.
        """
        check_is_fitted(self)
        if not is_stack(X):
            return project_rows(check_rows(self, X)[0], self.mean_, self.components_)
        self._check_output()
        partition = Partition(self.block_sizes_)
        stack = check_stack(self, X).matrices
        typical = group_parameters(self._model, -1)[1].diagonal().real
        return project_stack(stack, self.components_, partition, self.output, typical)

    def inverse_transform(self, X: Any = None, *, Z: Any = None) -> Any:
        """Map scores back to rows, or projected matrices back to matrices.

        Parameters
        ----------
        X : array-like of shape (n_rows, k), (N, k, k) or (N, n_features_out)
            What `transform` gives. An array of k columns is always taken as scores of rows,
            so to restore a stack from blocks of one, use ``output="matrix"``.
        Z : array-like, default=None
            Another name for `X`.

        Returns
        -------
        ndarray of shape (n_rows, n) or (N, n, n)
            The part of the input that the axes hold.
        """
        check_is_fitted(self)
        if (X is None) == (Z is None):
            raise TypeError("inverse_transform takes the transformed data once, as X or as Z.")
        patterns = getattr(self, "patterns_", self.components_.conj())
        return restore(
            Z if X is None else X, self.mean_, patterns, Partition(self.block_sizes_), self.output
        )

    def score(
        self,
        X: Any,
        y: ArrayLike | None = None,
        *,
        groups: ArrayLike | None = None,
        group_sizes: ArrayLike | None = None,
    ) -> float:
        """Say how well the model fits held-out data, in a way that can choose k and the blocks.

        A group's model is C = P·B·Pᴴ + σ²(I − PPᴴ), with B its block-diagonal part and σ² its
        mean remaining variance.

        Parameters
        ----------
        X, y, groups, group_sizes
            As in :meth:`fit`. Each matrix of a stack counts the same, whatever its size.

        Returns
        -------
        float
            Higher is better. For rows, the mean Gaussian log-likelihood: under the row's own
            group, the pooled model if the fit did not see that group, or the mixture of the
            groups if no labels come. For a stack, minus the mean of (log det C − log det A) /
            (1 − d/D)², with C made from A itself, d the free entries of C and D those of A.
            The squared error ‖A − C‖² stands in unless every A is positive definite. The
            saturated model, one block of size n, scores -inf. Directions in which no group
            varies are left out, and a group with too few rows for its blocks is shrunk toward
            the pooled model.
        """
        check_is_fitted(self)
        partition = Partition(self.block_sizes_)
        if is_stack(X):
            stack = check_stack(self, X)
            if group_sizes is not None:
                stack.named(groups).sizes(group_sizes)
            return score_stack(self._model, partition, stack.matrices)
        refuse_group_sizes(group_sizes)
        table, grouping = check_rows(self, X, y, groups)
        known = positions(grouping.labels, self.groups_)
        if grouping.is_given and (known < 0).any():
            warn_lookalikes([*self.groups_, *grouping.labels])
        codes = recoded(grouping.codes, known) if grouping.is_given else None
        return score_rows(self._model, partition, self._tally, table, codes)

    def _n_axes(self, n: int, default: int) -> int:
        """Check the blocks against n, and return the most axes that the fit may need."""
        return self._partition(
            None if is_share(self.n_components) else self.n_components, n, default
        ).k

    def _fit_sample(self, sample: Sample, settings: Settings) -> None:
        weights = sample.weights(self.weighting)
        if not is_share(self.n_components):
            return self._fit(sample, weights, settings, self.n_components)
        least, needed = axes_for_share(sample, weights, self.n_components)
        for k in range(least, sample.rank + 1):
            self._fit(sample, weights, settings, k)
            if np.trace(group_parameters(self._model, -1)[1]).real > needed:
                break

    def _check_shared(self, criterion: str) -> Settings:
        check_choice(self.weighting, "weighting", ("size", "uniform"))
        check_choice(self.warm_start, "warm_start", (False, True))
        self._check_output()
        limits = self.n_init, self.tol, self.max_iter, self.n_jobs
        return Settings(criterion, self.solver, *limits, self.random_state, self.verbose)

    def _check_output(self) -> None:
        check_choice(self.output, "output", ("vector", "log", "matrix"))

    def _start(self, sample: Sample, frame: Frame, k: int) -> str | Array:
        """Return `init`, or for a warm start the last axes if they fit, in the frame's terms."""
        init = check_init(
            by_features(self.init, sample.columns), sample.n_features, k, frame.family.dtype
        )
        if self.warm_start and self.__sklearn_is_fitted__():
            last = self.components_.conj().T
            if last.shape == (sample.n_features, k) and np.can_cast(last.dtype, frame.family.dtype):
                init = last.astype(frame.family.dtype)
        return init if isinstance(init, str) else frame.lower(init)

    @property
    def _n_features_out(self) -> int:
        if not self._on_stack or self.output == "matrix":
            return self.n_components_
        return feature_count(Partition(self.block_sizes_), self.components_.dtype.kind == "c")

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.three_d_array = tags.input_tags.sparse = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags
