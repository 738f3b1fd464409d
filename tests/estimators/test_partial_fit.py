import pickle

import numpy as np
import pytest
from scipy import sparse
from sklearn.base import clone
from sklearn.exceptions import NotFittedError

from sklearn_pjbd import CommonPCA, PrincipalJointBlockDiagonalizer

from .. import oracles

NAMES = np.array(["c", "aa", "bbb"])


@pytest.mark.filterwarnings("ignore:These groups have one row", "ignore:The covariance is singular")
@pytest.mark.parametrize("size", [1, 7, 60])
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize(
    "model",
    [
        CommonPCA(),
        CommonPCA(2, criterion="likelihood"),
        PrincipalJointBlockDiagonalizer(block_size=(2, 1)),
    ],
    ids=repr,
)
def test_batches_equal_one_fit(model, form, size, iris):
    X, y, streamed = iris[0][::2] + 1e6, NAMES[iris[1][::2]].tolist(), clone(model)
    for first in range(0, len(y), size):
        streamed.partial_fit(form(X[first : first + size]), y[first : first + size])
    whole = clone(model).fit(X, y)
    oracles.assert_same_fit(streamed, whole)
    assert streamed.groups_.tolist() == ["aa", "bbb", "c"]
    np.testing.assert_allclose(streamed.mean_, whole.mean_, rtol=1e-14)
    assert streamed.score(X, y) == pytest.approx(whole.score(X, y))


def test_it_goes_on_from_a_fit_and_through_a_pickle(iris):
    X, y = iris
    model = pickle.loads(pickle.dumps(CommonPCA().fit(X[:70], y[:70])))
    oracles.assert_same_fit(model.partial_fit(X[70:], y[70:]), CommonPCA().fit(X, y))
    oracles.assert_same_fit(model.fit(X[:70], y[:70]), CommonPCA().fit(X[:70], y[:70]))


def test_it_is_not_fitted_until_a_group_has_two_rows(iris):
    with pytest.raises(NotFittedError):
        CommonPCA().partial_fit(iris[0][:2], [0, 1]).transform(iris[0])


@pytest.mark.parametrize(
    ("batch", "message"),
    [
        ((np.array([[1, 2, 3, 4], [1, 2, 3, np.nan]]), [0, 5]), "NaN"),
        ((np.ones((2, 3)), [0, 0]), "3 features"),
        ((np.ones((2, 4)), ["a", "a"]), "all numbers or all strings"),
        ((np.ones((2, 4)), None), "every batch"),
        ((np.eye(4)[None], None), "takes rows"),
    ],
)
def test_a_refused_batch_leaves_the_state_as_it_was(batch, message, iris):
    model = CommonPCA().partial_fit(*iris)
    before = pickle.dumps(model)
    with pytest.raises(ValueError, match=message):
        model.partial_fit(*batch)
    assert pickle.dumps(model) == before


def test_it_cannot_add_to_a_stack(iris):
    with pytest.raises(ValueError, match="from the first batch"):
        CommonPCA().fit(oracles.covariances(*iris)).partial_fit(*iris)
