"""Dask frames as Dask arrays, with their labels kept beside their rows."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ..._core.linalg import Array
from .kinds import is_a, is_dask


def frame_arrays(
    frame: Any, columns: list[Any], numbers: Callable[[Any], Array]
) -> tuple[Any, list[Any]]:
    """Return the rows, made `numbers` a partition at a time, and their labels or weights.

    Dask optimises two selections from one frame apart, and after a shuffle or a merge each may
    come in its own order. So lazy `columns` are joined to the frame first.
    """
    import dask
    import dask.dataframe as dd

    paired = [at for at, column in enumerate(columns) if _is_column_of(frame, column)]
    # Dask would make text of objects, so it is told that they are numbers.
    options = {"align_dataframes": False, "enforce_metadata": False, "meta": (None, int)}
    parts = dd.map_partitions(_pair, frame, *(columns[at] for at in paired), **options).to_delayed()
    lengths = np.array(dask.compute(*map(dask.delayed(_lengths), parts)))
    is_single = all(str(dtype).lower().startswith("float32") for dtype in frame.dtypes)
    dtype, counts, columns = np.float32 if is_single else float, lengths[:, 0].tolist(), [*columns]
    for place, at in enumerate(paired, start=1):
        if lengths[:, place].tolist() == counts:
            columns[at] = _array(parts, partial(_column, place), counts, (), object)
    rows = _array(parts, partial(_rows, numbers, dtype), counts, (len(frame.columns),), dtype)
    return rows, columns


def _is_column_of(frame: Any, column: Any) -> bool:
    is_column = is_a(column, "Series") or (is_a(column, "DataFrame") and len(column.columns) == 1)
    return is_dask(column) and is_column and column.npartitions == frame.npartitions


def _pair(*partitions: Any) -> Any:
    import pandas

    return pandas.Series([partitions], dtype=object)


def _lengths(pair: Any) -> list[int]:
    return [len(partition) for partition in pair.iloc[0]]


def _rows(numbers: Callable[[Any], Array], dtype: Any, pair: Any) -> Array:
    return numbers(pair.iloc[0][0]).astype(dtype, copy=False)


def _column(place: int, pair: Any) -> Array:
    return np.asarray(pair.iloc[0][place]).ravel()


def _array(
    parts: list, take: Callable[[Any], Array], counts: list[int], shape: tuple, dtype: Any
) -> Any:
    import dask
    import dask.array as da

    blocks = [
        da.from_delayed(dask.delayed(take)(part), (count, *shape), dtype)
        for part, count in zip(parts, counts, strict=True)
        if count
    ]
    return da.concatenate(blocks) if blocks else da.empty((0, *shape))
