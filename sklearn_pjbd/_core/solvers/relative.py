"""Preconditioned L-BFGS on a group of square matrices, by relative steps.

A step E takes W to about W(I + E), and the gradient is with respect to E. Tangent vectors at all
points then have the same coordinates, and need no transport. The step's length is Armijo's.

References
----------
Cardoso and Laheld, "Equivariant adaptive source separation", IEEE Trans. Signal Process. 44, 1996.
Ablin, Cardoso and Gramfort, "Faster independent component analysis by preconditioning with Hessian
approximations", IEEE Trans. Signal Process. 66, 2018.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Protocol, TypeVar

from ..linalg import Array, abs2, inner
from .curvature_pairs import CurvaturePairs


@dataclass(frozen=True)
class _Tuning:
    # Curvature pairs. More seldom save steps, and each step reads them all.
    memory: int = 8
    # The norm of a step's longest column. With more, I + E can be singular.
    longest: float = 0.5
    # Of the step. Without a limit, a gradient that is only rounding is tried for ever.
    halvings: int = 20


_TUNING = _Tuning()


class RelativePoint(Protocol):
    """A value to maximise with its rounding error, and its relative gradient."""

    value: float
    value_noise: float
    gradient: Array

    def precondition(self, tangent: Array) -> Array:
        """Apply an approximate inverse of minus the Hessian."""

    def moved(self, step: Array) -> Any:
        """Return the point after a relative step."""


R = TypeVar("R", bound=RelativePoint)


def relative_steps(point: R) -> Iterator[R]:
    """Yield ever better points, or the given one if there is none."""
    memory, start = CurvaturePairs(point.gradient, _TUNING.memory), point
    while True:
        if found := _line_search(point, memory.direction(point.gradient, point.precondition)):
            memory.add(found[1], point.gradient - found[0].gradient)
            yield (point := found[0])
        elif memory.count:
            memory.clear()
        else:
            break
    if point is start:
        yield point


def shortened(step: Array) -> Array:
    return step / max(1.0, float(abs2(step).sum(axis=0).max()) ** 0.5 / _TUNING.longest)


def _line_search(point: R, direction: Array) -> tuple[R, Array] | None:
    step = shortened(direction)
    for _ in range(_TUNING.halvings):
        if not (slope := inner(point.gradient, step)) > 0:
            break
        trial = point.moved(step)
        gain = trial.value - point.value
        if abs(gain) <= point.value_noise:  # lost in the value's rounding, but not in the slope's
            gain = (slope + inner(trial.gradient, step)) / 2
        if gain >= 1e-4 * slope:
            return trial, step
        step = step / 2
    return None
