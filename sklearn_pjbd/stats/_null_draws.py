"""Resamples of the groups' covariances about the identity, for tests of any model.

Multiplied by the roots of a model's fitted covariances, they follow that model. Large groups have
their rows resampled. In a small group that fails: a resample holds only two thirds of the rows, so
its covariance is nearly singular and its χ² far too large. There a row is drawn as a uniform
direction times one of the observed radii, which keeps the tails and repeats no row.

References
----------
Beran and Srivastava, "Bootstrap tests and confidence regions for functions of a covariance
matrix", Ann. Statist. 13, 1985.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import polygamma

from .._core.linalg import Array, adjoint
from ._common_span import CommonSpan
from ._resampling import regular_draws, standardised

_STUDENTISED = 0.5  # the power of the kurtosis: at 0 tests are too bold, and at 1 they lose power
_LARGE_GROUP = 50  # rows for each feature, from which resampling them keeps the level


class Draws(NamedTuple):
    stacks: Array  # (count, G, p, p)
    factors: Array  # for each resample's χ²
    redrawn: int
    rows: list[Array]  # (count, m, p) for each group, if rows were drawn
    orders: Array | None = None  # (count, all rows): where a permutation took each one from


@dataclass(frozen=True)
class NullSampler:
    """Draws from the `white` rows, or with none from Wishart's law."""

    dof: Array
    p: int
    white: list[Array] | None
    radii: Array | None  # None to resample the rows of small groups too

    @classmethod
    def of(cls, groups: CommonSpan, rows: list[Array] | None, by_radii: bool) -> "NullSampler":
        white = rows and [*map(standardised, rows)]
        if white is None or not by_radii:
            return cls(groups.dof, groups.p, white, None)
        radii = [_radii(rows) for rows in white if len(rows) > groups.p + 2]
        if not radii:  # such few rows say nothing of their tails
            return (
                cls(groups.dof, groups.p, white, np.ones(1))
                if groups.has_gaps
                else cls(groups.dof, groups.p, None, None)
            )
        return cls(groups.dof, groups.p, white, np.concatenate(radii))

    def __call__(self, rng: np.random.Generator, count: int) -> Draws:
        """Draw `count` stacks."""
        if self.white is None:
            stacks = [_wishart_draws(dof, self.p, rng, count) for dof in self.dof]
            return Draws(np.stack(stacks, axis=1), np.ones(count), 0, [])
        stacks, drawn, redrawn = [], [], 0
        for group in self.white:
            if self.radii is None or len(group) >= _LARGE_GROUP * self.p:
                positions, covariances, again = regular_draws(group, rng, count)
                rows, redrawn = group[positions], redrawn + again
            else:
                rows, covariances = _spherical_draws(self.radii, (count, *group.shape), rng)
            stacks.append(covariances)
            drawn.append(rows)
        stack = np.stack(stacks, axis=1)
        return Draws(stack, kurtosis_factors(self.white, drawn, stack), redrawn, drawn)


def kurtosis_factors(observed: list[Array], drawn: list[Array], stacks: Array) -> Array:
    """Return what multiplies each resample's χ², given its groups' rows and their covariances.

    χ² grows with the kurtosis. A bootstrap misses the rarest rows, and a permutation of groups that
    differ in size adds to the tails. Dividing by a power of the kurtosis allows for both.
    """
    sample = sum(
        _fourth_powers(rows, np.cov(rows.T) + 1e-12 * np.eye(rows.shape[1])) for rows in observed
    )
    return (sample / sum(map(_fourth_powers, drawn, stacks.swapaxes(0, 1)))) ** _STUDENTISED


def _radii(white: Array) -> Array:
    """Estimate the rows' distances from their true mean, under their true covariance.

    A row's squared distance from the other rows is its own over an independent χ² on m − p − 1
    degrees of freedom. So the logarithms are drawn together by as much as that adds to them.
    """
    m, p = white.shape
    leverages = np.clip((white**2).sum(axis=1) * m / (m - 1) ** 2, 1e-9, 1 - 1e-9)
    logs = np.log(leverages / (1 - leverages))
    noise = float(polygamma(1, (m - p - 1) / 2))
    return np.exp((logs - np.median(logs)) * (1 - noise / max(logs.var(ddof=1), noise)) ** 0.5 / 2)


def _spherical_draws(
    radii: Array, shape: tuple[int, ...], rng: np.random.Generator
) -> tuple[Array, Array]:
    """Return (count, m, p) centred rows whose law has covariance I, and their covariances."""
    rows = rng.standard_normal(shape)
    lengths = rng.choice(radii, shape[:2]) * (shape[2] / (radii**2).mean()) ** 0.5
    rows *= (lengths / np.linalg.norm(rows, axis=2))[..., None]
    rows -= rows.mean(axis=1, keepdims=True)
    return rows, adjoint(rows) @ rows / (shape[1] - 1)


def _fourth_powers(rows: Array, covariances: Array) -> Array:
    """Return the sum of the rows' Mahalanobis distances to the fourth, for each resample."""
    centred = rows - rows.mean(axis=-2, keepdims=True)
    squares = np.einsum("...ij,...ij->...i", centred @ np.linalg.inv(covariances), centred)
    return (squares**2).sum(axis=-1)


def _wishart_draws(dof: float, p: int, rng: np.random.Generator, count: int) -> Array:
    """Return covariances of normal data whose own is the identity, by Bartlett's factor."""
    factors, axes = np.tril(rng.standard_normal((count, p, p))), np.arange(p)
    factors[:, axes, axes] = np.sqrt(rng.chisquare(dof - axes, (count, p)))
    return factors @ adjoint(factors) / dof
