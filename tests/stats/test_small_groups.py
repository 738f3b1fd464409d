"""Small seeded versions of the simulations in `benchmarks/small_groups.py`."""

import numpy as np
import pytest
from scipy import stats

from benchmarks import planted
from sklearn_pjbd._core.models.null_moments import null_moments
from sklearn_pjbd.stats import flury_hierarchy


def test_the_moments_of_equality_are_those_of_simulated_wishart_matrices(rng):
    dof = np.array([7.0, 12, 30])
    A = np.stack([stats.wishart.rvs(own, np.eye(5) / own, 20_000, rng) for own in dof], axis=1)
    pooled = np.average(A, axis=1, weights=dof)
    chi2 = dof.sum() * np.linalg.slogdet(pooled)[1] - np.linalg.slogdet(A)[1] @ dof
    mean, variance = null_moments(5, dof)[:, 0]
    assert (mean, variance) == (pytest.approx(chi2.mean(), 0.01), pytest.approx(chi2.var(), 0.04))


def test_large_groups_have_the_moments_of_chi2():
    expected = np.outer([1, 2], [20, 18, 12, 10, 6, 0])
    np.testing.assert_allclose(null_moments(4, np.full(3, 1e6)), expected, 1e-4, 1e-6)


@pytest.mark.parametrize("decay", [1.0, 0.6])
def test_tests_and_steps_keep_their_level_whether_or_not_the_variances_tie(decay, rng):
    sizes, variances = [13, 20, 13], np.tile(decay ** np.arange(7), (3, 1))
    draws = (planted.sample_covariances(variances, sizes, rng) for _ in range(200))
    results = [flury_hierarchy(A, group_sizes=sizes) for A in draws]
    assert stats.kstest([own.pvalue[0] for own in results], "uniform").pvalue > 0.01
    assert np.mean([own.pvalue <= 0.05 for own in results], axis=0).max() <= 0.08
    assert np.mean([own.step_pvalue <= 0.05 for own in results], axis=0).max() <= 0.1
    assert np.mean([stats.chi2.sf(own.chi2[0], own.df[0]) <= 0.05 for own in results]) > 0.3
    assert "not to be trusted" in str(results[0])


def test_the_step_to_cpc_is_found_where_the_pooled_variances_tie(rng):
    draws = (planted.sample_covariances([[9, 1], [1, 9]], [30, 30], rng) for _ in range(30))
    assert max(flury_hierarchy(A, group_sizes=[30, 30]).step_pvalue[1] for A in draws) < 0.01


def test_the_correction_changes_only_the_pvalues(iris):
    corrected, textbook = flury_hierarchy(*iris), flury_hierarchy(*iris, correction=None)
    for name in ("chi2", "df", "aic"):
        np.testing.assert_array_equal(getattr(corrected, name), getattr(textbook, name))
    expected = stats.chi2.sf(textbook.step_chi2, textbook.step_df)
    np.testing.assert_allclose(textbook.step_pvalue, expected)
    assert (corrected.step_pvalue > expected).all()


def test_groups_of_fewer_than_six_spare_rows_get_a_warning(rng):
    A = planted.sample_covariances(np.ones((2, 4)), [10, 10], rng)
    flury_hierarchy(A, group_sizes=[10, 10])
    with pytest.warns(UserWarning, match="10 rows or more.*smaller: 'b'"):
        flury_hierarchy(A, groups=["a", "b"], group_sizes=[10, 9])


@pytest.mark.parametrize(("factor", "tails", "bounds"), [(3.5, None, (0.85, 1)), (1, 5, (0, 0.1))])
def test_resampling_keeps_its_power_and_its_level(factor, tails, bounds, rng):
    covariances, rejected = np.eye(9) * [[[factor]], [[1]], [[1]]] * 0.3 ** np.arange(9), []
    for _ in range(40):
        X, y = planted.groups_with(covariances, 20, rng, tails)
        rejected.append(flury_hierarchy(X, y, n_resamples=39, random_state=rng).pvalue[0] <= 0.05)
    assert bounds[0] <= np.mean(rejected) <= bounds[1]
