"""Threads in place of BLAS's own, for work of which BLAS would spread little."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from threading import Lock
from typing import TypeVar

from threadpoolctl import ThreadpoolController

from .._core.memory import chunks

T = TypeVar("T")

_LIMITING = Lock()  # the limit is the whole process's, so only one caller may set and restore it


def in_runs(function: Callable[[slice], T], count: int, most: int) -> list[T]:
    """Apply `function` to at `most` runs of `count` items, in no more threads than BLAS has."""
    if most < 2 or not _LIMITING.acquire(blocking=False):
        return [function(slice(0, count))]
    try:
        threads = min((library["num_threads"] for library in _blas().info()), default=1)
        runs = list(chunks(count, 1, -(-count // min(threads, most))))
        with _blas().limit(limits=threads // len(runs)), ThreadPoolExecutor(len(runs)) as pool:
            return list(pool.map(function, runs))
    finally:
        _LIMITING.release()


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")
