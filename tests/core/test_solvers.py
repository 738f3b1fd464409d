import numpy as np
import pytest
from sklearn.exceptions import ConvergenceWarning

from sklearn_pjbd import pjbd
from sklearn_pjbd._core.matrices.family import DenseFamily
from sklearn_pjbd.datasets import make_jointly_diagonalizable, make_wishart

from .. import oracles

BLOCK_SOLVERS = ["auto", "npdo", "accnpdo"]
SOLVERS = [*BLOCK_SOLVERS, "jacobi"]


@pytest.mark.parametrize("solver", BLOCK_SOLVERS)
@pytest.mark.parametrize("semidefinite", [True, False])
@pytest.mark.parametrize(
    ("n", "sizes"),
    [(30, (1, 1, 1)), (30, (3, 1, 2)), (7, (2, 2, 1)), (6, (2, 1, 3)), (5, (1,) * 5)],
)
def test_ascends_to_a_stationary_point(solver, semidefinite, n, sizes, dtype):
    A, _ = make_jointly_diagonalizable(
        n, 4, noise=0.5, semidefinite=semidefinite, dtype=dtype, random_state=0
    )
    result = pjbd(A, sizes, solver=solver, init="random", random_state=0)
    assert result.converged
    assert len(result.objective_history) == result.n_iter + 1
    oracles.assert_ascends(result.objective_history)
    oracles.assert_orthonormal(result.P.T)
    assert result.objective == pytest.approx(oracles.objective(A, result.P, sizes), rel=1e-12)
    np.testing.assert_allclose(result.blocks, oracles.block_parts(A, result.P, sizes), atol=1e-10)
    assert result.kkt_residual <= 1e-8
    assert result.kkt_residual == pytest.approx(
        oracles.kkt_residual(A, result.P, sizes), rel=1e-3, abs=1e-14
    )


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("k", [3, 10])
def test_planted_axes_are_recovered(solver, k, dtype):
    A, axes = make_jointly_diagonalizable(10, noise=0, dtype=dtype, random_state=1)
    energy = (np.abs(axes @ A @ axes.conj().T) ** 2).sum(axis=(0, 1))
    result = pjbd(A, [1] * k, solver=solver)
    overlaps = np.abs(axes[np.argsort(-energy)[:k]] @ result.P)
    np.testing.assert_allclose(overlaps, np.eye(k), atol=1e-6)


@pytest.mark.parametrize("solver", BLOCK_SOLVERS)
@pytest.mark.parametrize("sizes", [(2, 2, 2, 2), (4, 3, 2, 1), (1, 5, 3)])
def test_planted_blocks_are_recovered(solver, sizes, dtype):
    A, axes = make_jointly_diagonalizable(
        sum(sizes), block_size=sizes, noise=1e-6, dtype=dtype, random_state=2
    )
    assert oracles.block_degrees(pjbd(A, sizes, solver=solver).P.conj().T, axes, sizes) < 1e-3


def test_a_step_of_npdo_is_the_polar_factor_of_the_gradient(dtype, rng):
    A, start = make_wishart(9, dtype=dtype, random_state=0), oracles.random_axes(rng, 9, 3, dtype)
    left, _, right = np.linalg.svd(oracles.gradient(A, start, [2, 1]), full_matrices=False)
    with pytest.warns(ConvergenceWarning):
        result = pjbd(A, [2, 1], solver="npdo", init=start, max_iter=1)
    assert oracles.block_degrees(result.P.T, (left @ right).T, [2, 1]) < 1e-9


def test_the_spectral_start_is_the_leading_eigenvectors_of_the_sum_of_squares(dtype):
    A = make_wishart(15, dtype=dtype, random_state=0)
    leading = np.linalg.eigh((A @ A).sum(axis=0))[1][:, :-4:-1]
    first = pjbd(A, [2, 1], init="spectral").objective_history[0]
    assert first == pytest.approx(oracles.objective(A, leading, [2, 1]))


def test_accnpdo_needs_far_fewer_steps_than_npdo():
    A, _ = make_jointly_diagonalizable(60, random_state=0)
    plain, fast = (
        pjbd(A, [1] * 4, solver=s, init="random", random_state=0) for s in ("npdo", "accnpdo")
    )
    assert fast.n_iter < plain.n_iter / 5


@pytest.mark.parametrize("solver", SOLVERS)
def test_weights_act_as_scales(solver):
    A, _ = make_jointly_diagonalizable(8, 3, noise=0.3, random_state=0)
    weights = np.array([4.0, 0.0, 0.25])
    weighted = pjbd(A, [1, 1], weights=weights, solver=solver)
    scaled = pjbd(A * np.sqrt(weights)[:, None, None], [1, 1], solver=solver)
    np.testing.assert_allclose(weighted.P, scaled.P, atol=1e-6)
    assert weighted.objective == pytest.approx(scaled.objective)


def test_the_answer_is_canonical(dtype):
    result = pjbd(make_wishart(12, dtype=dtype, random_state=4), [2, 1, 2, 1])
    energy, mean = (np.abs(result.blocks) ** 2).sum(axis=(0, 1)), result.blocks.mean(axis=0)
    assert energy[:2].sum() > energy[3:5].sum()
    assert energy[2] > energy[5]
    np.testing.assert_allclose(mean, np.diag(mean.diagonal().real), atol=1e-12)
    assert mean[0, 0].real > mean[1, 1].real
    assert mean[3, 3].real > mean[4, 4].real
    np.testing.assert_allclose(result.P.real.max(axis=0), np.abs(result.P).max(axis=0))


@pytest.mark.parametrize("solver", SOLVERS)
def test_max_iter_limits_the_steps_and_warns(solver):
    with pytest.warns(ConvergenceWarning, match="max_iter=2") as caught:
        result = pjbd(make_wishart(20, random_state=0), [1] * 5, solver=solver, max_iter=2)
    assert (result.n_iter, result.converged, result.reason) == (2, False, "max_iter")
    assert caught[0].filename == __file__


def test_random_state_touches_only_random_starts():
    A = make_wishart(15, random_state=0)
    np.testing.assert_array_equal(*(pjbd(A, [2, 2], random_state=seed).P for seed in (0, 1)))
    same, again, other = (pjbd(A, [2, 2], init="random", random_state=seed) for seed in (0, 0, 1))
    np.testing.assert_array_equal(same.P, again.P)
    assert same.objective_history[0] != other.objective_history[0]


def test_more_starts_find_a_better_maximum_whatever_n_jobs():
    A, _ = make_jointly_diagonalizable(40, random_state=0)
    one, many, parallel = (
        pjbd(A, [1] * 3, init="random", n_init=n_init, n_jobs=n_jobs, random_state=0)
        for n_init, n_jobs in [(1, None), (8, None), (8, 2)]
    )
    assert many.objective > 1.01 * one.objective
    np.testing.assert_allclose(parallel.P, many.P, atol=1e-7)


def test_verbose_reports_progress(capsys):
    A = make_wishart(10, random_state=0)
    pjbd(A, [1, 1])
    assert not capsys.readouterr().out
    pjbd(A, [1, 1], verbose=1)
    assert capsys.readouterr().out.rstrip().endswith("converged")
    result = pjbd(A, [1, 1], verbose=2)
    assert capsys.readouterr().out.count("KKT residual") == result.n_iter


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"block_sizes": [2, 1], "solver": "jacobi"}, "blocks of one"),
        ({"solver": "fg"}, "does not fit the criterion"),
        ({"solver": "newton"}, "solver must be one of"),
        ({"block_sizes": 2}, "each block's size"),
        ({"block_sizes": [3, 3]}, "exceeds"),
        ({"weights": [1, 2]}, "one entry for each"),
        ({"weights": [0, 0, 0]}, "at least one must be positive"),
        ({"weights": [1, np.nan, 1]}, "NaN"),
        ({"init": "best"}, "init"),
        ({"init": np.eye(2, 4)}, r"shape \(n, k\)"),
        ({"init": np.ones((4, 2))}, "rank 1"),
        ({"init": 1j * np.eye(4, 2)}, "complex"),
        ({"tol": -1}, "tol"),
        ({"max_iter": 0}, "max_iter"),
        ({"n_init": 0}, "n_init"),
        ({"n_jobs": 0}, "n_jobs"),
        ({"random_state": "seed"}, "random_state"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        pjbd(make_wishart(4, 3, random_state=0), **{"block_sizes": [1, 1]} | options)


def test_npdo_ascends_even_if_lanczos_misses_the_least_eigenvalue(monkeypatch, dtype):
    A, _ = make_jointly_diagonalizable(12, noise=1, dtype=dtype, random_state=0)
    honest = DenseFamily.spectrum_ends

    def blind(family, steps):
        return honest(family, steps) * [0, 1, 0]

    monkeypatch.setattr(DenseFamily, "spectrum_ends", blind)
    result = pjbd(
        -make_wishart(12, dtype=dtype, random_state=0) + 3 * A,
        [2, 1],
        solver="npdo",
        init="random",
        random_state=0,
    )
    oracles.assert_ascends(result.objective_history)
    assert result.converged
