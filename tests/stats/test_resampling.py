"""Small seeded versions of the simulations in `benchmarks/statistics.py`."""

import warnings

import dask.array as da
import numpy as np
import pytest
from scipy import sparse, stats
from sklearn.datasets import load_iris

from benchmarks import planted
from sklearn_pjbd import CommonPCA, PrincipalJointBlockDiagonalizer
from sklearn_pjbd._core.models.resampled_hierarchy import null_statistics
from sklearn_pjbd.stats import bootstrap, flury_hierarchy

from .. import oracles


def draw(model, rng, tails=None, size=150):
    return planted.groups_with(planted.common_covariances(model, 3, rng)[0], size, rng, tails)


@pytest.mark.parametrize("order", [np.arange(4), None])
@pytest.mark.parametrize("model", range(5))
def test_the_batched_statistics_are_those_of_the_general_solver(model, order, rng):
    truth, axes = planted.common_covariances(
        ["equality", "equality", "cpc", "cpc(2)", "cpc(1)"][model], 4, rng
    )
    stacks = np.array(
        [oracles.covariances(*planted.groups_with(truth, 2000, rng)) for _ in range(3)]
    )
    results = [
        flury_hierarchy(A, group_sizes=[2000] * 3, order="search" if order is None else order)
        for A in stacks
    ]
    found = null_statistics(stacks, np.full(3, 1999.0), model, axes.T, order)
    np.testing.assert_allclose(
        found, [[own.chi2[model], own.step_chi2[model]] for own in results], atol=2e-3
    )


@pytest.mark.parametrize(("model", "at"), [("equality", 0), ("cpc", 2)])
def test_the_bootstrap_keeps_the_level_under_heavy_tails(model, at, rng):
    results = [
        flury_hierarchy(*draw(model, rng, 5), n_resamples=39, random_state=rng) for _ in range(80)
    ]
    assert np.mean([own.pvalue[at] <= 0.05 for own in results]) <= 0.1
    assert np.mean([stats.chi2.sf(own.chi2[at], own.df[at]) <= 0.05 for own in results]) > 0.25
    assert model == "equality" or np.mean([own.pvalue[0] <= 0.05 for own in results]) > 0.6


def test_wishart_resamples_follow_the_chi2_law(rng):
    A, options = oracles.covariances(*draw("equality", rng, size=3000)), {"group_sizes": [3000] * 3}
    plain = flury_hierarchy(A, **options)
    resampled = flury_hierarchy(A, n_resamples=3999, random_state=0, **options)
    np.testing.assert_allclose(resampled.pvalue[:2], plain.pvalue[:2], atol=0.03)
    np.testing.assert_allclose(resampled.step_pvalue[0], plain.step_pvalue[0], atol=0.03)


def test_kurtosis_warns_of_heavy_tails_and_seldom_of_normal_data(rng):
    with pytest.warns(UserWarning, match="kurtosis.*n_resamples"):
        flury_hierarchy(*draw("cpc", rng, 5))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for size in (9, 30, 150) * 15:
            flury_hierarchy(*draw("cpc", rng, size=size))
    assert len(caught) <= 1


def test_resamples_do_not_depend_on_n_jobs_or_the_container(iris, capsys):
    X, y = iris
    one = flury_hierarchy(X, y, n_resamples=600, random_state=0)
    assert one.pvalue[0] == 1 / 601
    for rows, jobs in [(X, 2), (sparse.csr_array(X), 1), (da.from_array(X, chunks=40), 1)]:
        other = flury_hierarchy(
            rows, groups=y, n_resamples=600, random_state=0, n_jobs=jobs, verbose=1
        )
        np.testing.assert_array_equal(other.step_pvalue, one.step_pvalue)
    assert "600 of 600" in capsys.readouterr().out
    first, second = (
        bootstrap(CommonPCA(2), X, y, n_resamples=60, random_state=0, n_jobs=jobs)
        for jobs in (1, 2)
    )
    np.testing.assert_allclose(first.components_interval, second.components_interval, atol=1e-12)


def test_singular_resamples_are_drawn_again(rng):
    X, y = draw("cpc", rng, size=6)
    with pytest.warns(UserWarning, match="9 rows or more"):
        result = flury_hierarchy(X, y, correction=None, n_resamples=200, random_state=0)
    # Six draws of six rows hold fewer than four distinct ones with probability 0.252.
    assert result.n_redrawn == pytest.approx(600 * 0.252 / 0.748, rel=0.25)
    assert str(result.n_redrawn) in str(result)
    assert bootstrap(
        CommonPCA(2, criterion="likelihood"), X, y, n_resamples=10, random_state=0
    ).n_redrawn


@pytest.mark.parametrize("k", [1, 3])
def test_bootstrap_errors_are_the_asymptotic_ones_on_normal_data(k, rng):
    X, y = draw("cpc", rng, size=2000)
    model = CommonPCA(k, criterion="likelihood").fit(X, y)
    result = bootstrap(model, X, y, n_resamples=200, random_state=0)
    np.testing.assert_allclose(result.components_se, model.components_se_, rtol=0.2)
    np.testing.assert_allclose(result.group_variances_se, model.group_variances_se_, rtol=0.2)
    for interval, centre, error in [
        (result.components_interval, model.components_, model.components_se_),
        (result.group_variances_interval, model.group_variances_, model.group_variances_se_),
    ]:
        np.testing.assert_allclose((interval - centre) / error / [[[-1]], [[1]]], 1.96, atol=0.6)
    assert result.stability.min() > 0.995


def test_axes_with_tied_variances_are_unstable(rng):
    X, y = planted.groups_with(np.array([np.diag([9.0, 1, 1, 1])] * 2), 200, rng)
    stability = bootstrap(
        PrincipalJointBlockDiagonalizer(), X, y, n_resamples=40, random_state=0
    ).stability
    assert stability[0] > 0.99 > 0.95 > stability[1:].max()


def test_bad_requests(iris):
    with pytest.raises(ValueError, match="stack"):
        bootstrap(CommonPCA(), oracles.covariances(*iris))
    with pytest.raises(ValueError, match="confidence_level"):
        bootstrap(CommonPCA(), *iris, confidence_level=95)
    with pytest.raises(ValueError, match="estimator must be"):
        bootstrap(None, *iris)


@pytest.mark.parametrize("size", [2, 3, 4])
def test_a_tiny_group_gets_a_warning_and_no_absurd_bound(size, iris):
    X, y = (own[50 - size :] for own in iris)
    with pytest.warns(UserWarning, match="too few distinct rows.*: 0\\."):
        bounds = bootstrap(
            CommonPCA(2), X, y, n_resamples=99, random_state=0
        ).group_variances_interval
    assert bounds[:, 1:].max() < 2
    assert (np.isinf(bounds) | (bounds < 1e9)).all()


@pytest.mark.parametrize("criterion", ["least_squares", "likelihood"])
def test_a_row_with_nothing_observed_does_not_change_the_bootstrap(criterion):
    X, y = load_iris(return_X_y=True)
    model = CommonPCA(2, criterion=criterion, missing="em")
    whole, padded = (
        bootstrap(model, *data, n_resamples=20, random_state=0)
        for data in [(X, y), (np.vstack([X, np.full(4, np.nan)]), np.append(y, 1))]
    )
    np.testing.assert_allclose(padded.components_interval, whole.components_interval, atol=1e-6)
    np.testing.assert_allclose(
        padded.group_variances_interval, whole.group_variances_interval, rtol=1e-5
    )
