"""Matrices that a least-squares fit could have diagonalised, had they been larger.

The objective sees a matrix by its norm squared. Where the large matrices leave a choice of axes,
as a repeated eigenvalue does, a tiny one should make it, but is below the tolerance.
"""

from functools import partial

import numpy as np

from ..linalg import Array, probes
from ..result import Result
from .family import Family, Part

_TINY = 1e-2  # of the largest norm: above it, the usual tolerance sees a matrix
_COMMUTING = 1e-6  # a commutator against the norms of its factors: more may be real disagreement


def neglected_matrices(family: Family, weights: Array, result: Result, tol: float) -> Array:
    """Mark the tiny matrices that commute with the rest, and yet do not keep the fitted blocks."""
    norms = family.frobenius_norms * (weights > 0)
    tiny = (norms > 0) & (norms < _TINY * norms.max())
    if not tiny.any():
        return tiny
    mixture = (norms > 0) * ~tiny * probes(len(norms), 1)[:, 0] / norms.max()
    vector = probes(family.n, 1)
    vectors = np.hstack([vector, family.multiply_sum(mixture, vector)])
    images = family.multiply(vectors)[tiny] / norms[tiny, None, None]
    commutators = family.multiply_sum(mixture, images[..., 0].T) - images[..., 1].T
    tiny[tiny] = np.linalg.norm(commutators, axis=0) < _COMMUTING * np.linalg.norm(mixture * norms)
    if not tiny.any():
        return tiny
    residuals = family.gather(partial(_residuals, result.P, result.blocks))
    return tiny & (residuals > max(20 * tol, 2e-7) * norms)


def _residuals(P: Array, blocks: Array, part: Part) -> Array:
    """Return each ‖A_l·P − P·B_l‖, by its largest entry so that no square underflows."""
    return np.abs(part.multiply(P) - P @ blocks[part.which]).max(axis=(1, 2))
