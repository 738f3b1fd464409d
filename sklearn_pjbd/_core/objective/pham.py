"""Pham's criterion for positive definite matrices, over filters P that are only invertible.

With D_l = PᴴA_lP and Σ w_l = 1, it is ½ Σ w_l [log det BDiag(D_l) − log det D_l]: the Gaussian
likelihood's loss, and zero only if every D_l is block-diagonal. For a step to P(I + E), the
gradient is the part of Σ w_l D_l·BDiag(D_l)⁻¹ outside the blocks. Near a solution the Hessian
couples only the blocks E_ij and E_ji: it maps the first to Σ w_l D_ii·E_ij·D_jj⁻¹ + E_jiᴴ. Those
small systems are the preconditioner. Between large blocks their diagonals stand in for them.

References
----------
Pham, "Joint approximate diagonalization of positive definite Hermitian matrices", SIAM J. Matrix
Anal. Appl. 22, 2001.
Lahat, Cardoso and Messer, "Second-order multidimensional ICA: performance analysis", IEEE Trans.
Signal Process. 60, 2012.
"""

from collections.abc import Iterator
from itertools import product

import numpy as np

from ..linalg import EPS, Array, adjoint, column_products
from ..partition import block_index
from .iterate import Point
from .problem import Problem

_RIDGE = 1e-4  # keeps a pair's system regular where two sources' variances are proportional
_MOST_ENTRIES = 256  # in E_ij: a larger system costs more to invert than the steps that it saves


class PhamPoint:
    """Minus the criterion at P, from Flury's `likelihood` and the constant Σ w_l log det A_l."""

    def __init__(self, likelihood: Problem, log_det: float, P: Array) -> None:
        self.likelihood, self.log_det, self.P = likelihood, log_det, P
        point = likelihood.evaluate(P)
        self.value = (point.value + log_det) / 2 + float(np.linalg.slogdet(P)[1])
        self.gradient = point.multipliers / 2 * ~point.partition.mask
        self.kkt_residual = float(np.abs(self.gradient).max())
        self._h = -(1 + _RIDGE) / 2 * point.variances.T @ point.slopes
        self._systems = list(_pair_systems(point, likelihood.criterion.weights))
        # A small variance is a difference of large terms, and its logarithm has their rounding.
        lengths = column_products(P, P)
        self.value_noise = 4 * EPS * float(point.family.traces @ -point.slopes @ lengths)

    def precondition(self, tangent: Array) -> Array:
        twin = adjoint(tangent)
        step = (self._h.T * tangent - twin) / (self._h * self._h.T - 1)
        for index, twin_inverse, inverse in self._systems:
            first, second = (
                vector[index].reshape(*inverse.shape[:3], 1) for vector in (tangent, twin)
            )
            step[index] = (inverse @ (first - twin_inverse @ second)).reshape(step[index].shape)
        return step

    def moved(self, step: Array) -> "PhamPoint":
        return PhamPoint(self.likelihood, self.log_det, self.P + self.P @ step)


def _pair_systems(point: Point, weights: Array) -> Iterator[tuple]:
    """Yield, for each two sizes of block: where their entries are, H_ji⁻¹ and (H_ij − H_ji⁻¹)⁻¹."""
    if point.partition.is_diagonal:
        return
    stack, weights = point.blocks, (1 + _RIDGE) * weights
    blocks = [stack[block_index(axes)] for axes in point.partition.by_size]
    classes = list(zip(point.partition.by_size, blocks, map(np.linalg.inv, blocks), strict=True))
    for (rows, left, left_inverse), (columns, right, right_inverse) in product(classes, repeat=2):
        if 1 < rows.shape[1] * columns.shape[1] <= _MOST_ENTRIES:
            twin = np.linalg.inv(_sandwich(weights, left_inverse, right))
            index = rows[:, None, :, None], columns[None, :, None, :]
            yield index, twin, np.linalg.inv(_sandwich(weights, left, right_inverse) - twin)


def _sandwich(weights: Array, left: Array, right: Array) -> Array:
    """Return the matrix of E → Σ w_l left_l·E·right_l, for each left block and each right one."""
    sums = np.tensordot(left * weights[:, None, None, None], right, (0, 0))
    entries = left.shape[2] * right.shape[2]
    sums = sums.transpose(0, 3, 1, 5, 2, 4).reshape(left.shape[1], right.shape[1], entries, entries)
    return sums * (1 + 100 * EPS * np.eye(entries))  # lest rounding make it singular
