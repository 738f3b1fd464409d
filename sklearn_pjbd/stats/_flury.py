"""Flury's hierarchy of models for the covariances of several groups."""

from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.exceptions import ConvergenceWarning

from .._core.linalg import Array, hermitian_part
from .._core.memory import require_memory
from .._core.models.hierarchy import Hierarchy, degrees_of_freedom, fit_hierarchy
from .._core.models.null_moments import null_moments, scaled_pvalues
from .._core.models.resampled_hierarchy import step_on_pooled_axes
from .._core.solvers.fisher_scoring import misfit
from .._covariance.estimation import Estimation, needing_rows
from .._estimators.state import FORMAT
from .._input.messages import warn
from .._input.parameters import RandomState, check_choice
from ._common_span import CommonSpan, read_groups
from ._hierarchy_result import FluryHierarchy
from ._resampled_tests import resampled_tests
from ._resampling import Resampling


def flury_hierarchy(
    X: Any,
    y: ArrayLike | None = None,
    *,
    groups: ArrayLike | None = None,
    group_sizes: ArrayLike | None = None,
    order: str | ArrayLike = "variance",
    correction: str | None = "moments",
    robust: bool = False,
    missing: str = "raise",
    n_resamples: int | None = None,
    random_state: RandomState = None,
    n_jobs: int | None = None,
    verbose: int = 0,
) -> FluryHierarchy:
    """Test how much the covariances of several groups have in common.

    The models, each freer than the last, are equal covariances, proportional ones, common
    principal components (CPC), q common components with the rest free, and unrelated ones.
    Without `n_resamples` the tests assume normal data, and a warning comes if the rows' kurtosis
    speaks against that. Directions in which no group varies, as with shapes and log-ratios, are
    left out, and the degrees of freedom are those of the rest.

    Parameters
    ----------
    X : array-like of shape (n_rows, p) or (G, p, p)
        Rows, or the groups' real covariances with divisor size − 1.
    y : array-like of shape (n_rows,), default=None
        The group of each row. It is ignored for a stack.
    groups : array-like of shape (n_rows,) or (G,), default=None
        The group of each row, in place of `y`; or a name for each matrix.
    group_sizes : array-like of shape (G,), default=None
        For a stack, the number of rows behind each covariance. A dict or a Series is matched
        to the matrices' names.
    order : {"variance", "search"} or sequence of int, default="variance"
        Which axes the fit of CPC(q) starts from. "variance" takes the q common axes of largest
        pooled variance. A sequence gives your own order, counting those axes from 0; any that
        it leaves out follow by variance. "search" finds the q that fit best, and then the χ²
        law does not hold.
    correction : {"moments"} or None, default="moments"
        "moments" allows for small groups: χ² is referred to a scaled χ² law with its own mean and
        variance. That keeps the level in groups of p + 6 rows or more, and below that a warning
        comes. None gives the textbook's asymptotic p-values, or with `n_resamples` a plain
        bootstrap of the rows for CPC and `cpc(q)`. `chi2`, `df` and `aic` are the same either way.
    robust : bool, default=False
        Test the bulk of the rows, by tests that far rows hardly sway. They always resample.
        Equality and proportionality are tested on the rows' directions and the ranks of their
        distances, and CPC on a multivariate t fit. `cpc(q)` gets no p-value. The `chi2`, `aic`
        and fitted covariances describe the rows that ``CommonPCA(robust=True)`` keeps, and are
        not the statistics behind the p-values.
    missing : {"raise", "em"}, default="raise"
        "em" takes NaN as missing at random, and estimates the covariances by EM. If there are gaps
        the tests always resample, and give every resample the same gaps. It excludes `robust`.
    n_resamples : int, default=None
        Take the p-values from this many resamples. Equality and proportionality are tested by
        permuting the rows among the groups, and the other models by a bootstrap. For a stack the
        resamples are Wishart matrices. None means no resampling, or 999 with `robust` or gaps.
    random_state : int, RandomState, Generator or None, default=None
        The source of the resamples. With `robust` or ``missing="em"``, None is a fixed seed.
    n_jobs : int, default=None
        The number of tasks to run at once, through joblib. It does not change the result.
    verbose : int, default=0
        With 1, print the progress of the resampling.

    Returns
    -------
    FluryHierarchy
        The tests and the fitted covariances. It prints as a table.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from sklearn_pjbd.stats import flury_hierarchy
    >>> flury_hierarchy(*load_iris(return_X_y=True))
    Each model against unrelated matrices, and by steps against the next
    model               chi2  df        p      AIC  step chi2  step df   step p
    equality         146.663  20  <0.0001  146.663     34.343        2  <0.0001
    proportionality  112.320  18  <0.0001  116.320     48.410        6  <0.0001
    cpc               63.910  12  <0.0001   79.910     12.688        2   0.0023
    cpc(2)            51.222  10  <0.0001   71.222      8.618        4   0.0861
    cpc(1)            42.604   6  <0.0001   70.604     42.604        6  <0.0001
    unrelated          0.000   0   1.0000   40.000
    Shared axes, where CPC1 has the largest pooled variance:
      cpc(2): CPC1, CPC2
      cpc(1): CPC1
    Best by AIC: unrelated
    Accepted: unrelated. Every stricter model is rejected at 5% by its test or by its step.
    """
    options = Estimation(robust=robust, missing=missing)
    must_resample = bool(needing_rows(options))
    resampling = Resampling.of_test(n_resamples, 1, must_resample, random_state, n_jobs, verbose)
    check_choice(correction, "correction", ("moments", None))
    data = read_groups(X, y, groups, group_sizes, options, _require_room)
    resampling.require_room(4 * data.p + 2)
    ranks = _check_order(order, data.p)
    data.warn_if_unreliable()
    fits = fit_hierarchy(data.stack, data.dof, ranks)
    if not fits.converged:
        warn("A model's fit did not converge, so its chi2 may be too large.", ConvergenceWarning)
    order = order if isinstance(order, str) else tuple(np.ravel(order).tolist())
    result = replace(_tabulated(fits, data), order=order, correction=correction)
    if n_resamples is None and not (robust or data.has_gaps):
        data.warn_of_kurtosis(result.df[0])
        return replace(result, _held=_held_pvalues(result, fits, data, ranks))
    pvalues, redrawn = resampled_tests(result, fits, data, ranks, resampling)
    if data.given is None:  # unlike permutations, Wishart draws do not allow for ties at this step
        result = replace(
            result, _held=_held_pvalues(result, fits, data, ranks) * (np.arange(data.p + 1) == 1)
        )
    return replace(
        result,
        n_resamples=resampling.n_resamples,
        n_redrawn=redrawn,
        _resampled=pvalues,
    )


def _held_pvalues(
    result: FluryHierarchy, fits: Hierarchy, data: CommonSpan, ranks: Array | None
) -> Array:
    steps = np.append([np.inf, _pooled_step(fits, data)], _held_steps(fits, data, ranks))
    return scaled_pvalues(steps, -np.diff(result._law))


def _held_steps(fits: Hierarchy, data: CommonSpan, ranks: Array | None) -> Array:
    """Return the χ² from each CPC(q) to the next, were an axis freed and none refitted."""
    if ranks is None:  # a search does not free the axes in turn
        return np.full(data.p - 1, np.inf)
    steps, axes = [], fits.axes | {"cpc": fits.axes["cpc"][:, ranks]}
    for freed, P in zip(range(data.p - 2, -1, -1), axes.values(), strict=True):
        free = P[:, freed:].T @ data.stack @ P[:, freed:]
        steps.append(misfit(free, data.dof, 1) - misfit(free, data.dof, 0))
    return np.maximum(steps, 0)


def _pooled_step(fits: Hierarchy, data: CommonSpan) -> Array:
    axes = fits.axes["cpc"]
    return np.maximum(step_on_pooled_axes((axes.T @ data.stack @ axes)[None], data.dof)[0], 0)


def _tabulated(fits: Hierarchy, data: CommonSpan) -> FluryHierarchy:
    p, basis, covariances = data.p, data.basis, fits.covariances
    misfits = np.array([data.dof @ np.linalg.slogdet(fitted)[1] for fitted in covariances.values()])
    if p < len(basis):
        covariances = {
            name: hermitian_part(basis @ fitted @ basis.T) for name, fitted in covariances.items()
        }
    return FluryHierarchy(
        model=np.array(list(covariances)),
        # The fits are nested, so all that this removes is rounding.
        chi2=np.minimum.accumulate(np.maximum(misfits - misfits[-1], 0)),
        df=degrees_of_freedom(p, len(data.dof)),
        groups=data.sample.groups.labels,
        covariances=covariances,
        axes={
            name: data.in_features(P[:, : p - at - (at > 0)])
            for at, (name, P) in enumerate(fits.axes.items())
        },
        support=data.sample.origin.support,
        _moments=null_moments(p, data.dof),
        _format=FORMAT,
        _kurtosis=data.kurtosis,
        _has_gaps=data.has_gaps,
    )


def _require_room(n_groups: int, p: int) -> None:
    require_memory(
        8 * (3 * n_groups + 6) * (p + 2) * p**2,
        f"Fitting {p + 2:,} models to {n_groups:,} groups in {p:,} features",
        "Use fewer features, for example the leading principal components.",
    )


def _check_order(order: Any, p: int) -> Array | None:
    """Return all the axes' numbers in the order in which they are shared, or None to search."""
    if isinstance(order, str) and order in ("variance", "search"):
        return np.arange(p) if order == "variance" else None
    first = list(order) if np.iterable(order) else []
    if (
        not first
        or not all(isinstance(axis, Integral) for axis in first)
        or len(set(first) & set(range(p))) < len(first)
    ):
        raise ValueError(
            'order must be "variance", "search", or distinct numbers of common axes, counted from '
            f"0 to {p - 1} by pooled variance; got {order!r}."
        )
    return np.array([*first, *(axis for axis in range(p) if axis not in first)])
