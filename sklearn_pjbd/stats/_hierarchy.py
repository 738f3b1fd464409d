"""Flury's hierarchy of models for the covariances of several groups."""

from dataclasses import replace
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.exceptions import ConvergenceWarning

from .._core.linalg import Array
from .._core.matrices.singularity import deficits
from .._core.memory import require_memory
from .._core.models.hierarchy import Hierarchy, degrees_of_freedom, fit_hierarchy
from .._core.models.resampled_hierarchy import null_statistics
from .._input.covariances.grouped import read_tally, refuse_group_sizes, tally_rows
from .._input.covariances.singular_groups import why_singular
from .._input.messages import warn
from .._input.parameters import RandomState
from .._input.sample import Sample
from .._input.stacks.stack import as_stack, is_stack, read_stack
from .._input.tables.labels import Grouping
from .._input.tables.table import as_grouped
from ._hierarchy_result import FluryHierarchy
from ._kurtosis import warn_of_kurtosis
from ._resampling import (
    Resampling,
    batch_size,
    fourth_powers,
    power,
    regular_draws,
    rows_by_group,
    standardised,
    wishart_draws,
)

_STUDENTISED = 0.5  # the power of the kurtosis: at 0 tests are too bold, and at 1 they lose power
_BATCH = 250  # resamples in a task: more share Python's overhead, fewer share out over more jobs


def flury_hierarchy(
    X: Any,
    y: ArrayLike | None = None,
    *,
    groups: ArrayLike | None = None,
    group_sizes: ArrayLike | None = None,
    order: str | ArrayLike = "variance",
    n_resamples: int | None = None,
    random_state: RandomState = None,
    n_jobs: int | None = None,
    verbose: int = 0,
) -> FluryHierarchy:
    """Test how much the covariances of several groups have in common.

    The models, each freer than the last, are equal covariances, proportional ones, common
    principal components (CPC), q common components with the rest free, and unrelated ones.
    Without `n_resamples` the tests are asymptotic and assume normal data, and a warning comes
    if the rows' kurtosis speaks against that.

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
    n_resamples : int, default=None
        Take the p-values from this many resamples under each model: of the rows, mapped so that
        the model holds, or for a stack of Wishart matrices.
    random_state : int, RandomState, Generator or None, default=None
        The source of the resamples.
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
    cpc               63.910  12  <0.0001   79.910     12.688        2   0.0018
    cpc(2)            51.222  10  <0.0001   71.222      8.618        4   0.0714
    cpc(1)            42.604   6  <0.0001   70.604     42.604        6  <0.0001
    unrelated          0.000   0   1.0000   40.000
    Shared axes, where CPC1 has the largest pooled variance:
      cpc(2): CPC1, CPC2
      cpc(1): CPC1
    Best by AIC: unrelated
    """
    resampling = Resampling(
        1 if n_resamples is None else n_resamples, random_state, n_jobs, verbose
    )
    sample, rows = _read(X, y, groups, group_sizes)
    resampling.require_room(2 * sample.n_features + 2)
    dof, ranks = _check_sample(sample), _check_order(order, sample.n_features)
    fits = fit_hierarchy(sample.frame.family.dense(), dof, ranks)
    if not fits.converged:
        warn("A model's fit did not converge, so its chi2 may be too large.", ConvergenceWarning)
    result = _tabulated(
        fits,
        dof,
        sample.labels,
        order if isinstance(order, str) else tuple(np.ravel(order).tolist()),
    )
    if n_resamples is not None:
        white = None if rows is None else [*map(standardised, rows_by_group(*rows))]
        return _resampled(result, partial(_null_draws, fits, dof, ranks, white), dof, resampling)
    if rows is not None:
        warn_of_kurtosis(*rows, sample, result.df[0])
    return result


def _tabulated(fits: Hierarchy, dof: Array, labels: Array, order: str | tuple) -> FluryHierarchy:
    misfits = np.array([dof @ np.linalg.slogdet(own)[1] for own in fits.covariances.values()])
    # The fits are nested, so all that this removes is rounding.
    chi2, p = np.minimum.accumulate(np.maximum(misfits - misfits[-1], 0)), len(fits.axes["cpc"])
    axes = {name: P.T[: p - at - (at > 0)] for at, (name, P) in enumerate(fits.axes.items())}
    names, df = np.array(list(fits.covariances)), degrees_of_freedom(p, len(dof))
    return FluryHierarchy(names, chi2, df, labels, fits.covariances, axes, order)


def _resampled(
    result: FluryHierarchy, task: Any, dof: Array, resampling: Resampling
) -> FluryHierarchy:
    p, count = len(result.axes["cpc"]), resampling.n_resamples
    size = batch_size(8 * p * int(dof.max() + 8 * p * len(dof)), _BATCH)
    statistics, redrawn = zip(*resampling.run(task, size), strict=True)
    observed = np.column_stack([result.chi2[:-1], result.step_chi2])
    beyond = (np.concatenate(statistics) >= observed - 1e-8).sum(axis=0)
    return replace(
        result, n_resamples=count, n_redrawn=sum(redrawn), _resampled=(1 + beyond) / (1 + count)
    )


def _null_draws(
    fits: Hierarchy,
    dof: Array,
    ranks: Array | None,
    white: list[Array] | None,
    rng: np.random.Generator,
    count: int,
) -> tuple[Array, int]:
    """Return the (count, M − 1, 2) statistics of resamples under each model, and the redraws.

    The rows are mapped by Ĉ^½·S^(−½), so that the model holds (Beran and Srivastava 1985).
    """
    if white is None:
        draws = [wishart_draws(own, len(fits.axes["cpc"]), rng, count) for own in dof]
        stacks, factors, redrawn = np.stack(draws, axis=1), np.ones(count), 0
    else:
        stacks, factors, redrawn = _row_draws(white, rng, count)
    statistics = []
    for model, (name, fitted) in enumerate(list(fits.covariances.items())[:-1]):
        roots = np.array([power(own, 0.5) for own in fitted])
        axes = fits.axes.get(name, fits.axes["cpc"])
        statistics.append(null_statistics(roots @ stacks @ roots, dof, model, axes, ranks))
    return np.stack(statistics, axis=1) * factors[:, None, None], redrawn


def _row_draws(
    white: list[Array], rng: np.random.Generator, count: int
) -> tuple[Array, Array, int]:
    """Return resampled covariances, a factor for each one's χ², and the redraws.

    χ² grows with the kurtosis, and a resample misses the rarest rows. Comparing each χ² over a
    power of its own kurtosis keeps the level better.
    """
    positions, draws, redrawn = zip(*(regular_draws(own, rng, count) for own in white), strict=True)
    observed = sum(fourth_powers(own, np.eye(own.shape[1])) for own in white)
    resampled = sum(
        fourth_powers(own[at], draw) for own, at, draw in zip(white, positions, draws, strict=True)
    )
    return np.stack(draws, axis=1), np.divide(observed, resampled) ** _STUDENTISED, sum(redrawn)


def _read(
    X: Any, y: Any, groups: Any, group_sizes: Any
) -> tuple[Sample, tuple[Any, Grouping] | None]:
    if is_stack(X):
        _require_room(*as_stack(X).matrices.shape[:2])
        return read_stack(X, groups, group_sizes), None
    refuse_group_sizes(group_sizes)
    table, grouping = as_grouped(X, y, groups, whole=True)
    m, n = table.values.shape
    if m <= n:
        raise ValueError(
            f"With {m} rows of {n} features the covariances are singular. "
            "The tests need more rows than features in every group."
        )
    _require_room(len(grouping.labels), n)
    return read_tally(tally_rows(table, grouping), table.columns), (table.values, grouping)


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


def _check_sample(sample: Sample) -> Array:
    """Return each covariance's degrees of freedom, if the tests apply."""
    family = sample.frame.family
    if family.n_matrices < 2:
        raise ValueError("There is a single group; give at least two, with the labels as y.")
    if (dof := sample.dof) is None:
        raise ValueError("The tests need the number of rows behind each matrix: give group_sizes.")
    if family.n < 2 or family.dtype.kind == "c":
        raise ValueError("The tests need real covariances of at least two features.")
    singular = (deficits(family, dof, sample.null) > 0) | (dof < family.n)
    if singular.any():
        raise ValueError(
            "The covariance is singular or not positive definite "
            f"{why_singular(sample, dof, singular)} The tests need more rows than features in "
            "every group, and no feature that is constant or a combination of the others."
        )
    return dof
