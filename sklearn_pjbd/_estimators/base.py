"""What the two estimators share: scikit-learn's protocol, for rows and for stacks."""

from abc import ABCMeta, abstractmethod
from typing import Any, ClassVar, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.metadata_routing import UNUSED
from sklearn.utils.validation import check_is_fitted

from .._core.block_vectors import feature_count
from .._core.linalg import Array, adjoint
from .._core.matrices.whitening import RankError
from .._core.partition import Partition
from .._covariance.estimation import Estimation, GroupedRows, estimate, needing_rows
from .._covariance.gaps import filled_table
from .._covariance.grouped import moments_of
from .._fitting.axes import fit_axes
from .._fitting.held_out import RowScorer, predictive_model, stack_scores, warn_of_unseen_groups
from .._fitting.settings import Settings
from .._fitting.spec import Spec
from .._input.containers.distributed import recoded
from .._input.messages import warn
from .._input.parameters import RandomState, check_choice
from .._input.stacks.stack import is_stack
from .._input.tables.labels import Grouping, positions, warn_lookalikes
from .._input.tables.table import Table, refuse_group_sizes, warn_unlabelled
from .mapping import project_rows, project_stack, restore
from .reading import (
    check_rows,
    check_stack,
    read_batch,
    read_data,
    takes_gaps,
    unless_all_rows_are_needed,
)
from .reporting import Reports
from .state import all_or_nothing, model_of

Self = TypeVar("Self", bound="BaseDiagonalizer")

# Unless asked for, weights are not routed here: pipelines may send them to a later step alone.
_NO_WEIGHTS = {"sample_weight": False}


class BaseDiagonalizer(
    ClassNamePrefixFeaturesOutMixin, TransformerMixin, Reports, metaclass=ABCMeta
):
    __metadata_request__inverse_transform: ClassVar = {"Z": UNUSED}
    __metadata_request__fit: ClassVar = _NO_WEIGHTS
    __metadata_request__partial_fit: ClassVar = _NO_WEIGHTS
    __metadata_request__score: ClassVar = _NO_WEIGHTS

    n_components: float | None
    weighting: str
    output: str
    shrinkage: float | str | None
    robust: bool
    missing: str
    covariance_estimator: Any
    solver: str
    init: str | ArrayLike
    n_init: int
    tol: float
    max_iter: int
    warm_start: bool
    n_jobs: int | None
    random_state: RandomState
    verbose: int

    @abstractmethod
    def _spec(self) -> Spec:
        """Check the parameters that do not depend on the data."""

    def fit(
        self: Self,
        X: Any,
        y: ArrayLike | None = None,
        *,
        groups: ArrayLike | None = None,
        group_sizes: ArrayLike | None = None,
        sample_weight: ArrayLike | None = None,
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
        sample_weight : array-like of shape (n_rows,) or (N,), default=None
            A weight of 3 counts a row three times. If the weights average less than 1, they are
            rescaled to average 1. For a stack they multiply the matrices' weights.

        Returns
        -------
        self
            The fitted estimator. If the call fails, it is left as it was.
        """
        with all_or_nothing(self):
            spec, options = self._spec(), self._estimation()
            data = read_data(self, spec, X, y, groups, group_sizes, sample_weight)
            sample = estimate(data, options)
            if isinstance(data, GroupedRows) and not data.grouping.is_given:
                warn_unlabelled(data.table.values)
            self._store(sample, fit_axes(sample, spec))
        return self

    @unless_all_rows_are_needed
    def partial_fit(
        self: Self,
        X: Any,
        y: ArrayLike | None = None,
        *,
        groups: ArrayLike | None = None,
        group_sizes: ArrayLike | None = None,
        sample_weight: ArrayLike | None = None,
    ) -> Self:
        """Add a batch of rows, and refit as `fit` would on all the rows so far.

        Each group's n-by-n scatter is kept, and no rows. A group may first appear in any
        batch. The estimator is fitted as soon as one group has two rows; with `prewhiten`,
        as soon as the rank suffices. It is not available with `robust`, `missing` or
        `covariance_estimator`, which need all the rows at once.

        Parameters
        ----------
        X : array-like of shape (n_rows, n)
            The batch.
        y, groups, group_sizes, sample_weight
            As in :meth:`fit`.

        Returns
        -------
        self
            The estimator. If the batch is refused, it is left as it was.
        """
        with all_or_nothing(self):
            spec, options = self._spec(), self._estimation()
            data = read_batch(self, X, y, groups, group_sizes, sample_weight)
            spec.partition(self.n_features_in_, self.n_features_in_)
            self._tally = data.tally
            if moments_of(data.tally).kept.any():
                sample = estimate(data, options)
                try:
                    self._store(sample, fit_axes(sample, spec))
                except RankError as error:
                    warn(f"The rows are kept, but are not fitted until more come. {error}")
        return self

    def transform(self, X: Any) -> Any:
        """Project rows or matrices on the axes, whichever kind the fit was on.

        Parameters
        ----------
        X : array-like of shape (n_rows, n) or (N, n, n), or list of matrices
            As in :meth:`fit`. No labels are needed. After a complex fit, rows may be complex.

        Returns
        -------
        ndarray, or a lazy Dask array for a Dask array
            For rows, ``(X - mean_) @ components_.T``. For a stack, what `output` says.
            With ``missing="em"``, a gap is first filled by its mean given the rest of the row,
            under the mixture of the groups.
        """
        check_is_fitted(self)
        if not is_stack(X):
            if self.components_.dtype.kind == getattr(getattr(X, "dtype", None), "kind", "") == "c":
                return self._project(X.real) + 1j * self._project(X.imag)  # `mean_` is zero
            return self._project(X)
        self._check_output()
        model, stack = model_of(self), check_stack(self, X).matrices
        typical = model.group(-1)[1].diagonal().real
        return project_stack(stack, self.components_, model.partition, self.output, typical)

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
        sample_weight: ArrayLike | None = None,
    ) -> float:
        """Say how well the model fits held-out data, in a way that can choose k and the blocks.

        A group's model is C = P·B·Pᴴ + σ²(I − PPᴴ), with B its block-diagonal part and σ² its
        mean remaining variance.

        Parameters
        ----------
        X, y, groups, group_sizes, sample_weight
            As in :meth:`fit`. Each matrix of a stack counts the same, whatever its size.

        Returns
        -------
        float
            The mean score, of which higher is better. Scores cannot be compared between data in
            different units.

        Notes
        -----
        A row scores its Gaussian log-likelihood under its own group's model. If the fit did not see
        that group, the pooled model is used, and if no labels come, the mixture of the groups. With
        ``missing="em"`` only the observed entries count. Directions in which no group varies are
        left out, and a group with too few rows for its blocks is shrunk toward the pooled model.

        A matrix A of a stack has no group, so its model C is made from A itself. It scores
        −(log det C − log det A) / (1 − d/D)², where C has d free entries and A has D. The divisor
        charges for the freedom, so one block of size n scores -inf. If some A is not positive
        definite, the squared error ‖A − C‖² takes the place of the logarithms.
        """
        check_is_fitted(self)
        if is_stack(X):
            stack = check_stack(self, X).named(groups)
            stack.sizes(group_sizes)
            weights = stack.weights(sample_weight, "sample_weight")
            scores = stack_scores(model_of(self), stack.matrices)
            return float(np.average(scores[weights > 0], weights=weights[weights > 0]))
        refuse_group_sizes(group_sizes)
        table, grouping = check_rows(self, X, y, groups, sample_weight)
        scorer, codes = self._scorer(table, grouping)
        return scorer.mean(table.values, codes, grouping.weights)

    def score_samples(
        self, X: Any, y: ArrayLike | None = None, *, groups: ArrayLike | None = None
    ) -> Array:
        """Return the score of each row or matrix. :meth:`score` is their mean.

        Parameters
        ----------
        X, y, groups
            As in :meth:`fit`. Rows without labels are scored under the mixture of the groups.

        Returns
        -------
        ndarray of shape (n_rows,) or (N,)
            For rows, their log-likelihoods. A row with nothing observed has 0.

        Examples
        --------
        >>> from sklearn.datasets import load_iris
        >>> from sklearn_pjbd import CommonPCA
        >>> X, y = load_iris(return_X_y=True)
        >>> X[7] *= 2
        >>> print(CommonPCA(robust=True).fit(X, y).score_samples(X, y).argmin())
        7
        """
        check_is_fitted(self)
        if is_stack(X):
            matrices = check_stack(self, X).matrices
            return stack_scores(model_of(self), matrices)
        table, grouping = check_rows(self, X, y, groups)
        scorer, codes = self._scorer(table, grouping)
        return scorer.each(table.values, codes)

    def _scorer(self, table: Table, grouping: Grouping) -> tuple[RowScorer, Any]:
        """Return a scorer, and each row's place among the groups of the fit, or -1."""
        known = positions(grouping.labels, self.groups_)
        if grouping.is_given and (known < 0).any():
            warn_lookalikes([*self.groups_, *grouping.labels])
            warn_of_unseen_groups(grouping, known < 0)
        model = predictive_model(model_of(self))
        scorer = RowScorer(model, not grouping.is_given, takes_gaps(self), table.columns)
        return scorer, recoded(grouping.codes, known)

    def _project(self, rows: Any) -> Any:
        return project_rows(
            filled_table(check_rows(self, rows)[0], self._mixture), self.mean_, self.components_
        )

    def _estimation(self) -> Estimation:
        options = self.shrinkage, self.robust, self.missing, self.covariance_estimator
        return Estimation(*options, self.max_iter)

    def _shared_spec(self, criterion: str, **options: Any) -> Spec:
        check_choice(self.warm_start, "warm_start", (False, True))
        self._check_output()
        limits = self.n_init, self.tol, self.max_iter, self.n_jobs
        settings = Settings(criterion, self.solver, *limits, self.random_state, self.verbose)
        if self.warm_start and self.__sklearn_is_fitted__():
            options["last_axes"] = adjoint(self.components_)
        return Spec(
            settings, self.n_components, weighting=self.weighting, init=self.init, **options
        )

    def _check_output(self) -> None:
        check_choice(self.output, "output", ("vector", "log", "matrix"))

    @property
    def _n_features_out(self) -> int:
        if not self._on_stack or self.output == "matrix":
            return self.n_components_
        return feature_count(Partition(self.block_sizes_), self.components_.dtype.kind == "c")

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.three_d_array, tags.input_tags.allow_nan = True, takes_gaps(self)
        tags.input_tags.sparse = not needing_rows(self)
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags
