"""Tasks through joblib, with progress that the calling process reports."""

from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

from joblib import Parallel, delayed, effective_n_jobs

T = TypeVar("T")


def run_tasks(
    tasks: Sequence[Callable[[], T]], n_jobs: int | None, verbose: int, shared: bool = False
) -> Iterator[T]:
    """Yield each task's result in order. With `shared`, the tasks stay in this process.

    Not every backend can hand back results as they come. So for progress, the tasks go out in
    rounds of one for each job.
    """
    with Parallel(n_jobs, require="sharedmem" if shared else None) as parallel:
        size = max(effective_n_jobs(parallel.n_jobs), 1) if verbose else len(tasks)
        for first in range(0, len(tasks), size):
            yield from parallel(delayed(task)() for task in tasks[first : first + size])
