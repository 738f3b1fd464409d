"""What pandas, Polars, xarray, Dask, MNE and masked arrays say about their contents.

None of those libraries is imported. A container is known by its class, never by its attributes,
for a data frame has an attribute for each column.
"""

from functools import lru_cache
from typing import Any

import numpy as np


def is_a(X: Any, name: str) -> bool:
    return name in _lineage(X.__class__)


@lru_cache
def _lineage(kind: type) -> frozenset[str]:
    return frozenset(base.__name__ for base in kind.__mro__)


def is_dask(X: Any) -> bool:
    return hasattr(type(X), "__dask_graph__") and not is_a(X, "DataArray")


def is_mne(X: Any) -> bool:
    return callable(getattr(type(X), "get_data", None)) and not is_a(X, "DataFrame")


def unwrapped(X: Any) -> Any:
    """Return the NumPy or Dask array inside an xarray, and anything else as it is."""
    return X.data if is_a(X, "DataArray") else X


def axis_labels(X: Any, axis: int) -> Any:
    """Return the index along an axis, or None if there is none in memory."""
    if is_a(X, "DataArray"):
        return X.indexes.get(X.dims[axis]) if axis < X.ndim else None
    if is_a(X, "DataFrame") and axis == 1:
        return X.columns
    return X.index if axis == 0 and is_a(X, "NDFrame") else None


def ordered_categories(labels: Any) -> list | None:
    """Return the categories of an ordered categorical, or of a Polars Enum."""
    dtype = None if is_a(labels, "DataFrame") else getattr(labels, "dtype", None)
    if is_a(dtype, "Enum") or getattr(dtype, "ordered", False):
        return list(getattr(dtype, "categories", ()))
    return None


def is_masked(X: Any) -> bool:
    """Say whether an array, or a list of arrays or of rows, has masked entries."""
    if isinstance(X, list | tuple):
        return any(map(is_masked, X))
    return isinstance(X, np.ma.MaskedArray) and bool(np.ma.is_masked(X))


def unmasked(X: Any, name: str = "X") -> Any:
    """Refuse masked entries, whose hidden values NumPy would otherwise take for data."""
    if is_masked(X):
        raise ValueError(f"{name} has masked entries; drop them or fill them in.")
    return X.data if isinstance(X, np.ma.MaskedArray) else X


def is_sparse_frame(X: Any) -> bool:
    """Say whether X is a pandas frame that is read as a sparse matrix."""
    if not (is_a(X, "NDFrame") and X.ndim == 2 and X.shape[1]):
        return False
    return all(is_a(dtype, "SparseDtype") and dtype.fill_value == 0 for dtype in X.dtypes)


DENSE_FORM = "X.toarray() (of a data frame, X.sparse.to_dense())"  # for messages


def gaps_unmasked(X: Any) -> Any:
    """Return masked numbers with NaN in place of the mask, and anything else as it is."""
    if isinstance(X, np.ma.MaskedArray) and X.dtype.kind in "biuf":
        return np.ma.filled(X.astype(np.result_type(X, np.float32)), np.nan)
    return X


def in_container_of(X: Any, values: np.ndarray) -> Any:
    """Return new values with the labels of a table or an xarray X, and else as they are."""
    if is_a(X, "DataArray"):
        return X.copy(data=values)
    if is_a(X, "NDFrame"):
        return type(X)(values, X.index, X.columns)
    return type(X)(values, X.columns) if is_a(X, "DataFrame") and not is_dask(X) else values
