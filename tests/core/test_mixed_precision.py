"""Steps proposed in single precision end where those in double precision do."""

import numpy as np
import pytest
from scipy import sparse
from scipy.linalg import polar
from scipy.sparse.linalg import aslinearoperator
from sklearn.exceptions import ConvergenceWarning

from sklearn_pjbd import pjbd
from sklearn_pjbd._core.matrices.family import DenseFamily
from sklearn_pjbd._core.matrices.mixed_precision import MixedFamily
from sklearn_pjbd._core.objective.problem import least_squares
from sklearn_pjbd._core.partition import Partition
from sklearn_pjbd._core.solvers.newton import hessian
from sklearn_pjbd._core.starts.great_circles import best_angles
from sklearn_pjbd.datasets import make_jointly_diagonalizable, make_wishart

from .. import oracles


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


@pytest.mark.parametrize("wrap", [MixedFamily, lambda family: family], ids=["mixed", "double"])
def test_the_hessian_is_the_second_difference_of_the_objective(wrap, dtype, rng):
    A, weights = make_wishart(30, 4, dtype=dtype, random_state=0), rng.random(4)
    problem = least_squares(wrap(DenseFamily(A)), weights, Partition.diagonal(3))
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


@pytest.mark.parametrize("width", [4, 9])
@pytest.mark.parametrize("distance", [10, 1e-1, 1e-4])
def test_the_error_of_a_mixed_product_shrinks_with_the_distance(distance, width, dtype, rng):
    A = make_wishart(100, 3, dtype=dtype, random_state=0)
    V, move = (oracles.random_axes(rng, 100, k, dtype) for k in (width, 4))
    inside = V @ oracles.random_axes(rng, width, 4, dtype)
    family, P = MixedFamily(DenseFamily(A)), polar(inside + distance * move)[0]
    distance = min(distance, 1)
    family.multiply(V)
    size = np.abs(A @ P).max()
    assert 0 < np.abs(family.multiply(P) - A @ P).max() < 1e-6 * distance * size
    variances = np.einsum("nk,lnk->lk", P.conj(), A @ P).real
    errors = family.project(P).diagonal(0, 1, 2).real - variances
    assert np.abs(errors).max() < (family.error + 1e-14) * np.abs(variances).max()
    assert family.error < 1e-6 * distance**2


def test_a_mixed_fit_that_is_cut_short_reports_exact_values():
    A = make_jointly_diagonalizable(400, 4, noise=1, random_state=0)[0]
    with pytest.warns(ConvergenceWarning):
        result = pjbd(A, [2, 2], init="random", random_state=0, max_iter=3)
    assert result.objective == pytest.approx(oracles.objective(A, result.P, [2, 2]), rel=1e-13)


def test_the_best_angle_on_a_great_circle_beats_a_grid(rng):
    here, across, there = rng.standard_normal((3, 5, 20)) * [[[1]], [[0.2]], [[0.5]]]

    def value(t):
        cos, sin = np.cos(t), np.sin(t)
        return ((here * cos**2 + 2 * across * cos * sin + there * sin**2) ** 2).sum(axis=0)

    angles = best_angles(np.ones(5), here, across, there)
    grid = np.max([value(t) for t in np.linspace(-0.5, 0.5, 1001)], axis=0)
    assert (value(angles) >= grid * (1 - 1e-9)).all()
