"""Wide rows in an orthonormal basis of their span, where the problem is small and the same."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import LinearOperator

from .._core.linalg import EPS, Array
from .._core.memory import chunks, require_memory

_TRUSTED = 1e-6  # the Gram matrix gives eigenvectors down to this share of the largest


def row_space(X: Any, codes: Array, means: Array, k: int) -> tuple[Array, Any]:
    """Return the centred rows' coordinates, at least k of them, and the n-by-r basis."""
    m, n = X.shape
    what = f"Finding {k:,} axes from {m:,} rows of {n:,} features"
    require_memory(8 * (4 * m * m + 4 * n * k), what, "Lower n_components.")
    rows = _CentredRows(X, codes, means)
    values, vectors = np.linalg.eigh(rows.gram())
    if values[-k] > _TRUSTED * values[-1]:
        keep = values > m * EPS * values[-1]
        roots, vectors = np.sqrt(values[keep])[::-1], vectors[:, keep][:, ::-1]
        return vectors * roots, _Basis(rows, vectors / roots)
    # The Gram matrix squares the condition number. Householder's QR does not, but copies X.
    require_memory(8 * m * (n + 2 * m), what, "Lower n_components, or standardise the features.")
    centred = np.empty((m, n))
    for columns, panel in rows.panels():
        centred[:, columns] = panel
    basis, triangle = linalg.qr(centred.T, overwrite_a=True, mode="economic", check_finite=False)
    return triangle.T, basis


class _CentredRows:
    def __init__(self, X: Any, codes: Array, means: Array) -> None:
        self.X, self.codes, self.means = X.tocsc() if sparse.issparse(X) else X, codes, means

    def panels(self) -> Iterator[tuple[slice, Array]]:
        """Yield a few centred columns at a time."""
        for columns in chunks(self.X.shape[1], 8 * len(self.codes)):
            given, panel = self.X[:, columns], self.means[:, columns][self.codes]
            yield (
                columns,
                np.subtract(given.toarray() if sparse.issparse(given) else given, panel, out=panel),
            )

    def gram(self) -> Array:
        gram = np.zeros((len(self.codes), len(self.codes)))
        for _, panel in self.panels():
            gram += panel @ panel.T
        return gram


class _Basis(LinearOperator):
    """(centred rows)ᵀ·mixing, which would be as large as X."""

    def __init__(self, rows: _CentredRows, mixing: Array) -> None:
        super().__init__(float, (rows.X.shape[1], mixing.shape[1]))
        self.rows, self.mixing = rows, mixing

    def _matmat(self, block: Array) -> Array:
        mixed = (self.mixing @ block).T
        return np.hstack([mixed @ panel for _, panel in self.rows.panels()]).T

    def _rmatmat(self, block: Array) -> Array:
        return self.mixing.T @ sum(panel @ block[columns] for columns, panel in self.rows.panels())

    def _rmatvec(self, vector: Array) -> Array:
        return self._rmatmat(vector.reshape(-1, 1))
