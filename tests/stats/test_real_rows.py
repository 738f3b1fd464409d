"""Small seeded versions of the simulations in `benchmarks/real_rows.py`."""

from dataclasses import replace

import numpy as np
import pytest
from sklearn.covariance import LedoitWolf
from sklearn.datasets import load_breast_cancer

from benchmarks import planted
from sklearn_pjbd import CommonPCA, PrincipalJointBlockDiagonalizer
from sklearn_pjbd.datasets import make_grouped_rows, make_jointly_diagonalizable
from sklearn_pjbd.stats import block_stability, bootstrap, compare_groups, flury_hierarchy
from sklearn_pjbd.stats._gapped import GappedRows

SKEWED = load_breast_cancer().data[:, [10, 14, 16, 19]]


@pytest.mark.parametrize("options", [{}, {"robust": True}, {"missing": "em"}], ids=str)
@pytest.mark.filterwarnings("ignore:The rows have many gaps")
def test_skewed_rows_dealt_at_random_keep_the_level(options, rng):
    rejected = []
    for _ in range(120):
        X = rng.permutation(SKEWED)[:150]
        X = np.where(rng.random(X.shape) < 0.2 * ("missing" in options), np.nan, X)
        result = flury_hierarchy(X, np.arange(150) % 3, n_resamples=19, random_state=rng, **options)
        rejected.append(np.r_[result.pvalue, result.step_pvalue] <= 0.05)
    assert np.mean(rejected, axis=0).max() <= 0.1


@pytest.mark.parametrize("options", [{"robust": True}, {"missing": "em"}], ids=str)
def test_a_turned_group_is_found(options, rng):
    X, y = planted.groups_with(planted.one_group_turned(40, 4, rng), 300, rng)
    X = np.where(rng.random(X.shape) < 0.2 * ("missing" in options), np.nan, X)
    result = compare_groups(X, y, n_resamples=99, **options)
    assert (result.pvalue, result.equality_pvalue, result.misfit_pvalue.argmin()) == (0.01, 0.01, 3)


def test_the_few_steps_of_em_come_near_its_limit(iris, rng):
    X, y = np.where(rng.random((150, 4)) < 0.1, np.nan, iris[0]), iris[1]
    model = PrincipalJointBlockDiagonalizer(block_size=4, missing="em").fit(X, y)
    stack = np.array([*map(model.get_covariance, range(3))])
    rows = [X[y == group] - model.group_means_[group] for group in range(3)]
    np.testing.assert_allclose(GappedRows(rows, stack, np.full(3, 49)).observed(), stack, atol=1e-3)


def test_gaps_that_cannot_be_served_are_refused_and_the_remedies_work(iris):
    X, y = iris[0].copy(), iris[1]
    totalled = np.c_[X, X.sum(axis=1)]
    X[3, 0] = totalled[3, 0] = np.nan
    with pytest.raises(ValueError, match='missing="em"'):
        flury_hierarchy(X, y)
    with pytest.raises(ValueError, match="Drop the incomplete rows"):
        flury_hierarchy(X, y, robust=True, missing="em")
    X[3, 1] = 999  # so that the only gap is in an outlier
    with pytest.raises(ValueError, match="Drop the incomplete rows"):
        compare_groups(X, y, robust=True, missing="em")
    X[3, 1] = iris[0][3, 1]
    flury_hierarchy(X[4:], y[4:], robust=True, missing="em", n_resamples=19)
    with pytest.raises(ValueError, match="such as a total"):
        compare_groups(totalled, y, missing="em")
    compare_groups(np.ma.masked_invalid(X), y, missing="em", n_resamples=19)


def test_the_verdict_heeds_a_step_and_calls_a_close_one_borderline(rng):
    A = np.diag(0.5 ** np.arange(8))
    result = flury_hierarchy([A, 1.35 * A], group_sizes=[60, 60])
    assert result.pvalue[0] > 0.05 > result.step_pvalue[0]
    assert result.accepted == "proportionality"
    assert "Accepted: proportionality." in str(result)
    close = flury_hierarchy([A, 1.205 * A], group_sizes=[60, 60], n_resamples=199, random_state=0)
    assert "equality is borderline" in " ".join(str(close).split())
    comparison = compare_groups([A, A], group_sizes=[60, 60])
    for pvalue in (0.045, 0.055):
        assert "borderline" in str(replace(comparison, equality_pvalue=pvalue))
    assert "no more than chance" not in str(replace(comparison, pvalue=0.005))


def test_the_comparison_shows_its_progress(iris, capsys):
    compare_groups(*iris, verbose=1)
    assert "199 of 199" in capsys.readouterr().out


def test_the_bootstrap_carries_the_weights(iris):
    X, y = iris
    weights = np.where(np.abs(X[:, 0] - 5.8) > 0.7, 5, 1) * (np.arange(150) > 2)
    model = CommonPCA(2).fit(X, y, sample_weight=weights)
    with pytest.warns(UserWarning, match="fitted with weights"):
        bootstrap(model, X, y, n_resamples=5)
    result = bootstrap(model, X, y, sample_weight=weights, n_resamples=60, random_state=0)
    frame = result.to_frame("variances")
    np.testing.assert_allclose(frame["estimate"].unstack().T, model.group_variances_)
    assert ((frame["lower"] < frame["estimate"]) & (frame["estimate"] < frame["upper"])).all()
    assert result.to_frame().loc[("CPC2", "x1"), "upper"] == result.components_interval[1, 1, 1]
    with pytest.warns(UserWarning, match="If it shrinks"):
        bootstrap(CommonPCA(covariance_estimator=LedoitWolf()), X, y, n_resamples=5)


@pytest.mark.filterwarnings("ignore:The covariance is singular")
def test_log_ratios_can_be_bootstrapped(iris):
    ratios = np.log(iris[0]) @ (np.eye(4) - 1 / 4)
    model = CommonPCA(1, criterion="likelihood").fit(ratios, iris[1])
    result = bootstrap(model, ratios, iris[1], n_resamples=60, random_state=0)
    np.testing.assert_allclose(result.group_variances_se, model.group_variances_se_, rtol=0.6)


@pytest.mark.parametrize("options", [{}, {"prewhiten": "mean"}], ids=str)
def test_true_blocks_are_stable_and_arbitrary_ones_are_not(options, rng):
    X, y, _ = make_grouped_rows(400, 6, 12, block_sizes=(3, 2, 1), random_state=0)
    model = PrincipalJointBlockDiagonalizer(block_size="auto", **options)
    result = block_stability(model, X, y, n_resamples=6, random_state=0)
    assert result.block_sizes == (3, 2, 1)
    assert result.stability.min() > 0.9
    model.set_params(block_size=2)
    noise = block_stability(model, rng.standard_normal(X.shape), y, n_resamples=6, random_state=0)
    assert noise.stability.max() < 0.75
    assert str(noise).splitlines()[-1].split()[-1] == "no"


def test_a_stack_is_halved_by_its_matrices():
    A = make_jointly_diagonalizable(6, 12, block_size=(3, 2, 1), random_state=0)[0]
    model = PrincipalJointBlockDiagonalizer(block_size="auto")
    for stack in (A, list(A)):
        np.testing.assert_allclose(
            block_stability(model, stack, n_resamples=3).stability, 1, atol=1e-3
        )
    with pytest.raises(ValueError, match="four matrices"):
        block_stability(model, A[:3])


@pytest.mark.parametrize("test", [flury_hierarchy, compare_groups])
def test_many_gaps_are_warned_of_only_with_heavy_tails(test, rng):
    X, y = rng.standard_normal((300, 5)), np.arange(300) % 3
    X[rng.random(X.shape) < 0.25] = np.nan
    test(X, y, missing="em", n_resamples=19)
    with pytest.warns(UserWarning, match="many gaps"):
        result = test(np.exp(X), y, missing="em", n_resamples=19)
    assert "robust=True" not in repr(result)  # which gaps rule out
