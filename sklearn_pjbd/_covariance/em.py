"""The mean and the scatter of each group by EM, for normal rows with gaps or for Student's t.

Gaps are taken to be missing at random. A step fills them by their conditional means, and adds their
conditional covariance to the scatter. For the t it also weights each row by (τ + p) / (τ + d²),
with τ the degrees of freedom and d the Mahalanobis distance.

The likelihood of a small group has no maximum. So where a group has few rows, the covariance on
which a step conditions is drawn toward the pooled one. A large group gets the maximum itself.

References
----------
Dempster, Laird and Rubin, "Maximum likelihood from incomplete data via the EM algorithm", J. Roy.
Statist. Soc. B 39, 1977.
Kent, Tyler and Vardi, "A curious likelihood identity for the multivariate t-distribution", Comm.
Statist. Simulation Comput. 23, 1994.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

import numpy as np

from .._core.linalg import Array, column_products, hermitian_part
from .._core.matrices.family import DenseFamily
from .._core.matrices.singularity import typical_variances
from .gaps import Gaps
from .shrinkage import toward_diagonal


@dataclass(frozen=True)
class _Tuning:
    # The rows for each feature below which a group borrows. With fewer, EM drifts for thousands of
    # steps toward a singular covariance.
    enough: int = 4
    # The rows borrowed by a group that has no complete ones. With fewer, the same drift.
    prior: float = 2.0
    # Of the typical variances, added before inverting. Above `NULL` it would hide a singularity.
    ridge: float = 1e-11
    # The same before a change is measured. With less, rounding in null directions never settles.
    blur: float = 1e-8
    # The change in a step at which to stop, far below any sampling error.
    tol: float = 1e-5
    # Where features are tied exactly, rounding keeps the change above that. So stop too if it is
    # below `rounding` and has not fallen for `patience` steps.
    rounding: float = 3e-3
    patience: int = 20


_TUNING = _Tuning()


class Group:
    """Rows that may have gaps, and their weights."""

    def __init__(self, rows: Array, weights: Array) -> None:
        self.rows, self.weights, self.gaps = rows, weights, Gaps(rows)
        seen = ~self.gaps.marks
        self.together = (seen.T * weights) @ seen  # the rows in which each pair of features is seen

    def start(self) -> tuple[Array, Array]:
        """Return the observed means, and the covariance with those in the gaps."""
        first = np.nan_to_num(self.rows[self.gaps.marks.argmin(axis=0), range(len(self.together))])
        residuals = np.where(self.gaps.marks, 0, self.rows - first)  # exact for a constant feature
        seen = np.maximum(self.together.diagonal(), 1e-150)
        shift = self.weights @ residuals / seen
        residuals -= shift * ~self.gaps.marks
        scatter = (residuals.T * self.weights) @ residuals
        return first + shift, scatter / np.sqrt(seen) / np.sqrt(seen)[:, None]

    def borrowed_share(self) -> float:
        """Return the pooled covariance's share in the one on which a step conditions."""
        p, least = len(self.together), max(self.together.min() - 1, 0)
        # With few complete rows the likelihood is unbounded, however large the group.
        lack = 1 - self.weights @ (self.gaps.counts == 0) / (_TUNING.enough * p)
        prior = _TUNING.prior * max(lack, 0)
        return max(1 - least / (_TUNING.enough * p), prior / (prior + self.weights.sum()))

    def step(self, mean: Array, precision: Array, tail: float) -> tuple[Array, Array]:
        """Return the next mean and covariance, for a t with `tail` degrees of freedom."""
        residuals, spread = self.gaps.completed(self.rows, mean, precision, self.weights)
        weights = self.weights
        if tail < np.inf:
            distances = squared_distances(residuals, precision)
            weights = weights * (tail + len(mean) - self.gaps.counts) / (tail + distances)
        shift = weights @ residuals / weights.sum()
        residuals -= shift
        residuals *= np.sqrt(weights)[:, None]
        return mean + shift, (residuals.T @ residuals + spread) / weights.sum()


class Iterate(NamedTuple):
    means: Array
    precisions: Array
    change: float  # of the means and the covariances in the last step, in whitened coordinates


def em_steps(
    groups: list[Group], tail: float = np.inf, floors: Array | float = 0.0
) -> Iterator[Iterate]:
    """Yield ever better estimates. The (G, p) `floors` are added to the groups' variances."""
    sizes = np.array([group.weights.sum() for group in groups])
    means, covariances = map(np.array, zip(*(group.start() for group in groups), strict=True))
    p, borrowed = means.shape[1], np.array([group.borrowed_share() for group in groups])
    floors, varies = np.eye(p) * np.asarray(floors)[..., None], covariances.any(axis=(0, 1))
    precisions = inverses(_borrowing(covariances + floors, sizes, borrowed), sizes)
    while True:
        last_means, last = means, covariances
        steps = map(Group.step, groups, means, precisions, [tail] * len(groups))
        means, covariances = map(np.array, zip(*steps, strict=True))
        covariances *= np.outer(varies, varies)  # else the ridge would make a constant vary
        regular = _borrowing(covariances + floors, sizes, borrowed)
        precisions = inverses(regular, sizes)
        metric, shifts = inverses(regular, sizes, _TUNING.blur), means - last_means
        moves = metric @ (covariances - last)
        squares = np.einsum("gij,gji->g", moves, moves)
        squares += np.einsum("gi,gij,gj->g", shifts, metric, shifts)
        yield Iterate(means, precisions, float(np.abs(squares).max() / p) ** 0.5)


def converged_em(groups: list[Group], max_iter: int) -> tuple[Iterate, bool]:
    """Return the estimates for normal rows, and whether they settled in `max_iter` steps."""
    least, since, has_gaps = np.inf, 0, any(group.gaps.batches for group in groups)
    for fit in islice(em_steps(groups), max_iter):
        least, since = (fit.change, 0) if fit.change < least else (least, since + 1)
        is_rounding = since >= _TUNING.patience and fit.change < _TUNING.rounding
        if fit.change < _TUNING.tol or is_rounding or not has_gaps:
            return fit, True
    return fit, False


def squared_distances(residuals: Array, precision: Array) -> Array:
    return np.maximum(column_products((residuals @ precision).T, residuals.T), 0)


def _borrowing(covariances: Array, sizes: Array, shares: Array) -> Array:
    """Draw each covariance by its share toward the pooled one, scaled to the group's own size."""
    if not shares.any():
        return covariances
    pooled = np.average(covariances, axis=0, weights=sizes)
    target = toward_diagonal(pooled, max(sizes.sum() - len(sizes), 1))[0]
    units = typical_variances(DenseFamily(covariances), sizes)
    scales = (units / np.average(units, axis=0, weights=sizes)).mean(axis=1)
    return (1 - shares[:, None, None]) * covariances + (shares * scales)[:, None, None] * target


def inverses(covariances: Array, sizes: Array, ridge: float = _TUNING.ridge) -> Array:
    deviations = np.sqrt(typical_variances(DenseFamily(covariances), sizes))
    units = deviations[:, :, None] * deviations[:, None]
    ridged = covariances / units + ridge * np.eye(units.shape[1])
    return hermitian_part(np.linalg.inv(ridged)) / units
