"""Each class's mean covariance over its epochs, shrunk toward a multiple of the identity.

References
----------
Ledoit and Wolf, "A well-conditioned estimator for large-dimensional covariance matrices",
J. Multivariate Anal. 88, 2004.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from .._core.linalg import Array, abs2, adjoint, diagonals, hermitian_part
from .._core.matrices.coordinates import Frame
from .._core.matrices.family import DenseFamily
from .._core.matrices.whitening import whitening_factors
from .._input.parameters import is_auto
from .._input.stacks.stack import semidefinite
from .._input.tables.labels import Grouping
from .sample import Groups, Sample


def class_means(epochs: Sample, grouping: Grouping, shrinkage: Any) -> Sample:
    """Return the sample of the classes' means, given that of the epochs' covariances."""
    family, count = epochs.frame.family, len(grouping.labels)
    shares = (grouping.codes == np.arange(count)[:, None]) * epochs.groups.emphasis
    shares = shares / shares.sum(axis=1, keepdims=True)
    means = hermitian_part(np.tensordot(shares, family.dense(), 1))
    if not means.any():
        raise ValueError("Every epoch is flat, so there is nothing to filter.")
    semidefinite(DenseFamily(means), "CommonSpatialPatterns", epochs.dtype)
    amounts = np.zeros(count)
    if shrinkage:
        targets = _spherical(means, epochs.null)
        amounts += (
            _ledoit_wolf(family.dense(), shares, means, targets)
            if is_auto(shrinkage)
            else shrinkage
        )
        means += amounts[:, None, None] * (targets - means)
    groups = Groups(grouping.labels, None, None, np.zeros((count, family.n)), epochs.groups.mean)
    sample = replace(epochs, frame=Frame(DenseFamily(means)), groups=groups)
    return sample.with_origin(shrinkage=amounts)


def _spherical(means: Array, null: float) -> Array:
    """Return for each mean the multiple of the identity, on their span, that has its trace."""
    span = np.linalg.qr(whitening_factors(means.mean(axis=0), null, by="mean")[1])[0]
    return diagonals(means).sum(axis=1)[:, None, None] * span @ adjoint(span) / span.shape[1]


def _ledoit_wolf(stack: Array, shares: Array, means: Array, targets: Array) -> float:
    """Return the means' squared sampling errors over their squared distances from the targets.

    It is one amount for all, since unequal amounts would make the rarest class seem to differ.
    """
    spreads = shares @ abs2(stack).sum(axis=(1, 2)) - abs2(means).sum(axis=(1, 2))
    errors = np.maximum(spreads, 0) * (shares**2).sum(axis=1)
    distances = np.maximum(abs2(means - targets).sum(axis=(1, 2)), errors)
    return float(errors.sum() / (distances.sum() or 1))
