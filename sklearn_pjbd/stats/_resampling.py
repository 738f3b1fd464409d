"""Resamples of each group's covariance, and their run through joblib."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import numpy as np

from .._core.linalg import Array, adjoint, graded_eigh
from .._core.memory import chunks, require_memory
from .._estimators.base import BaseDiagonalizer
from .._fitting.parallel import run_tasks
from .._input.parameters import (
    RandomState,
    check_count,
    check_n_jobs,
    check_random_state,
    check_verbose,
    independent_rngs,
)

T = TypeVar("T")

_SINGULAR = 1e-10  # the least eigenvalue of a resample, where the sample's are all 1
LEVEL = 0.05  # of every verdict
_REDRAWS = 200
_OVERHEAD_BYTES = 600  # of the Python objects around a resample's numbers


@dataclass(frozen=True)
class Resampling:
    n_resamples: int
    random_state: RandomState
    n_jobs: int | None
    verbose: int

    def __post_init__(self) -> None:
        check_count(self.n_resamples, "n_resamples")
        check_random_state(self.random_state)
        check_n_jobs(self.n_jobs)
        check_verbose(self.verbose)

    @classmethod
    def of_test(
        cls,
        n_resamples: int | None,
        default: int,
        is_fixed: bool,
        random_state: RandomState,
        *rest: Any,
    ) -> "Resampling":
        """Return a test's settings. One that `is_fixed` always resamples, so it has a seed."""
        if n_resamples is None:
            n_resamples = 999 if is_fixed else default
        return cls(n_resamples, 0 if is_fixed and random_state is None else random_state, *rest)

    def require_room(self, numbers: int) -> None:
        """Refuse resamples that leave this many numbers each, if they and two copies cannot fit."""
        require_memory(
            self.n_resamples * (24 * numbers + _OVERHEAD_BYTES),
            f"Keeping {self.n_resamples:,} resamples of {numbers:,} numbers each",
            "Lower n_resamples, or use fewer features.",
        )

    def run(self, task: Callable[[np.random.Generator, int], T], batch_size: int) -> list[T]:
        """Call `task(generator, count)` on batches that are the same for any n_jobs."""
        batches = list(chunks(self.n_resamples, 1, batch_size))
        rngs = independent_rngs(self.random_state, len(batches))
        tasks = [
            partial(task, rng, batch.stop - batch.start)
            for rng, batch in zip(rngs, batches, strict=True)
        ]
        results = []
        for result, batch in zip(run_tasks(tasks, self.n_jobs, self.verbose), batches, strict=True):
            results.append(result)
            if self.verbose:
                print(f"{batch.stop} of {self.n_resamples} resamples", flush=True)
        return results


def power(matrix: Array, exponent: float) -> Array:
    values, vectors = graded_eigh(matrix)
    return vectors * values**exponent @ vectors.T


def standardised(rows: Array) -> Array:
    """Return the centred rows times S^(−1/2), so that their covariance is the identity."""
    centred = rows - rows.mean(axis=0)
    return centred @ power(centred.T @ centred / (len(rows) - 1), -0.5)


def regular_draws(rows: Array, rng: np.random.Generator, count: int) -> tuple[Array, Array, int]:
    """Resample standardised rows; return their positions, their covariances and the redraws."""
    (m, p), due, redrawn = rows.shape, np.arange(count), 0
    positions, covariances = np.empty((count, m), np.intp), np.empty((count, p, p))
    for _ in range(_REDRAWS):
        positions[due] = rng.integers(m, size=(len(due), m))
        drawn = rows[positions[due]]
        drawn -= drawn.mean(axis=1, keepdims=True)
        covariances[due] = adjoint(drawn) @ drawn / (m - 1)
        if not len(due := due[np.linalg.eigvalsh(covariances[due])[:, 0] < _SINGULAR]):
            return positions, covariances, redrawn
        redrawn += len(due)
    raise ValueError(
        f"Nearly every resample of a group of {m} rows in {p} features is singular. The bootstrap "
        "needs about twice as many distinct rows as features; use fewer features."
    )


def resampled_pvalues(resampled: Array, observed: Array | float) -> Array:
    """Return the share of the resamples, the sample among them, that are not smaller than it."""
    return (1 + (~(resampled < observed - 1e-8)).sum(axis=0)) / (1 + len(resampled))


def is_borderline(pvalues: Any, n_resamples: int | None) -> Array:
    """Mark the p-values that another seed could put on the other side of the level."""
    # The square root of a small share has the standard error 1 / (2√B), whatever the share.
    reach = n_resamples**-0.5 if n_resamples else -1
    return np.abs(np.sqrt(pvalues) - LEVEL**0.5) <= reach


def check_diagonalizer(estimator: Any) -> None:
    if not isinstance(estimator, BaseDiagonalizer):
        raise ValueError(
            "estimator must be a CommonPCA or a PrincipalJointBlockDiagonalizer; got "
            f"{estimator!r}."
        )
