"""How much to hold at once: chunks, and the refusal of requests that cannot fit."""

import contextlib
import os
import sys
from collections.abc import Iterator
from pathlib import Path

CHUNK_BYTES = 2**23  # a chunk stays in a typical last-level cache
SMALL_BYTES = 2**25  # below this, a copy is not worth avoiding

_MEMBERSHIP, _CGROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
_ASSUMED_BYTES = 2**36  # where the system does not say


class TooLargeError(MemoryError, ValueError):
    """A request cannot fit in memory. The message names the parameter to change.

    It is both a `MemoryError` and a `ValueError`.

    Examples
    --------
    >>> from scipy import sparse
    >>> from sklearn_pjbd import pjbd
    >>> from sklearn_pjbd.exceptions import TooLargeError
    >>> try:
    ...     pjbd([sparse.eye_array(10**6)], [1] * 10**5)
    ... except TooLargeError:
    ...     print("ask for fewer axes")
    ask for fewer axes
    """


def chunks(count: int, item_bytes: int, chunk_bytes: int = CHUNK_BYTES) -> Iterator[slice]:
    """Cut `count` items into runs of about `chunk_bytes`."""
    step = max(1, chunk_bytes // max(1, item_bytes))
    return (slice(first, min(first + step, count)) for first in range(0, count, step))


def memory_limit() -> int:
    """Return the least of physical memory, the cgroups' limits and the free address space."""
    if sys.platform == "win32":
        return _ASSUMED_BYTES
    import resource

    page = os.sysconf("SC_PAGE_SIZE")
    limits = [page * os.sysconf("SC_PHYS_PAGES")]
    for path in _limit_files():
        with contextlib.suppress(OSError, ValueError):
            limits.append(int(path.read_text()))
    cap = resource.getrlimit(resource.RLIMIT_AS)[0]
    if cap != resource.RLIM_INFINITY:
        with contextlib.suppress(OSError):
            cap -= page * int(Path("/proc/self/statm").read_text().split()[0])
        limits.append(cap)
    return min(limits)


def _limit_files() -> Iterator[Path]:
    """Yield the limits of this process's cgroups, v1 and v2, and of all that enclose them."""
    lines = ["0::/", "1:memory:/"]  # inside a container, the root is its own group
    with contextlib.suppress(OSError):
        lines += _MEMBERSHIP.read_text().splitlines()
    for line in lines:
        controllers, _, group = line.partition(":")[2].partition(":")
        innermost = Path(group.lstrip("/"))
        for folder in (innermost, *innermost.parents):
            if not controllers:
                yield _CGROUPS / folder / "memory.max"
            elif "memory" in controllers.split(","):
                yield _CGROUPS / controllers / folder / "memory.limit_in_bytes"


def require_memory(n_bytes: float, what: str, remedy: str) -> None:
    """Refuse `what` if it needs more memory than this process can have."""
    if n_bytes > SMALL_BYTES and n_bytes > (limit := memory_limit()):
        raise TooLargeError(
            f"{what} would need about {n_bytes / 2**30:,.1f} GiB of memory, and the limit "
            f"here is {limit / 2**30:,.1f} GiB. {remedy}"
        )
