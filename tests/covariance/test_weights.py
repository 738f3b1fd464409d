"""A whole weight counts as that many rows, on every path."""

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn import config_context
from sklearn.base import clone
from sklearn.covariance import LedoitWolf
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline

from sklearn_pjbd import CommonPCA, PrincipalJointBlockDiagonalizer
from sklearn_pjbd.datasets import make_grouped_rows, make_wishart

from .. import oracles


def assert_as_copies(model, X, y, weights, given=None):
    copies = np.repeat(np.arange(len(y)), weights)
    expected = clone(model).fit(X[copies], y[copies])
    model = clone(model).fit(X if given is None else given, y, sample_weight=weights)
    oracles.assert_same_fit(model, expected, 1e-5)
    np.testing.assert_allclose(model.mean_, expected.mean_, atol=1e-8)
    score = model.score(X, y, sample_weight=weights)
    assert score == pytest.approx(expected.score(X[copies], y[copies]), rel=1e-6)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"criterion": "likelihood"},
        {"shrinkage": "auto"},
        {"robust": True},
        {"missing": "em"},
        {"covariance_estimator": LedoitWolf()},
    ],
    ids=str,
)
def test_weights_are_copies_under_each_option(options, rng):
    X, y, _ = make_grouped_rows(60, 6, 3, block_sizes=(1, 1), random_state=0)
    X[::50] *= 9
    if "missing" in options:
        X[rng.random(X.shape) < 0.1] = np.nan
    assert_as_copies(CommonPCA(2, **options), X, y, rng.integers(4, size=len(y)))


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array, lambda X: da.from_array(X, 400)])
@pytest.mark.parametrize(("rows", "n"), [(50, 8), (12, 900), (400, 900)])
def test_weights_are_copies_on_each_path(form, rows, n, rng):
    X, y, _ = make_grouped_rows(rows, n, 6, block_sizes=(1, 1), noise=0.1, random_state=0)
    X *= np.abs(X) > 0.3
    assert_as_copies(CommonPCA(2), X, y, rng.integers(3, size=len(y)), form(X))


def test_small_weights_are_relative_and_follow_numpy(iris, rng):
    (X, y), weights = iris, rng.random(150) + 0.5
    model = CommonPCA(criterion="likelihood").fit(X, y, sample_weight=np.full(150, 1e-9))
    plain = CommonPCA(criterion="likelihood").fit(X, y)
    np.testing.assert_allclose(model.components_se_, plain.components_se_, rtol=1e-6)
    model = PrincipalJointBlockDiagonalizer(block_size=4).fit(X, y, sample_weight=3 * weights)
    own = 3 * weights[:50]
    expected = np.cov(X[:50].T, aweights=own, ddof=0) * own.sum() / (own.sum() - 1)
    np.testing.assert_allclose(model.get_covariance(0), expected)


def test_batches_with_weights_add_up(iris, rng):
    (X, y), weights, model = iris, rng.random(150) / 100, CommonPCA(2, shrinkage="auto")
    for first in range(3):
        model.partial_fit(X[first::3], y[first::3], sample_weight=weights[first::3])
    oracles.assert_same_fit(model, clone(model).fit(X, y, sample_weight=weights))


@pytest.mark.parametrize("options", [{}, {"robust": True}, {"missing": "em"}], ids=str)
def test_rows_and_groups_without_weight_vanish(options, iris):
    X, y = iris
    X[0] = np.nan
    model = CommonPCA(2, **options).fit(X, y, sample_weight=y > 0)
    oracles.assert_same_fit(model, clone(model).fit(X[50:], y[50:]))
    assert model.groups_.tolist() == [1, 2]
    assert model.score(X, y, sample_weight=y > 0) == pytest.approx(model.score(X[50:], y[50:]))


@pytest.mark.parametrize("weights", [np.zeros(150), np.arange(-1, 149), np.ones(3), [np.nan] * 150])
def test_bad_weights_are_refused(weights, iris):
    with pytest.raises(ValueError, match="sample_weight"):
        CommonPCA().fit(*iris, sample_weight=weights)


def test_weights_of_a_stack_are_copies_of_its_matrices():
    A, model = make_wishart(5, 3, random_state=0), CommonPCA(2)
    weights = pd.Series({"c": 0, "b": 1, "a": 3})
    named, copies = dict(zip("abc", A, strict=True)), A[[0, 0, 0, 1]]
    expected = clone(model).fit(copies)
    model.fit(named, sample_weight=weights)
    np.testing.assert_allclose(model.components_, expected.components_, atol=1e-6)
    assert model.score(named, sample_weight=weights) == pytest.approx(expected.score(copies))


def test_weights_are_routed_only_on_request(iris, rng):
    weights = rng.random(150)
    with config_context(enable_metadata_routing=True):
        last = LogisticRegression().set_fit_request(sample_weight=True)
        for first, used in [
            (CommonPCA(2), None),
            (CommonPCA(2).set_fit_request(sample_weight=True), weights),
        ]:
            pipeline = make_pipeline(first, last).fit(*iris, sample_weight=weights)
            oracles.assert_same_fit(pipeline[0], CommonPCA(2).fit(*iris, sample_weight=used))
