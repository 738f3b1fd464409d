"""The classifier."""

from collections.abc import Sequence
from functools import partial
from numbers import Real
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import log_softmax
from sklearn.base import (
    BaseEstimator,
    ClassifierMixin,
    ClassNamePrefixFeaturesOutMixin,
    TransformerMixin,
)
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._core.canonical import phases
from .._core.linalg import TINY, Array
from .._core.memory import require_memory
from .._covariance.moments import group_moments
from .._discriminant.class_axes import block_axes, counts_to_try, final_axes, nested_axes
from .._discriminant.classes import Classes, log_densities
from .._discriminant.inner_search import (
    CLASS_SHRINKAGES,
    POOLED_SHRINKAGES,
    Choice,
    best_choice,
    cautious_choice,
    classes_of,
    held_out_losses,
    make_folds,
)
from .._discriminant.standardised import Standardised, check_priors, standardised
from .._input.messages import listed
from .._input.parameters import is_auto
from .._input.precision import in_precision, is_single
from .._input.tables.labels import positions
from .._input.tables.table import require_finite
from .reading import read_classified, read_dense_rows
from .state import FORMAT, all_or_nothing

_FAR = 1e100  # deviations: a row further out is drawn in, so that its squares stay finite


class CommonDiscriminantAnalysis(
    ClassNamePrefixFeaturesOutMixin, ClassifierMixin, TransformerMixin, BaseEstimator
):
    """A Gaussian classifier whose classes differ in covariance only along k common axes.

    With no axes it is LDA, and with all of them in one block it is QDA. The features are
    standardised and then whitened by the pooled covariance, so their units do not matter.

    Read more in :doc:`/classification`. The shrinkage follows [1]_, and the common axes [2]_.

    Parameters
    ----------
    n_components : int or "auto", default="auto"
        The number of common axes, k, from 0 to n; fewer are kept if the data have a lower rank.
        "auto" chooses it by an inner cross-validation, and takes 0 unless more gain clearly.
    block_size : None, int, sequence of int or "auto", default=None
        None lets the classes differ freely along the k axes, which are then the leading
        eigenvectors of the sum of the squared differences. The rest are as in
        :class:`PrincipalJointBlockDiagonalizer`; 1 is discrimination by common principal
        components.
    shrinkage : float, None or "auto", default="auto"
        How far a class of average size is drawn toward the pooled covariance, from 0 to 1.
        Smaller classes are drawn further. None means 0, and "auto" is chosen with k.
    pooled_shrinkage : float, None or "auto", default=None
        How far all the standardised covariances are drawn toward a multiple of the identity.
        None takes the value of `shrinkage`.
    priors : array-like of shape (n_classes,), default=None
        The classes' probabilities, or a dict or a Series of them. None takes their shares.
        The inner search weighs the classes by them, and a class of prior 0 is never predicted.

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,)
        The sorted labels of the rows that have weight.
    priors_ : ndarray of shape (n_classes,)
        The classes' probabilities.
    means_ : ndarray of shape (n_classes, n)
        The classes' means.
    mean_ : ndarray of shape (n,)
        The mean of all rows.
    mean_directions_ : ndarray of shape (at most n_classes − 1, n)
        Fisher's discriminant directions, as filters on the features.
    components_ : ndarray of shape (k, n)
        The common axes, as filters on the features, each with its largest entry positive.
    n_components_ : int
        The number of common axes, k.
    block_sizes_ : tuple of int
        Their partition.
    shrinkage_, pooled_shrinkage_ : float
        The shrinkages used.
    coef_ : ndarray of shape (n_classes, n), or (1, n) for two classes
        Only with no common axes, where `decision_function` is ``X @ coef_.T + intercept_``.
    intercept_ : ndarray of shape (n_classes,) or (1,)
        Likewise. It is infinite where a prior is 0.
    n_features_in_ : int
        The number of features, n.
    feature_names_in_ : ndarray of shape (n,)
        The names of the columns, if X had them.

    See Also
    --------
    CommonPCA : The axes of variation that groups share, for description and for tests.

    References
    ----------
    .. [1] Friedman, "Regularized discriminant analysis", J. Amer. Statist. Assoc. 84, 1989.
    .. [2] Flury, "Common Principal Components and Related Multivariate Models", 1988.

    Examples
    --------
    >>> from sklearn.datasets import load_digits
    >>> from sklearn_pjbd import CommonDiscriminantAnalysis
    >>> X, y = load_digits(return_X_y=True)
    >>> model = CommonDiscriminantAnalysis().fit(X[::2], y[::2])
    >>> round(model.score(X[1::2], y[1::2]), 2)
    0.96
    """

    # A pipeline that routes weights to a later step need not say that they skip this one.
    __metadata_request__fit: ClassVar = {"sample_weight": False}

    def __init__(
        self,
        n_components: int | str = "auto",
        *,
        block_size: int | Sequence[int] | str | None = None,
        shrinkage: float | str | None = "auto",
        pooled_shrinkage: float | str | None = None,
        priors: ArrayLike | None = None,
    ) -> None:
        self.n_components, self.block_size, self.priors = n_components, block_size, priors
        self.shrinkage, self.pooled_shrinkage = shrinkage, pooled_shrinkage

    def fit(
        self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None
    ) -> "CommonDiscriminantAnalysis":
        """Fit the classes' means and covariances.

        Parameters
        ----------
        X : array-like of shape (n_rows, n)
            Dense rows. They may be fewer than the features.
        y : array-like of shape (n_rows,)
            The class of each row.
        sample_weight : array-like of shape (n_rows,), default=None
            A weight of 3 counts a row three times, and identical rows count as one weighted row.
            If the weights average less than 1, they are rescaled to average 1.

        Returns
        -------
        self
            The fitted estimator. If the call fails, it is left as it was.
        """
        with all_or_nothing(self):
            data = self._read(X, y, sample_weight)
            choice = self._choose(data)
            moments = group_moments(
                data.rows, data.codes, len(self.classes_), True, weights=data.weights
            )
            classes = classes_of(moments, data.codes)
            self._store(data, classes.whitened(choice.pooled_shrinkage, len(data.live)), choice)
        return self

    def score(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> float:
        """Return the share of the rows whose class is predicted.

        Parameters
        ----------
        X, y, sample_weight
            As in :meth:`fit`. Lazy labels and weights stay with their lazy rows.

        Returns
        -------
        float
            The accuracy.
        """
        check_is_fitted(self)
        table, grouping = read_classified(self, X, y, sample_weight, reset=False)
        if isinstance(grouping.labels[0], str) != isinstance(self.classes_[0], str):
            raise ValueError(
                f"y mixes text and numbers with the classes of the fit, {listed(self.classes_)}. "
                "Give labels of the same kind."
            )
        require_finite(table.values, table.columns)
        truth = positions(grouping.labels, self.classes_)[grouping.codes]
        is_right = self._log_posteriors_of(table.values).argmax(axis=1) == truth
        return float(np.average(is_right, weights=grouping.weights))

    def decision_function(self, X: Any) -> Array:
        """Return each class's log-posterior, up to a constant for each row.

        Parameters
        ----------
        X : array-like of shape (n_rows, n)
            The rows.

        Returns
        -------
        ndarray of shape (n_rows, n_classes) or (n_rows,)
            For two classes, the log-odds of the second.
        """
        scores = self._log_posteriors(X)
        return scores[:, 1] - scores[:, 0] if len(self.classes_) == 2 else scores

    def predict(self, X: Any) -> Array:
        """Return the likeliest class of each row.

        Parameters
        ----------
        X : array-like of shape (n_rows, n)
            The rows.

        Returns
        -------
        ndarray of shape (n_rows,)
            Members of `classes_`.
        """
        best = self._log_posteriors(X).argmax(axis=1)
        return self.classes_[best]

    def predict_log_proba(self, X: Any) -> Array:
        """Return the logarithms of the classes' probabilities, which are always finite.

        Parameters
        ----------
        X : array-like of shape (n_rows, n)
            The rows.

        Returns
        -------
        ndarray of shape (n_rows, n_classes)
            In the order of `classes_`.
        """
        return log_softmax(self._log_posteriors(X), axis=1)

    def predict_proba(self, X: Any) -> Array:
        """Return the classes' probabilities.

        Parameters
        ----------
        X : array-like of shape (n_rows, n)
            The rows.

        Returns
        -------
        ndarray of shape (n_rows, n_classes)
            In the order of `classes_`.
        """
        return np.exp(self.predict_log_proba(X))

    def transform(self, X: Any) -> Array:
        """Project the rows on the mean directions, and then on the k common axes.

        Parameters
        ----------
        X : array-like of shape (n_rows, n)
            The rows.

        Returns
        -------
        ndarray of shape (n_rows, n_directions + k)
            The scores, whose variance is 1 under the shrunk pooled covariance.
        """
        check_is_fitted(self)
        rows = read_dense_rows(self, X)
        filters = np.vstack([self.mean_directions_, self.components_])
        return in_precision((rows - self.mean_) @ filters.T, is_single(rows.dtype))

    @property
    def coef_(self) -> Array:
        """The weights of the linear rule, where there are no common axes."""
        return self._linear_rule()[0]

    @property
    def intercept_(self) -> Array:
        """The offsets of that rule."""
        return self._linear_rule()[1]

    def _linear_rule(self) -> tuple[Array, Array]:
        check_is_fitted(self)
        if self.n_components_:
            raise AttributeError(
                f"With n_components_={self.n_components_} the rule is quadratic, and has no coef_ "
                "or intercept_. Fit with n_components=0 for a linear one."
            )
        weights = self._model["filters"].T
        offsets = np.where(self.priors_ > 0, self._model["offsets"], -np.inf) - weights @ self.mean_
        if len(weights) == 2:
            return np.diff(weights, axis=0), np.diff(offsets)
        return weights.copy(), offsets

    def _read(self, X: Any, y: Any, sample_weight: Any) -> Standardised:
        """Set the classes and their priors, and return the rows that have weight."""
        table, grouping = read_classified(self, X, y, sample_weight, reset=True)
        totals = np.bincount(grouping.codes, grouping.weights, len(grouping.labels))
        priors = totals if self.priors is None else check_priors(self.priors, grouping.labels)
        present, kept = totals > 0, slice(None) if grouping.weights.all() else grouping.weights > 0
        if present.sum() < 2 or not priors[present].any():
            raise ValueError(
                "y has one class, or none with both weight and a prior, and there is nothing to "
                "tell apart. Give rows of at least two classes."
            )
        self.classes_ = grouping.labels[present]
        self.priors_ = priors[present] / priors[present].sum()
        codes = (present.cumsum() - 1)[grouping.codes[kept]]
        return standardised(table.values[kept], codes, grouping.weights[kept], table.columns)

    def _choose(self, data: Standardised) -> Choice:
        """Return k and the shrinkages: as given, or by cross-validation."""
        shrinkages = _candidates(self.shrinkage, "shrinkage", CLASS_SHRINKAGES)
        given = self.shrinkage if self.pooled_shrinkage is None else self.pooled_shrinkage
        # With no more rows than features, the pooled covariance needs a firm shrinkage.
        is_wide = len(data.codes) - len(self.classes_) < len(data.live)
        pooled = _candidates(given, "pooled_shrinkage", POOLED_SHRINKAGES[2 * is_wide :])
        counts = counts_to_try(
            self.n_components, self.block_size, len(data.mean), data.rows.shape[1]
        )
        is_given = len(counts) == len(shrinkages) == len(pooled) == 1
        if is_given or not (folds := make_folds(data, self.priors_)):
            return Choice(counts[0], shrinkages[-1], pooled[-1])
        shares = np.concatenate([fold.weights for fold in folds])
        shares /= shares.sum()
        require_memory(
            40 * len(counts) * len(self.classes_) * len(folds[0].codes),
            f"The inner search over {len(self.classes_):,} classes",
            "Give n_components and shrinkage, or check that y holds classes.",
        )
        search = partial(held_out_losses, folds, len(data.live), np.log(self.priors_ + TINY))
        losses = search(partial(nested_axes, counts), shrinkages, pooled)
        if self.block_size is None or is_auto(self.block_size) or not any(counts):
            return cautious_choice(losses, shares)
        # Blocks need a solve for each k, so they are tried only near the best of one block.
        best = best_choice({choice: loss for choice, loss in losses.items() if choice.k}, shares)
        near = [k for k in counts if best.k / 2 <= k <= 2 * best.k]
        losses = {choice: loss for choice, loss in losses.items() if not choice.k}
        losses |= search(
            partial(block_axes, self.block_size, near), shrinkages, [best.pooled_shrinkage]
        )
        return cautious_choice(losses, shares)

    def _store(self, data: Standardised, classes: Classes, choice: Choice) -> None:
        P, blocks, self.block_sizes_ = final_axes(self.block_size, choice.k, classes)
        self.n_components_, self.shrinkage_, self.pooled_shrinkage_ = P.shape[1], *choice[1:]
        self.mean_, self.means_ = data.mean, data.means
        axes = data.lift(classes.filters @ P)
        directions = data.lift(classes.filters @ classes.mean_directions(self.priors_))
        self.components_, self.mean_directions_ = (
            (filters * phases(filters)).T for filters in (axes, directions)
        )
        self._format = FORMAT
        centres = classes.means @ P
        across = classes.means - centres @ P.T  # off the axes, the rule is linear
        self._model = {
            "filters": np.hstack([data.lift(classes.filters @ across.T), axes]),
            "offsets": np.log(self.priors_ + TINY) - (across**2).sum(axis=1) / 2,
            "centres": centres,
            "roots": classes.inverse_roots(blocks, choice.shrinkage),
        }

    def _log_posteriors(self, X: Any) -> Array:
        check_is_fitted(self)
        return self._log_posteriors_of(read_dense_rows(self, X))

    def _log_posteriors_of(self, values: Array) -> Array:
        model, rows = self._model, values - self.mean_
        limit = _FAR / max(np.abs(model["filters"]).max(), 1 / _FAR)
        if max(rows.max(), -rows.min()) > limit:
            rows *= limit / np.maximum(np.abs(rows).max(axis=1, keepdims=True), limit)
        linear, scores = np.hsplit(rows @ model["filters"], [len(self.classes_)])
        densities = log_densities(scores, model["centres"], model["roots"], [self.n_components_])
        posteriors = linear + model["offsets"] + densities[0].T
        if not self.priors_.all():  # no evidence outweighs a prior of 0, yet the result is finite
            least = posteriors[:, self.priors_ > 0].min(axis=1, keepdims=True)
            posteriors[:, self.priors_ == 0] = least - np.abs(least) + 2 * np.log(TINY)
        return posteriors

    @property
    def _n_features_out(self) -> int:
        return len(self.mean_directions_) + self.n_components_

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags


def _candidates(value: Any, name: str, grid: Sequence[float]) -> Sequence[float]:
    if is_auto(value):
        return grid
    if value is not None and not (isinstance(value, Real) and 0 <= float(value) <= 1):
        raise ValueError(f'{name} must be a number from 0 to 1, None or "auto"; got {value!r}.')
    return [float(value or 0)]
