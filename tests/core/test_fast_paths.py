"""Each shortcut gives what the plain way gives."""

import numpy as np
import pytest
from scipy import sparse
from scipy.linalg import polar
from scipy.sparse.linalg import aslinearoperator
from sklearn.datasets import load_iris, load_wine

from sklearn_pjbd import CommonPCA, PrincipalJointBlockDiagonalizer, pjbd
from sklearn_pjbd._core.matrices.family import DenseFamily
from sklearn_pjbd._core.objective.problem import least_squares
from sklearn_pjbd._core.partition import Partition
from sklearn_pjbd._core.solvers.curvature_pairs import CurvaturePairs
from sklearn_pjbd._core.solvers.newton import hessian
from sklearn_pjbd.datasets import make_jointly_diagonalizable, make_wishart

from .. import oracles


@pytest.mark.parametrize("count", [2, 7])
def test_the_compact_memory_is_the_bfgs_update(count, rng):
    hessian, scaling, gradient = make_wishart(9, 1, random_state=0)[0], rng.random(9), rng.random(9)
    steps, memory = rng.standard_normal((count, 9)), CurvaturePairs(gradient, 3)
    for step in steps:
        memory.add(step, hessian @ step)
    difference = hessian @ steps[-1]
    inverse = np.diag(scaling) * (steps[-1] @ difference) / (difference @ (scaling * difference))
    for step in steps[-3:]:
        shear = np.eye(9) - np.outer(step, hessian @ step) / (step @ hessian @ step)
        inverse = shear @ inverse @ shear.T + np.outer(step, step) / (step @ hessian @ step)
    np.testing.assert_allclose(memory.direction(gradient, scaling.__mul__), inverse @ gradient)


def operators(A):
    """Return the stack in a form that takes none of the short cuts for dense matrices."""
    return [*map(aslinearoperator, A)]


@pytest.mark.parametrize(
    ("n", "sizes"), [(12, [1] * 3), (70, [1] * 70), (420, [1] * 4), (420, [2, 2])]
)
def test_a_list_takes_the_steps_of_its_array(n, sizes):
    A, _ = make_jointly_diagonalizable(n, 6, noise=0.01, random_state=0)
    array, listed = pjbd(A, sizes), pjbd(list(A), sizes)
    np.testing.assert_allclose(listed.objective_history, array.objective_history, rtol=1e-12)


@pytest.mark.parametrize("k", [2, None])
@pytest.mark.parametrize("load", [load_iris, load_wine])
def test_the_history_of_a_small_fit_shows_its_ascent(load, k):
    model = CommonPCA(k).fit(*load(return_X_y=True))
    oracles.assert_ascends(model.objective_history_)
    assert len(model.objective_history_) == model.n_iter_ + 1 > 2
    assert model.objective_history_[0] < model.objective_


@pytest.mark.parametrize("size", [1e-6, 1e-7, 1e-8])
@pytest.mark.parametrize(("n", "sizes"), [(12, [1] * 5), (12, [2, 2]), (20, [1] * 10)])
@pytest.mark.parametrize("seed", range(4))
def test_stacks_near_the_identity_converge_quickly(size, n, sizes, seed):
    E = make_jointly_diagonalizable(n, 3, noise=1, random_state=seed)[0] / 10
    result = pjbd(np.eye(n) + size * E, sizes, max_iter=100)
    # To first order, the span is that of the leading eigenvectors of the sum.
    best = np.linalg.eigvalsh(E.sum(axis=0))[-sum(sizes) :].sum()
    assert np.trace(result.P.T @ E.sum(axis=0) @ result.P) == pytest.approx(best, rel=1e-2)


@pytest.mark.parametrize(
    ("sizes", "noise", "scale"), [((1,) * 4, 1e-3, 1e60), ((1,) * 4, 1, 1), ((2, 2), 0.1, 1e-60)]
)
def test_steps_in_single_precision_end_where_double_ones_do(sizes, noise, scale, dtype):
    A = scale * make_jointly_diagonalizable(400, 4, noise=noise, dtype=dtype, random_state=0)[0]
    # From one start, for under heavy noise rounding can lead the search to another maximum.
    mixed, double = (pjbd(own, sizes, init="spectral") for own in (A, operators(A)))
    oracles.assert_ascends(mixed.objective_history)
    assert mixed.objective == pytest.approx(oracles.objective(A, mixed.P, sizes), rel=1e-12)
    assert mixed.objective == pytest.approx(double.objective, rel=1e-10)
    assert oracles.kkt_residual(A / scale, mixed.P, sizes) < 1e-8


@pytest.mark.parametrize("max_iter", [4, 1000])
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_steps_in_single_precision_on_flat_ground(max_iter):
    A = np.eye(400) + 1e-4 * make_jointly_diagonalizable(400, 4, random_state=0)[0]
    result = pjbd(A, [1] * 3, tol=1e-13, max_iter=max_iter, init="random", random_state=0)
    oracles.assert_ascends(result.objective_history)
    assert result.objective == pytest.approx(oracles.objective(A, result.P, [1] * 3), rel=1e-12)
    assert result.converged == (max_iter == 1000)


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


def test_the_hessian_is_the_second_difference_of_the_objective(dtype, rng):
    A, weights = make_wishart(30, 4, dtype=dtype, random_state=0), rng.random(4)
    problem = least_squares(DenseFamily(A), weights, Partition.diagonal(3))
    P, move = (oracles.random_axes(rng, 30, 3, dtype) for _ in range(2))
    inside = P.conj().T @ move
    skew, normal = (inside - inside.conj().T) / 2, move - P @ inside
    tangent = np.vstack([skew, normal])
    before, at, after = (
        oracles.objective(A, polar(P + h * (P @ skew + normal))[0], [1] * 3, weights)
        for h in (-1e-3, 0, 1e-3)
    )
    product = hessian(problem, problem.evaluate(P))(tangent)
    assert np.vdot(tangent, product).real * problem.scale == pytest.approx(
        (2 * at - before - after) / 1e-6, rel=1e-5
    )


@pytest.mark.parametrize("tol", [1e-8, 1e-13])
def test_newtons_steps_finish_a_large_fit(tol, dtype):
    A, _ = make_jointly_diagonalizable(400, 6, dtype=dtype, random_state=1)
    newton, plain = (pjbd(own, [1] * 4, tol=tol) for own in (A, operators(A)))
    assert newton.converged
    assert newton.n_iter <= 4 < plain.n_iter
    assert oracles.kkt_residual(A, newton.P, [1] * 4) < tol
    assert oracles.degrees(newton.P.T, plain.P.T) < 1e4 * tol


def test_newtons_steps_do_not_end_at_a_saddle(rng):
    axes = oracles.random_axes(rng, 400, 400)
    A = (axes * np.c_[[[4, 3], [2, 1], [3, 3]], rng.random((3, 398))][:, None]) @ axes.T
    result = pjbd((A + A.transpose(0, 2, 1)) / 2, [1], init=axes[:, 1:2] + 1e-4 * axes[:, :1])
    assert result.objective == pytest.approx(4**2 + 2**2 + 3**2)


def test_steps_in_single_precision_spare_small_axes(rng):
    axes, scales = oracles.random_axes(rng, 400, 400), np.r_[np.logspace(0, -8, 5), [1e-10] * 395]
    A = (axes * (scales * (1 + rng.random((3, 400))))[:, None]) @ axes.T
    result = pjbd(
        (A + A.transpose(0, 2, 1)) / 2, [1] * 5, init=axes[:, :5] + 1e-6 * rng.random((400, 5))
    )
    assert oracles.degrees(result.P.T, axes.T[:5]) < 0.01


@pytest.mark.parametrize("scale", [1e-60, 1, 1e60])
def test_phases_in_single_precision_ends_at_an_exact_maximum(scale, dtype):
    A, weights = scale * make_wishart(64, 6, dtype=dtype, random_state=0), np.arange(6.0)
    result, sizes = pjbd(A, [1] * 64, weights=weights), [1] * 64
    assert result.converged
    oracles.assert_ascends(result.objective_history)
    assert result.objective == pytest.approx(
        oracles.objective(A, result.P, sizes, weights), rel=1e-12
    )
    np.testing.assert_allclose(result.P.conj().T @ result.P, np.eye(64), atol=1e-13)
    swept = pjbd(A, sizes, weights=weights, solver="jacobi", init=result.P)
    assert swept.objective == pytest.approx(result.objective, rel=1e-10)


def test_phases_in_single_precision_finds_graded_axes_from_afar(dtype, rng):
    axes = oracles.random_axes(rng, 70, 70, dtype)
    A = (axes * (np.logspace(0, -3, 70) * (1 + rng.random((5, 70))))[:, None]) @ axes.conj().T
    mixed, double = (
        pjbd(own, [1] * 70, init="random", random_state=0)
        for own in (A, list(map(sparse.csr_array, A)))
    )
    assert np.abs(axes.conj().T @ mixed.P).max(axis=1).min() > 1 - 1e-10
    assert mixed.n_iter < double.n_iter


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


@pytest.mark.parametrize("block_size", [1, 2])
@pytest.mark.parametrize("common", [0, 0.9], ids=["sparse Gram", "full Gram"])
def test_sparse_factors_give_the_dense_answer(block_size, common, rng):
    X, y = sparse.random(300, 1300, 0.005, "lil", random_state=rng), np.arange(300) % 3
    X[:, :2] = (rng.random((300, 2)) < common) * rng.random((300, 2))
    model = PrincipalJointBlockDiagonalizer(4, block_size=block_size).fit(X.tocsr(), y)
    A, P = oracles.covariances(X.toarray(), y), model.components_.T
    np.testing.assert_allclose(
        model.blocks_, oracles.block_parts(A, P, model.block_sizes_), atol=1e-12
    )
    assert oracles.own_size_residual(A, P, model.block_sizes_) < 1e-5


@pytest.mark.parametrize("offset", [0, 1e9])
def test_tall_rows_whose_mean_drifts(offset, rng):
    X = rng.standard_normal((60_000, 30)) * np.arange(1, 31) + offset
    X[30_000:, 0] += 1e3
    X[:, 1], y = 0.1, np.arange(60_000) % 2
    model = CommonPCA().fit(X, y)
    expected = oracles.covariances(X - X[0], y)
    errors, deviations = model._tally["scatters"] / 29_999 - expected, X.std(axis=0)
    assert (abs(errors) <= (1e-13 + np.spacing(offset)) * np.outer(deviations, deviations)).all()
    assert not model._tally["scatters"][:, 1].any()
