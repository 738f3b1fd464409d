"""Permutation of the groups' residuals, whose law under a model needs no normal or elliptical rows.

A multivariate t(2) is fitted under the model, with a centre for each group, and its standardised
residuals are dealt to the groups at random. Residuals from the means would not do: an outlier
shifts all the others of its group. In the robust form a residual keeps its direction, and gets the
length that its rank would have among normal rows.

References
----------
Kent, Tyler and Vardi, "A curious likelihood identity for the multivariate t-distribution", Comm.
Statist. Simulation Comput. 23, 1994.
Hallin and Paindaveine, "Optimal rank-based tests for homogeneity of scatter", Ann. Statist. 36,
2008.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri
from scipy.stats import rankdata

from .._core.linalg import TINY, Array, abs2, adjoint, diagonals, graded_eigh
from .._core.matrices.whitening import whitening_factors
from .._covariance.moments import members_by_code
from ._null_draws import Draws, kurtosis_factors
from ._resampling import standardised

_TAIL = 2.0  # the t's degrees of freedom: with more, outliers sway the centres
_STEPS = 30  # of EM, which settles in about twelve unless there are gross outliers
_RIDGE = 1e-3  # of the pooled covariance: a feature that is mostly one value would lose its scale


@dataclass(frozen=True)
class Permutation:
    """Each group's standardised residuals, and the roots R_g by which x = R_g·z restores them."""

    residuals: list[Array]
    roots: Array
    is_studentised: bool = False
    strata: Array | None = None  # a code for each row; rows move only among those of their code

    def __call__(self, rng: np.random.Generator, count: int) -> Draws:
        pool, ends = np.vstack(self.residuals), np.cumsum([*map(len, self.residuals)])[:-1]
        orders = np.empty((count, len(pool)), np.intp)
        for _, places in members_by_code(
            np.zeros(len(pool), int) if self.strata is None else self.strata
        ):
            orders[:, places] = rng.permuted(np.tile(places, (count, 1)), axis=1)
        rows = [pool.take(places, axis=0) for places in np.split(orders, ends, axis=1)]
        stacks = _covariances(rows)
        factors = (
            kurtosis_factors(self.residuals, rows, stacks)
            if self.is_studentised
            else np.ones(count)
        )
        return Draws(stacks, factors, 0, rows, orders)

    @property
    def unpermuted(self) -> Array:
        return self.roots @ _covariances(self.residuals) @ adjoint(self.roots)


def under_proportionality(
    rows: list[Array], pooled: Array, ranked: bool, equal: bool
) -> Permutation:
    """Return the residuals under one scatter, times a factor for each group unless `equal`."""
    filters, patterns = whitening_factors(pooled, 0)
    residuals, root, factors = _student_fit([group @ filters for group in rows], equal)
    if ranked:
        ends = np.cumsum([*map(len, rows)])[:-1]
        residuals = (
            np.split(_ranked(np.vstack(residuals)), ends) if equal else [*map(_ranked, residuals)]
        )
        residuals = [group - group.mean(axis=0) for group in residuals]
    return Permutation(residuals, np.sqrt(factors)[:, None, None] * (patterns @ root), not ranked)


def under_common_axes(rows: list[Array], pooled: Array) -> Permutation:
    """Return the scores on the pooled axes, each over its group's scale, and made uncorrelated."""
    variances, axes = graded_eigh(pooled)
    scores = [group @ axes / np.sqrt(variances) for group in rows]
    fits = [diagonal_student_fit(group, _TAIL, _STEPS) for group in scores]
    pool = np.vstack(
        [(group - fit.centre) / fit.scales for group, fit in zip(scores, fits, strict=True)]
    )
    deviations = pool.std(axis=0)
    residuals = np.split(standardised(pool / deviations), np.cumsum([*map(len, rows)])[:-1])
    return Permutation(
        residuals, np.array([axes * np.sqrt(variances) * deviations * fit.scales for fit in fits])
    )


class DiagonalFit(NamedTuple):
    centre: Array  # (..., 1, p)
    scales: Array  # (..., 1, p)
    weights: Array  # (..., m, 1), which sum to 1


def diagonal_student_fit(
    scores: Array, tail: float, steps: int, start: DiagonalFit | None = None
) -> DiagonalFit:
    """Fit a t with uncorrelated features to (..., m, p) scores whose scale is about 1."""
    centre, scales = (
        (np.median(scores, axis=-2, keepdims=True), 1.0) if start is None else start[:2]
    )
    squares = (scores - centre) ** 2
    for _ in range(steps):
        weights = 1 / (tail + squares @ adjoint(np.broadcast_to(1 / scales**2, centre.shape)))
        weights /= weights.sum(axis=-2, keepdims=True)
        centre = adjoint(weights) @ scores
        squares = (scores - centre) ** 2
        scales = np.sqrt(adjoint(weights) @ squares + _RIDGE)
    return DiagonalFit(centre, np.asarray(scales), weights)


def _student_fit(rows: list[Array], equal: bool) -> tuple[list[Array], Array, Array]:
    """Return the standardised residuals of whitened rows, the scatter's root, and the factors."""
    sizes, identity = np.array([*map(len, rows)]), np.eye(rows[0].shape[1])
    X, codes, firsts = np.vstack(rows), np.arange(len(rows)).repeat(sizes), sizes.cumsum() - sizes
    centres = np.array([np.median(group, axis=0) for group in rows])
    factors = np.ones(len(rows))
    root = identity
    for _ in range(_STEPS):
        distances = abs2((X - centres[codes]) @ np.linalg.inv(root).T).sum(axis=1)
        weights = 1 / (_TAIL + distances / factors[codes])
        totals = np.add.reduceat(weights, firsts)
        centres = np.add.reduceat(weights[:, None] * X, firsts) / totals[:, None]
        if not equal:
            factors = np.add.reduceat(weights * distances, firsts) / totals
            factors /= np.exp(np.average(np.log(factors), weights=sizes))
        residuals = (X - centres[codes]) / np.sqrt(factors[codes, None])
        root = np.linalg.cholesky(
            (residuals.T * weights) @ residuals / weights.sum() + _RIDGE * identity
        )
    return np.split(residuals @ np.linalg.inv(root).T, firsts[1:]), root, factors


def _ranked(residuals: Array) -> Array:
    (m, p), lengths = residuals.shape, np.linalg.norm(residuals, axis=1)
    normal = np.sqrt(chdtri(p, 1 - rankdata(lengths.astype(np.float32)) / (m + 1)))
    return residuals * (normal / (lengths + TINY))[:, None]


def _covariances(rows: list[Array]) -> Array:
    """Return the groups' covariances. A little is added, for a permutation may be singular."""
    centred = (group - group.mean(axis=-2, keepdims=True) for group in rows)
    stack = np.stack([adjoint(group) @ group / (group.shape[-2] - 1) for group in centred], axis=-3)
    return stack + 1e-12 * diagonals(stack).max() * np.eye(stack.shape[-1])
