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
from operator import attrgetter
from typing import Any, Protocol, TypeVar

from ..linalg import Array
from .curvature_pairs import CurvaturePairs
from .line_search import backtrack, shortened

_MEMORY = 8  # curvature pairs: more seldom save steps, and each step reads them all
LONGEST_STEP = 0.5  # the norm of its longest column: with more, I + E can be singular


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
    memory, start = CurvaturePairs(point.gradient, _MEMORY), point
    while True:
        if found := _advance(point, memory.direction(point.gradient, point.precondition)):
            memory.add(found[1], point.gradient - found[2])
            yield (point := found[0])
        elif memory.count:
            memory.clear()
        else:
            break
    if point is start:
        yield point


def _advance(point: R, direction: Array) -> tuple[R, Array, Array] | None:
    step = shortened(direction, LONGEST_STEP)
    return backtrack(
        point,
        point.gradient,
        step,
        lambda length: point.moved(length * step),
        attrgetter("gradient"),
    )
