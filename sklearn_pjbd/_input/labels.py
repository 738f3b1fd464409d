"""Group labels of any type, as sorted names and a code for each row."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core.linalg import Array
from .distributed import is_dask

_MANY_GROUPS = 20


@dataclass(frozen=True)
class Grouping:
    labels: Array
    codes: Array
    is_given: bool = True

    @property
    def counts(self) -> Array:
        return np.bincount(self.codes, minlength=len(self.labels))


def read_grouping(y: Any, groups: Any, n_rows: int, whole: bool = False) -> Grouping:
    """Group by `groups`, else by `y`, else as one. `whole` says that no more rows will come."""
    if y is None and groups is None:
        return Grouping(np.zeros(1, int), np.zeros(n_rows, np.intp), is_given=False)
    name = "y" if groups is None else "groups"
    values = as_labels(y if groups is None else groups, n_rows, name, "rows")
    grouping = Grouping(*_factorize(values, name))
    if groups is None and _is_continuous(grouping, whole):
        raise ValueError(
            "y looks like a continuous target, not like group labels. Pass the group of each row "
            "as groups=; in a pipeline, route it with set_fit_request(groups=True)."
        )
    return grouping


def as_labels(values: Any, count: int, name: str, items: str) -> Array:
    """Return a 1-D array with one label, none missing, for each of `count` items."""
    labels = np.asarray(values.compute() if is_dask(values) else values)
    if labels.dtype.kind in "US" and isinstance(values, list | tuple):
        # NumPy would make text of the numbers and NaNs among strings.
        objects = np.asarray(values, dtype=object)
        labels = labels if all(isinstance(v, str | bytes) for v in objects.flat) else objects
    if labels.shape not in ((count,), (count, 1)):
        raise ValueError(
            f"{name} must give one label for each of the {count} {items}; got shape {labels.shape}."
        )
    if np.ma.is_masked(values) or _has_missing(labels.ravel()):
        raise ValueError(
            f"{name} has missing labels (None, NaN or infinity). Drop those {items}, or give them "
            "a label of their own."
        )
    return labels.ravel()


def positions(labels: Array, known: Array) -> Array:
    """Return where each label first is among the `known` ones, or -1."""
    index = {label: at for at, label in reversed(list(enumerate(_hashable(known))))}
    return np.array([index.get(label, -1) for label in _hashable(labels)], dtype=np.intp)


def union(first: Array, second: Array) -> Array:
    """Return the sorted labels of two batches."""
    kinds = {first.dtype.kind, second.dtype.kind}
    same = len(kinds) == 1 or kinds <= set("biuf")
    both = np.concatenate([first, second], dtype=None if same else object)
    return _factorize(both, "The labels of this batch and the earlier ones")[0]


def _hashable(labels: Array) -> list:
    # As Python objects, times in different units would not be equal.
    return (labels.astype("M8[ns]") if labels.dtype.kind == "M" else labels).tolist()


def _has_missing(labels: Array) -> bool:
    if labels.dtype.kind in "fcmM":
        return not np.isfinite(labels).all()
    if labels.dtype.kind not in "OT":
        return False
    try:
        return any(label is None or bool(label != label) for label in set(labels.tolist()))
    except TypeError as error:
        if "unhashable" in str(error):
            raise ValueError("Each label must be one number or one string.") from error
        return True  # pandas' NA will not say whether it equals itself


def _factorize(values: Array, name: str) -> tuple[Array, Array]:
    if values.dtype.kind not in "OT":
        return np.unique(values, return_inverse=True)
    items = values.tolist()
    try:
        distinct = sorted(set(items))
    except TypeError as error:
        raise ValueError(
            f"{name} cannot be sorted: make the labels all numbers or all strings."
        ) from error
    index = {label: code for code, label in enumerate(distinct)}
    codes = np.fromiter(map(index.__getitem__, items), np.intp, len(items))
    return np.fromiter(distinct, object, len(distinct)), codes


def _is_continuous(grouping: Grouping, whole: bool) -> bool:
    labels = grouping.labels
    if labels.dtype == object and all(isinstance(label, float) for label in labels):
        labels = labels.astype(float)
    if labels.dtype.kind != "f":
        return False
    # A target in whole numbers gives itself away by its many values that occur once.
    scattered = whole and len(labels) > _MANY_GROUPS and (grouping.counts == 1).mean() > 1 / 4
    return bool(scattered or (labels % 1).any())
