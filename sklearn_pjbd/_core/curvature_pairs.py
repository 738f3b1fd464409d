"""L-BFGS's memory in the compact form of Byrd, Nocedal and Schnabel (1994).

The two-loop recursion takes four calls for each pair. This takes a few products for all of them.
"""

import numpy as np

from .linalg import TINY, Array


class CurvaturePairs:
    """The last few steps and the falls in the gradient, flattened to real vectors in a ring."""

    def __init__(self, gradient: Array, capacity: int) -> None:
        flat = _flat(gradient)
        self.steps, self.falls = (np.empty((0, flat.size), flat.dtype) for _ in range(2))
        # Of the triangle of products sᵢ·yⱼ with i no later than j: the inverse and the diagonal.
        self.inverse = np.zeros((capacity, capacity), flat.dtype)
        self.products = np.zeros(capacity, flat.dtype)
        self.count = 0

    def clear(self) -> None:
        self.count = 0

    def add(self, step: Array, fall: Array) -> None:
        """Keep a pair in place of the oldest, if it shows the curvature of a maximum."""
        step, fall = _flat(step), _flat(fall)
        if not (product := float(step @ fall)) > TINY**0.5:
            return
        at, self.count = self.count % len(self.products), self.count + 1
        if at == len(self.steps):  # most starts in a race never fill their memory
            for vectors in (self.steps, self.falls):
                vectors.resize((at + 1, len(step)), refcheck=False)
        self.steps[at], self.falls[at], self.products[at] = step, fall, product
        inverse = self.inverse[: self.count, : self.count]
        inverse[at] = inverse[:, at] = 0
        inverse[:, at] = inverse @ (self.steps[: self.count] @ fall) / -product
        inverse[at, at] = 1 / product

    def direction(self, gradient: Array, scaling: Array) -> Array:
        """Apply the inverse Hessian, with a multiple of `scaling` as its first guess."""
        if not self.count:
            return gradient * scaling
        steps = self.steps[: self.count]
        falls = self.falls[: self.count]
        last = (self.count - 1) % len(self.products)
        inverse = self.inverse[: self.count, : self.count]
        fall = falls[last].view(gradient.dtype).reshape(gradient.shape)
        shares = inverse @ (steps @ _flat(gradient))
        direction = (_flat(gradient) - shares @ falls).view(gradient.dtype).reshape(gradient.shape)
        direction *= scaling
        flat = _flat(direction)
        flat *= min(self.products[last] / (falls[last] @ _flat(scaling * fall) + TINY), 10.0)
        flat += (self.products[: self.count] * shares - falls @ flat) @ inverse @ steps
        return direction


def _flat(array: Array) -> Array:
    return array.ravel().view(array.real.dtype)
