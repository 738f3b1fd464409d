"""What CommonPCA prints and returns as tables, and the choice of k by a share of variance."""

import numpy as np
import pandas as pd
import pytest
from sklearn.datasets import load_digits, load_iris, load_wine
from sklearn.decomposition import PCA

from sklearn_pjbd import CommonPCA, PrincipalJointBlockDiagonalizer

LEVELS = ["low", "mid", "high"]


def test_frames_and_the_summary_follow_ordered_categories():
    X, codes = load_iris(return_X_y=True, as_frame=True)
    model = CommonPCA(2).fit(X, pd.Categorical.from_codes(codes, LEVELS, ordered=True))
    loadings, variances = model.to_frame(), model.to_frame("variances")
    assert model.groups_.tolist() == sorted(LEVELS)
    assert (list(loadings.index), list(variances.index), list(loadings)) == (
        list(X),
        LEVELS,
        ["CPC1", "CPC2"],
    )
    np.testing.assert_allclose(variances.loc["low"], (X[codes == 0] @ loadings).var())
    assert [word for word in model.summary().split() if word in LEVELS] == LEVELS
    with pytest.raises(ValueError, match="what must be"):
        model.to_frame("scores")


def test_no_standard_error_is_printed_as_zero():
    model = CommonPCA(3, criterion="likelihood").fit(*load_wine(return_X_y=True))
    assert model.components_se_.min() < 1e-4
    assert "(0.000)" not in model.summary()


def test_the_columns_that_make_a_covariance_singular_are_named():
    X, y = load_iris(return_X_y=True, as_frame=True)
    X = X.set_axis(list("abcd"), axis=1).assign(total=lambda t: t.a + t.b, one=1.0)
    with pytest.warns(UserWarning, match="columns 'a', 'b', 'total', 'one'.*within the features'"):
        assert CommonPCA(criterion="likelihood").fit(X, y).components_se_ is not None
    X.loc[y == 0, "d"] = 0.2  # so that one group is singular on its own
    with pytest.warns(UserWarning, match="columns .*'d'.*no standard errors"):
        assert CommonPCA(criterion="likelihood").fit(X, y).components_se_ is None


@pytest.mark.parametrize("criterion", ["least_squares", "likelihood", "stepwise"])
@pytest.mark.parametrize("share", [0.5, 0.73, 0.9, 0.999])
def test_a_share_keeps_the_fewest_axes_that_reach_it(criterion, share, iris):
    model = CommonPCA(share, criterion=criterion).fit(*iris)
    assert model.explained_variance_ratio_.sum() > share
    if k := model.n_components_ - 1:
        assert CommonPCA(k, criterion=criterion).fit(*iris).explained_variance_ratio_.sum() <= share


def test_a_share_of_one_group_is_pcas():
    X = load_digits().data
    for estimator in (CommonPCA, PrincipalJointBlockDiagonalizer):
        assert (
            estimator(0.9).fit(X, np.zeros(len(X))).n_components_ == PCA(0.9).fit(X).n_components_
        )


def test_the_diagonalizer_reports_its_blocks(iris):
    X, y = iris
    model = PrincipalJointBlockDiagonalizer(block_size=(2, 1), prewhiten="mean").fit(X, y)
    variances = [model.transform(X[y == group]).var(axis=0, ddof=1) for group in range(3)]
    np.testing.assert_allclose(model.to_frame("variances"), variances)
    np.testing.assert_array_equal(model.to_frame().T, model.components_)
    filters = model.components_
    np.testing.assert_allclose(
        filters @ model.get_covariance(1) @ filters.T, model.blocks_[1], atol=1e-9
    )
    np.testing.assert_allclose(
        model.get_covariance(), np.mean([np.cov(X[y == g].T) for g in range(3)], 0)
    )
    lines = model.summary().splitlines()
    assert lines[3].split() == ["Block", "1", "1", "2"]
    assert lines[-1].split() == ["pooled", *["1.000", "25.0%"] * 3]
