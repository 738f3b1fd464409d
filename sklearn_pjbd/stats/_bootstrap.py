"""Bootstrap intervals for common axes and their variances."""

from copy import copy, deepcopy
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning

from .._core.canonical import matched_rows
from .._core.linalg import Array, complement
from .._covariance.estimation import needing_rows
from .._covariance.grouped import moments_of
from .._estimators.base import BaseDiagonalizer
from .._estimators.state import model_of
from .._input.messages import listed, silenced, warn
from .._input.parameters import RandomState, is_share
from .._input.stacks.stack import is_stack
from .._input.tables.table import Table, as_grouped
from ._resampling import Resampling, regular_draws, rows_by_group, standardised

_BATCH = 50  # refits in a task: fewer report progress more often, at more of joblib's overhead
_FEWEST_ROWS = 5  # below this, many resamples hold one or two distinct rows
_VAGUE = 1e3  # an upper bound this many times its estimate bounds nothing
_LEAST = 1e-150  # keeps the logarithm of a zero variance finite


@dataclass(frozen=True, eq=False)
class BootstrapResult:
    """The intervals of :func:`bootstrap`, for k axes, n features and N groups.

    Attributes
    ----------
    components : ndarray of shape (k, n)
        The axes that the intervals are about.
    components_interval : ndarray of shape (2, k, n)
        The lower and the upper percentile of each loading.
    components_se : ndarray of shape (k, n)
        The standard deviation of each loading over the refits.
    group_variances_interval : ndarray of shape (2, N, k)
        The bounds of each group's variance along each axis, in the order of `groups_`. They
        come from the percentiles of its studentised logarithm, which hold under heavy tails.
        An upper bound is infinite, with a warning, where too many resamples have no spread.
    group_variances_se : ndarray of shape (N, k)
        The standard deviation of each variance over the refits.
    stability : ndarray of shape (k,)
        Each axis's mean absolute cosine with its refits. Well below 1, the axis mixes with
        others, and its intervals say little.
    n_redrawn : int
        How often a group's resample was singular, and was drawn again.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from sklearn_pjbd import CommonPCA, stats
    >>> result = stats.bootstrap(CommonPCA(2), *load_iris(return_X_y=True), n_resamples=20)
    >>> result.components_interval.shape, result.group_variances_se.shape
    ((2, 2, 4), (3, 2))
    """

    components: Array = field(repr=False)
    components_interval: Array = field(repr=False)
    components_se: Array = field(repr=False)
    group_variances_interval: Array = field(repr=False)
    group_variances_se: Array = field(repr=False)
    stability: Array
    n_redrawn: int


def bootstrap(
    estimator: BaseDiagonalizer,
    X: Any,
    y: ArrayLike | None = None,
    *,
    groups: ArrayLike | None = None,
    n_resamples: int = 999,
    confidence_level: float = 0.95,
    random_state: RandomState = None,
    n_jobs: int | None = None,
    verbose: int = 0,
) -> BootstrapResult:
    """Give intervals for the loadings and the variances, without assuming normal data.

    Rows are resampled within their groups. Each refit starts from the fitted axes, and its axes
    are matched to those by assignment and by sign. The refits leave out outliers and fill gaps as
    the estimator does. The intervals of the variances are not shrunk, for that would bias them.

    Parameters
    ----------
    estimator : CommonPCA or PrincipalJointBlockDiagonalizer
        The model, which is left as it is. A copy is fitted to X, from its axes if it has any.
    X : array-like of shape (n_rows, n)
        The rows.
    y, groups : array-like of shape (n_rows,), default=None
        The group of each row, as in `fit`.
    n_resamples : int, default=999
        The number of refits.
    confidence_level : float, default=0.95
        The level of the intervals.
    random_state : int, RandomState, Generator or None, default=None
        The source of the resamples.
    n_jobs : int, default=None
        The number of tasks to run at once, through joblib. It does not change the result.
    verbose : int, default=0
        With 1, print the progress.

    Returns
    -------
    BootstrapResult
        The intervals, standard errors and stabilities.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from sklearn_pjbd import CommonPCA, stats
    >>> X, y = load_iris(return_X_y=True)
    >>> result = stats.bootstrap(CommonPCA(1), X, y, n_resamples=99, random_state=0)
    >>> result.components_interval[:, 0, 0].round(1)
    array([0.7, 0.8])
    """
    resampling = Resampling(n_resamples, random_state, n_jobs, verbose)
    _check(estimator, X, confidence_level, n_resamples)
    with silenced():  # the fit will give the warnings
        table, grouping = as_grouped(X, y, groups, whole=True)
    (m, n), n_groups = table.values.shape, len(grouping.labels)
    asked, rank = estimator.n_components, min(n, max(m - n_groups, 1))
    is_full = asked is None and not np.ndim(getattr(estimator, "block_size", 1))
    k = rank if is_full else asked if isinstance(asked, int) else 1
    resampling.require_room(k * (n + 2 * n_groups))
    rows, fitted = rows_by_group(table.values, grouping), _fitted(estimator, X, y, groups)
    resampling.require_room(fitted.n_components_ * (n + 2 * n_groups))
    task = partial(
        _refits, _refitter(fitted, rows), fitted.components_, rows, _to_redraw(fitted, rows)
    )
    results, redrawn = zip(*resampling.run(task, _BATCH), strict=True)
    axes, variances, errors, converged = map(
        np.array, zip(*(one for batch in results for one in batch), strict=True)
    )
    if not converged.all():
        warn(
            f"{(~converged).sum()} refits did not converge. Raise max_iter or tol.",
            ConvergenceWarning,
        )
    levels = (1 + np.array([-1, 1]) * confidence_level) / 2
    quantiles = partial(np.quantile, q=levels, axis=0, method="weibull")  # ranks of B + 1
    return BootstrapResult(
        components=fitted.components_,
        components_interval=quantiles(axes),
        components_se=axes.std(axis=0, ddof=1),
        group_variances_interval=_variance_bounds(fitted, rows, variances, errors, quantiles),
        group_variances_se=variances.std(axis=0, ddof=1),
        stability=(_unit(axes) * _unit(fitted.components_)).sum(axis=2).mean(axis=0),
        n_redrawn=sum(redrawn),
    )


def _variance_bounds(
    fitted: Any, rows: list[Any], variances: Array, errors: Array, quantiles: Any
) -> Array:
    """Return the bootstrap-t bounds, from the refits' variances and their logarithms' errors."""
    estimate, error = _variances(fitted, rows, fitted.components_)
    logs = -error * quantiles((np.log(variances) - np.log(estimate)) / errors)[::-1]
    # A resample with no spread but for rounding gives no bound at all.
    bounds = estimate * np.exp(np.where(logs > 3 * np.log(_VAGUE), np.inf, logs))
    is_small = np.array([group.shape[0] for group in rows]) < _FEWEST_ROWS
    if (vague := is_small | (logs[1] > np.log(_VAGUE)).any(axis=1)).any():
        warn(
            "These groups have too few distinct rows, or too extreme ones, for the bootstrap to "
            f"bound their variances: {listed(fitted.groups_[vague])}. Ignore their intervals, drop "
            "or merge them, or use robust=True."
        )
    return bounds


def _check(estimator: Any, X: Any, confidence_level: Any, n_resamples: int) -> None:
    if not isinstance(estimator, BaseDiagonalizer):
        raise ValueError(
            "estimator must be a CommonPCA or a PrincipalJointBlockDiagonalizer; got "
            f"{estimator!r}."
        )
    if is_stack(X):
        raise ValueError("The bootstrap resamples rows, and a stack has none. Pass the rows.")
    if not is_share(confidence_level):
        raise ValueError(f"confidence_level must lie between 0 and 1; got {confidence_level!r}.")
    if n_resamples < 2:
        raise ValueError("An interval needs n_resamples of at least 2, and should have hundreds.")


def _fitted(estimator: Any, X: Any, y: Any, groups: Any) -> Any:
    """Fit a copy, which ends on the estimator's own axes if it was fitted to these rows."""
    model = deepcopy(estimator).set_params(verbose=0)
    if model.__sklearn_is_fitted__():
        model.set_params(warm_start=True, n_init=1)
    return model.fit(X, y, groups=groups)


def _refitter(fitted: Any, rows: list[Any]) -> Any:
    """Return an estimator that starts from the fit, in the same blocks."""
    options = {"n_components": fitted.n_components_, "init": fitted.components_.T, "n_init": 1}
    model = clone(fitted).set_params(warm_start=False, **options)
    if "block_size" in model.get_params():
        return model.set_params(block_size=fitted.block_sizes_)
    if fitted.components_se_ is not None:
        # The likelihood keeps the largest of all axes, and a resample may rank them otherwise.
        rest = complement(fitted.components_.T.astype(float))
        pooled = (
            sum(np.cov(group @ rest, rowvar=False) * group.shape[0] for group in rows)
            if rest.size
            else np.eye(0)
        )
        start = np.hstack([fitted.components_.T, rest @ np.linalg.eigh(np.atleast_2d(pooled))[1]])
        model.set_params(n_components=None, init=start)
    return model


def _to_redraw(fitted: Any, rows: list[Any]) -> list[Array] | None:
    """Return the standardised rows if the fit needs regular covariances, and has them."""
    return None if getattr(fitted, "components_se_", None) is None else [*map(standardised, rows)]


def _refits(
    model: Any,
    components: Array,
    rows: list[Any],
    white: list[Array] | None,
    rng: np.random.Generator,
    count: int,
) -> tuple[list[tuple], int]:
    """Return each refit's axes, its variances, their errors and whether it converged."""
    labels, refits, redrawn = (
        np.repeat(np.arange(len(rows)), [group.shape[0] for group in rows]),
        [],
        0,
    )
    for _ in range(count):
        if white is None:
            drawn = [group[rng.integers(group.shape[0], size=group.shape[0])] for group in rows]
        else:
            draws = [regular_draws(group, rng, 1) for group in white]
            drawn = [group[draw[0][0]] for group, draw in zip(rows, draws, strict=True)]
            redrawn += sum(draw[2] for draw in draws)
        with silenced():  # the fit itself has given the warnings
            refit = copy(model).fit(
                sparse.vstack(drawn) if sparse.issparse(drawn[0]) else np.vstack(drawn), labels
            )
        axes = matched_rows(refit.components_, components)
        refits.append((axes, *_variances(refit, drawn, axes), refit.converged_))
    return refits, redrawn


def _variances(model: Any, rows: list[Any], axes: Array) -> tuple[Array, Array]:
    """Return the (N, k) variances along the axes, and the standard errors of their logarithms."""
    variances, errors = [], []
    view = model_of(model)
    if model.support_ is not None:
        marks = np.split(model.support_, np.cumsum([len(group) for group in rows])[:-1])
        rows = [group[is_kept] for group, is_kept in zip(rows, marks, strict=True)]
    for group in rows:
        scores = view.filled(Table(group)).values @ axes.T.astype(float)
        squares = (scores - scores.mean(axis=0)) ** 2
        variances.append(squares.sum(axis=0) / (len(squares) - 1) + _LEAST)
        # In a small resample the squares may be all alike, which is no proof of precision.
        errors.append(np.maximum(squares.std(axis=0) / variances[-1], 0.5) / len(squares) ** 0.5)
    if view.tally is None or not needing_rows(model):
        return np.array(variances), np.array(errors)
    estimated = moments_of(view.tally).covariances()
    return np.einsum("ki,gij,kj->gk", axes, estimated, axes) + _LEAST, np.array(errors)


def _unit(axes: Array) -> Array:
    return axes / np.linalg.norm(axes, axis=-1, keepdims=True)
