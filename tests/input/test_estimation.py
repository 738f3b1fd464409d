"""Shrinkage, outliers, gaps and the caller's estimator."""

from functools import partial

import dask.array as da
import numpy as np
import pytest
from matplotlib import pyplot
from scipy import optimize, sparse, special, stats
from sklearn.covariance import OAS, LedoitWolf
from sklearn.datasets import load_wine
from sklearn.exceptions import ConvergenceWarning
from sklearn.preprocessing import QuantileTransformer

from sklearn_pjbd import CommonPCA, PrincipalJointBlockDiagonalizer, plot
from sklearn_pjbd.datasets import make_grouped_rows, make_wishart
from sklearn_pjbd.stats import bootstrap

from .. import oracles

Saturated = partial(PrincipalJointBlockDiagonalizer, block_size=99)


def estimates(model):
    return np.array([model.get_covariance(group) for group in model.groups_])


def with_gaps(X, rng, share=0.1):
    return np.where(rng.random(X.shape) < share, np.nan, X)


@pytest.mark.parametrize("prewhiten", [None, "mean"])
def test_a_given_shrinkage_mixes_with_the_pooled_covariance(prewhiten):
    X, y = load_wine(return_X_y=True)
    A, sizes = oracles.covariances(X, y), np.bincount(y)
    expected = 0.7 * A + 0.3 * np.average(A, axis=0, weights=sizes - 1)
    model = Saturated(shrinkage=0.3, prewhiten=prewhiten)
    for given in ((X, y), (sparse.csr_array(X), y), (da.from_array(X, 60), y)):
        np.testing.assert_allclose(estimates(model.fit(*given)), expected, rtol=1e-7)
    for given in (A, da.from_array(A, 2), [*map(sparse.csr_array, A)]):
        np.testing.assert_allclose(estimates(model.fit(given, group_sizes=sizes)), expected, 1e-7)
    assert model.shrinkage_.tolist() == [0.3] * 3


def test_wide_rows_are_shrunk_in_their_span():
    X, y, _ = make_grouped_rows(15, 600, 3, random_state=0)
    model = partial(CommonPCA, 2, shrinkage=0.5)
    oracles.assert_same_fit(model().fit(X, y), model().fit(oracles.covariances(X, y)), 1e-6)


def test_the_shrinkage_maximises_the_marginal_likelihood():
    X, y = load_wine(return_X_y=True)
    A, dof, p = oracles.covariances(X, y), np.bincount(y) - 1, 13

    def strength(A, dof, mean):
        def cost(m):
            a, gamma = m + p + 1, partial(special.multigammaln, d=p)
            return -sum(
                gamma((a + n) / 2)
                - gamma(a / 2)
                + a / 2 * np.linalg.slogdet(m * mean)[1]
                - (a + n) / 2 * np.linalg.slogdet(m * mean + n * S)[1]
                for S, n in zip(A, dof, strict=True)
            )

        return optimize.minimize_scalar(cost, bounds=(0.1, 500), options={"xatol": 1e-7}).x

    pooled = np.average(A, axis=0, weights=dof)
    m = strength([pooled], [dof.sum()], diagonal := np.diag(pooled.diagonal()))
    target = (dof.sum() * pooled + m * diagonal) / (dof.sum() + m)
    m, model = strength(A, dof, target), Saturated(shrinkage="auto").fit(X, y)
    np.testing.assert_allclose(model.shrinkage_, m / (m + dof), rtol=1e-5)
    expected = (dof[0] * A[0] + m * target) / (dof[0] + m)
    np.testing.assert_allclose(model.get_covariance(0), expected, rtol=1e-4)


def test_the_strength_of_a_true_prior_is_found(dtype, rng):
    def draw(root, dof):
        rows = rng.standard_normal((dof, 4, 2)) @ ([1, 1j] if dtype is complex else [1, 1])
        return root @ rows.conj().T @ rows @ root.conj().T / 2

    freedom = 20 + 4 + (dtype is float)
    truths = [np.linalg.inv(draw(np.eye(4), freedom) / 20) for _ in range(400)]
    A = np.array([draw(np.linalg.cholesky(own), 20) / 20 for own in truths])
    model = CommonPCA(1, shrinkage="auto").fit(A, group_sizes=[21] * 400)
    assert model.shrinkage_[0] == pytest.approx(0.5, abs=0.03)


def test_shrinkage_keeps_a_shared_null_space_and_fills_that_of_few_rows(rng):
    X, y = rng.random((60, 6)), np.arange(60) % 3
    model = Saturated(shrinkage="auto", prewhiten="mean")
    assert model.fit(X / X.sum(axis=1, keepdims=True), y).n_components_ == 5
    wide = CommonPCA(2, criterion="likelihood", shrinkage="auto").fit(X.T, y[:6])  # with no warning
    assert wide.components_se_ is None
    assert np.linalg.eigvalsh(wide.get_covariance(0))[0] > 1e-3


def test_blocks_are_found_whatever_the_shrinkage():
    X, y, _ = make_grouped_rows(block_sizes=(3, 2, 1), random_state=0)
    found = PrincipalJointBlockDiagonalizer(6, block_size="auto", shrinkage=0.9).fit(X, y)
    assert found.block_sizes_ == (3, 2, 1)
    given = PrincipalJointBlockDiagonalizer(block_size=(3, 2, 1), shrinkage=0.9).fit(X, y)
    assert found.objective_ == pytest.approx(given.objective_, rel=1e-3)


@pytest.mark.parametrize("rows", [20, 50, 500])
@pytest.mark.parametrize("clustered", [False, True])
def test_gross_outliers_are_left_out_and_normal_rows_kept(rows, clustered, rng):
    X, y, _ = make_grouped_rows(rows, 9, 4, random_state=rows)
    assert CommonPCA(1, robust=True).fit(X, y).support_.mean() > 0.995
    is_clean = np.arange(len(y)) % (8 if clustered else 25) > 0
    X[~is_clean] += 6 * X.std(axis=0) * rng.choice([-1, 1], 9 if clustered else X[~is_clean].shape)
    model = CommonPCA(3, criterion="likelihood", robust=True).fit(X, y)
    np.testing.assert_array_equal(model.support_, is_clean)
    oracles.assert_same_fit(
        model, CommonPCA(3, criterion="likelihood").fit(X[is_clean], y[is_clean])
    )
    assert f"{(~is_clean).sum()} of {len(y)} rows were left out" in model.summary()


def test_rare_values_constants_and_units_make_no_outliers(rng):
    X, y = rng.standard_normal((400, 4)), np.arange(400) % 2
    X[7] = 30
    X = np.c_[X * [1e-9, 1, 1e9, 1], rng.random(400) < 0.1, np.full(400, 0.1), X[:, 1] + X[:, 3]]
    assert np.flatnonzero(~CommonPCA(1, robust=True).fit(X, y).support_).tolist() == [7]


def test_a_second_population_warns(rng):
    X, y = rng.standard_normal((200, 5)), np.arange(200) // 100
    X[:30] += 40
    with pytest.warns(UserWarning, match="left out over 25% of the rows of these groups: 0"):
        CommonPCA(1, robust=True).fit(X, y)


def test_a_loud_matrix_is_weighted_down(rng):
    axes = oracles.random_axes(rng, 6, 6)
    A = (axes * rng.uniform(1, 3, (30, 1, 6))) @ axes.T
    A[4] += 1000 * np.ones((6, 6))
    model = CommonPCA(criterion="likelihood", robust=True).fit(A)
    assert np.flatnonzero(~model.support_).tolist() == [4]
    assert np.abs(model.components_ @ axes).max(axis=1).min() > 0.999


def test_em_gives_andersons_closed_form(rng):
    X = rng.standard_normal((300, 2)) @ [[1, 0.8], [0, 0.5]] + 1e4
    seen = X[:, 0] < 1e4 + 0.5  # missing at random, but not completely
    C = np.cov(X[seen].T, ddof=0)
    slope, variance = C[0, 1] / C[0, 0], X[:, 0].var()
    expected = variance * np.outer([1, slope], [1, slope]) + np.diag([0, C[1, 1] - slope * C[0, 1]])
    mean = X[seen, 1].mean() + slope * (X[:, 0].mean() - X[seen, 0].mean())
    X[~seen, 1] = np.nan
    model = Saturated(missing="em").fit(X, np.zeros(300))
    np.testing.assert_allclose(model.get_covariance(0), expected * 300 / 299, rtol=1e-4)
    assert model.mean_[1] == pytest.approx(mean, abs=1e-4)
    filled = model.inverse_transform(model.transform(X))
    np.testing.assert_allclose(filled[:, 1][~seen], mean + slope * (X[~seen, 0] - X[:, 0].mean()))


@pytest.mark.parametrize("options", [{}, {"prewhiten": "mean"}], ids=str)
def test_rows_with_gaps_score_by_their_marginal_density(options, iris, rng):
    X, y = with_gaps(iris[0], rng, 0.2), iris[1]
    X[3] = np.nan
    given = X.copy()
    model = PrincipalJointBlockDiagonalizer(3, block_size=2, missing="em", **options).fit(X, y)
    logs = np.zeros((3, 150))
    for group, C in enumerate(estimates(model)):
        for at, row in enumerate(X):
            if (seen := ~np.isnan(row)).any():
                normal = stats.multivariate_normal(
                    model.group_means_[group, seen], C[seen][:, seen]
                )
                logs[group, at] = normal.logpdf(row[seen])
    np.testing.assert_allclose(model.score_samples(X, y), logs[y, range(150)], atol=1e-9)
    mixture = special.logsumexp(logs, 0, np.array([[49], [50], [50]]) / 149)
    np.testing.assert_allclose(model.score_samples(da.from_array(X, 40)), mixture, atol=1e-9)
    assert model.score(X, y) == pytest.approx(logs[y, range(150)].mean())
    np.testing.assert_allclose(model.transform(X)[3], 0, atol=1e-4)
    np.testing.assert_allclose(model.transform(da.from_array(X, 40)), model.transform(X))
    np.testing.assert_allclose(model.transform(np.ma.masked_invalid(X)), model.transform(X))
    np.testing.assert_array_equal(X, given)


def test_gaps_in_parts_of_a_whole_and_in_a_constant(rng):
    parts, y = rng.dirichlet([4, 5, 6, 7], 400), np.arange(400) % 2
    X = np.c_[parts, np.full(400, 0.3)]
    model = Saturated(missing="em", prewhiten="mean").fit(with_gaps(X, rng, 0.05), y)
    assert model.n_components_ == 3
    row = np.array([[np.nan, *X[0, 1:4], np.nan]])
    np.testing.assert_allclose(model.transform(row), model.transform(X[:1]), atol=1e-4)
    normal = stats.multivariate_normal(
        model.group_means_[0, 1:4], model.get_covariance(0)[1:4, 1:4]
    )
    assert model.score(row, [0]) == pytest.approx(normal.logpdf(X[0, 1:4]), abs=1e-3)


def test_complete_rows_are_fitted_as_without_em(iris):
    model, plain = (CommonPCA(criterion="likelihood", missing=own) for own in ("em", "raise"))
    np.testing.assert_allclose(model.fit(*iris).components_se_, plain.fit(*iris).components_se_)


def test_em_says_what_it_cannot_do(iris, rng):
    X, y = with_gaps(iris[0], rng), iris[1]
    with pytest.raises(ValueError, match=r'NaN.*missing="em"'):
        CommonPCA().fit(X, y)
    with pytest.warns(ConvergenceWarning, match="EM"):
        CommonPCA(1, missing="em", max_iter=3, tol=1).fit(X, y)
    with pytest.raises(ValueError, match="infinity, in column 2"):
        CommonPCA(missing="em").fit(X + np.array([0, 0, np.inf, 0]), y)
    X[:25, 0] = X[25:50, 1] = np.nan
    with pytest.warns(UserWarning, match="columns 0, 1 are never observed together .*groups: 0"):
        CommonPCA(missing="em").fit(X, y)
    X[y == 2, 3] = np.nan
    with pytest.raises(ValueError, match="Group 2 has no value in column 3"):
        CommonPCA(missing="em").fit(X, y)


def test_the_callers_estimator_is_cloned_for_each_group(iris):
    (X, y), given = iris, LedoitWolf()
    expected = [LedoitWolf().fit(X[y == group]).covariance_ for group in range(3)]
    np.testing.assert_allclose(estimates(Saturated(covariance_estimator=given).fit(X, y)), expected)
    assert not hasattr(given, "covariance_")
    with pytest.raises(ValueError, match="must be whole"):
        CommonPCA(covariance_estimator=given).fit(X, y, sample_weight=X[:, 0])
    with pytest.raises(ValueError, match="no finite covariance_"):
        CommonPCA(covariance_estimator=QuantileTransformer(n_quantiles=5)).fit(X, y)


@pytest.mark.parametrize("criterion", ["least_squares", "likelihood", "stepwise"])
def test_all_the_options_together_find_the_axes(criterion, rng):
    axes = oracles.random_axes(rng, 6, 6)
    scales = np.array([[9, 5, 3, 1, 1, 1], [12, 4, 2, 1, 1, 1], [7, 5, 2, 1, 1, 1]]).repeat(300, 0)
    X, y = rng.standard_normal((900, 6)) * scales @ axes.T, np.arange(900) // 300
    X[::30] += 40
    options = {"robust": True, "missing": "em", "shrinkage": "auto", "covariance_estimator": OAS()}
    model = CommonPCA(3, criterion=criterion, **options).fit(with_gaps(X, rng), y)
    assert oracles.degrees(model.components_, axes.T[:3]) < 6
    assert not model.support_[::30].any()


def test_the_bootstrap_and_the_pictures_see_the_rows_as_the_fit_does(iris, rng):
    X, y = with_gaps(iris[0], rng, 0.05), iris[1]
    X[[5, 60]] += 30
    model = CommonPCA(2, robust=True, missing="em").fit(X, y)
    low, high = bootstrap(model, X, y, n_resamples=40, random_state=0).group_variances_interval
    assert ((low < model.group_variances_) & (model.group_variances_ < high)).all()
    assert (high[:, 0] < 2 * model.group_variances_[:, 0]).all()
    drawn = plot.plot_blocks(model, X, y, scale="raw").images[0].get_array()
    np.testing.assert_allclose(drawn.diagonal(), model.group_variances_[0], rtol=0.1)
    assert len(plot.plot_scores(model, X, y).collections[0].get_offsets()) == 50
    pyplot.close("all")


@pytest.mark.parametrize(
    ("name", "value"), [("robust", True), ("missing", "em"), ("covariance_estimator", OAS())]
)
def test_what_cannot_be_served_is_named(name, value, iris, rng):
    (X, y), model = iris, CommonPCA(2, **{name: value})
    calls = {
        "sparse.*toarray": partial(model.fit, sparse.csr_array(X), y),
        "Dask.*compute": partial(model.fit, da.from_array(X), y),
        "Use fit": lambda: model.partial_fit(X, y),
    }
    if name != "robust":
        calls["Pass the rows"] = partial(model.fit, make_wishart(3, random_state=0))
    if name != "covariance_estimator":
        calls["wide"] = partial(model.fit, rng.random((150, 900)), y)
    for remedy, call in calls.items():
        with pytest.raises(ValueError, match=f"{name}.*{remedy}"):
            call()
    assert not hasattr(model, "partial_fit")


@pytest.mark.parametrize(
    "options",
    [
        *({"shrinkage": own} for own in (-0.1, 1.5, "ledoit", True, np.nan, [0.1], "auto")),
        {"robust": "yes"},
        {"missing": "mean"},
        {"covariance_estimator": OAS},
    ],
    ids=str,
)
def test_bad_options_are_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        CommonPCA(**options).fit(make_wishart(3, random_state=0))
