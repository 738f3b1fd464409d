"""A few Lanczos steps on many matrices at once, for the ends of their spectra.

There is no reorthogonalisation, since lost orthogonality does not disturb the extreme Ritz
values.

References
----------
Saad, "Numerical Methods for Large Eigenvalue Problems", revised edition, 2011.
"""

from collections.abc import Callable

import numpy as np

from .linalg import EPS, Array, probes


def spectrum_ends(multiply: Callable[[Array], Array], count: int, n: int, steps: int) -> Array:
    """Return (count, 3): the least and greatest Ritz values, and the residual of the least.

    The least value less its residual is usually, but not surely, below the spectrum.
    """
    steps = min(steps, n)
    start = probes(n, 1)
    vector = np.tile(start / np.linalg.norm(start), (count, 1, 1))
    previous, beta = np.zeros_like(vector), np.zeros((count, 1, 1))
    tridiagonal = np.zeros((count, steps + 1, steps + 1))
    for j in range(steps):
        image = multiply(vector) - beta * previous
        alpha = (vector.conj() * image).real.sum(axis=1, keepdims=True)
        image -= alpha * vector
        size = np.abs(alpha) + beta
        beta = np.linalg.norm(image, axis=1, keepdims=True)
        exhausted = beta <= n * EPS * size
        beta[exhausted] = 0
        tridiagonal[:, j, j], tridiagonal[:, j + 1, j] = alpha.ravel(), beta.ravel()
        # Repeating the vector repeats its Rayleigh quotient, which lies within the spectrum.
        previous, vector = vector, np.where(exhausted, vector, image / (beta + exhausted))
    values, vectors = np.linalg.eigh(tridiagonal[:, :steps, :steps])
    return np.stack([values[:, 0], values[:, -1], np.abs(beta.ravel() * vectors[:, -1, 0])], 1)
