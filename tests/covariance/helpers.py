"""What the tests of the covariances share."""

from functools import partial

import numpy as np

from sklearn_pjbd import PrincipalJointBlockDiagonalizer

Saturated = partial(PrincipalJointBlockDiagonalizer, block_size=99)


def estimates(model):
    return np.array([model.get_covariance(group) for group in model.groups_])


def with_gaps(X, rng, share=0.1):
    return np.where(rng.random(X.shape) < share, np.nan, X)
