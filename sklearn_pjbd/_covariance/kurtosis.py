"""Mardia's kurtosis of grouped rows, over all their axes or within blocks of them.

For elliptical rows, a χ² statistic on covariances grows by the ratio of that kurtosis to the
normal one. The normal mean and variance used here are exact for groups of any size.

References
----------
Mardia, "Measures of multivariate skewness and kurtosis with applications", Biometrika 57, 1970.
Mardia, "Applications of some measures of multivariate skewness and kurtosis in testing normality
and robustness studies", Sankhyā B 36, 1974.
Muirhead and Waternaux, "Asymptotic distributions in canonical correlation analysis and other
multivariate procedures for nonnormal populations", Biometrika 67, 1980.
"""

from collections.abc import Sequence
from functools import partial
from operator import add
from typing import Any

import numpy as np
from scipy import sparse

from .._core.linalg import NULL, Array
from .._core.matrices.whitening import whitening_factors
from .._core.memory import chunks
from .._input.containers.distributed import reduce_rows
from .moments import pieces
from .sample import Sample

_DEVIATIONS = 3.0  # from the normal kurtosis: with fewer, normal rows too seem heavy-tailed


def kurtosis_ratios(
    sample: Sample, filters: Array, covariances: Array, blocks: Sequence[Array]
) -> Array:
    """Return each block's kurtosis over the normal one, or 1 where chance explains it.

    The (G, k, k) `covariances` are those along the n-by-k `filters`, and a block lists its axes.
    """
    rows, sizes = sample.origin.rows, sample.groups.sizes
    if rows is None or sizes is None:
        return np.ones(len(blocks))
    whiteners = [
        [_whitener(covariance[np.ix_(at, at)]) for at in blocks] for covariance in covariances
    ]
    task = partial(_fourth_powers, sample.groups.means, filters, blocks, whiteners)
    sums = reduce_rows(task, add, *rows)
    m = sizes[:, None]
    p = np.array([[whitener.shape[1] for whitener in group] for group in whiteners])
    total = (sums[:, 1:] / sums[:, :1] * m**3 / (m - 1) ** 2).sum(axis=0)
    expected = (p * (p + 2) * m * (m - 1) / (m + 1)).sum(axis=0)
    factors = (m - 3) * (m - p - 1) * (m - p + 1) / ((m + 1) ** 2 * (m + 3) * (m + 5))
    variance = (8 * p * (p + 2) * np.maximum(factors, 0) * m**2).sum(axis=0)
    is_clear = ((total - expected) ** 2 > _DEVIATIONS**2 * variance) & (variance > 0)
    return np.divide(total, expected, np.ones(len(blocks)), where=is_clear)


def _whitener(covariance: Array) -> Array:
    covariance = covariance * np.outer(*[covariance.diagonal() > 0] * 2)
    try:
        return whitening_factors(covariance, NULL)[0]
    except ValueError:  # it is zero, or only rounding
        return covariance[:, :0]


def _fourth_powers(
    means: Array,
    filters: Array,
    blocks: Sequence[Array],
    whiteners: list[list[Array]],
    X: Any,
    codes: Array,
    weights: Array | None,
) -> Array:
    """Return each group's weight, and its sum of Mahalanobis distances to the fourth by block."""
    sums = np.zeros((len(means), 1 + len(blocks)))
    for code, places, rows in pieces(X, codes, weights):
        for some in chunks(len(places) * (code >= 0), filters[0].nbytes):
            if sparse.issparse(rows):
                scores = rows[some] @ filters - means[code] @ filters
            else:
                scores = (rows[some] - means[code]) @ filters
            pairs = zip(blocks, whiteners[code], strict=True)
            squares = [((scores[:, at] @ whitener) ** 2).sum(axis=1) for at, whitener in pairs]
            counts = np.ones(len(scores)) if weights is None else weights[places[some]]
            sums[code] += np.array([np.ones(len(scores)), *squares]) ** 2 @ counts
    return sums
