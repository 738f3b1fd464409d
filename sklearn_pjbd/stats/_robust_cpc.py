"""A test of common principal components that outliers do not sway, and its bootstrap.

CPC is fitted by EM for multivariate t(4) rows. The statistic is the sum of squares of the weighted
correlations r between the axes in each group, less the part that turning a pair of axes would
remove. The groups' standardised scores are pooled, and each resampled group is drawn from the pool.

References
----------
Boente and Orellana, "A robust approach to common principal components", in Statistics in Genetics
and in the Environmental Sciences, 2001.
"""

from dataclasses import dataclass

import numpy as np

from .._core.linalg import TINY, Array, adjoint, diagonals
from .._core.matrices.family import DenseFamily
from .._core.objective.problem import likelihood
from .._core.partition import Partition
from .._core.starts.pooled import rough_fit
from ._permutation import DiagonalFit, diagonal_student_fit

_TAIL = 4.0  # the t's degrees of freedom: fewer lose power on normal rows
_ROUNDS = 10  # of weighting the rows and fitting the axes
_STEPS = 4  # of EM for a resample, which starts near its fit


@dataclass(frozen=True)
class RobustCPC:
    scores: list[Array]  # of each group, about its centre and over its scales
    scales: Array  # (G, p)
    dof: Array

    @classmethod
    def of(cls, rows: list[Array], stack: Array, axes: Array) -> "RobustCPC":
        """Fit the rows, from the covariances of those that are not outliers and their axes."""
        dof = np.array([len(group) - 1.0 for group in rows])
        for _ in range(_ROUNDS):
            units = np.sqrt(diagonals(axes.T @ stack @ axes))
            scores = [group @ axes / unit for group, unit in zip(rows, units, strict=True)]
            fits = [diagonal_student_fit(group, _TAIL, 2 * _STEPS) for group in scores]
            scores = [
                (group - fit.centre) / fit.scales for group, fit in zip(scores, fits, strict=True)
            ]
            scales = units * np.vstack([fit.scales for fit in fits])
            scatters = np.array(
                [(group * fit.weights).T @ group for group, fit in zip(scores, fits, strict=True)]
            )
            family = DenseFamily(
                (scatters + 1e-9 * np.eye(len(axes))) * scales[:, None] * scales[..., None]
            )
            problem = likelihood(family, dof / dof.mean(), Partition.diagonal(len(axes)))
            axes = axes @ rough_fit(problem, np.eye(len(axes))).P
        return cls(scores, scales, dof)

    def observed(self) -> Array:
        return self._terms([group[None] for group in self.scores], 0.0)

    def resampled(self, rng: np.random.Generator, count: int) -> Array:
        pool = np.vstack(self.scores)
        drawn = [
            pool.take(rng.integers(len(pool), size=(count, len(group))), axis=0)
            for group in self.scores
        ]
        return self._terms(drawn, _correlations(pool)[0])

    def _terms(self, scores: list[Array], expected: Array | float) -> Array:
        """Return the (B, G, pairs) terms of the statistic."""
        found, scales = (
            np.stack(part, axis=1) for part in zip(*map(_correlations, scores), strict=True)
        )
        (first, second), scales = np.triu_indices(self.scales.shape[1], 1), scales * self.scales
        excess = (found - expected)[..., first, second]
        slopes = scales[..., first] / scales[..., second] - scales[..., second] / scales[..., first]
        angles = self.dof @ (slopes * excess) / (self.dof @ slopes**2 + TINY)
        return self.dof[:, None] * (excess - slopes * angles[:, None]) ** 2


def _correlations(scores: Array) -> tuple[Array, Array]:
    """Return the weighted correlations of standardised scores, and their scales."""
    zeros = np.zeros((*scores.shape[:-2], 1, scores.shape[-1]))
    fit = diagonal_student_fit(scores, _TAIL, _STEPS, DiagonalFit(zeros, zeros + 1, zeros))
    standard = (scores - fit.centre) / fit.scales
    return adjoint(standard * fit.weights) @ standard, fit.scales[..., 0, :]
