"""The proof that a least-squares fit is the global maximum, or a limit on what it lacks."""

import time
from bisect import bisect
from dataclasses import dataclass
from textwrap import fill

import numpy as np

from .._core.linalg import Array
from .._core.matrices.family import Family
from .._core.matrices.leading_subspace import upper_bound
from .._core.models.relaxation import relaxed_bounds
from .._core.partition import Partition
from .._core.solvers.driver import Limits

_LARGEST_ORDER = 40  # a step factorises matrices of order n²/2, so its time grows as n⁶
_PATIENCE = 150, 0.9  # give up if so many steps do not bring the gap down to this share of itself


@dataclass(frozen=True, repr=False)
class Certificate:
    """What :func:`certify` proved. It prints as a sentence.

    Attributes
    ----------
    objective : float
        The fit's objective.
    upper_bound : float
        No axes in the same blocks have a higher objective.
    gap : float
        ``(upper_bound - objective) / objective``.
    is_global : bool
        Whether the gap is at most `tol`. If it is False, the fit may still be the best.
    n_iter : int
        The number of steps spent on the bound.
    reason : {"proved", "stalled", "max_iter", "too_large", "complex"}
        Why it stopped. With the last two, the bound is that of :func:`objective_upper_bound`.

    Examples
    --------
    >>> from sklearn_pjbd import certify, pjbd
    >>> A = [[[2, 1], [1, 2]], [[3, 2], [2, 3]]]
    >>> certificate = certify(pjbd(A, [1]), A)
    >>> certificate.is_global, round(certificate.upper_bound, 6)
    (True, 34.0)
    """

    objective: float
    upper_bound: float
    gap: float
    is_global: bool
    n_iter: int
    reason: str

    def __repr__(self) -> str:
        if self.is_global:
            return f"The fit is the global maximum, to within {self.gap:.1e} of its objective."
        why = {
            "stalled": "Either a better fit exists, or the bound is not tight.",
            "max_iter": "The bound was still falling, so raise max_iter.",
            "too_large": f"Above {_LARGEST_ORDER} dimensions only the simple bound is computed.",
            "complex": "For complex matrices only the simple bound is computed.",
        }[self.reason]
        return fill(
            f"The fit is not proved to be the global maximum: other axes may reach up to "
            f"{100 * self.gap:.3g}% more. {why} To look for a better fit, raise n_init.",
            100,
        )


def certificate_of(
    family: Family, weights: Array, partition: Partition, P: Array, objective: float, limits: Limits
) -> Certificate:
    bounds, steps = [upper_bound(family, weights, partition.k)], [0]
    reason = "complex" if family.dtype.kind == "c" else "too_large"
    if (
        family.dtype.kind != "c"
        and family.n <= _LARGEST_ORDER
        and _gap(bounds[0], objective) > limits.tol
    ):
        due, stack = 0.0, family.dense()[weights > 0]
        for step, bound in relaxed_bounds(
            stack, weights[weights > 0], partition, P.real, limits.max_iter
        ):
            steps.append(step)
            bounds.append(min(bound, bounds[-1]))
            gap, earlier = (
                _gap(bounds[-1], objective),
                bounds[max(bisect(steps, step - _PATIENCE[0]) - 1, 0)],
            )
            is_stalled = step > 2 * _PATIENCE[0] and bounds[-1] - objective > _PATIENCE[1] * (
                earlier - objective
            )
            reason, is_last = (
                "stalled" if is_stalled else "max_iter",
                is_stalled or gap <= limits.tol,
            )
            if limits.verbose and (is_last or limits.verbose > 1 or time.perf_counter() >= due):
                print(f"step {step:6d}  bound {bounds[-1]:.10g}  gap {gap:.1e}", flush=True)
                due = time.perf_counter() + 1
            if is_last:
                break
    gap = _gap(bounds[-1], objective)
    is_global = gap <= limits.tol
    return Certificate(
        objective,
        max(bounds[-1], objective),
        gap,
        is_global,
        steps[-1],
        "proved" if is_global else reason,
    )


def _gap(bound: float, objective: float) -> float:
    return 0.0 if bound <= objective else (bound - objective) / objective if objective else np.inf
