"""L-BFGS's memory: the last few steps, and the falls in the gradient along them."""

from collections import deque

import numpy as np

from .linalg import TINY, Array, adjoint, column_products

_BOLDEST = 10.0  # the largest multiple of the preconditioner to start from


class CurvaturePairs:
    """Real vectors in a ring, in the compact form of Byrd, Nocedal and Schnabel (1994).

    The two-loop recursion takes four calls for each pair. This takes a few for all of them.
    """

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
        flat *= min(self.products[last] / (falls[last] @ _flat(scaling * fall) + TINY), _BOLDEST)
        flat += (self.products[: self.count] * shares - falls @ flat) @ inverse @ steps
        return direction


class PairsByAxis:
    """A memory for each axis, by the two-loop recursion on all the columns at once.

    Where the axes do not interact, each has only its own spectrum to learn.
    """

    def __init__(self, capacity: int) -> None:
        self.pairs: deque[tuple[Array, Array, Array]] = deque(maxlen=capacity)

    @property
    def count(self) -> int:
        return len(self.pairs)

    def clear(self) -> None:
        self.pairs.clear()

    def add(self, step: Array, fall: Array) -> None:
        """Keep a pair, with no weight for an axis where it shows no curvature of a maximum."""
        products = column_products(step, fall)
        self.pairs.append((step, fall, np.where(products > TINY**0.5, products, np.inf)))

    def direction(self, gradient: Array, scaling: Array) -> Array:
        direction, shares = gradient.copy(), []
        for step, fall, products in reversed(self.pairs):
            shares.append(column_products(step, direction) / products)
            direction -= shares[-1] * fall
        direction *= scaling
        if self.pairs:
            _, fall, products = self.pairs[-1]
            sizes = column_products(fall, scaling * fall) + TINY
            direction *= np.minimum(np.where(products < np.inf, products / sizes, 1), _BOLDEST)
        for step, fall, products in self.pairs:
            direction += (shares.pop() - column_products(fall, direction) / products) * step
        turn = direction[: direction.shape[1]]
        turn[:] = (turn - adjoint(turn)) / 2  # two axes share each turn
        return direction


Memory = CurvaturePairs | PairsByAxis


def _flat(array: Array) -> Array:
    return array.ravel().view(array.real.dtype)
