"""The dense helpers."""

import numpy as np
import pytest
from scipy.linalg import polar

from sklearn_pjbd._core.linalg import orthonormalize, reorthonormalize

from .. import oracles


@pytest.mark.parametrize("spread", [1, 1e-4, 1e-9, 0])
def test_orthonormalize_takes_nearly_dependent_columns(spread, dtype, rng):
    block = oracles.random_axes(rng, 30, 4, dtype) @ (1 + spread * np.eye(4))
    basis = orthonormalize(block)
    oracles.assert_orthonormal(basis.T)
    np.testing.assert_allclose(basis @ (basis.conj().T @ block), block, atol=1e-10)


@pytest.mark.parametrize("spread", [1e-9, 0.1, 1, 100])
def test_reorthonormalize_gives_the_polar_factor(spread, dtype, rng):
    block = oracles.random_axes(rng, 30, 20, dtype) + spread * rng.standard_normal((30, 20))
    np.testing.assert_allclose(reorthonormalize(block), polar(block)[0], atol=1e-13)
