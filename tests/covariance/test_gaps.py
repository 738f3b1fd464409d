"""Gaps, by EM."""

import dask.array as da
import numpy as np
import pytest
from scipy import special, stats
from sklearn.exceptions import ConvergenceWarning

from sklearn_pjbd import CommonPCA, PrincipalJointBlockDiagonalizer

from .helpers import Saturated, estimates, with_gaps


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
