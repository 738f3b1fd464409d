"""Matrices, and the numbers that go with them, put in order by their labels."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse

from ..._core.linalg import Array
from ..containers.kinds import axis_labels, is_a, unwrapped
from ..messages import listed, warn
from ..tables.labels import as_array, positions
from ..tables.table import as_table, name_columns


def is_named_list(X: Any) -> bool:
    """Say whether X is a dict or a Series of matrices."""
    if isinstance(X, Mapping):
        return not sparse.issparse(X) and np.ndim(next(iter(X.values()), 0)) == 2
    return is_a(X, "Series") and is_a(X, "NDFrame") and len(X) > 0 and np.ndim(X.iloc[0]) == 2


def without_labels(X: Any, features: list | None) -> tuple[Any, list | None, list | None]:
    """Return the matrices, their names and their features', in the order of `features` if given."""
    names = None
    if is_named_list(X):
        names, X = list(X.keys()), [matrix for _, matrix in X.items()]
    if is_a(X, "DataArray") and X.ndim == 3:
        names, features = _labels(X, 0), features or _labels(X, 2) or _labels(X, 1)
        return _aligned(X, features, "the stack"), names, features
    if isinstance(X, list | tuple) or (isinstance(X, np.ndarray) and X.ndim == 1):
        seen = [found for item in X if (found := _labels(item, 1))]
        if seen:
            features = features or seen[0]
            if len(seen) < len(X) and any(item_labels != features for item_labels in seen):
                warn(
                    f"The matrices with no labels are taken to be in the order {listed(features)}."
                )
            X = [_aligned(item, features, f"matrix {at}") for at, item in enumerate(X)]
    return unwrapped(X), names, features


def by_name(values: Any, name: str, names: Array, items: str = "matrices") -> Any:
    """Return a dict or a Series in the order of the `names` of the items, and else `values`."""
    is_dict = isinstance(values, Mapping)
    keys = list(values) if is_dict else _labels(values, 0)
    if keys is None:
        return values
    if all(isinstance(key, tuple) and len(key) == 1 for key in keys):  # as a frame's value_counts
        keys = [key for (key,) in keys]
    numbers = np.array([*values.values()]) if is_dict else np.asarray(values)
    where, is_whole = positions(names, as_array(keys)), len(keys) == len(names)
    is_named = items != "matrices" or not np.array_equal(names, np.arange(len(names)))
    if is_whole and np.array_equal(where, positions(names, names)):
        return numbers
    if (where >= 0).all() and len(set(keys)) == len(keys) and (is_whole or is_named or is_dict):
        return numbers[where]
    remedy = f"Label {name} as the {items} are labelled, or give it as a list."
    if is_dict:
        raise ValueError(
            f"{name} has no entry for the {items} {listed(names[where < 0])}. {remedy}"
        )
    is_plain = keys == list(range(len(keys)))
    if not is_plain and (is_named or not axis_labels(values, 0).is_monotonic_increasing):
        warn(
            f"The index of {name} ({listed(keys)}) is not matched to the {items} "
            f"({listed(names)}), so they are paired by position. {remedy}"
        )
    return numbers


def by_features(init: Any, features: list | None) -> Any:
    """Put a table with a row for each feature in the features' order."""
    order = _order(_labels(init, 0), features)
    return init if order is None else np.asarray(init)[order]


def _labels(X: Any, axis: int) -> list | None:
    labels = axis_labels(X, axis)
    return None if labels is None else list(labels)


def _order(labels: list | None, wanted: list | None) -> Array | None:
    """Return where the `wanted` labels are, if these are the same labels and all distinct."""
    if not labels or not wanted or len(labels) != len(wanted):
        return None
    if labels == wanted:
        return np.arange(len(labels))
    index = {label: at for at, label in enumerate(labels)}
    return (
        np.array([*map(index.get, wanted)])
        if index.keys() == set(wanted) and len(index) == len(labels)
        else None
    )


def _aligned(X: Any, features: list | None, what: str) -> Any:
    """Order the last two axes by `features`. An axis whose labels do not say follows the other."""
    ndim = len(getattr(X, "shape", ()))
    if ndim < 2 or X.shape[-1] != X.shape[-2]:
        return unwrapped(X)
    labels = [_labels(X, ndim - 2), _labels(X, ndim - 1)]
    rows, columns = (_order(axis_names, features) for axis_names in labels)
    if rows is None and columns is None:
        if (
            labels[1]
            and labels[1] != list(range(len(labels[1])))
            and len(labels[1]) == len(features or ())
        ):
            warn(
                f"The features of {what} ({listed(labels[1])}) are not the expected ones "
                f"({listed(features or ())}), so they are paired by position. Check their names "
                "and order."
            )
        rows, columns = _order(*labels), np.arange(X.shape[-1])
    rows, columns = (columns if rows is None else rows), (rows if columns is None else columns)
    values = _entries(X, what) if is_a(X, "DataFrame") else unwrapped(X)
    if (np.array([rows, columns]) == np.arange(X.shape[-1])).all():
        return values
    return values[..., rows, :][..., columns]


def _entries(table: Any, what: str) -> Array:
    """Return a table's numbers, or name the columns that spoil it."""
    values = np.asarray(table)
    if values.dtype.kind not in "biufc":
        values = as_table(table).values
    if (broken := ~np.isfinite(values)).any():
        which = broken.diagonal() if broken.diagonal().any() else broken.sum(axis=0)
        raise ValueError(
            f"There is NaN or infinity in {what}, in {name_columns(which, list(table.columns))}. "
            "Drop that feature or that matrix."
        )
    return values
