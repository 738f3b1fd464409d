"""Rows in any container as an array of numbers, with errors that name the column at fault."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from ..._core.linalg import Array
from ..containers.dask_frames import frame_arrays
from ..containers.distributed import by_first_axis
from ..containers.kinds import (
    axis_labels,
    is_a,
    is_dask,
    is_masked,
    is_mne,
    is_sparse_frame,
    ordered_categories,
    unmasked,
    unwrapped,
)
from ..messages import listed, warn
from .labels import Grouping, read_grouping, refuse_continuous, warn_scattered
from .weights import read_weights

_REMEDY = (
    "Drop or convert such columns. If it is the groups' labels, pass it as y; if it has decimal "
    'commas, read the file with decimal=",".'
)


class ColumnError(ValueError, TypeError):
    """A column holds something other than numbers. The message names it.

    It is both a `ValueError` and a `TypeError`, for scikit-learn raises either.

    Examples
    --------
    >>> import pandas as pd
    >>> from sklearn_pjbd import CommonPCA
    >>> from sklearn_pjbd.exceptions import ColumnError
    >>> try:
    ...     CommonPCA().fit(pd.DataFrame({"mass": [1, 2], "sex": ["f", "m"]}), [0, 0])
    ... except ColumnError:
    ...     print("drop or encode that column")
    drop or encode that column
    """


@dataclass(frozen=True)
class Table:
    """Rows that are checked but for their values, which are checked as they are read."""

    values: Any  # a NumPy, CSR or Dask array
    columns: list | None = None
    index: Any = None


def as_table(X: Any) -> Table:
    return _with_columns(X, [])[0]


def as_labelled(X: Any, labels: Any, name: str, weights: Any = None) -> tuple[Table, Grouping]:
    """Return the rows, grouped by the `labels` that came as the argument `name`, or else as one."""
    table, columns = _with_columns(X, [unwrapped(labels), unwrapped(weights)])
    grouping = read_grouping(columns[0], name, table.values)
    _compare_indexes(table.index, axis_labels(labels, 0), name)
    _compare_indexes(table.index, axis_labels(weights, 0), "sample_weight")
    weights = read_weights(columns[1], table.values)
    return table, replace(grouping, categories=ordered_categories(labels), weights=weights)


def as_grouped(
    X: Any, y: Any, groups: Any, weights: Any = None, whole: bool = False
) -> tuple[Table, Grouping]:
    """Group by `groups`, else by `y`, else as one. `whole` says that no more rows will come."""
    name, labels = ("y", y) if groups is None else ("groups", groups)
    table, grouping = as_labelled(X, labels, name, weights)
    if groups is None:
        remedy = (
            "Pass the group of each row as groups=; in a pipeline, route it with "
            "set_fit_request(groups=True)."
        )
        refuse_continuous(grouping, remedy, whole)
    if whole and grouping.counts.max() > 1:  # else there is no covariance, which is an error
        warn_scattered(grouping, name)
    return table, grouping


def _with_columns(X: Any, others: list[Any]) -> tuple[Table, list[Any]]:
    if is_mne(X):
        raise ValueError(
            "X is an MNE object. Make a stack of it with signal.epoch_covariances or "
            "signal.lagged_covariances, or pass a Raw's samples as X.get_data().T."
        )
    names, data = axis_labels(X, 1), unwrapped(X)
    columns = None if names is None else list(names)
    if is_dask(data) and is_a(data, "DataFrame"):
        data, others = frame_arrays(data, others, partial(_numbers, columns, None))
    values = _lazy_numbers(data) if is_dask(data) else _numbers(columns, None, data)
    return Table(values, columns, axis_labels(X, 0)), others


def _compare_indexes(of_rows: Any, of_column: Any, name: str) -> None:
    if of_rows is None or of_column is None or of_rows.nlevels != of_column.nlevels:
        return
    if not of_rows.equals(of_column) and set(of_rows) == set(of_column):
        warn(
            f"X and {name} have the same index in different orders, but they are paired by "
            f"position. Pass {name}.loc[X.index], or {name}.to_numpy() if the order is meant."
        )


def name_columns(which: Array, columns: list | None) -> str:
    """Return the columns that `which` marks, by name or else by number."""
    found = [at if columns is None else columns[at] for at in np.flatnonzero(which)]
    return f"column{'s' * (len(found) > 1)} {listed(found)}"


def require_finite(rows: Any, columns: list | None) -> None:
    if np.isfinite(rows.data if sparse.issparse(rows) else rows).all():
        return
    with np.errstate(invalid="ignore"):
        broken = np.isnan(np.zeros(rows.shape[0]) @ rows)
    raise ValueError(
        f"Input X contains NaN or infinity, in {name_columns(broken, columns)}. Drop those rows "
        'or columns, or make every such entry NaN and fit with missing="em". What has no such '
        "parameter needs them filled in, as by SimpleImputer."
    )


def _numbers(columns: list | None, _: Any, X: Any) -> Any:
    """Return a real 2-D NumPy or CSR array.

    scikit-learn's `check_array` would change the warning filters for a moment, which other threads
    see. The messages keep the phrases by which its users and its checks know them.
    """
    if is_masked(X) and (mask := np.ma.getmaskarray(np.ma.array(X))).ndim == 2:
        unmasked(X, f"X, in {name_columns(mask.sum(axis=0), columns)},")
    if is_a(X, "DataFrame"):
        _check_shape(X.shape)
        if any(map(_is_time, X.dtypes)):  # Polars would make numbers of them
            where = name_columns(np.array([*map(_is_time, X.dtypes)]), columns)
            raise ColumnError(f"X has dates or times, not numbers, in {where}. {_REMEDY}")
    X = unmasked(X)
    try:
        values = _as_array(X)
    except (TypeError, ValueError) as error:
        if not (bad := _not_numbers(X)).any():
            raise
        where = name_columns(bad, columns)
        raise ColumnError(
            f"X holds other things than numbers in {where} ({error}). {_REMEDY}"
        ) from error
    if values.dtype.kind == "c":
        raise ValueError("Complex data not supported as rows. Pass their covariances, as a stack.")
    _check_shape(values.shape)
    return values.tocsr() if sparse.issparse(values) else values


def _as_array(X: Any) -> Any:
    if sparse.issparse(X):
        return X
    if is_a(X, "NDFrame") and X.ndim == 2:
        if is_sparse_frame(X):
            return type(X).sparse(X).to_coo()
        if not all(isinstance(dtype, np.dtype) and dtype.kind in "biufc" for dtype in X.dtypes):
            if any(dtype == np.dtype(object) for dtype in X.dtypes):  # its pandas.NA is no float
                X = X.where(X.notna(), np.nan)
            return X.to_numpy(float, na_value=np.nan)
        return X.to_numpy(np.result_type(*set(X.dtypes)))
    values = np.asarray(X)
    if values.dtype.kind in "mMSUTV":
        raise ValueError(
            "they are dates or times" if values.dtype.kind in "mM" else "they are text"
        )
    return values.astype(float) if values.dtype == object else values


def _check_shape(shape: tuple[int, ...]) -> None:
    if len(shape) != 2:
        raise ValueError(
            f"Expected a 2D array of rows and columns, got {len(shape)}D of shape {shape}. Reshape "
            "your data: with X.reshape(-1, 1) if it is one column, or X.reshape(1, -1) if one row."
        )
    if not shape[0]:
        raise ValueError(f"X has 0 sample(s) (shape={shape}) while a minimum of 1 is required.")
    if not shape[1]:
        raise ValueError(
            f"X has 0 feature(s) (shape={shape}) while a minimum of 1 is required. If it was read "
            "from a file, check the separator and which columns were selected."
        )


def _is_time(dtype: Any) -> bool:
    return any(word in str(dtype).lower() for word in ("date", "time", "duration", "period"))


def _not_numbers(X: Any) -> Array:
    def fails(column: Array) -> bool:
        try:
            column.astype(complex if column.dtype.kind == "c" else float)
        except (TypeError, ValueError):
            return True
        return column.dtype.kind in "mM"

    if is_a(X, "NDFrame") and X.ndim == 2:
        return np.array([fails(column.dropna().to_numpy()) for _, column in X.items()], bool)
    cells = X if isinstance(X, np.ndarray) else np.array(X, dtype=object)
    return np.array([fails(column) for column in cells.T] if cells.ndim == 2 else [], bool)


def _lazy_numbers(X: Any) -> Any:
    X = by_first_axis(X)
    if X.ndim != 2 or 0 in X.shape or X.dtype.kind not in "biuf":
        raise ValueError(f"Rows must be real, 2-D and not empty; got {X.dtype} of shape {X.shape}.")
    return X


def refuse_group_sizes(group_sizes: Any) -> None:
    if group_sizes is not None:
        raise ValueError("group_sizes is for a stack. Leave it out: groups of rows are counted.")


def warn_unlabelled(X: Any) -> None:
    if _looks_symmetric(X):
        warn(
            "X is square and symmetric, but as a 2-D array with no labels it is taken as rows, "
            "which gives plain PCA. If it is one matrix, pass a stack: A[None], or [A]."
        )
    else:
        warn(
            "The rows have no labels, so they are one group and this is plain PCA. Pass each "
            "row's group as y, or as groups= (which searches and pipelines must route)."
        )


def _looks_symmetric(X: Any) -> bool:
    if is_dask(X) or X.shape[0] != X.shape[1] or X.shape[0] < 2:
        return False
    vector = np.cos(np.arange(X.shape[0]))
    with np.errstate(all="ignore"):
        image = X @ vector
        return bool(np.abs(image - vector @ X).max() <= 1e-5 * np.abs(image).max())
