"""The mean and variance of Flury's statistics in normal groups of any size.

Each statistic is a sum of log-determinants of Wishart matrices, whose cumulants are polygamma
functions. Those for equality are exact. The others take the fitted factors or axes for the true
ones, and subtract the pooled matrix's own term for having fitted them. A statistic is then
referred to the multiple of a χ² that has the same two moments.

References
----------
Box, "A general distribution theory for a class of likelihood criteria", Biometrika 36, 1949.
"""

import numpy as np
from scipy.special import chdtrc, digamma, polygamma

from ..linalg import Array


def null_moments(p: int, dof: Array) -> Array:
    """Return the (2, p + 2) means and variances of χ², from equality to unrelated matrices."""
    nu, signs = np.append(dof, dof.sum()), np.append(np.ones(len(dof)), -1)
    determinants, shared = _cumulants(nu, p), np.arange(p - 1, -1, -1)
    whole = determinants[..., -1:]
    sphericity = _cumulants(nu * p, 1) - whole
    partial = shared * determinants[..., :1] + determinants[..., p - shared - 1] - whole
    return signs @ np.concatenate([-whole, sphericity, partial], axis=2) * [[1], [-1]]


def scaled_pvalues(chi2: Array, moments: Array) -> Array:
    mean, variance = moments
    return chdtrc(2 * mean**2 / variance, chi2 * 2 * mean / variance)


def _cumulants(nu: Array, p: int) -> Array:
    """Return the (2, G, p) means and variances of ν log det (Σ⁻¹S), for orders 1 to p."""
    nu, halves = nu[:, None], (nu[:, None] - np.arange(p)) / 2
    terms = [nu * (digamma(halves) + np.log(2 / nu)), nu**2 * polygamma(1, halves)]
    return np.cumsum(terms, axis=2)
