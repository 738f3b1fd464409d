from itertools import combinations

import numpy as np
import pytest
from scipy import stats
from scipy.linalg import expm, helmert, null_space
from scipy.optimize import minimize
from sklearn.datasets import load_wine

from benchmarks import planted
from sklearn_pjbd import CommonPCA
from sklearn_pjbd.stats import flury_hierarchy

from .. import oracles


def test_published_values_for_iris(iris):
    result = flury_hierarchy(*iris, correction=None)
    assert result.model.tolist() == [
        "equality",
        "proportionality",
        "cpc",
        "cpc(2)",
        "cpc(1)",
        "unrelated",
    ]
    assert result.df.tolist() == [20, 18, 12, 10, 6, 0]
    assert result.chi2[0] == pytest.approx(146.6632, abs=5e-5)
    assert result.chi2[2] == pytest.approx(63.910, abs=5e-4)
    np.testing.assert_allclose(result.pvalue[:-1], stats.chi2.sf(result.chi2[:-1], result.df[:-1]))
    assert result.step_chi2.sum() == pytest.approx(result.chi2[0])
    assert (result.aic[0], result.aic[-1]) == (result.chi2[0], 40)


def test_rows_equal_their_stack(iris):
    from_stack = flury_hierarchy(oracles.covariances(*iris), group_sizes=[50, 50, 50])
    np.testing.assert_allclose(from_stack.chi2, flury_hierarchy(*iris).chi2)


def test_chi2_is_the_likelihood_ratio_of_the_fitted_covariances():
    X, y = load_wine(return_X_y=True)
    result, A, dof = flury_hierarchy(X, y), oracles.covariances(X, y), np.bincount(y) - 1
    for name, chi2 in zip(result.model, result.chi2, strict=True):
        ratios = np.linalg.solve(result.covariances[name], A)
        deviances = np.trace(ratios, axis1=1, axis2=2) - np.linalg.slogdet(ratios)[1] - 13
        assert chi2 == pytest.approx(dof @ deviances, abs=1e-5)
    assert (np.diff(result.chi2) < 0).all()


@pytest.mark.parametrize("seed", range(4))
def test_one_shared_axis_is_the_best_of_many_starts_of_a_general_optimiser(seed):
    rng = np.random.default_rng(seed)
    A = np.array(
        [np.cov(rng.standard_normal((5, 5)) @ rng.standard_normal((5, 41))) for _ in range(3)]
    )

    def chi2(vector):
        p, rest = vector / np.linalg.norm(vector), null_space(vector[None])
        return (
            40
            * (
                np.log(p @ A @ p)
                + np.linalg.slogdet(rest.T @ A @ rest)[1]
                - np.linalg.slogdet(A)[1]
            ).sum()
        )

    peer = min(minimize(chi2, start).fun for start in rng.standard_normal((15, 5)))
    assert flury_hierarchy(A, group_sizes=[41] * 3, order="search").chi2[-2] <= peer + 1e-5


@pytest.mark.parametrize(
    ("model", "variances"),
    [
        ("equality", [[9, 4, 1], [9, 4, 1]]),
        ("proportionality", [[9, 4, 1], [18, 8, 2]]),
        ("cpc", [[9, 4, 1], [3, 12, 1]]),
    ],
)
def test_a_true_model_is_rejected_one_time_in_twenty(model, variances, rng):
    axes, pvalues = oracles.random_axes(rng, 3, 3), []
    for _ in range(150):
        A = [np.cov(axes * np.sqrt(own) @ rng.standard_normal((3, 300))) for own in variances]
        result = flury_hierarchy(A, group_sizes=[300, 300])
        pvalues.append(result.pvalue[result.model == model][0])
    assert stats.binomtest(int(np.less(pvalues, 0.05).sum()), 150, 0.05).pvalue > 0.01
    assert stats.kstest(pvalues, "uniform").pvalue > 0.01


@pytest.mark.parametrize(("factor", "best"), [(1, "equality"), (3, "proportionality")])
@pytest.mark.parametrize("p", [2, 4])
def test_exact_models_are_chosen(factor, best, p, iris):
    A = np.cov(iris[0][:, :p].T)
    result = flury_hierarchy([A, factor * A], group_sizes=[100, 80])
    assert result.best == best
    np.testing.assert_allclose(result.chi2[1:], 0, atol=1e-8)
    np.testing.assert_allclose(result.step_pvalue[1:], 1, atol=1e-4)


def test_the_table_and_the_frame(iris):
    result = flury_hierarchy(*iris)
    assert ["cpc", "63.910", "12", "<0.0001", "79.910"] in [
        line.split()[:5] for line in str(result).splitlines()
    ]
    frame = result.to_frame()
    assert frame["model"].tolist() == result.model.tolist()
    np.testing.assert_array_equal(frame["step_chi2"][:-1], result.step_chi2)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (lambda X, y: {"X": oracles.covariances(X, y)}, "group_sizes"),
        (lambda X, y: {"X": X}, "single group"),
        (lambda X, y: {"X": X[:103], "y": y[:103]}, r"singular.*groups: 2\."),
        (lambda X, y: {"X": X[::40], "y": y[::40]}, "singular"),
        (lambda X, y: {"X": X, "y": y, "correction": "box"}, "correction"),
        (lambda X, y: {"X": [np.eye(2)] * 2, "group_sizes": [9, 9], "robust": True}, "a stack has"),
        (lambda X, y: {"X": X[:, :1], "y": y}, "two features"),
        (lambda X, y: {"X": np.c_[X, X[:, 0] - X[:, 2] ** (1 + y)], "y": y}, r"columns 0, 2, 4\."),
        (lambda X, y: {"X": X, "y": y, "order": [1, 2, 3, 4]}, "counted from 0 to 3"),
        (lambda X, y: {"X": X, "y": y, "order": [1, 1]}, "distinct"),
        (lambda X, y: {"X": X, "y": y, "n_resamples": 0}, "n_resamples"),
        (
            lambda X, y: {"X": [np.eye(2), -np.eye(2)], "group_sizes": [9, 9]},
            "not positive definite",
        ),
    ],
)
def test_where_the_tests_do_not_apply(arguments, message, iris):
    with pytest.raises(ValueError, match=message):
        flury_hierarchy(**arguments(*iris))


@pytest.mark.parametrize(("model", "p"), [("cpc", 4), ("cpc(1)", 3)])
def test_steps_keep_their_level_and_aic_finds_the_true_model(model, p, rng):
    draws = (
        planted.groups_with(planted.common_covariances(model, p, rng)[0], 500, rng)
        for _ in range(100)
    )
    results = [flury_hierarchy(oracles.covariances(*draw), group_sizes=[500] * 3) for draw in draws]
    at = results[0].model.tolist().index(model)
    assert stats.kstest([own.step_pvalue[at] for own in results], "uniform").pvalue > 0.01
    assert np.mean([own.best == model for own in results]) >= 0.7


def test_the_order_says_which_axes_are_shared(iris):
    common = CommonPCA(criterion="likelihood").fit(*iris).components_
    by_variance, given, searched = (
        flury_hierarchy(*iris, order=own) for own in ("variance", [2, 3], "search")
    )
    np.testing.assert_allclose(by_variance.axes["cpc"], common, atol=1e-5)
    assert by_variance.axes["cpc(1)"] @ common[0] > 0.99
    assert "cpc(1): CPC1" in str(by_variance)
    assert "cpc(2): CPC3, CPC4" in str(given)
    np.testing.assert_allclose(searched.chi2[3:5], [24.309, 14.845], atol=5e-4)
    np.testing.assert_allclose(given.chi2, searched.chi2, atol=1e-6)
    assert "not valid without resampling" in str(searched)
    for name, axes in given.axes.items():  # each is an eigenvector of every fitted matrix
        images = axes @ given.covariances[name]
        np.testing.assert_allclose(
            images, (images * axes).sum(axis=2, keepdims=True) * axes, atol=1e-12
        )


@pytest.mark.parametrize("units", [1, 10.0 ** np.array([4, -3, 0, -4])])
def test_every_partial_fit_is_stationary_by_finite_differences(units, iris):
    X, y = iris[0] * units, iris[1]
    A, result = oracles.covariances(X, y), flury_hierarchy(X, y)

    def chi2(P):  # log det QᵀAQ by the Schur complement, which mixed units leave accurate
        minors = np.linalg.slogdet(P @ np.linalg.inv(A) @ P.T)[1]
        return 49 * (np.log(np.einsum("qi,gij,qj->gq", P, A, P)).sum() + minors.sum())

    for at, name in [(3, "cpc(2)"), (4, "cpc(1)")]:
        assert chi2(result.axes[name]) == pytest.approx(result.chi2[at], abs=1e-5)
        for i, j in combinations(range(4), 2):
            skew, spread = np.zeros((4, 4)), X.std(axis=0)[[i, j]]
            skew[i, j] = 1e-3 * spread.min() / spread.max()
            turned = [chi2(result.axes[name] @ expm(sign * (skew - skew.T))) for sign in (1, -1)]
            assert min(turned) > result.chi2[at] - 1e-5


@pytest.mark.parametrize("options", [{}, {"n_resamples": 39, "random_state": 0}])
def test_log_ratios_are_tested_in_their_common_span(options, iris):
    (X, y), contrasts = iris, helmert(4)
    ratios = np.log(X) - np.log(X).mean(axis=1, keepdims=True)
    full, reduced = (flury_hierarchy(own, y, **options) for own in (ratios, ratios @ contrasts.T))
    assert (full.rank, full.df.tolist()) == (3, [12, 10, 6, 4, 0])
    np.testing.assert_allclose(full.chi2, reduced.chi2, atol=1e-6)
    np.testing.assert_allclose(full.pvalue[:2], reduced.pvalue[:2])
    np.testing.assert_allclose(
        full.covariances["cpc"], contrasts.T @ reduced.covariances["cpc"] @ contrasts, atol=1e-7
    )
    np.testing.assert_allclose(full.axes["cpc"].sum(axis=1), 0, atol=1e-12)
    assert "common span, 3 of the 4" in str(full)
    assert "common span" not in str(reduced)


def test_a_constant_or_repeated_column_leaves_the_test_of_equality_alone(iris):
    X, y = iris[0] * [1e4, 1, 1e-4, 1], iris[1]
    for extra in (np.full(150, 7.0), X[:, 0], X[:, 1] - X[:, 3]):
        result = flury_hierarchy(np.c_[X, extra], y)
        assert (result.chi2[0], result.df[0]) == (pytest.approx(146.6632, abs=5e-5), 20)


@pytest.mark.parametrize("size", [10, 1e12, 1e300])
def test_robust_estimates_leave_outliers_out_and_the_tests_ignore_their_size(size, iris):
    X, y = iris[0][50:].copy(), iris[1][50:]
    clean = flury_hierarchy(X, y, robust=True)
    X[[3, 70], 1] *= size
    result, kept = flury_hierarchy(X, y, robust=True), CommonPCA(robust=True).fit(X, y).support_
    np.testing.assert_array_equal(result.support, kept)
    np.testing.assert_allclose(result.chi2, flury_hierarchy(X[kept], y[kept]).chi2, 1e-5)
    np.testing.assert_allclose(result.pvalue, clean.pvalue, atol=0.1)
    assert np.isnan(result.pvalue[3:5]).all()
    assert "no robust test of cpc(q)" in str(result)
    assert result.n_resamples == 999
    assert str(result) == str(flury_hierarchy(X, y, robust=True))


@pytest.mark.filterwarnings("ignore:The rows are not normal")
def test_rounded_log_ratios_are_in_their_span_or_get_a_warning(iris):
    ratios, y = np.log(iris[0]) - np.log(iris[0]).mean(axis=1, keepdims=True), iris[1]
    exact = flury_hierarchy(ratios, y).chi2
    for rounded in (ratios.astype(np.float32), ratios.round(6), ratios.round(9)):
        np.testing.assert_allclose(flury_hierarchy(rounded, y).chi2, exact, atol=0.01)
    with pytest.warns(UserWarning, match="constant but for a trace"):
        flury_hierarchy(rounded := ratios.round(4), y)
    assert flury_hierarchy(rounded - rounded.mean(axis=1, keepdims=True), y).rank == 3
