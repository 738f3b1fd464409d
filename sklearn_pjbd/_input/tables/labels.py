"""Group labels of any type, as sorted names and a code for each row."""

import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import date, timedelta
from functools import partial
from typing import Any

import numpy as np

from ..._core.linalg import Array
from ..containers.distributed import beside_rows
from ..containers.kinds import is_dask, is_masked, unwrapped
from ..messages import listed, warn

_MANY_GROUPS = 20
_BLANKS = " \u200b\ufeff"  # with the two that have no width


@dataclass(frozen=True)
class Grouping:
    labels: Array
    codes: Any  # lazy, and in the rows' chunks, if rows and labels both are
    counts: Array
    is_given: bool = True
    categories: list | None = None  # the order that the labels came with
    weights: Any = None  # of the rows, and lazy as the codes may be


def read_grouping(given: Any, name: str, X: Any) -> Grouping:
    """Group the rows of X by the labels `given` as the argument `name`, or else as one."""
    m = X.shape[0]
    if given is None:
        return Grouping(np.zeros(1, int), np.zeros(m, np.intp), np.array([m]), is_given=False)
    labels, codes = _factorize(as_labels(given, m, name, "rows"), name)
    grouping = Grouping(labels, codes, np.bincount(codes, minlength=len(labels)))
    if not (is_dask(given) and is_dask(X)):
        return grouping
    lazy = beside_rows(given, X).map_blocks(partial(_codes, labels), meta=codes[:0])
    return replace(grouping, codes=lazy)


def refuse_continuous(grouping: Grouping, remedy: str, whole: bool = False) -> None:
    """Refuse a `y` of fractions; of `whole` data, also floats of which many occur once."""
    labels = grouping.labels
    if labels.dtype == object and all(isinstance(label, float) for label in labels):
        labels = labels.astype(float)
    if labels.dtype.kind == "f" and ((labels % 1).any() or (whole and _is_scattered(grouping))):
        raise ValueError(f"y looks like a continuous target, not like labels. {remedy}")


def warn_scattered(grouping: Grouping, name: str, kinds: str = "groups") -> None:
    """Warn of labels that are too many for their rows to be meant as labels."""
    if _is_scattered(grouping):
        warn(
            f"{name} has {len(grouping.labels):,} values in {grouping.counts.sum():,} rows. It "
            f"looks like a continuous target or a column of ids, but each value is taken as one of "
            f"the {kinds}. Pass the column of {kinds}, or bin the values."
        )


def _is_scattered(grouping: Grouping) -> bool:
    count, once = len(grouping.labels), (grouping.counts == 1).mean()
    return bool((count > _MANY_GROUPS and once > 1 / 4) or (count > _MANY_GROUPS / 2 and once == 1))


def _codes(known: Array, values: Array) -> Array:
    labels, codes = _factorize(values, "y")
    return positions(labels, known)[codes]


def as_array(labels: list) -> Array:
    """Return a list of labels as a 1-D array, with no label turned into another."""
    kinds = {type(label) for label in labels}
    if len(kinds) == 1 and np.ndim(labels[0]) == 0:
        return np.array(labels)
    return np.fromiter(labels, object, len(labels))


def display_order(labels: Array, categories: list | None) -> Array:
    """Return the positions of the labels in the order in which tables and legends list them."""
    if not categories:
        return np.arange(len(labels))
    return np.argsort(
        positions(labels, as_array(categories)) % (len(categories) + 1), kind="stable"
    )


def warn_lookalikes(labels: Iterable[Any]) -> None:
    """Warn of an empty label, and of labels that differ only in how they were typed."""
    spellings: dict[str, dict[str, None]] = {}
    for label in labels:
        text = label.decode(errors="replace") if isinstance(label, bytes) else label
        if isinstance(text, str):
            plain = unicodedata.normalize("NFKC", text).strip(_BLANKS).strip().casefold()
            spellings.setdefault(plain, {})[str(text)] = None
    if "" in spellings:
        warn(
            "One label is empty, and makes a group of its own. If it means missing, drop those "
            "rows."
        )
    if twins := [text for variants in spellings.values() if len(variants) > 1 for text in variants]:
        warn(
            "These labels differ only in case, outer spaces or Unicode form, and count as "
            f"different groups: {listed(twins)}. If they mean the same group, spell them alike."
        )


def as_labels(values: Any, count: int, name: str, items: str) -> Array:
    """Return a 1-D array with one label, none missing, for each of `count` items."""
    values = unwrapped(values)
    values = values.compute() if is_dask(values) else values
    labels = np.asarray(values)
    if labels.dtype.kind in "US" and isinstance(values, list | tuple):
        # NumPy would make text of the numbers and NaNs among strings.
        objects = np.asarray(values, dtype=object)
        labels = labels if all(isinstance(v, str | bytes) for v in objects.flat) else objects
    if labels.shape not in ((count,), (count, 1)):
        raise ValueError(
            f"{name} must give one label for each of the {count} {items}; got shape {labels.shape}."
        )
    if is_masked(values) or _has_missing(labels.ravel()):
        raise ValueError(
            f"{name} has missing labels (None, NaN, infinity or masked). Drop those {items}, or "
            "give them a label of their own."
        )
    return labels.ravel()


def positions(labels: Array, known: Array) -> Array:
    """Return where each label first is among the `known` ones, or -1."""
    index = {label: at for at, label in reversed(list(enumerate(_hashable(known))))}
    return np.array([index.get(label, -1) for label in _hashable(labels)], dtype=np.intp)


def union(first: Array, second: Array) -> Array:
    """Return the sorted labels of two batches."""
    kinds = {first.dtype.kind, second.dtype.kind}
    if len(kinds) == 2 and "O" in kinds and kinds & set("mM"):
        first, second = (np.array([*map(_as_time, batch)]) for batch in (first, second))
        kinds = {first.dtype.kind, second.dtype.kind}
    same = len(kinds) == 1 or kinds <= set("biuf")
    both = np.concatenate([first, second], dtype=None if same else object)
    return _factorize(both, "The labels of this batch and the earlier ones")[0]


def _hashable(labels: Array) -> list:
    """Return the labels as objects that are equal where they mean the same."""
    return [*map(_key, labels)] if labels.dtype.kind in "mMO" else labels.tolist()


def _key(label: Any) -> Any:
    time = _as_time(label)
    if not isinstance(time, np.datetime64 | np.timedelta64):
        return label
    # In nanoseconds alone, distant dates would overflow.
    seconds = time.astype(f"{time.dtype.kind}8[s]")
    is_coarse = np.datetime_data(time.dtype)[0] in "YM"
    rest = 0 if is_coarse else int((time - seconds).astype("m8[ns]").astype(np.int64))
    return time.dtype.kind, int(seconds.astype(np.int64)), rest


def _as_time(label: Any) -> Any:
    """Return Python's and pandas' times as NumPy's, but for those with a time zone."""
    if not isinstance(label, date | timedelta) or getattr(label, "tzinfo", None):
        return label
    if hasattr(label, "to_numpy"):
        return label.to_numpy()
    return np.datetime64(label) if isinstance(label, date) else np.timedelta64(label)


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
    if values.dtype.kind in "iu" and 0 <= values.min() <= values.max() < len(values):
        present = np.bincount(values.astype(np.intp, copy=False)) > 0  # no need to sort
        return np.flatnonzero(present).astype(values.dtype), (present.cumsum() - 1)[values]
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
