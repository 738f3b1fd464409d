"""The epochs of a recording that hold artefacts."""

import numpy as np

from .._core.linalg import Array
from .._covariance.estimation import Estimation, estimate
from .._covariance.moments import Centred
from .._input.recordings.recording import Recording
from .._input.stacks.stack import read_stack


def loud_samples(recording: Recording, length: int) -> Array:
    """Mark the samples of a continuous recording's loud epochs, which are about `length` long."""
    assert recording.stretches is not None
    values, lengths = recording.good()
    stretches = np.split(np.arange(values.shape[2]), lengths.cumsum()[:-1])
    epochs = [
        part
        for places in stretches
        for part in np.array_split(places, max(len(places) // length, 1))
    ]
    stack = np.array([Centred(values[0].T[places]).scatter() / len(places) for places in epochs])
    support = estimate(read_stack(stack), Estimation(robust=True)).origin.support
    is_loud = np.zeros(len(recording.stretches), bool)
    is_loud[recording.stretches >= 0] = ~np.asarray(support).repeat([*map(len, epochs)])
    return is_loud
