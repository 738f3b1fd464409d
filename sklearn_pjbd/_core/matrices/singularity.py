"""Singular covariances: how they are found, and the floor that keeps their logarithms finite.

Variances are measured in units of each feature's typical variance, so that a feature or a
group in small units is not taken for singular.
"""

from functools import partial

import numpy as np

from ..linalg import TINY, Array, abs2, adjoint
from ..memory import require_memory
from .family import Family, Part

FLOOR = 1e-5  # the steps that the likelihood needs grow as 1 / sqrt(FLOOR)
_INVOLVED = 1e-6  # a feature's share of a null direction that is more than rounding


def typical_variances(family: Family, weights: Array) -> Array:
    """Return (N, n) positive units: each feature's pooled variance, times each group's size."""
    variances = np.abs(family.diagonals)
    pooled = weights @ variances / weights.sum()
    pooled = np.where(pooled > 0, pooled, pooled.mean() or 1.0)
    sizes = (variances / pooled).mean(axis=1)
    # A zero matrix gets one unit for all features, so that its floor favours no axes.
    return np.where(sizes[:, None] > 0, np.outer(sizes, pooled), pooled.mean())


def deficits(family: Family, weights: Array, null: float) -> Array:
    """Return how far each matrix's least eigenvalue is below `null`, or 0 if it is not."""
    require_memory(
        (30 + 3 * family.n_matrices) * family.n**2 * family.dtype.itemsize,
        f"The likelihood, which fits all {family.n:,} axes whatever n_components is,",
        'Use criterion="stepwise" or "least_squares" with a small n_components.',
    )
    return family.gather(partial(_deficits, typical_variances(family, weights), null))


def floored(family: Family, weights: Array, null: float) -> Family:
    """Give every null direction the variance `FLOOR`, and leave the others as they are."""
    floor = partial(_floored, typical_variances(family, weights), null)
    return family.transformed(floor, semidefinite=True)


def dependent_features(family: Family, weights: Array, null: float, which: Array) -> Array:
    """Mark the features that are constant, or tied to others, in one of the matrices `which`."""
    shares = family.gather(partial(_null_shares, typical_variances(family, weights), null))
    return shares[which].max(axis=0) > _INVOLVED


def joint_range(family: Family, null: float) -> Array | None:
    """Return an orthonormal basis of the space less the null directions that all matrices share.

    If there are none, or one direction at most is left, return None.
    """
    sizes = np.abs(family.diagonals).mean(axis=0)
    sizes = np.maximum(
        sizes, family.row_norms.mean(axis=0) ** 2 / (family.frobenius_norms.mean() + TINY)
    )
    deviations = np.sqrt(np.where(sizes > 0, sizes, 1.0))
    _, values, vectors = np.linalg.svd(family.gather(partial(_triangle, deviations)), False)
    keep = values > null * values[0]
    if keep.all() or keep.sum() < 2:
        return None
    return np.linalg.qr(adjoint(vectors[keep]) * deviations[:, None])[0]


def _triangle(deviations: Array, part: Part) -> Array:
    rows = (part.dense() / deviations[:, None] / deviations).reshape(-1, part.n)
    return np.asarray(np.linalg.qr(rows, "r"))


def _null_shares(units: Array, null: float, part: Part) -> Array:
    values, vectors = np.linalg.eigh(_standardised(units, part))
    return (abs2(vectors) * (values < null)[:, None, :]).sum(axis=2)


def _standardised(units: Array, part: Part) -> Array:
    deviations = np.sqrt(units[part.which])
    return part.dense() / deviations[:, :, None] / deviations[:, None, :]


def _deficits(units: Array, null: float, part: Part) -> Array:
    shifted = _standardised(units, part) - null * np.eye(part.n)
    try:
        np.linalg.cholesky(shifted)
    except np.linalg.LinAlgError:
        return np.maximum(-np.linalg.eigvalsh(shifted)[:, 0], 0)
    return np.zeros(part.n_matrices)


def _floored(units: Array, null: float, part: Part) -> Array:
    stack, (values, vectors) = part.dense().copy(), np.linalg.eigh(_standardised(units, part))
    for at in np.flatnonzero(values[:, 0] < null):
        scales, floor = units[part.which][at, :, None], FLOOR - min(values[at, 0], 0)
        basis = np.linalg.qr(vectors[at][:, values[at] < null] / np.sqrt(scales))[0]
        stack[at] += basis @ (floor * adjoint(basis) @ (scales * basis)) @ adjoint(basis)
    return stack
