"""Whether the rows' tails leave the χ² law of the tests standing."""

from functools import partial
from operator import add
from typing import Any

import numpy as np
from scipy import sparse
from scipy.special import chdtrc, chdtri

from .._core.linalg import Array
from .._input.containers.distributed import recoded, reduce_rows
from .._input.covariances.moments import pieces
from .._input.messages import warn
from .._input.sample import Sample
from .._input.tables.labels import Grouping

_DEVIATIONS = 3.0  # of Mardia's kurtosis: fewer warn sooner, also of normal data
_TOLERATED = (0.01, 0.15)  # what a test at 5% may then reject


def warn_of_kurtosis(X: Any, grouping: Grouping, sample: Sample, df: int) -> None:
    """Warn if Mardia's kurtosis is not the normal one, and far enough off to matter.

    For elliptical data, the statistics are χ² times its ratio to the normal one.
    """
    kept, p = grouping.counts > 1, sample.n_features
    sizes = grouping.counts[kept].astype(float)
    codes = recoded(grouping.codes, np.where(kept, np.cumsum(kept) - 1, -1))
    factors = np.linalg.cholesky(sample.frame.family.dense() * ((sizes - 1) / sizes)[:, None, None])
    total = reduce_rows(
        partial(_fourth_powers, sample.means, np.linalg.inv(factors)), add, X, codes
    )
    expected = p * (p + 2) * sizes @ ((sizes - 1) / (sizes + 1))
    # Mardia's exact variances.
    shrinkage = (
        (sizes - 3)
        * (sizes - p - 1)
        * (sizes - p + 1)
        / ((sizes + 1) ** 2 * (sizes + 3) * (sizes + 5))
    )
    variance, ratio = 8 * p * (p + 2) * np.maximum(shrinkage, 0) @ sizes**2, total / expected
    level = chdtrc(df, chdtri(df, 0.05) / ratio)
    if (total - expected) ** 2 > _DEVIATIONS**2 * variance and not _TOLERATED[
        0
    ] < level < _TOLERATED[1]:
        warn(
            f"The rows are not normal: their kurtosis is {ratio:.2f} times the normal one. A test "
            f"at 5% may then reject {level:.0%} of true models, so the chi2 p-values and AIC are "
            "not to be trusted. Pass n_resamples=999 for p-values by the bootstrap."
        )


def _fourth_powers(means: Array, whiteners: Array, X: Any, codes: Array) -> float:
    total = 0.0
    for code, _, rows in pieces(X, codes):
        if code >= 0:
            white = ((rows.toarray() if sparse.issparse(rows) else rows) - means[code]) @ whiteners[
                code
            ].T
            total += (np.einsum("ij,ij->i", white, white) ** 2).sum()
    return total
