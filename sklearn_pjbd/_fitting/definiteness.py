"""The check that the matrices are definite, as Pham's criterion needs them to be."""

import numpy as np

from .._core.linalg import NEGATIVE, TINY, Array, abs2
from .._core.matrices.coordinates import Frame
from .._core.matrices.family import Part
from .._core.matrices.whitening import RankError
from .._covariance.sample import Sample
from .._input.messages import listed


def log_determinants(white: Frame, sample: Sample) -> Array:
    """Return those of the whitened matrices, which Pham's criterion needs to be definite."""
    values = white.family.gather(_eigenvalues)
    least, largest = values[:, 0], np.abs(values).max(axis=1)
    rounding = sample.null * largest
    if sample.frame.filters is None:  # that of the entries, as the whitening amplifies it
        gains = abs2(white.filters).sum(axis=1)
        rounding = 10 * sample.eps * np.abs(sample.frame.family.diagonals) @ gains
    needs = 'orthogonal=False with prewhiten="mean" needs positive definite matrices, but these'
    if (negative := least < -np.maximum(NEGATIVE * largest, rounding)).any():
        raise ValueError(
            f"{needs} have a negative eigenvalue: {listed(sample.groups.labels[negative])}. For "
            'indefinite matrices, put a covariance first and use prewhiten="first".'
        )
    if (singular := least <= np.minimum(sample.null * largest, rounding)).any():
        raise RankError(
            f"{needs} are singular: {listed(sample.groups.labels[singular])}. They have fewer "
            "samples than channels, or a channel that is flat only there. Leave them out, or pass "
            "a small shrinkage, such as 0.01."
        )
    return np.log(np.maximum(values, TINY)).sum(axis=1)


def _eigenvalues(part: Part) -> Array:
    return np.linalg.eigvalsh(part.dense())
