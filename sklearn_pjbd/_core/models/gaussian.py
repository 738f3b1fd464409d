"""The Gaussian model C = P·B·Pᴴ + σ²(I − PPᴴ), by which a fit is scored.

It is probabilistic PCA for each group, with the axes P in common and B block-diagonal.

References
----------
Tipping and Bishop, "Probabilistic principal component analysis", J. Roy. Statist. Soc. B 61, 1999.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from ..block_vectors import feature_count, map_eigenvalues
from ..linalg import EPS, TINY, Array, abs2, adjoint, complement, diagonals
from ..matrices.family import Family, Part
from ..matrices.operators import congruent
from ..matrices.singularity import joint_range
from ..memory import require_memory
from ..partition import Partition

_DETERMINANT_ORDER = 1000  # sparse matrices and operators above it are not factorised
_SINGULAR = 1e-8  # of the pooled variance: higher also shrinks groups that are truly that tight


def remaining_variances(traces: Array, blocks: Array, n: int) -> Array:
    """Return each σ², the mean variance outside the axes."""
    k = blocks.shape[1]
    return (traces - diagonals(blocks).sum(axis=1)) / (n - k) if k < n else np.zeros(len(blocks))


class Gaussian:
    """Densities of x, where x − mean, times any whitening `filters`, has a covariance C."""

    def __init__(self, P: Array, partition: Partition, filters: Array | None, floor: float) -> None:
        self.P, self.partition, self.filters, self.floor = P, partition, filters, floor
        self.constant = -len(P) * np.log(2 * np.pi) / 2
        if filters is not None:
            self.constant += np.log(np.abs(np.diagonal(np.linalg.qr(filters, "r")))).sum()

    def log_density(self, mean: Array, block: Array, remaining: float) -> Callable[[Any], Array]:
        """Return the function that gives the log-density of a few dense or sparse rows."""
        (n, k), remaining = self.P.shape, max(remaining, self.floor)
        inverse_root = self._inverse_root(block)
        peak = self.constant + np.linalg.slogdet(inverse_root)[1] - (n - k) * np.log(remaining) / 2

        def of_rows(rows: Any) -> Array:
            scores, squared_residuals = self._split(rows, mean)
            distances = abs2(scores @ inverse_root).sum(axis=1)
            return peak - (distances + (k < n) * squared_residuals / remaining) / 2

        return of_rows

    def precision(self, block: Array, remaining: float) -> Array:
        """Return the inverse of the rows' covariance; if that is singular, a generalised one."""
        filters = np.eye(len(self.P)) if self.filters is None else self.filters
        root = filters @ self.P @ self._inverse_root(block)
        rest = filters @ complement(self.P) / max(remaining, self.floor) ** 0.5
        return root @ root.T + rest @ rest.T

    def _inverse_root(self, block: Array) -> Array:
        return map_eigenvalues(
            lambda values: np.maximum(values, self.floor) ** -0.5, block[None], self.partition
        )[0]

    def _split(self, rows: Any, mean: Array) -> tuple[Array, Array]:
        """Return the centred rows' coordinates on the axes, and the squared norm of the rest."""
        if sparse.issparse(rows) and self.filters is None:
            scores = rows @ self.P - mean @ self.P
            # Each stored entry replaces the mean's own square by that of the difference.
            changes = rows.astype(float)
            changes.sum_duplicates()
            changes.data *= changes.data - 2 * mean[changes.indices]
            norms = changes @ np.ones(len(mean)) + mean @ mean
            return scores, np.maximum(norms - abs2(scores).sum(axis=1), 0)
        centred = (rows.toarray() if sparse.issparse(rows) else rows) - mean
        if self.filters is not None:
            centred = centred @ self.filters
        scores = centred @ self.P
        centred -= scores @ self.P.T
        return scores, np.einsum("ij,ij->i", centred, centred)


def cross_validated_fit(family: Family, P: Array, partition: Partition, null: float) -> Array:
    """Return minus the generalised cross-validation error of the model on each matrix."""
    can_factorise = family.explicit or family.n <= _DETERMINANT_ORDER
    span = joint_range(family, null) if can_factorise else None
    if span is not None and (live := axes_within(span, P)) is not None:
        family = congruent(family, span)
        P = adjoint(span) @ P[:, live]
        partition = partition.kept(live)
    n, k, is_complex = family.n, partition.k, np.result_type(family.dtype, P).kind == "c"
    free = feature_count(Partition([n]), is_complex)
    used = feature_count(partition, is_complex) + (k < n)
    if used >= free:
        return np.full(family.n_matrices, -np.inf)
    blocks = family.project(P) * partition.mask
    remaining = remaining_variances(family.traces, blocks, n)
    log_determinants = np.full(family.n_matrices, np.nan)
    if can_factorise:
        log_determinants = family.gather(_log_determinants)
    if np.isnan(log_determinants).any():
        kept = abs2(blocks).sum(axis=(1, 2)) + (n - k) * remaining**2
        errors = family.frobenius_norms**2 - kept
    else:
        outside = (n - k) * np.log(np.maximum(remaining, EPS * family.traces / n))
        errors = np.linalg.slogdet(blocks)[1] + outside - log_determinants
    return -np.maximum(errors, 0) / (1 - used / free) ** 2


def axes_within(span: Array, P: Array) -> Array | None:
    """Mark the axes that lie in the span, if all the others are orthogonal to it."""
    shares = abs2(adjoint(span) @ P).sum(axis=0)
    return shares > 0.5 if shares.max() > 0.5 and (shares * (1 - shares)).max() < 1e-4 else None


def shrunk(
    blocks: Array, remaining: Array, shares: Array, dof: Array | None, partition: Partition
) -> tuple[Array, Array]:
    """Draw toward the pooled model the groups whose own is singular, or is close to it.

    A block of size s from fewer than s + 2 degrees of freedom has an infinite expected loss. So
    that many are borrowed.
    """
    pooled = np.tensordot(shares, blocks, 1)
    pooled_rest = shares @ remaining
    borrowed = max(partition.sizes) + 2
    roots = np.sqrt(np.maximum(pooled.diagonal().real, TINY))
    least = np.linalg.eigvalsh(blocks / roots / roots[:, None])[:, 0]
    is_poor = (least < _SINGULAR) | (remaining < _SINGULAR * pooled_rest)
    dof = np.full(len(blocks), borrowed) if dof is None else dof
    pulls = (is_poor | (dof < borrowed)) * borrowed / (dof + borrowed)
    return blocks + pulls[:, None, None] * (pooled - blocks), remaining + pulls * (
        pooled_rest - remaining
    )


def _log_determinants(part: Part) -> Array:
    """Return each log det A_l, or NaN unless they are all positive definite beyond rounding."""
    stack = part.dense()
    variances = diagonals(stack)
    if variances.min() > 0:
        roots = np.sqrt(variances)
        values = np.linalg.eigvalsh(stack / roots[:, :, None] / roots[:, None, :])
        if (values[:, 0] > part.n * EPS * values[:, -1]).all():
            return np.log(values).sum(axis=1) + np.log(variances).sum(axis=1)
    return np.full(len(stack), np.nan)


def model_covariance(P: Array, block: Array, remaining: float) -> Array:
    """Return C."""
    n = len(P)
    require_memory(n * n * P.itemsize, f"A {n:,}-by-{n:,} covariance", "Use components_ instead.")
    covariance = P @ (block - remaining * np.eye(len(block), dtype=block.dtype)) @ adjoint(P)
    covariance[np.diag_indices(n)] += remaining
    return covariance
