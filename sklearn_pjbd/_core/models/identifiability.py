"""Which pairs of separated sources a method cannot tell apart.

Two sources can be rotated into each other if their lagged covariances are the same, if their powers
change in proportion, or if both are Gaussian. In a sample they always differ a little, and the fit
turns them to differ most. So each test asks whether they differ by more than that alone would give.
Sources are the rows of a (k, samples) array, centred and of unit variance.

References
----------
Belouchrani, Abed-Meraim, Cardoso and Moulines, "A blind source separation technique using
second-order statistics", IEEE Trans. Signal Process. 45, 1997.
Pham and Cardoso, "Blind separation of instantaneous mixtures of nonstationary sources", IEEE Trans.
Signal Process. 49, 2001.
"""

import numpy as np
from scipy.special import fdtri

from ..linalg import TINY, Array, couplings, diagonals, hermitian_part

_SEGMENTS = 20  # whose spread gives the sampling errors, whatever the sources' autocorrelation
_CONFIDENCE = 0.999
_MOST_DEPENDENCE = 30  # the factor by which autocorrelation may raise a normal kurtosis's variance


def same_spectra(sources: Array, lags: Array) -> Array:
    """Mark the pairs whose autocovariances differ by δ with |δ|⁴ / δᵀΣδ no more than chance.

    Σ is the sampling covariance of the pair's cross-covariances, and that ratio is one over four
    times the variance of the pair's angle.
    """
    segments = np.array([_lagged(sources, lags, own) for own in _segments(sources)])
    profiles = diagonals(segments.mean(axis=0))
    differences = (profiles[:, :, None] - profiles[:, None, :]) / 2
    errors = np.einsum("slij,lij->sij", segments, differences).var(axis=0) / max(
        len(segments) - 1, 1
    )
    limit = (len(lags) + 1) * fdtri(len(lags) + 1, _SEGMENTS - 1, _CONFIDENCE)
    return couplings(differences) ** 2 <= limit * errors


def proportional_powers(stack: Array) -> Array:
    """Mark the pairs whose ratio of powers varies no more than their correlation, by Mauchly's test.

    `stack` has the sources' covariance in each epoch.
    """
    logs = np.log(np.maximum(diagonals(stack), TINY**0.25))
    roots = np.exp(logs / 2)
    ratios = np.tanh((logs[:, :, None] - logs[:, None, :]) / 2 - _mean_difference(logs) / 2)
    spread, noise = couplings(ratios), couplings(stack / roots[:, :, None] / roots[:, None, :])
    sphericity = 4 * spread * noise / ((spread + noise) ** 2 + TINY)
    return (spread <= noise) | (sphericity ** (max(len(stack) - 3, 0) / 2) > 1 - _CONFIDENCE)


def both_gaussian(sources: Array) -> Array:
    """Mark the pairs in which neither source's kurtosis is clearly off the normal one."""
    # Hermite's polynomial has the kurtosis as its mean, and is uncorrelated with the variance.
    hermite = (sources**2 - 3) ** 2 - 6
    means = np.array([hermite[:, own].mean(axis=1) for own in _segments(sources)])
    errors = np.maximum(means.var(axis=0) / max(len(means) - 1, 1), 24 / sources.shape[1])
    # Very heavy tails have a large error, and yet are far from any normal source's.
    errors = np.minimum(errors, _MOST_DEPENDENCE * 24 / sources.shape[1])
    is_gaussian = hermite.mean(axis=1) ** 2 <= 2 * fdtri(2, _SEGMENTS - 1, _CONFIDENCE) * errors
    return np.outer(is_gaussian, is_gaussian)


def _mean_difference(logs: Array) -> Array:
    return np.subtract.outer(logs.mean(axis=0), logs.mean(axis=0))


def _segments(sources: Array) -> list[slice]:
    ends = np.unique(np.linspace(0, sources.shape[1], _SEGMENTS + 1).astype(int))
    return [*map(slice, ends, ends[1:])]


def _lagged(sources: Array, lags: Array, own: slice) -> Array:
    later = [sources[:, own.start + lag : own.stop + lag] for lag in lags]
    products = [sources[:, own][:, : part.shape[1]] @ part.T for part in later]
    return hermitian_part(np.array(products)) / (own.stop - own.start)
