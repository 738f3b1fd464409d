"""Shrinkage toward the pooled covariance."""

from functools import partial

import dask.array as da
import numpy as np
import pytest
from scipy import optimize, sparse, special
from sklearn.datasets import load_wine

from sklearn_pjbd import CommonPCA, PrincipalJointBlockDiagonalizer
from sklearn_pjbd.datasets import make_grouped_rows

from .. import oracles
from .helpers import Saturated, estimates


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
