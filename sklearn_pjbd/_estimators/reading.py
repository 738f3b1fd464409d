"""An estimator's input, checked against what its fit saw."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.exceptions import DataConversionWarning
from sklearn.utils.validation import validate_data

from .._core.linalg import Array
from .._covariance.estimation import GroupedRows, TalliedRows, needing_rows
from .._covariance.grouped import tally_rows
from .._covariance.sample import Tally
from .._fitting.spec import Spec
from .._input.containers.distributed import gathered
from .._input.containers.kinds import DENSE_FORM, gaps_unmasked, is_a, is_dask, is_sparse_frame
from .._input.messages import warn
from .._input.stacks.stack import CheckedStack, Stack, as_stack, is_stack, read_stack
from .._input.tables.labels import Grouping, refuse_continuous, warn_lookalikes, warn_scattered
from .._input.tables.table import (
    Table,
    as_grouped,
    as_labelled,
    refuse_group_sizes,
    require_finite,
    warn_unlabelled,
)
from .._input.tables.weights import are_all_zero


def read_data(
    estimator: Any, spec: Spec, X: Any, y: Any, groups: Any, group_sizes: Any, weights: Any
) -> CheckedStack | GroupedRows:
    """Read what `fit` is given, and record its features."""
    if is_stack(X):
        stack = read_stack(X, groups, group_sizes, weights)
        record_features(estimator, stack.family.n, stack.features)
        return stack
    refuse_group_sizes(group_sizes)
    table, grouping = check_rows(estimator, X, y, groups, weights, reset=True, whole=True)
    m, n = table.values.shape
    rank = min(n, max(m - len(grouping.labels), 1))
    return GroupedRows(table, grouping, spec.partition(n, rank).k)


def read_batch(
    estimator: Any, X: Any, y: Any, groups: Any, group_sizes: Any, weights: Any
) -> TalliedRows:
    """Read what `partial_fit` is given, and add it to the earlier batches."""
    earlier = _earlier_rows(estimator, X)
    refuse_group_sizes(group_sizes)
    is_idle = earlier is not None and are_all_zero(weights)
    table, grouping = check_rows(
        estimator, X, y, groups, None if is_idle else weights, earlier is None
    )
    if is_idle:
        grouping = replace(grouping, weights=np.zeros(table.values.shape[0]))
    tally = tally_rows(table, grouping, earlier)
    if earlier is None and not grouping.is_given:
        warn_unlabelled(table.values)
    is_weighted = bool((tally["counts"] != tally["rows"]).any())
    return TalliedRows(tally, table.columns, grouping.categories, is_weighted)


def record_features(estimator: Any, n: int, names: list | None) -> None:
    estimator.n_features_in_ = n
    vars(estimator).pop("feature_names_in_", None)
    if names and all(isinstance(name, str) for name in names):
        estimator.feature_names_in_ = np.array(names, dtype=object)


def check_rows(
    estimator: Any,
    X: Any,
    y: Any = None,
    groups: Any = None,
    weights: Any = None,
    reset: bool = False,
    whole: bool = False,
) -> tuple[Table, Grouping]:
    """Check all but the values, which are checked as they are read."""
    X = gaps_unmasked(X) if takes_gaps(estimator) else X
    table, grouping = as_grouped(X, y, groups, weights, whole)
    check_features(estimator, X, table, reset)
    return table, grouping


def takes_gaps(estimator: Any) -> bool:
    return isinstance(missing := getattr(estimator, "missing", None), str) and missing == "em"


def check_features(estimator: Any, X: Any, table: Table, reset: bool = False) -> None:
    """Record the number and the names of the columns, or compare them with the fit's."""
    validate_data(estimator, _header(X, table), reset=reset, skip_check_array=True)


def read_classified(
    estimator: Any, X: Any, y: Any, sample_weight: Any, reset: bool
) -> tuple[Table, Grouping]:
    """Return a classifier's rows, their classes and their weights, all in memory."""
    if y is None:
        raise ValueError(
            f"{type(estimator).__name__} requires y to be passed, but the target y is None."
        )
    table, grouping = as_labelled(_dense(X), y, "y", sample_weight)
    refuse_continuous(grouping, "A classifier needs classes: bin y, or use a regressor.")
    check_features(estimator, X, table, reset)
    if reset:
        if len(getattr(y, "shape", ())) == 2:
            warn(
                "A column-vector y was passed when a 1d array was expected.", DataConversionWarning
            )
        warn_lookalikes(grouping.labels)
        warn_scattered(grouping, "y", "classes")
    values, codes, weights = gathered(table.values, grouping.codes, grouping.weights)
    weights = np.ones(len(codes)) if weights is None else weights
    return replace(table, values=values), replace(grouping, codes=codes, weights=weights)


def read_dense_rows(estimator: Any, X: Any) -> Array:
    table = check_rows(estimator, _dense(X))[0]
    values = gathered(table.values)[0]
    require_finite(values, table.columns)
    return values


def _dense(X: Any) -> Any:
    if is_stack(X) and len(X):
        raise ValueError(
            "The classifier takes a 2D table of rows. Make features of matrices or epochs first."
        )
    if sparse.issparse(X) or is_sparse_frame(X):
        raise ValueError(
            f"Standardising would fill a sparse X. Pass {DENSE_FORM}, or reduce it first."
        )
    return X


def check_stack(estimator: Any, X: Any) -> Stack:
    """Return the stack, with labelled matrices in the order of the fit's features."""
    stack = as_stack(X, fitted_features(estimator))
    if (n := stack.matrices.shape[1]) != estimator.n_features_in_:
        raise ValueError(
            f"X holds matrices of order {n}, but {type(estimator).__name__} is "
            f"expecting {estimator.n_features_in_} features as input."
        )
    return stack


def fitted_features(estimator: Any) -> list | None:
    return list(getattr(estimator, "feature_names_in_", ())) or None


class NeedsAllRowsError(AttributeError, ValueError):
    """`partial_fit` was called with an option that needs all the rows at once.

    It is a `ValueError`, and an `AttributeError` so that `hasattr` finds no such method.

    Examples
    --------
    >>> from sklearn_pjbd import CommonPCA
    >>> from sklearn_pjbd.exceptions import NeedsAllRowsError
    >>> try:
    ...     CommonPCA(robust=True).partial_fit([[0, 1], [1, 3]], [0, 0])
    ... except NeedsAllRowsError:
    ...     print("use fit")
    use fit
    """


class unless_all_rows_are_needed:
    """As scikit-learn's `available_if`, but the error itself names the cause and the remedy."""

    def __init__(self, method: Callable[..., Any]) -> None:
        self.method = method

    def __get__(self, estimator: Any, owner: type) -> Callable[..., Any]:
        if estimator is not None and (options := needing_rows(estimator)):
            raise NeedsAllRowsError(
                f"partial_fit keeps no rows, but with {options} all of them are needed at once. "
                "Use fit, or clean each batch first and leave that at its default."
            )
        return self.method.__get__(estimator, owner)


def _earlier_rows(estimator: Any, X: Any) -> Tally | None:
    """Return the tally to which `partial_fit` adds X, or None before the first batch."""
    if is_stack(X):
        raise ValueError("partial_fit takes rows. Give fit a large stack as a memmap.")
    tally = getattr(estimator, "_tally", None)
    if tally is None and estimator.__sklearn_is_fitted__():
        raise ValueError(
            "partial_fit cannot add to a fit on a stack or on wide rows, which keeps no "
            "covariances. Clone the estimator, and call partial_fit from the first batch."
        )
    return tally


def _header(X: Any, table: Table) -> Any:
    """Return something from which scikit-learn can read the features' names and number."""
    if is_a(X, "DataArray") or is_dask(X):
        if table.columns is None:
            return table.values
        import pandas  # both libraries need it for their labels

        return pandas.DataFrame(columns=table.columns)
    return table.values if isinstance(X, list | tuple | np.ndarray) else X
