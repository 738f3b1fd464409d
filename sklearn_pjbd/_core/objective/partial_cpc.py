"""The likelihood of Flury's partial model CPC(q), as a function of an orthogonal W = [P, Q].

P has the q shared axes. The statistic is χ² = Σ ν_g [Σ_j log p_jᵀS_g p_j + log det QᵀS_gQ −
log det S_g]. By Jacobi's identity for complementary minors the last two terms are log det PᵀS_g⁻¹P,
so the smaller of P and Q is the one to factorise.

References
----------
Flury, "Two generalizations of the common principal component model", Biometrika 74, 1987.
"""

from dataclasses import dataclass

import numpy as np

from ..linalg import EPS, Array, diagonals, inner, reorthonormalize

_STALE = 0.2  # radians, after which the information is taken again: it costs as much as a step


@dataclass(frozen=True)
class Covariances:
    stack: Array
    dof: Array
    inverses: Array
    log_det: float  # Σ ν_g log det S_g

    @classmethod
    def of(cls, stack: Array, dof: Array) -> "Covariances":
        return cls(stack, dof, np.linalg.inv(stack), dof @ np.linalg.slogdet(stack)[1])


class PartialPoint:
    """−χ² at W, and its gradient for skew steps."""

    def __init__(
        self, data: Covariances, W: Array, q: int, information: Array | None = None, turn: float = 0
    ) -> None:
        self.data, self.W, self.q = data, W, q
        if information is None or turn > _STALE:
            information, turn = _information(data, W, q), 0
        self.information, self.turn = information, turn
        chi2, slopes = _chi2(data, W, q)
        self.value, self.gradient = -chi2, slopes.T - slopes
        self.gradient[q:, q:] = 0
        self.value_noise = 100 * EPS * (len(W) * data.dof.sum() + abs(data.log_det))
        self._scaling = 1 / (information + 2 * np.abs(self.gradient))  # no turn is over 1/2

    @property
    def kkt_residual(self) -> float:
        """The fall in χ² that scoring predicts."""
        return inner(self.gradient, self.precondition(self.gradient)) / 2

    def precondition(self, tangent: Array) -> Array:
        return self._scaling * tangent

    def moved(self, step: Array) -> "PartialPoint":
        W, turn = reorthonormalize(self.W + self.W @ step), self.turn + np.abs(step).max()
        return PartialPoint(self.data, W, self.q, self.information, turn)


def _chi2(data: Covariances, W: Array, q: int) -> tuple[float, Array]:
    """Return χ², and Wᵀ times half its Euclidean gradient."""
    P, dof, gradient = W[:, :q], data.dof, np.zeros_like(W)
    images = data.stack @ P
    variances = np.einsum("gij,ij->gj", images, P)
    gradient[:, :q] = np.einsum("gij,gj->ij", images, dof[:, None] / variances)
    if 2 * q <= len(W):
        block, matrices, offset = slice(q), data.inverses, 0.0
    else:
        block, matrices, offset = slice(q, None), data.stack, data.log_det
    images = matrices @ W[:, block]
    minors = W[:, block].T @ images
    gradient[:, block] += np.einsum("g,gij->ij", dof, images @ np.linalg.inv(minors))
    logs = np.log(variances).sum(axis=1) + np.linalg.slogdet(minors)[1]
    return dof @ logs - offset, W.T @ gradient


def _information(data: Covariances, W: Array, q: int) -> Array:
    """Return the diagonal of Fisher's information on the angle of each pair of axes."""
    projected, total = W.T @ data.stack @ W, data.dof.sum()
    variances = diagonals(projected)
    precisions = np.hstack([1 / variances[:, :q], diagonals(np.linalg.inv(projected[:, q:, q:]))])
    ratios = (variances.T * data.dof) @ precisions
    return np.maximum(ratios + ratios.T - 2 * total, 1e-9 * total)
