"""Coordinates in which one semidefinite matrix is the identity."""

import numpy as np

from ..linalg import NEGATIVE, Array, abs2, adjoint, hermitian_part
from ..memory import require_memory
from .coordinates import Frame
from .operators import congruent

_FLAT = 1e-28  # a variance this far below the largest may be the rounding of a constant
_LIKE_UNITS = 1e3  # deviations within this ratio are taken to be in one unit


class RankError(ValueError):
    """The matrix that whitens the data has too low a rank for the axes that were asked for.

    Examples
    --------
    >>> from sklearn_pjbd import PrincipalJointBlockDiagonalizer
    >>> from sklearn_pjbd.exceptions import RankError
    >>> try:
    ...     PrincipalJointBlockDiagonalizer(2, prewhiten="mean").fit([[[1, 1], [1, 1]]])
    ... except RankError:
    ...     print("ask for fewer axes")
    ask for fewer axes
    """


def whitened(frame: Frame, weights: Array, by: str, null: float, resolution: Array | None) -> Frame:
    """Whiten by the "mean" or the "first" matrix, less its null directions."""
    family = frame.family
    require_memory(
        8 * family.n**2 * family.dtype.itemsize,
        f'prewhiten="{by}", which factorises a dense {family.n:,}-by-{family.n:,} matrix,',
        "Use prewhiten=None, or fewer features.",
    )
    shares = weights / weights.sum() if by == "mean" else np.eye(1, family.n_matrices)[0]
    matrix = hermitian_part(family.dense_sum(shares))
    filters, patterns = whitening_factors(matrix, null, resolution, by)
    filters = _blind(filters, patterns)
    if frame.filters is None:
        return Frame(congruent(family, filters), filters, patterns)
    return Frame(congruent(family, filters), frame.filters @ filters, frame.patterns @ patterns)


def whitening_factors(
    matrix: Array, null: float, resolution: Array | None = None, by: str = "first"
) -> tuple[Array, Array]:
    """Return n-by-r filters and patterns for a semidefinite matrix of rank r.

    With unit variances, so that units do not matter, a direction is null if its variance is
    below `null` of the largest, or within the channels' `resolution`.
    """
    variances = np.abs(matrix.diagonal())
    noise = 0 * variances if resolution is None else resolution**2
    live = (variances > noise) & ~_constant(matrix)
    deviations = np.sqrt(np.where(live, variances, variances.max() or 1.0))[:, None]
    standard = matrix / deviations / deviations.T
    _check_semidefinite(standard, live, by)
    values, vectors = np.linalg.eigh(standard * np.outer(live, live))
    floors = np.maximum(null * values[-1], (live * noise / deviations[:, 0] ** 2) @ abs2(vectors))
    keep = np.flatnonzero(values > floors)[::-1]
    basis, roots = vectors[:, keep] * live[:, None], np.sqrt(values[keep])
    return basis / roots / deviations, basis * roots * deviations


def _constant(matrix: Array) -> Array:
    """Mark the channels that only the rounding of their mean keeps from zero.

    A channel in small units is as small, but is correlated with others.
    """
    variances = np.abs(matrix.diagonal())
    tiny, roots = variances < _FLAT * variances.max(), np.sqrt(variances)
    return tiny & (np.abs(matrix[:, ~tiny]) <= 1e-8 * np.outer(roots, roots[~tiny])).all(axis=1)


def _blind(filters: Array, patterns: Array) -> Array:
    """Make the filters orthogonal to the null directions, where the units give that a meaning."""
    deviations = np.linalg.norm(patterns, axis=1)
    live = deviations > 0
    if filters.shape[1] == live.sum() or deviations.max() > _LIKE_UNITS * deviations[live].min():
        return filters
    span = np.linalg.qr(patterns)[0] * live[:, None]
    return span @ (adjoint(span) @ filters)


def _check_semidefinite(standard: Array, live: Array, by: str) -> None:
    values = np.linalg.eigvalsh(standard)
    is_indefinite = values[0] < -NEGATIVE * values[-1]
    if is_indefinite or not live.any():
        raise (ValueError if is_indefinite else RankError)(
            f'prewhiten="{by}" needs the {by} matrix to be positive semidefinite and not zero, '
            f"but it is {'indefinite or negative' if is_indefinite else 'zero'}. Put a covariance "
            'first (lag 0 of lagged covariances) and use prewhiten="first", or use prewhiten=None.'
        )
