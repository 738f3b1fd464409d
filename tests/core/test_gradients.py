"""Each criterion's gradient against finite differences."""

import numpy as np
import pytest

from sklearn_pjbd._core.matrices.family import DenseFamily
from sklearn_pjbd._core.objective.problem import least_squares, likelihood, trace_sum
from sklearn_pjbd._core.partition import Partition
from sklearn_pjbd.datasets import make_wishart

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
