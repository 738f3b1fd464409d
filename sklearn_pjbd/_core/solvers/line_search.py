"""Armijo's backtracking, on any manifold: the caller says where a step of each length leads.

References
----------
Nocedal and Wright, "Numerical Optimization", second edition, 2006.
"""

from collections.abc import Callable
from typing import Protocol, TypeVar

from ..linalg import Array, abs2, inner

_TRIALS = 30  # without a limit, a gradient that is only rounding is tried for ever


class Valued(Protocol):
    @property
    def value(self) -> float: ...

    @property
    def value_noise(self) -> float: ...


V = TypeVar("V", bound=Valued)


def backtrack(
    point: V,
    gradient: Array,
    step: Array,
    moved: Callable[[float], V],
    gradient_at: Callable[[V], Array],
) -> tuple[V, Array, Array] | None:
    """Shorten `step` until it ascends; return the new point, the step and the new gradient.

    `moved(length)` is the point after that multiple of the step.
    """
    length, slope = 1.0, inner(gradient, step)
    for _ in range(_TRIALS if slope > 0 else 0):
        trial = moved(length)
        gain, noise = trial.value - point.value, point.value_noise
        if gain >= -noise:
            new_gradient = gradient_at(trial)
            if gain <= noise:
                # Gains in small axes vanish in the objective's rounding, but not in its slope.
                gain = length * (slope + inner(new_gradient, step)) / 2
            if gain >= 1e-4 * length * slope:
                return trial, length * step, new_gradient
        length /= 2 if gain > -length * slope else 5
    return None


def shortened(step: Array, longest: float) -> Array:
    """Scale a step down so that none of its columns is longer than `longest`."""
    length = float(abs2(step).sum(axis=0).max()) ** 0.5
    return step * (longest / length) if length > longest else step
