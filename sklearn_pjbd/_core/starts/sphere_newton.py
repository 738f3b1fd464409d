"""Starts for stepwise axes, by damped Newton steps on the sphere with a dense copy of the stack.

The ridges of Σ w_l log pᴴA_lp are long and curved, and cost L-BFGS about a hundred steps an
axis. Newton's method takes about ten, each at the price of a factorisation. The copy shrinks by
a dimension with each axis, through a Householder reflection.

References
----------
Trendafilov, "Stepwise estimation of common principal components", Comput. Statist. Data Anal. 54,
2010.
Absil, Mahony and Sepulchre, "Optimization Algorithms on Matrix Manifolds", 2008.
"""

from dataclasses import dataclass

import numpy as np

from ..linalg import TINY, Array, adjoint, inner, probes
from ..matrices.family import DenseFamily
from .choice import leading_axes


@dataclass(frozen=True)
class _Tuning:
    # The most steps. The solver goes on from wherever they end.
    newton_steps: int = 60
    # A step after which the next would be below the usual tolerance.
    settled: float = 1e-6
    # Of a matrix's trace. Below this variance the logarithm needs the solver's floor.
    null: float = 1e-9


_TUNING = _Tuning()


class Complement:
    """The matrices on an orthonormal basis of what the axes so far have left."""

    def __init__(self, stack: Array) -> None:
        self.stack, self.basis = stack, np.eye(stack.shape[1], dtype=stack.dtype)
        self.least = _TUNING.null * np.trace(stack, axis1=1, axis2=2).real

    def next_axis(
        self, weights: Array, start_weights: Array, steps: int
    ) -> tuple[Array, list[float]]:
        """Return a maximiser of Σ w_l log pᴴA_lp, and that value before each step taken.

        It starts from the leading axis under `start_weights`.
        """
        axis, damping = leading_axes(DenseFamily(self.stack), start_weights, 1)[:, 0], 0.01
        axis = axis + 1e-4 * probes(len(axis), 1)[:, 0]  # off any symmetry, which may hold a saddle
        axis /= np.linalg.norm(axis)
        shares, images = weights / weights.sum(), self.stack @ axis
        history = []
        for _ in range(min(steps, _TUNING.newton_steps)):
            if ((variances := (images @ axis.conj()).real) <= self.least).any():
                break
            step, damping = _newton_step(self.stack, shares, axis, images, damping)
            trial = (axis + step) / np.linalg.norm(axis + step)
            trial_images = self.stack @ trial
            ratios = np.maximum((trial_images @ trial.conj()).real / variances, TINY)
            if shares @ np.log(ratios) > -1e-15:
                history.append(float(weights @ np.log(variances)))
                axis, images, damping = trial, trial_images, damping / 3
            else:
                damping = max(4 * damping, 1e-3)
            if inner(step, step) < _TUNING.settled**2:
                break
        return self.basis @ axis[:, None], history

    def remove(self, axis: Array) -> None:
        """Reflect an axis onto its largest coordinate, which spares small features; drop that."""
        normal = (adjoint(self.basis) @ axis)[:, 0]
        pivot = np.abs(normal).argmax()
        normal[pivot] += normal[pivot] / abs(normal[pivot])
        normal *= (2 / inner(normal, normal)) ** 0.5
        images, kept = self.stack @ normal, np.delete(np.arange(len(normal)), pivot)
        images -= np.outer(images @ normal.conj(), normal) / 2
        pair = np.stack(
            [images[:, kept], np.broadcast_to(normal[kept], (len(images), len(kept)))], axis=2
        )
        self.stack = self.stack.take(kept, 1).take(kept, 2)
        self.stack -= pair @ np.ascontiguousarray(adjoint(pair[:, :, ::-1]))
        self.basis = self.basis[:, kept] - np.outer(self.basis @ normal, normal[kept].conj())


def _newton_step(
    stack: Array, shares: Array, axis: Array, images: Array, damping: float
) -> tuple[Array, float]:
    """Return the step on the sphere, and the damping that it took to make the Hessian definite."""
    variances, n = (images @ axis.conj()).real, len(axis)
    slopes = images / variances[:, None] - axis
    gradient = shares @ slopes
    left = np.vstack([2 * shares[:, None] * slopes, gradient + 2 * axis, axis])
    hessian = left.T @ np.vstack([slopes, axis, gradient]).conj()
    hessian -= (shares / variances @ stack.reshape(len(stack), -1)).reshape(n, n)
    diagonal = hessian.diagonal() + 1
    while True:
        np.fill_diagonal(hessian, diagonal + damping)
        try:
            np.linalg.cholesky(hessian)
        except np.linalg.LinAlgError:
            damping = max(2 * damping, 1e-3)
        else:
            return np.linalg.solve(hessian, gradient), damping
