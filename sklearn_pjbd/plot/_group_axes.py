"""A group's own principal axes, matched to the common ones. Sparse rows stay sparse."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, eigsh

from .._core.canonical import matched_rows, nearest_rows
from .._core.linalg import EPS, TINY, Array, probes
from .._core.memory import require_memory
from .._covariance.moments import Centred

_EXACT_ORDER = 1000  # of a Gram matrix: above it, only the leading axes are candidates


def group_axes(rows: Any, common: Array) -> Array:
    """Return the principal axes of the rows that are nearest to the `common` ones, as rows."""
    m, n = rows.shape
    if not sparse.issparse(rows):
        require_memory(32 * m * n, f"The axes of {m:,} rows of {n:,} features", "Leave out X.")
    centred = Centred(rows)
    if min(m, n) > max(_EXACT_ORDER, 4 * len(common) + 10):
        scatter = LinearOperator((n, n), centred.scatter_times, dtype=float)
        axes = eigsh(scatter, 2 * len(common) + 10, v0=probes(n, 1)[:, 0], tol=1e-6)[1].T
    elif not sparse.issparse(rows):
        axes = np.linalg.svd(centred.rows, full_matrices=False)[2][: m - 1]
    elif n < m:
        axes = np.linalg.eigh(centred.scatter())[1].T
    else:
        return _by_gram_matrix(centred.rows, common)
    return matched_rows(axes, common)


def _by_gram_matrix(rows: Any, common: Array) -> Array:
    """Match the axes by their coefficients on the rows, so that only those chosen are formed."""
    gram = (rows @ rows.T).toarray()
    gram -= gram.mean(axis=0)
    values, vectors = np.linalg.eigh(gram - gram.mean(axis=1, keepdims=True))
    is_live = values > len(values) * EPS * values[-1] + TINY
    mixtures = (vectors - vectors.mean(axis=0)) / np.sqrt(np.where(is_live, values, np.inf))
    nearest, signs = nearest_rows((rows @ common.T).T @ mixtures)
    return (rows.T @ (mixtures[:, nearest] * signs)).T
