"""The start for axes that lie far outside the leading subspace."""

import numpy as np
import pytest

from sklearn_pjbd import pjbd
from sklearn_pjbd._core.matrices.family import DenseFamily
from sklearn_pjbd._core.objective.problem import least_squares
from sklearn_pjbd._core.partition import Partition
from sklearn_pjbd._core.starts.scouts import best_angles, scouted_start
from sklearn_pjbd.datasets import make_jointly_diagonalizable

from .. import oracles


def _scouted(A, axes, k):
    problem = least_squares(DenseFamily(A), np.ones(len(A)), Partition.diagonal(k))
    return scouted_start(problem, axes, A @ axes)


def test_the_angles_are_the_best_on_a_fine_grid(rng):
    weights, here = rng.random(5), 2 + rng.random((5, 20))
    across, there = 0.5 * rng.standard_normal((2, 5, 20))
    t = np.linspace(-1, 1, 20001)[:, None, None]
    values = (
        weights @ (here * np.cos(t) ** 2 + across * np.sin(2 * t) + there * np.sin(t) ** 2) ** 2
    )
    expected = t.ravel()[values.argmax(axis=0)]
    np.testing.assert_allclose(best_angles(weights, here, across, there), expected, atol=1e-4)


@pytest.mark.parametrize("scale", [1e-60, 1, 1e60])
@pytest.mark.parametrize("n", [200, 400])  # in double and in single precision
def test_the_heaviest_scouts_go_on_though_they_set_out_last(n, scale, dtype, rng):
    planted, variances = oracles.random_axes(rng, n, n, dtype), rng.standard_normal((6, n))
    variances[:, :8] *= np.arange(20, 28) / np.linalg.norm(variances[:, :8], axis=0)
    A = scale * (planted * variances[:, None]) @ planted.conj().T
    axes = planted[:, :8] * 0.8 + planted[:, 8:] @ oracles.random_axes(rng, n - 8, 8, dtype) * 0.6
    P = _scouted((A + A.conj().swapaxes(1, 2)) / 2, axes, 2)
    np.testing.assert_allclose(P.conj().T @ P, np.eye(2), atol=1e-13)
    assert oracles.degrees(P.T, planted.T[[7, 6]]) < 0.2


@pytest.mark.parametrize("seed", range(3))
def test_under_heavy_noise_the_default_start_beats_the_spectral_one(seed):
    A, _ = make_jointly_diagonalizable(400, noise=1, random_state=seed)
    result = pjbd(A, [1] * 3)
    assert oracles.kkt_residual(A, result.P, [1] * 3) < 1e-8
    assert result.objective > 1.001 * pjbd(A, [1] * 3, init="spectral").objective


def test_no_scouts_set_out_where_they_would_crowd_the_wanted_axes(rng):
    A, _ = make_jointly_diagonalizable(200, noise=1, random_state=0)
    axes = np.eye(200, 8)
    assert _scouted(A, axes, 2) is not None
    block = rng.standard_normal((10, 6, 6))
    A[:, :6, :6] += 20 * (block + block.swapaxes(1, 2))
    assert _scouted(A, axes, 2) is None
