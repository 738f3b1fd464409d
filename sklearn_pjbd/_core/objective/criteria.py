"""What is maximised: a sum over the matrices of a function of B_l = BDiag(PᴴA_lP).

A criterion returns that sum and its slopes F_l, such that the gradient is Σ A_l·P·F_l.
For blocks of one, B and F hold their diagonals alone and are shaped (N, k).
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..linalg import Array, inner

_LEAST_VARIANCE = 1e-165  # keeps a trial step into a null direction finite


class Criterion(Protocol):
    @property
    def weights(self) -> Array: ...

    def __call__(self, blocks: Array, which: slice) -> tuple[float, Array]:
        """Return the value and the slopes for the matrices `which`."""


def _per_matrix(weights: Array, blocks: Array) -> Array:
    return weights[:, None] if blocks.ndim == 2 else weights[:, None, None]


@dataclass(frozen=True)
class LeastSquares:
    """Σ w_l ‖B_l‖²."""

    weights: Array

    def __call__(self, blocks: Array, which: slice) -> tuple[float, Array]:
        slopes = _per_matrix(4 * self.weights[which], blocks) * blocks
        return inner(slopes, blocks) / 4, slopes


@dataclass(frozen=True)
class LogDeterminant:
    """sign · Σ w_l log det B_l: Flury's likelihood for sign -1, the stepwise criterion for +1."""

    weights: Array
    sign: int

    def __call__(self, blocks: Array, which: slice) -> tuple[float, Array]:
        weights = self.sign * self.weights[which]
        if blocks.ndim == 2:
            variances = np.maximum(blocks, _LEAST_VARIANCE)
            logs, inverses = np.log(variances).sum(axis=1), 1 / variances
        else:
            logs, inverses = np.linalg.slogdet(blocks)[1], np.linalg.inv(blocks)
        return float(weights @ logs), _per_matrix(2 * weights, blocks) * inverses


@dataclass(frozen=True)
class TraceSum:
    """Σ w_l tr(B_l^s_l), where B_l keeps the rows and columns that `columns[l]` marks."""

    weights: Array
    powers: Array
    columns: Array

    def __call__(self, blocks: Array, which: slice) -> tuple[float, Array]:
        if blocks.ndim == 2:  # one axis
            value, slopes = self(blocks[:, :, None], which)
            return value, slopes[:, :, 0]
        powers, columns = self.powers[which], self.columns[which]
        seen = columns[:, :, None] & columns[:, None, :]
        blocks = blocks * seen
        slopes = np.empty_like(blocks)
        for power in np.unique(powers):
            slopes[powers == power] = np.linalg.matrix_power(blocks[powers == power], power - 1)
        slopes *= seen * _per_matrix(self.weights[which], blocks)
        return inner(slopes, blocks), _per_matrix(2 * powers, blocks) * slopes
