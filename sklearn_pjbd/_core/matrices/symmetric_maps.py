"""Symmetric n-by-n matrices X as vectors x of length d, and linear maps of W = x·xᵀ.

The basis is orthonormal, so ‖x‖ = ‖X‖. Each map is a sparse matrix that acts on the d² entries of a
symmetric W.
"""

from typing import Any

import numpy as np
from scipy import sparse

from ..linalg import Array


class SymmetricMaps:
    def __init__(self, n: int) -> None:
        self.rows, self.columns = i, j = np.triu_indices(n)
        self.n, self.d, self.scales = n, len(i), np.where(i == j, 1, np.sqrt(2))
        self.places = np.empty((n, n), np.intp)
        self.places[i, j] = self.places[j, i] = np.arange(self.d)
        every, a, b = np.arange(n), i[:, None], j[:, None]
        # To X² and to X·tr(X).
        self.square = self._summed(self._entries(a, every, every, b, self.scales[:, None]))
        self.times_trace = self._summed(self._entries(a, b, every, every, self.scales[:, None]))
        # To X⊗X on the symmetric matrices, and on the skew ones.
        self.transposes = [self._transpose(i <= j, 1), self._transpose(i < j, -1)]
        self.symmetrising = (sparse.eye_array(self.d**2) + 2 * self.transposes[0]).tocsr() / 3

    def pack(self, X: Array) -> Array:
        return X[self.rows, self.columns] * self.scales

    def unpack(self, x: Array) -> Array:
        return (x / self.scales)[self.places]

    def form(self, stack: Array, weights: Array) -> Array:
        """Return the d-by-d matrix of X ↦ Σ w_l tr(A_l·X·A_l·X)."""
        packed = stack[:, self.rows, self.columns] * self.scales
        return (self.transposes[0] @ ((packed.T * weights) @ packed).ravel()).reshape(
            self.d, self.d
        )

    def _transpose(self, marks: Array, sign: int) -> Any:
        a, b, scales = self.rows[marks], self.columns[marks], self.scales[marks]
        halves = np.outer(scales, scales) / 2
        straight = self._entries(a[:, None], a, b[:, None], b, halves)
        return straight + sign * self._entries(a[:, None], b, b[:, None], a, halves)

    def _entries(self, i: Array, j: Array, k: Array, m: Array, factors: Array) -> Any:
        """Return the map from W to the factors·X_ij·X_km, with a row for each set of indices."""
        first, second = map(np.ravel, np.broadcast_arrays(self.places[i, j], self.places[k, m]))
        values = np.broadcast_to(factors, (len(i), len(first) // max(len(i), 1))).ravel()
        values = np.tile(values / self.scales[first] / self.scales[second] / 2, 2)
        where = (
            np.tile(np.arange(len(first)), 2),
            np.append(first * self.d + second, second * self.d + first),
        )
        return sparse.csr_array((values, where), (len(first), self.d**2))

    def _summed(self, entries: Any) -> Any:
        return sparse.kron(sparse.eye_array(self.d), np.ones((1, self.n)), "csr") @ entries
