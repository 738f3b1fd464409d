"""Timing under a limit, accuracy by the definitions, and tables."""

import _thread
import signal
import threading
import time
import tracemalloc
import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from statistics import median
from typing import Any

import numpy as np
from scipy.linalg import block_diag
from sklearn.exceptions import ConvergenceWarning

_ROUNDS = 200
_BUDGET = 2.0  # seconds to spend on repeating each call
_SLOW = 8.0  # seconds: a quicker call runs at least three times, since one time may be off by half


@dataclass(frozen=True)
class Run:
    """A call's time and its value. A call that was stopped at the limit has no value."""

    seconds: float
    value: Any = None

    @property
    def stopped(self) -> bool:
        return self.value is None

    def __str__(self) -> str:
        return f"> {self.seconds:g}" if self.stopped else f"{self.seconds:.3g}"

    def times(self, other: "Run") -> str:
        """Say how many times as long as `other` this took."""
        return f"{'> ' if self.stopped else ''}{self.seconds / other.seconds:.1f}"


def run_once(call: Callable[[], Any], limit: float) -> Run:
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    timer = threading.Timer(limit, _thread.interrupt_main)
    timer.start()
    began = time.perf_counter()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)  # the tables show the residual
            warnings.filterwarnings("ignore", "Single matrices decide")
            value = call()
        return Run(time.perf_counter() - began, value)
    except KeyboardInterrupt:
        if time.perf_counter() - began < 0.99 * limit:
            raise
        return Run(limit)
    finally:
        timer.cancel()


def side_by_side(*calls: Callable[[], Any], limit: float) -> list[Run]:
    """Time the calls in turn, again and again for a few seconds, and give each one's median."""
    firsts = [run_once(call, limit) for call in calls]
    times = [[run.seconds] for run in firsts]
    for _ in range(_ROUNDS):
        due = [at for at, run in enumerate(firsts) if not run.stopped and _is_due(times[at])]
        if len(due) < min(2, len(calls)) and all(len(times[at]) >= 5 for at in due):
            break  # the cheapest call, left to itself, would run on a quieter machine
        for at in due:
            times[at].append(run_once(calls[at], limit).seconds)
    return [Run(median(own), run.value) for own, run in zip(times, firsts, strict=True)]


def _is_due(times: list[float]) -> bool:
    return sum(times) < _BUDGET or (len(times) < 3 and times[0] < _SLOW)


def one_pass(A: np.ndarray, k: int) -> Callable[[], np.ndarray]:
    """Return the unit of cost: one product of the whole stack with an n-by-k matrix."""
    block = A[0, :, :k].copy()
    return lambda: A.reshape(-1, A.shape[1]) @ block


def peak_mib(call: Callable[[], Any]) -> float:
    """Return the most memory that NumPy and Python hold at once for the call, beyond its input."""
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1] / 2**20
    finally:
        tracemalloc.stop()


class Judge:
    """The objective and the KKT residual with exact norms, the same for every method."""

    def __init__(self, A: np.ndarray, sizes: Sequence[int]) -> None:
        self.A, self.mask = A, block_diag(*(np.ones((size, size)) for size in sizes))
        values = np.linalg.eigvalsh(A)
        self.scale = 4 * np.linalg.norm(values, axis=1) @ np.abs(values).max(axis=1)

    def __call__(self, P: np.ndarray | None) -> list[str]:
        if P is None:
            return ["", ""]
        images = self.A @ P
        blocks = (P.conj().T @ images) * self.mask
        gradient = 4 * (images @ blocks).sum(axis=0)
        multipliers = P.conj().T @ gradient
        residual = np.linalg.norm(gradient - P @ (multipliers + multipliers.conj().T) / 2)
        return [f"{residual / self.scale:.0e}", f"{np.linalg.norm(blocks) ** 2:.7g}"]


def percent(shares: Iterable[float]) -> list[str]:
    return ["-" if np.isnan(share) else f"{share:.1%}" for share in shares]


def report(title: str, header: str, rows: Iterable[Sequence[Any]]) -> None:
    """Print a table a row at a time, as comma-separated values that the manual can hold."""
    print(f"\n# {title}\n{header}", flush=True)
    widths = [len(name) for name in header.split(",")]
    for row in rows:
        print(
            ",".join(f"{cell!s:>{width}}" for cell, width in zip(row, widths, strict=True)),
            flush=True,
        )
