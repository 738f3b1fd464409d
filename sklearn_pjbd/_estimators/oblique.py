"""`orthogonal=False`: what it needs of the parameters and of the matrices."""

import numpy as np

from .._core.linalg import NEGATIVE, TINY, Array, abs2
from .._core.matrices.coordinates import Frame
from .._core.matrices.family import Part
from .._core.matrices.whitening import RankError
from .._input.messages import listed
from .._input.parameters import check_choice
from .._input.sample import Sample


def check_orthogonal(orthogonal: bool, prewhiten: str | None, solver: str) -> None:
    check_choice(orthogonal, "orthogonal", (True, False))
    if not orthogonal and prewhiten is None:
        raise ValueError(
            'orthogonal=False needs prewhiten, which sets the scale of the filters: "mean" for '
            'covariances, or "first" for lagged covariances and other indefinite matrices.'
        )
    if not orthogonal and solver != "auto":
        raise ValueError(
            f"solver={solver!r} keeps the axes orthogonal, and cannot serve the criteria of "
            'orthogonal=False. Use solver="auto".'
        )


def log_determinants(white: Frame, weights: Array, sample: Sample) -> Array:
    """Return those of the whitened matrices, which Pham's criterion needs to be definite."""
    values = white.family.gather(_eigenvalues)
    least, largest = values[:, 0], np.abs(values).max(axis=1)
    rounding = sample.null * largest
    if sample.frame.filters is None:  # that of the entries, as the whitening amplifies it
        gains = abs2(white.filters).sum(axis=1)
        rounding = 10 * sample.eps * np.abs(sample.frame.family.diagonals) @ gains
    needs = 'orthogonal=False with prewhiten="mean" needs positive definite matrices, but these'
    if (negative := (least < -np.maximum(NEGATIVE * largest, rounding)) & (weights > 0)).any():
        raise ValueError(
            f"{needs} have a negative eigenvalue: {listed(sample.labels[negative])}. For "
            'indefinite matrices, put a covariance first and use prewhiten="first".'
        )
    if (singular := (least <= np.minimum(sample.null * largest, rounding)) & (weights > 0)).any():
        raise RankError(
            f"{needs} are singular: {listed(sample.labels[singular])}. They have fewer samples "
            "than channels, or a channel that is flat only there. Leave them out, or pass a small "
            "shrinkage, such as 0.01."
        )
    return np.log(np.maximum(values, TINY)).sum(axis=1)


def _eigenvalues(part: Part) -> Array:
    return np.linalg.eigvalsh(part.dense())
