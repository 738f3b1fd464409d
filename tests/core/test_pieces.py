"""The pieces under the solvers: gradients, shifts, sums of squares, assignments."""

from itertools import permutations

import numpy as np
import pytest
from scipy.linalg import polar

from sklearn_pjbd import pjbd
from sklearn_pjbd._core.linalg import orthonormalize, reorthonormalize
from sklearn_pjbd._core.matrices.family import DenseFamily
from sklearn_pjbd._core.matrices.sum_of_squares import rough_sum_of_squares, sum_of_squares
from sklearn_pjbd._core.objective.problem import least_squares, likelihood, trace_sum
from sklearn_pjbd._core.partition import Partition
from sklearn_pjbd._core.starts.block_assignment import assignments
from sklearn_pjbd.datasets import make_jointly_diagonalizable, make_wishart

from .. import oracles

WEIGHTS = np.array([0.5, 1.0, 2.0])
COLUMNS = np.array([[1, 1, 0, 0], [0, 1, 1, 1], [1, 0, 0, 1]], bool)
PROBLEMS = {
    "diagonal": lambda family: least_squares(family, WEIGHTS, Partition([1] * 4)),
    "blocks": lambda family: least_squares(family, WEIGHTS, Partition([1, 3])),
    "likelihood": lambda family: likelihood(family, WEIGHTS, Partition([1] * 4)),
    "partial likelihood": lambda family: likelihood(family, WEIGHTS, Partition([1, 3])),
    "trace sum": lambda family: trace_sum(family, WEIGHTS, np.array([1, 2, 3]), COLUMNS),
}


@pytest.mark.parametrize("name", PROBLEMS)
def test_gradient_matches_finite_differences(name, dtype, rng):
    problem = PROBLEMS[name](DenseFamily(make_wishart(7, 3, dtype=dtype, random_state=0)))
    P, direction = (oracles.random_axes(rng, 7, 4, dtype) for _ in range(2))
    ahead, behind = (problem.evaluate(P + step * direction).value for step in (1e-6, -1e-6))
    slope = np.vdot(problem.evaluate(P).gradient, direction).real
    assert slope == pytest.approx((ahead - behind) / 2e-6, rel=1e-7)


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


@pytest.mark.parametrize("scale", [1, 1e-60, 1e60])
def test_sums_of_squares(dtype, scale):
    A, weights = scale * make_wishart(20, 3, dtype=dtype, random_state=0), WEIGHTS / scale**2
    expected = np.tensordot(weights, A @ A, axes=1)
    size = np.abs(expected).max()
    np.testing.assert_allclose(sum_of_squares(DenseFamily(A), weights), expected, atol=1e-13 * size)
    np.testing.assert_allclose(
        rough_sum_of_squares(DenseFamily(A), weights), expected, atol=1e-5 * size
    )


@pytest.mark.parametrize("seed", range(5))
def test_the_best_assignment_is_that_of_brute_force(seed):
    half = np.random.default_rng(seed).random((7, 7)) ** 3
    couplings, partition = half + half.T, Partition([3, 2])

    def weight(axes):
        return couplings[np.ix_(axes, axes)][partition.mask].sum()

    best = max(map(weight, permutations(range(7), 5)))
    assert weight(assignments(couplings, partition, 1)[0]) == pytest.approx(best)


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
