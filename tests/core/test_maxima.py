"""The default start finds the best maximum, and the bound says how far off it can be."""

import numpy as np
import pytest
from scipy.sparse.linalg import aslinearoperator
from sklearn.datasets import load_digits

from benchmarks import planted
from sklearn_pjbd import PrincipalJointBlockDiagonalizer, objective_upper_bound, pjbd
from sklearn_pjbd.datasets import make_jointly_diagonalizable, make_wishart

from .. import oracles


@pytest.mark.parametrize("n", [100, 200])
@pytest.mark.parametrize("seed", range(20))
def test_nearly_diagonal_problems_reach_the_bound(n, seed, dtype):
    A, _ = make_jointly_diagonalizable(n, dtype=dtype, random_state=seed)
    bound = np.linalg.eigvalsh((A @ A).sum(axis=0))[-10:].sum()
    assert 0.9999 * bound <= pjbd(A, [1] * 10).objective <= bound


@pytest.mark.parametrize("noise", [1e-3, 1e-2, 1e-1])
@pytest.mark.parametrize("k", [10, 40])
@pytest.mark.parametrize("seed", range(2))
def test_never_below_jacobi(noise, k, seed, dtype):
    A, _ = make_jointly_diagonalizable(40, noise=noise, dtype=dtype, random_state=seed)
    assert pjbd(A, [1] * k).objective >= (1 - 1e-6) * pjbd(A, [1] * k, solver="jacobi").objective


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    ("count", "size", "blocks"), [(10, 2, 5), (10, 5, 2), (30, 3, 2), (30, 5, 1), (10, 15, 1)]
)
def test_never_below_the_heaviest_planted_blocks(count, size, blocks, seed, dtype):
    A, axes = make_jointly_diagonalizable(
        150, count, block_size=size, noise=0.01, dtype=dtype, random_state=seed
    )
    assert pjbd(A, [size] * blocks).objective >= planted.heaviest_blocks(A, axes, size, blocks)


@pytest.mark.parametrize("form", [np.asarray, lambda A: [*map(aslinearoperator, A)]])
@pytest.mark.parametrize("scale", [1e-60, 1, 1e60])
def test_the_heaviest_planted_blocks_of_two_sizes(form, scale, dtype):
    sizes = [4, 8] * 16
    A, axes = make_jointly_diagonalizable(192, 30, block_size=sizes, dtype=dtype, random_state=0)
    values = [
        oracles.objective(A, own.conj().T, [len(own)])
        for own in np.split(axes, np.cumsum(sizes)[:-1])
    ]
    result = pjbd(form(scale * A), [4, 8])
    assert result.objective / scale**2 >= max(values[::2]) + max(values[1::2])


@pytest.mark.parametrize(
    ("sizes", "best_known"),
    [([1] * 10, 408906.69), ([2] * 5, 447422.93), ([4, 3, 2, 1], 485447.32)],
)
def test_best_known_objectives_of_digits(sizes, best_known):
    model = PrincipalJointBlockDiagonalizer(block_size=sizes, weighting="uniform")
    assert model.fit(*load_digits(return_X_y=True)).objective_ >= (1 - 1e-7) * best_known


@pytest.mark.parametrize("sizes", [(1, 1), (2, 1)])
def test_very_many_matrices_give_the_answer_of_a_few_repeated(sizes, dtype):
    A, _ = make_jointly_diagonalizable(6, 3, noise=1, dtype=dtype, random_state=0)
    np.testing.assert_allclose(pjbd(np.tile(A, (20, 1, 1)), sizes).P, pjbd(A, sizes).P, atol=1e-6)


@pytest.mark.parametrize("k", [1, 5, 150])
@pytest.mark.parametrize("operators", [False, True])
def test_the_bound_is_the_sum_of_the_leading_eigenvalues(k, operators, dtype):
    A, weights = make_wishart(150, 3, dtype=dtype, random_state=0), [1, 0.5, 3]
    expected = np.linalg.eigvalsh(np.tensordot(weights, A @ A, axes=1))[-k:].sum()
    matrices = list(map(aslinearoperator, A)) if operators else A
    bound = objective_upper_bound(matrices, k, weights=weights)
    assert expected * (1 - 1e-13) <= bound <= expected * (1 + 1e-8)


def test_assignments_of_one_span_are_told_apart_on_the_whole_stack():
    # Here the assignment that leads in the search's subspace ends 1e-5 lower.
    A, _ = make_jointly_diagonalizable(100, block_size=5, noise=0.1, random_state=4)
    assert oracles.objective(A, pjbd(A, [5, 5]).P, [5, 5]) > 147315.5


@pytest.mark.parametrize("seed", range(3))
def test_under_heavy_noise_the_default_start_beats_the_spectral_one(seed):
    A, _ = make_jointly_diagonalizable(400, noise=1, random_state=seed)
    result = pjbd(A, [1] * 3)
    assert oracles.kkt_residual(A, result.P, [1] * 3) < 1e-8
    assert result.objective > 1.001 * pjbd(A, [1] * 3, init="spectral").objective
