"""The starts, and the short way of small fits."""

from itertools import permutations

import numpy as np
import pytest
from scipy import sparse
from sklearn.datasets import load_iris, load_wine

from sklearn_pjbd import CommonPCA, pjbd
from sklearn_pjbd._core.partition import Partition
from sklearn_pjbd._core.starts.block_assignment import assignments
from sklearn_pjbd.datasets import make_jointly_diagonalizable, make_wishart

from .. import oracles


@pytest.mark.parametrize("k", [2, None])
@pytest.mark.parametrize("load", [load_iris, load_wine])
def test_the_history_of_a_small_fit_shows_its_ascent(load, k):
    model = CommonPCA(k).fit(*load(return_X_y=True))
    oracles.assert_ascends(model.objective_history_)
    assert len(model.objective_history_) == model.n_iter_ + 1 > 2
    assert model.objective_history_[0] < model.objective_


def test_the_search_sees_past_the_leading_eigenvectors(rng):
    # Σ A² prefers the pair that shares no axes, which can give only half of what it promises.
    A = np.array([np.diag(own) for own in 0.1 * rng.random((2, 60))])
    A[0, :2, :2], A[1, :2, :2], A[:, 2, 2] = [[1, 0], [0, -1]], [[0, 1], [1, 0]], 0.9
    axes = oracles.random_axes(rng, 60, 60)
    assert pjbd(axes @ A @ axes.T, [1]).objective == pytest.approx(2 * 0.9**2)
    assert pjbd(axes @ A @ axes.T, [1] * 2).objective == pytest.approx(2 * 0.9**2 + 1)


@pytest.mark.parametrize("noise", [1e-3, 0.1])
def test_small_fits_report_the_residual_of_the_definition(noise):
    A, _ = make_jointly_diagonalizable(20, noise=noise, random_state=0)
    result = pjbd(A, [1] * 20, tol=1e-3)
    assert result.kkt_residual == pytest.approx(
        oracles.kkt_residual(A, result.P, [1] * 20), rel=1e-3
    )


@pytest.mark.parametrize("k", [1, 3, 12])
@pytest.mark.parametrize("noise", [1e-3, 0.3])
def test_small_fits_are_those_of_the_general_search(k, noise, dtype):
    A, _ = make_jointly_diagonalizable(12, noise=noise, dtype=dtype, random_state=0)
    quick, general = pjbd(A, [1] * k), pjbd(list(map(sparse.csr_array, A)), [1] * k)
    np.testing.assert_allclose(quick.P, general.P, atol=1e-6)
    assert oracles.kkt_residual(A, quick.P, [1] * k) < 1e-8


def test_stepwise_axes_from_newtons_starts(dtype):
    A = make_wishart(45, 3, dtype=dtype, random_state=0) + 20 * np.diag(np.arange(45.0))
    quick, general = (
        CommonPCA(criterion="stepwise").fit(own) for own in (A, list(map(sparse.csr_array, A)))
    )
    assert oracles.degrees(quick.components_, general.components_) < 0.01
    assert 1 < quick.n_iter_ < general.n_iter_
    oracles.assert_ascends(quick.objective_history_)


@pytest.mark.parametrize("seed", range(5))
def test_the_best_assignment_is_that_of_brute_force(seed):
    half = np.random.default_rng(seed).random((7, 7)) ** 3
    couplings, partition = half + half.T, Partition([3, 2])

    def weight(axes):
        return couplings[np.ix_(axes, axes)][partition.mask].sum()

    best = max(map(weight, permutations(range(7), 5)))
    assert weight(assignments(couplings, partition, 1)[0]) == pytest.approx(best)
