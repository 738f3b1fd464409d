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
from scipy.special import fdtri, stdtrit

from ..linalg import TINY, Array, abs2, adjoint, couplings, diagonals
from .comparison import correlations

_SEGMENTS = 20  # whose spread gives the sampling errors, whatever the sources' autocorrelation
_CONFIDENCE = 0.999
_SILENT = 1e-6  # of the mean power: an epoch below it counts as silent
_DISTINCT = 12.0  # in simulations, like spectra stay below it 98 times in 100; more warns sooner


def same_spectra(sources: Array, lags: Array) -> Array:
    """Mark the pairs whose autocovariances differ little, beside their cross terms' errors."""
    segments = np.array(
        [_lagged(sources, np.append(0, lags), segment) for segment in _segments(sources)]
    )
    profiles = diagonals(segments.mean(axis=0))[:, :, None]
    differences, means = (profiles - adjoint(profiles)) / 2, (profiles + adjoint(profiles)) / 2
    # Whitening removes the error at lag 0, and with it much of that at the others.
    errors = (segments - means * segments[:, :1]).var(axis=0).sum(axis=0) / max(
        len(segments) - 1, 1
    )
    return couplings(differences) <= _DISTINCT * errors


def proportional_powers(sources: Array, length: int) -> Array:
    """Mark the pairs whose ratio of powers does not clearly change from epoch to epoch.

    It must vary more than their correlation does, by Mauchly's test, which stands autocorrelation.
    And the two halves of an epoch must agree on it, a test that stands any kurtosis.
    """
    (k, m), half = sources.shape, length // 2
    count = m // (2 * half)
    if count < 3:
        return np.ones((k, k), bool)
    halves = sources[:, : count * 2 * half].reshape(k, count, 2, half).transpose(2, 1, 0, 3)
    first, second = (_power_ratios((powers**2).sum(axis=2)) for powers in halves)
    agreement = (first * second).sum(axis=0) / np.sqrt(couplings(first) * couplings(second) + TINY)
    limit = stdtrit(count - 2, (1 + _CONFIDENCE) / 2)
    stack = sum(part @ adjoint(part) for part in halves) + _SILENT * half * np.eye(k)
    spread, noise = couplings(_power_ratios(diagonals(stack))), couplings(correlations(stack))
    sphericity = 4 * spread * noise / ((spread + noise) ** 2 + TINY)
    is_chance = (spread <= noise) | (sphericity ** ((count - 2) / 2) > 1 - _CONFIDENCE)
    return is_chance | (agreement <= limit / (limit**2 + count - 2) ** 0.5)


def both_gaussian(sources: Array) -> Array:
    """Mark the pairs in which neither source's kurtosis is clearly off the normal one."""
    # Hermite's polynomial has the kurtosis as its mean, and is uncorrelated with the variance.
    hermite, m = (sources**2 - 3) ** 2 - 6, sources.shape[1]
    means = np.array([hermite[:, segment].mean(axis=1) for segment in _segments(sources)])
    # A normal process would have the error 24·Σρ⁴/m, which is far too much for a periodic one.
    normal = 24 / m * ((np.fft.irfft(abs2(np.fft.rfft(sources)), m) / m) ** 4).sum(axis=1)
    errors = np.clip(means.var(axis=0) / max(len(means) - 1, 1), 24 / m, normal)
    is_gaussian = hermite.mean(axis=1) ** 2 <= 2 * fdtri(2, _SEGMENTS - 1, _CONFIDENCE) * errors
    return np.outer(is_gaussian, is_gaussian)


def _power_ratios(powers: Array) -> Array:
    """Return (a − b)/(a + b) for each epoch's pairs of powers, over their geometric means."""
    logs = np.log(powers + _SILENT * powers.mean())
    logs -= logs.mean(axis=0)
    return np.tanh((logs[:, :, None] - logs[:, None, :]) / 2)


def _segments(sources: Array) -> list[slice]:
    ends = np.unique(np.linspace(0, sources.shape[1], _SEGMENTS + 1).astype(int))
    return [*map(slice, ends, ends[1:])]


def _lagged(sources: Array, lags: Array, segment: slice) -> Array:
    """Return a segment's lagged covariances from its increments, so that its ends add no error."""
    now = sources[:, segment]
    later = (sources[:, segment.start + lag : segment.stop + lag] for lag in lags)
    increments = (part - now[:, : part.shape[1]] for part in later)
    return (now @ now.T - np.array([part @ part.T for part in increments]) / 2) / now.shape[1]
