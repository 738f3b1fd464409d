"""Tichavský and Yeredor's U-WEDGE, with blocks, for matrices that may be indefinite.

The matrices are whitened by a reference, and each block of the filters P is kept orthonormal. With
D_l = PᴴA_lP and Λ_l = BDiag(D_l), a Gauss–Newton step to P(I + E) minimises the part of
Σ w_l ‖D_l + Λ_l·E + Eᴴ·Λ_l‖² outside the blocks. It stops where that E is zero, which is near a
minimum of the off-block squares but not at one, so they need not fall at every step.

The reference itself is left out, for at lag 0 it carries the sensors' noise. But the others cannot
place a source that is white, or two whose Λ_l are proportional. Such a pair gives the reference
just the weight that makes its system regular.

References
----------
Tichavský and Yeredor, "Fast approximate joint diagonalization incorporating weight matrices", IEEE
Trans. Signal Process. 57, 2009.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from ..block_vectors import map_eigenvalues
from ..linalg import Array, abs2, adjoint, couplings, diagonals, inner
from ..matrices.family import Family
from ..partition import Partition
from .conjugate_gradients import conjugate_gradients
from .line_search import shortened
from .relative import LONGEST_STEP


@dataclass(frozen=True)
class _Tuning:
    # The least eigenvalue of a pair's system, against the mean of its diagonal over all pairs. With
    # less, white sources leak into the others; with more, the sensors' noise biases them.
    regular: float = 0.05
    # Of conjugate gradients, for a step with blocks. More seldom save a step.
    inner_steps: int = 10


_TUNING = _Tuning()


class WedgePoint:
    """Minus the off-block squares at P, and the normal equations of the step from there."""

    def __init__(self, family: Family, weights: Array, partition: Partition, P: Array) -> None:
        self.family, self.weights, self.partition = family, weights, partition
        self.P, outside = orthonormal_blocks(P, partition), ~partition.mask
        projected = family.project(self.P)
        self.blocks = projected * ~outside
        self.value = -couplings(projected, weights)[outside].sum()
        # A block is stood for by its mean eigenvalue and their mean square: exact for one axis.
        averages = partition.mask / partition.mask.sum(axis=1)
        means = diagonals(projected) @ averages
        squares = (weights @ abs2(self.blocks).sum(axis=2) @ averages)[:, None]
        shared, unit = (means.T * weights) @ means, squares.mean() or 1.0
        least = (squares + squares.T) / 2 - np.hypot((squares - squares.T) / 2, shared)
        self._reference = np.maximum(_TUNING.regular * unit - least, 0)
        self._squares = (squares + self._reference) / unit
        self._shared = (shared + self._reference) / unit
        self._unit, overlaps = unit, adjoint(self.P) @ self.P
        slopes = self._times_blocks(projected) + self._reference * overlaps
        self.gradient = slopes * outside / -unit
        self.kkt_residual = float(np.abs(self.gradient).max())

    def precondition(self, tangent: Array) -> Array:
        determinants = self._squares * self._squares.T - self._shared**2 + 1e-4 * _TUNING.regular**2
        return (self._squares.T * tangent - self._shared * adjoint(tangent)) / determinants

    def normal_product(self, step: Array) -> Array:
        half = self.blocks @ step
        product = self._times_blocks(half + adjoint(half)) + self._reference * (
            step + adjoint(step)
        )
        return product * ~self.partition.mask / self._unit

    def moved(self, step: Array) -> "WedgePoint":
        return WedgePoint(self.family, self.weights, self.partition, self.P + self.P @ step)

    def _times_blocks(self, stack: Array) -> Array:
        """Return Σ w_l Λ_l·M_l."""
        n = len(self.P)
        return adjoint((self.blocks * self.weights[:, None, None]).reshape(-1, n)) @ stack.reshape(
            -1, n
        )


def wedge_steps(point: WedgePoint) -> Iterator[WedgePoint]:
    """Take Gauss–Newton steps, shorter ones while they overshoot."""
    length = 1.0
    while True:
        step = shortened(_gauss_newton(point), LONGEST_STEP)
        slope, point = inner(point.gradient, step), point.moved(length * step)
        yield point
        length = length / 2 if inner(point.gradient, step) < -slope / 2 else min(1.2 * length, 1)


def orthonormal_blocks(P: Array, partition: Partition) -> Array:
    """Return the nearest filters in which each block's columns are orthonormal."""
    return P @ map_eigenvalues(lambda values: values**-0.5, (adjoint(P) @ P)[None], partition)[0]


def _gauss_newton(point: WedgePoint) -> Array:
    """Solve the normal equations, by conjugate gradients unless the blocks are of one."""
    step = point.precondition(point.gradient)
    if not point.partition.is_diagonal:
        iterates = conjugate_gradients(point.normal_product, point.precondition, point.gradient)
        for step, left in islice(iterates, _TUNING.inner_steps):  # noqa: B007
            if left <= 1e-2:
                break
    return step
