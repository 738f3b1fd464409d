"""The options, crossed with awkward columns, repeated rows and weights of zero."""

from functools import partial
from itertools import product

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.base import clone
from sklearn.covariance import MinCovDet

from sklearn_pjbd import CommonDiscriminantAnalysis, CommonPCA, PrincipalJointBlockDiagonalizer
from sklearn_pjbd.datasets import make_grouped_rows

from .. import oracles
from .helpers import estimates, with_gaps

COLUMNS = {
    "binary": lambda rng, m: rng.random(m) < 0.3,
    "rare": lambda rng, m: np.arange(m) % 50 == 7,
    "counts": lambda rng, m: rng.poisson(0.4, m),
    "ratings": lambda rng, m: 1 + rng.choice(5, m, p=[0.03, 0.07, 0.1, 0.2, 0.6]),
    "mostly zero": lambda rng, m: (rng.random(m) < 0.2) * rng.lognormal(0, 0.7, m),
}
OPTIONS = [
    {"robust": robust, "missing": missing, "shrinkage": shrinkage}
    for robust, missing, shrinkage in product([False, True], ["raise", "em"], [None, "auto"])
]


def table(rng, column, m=450):
    y = np.arange(m) % 3
    normal = rng.standard_normal((m, 3)) * [3, 2, 1] * (1 + 0.3 * y[:, None])
    return np.c_[normal, COLUMNS[column](rng, m)], y


@pytest.mark.parametrize("column", COLUMNS)
@pytest.mark.parametrize("code", [999, -99, np.finfo(float).max])
@pytest.mark.parametrize("missing", ["raise", "em"])
def test_codes_are_found_and_clean_rows_kept(column, code, missing, rng):
    X, y = table(rng, column)
    X = with_gaps(X, rng, 0.05 * (missing == "em"))
    X[(is_code := np.arange(len(y)) % 32 == 0), 3] = code
    support = CommonPCA(2, robust=True, missing=missing).fit(X, y).support_
    assert not support[is_code].any()
    assert support[~is_code].mean() > 0.99


def test_codes_are_found_where_every_column_is_binary(rng):
    X, y = 1.0 * (rng.random((900, 3)) < 0.3), np.arange(900) % 3
    is_clean = rng.random(900) > 0.05
    X[~is_clean, rng.integers(3, size=(~is_clean).sum())] = 999
    np.testing.assert_array_equal(CommonPCA(2, robust=True).fit(X, y).support_, is_clean)


def test_raters_who_mostly_agree_keep_their_disagreements(rng):
    ratings = np.rint(3 + rng.standard_normal((600, 1)) + 0.12 * rng.standard_normal((600, 2)))
    X, y = np.c_[ratings.clip(1, 5), rng.standard_normal((600, 3))], np.arange(600) % 3
    assert CommonPCA(robust=True).fit(X, y).support_.all()


@pytest.mark.parametrize("column", COLUMNS)
@pytest.mark.parametrize("options", OPTIONS, ids=str)
def test_whole_weights_are_copies_and_a_weight_of_zero_removes_a_row(column, options, rng):
    X, y = table(rng, column, 300)
    X, weights = with_gaps(X, rng, 0.05 * (options["missing"] == "em")), rng.integers(4, size=300)
    X[weights == 0] *= 1e6
    weighted = CommonPCA(2, **options).fit(X, y, sample_weight=weights)
    copied = CommonPCA(2, **options).fit(X.repeat(weights, 0), y.repeat(weights))
    np.testing.assert_allclose(estimates(weighted), estimates(copied), rtol=1e-5, atol=1e-7)


def test_uneven_weights_make_no_outliers_and_no_evidence(rng):
    X, y = rng.standard_normal((90, 12)), np.arange(90) % 3
    weights = np.rint(500 * np.exp(0.8 * rng.standard_normal(90)))
    model = CommonPCA(2, robust=True, shrinkage="auto").fit(X, y, sample_weight=weights)
    assert model.support_.all()
    assert model.shrinkage_.min() > 0.8  # the groups are equal
    X, y, _ = make_grouped_rows(block_sizes=(3, 2, 1), random_state=0)
    blocks = PrincipalJointBlockDiagonalizer(6, block_size="auto")
    assert blocks.fit(X, y, sample_weight=rng.uniform(400, 600, len(y))).block_sizes_ == (3, 2, 1)


@pytest.mark.parametrize("form", ["rows", "batch", "stack"])
def test_a_repeated_wide_row_is_no_evidence(form, rng):
    X, y = rng.standard_normal((30, 200)), np.arange(31) % 3
    X, model = np.r_[X, X[:1]], CommonPCA(2, shrinkage="auto")
    if form == "stack":
        model.fit([np.cov(X[y == group].T) for group in range(3)], group_sizes=np.bincount(y))
    else:
        (model.fit if form == "rows" else model.partial_fit)(X, y)
    assert model.shrinkage_.min() > 0.9


def test_rows_of_a_few_ratings_recur_by_chance_and_all_count(rng):
    y = np.arange(3000) % 2
    X = np.rint(rng.standard_normal((3000, 3)) * (1 + 0.3 * y[:, None]))
    stack = [np.cov(X[y == group].T) for group in range(2)]
    expected = CommonPCA(shrinkage="auto").fit(stack, group_sizes=[1500] * 2).shrinkage_
    np.testing.assert_allclose(CommonPCA(shrinkage="auto").fit(X, y).shrinkage_, expected)


@pytest.mark.parametrize(
    "model",
    [
        PrincipalJointBlockDiagonalizer(block_size="auto"),
        PrincipalJointBlockDiagonalizer(block_size="auto", shrinkage="auto", prewhiten="mean"),
        PrincipalJointBlockDiagonalizer(4, block_size=2, prewhiten="mean", orthogonal=False),
        CommonPCA(3, criterion="likelihood"),
        CommonPCA(3, criterion="stepwise"),
        CommonPCA(0.8),
    ],
    ids=repr,
)
@pytest.mark.parametrize(
    "form", [np.array, lambda A: [*map(sparse.csr_array, A)], partial(da.from_array, chunks=1)]
)
def test_a_matrix_of_no_weight_has_no_say(model, form, rng):
    X, y, _ = make_grouped_rows(300, 6, 5, block_sizes=(3, 2, 1), random_state=0)
    A, stray = oracles.covariances(X, y), 1e4 * np.cov(rng.standard_normal((6, 3)))
    without = clone(model).fit(A, group_sizes=[300] * 5)
    stack, weights = np.insert(A, 2, stray, 0), [1, 1, 0, 1, 1, 1]
    model = clone(model).fit(
        form(stack), group_sizes=[300, 300, 9, 300, 300, 300], sample_weight=weights
    )
    assert model.block_sizes_ == without.block_sizes_
    assert model.objective_ == pytest.approx(without.objective_)
    np.testing.assert_allclose(model.components_, without.components_, atol=1e-4)
    if not model.shrinkage:
        np.testing.assert_allclose(
            model.blocks_[2].diagonal(),
            (model.components_ @ stray @ model.components_.T).diagonal(),
        )


def test_a_later_batch_may_have_no_weight(iris):
    model = CommonPCA(2).partial_fit(*iris)
    before = model.components_
    model.partial_fit(9 * iris[0], iris[1], sample_weight=np.zeros(150))
    np.testing.assert_allclose(model.components_, before)


def test_em_leaves_a_robust_estimator_robust(rng):
    X, y = table(rng, "ratings")
    X = X[:, :3]
    X[:30:3] += 200 * rng.standard_normal((10, 3))
    model = CommonPCA(missing="em", covariance_estimator=MinCovDet(random_state=0))
    whole = model.fit(X, y).group_variances_
    np.testing.assert_allclose(
        model.fit(with_gaps(X, rng, 0.05), y).group_variances_, whole, rtol=0.3
    )


def test_em_converges_with_a_column_of_totals(rng):
    X, y = table(rng, "counts")
    model = CommonPCA(missing="em", max_iter=300).fit(with_gaps(np.c_[X, X.sum(axis=1)], rng), y)
    np.testing.assert_allclose(np.abs(model.components_[-1]), 5**-0.5, atol=1e-4)


def test_pandas_na_is_a_gap_and_a_sparse_frame_names_its_remedy(iris):
    frame, y = pd.DataFrame(iris[0]), iris[1]
    model = CommonPCA(2, missing="em")
    expected = model.fit(frame.replace(5.1, np.nan), y).components_
    np.testing.assert_allclose(model.fit(frame.replace(5.1, pd.NA), y).components_, expected)
    thin = frame.astype(pd.SparseDtype(float, 0))
    for refusing in (model, CommonDiscriminantAnalysis(0)):
        with pytest.raises(ValueError, match=r"sparse\.to_dense"):
            refusing.fit(thin, y)
        refusing.fit(thin.sparse.to_dense(), y)
