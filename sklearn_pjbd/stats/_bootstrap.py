"""Bootstrap intervals for common axes and their variances."""

from copy import copy, deepcopy
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning

from .._core.canonical import matched_rows
from .._core.linalg import Array, complement
from .._core.matrices.whitening import whitening_factors
from .._core.memory import require_memory
from .._covariance.estimation import needing_rows
from .._covariance.grouped import moments_of
from .._covariance.moments import Centred, members_by_code
from .._covariance.sample import Rows
from .._estimators.base import BaseDiagonalizer
from .._estimators.state import model_of
from .._input.containers.distributed import gathered, recoded
from .._input.containers.kinds import gaps_unmasked
from .._input.messages import listed, silenced, warn
from .._input.parameters import RandomState, is_share
from .._input.precision import null_level
from .._input.stacks.stack import is_stack
from .._input.tables.labels import positions
from .._input.tables.table import Table, as_grouped
from .._input.tables.weights import degrees_of_freedom, weight_scale
from .._reports.summary import name_features
from ._bootstrap_result import BootstrapResult
from ._resampling import Resampling, check_diagonalizer, regular_draws

_BATCH = 50  # refits in a task: fewer report progress more often, at more of joblib's overhead
_FEWEST_ROWS = 5  # below this, many resamples hold one or two distinct rows
_VAGUE = 1e3  # an upper bound this many times its estimate bounds nothing
_LEAST = 1e-150  # keeps the logarithm of a zero variance finite


def bootstrap(
    estimator: BaseDiagonalizer,
    X: Any,
    y: ArrayLike | None = None,
    *,
    groups: ArrayLike | None = None,
    sample_weight: ArrayLike | None = None,
    n_resamples: int = 999,
    confidence_level: float = 0.95,
    random_state: RandomState = None,
    n_jobs: int | None = None,
    verbose: int = 0,
) -> BootstrapResult:
    """Give intervals for the loadings and the variances, without assuming normal data.

    Rows are resampled within their groups. Each refit starts from the fitted axes, and its axes
    are matched to those by assignment and by sign. The refits leave out outliers and fill gaps as
    the estimator does. The intervals of the variances are those before `shrinkage`, which would
    bias them. A `covariance_estimator` cannot be undone, so it gets a warning.

    Parameters
    ----------
    estimator : CommonPCA or PrincipalJointBlockDiagonalizer
        The model, which is left as it is. A copy is fitted to X, from its axes if it has any.
    X : array-like of shape (n_rows, n)
        The rows.
    y, groups : array-like of shape (n_rows,), default=None
        The group of each row, as in `fit`.
    sample_weight : array-like of shape (n_rows,), default=None
        The weights of the fit. Rows are drawn with equal chances and keep their weights, as suits
        survey weights. If a weight counts separate observations, repeat the row instead.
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
    _warn_of_bias(estimator, sample_weight)
    with silenced():  # the fit will give the warnings
        table, grouping = as_grouped(gaps_unmasked(X), y, groups, sample_weight, whole=True)
    (m, n), n_groups = table.values.shape, len(grouping.labels)
    asked, rank = estimator.n_components, min(n, max(m - n_groups, 1))
    is_full = asked is None and not np.ndim(getattr(estimator, "block_size", 1))
    k = rank if is_full else asked if isinstance(asked, int) else 1
    resampling.require_room(k * (n + 2 * n_groups))
    fitted = _fitted(estimator, X, y, groups, sample_weight)
    resampling.require_room(fitted.n_components_ * (n + 2 * n_groups))
    codes = recoded(grouping.codes, positions(grouping.labels, fitted.groups_))
    rows = Rows(*gathered(table.values, codes, grouping.weights))
    filled = rows
    if fitted.missing == "em":  # a row with nothing observed is in no group
        rows = rows._replace(codes=np.where(np.isnan(rows.values).all(axis=1), -1, rows.codes))
        filled = rows._replace(values=model_of(fitted).filled(Table(rows.values)).values)
    members, model = _members(rows), _refitter(fitted, filled)
    task = partial(_refits, model, fitted.components_, rows, _to_redraw(fitted, filled))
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
    estimates, error = _variances(fitted, rows, fitted.components_)
    logs = -error * quantiles((np.log(variances) - np.log(estimates)) / errors)[::-1]
    _warn_if_vague(fitted.groups_, np.array([*map(len, members)]), logs[1])
    return BootstrapResult(
        components=fitted.components_,
        components_interval=quantiles(axes),
        components_se=axes.std(axis=0, ddof=1),
        # A resample with no spread but for rounding gives no bound at all.
        group_variances_interval=estimates
        * np.exp(np.where(logs > 3 * np.log(_VAGUE), np.inf, logs)),
        group_variances_se=variances.std(axis=0, ddof=1),
        stability=(_unit(axes) * _unit(fitted.components_)).sum(axis=2).mean(axis=0),
        n_redrawn=sum(redrawn),
        _variances=estimates,
        _features=name_features(fitted, None),
        _groups=fitted.groups_,
    )


def _warn_if_vague(labels: Array, sizes: Array, log_bounds: Array) -> None:
    if (vague := (sizes < _FEWEST_ROWS) | (log_bounds > np.log(_VAGUE)).any(axis=1)).any():
        warn(
            "These groups have too few distinct rows, or too extreme ones, for the bootstrap to "
            f"bound their variances: {listed(labels[vague])}. Ignore their intervals, drop "
            "or merge them, or use robust=True."
        )


def _warn_of_bias(estimator: Any, sample_weight: Any) -> None:
    if (
        sample_weight is None
        and estimator.__sklearn_is_fitted__()
        and model_of(estimator).is_weighted
    ):
        warn(
            "The estimator was fitted with weights, but bootstrap was given none, so the intervals "
            "are those of an unweighted fit. Pass the same sample_weight."
        )
    if estimator.covariance_estimator is not None:
        warn(
            f"The intervals are about what covariance_estimator={estimator.covariance_estimator!r} "
            "estimates. If it shrinks, they may lie far from the true variances. For those, "
            "bootstrap an estimator without it."
        )


def _members(rows: Rows) -> list[Array]:
    """Return where each group's rows are, less those that have no weight."""
    codes = rows.codes if rows.weights is None else np.where(rows.weights > 0, rows.codes, -1)
    return [places for code, places in members_by_code(codes) if code >= 0]


def _check(estimator: Any, X: Any, confidence_level: Any, n_resamples: int) -> None:
    check_diagonalizer(estimator)
    if is_stack(X):
        raise ValueError("The bootstrap resamples rows, and a stack has none. Pass the rows.")
    if not is_share(confidence_level):
        raise ValueError(f"confidence_level must lie between 0 and 1; got {confidence_level!r}.")
    if n_resamples < 2:
        raise ValueError("An interval needs n_resamples of at least 2, and should have hundreds.")


def _fitted(estimator: Any, X: Any, y: Any, groups: Any, weights: Any) -> Any:
    """Fit a copy, which ends on the estimator's own axes if it was fitted to these rows."""
    model = deepcopy(estimator).set_params(verbose=0)
    if model.__sklearn_is_fitted__():
        model.set_params(warm_start=True, n_init=1)
    return model.fit(X, y, groups=groups, sample_weight=weights)


def _refitter(fitted: Any, rows: Rows) -> Any:
    """Return an estimator that starts from the fit, in the same blocks."""
    options = {"n_components": fitted.n_components_, "init": fitted.components_.T, "n_init": 1}
    model = clone(fitted).set_params(warm_start=False, **options)
    if "block_size" in model.get_params():
        return model.set_params(block_size=fitted.block_sizes_)
    if fitted.components_se_ is not None:
        # The likelihood keeps the largest of all axes, and a resample may rank them otherwise.
        rest = complement(fitted.components_.T.astype(float))
        pooled = sum(Centred(rows.values[places] @ rest).scatter() for places in _members(rows))
        start = np.hstack([fitted.components_.T, rest @ np.linalg.eigh(pooled)[1]])
        model.set_params(n_components=None, init=start)
    return model


def _to_redraw(fitted: Any, rows: Rows) -> list[Array] | None:
    """Return each group's whitened rows if the fit needs regular covariances, and has them."""
    if getattr(fitted, "components_se_", None) is None:
        return None
    require_memory(32 * np.prod(rows.values.shape), "Resampling the rows", "Pass a sample of them.")
    X = rows.values.toarray() if sparse.issparse(rows.values) else rows.values
    groups = [Centred(X[places]) for places in _members(rows)]
    null = 10 * null_level(False)
    return [
        group.rows @ whitening_factors(group.scatter() / group.count, null)[0] for group in groups
    ]


def _refits(
    model: Any,
    components: Array,
    rows: Rows,
    white: list[Array] | None,
    rng: np.random.Generator,
    count: int,
) -> tuple[list[tuple], int]:
    """Return each refit's axes, its variances, their errors and whether it converged."""
    members, refits, redrawn = _members(rows), [], 0
    for _ in range(count):
        if white is None:
            picks = [rng.integers(len(places), size=len(places)) for places in members]
        else:
            draws = [regular_draws(group, rng, 1) for group in white]
            picks = [draw[0][0] for draw in draws]
            redrawn = redrawn + sum(draw[2] for draw in draws)
        places = np.concatenate([*map(np.take, members, picks)])
        drawn = Rows(*(None if column is None else column[places] for column in rows))
        with silenced():  # the fit itself has given the warnings
            refit = copy(model).fit(drawn.values, drawn.codes, sample_weight=drawn.weights)
        axes = matched_rows(refit.components_, components)
        refits.append((axes, *_variances(refit, drawn, axes), refit.converged_))
    return refits, redrawn


def _variances(fitted: Any, rows: Rows, axes: Array) -> tuple[Array, Array]:
    """Return the (N, k) variances along the axes, and the standard errors of their logarithms."""
    model, variances, errors = model_of(fitted), [], []
    weights = np.ones(len(rows.codes)) if rows.weights is None else rows.weights
    weights = weights * weight_scale(weights.sum(), int(np.count_nonzero(weights)))
    weights = weights if fitted.support_ is None else weights * fitted.support_
    for places in _members(rows._replace(weights=weights)):
        scores = model.filled(Table(rows.values[places])).values @ axes.T.astype(float)
        counts = weights[places]
        shares = counts / counts.sum()
        squares = (scores - shares @ scores) ** 2
        variances.append(counts @ squares / degrees_of_freedom(counts.sum(), len(counts)) + _LEAST)
        spread = np.sqrt(shares**2 @ (squares - shares @ squares) ** 2) / variances[-1]
        # In a small resample the squares may be all alike, which is no proof of precision.
        errors.append(np.maximum(spread, np.linalg.norm(shares) / 2))
    if model.tally is None or not needing_rows(fitted):
        return np.array(variances), np.array(errors)
    estimated = moments_of(model.tally).covariances()
    return np.einsum("ki,gij,kj->gk", axes, estimated, axes) + _LEAST, np.array(errors)


def _unit(axes: Array) -> Array:
    return axes / np.linalg.norm(axes, axis=-1, keepdims=True)
