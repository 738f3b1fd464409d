"""What the matrix families compute."""

import numpy as np
import pytest

from sklearn_pjbd._core.matrices.family import DenseFamily
from sklearn_pjbd._core.matrices.sum_of_squares import rough_sum_of_squares, sum_of_squares
from sklearn_pjbd.datasets import make_jointly_diagonalizable, make_wishart

WEIGHTS = np.array([0.5, 1.0, 2.0])


@pytest.mark.parametrize("scale", [1e-100, 1, 1e100])
def test_the_norms_of_large_matrices_err_low_by_less_than_half(scale, dtype):
    indefinite, axes = make_jointly_diagonalizable(600, 1, dtype=dtype, random_state=0)
    spiked = np.eye(600) + 2 * np.outer(axes[0], axes[0].conj())
    A = np.array(
        [*indefinite, *make_wishart(600, 1, dtype=dtype, random_state=0), spiked, 0 * spiked]
    )
    exact, estimates = np.linalg.norm(A, 2, (1, 2)), DenseFamily(scale * A).spectral_norms / scale
    assert (estimates <= exact).all()
    assert (estimates >= 0.6 * exact).all()


@pytest.mark.parametrize("scale", [1, 1e-60, 1e60])
def test_sums_of_squares(dtype, scale):
    A, weights = scale * make_wishart(20, 3, dtype=dtype, random_state=0), WEIGHTS / scale**2
    expected = np.tensordot(weights, A @ A, axes=1)
    size = np.abs(expected).max()
    np.testing.assert_allclose(sum_of_squares(DenseFamily(A), weights), expected, atol=1e-13 * size)
    np.testing.assert_allclose(
        rough_sum_of_squares(DenseFamily(A), weights), expected, atol=1e-5 * size
    )


def test_the_squares_of_large_matrices_are_summed_several_at_once(dtype, rng):
    A, weights = make_wishart(520, 9, dtype=dtype, random_state=0), rng.random(9)
    expected = np.tensordot(weights, A @ A, axes=1)
    found = rough_sum_of_squares(DenseFamily(A), weights)
    np.testing.assert_allclose(found, expected, atol=1e-5 * np.abs(expected).max())
