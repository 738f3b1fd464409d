"""Preconditioned conjugate gradients for H·x = b, with the rule to stop left to the caller.

References
----------
Nocedal and Wright, "Numerical Optimization", second edition, 2006.
"""

from collections.abc import Callable, Iterator

import numpy as np

from ..linalg import Array, inner


def conjugate_gradients(
    multiply: Callable[[Array], Array], precondition: Callable[[Array], Array], residual: Array
) -> Iterator[tuple[Array, float]]:
    """Yield each x, and its residual's share of b in the preconditioner's norm.

    The iterates end at a direction along which H is not positive.
    """
    solution, direction = np.zeros_like(residual), precondition(residual)
    size = first = inner(residual, direction)
    while (curvature := inner(direction, image := multiply(direction))) > 0:
        solution = solution + size / curvature * direction
        residual = residual - size / curvature * image
        last, size = size, inner(residual, scaled := precondition(residual))
        yield solution, (max(size, 0) / first) ** 0.5
        direction = scaled + size / last * direction
