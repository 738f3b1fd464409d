"""Dask arrays, whose chunks are reduced where they live. Dask is imported only if one comes."""

import math
from collections.abc import Callable, Iterable
from functools import partial, reduce
from itertools import accumulate, pairwise
from operator import add
from typing import Any

import numpy as np

from ..._core.linalg import Array
from ..._core.matrices.family import DenseFamily, Family, Part, T
from ..._core.memory import chunks, require_memory
from ..messages import silenced
from .kinds import is_a, is_dask, unmasked

_FAN_IN = 8


def by_first_axis(X: Any) -> Any:
    """Return a Dask array whose chunks are whole rows or whole matrices, and are not empty.

    Chunks that grow sideways get shorter, so that they stay near their size.
    """
    if is_a(X, "DataFrame") or is_a(X, "Series"):
        X = X.to_dask_array(lengths=True)
    if np.isnan(X.shape).any():
        X = X.copy().compute_chunk_sizes()
    if 0 in X.shape:
        return X
    longest = max(1, math.prod(X.chunksize) // math.prod(X.shape[1:]))
    lengths = [run.stop - run.start for size in X.chunks[0] for run in chunks(size, 1, longest)]
    X = X.map_blocks(unmasked, meta=np.empty((0,) * X.ndim, X.dtype))
    return X.rechunk((tuple(lengths), *X.shape[1:]))


def beside_rows(column: Any, X: Any) -> Any:
    """Return a lazy column in the chunks of the rows.

    Another computation may order the rows otherwise, so each chunk must come with its entries.
    """
    return by_first_axis(column).reshape(-1).rechunk((X.chunks[0],))


def map_chunks(function: Callable[[Any, int], Array], X: Any) -> Any:
    """Apply `function(rows or matrices, number of the first)`; lazily, to a Dask array."""
    if not is_dask(X):
        return function(X, 0)
    with silenced(), np.errstate(all="ignore"):  # about these zeros
        example = function(np.zeros((1, *X.shape[1:]), X.dtype), 0)
    return X.map_blocks(
        partial(_at_place, function, [0, *accumulate(X.chunks[0])]),
        chunks=(X.chunks[0], *((size,) for size in example.shape[1:])),
        drop_axis=list(range(1, X.ndim)),
        new_axis=list(range(1, example.ndim)),
        meta=example[:0],
    )


def _at_place(
    function: Callable[[Any, int], Array], firsts: list[int], chunk: Any, block_id: Any = None
) -> Array:
    return function(chunk, firsts[block_id[0]])


def recoded(codes: Any, table: Array) -> Any:
    """Return `table[codes]`, lazily if the codes are lazy."""
    return codes.map_blocks(table.take, meta=table[:0]) if is_dask(codes) else table[codes]


def gathered(X: Any, *columns: Any) -> tuple[Any, ...]:
    """Bring rows and `columns` beside them into memory, in one computation so that they agree."""
    if not is_dask(X):
        return X, *columns
    import dask

    require_memory(2 * X.nbytes, "Bringing the rows into memory", "Pass a sample of them.")
    lazy = [column for column in columns if is_dask(column)]
    computed = map(np.concatenate, zip(*dask.compute(*_joined(X, lazy)), strict=True))
    return next(computed), *(next(computed) if is_dask(column) else column for column in columns)


def reduce_rows(
    function: Callable[..., T], combine: Callable[[T, T], T], X: Any, *columns: Any
) -> T:
    """Return `function(X, *columns)`; for a Dask array, combine its values on the chunks.

    Each of the `columns` has an entry for each row, or is None.
    """
    if not is_dask(X):
        return function(X, *columns)
    return _tree(combine, _row_tasks(function, X, columns))


class DistributedStack(Family):
    """A Dask stack. Each chunk is a dense family on the worker that holds it."""

    explicit = remote = pinned = True

    def __init__(self, stack: Any, symmetrize: bool) -> None:
        super().__init__(stack.shape[0], stack.shape[1], stack.dtype)
        self.stack, self.symmetrize = stack, symmetrize

    def map(self, function: Callable[[Part], T]) -> Iterable[T]:
        import dask

        chunks = dask.compute(*self._on_chunks(_map_chunk, function))
        return [result for results in chunks for result in results]

    def total(self, function: Callable[[Part], Array]) -> Array:
        return _tree(add, self._on_chunks(_total_chunk, function))

    def transformed(self, function: Callable[[Part], Array], semidefinite: bool = False) -> Family:
        firsts = [0, *accumulate(self.stack.chunks[0])]
        on_chunk = partial(_at_place, partial(_gather_chunk, function, self.symmetrize), firsts)
        stack = self.stack.map_blocks(on_chunk, meta=np.empty((0, 0, 0), self.dtype))
        family = DistributedStack(_kept_on_workers(stack), False)
        family.semidefinite = semidefinite
        return family

    def _on_chunks(self, how: Callable[..., Any], function: Callable[[Part], Any]) -> list[Any]:
        from dask import delayed

        shared = delayed(_identity)(partial(how, function, self.symmetrize))
        places = zip(
            self.stack.to_delayed().ravel(), accumulate([0, *self.stack.chunks[0]]), strict=False
        )
        return [delayed(_call)(shared, chunk, first) for chunk, first in places]


def _map_chunk(function: Callable[[Part], T], symmetrize: bool, chunk: Array, first: int) -> list:
    return list(DenseFamily(chunk, symmetrize=symmetrize, first=first).map(function))


def _kept_on_workers(X: Any) -> Any:
    """Persist X on the cluster. With none it stays lazy, for it would be kept in this process."""
    try:
        from dask.distributed import default_client

        client = default_client()
    except (ImportError, ValueError):
        return X
    return client.persist(X)


def _gather_chunk(
    function: Callable[[Part], Array], symmetrize: bool, chunk: Array, first: int
) -> Array:
    return DenseFamily(chunk, symmetrize=symmetrize, first=first).gather(function)


def _total_chunk(
    function: Callable[[Part], Array], symmetrize: bool, chunk: Array, first: int
) -> Array:
    return DenseFamily(chunk, symmetrize=symmetrize, first=first).total(function)


def _row_tasks(function: Callable[..., Any], X: Any, columns: tuple[Any, ...]) -> list[Any]:
    """Return a lazy `function(chunk, *its columns)` for each chunk."""
    from dask import delayed

    # As a task of its own, what the function holds is sent once and not with every chunk.
    shared, is_lazy = delayed(_identity)(function), tuple(map(is_dask, columns))
    held = [column for column in columns if not is_dask(column)]
    runs = (slice(*ends) for ends in pairwise([0, *accumulate(X.chunks[0])]))
    return [
        delayed(_call_on_chunk)(
            shared, is_lazy, chunk, [column if column is None else column[run] for column in held]
        )
        for chunk, run in zip(_joined(X, [*filter(is_dask, columns)]), runs, strict=True)
    ]


def _joined(X: Any, columns: list[Any]) -> list[Any]:
    """Return each chunk of rows with its lazy columns. Apart, each would compute their source."""
    import dask.array as da

    indexed = [part for column in columns for part in (column, "i")]
    chunks = da.blockwise(
        _as_list, "i", X, "ij", *indexed, concatenate=True, meta=np.empty(0, object)
    )
    return list(chunks.to_delayed())


def _as_list(*chunks: Array) -> list[Array]:
    return list(chunks)


def _call_on_chunk(function: Callable[..., T], is_lazy: tuple, lazy: list, held: list) -> T:
    sources = iter(held), iter(lazy[1:])
    return function(lazy[0], *(next(sources[is_column_lazy]) for is_column_lazy in is_lazy))


def _identity(value: T) -> T:
    return value


def _call(function: Callable[..., T], *arguments: Any) -> T:
    return function(*arguments)


def _tree(combine: Callable[[T, T], T], tasks: list[Any]) -> T:
    from dask import delayed

    while len(tasks) > 1:
        groups = (tasks[first : first + _FAN_IN] for first in range(0, len(tasks), _FAN_IN))
        tasks = [delayed(reduce)(combine, group) for group in groups]
    return tasks[0].compute()
