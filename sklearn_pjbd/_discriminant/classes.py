"""Gaussian classes whose covariances differ only along a few common axes.

Whitened by the shrunk pooled covariance, class l has C_l = I + (1 − α_l)·P·BDiag(PᵀD_lP)·Pᵀ,
where D_l is its own covariance less the pooled one. With all axes in one block, the two
shrinkages are Friedman's.

References
----------
Friedman, "Regularized discriminant analysis", J. Amer. Statist. Assoc. 84, 1989.
Flury, "Common Principal Components and Related Multivariate Models", 1988.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._core.linalg import NULL, Array, abs2
from .._core.matrices.family import DenseFamily
from .._core.matrices.sum_of_squares import sum_of_squares

_LEAST_VARIANCE = 1e-12  # of the pooled one: keeps a singular class's density finite


@dataclass(frozen=True)
class Classes:
    """Each class's mean and its covariance less the pooled one, on the columns of `filters`."""

    filters: Array
    variances: Array  # pooled, along those columns
    means: Array
    differences: Array
    dof: Array

    @classmethod
    def of(cls, dof: Array, means: Array, scatters: Array) -> "Classes":
        """Return the classes on the pooled principal axes. A class of one row is like the pool."""
        pooled = scatters.sum(axis=0) / (dof.sum() or 1)
        variances, axes = np.linalg.eigh(pooled)
        differences = scatters / np.where(dof > 0, dof, 1)[:, None, None] - pooled
        differences[dof == 0] = 0
        return cls(axes, variances, means @ axes, axes.T @ differences @ axes, dof)

    @property
    def weights(self) -> Array:
        return self.dof / self.dof.mean() if self.dof.any() else self.dof + 1

    def whitened(self, shrinkage: float, n_features: int) -> "Classes":
        """Shrink every covariance toward the mean variance, and whiten by the pooled one."""
        level = self.variances.sum() / n_features
        variances = (
            (1 - shrinkage) * self.variances + shrinkage * level
            if level > NULL
            else 1 + 0 * self.variances
        )
        live = np.flatnonzero(variances > NULL * variances.max())
        scales = variances[live] ** -0.5
        differences = (
            self.differences
            if len(live) == len(variances)
            else self.differences[:, live[:, None], live]
        )
        differences = differences * ((1 - shrinkage) * np.outer(scales, scales))
        return Classes(
            self.filters[:, live] * scales,
            np.ones(len(live)),
            self.means[:, live] * scales,
            differences,
            self.dof,
        )

    def principal_axes(self) -> Array:
        """Return the eigenvectors of Σ w_l D_l², whose first k hold most of the differences."""
        return np.linalg.eigh(sum_of_squares(DenseFamily(self.differences), self.weights))[1][
            :, ::-1
        ]

    def mean_directions(self, priors: Array) -> Array:
        """Return Fisher's discriminant directions, one fewer than there are classes."""
        spread = np.sqrt(priors)[:, None] * (self.means - priors @ self.means)
        return np.linalg.svd(spread, full_matrices=False)[2][: len(priors) - 1].T

    def inverse_roots(self, blocks: Array, shrinkage: float) -> Array:
        """Return lower triangles R_l with R_lᵀR_l = C_l⁻¹ on the axes, given the BDiag(PᵀD_lP).

        Their leading rows serve for fewer axes. `shrinkage` is α for a class of average size,
        and stands for the same number of borrowed rows in every class.
        """
        unshrunk = (1 - shrinkage) * self.weights
        kept = unshrunk / np.where(unshrunk > 0, unshrunk + shrinkage, 1)
        covariances = kept[:, None, None] * blocks + (1 + _LEAST_VARIANCE) * np.eye(blocks.shape[1])
        try:
            factors = np.linalg.cholesky(covariances)
        except np.linalg.LinAlgError:  # rounding has made a singular class indefinite
            lift = np.maximum(_LEAST_VARIANCE - 2 * np.linalg.eigvalsh(covariances)[:, :1, None], 0)
            factors = np.linalg.cholesky(covariances + lift * np.eye(blocks.shape[1]))
        return _inverse_triangles(factors)


def linear_scores(white: Array, means: Array) -> Array:
    """Return the (m, G) log-densities if every covariance is I, less a term that all share."""
    return white @ means.T - abs2(means).sum(axis=1) / 2


def linear_parts(scores: Array, centres: Array, counts: Sequence[int]) -> Array:
    """Return (K, G, m): the share of the `linear_scores` that lies on the first `counts` axes.

    `scores` are the rows on the axes, and `centres` the classes' means on them.
    """
    return np.array([linear_scores(scores[:, :k], centres[:, :k]).T for k in counts])


def log_densities(scores: Array, centres: Array, roots: Array, counts: Sequence[int]) -> Array:
    """Return (K, G, m): the classes' own log-densities on those axes, which take its place."""
    firsts = (np.arange(scores.shape[1]) < np.c_[counts]).astype(scores.dtype)
    found = np.empty((len(counts), len(centres), len(scores)))
    for at, (centre, root) in enumerate(zip(centres, roots, strict=True)):
        standard = root @ (scores - centre).T
        found[:, at] = (
            firsts @ np.log(root.diagonal())[:, None]
            - firsts @ np.square(standard, out=standard) / 2
        )
    return found


def _inverse_triangles(factors: Array) -> Array:
    """Invert lower triangles by halves, at a sixth of the work of a general inverse."""
    half = factors.shape[1] // 2
    if half < 8:
        return np.linalg.inv(factors)
    inverses = np.zeros_like(factors)
    first = _inverse_triangles(factors[:, :half, :half])
    last = _inverse_triangles(factors[:, half:, half:])
    inverses[:, :half, :half], inverses[:, half:, half:] = first, last
    inverses[:, half:, :half] = -last @ factors[:, half:, :half] @ first
    return inverses
