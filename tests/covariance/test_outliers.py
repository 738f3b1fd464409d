"""Outliers among rows and among matrices."""

import numpy as np
import pytest

from sklearn_pjbd import CommonPCA
from sklearn_pjbd.datasets import make_grouped_rows

from .. import oracles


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


def test_a_loud_matrix_is_left_out(rng):
    axes = oracles.random_axes(rng, 6, 6)
    A = (axes * rng.uniform(1, 3, (30, 1, 6))) @ axes.T
    A[4] += 1000 * np.ones((6, 6))
    model = CommonPCA(criterion="likelihood", robust=True).fit(A)
    assert np.flatnonzero(~model.support_).tolist() == [4]
    assert np.abs(model.components_ @ axes).max(axis=1).min() > 0.999
