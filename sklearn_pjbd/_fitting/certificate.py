"""The proof that a least-squares fit is the global maximum, or a limit on what it lacks."""

from collections.abc import Iterator
from dataclasses import dataclass
from textwrap import fill

import numpy as np

from .._core.linalg import Array
from .._core.matrices.family import Family
from .._core.matrices.leading_subspace import upper_bound
from .._core.models.relaxation import relaxed_bounds
from .._core.partition import Partition
from .._core.solvers.driver import Limits, Progress

_LARGEST_ORDER = 40  # a step factorises matrices of order n²/2, so its time grows as n⁶
_LEAST_STEPS = 100  # before which the bound may pause, and then fall again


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
            "stalled": "The bound has levelled off, so a better fit exists or it is not tight.",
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
    bound, steps = upper_bound(family, weights, partition.k), 0
    if _gap(bound, objective) <= limits.tol:
        reason = "proved"
    elif family.dtype.kind == "c":
        reason = "complex"
    elif family.n > _LARGEST_ORDER:
        reason = "too_large"
    else:
        stack, weights = family.dense()[weights > 0], weights[weights > 0]
        bounds = relaxed_bounds(stack, weights, partition, P.real, limits.max_iter)
        relaxed, steps, reason = _least_bound(bounds, objective, limits, family.n)
        bound = min(bound, relaxed)
    gap = _gap(bound, objective)
    return Certificate(objective, max(bound, objective), gap, reason == "proved", steps, reason)


def _least_bound(
    bounds: Iterator[tuple[int, float]], objective: float, limits: Limits, n: int
) -> tuple[float, int, str]:
    """Follow the bounds until they prove the fit or level off; say when and why they ended.

    They have levelled off if the second half of the steps did not halve the gap beyond `tol`.
    Small problems wait longer for that, because their steps are cheap.
    """
    patience = max(_LEAST_STEPS, 2 * limits.max_iter / n)
    least, gaps, reason, progress = np.inf, [], "max_iter", Progress(limits.verbose)
    for step, bound in bounds:
        least = min(least, bound)
        gaps.append(gap := _gap(least, objective))
        if gap <= limits.tol:
            reason = "proved"
        elif step >= patience and gap > (gaps[len(gaps) // 2 - 1] + limits.tol) / 2:
            reason = "stalled"
        is_last = reason != "max_iter" or step == limits.max_iter
        if progress.is_due(is_last):
            print(f"step {step:6d}  bound {least:.10g}  gap {gap:.1e}", flush=True)
        if is_last:
            break
    return least, step, reason


def _gap(bound: float, objective: float) -> float:
    return 0.0 if bound <= objective else (bound - objective) / objective if objective else np.inf
