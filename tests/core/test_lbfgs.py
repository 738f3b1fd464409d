"""The default solver: its memory, and its pace on hard ground."""

import numpy as np
import pytest

from sklearn_pjbd import pjbd
from sklearn_pjbd._core.solvers.curvature_pairs import CurvaturePairs
from sklearn_pjbd.datasets import make_jointly_diagonalizable, make_wishart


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


@pytest.mark.parametrize("size", [1e-6, 1e-7, 1e-8])
@pytest.mark.parametrize(("n", "sizes"), [(12, [1] * 5), (12, [2, 2]), (20, [1] * 10)])
@pytest.mark.parametrize("seed", range(4))
def test_stacks_near_the_identity_converge_quickly(size, n, sizes, seed):
    E = make_jointly_diagonalizable(n, 3, noise=1, random_state=seed)[0] / 10
    result = pjbd(np.eye(n) + size * E, sizes, max_iter=100)
    # To first order, the span is that of the leading eigenvectors of the sum.
    best = np.linalg.eigvalsh(E.sum(axis=0))[-sum(sizes) :].sum()
    assert np.trace(result.P.T @ E.sum(axis=0) @ result.P) == pytest.approx(best, rel=1e-2)
