"""The solver's settings, which the functions and the estimators share, and a run under them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar

from sklearn.exceptions import ConvergenceWarning

from .._core.linalg import Array
from .._core.matrices.family import Family
from .._core.models.found_blocks import fit_found_blocks
from .._core.models.least_squares import fit_least_squares
from .._core.partition import Partition
from .._core.result import Result
from .._core.solvers.driver import Limits
from .._core.starts.choice import Init
from .._core.structure.finest import Noise
from .._input.messages import warn
from .._input.parameters import (
    RandomState,
    check_count,
    check_n_jobs,
    check_random_state,
    check_tolerance,
    check_verbose,
    independent_rngs,
)
from .compatibility import check_blocks, check_solver
from .parallel import run_tasks

R = TypeVar("R", bound=Result)


def _objective(result: Result) -> float:
    return float(f"{result.objective:.11e}")  # a tie, to rounding, goes to the first start


@dataclass(frozen=True)
class Settings:
    criterion: str = "least_squares"
    solver: str = "auto"
    n_init: int = 1
    tol: float = 1e-8
    max_iter: int = 10_000
    n_jobs: int | None = None
    random_state: RandomState = None
    verbose: int = 0

    def __post_init__(self) -> None:
        check_solver(self.solver, self.criterion)
        check_count(self.n_init, "n_init")
        check_tolerance(self.tol)
        check_count(self.max_iter, "max_iter")
        check_verbose(self.verbose)
        check_n_jobs(self.n_jobs)
        check_random_state(self.random_state)

    @property
    def limits(self) -> Limits:
        return Limits(self.tol, self.max_iter, self.verbose, is_rough=False)

    def run(
        self,
        fit: Callable[..., R],
        family: Family,
        init: str | Array,
        merit: Callable[[Result], Any] = _objective,
        **options: Any,
    ) -> R:
        """Fit from `init` and from the extra random starts; warn if the best did not converge."""
        starts: list[Init] = [] if isinstance(init, str) and init == "random" else [init]
        if len(starts) < self.n_init:
            starts += independent_rngs(self.random_state, self.n_init - len(starts))
        fit = partial(fit, family, solver=self.solver, limits=self.limits, **options)
        if len(starts) == 1:
            result = fit(init=starts[0])
        else:
            tasks = [partial(fit, init=start) for start in starts]
            result = max(self._reported(tasks, family.pinned), key=merit)
        self._warn(result)
        return result

    def fit_blocks(
        self,
        family: Family,
        weights: Array,
        partition: Partition,
        init: str | Array,
        noise: Noise | None = None,
    ) -> Result:
        """Fit least squares in the given blocks; or with `noise`, in those found among k axes."""
        check_blocks(self.solver, partition, noise is not None)
        if noise is None:
            result = self.run(fit_least_squares, family, init, weights=weights, partition=partition)
        else:
            # Starts differ only in the subspace that they choose.
            settings, init = (
                (self, init) if partition.k < family.n else (replace(self, n_init=1), "auto")
            )
            options = {"weights": weights, "k": partition.k, "noise": noise}
            result = settings.run(fit_found_blocks, family, init, _objective, **options)
        return result

    def _reported(self, tasks: list[Any], shared: bool) -> Iterator[Any]:
        for number, result in enumerate(run_tasks(tasks, self.n_jobs, self.verbose, shared), 1):
            if self.verbose:
                print(
                    f"start {number} of {len(tasks)}  objective {result.objective:.10g}  "
                    f"{result.reason}",
                    flush=True,
                )
            yield result

    def _warn(self, result: Result) -> None:
        if not result.converged:
            why, remedy = {
                "max_iter": (f"max_iter={self.max_iter} steps", "Raise max_iter or tol."),
                "stalled": ("the limit of the data's precision", "Raise tol."),
            }[result.reason]
            warn(
                f"solver={self.solver!r} did not converge to tol={self.tol:g}: it stopped at "
                f"{why}, with a KKT residual of {result.kkt_residual:.1e}, and of "
                f"{result.axis_residual:.1e} against each axis's own size. {remedy}",
                ConvergenceWarning,
            )
        elif result.axis_residual > max(self.tol**0.5, 100 * self.tol, 1e-4):
            warn(
                f"solver={self.solver!r} met the paper's stopping rule, which the largest axes "
                f"dominate, but a small axis is off by {result.axis_residual:.1e} of its own size. "
                'Use solver="auto", or standardise the features.',
                ConvergenceWarning,
            )
