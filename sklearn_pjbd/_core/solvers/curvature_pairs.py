"""The inverse Hessian of L-BFGS, from the last few steps s and the differences y of the gradients.

The objective is maximised, so y is the old gradient less the new one.

References
----------
Byrd, Nocedal and Schnabel, "Representations of quasi-Newton matrices and their use in limited
memory methods", Math. Program. 63, 1994.
"""

from collections.abc import Callable

import numpy as np

from ..linalg import TINY, Array

# The largest multiple of the preconditioner to use as H₀. Without it, a pair from flat ground
# stretches the next step along stiff directions too, and the line search spends passes on it.
_BOLDEST = 10.0


class CurvaturePairs:
    """Real vectors in a ring, in the compact form of Byrd, Nocedal and Schnabel (1994).

    The two-loop recursion takes four calls for each pair. This takes a few for all of them.
    """

    def __init__(self, gradient: Array, capacity: int) -> None:
        flat = _flat(gradient)
        self.steps, self.differences = (np.empty((0, flat.size), flat.dtype) for _ in range(2))
        # Of the triangle of products sᵢ·yⱼ with i no later than j: the inverse and the diagonal.
        self.inverse = np.zeros((capacity, capacity), flat.dtype)
        self.products = np.zeros(capacity, flat.dtype)
        self.count = 0

    def clear(self) -> None:
        self.count = 0

    def add(self, step: Array, difference: Array) -> None:
        """Keep a pair in place of the oldest, if it shows the curvature of a maximum."""
        step, difference = _flat(step), _flat(difference)
        if not (product := float(step.dot(difference))) > TINY**0.5:
            return
        at, self.count = self.count % len(self.products), self.count + 1
        if at == len(self.steps):  # most rival starts never fill their memory
            for vectors in (self.steps, self.differences):
                vectors.resize((at + 1, len(step)), refcheck=False)
        self.steps[at], self.differences[at], self.products[at] = step, difference, product
        inverse = self.inverse[: self.count, : self.count]
        inverse[at] = inverse[:, at] = 0
        inverse[:, at] = inverse.dot(self.steps[: self.count].dot(difference)) / -product
        inverse[at, at] = 1 / product

    def direction(self, gradient: Array, precondition: Callable[[Array], Array]) -> Array:
        """Apply the inverse Hessian, with a multiple of `precondition` as its first guess."""
        if not self.count:
            return precondition(gradient)
        steps = self.steps[: self.count]
        differences = self.differences[: self.count]
        last = (self.count - 1) % len(self.products)
        inverse = self.inverse[: self.count, : self.count]
        difference = differences[last].view(gradient.dtype).reshape(gradient.shape)
        slopes = _flat(gradient)
        shares = inverse.dot(steps.dot(slopes))
        rest = (slopes - shares.dot(differences)).view(gradient.dtype).reshape(gradient.shape)
        flat = _flat(precondition(rest).astype(gradient.dtype, copy=False))
        flat *= min(
            self.products[last] / (differences[last].dot(_flat(precondition(difference))) + TINY),
            _BOLDEST,
        )
        corrections = self.products[: self.count] * shares - differences.dot(flat)
        flat += corrections.dot(inverse).dot(steps)
        return flat.view(gradient.dtype).reshape(gradient.shape)


def _flat(array: Array) -> Array:
    return array.ravel().view(array.real.dtype)
