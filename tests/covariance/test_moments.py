"""Covariances of sparse and of tall rows are those of the definition."""

import numpy as np
import pytest
from scipy import sparse

from sklearn_pjbd import CommonPCA, PrincipalJointBlockDiagonalizer

from .. import oracles


@pytest.mark.parametrize("block_size", [1, 2])
@pytest.mark.parametrize("common", [0, 0.9], ids=["sparse Gram", "full Gram"])
def test_sparse_factors_give_the_dense_answer(block_size, common, rng):
    X, y = sparse.random(300, 1300, 0.005, "lil", random_state=rng), np.arange(300) % 3
    X[:, :2] = (rng.random((300, 2)) < common) * rng.random((300, 2))
    model = PrincipalJointBlockDiagonalizer(4, block_size=block_size).fit(X.tocsr(), y)
    A, P = oracles.covariances(X.toarray(), y), model.components_.T
    np.testing.assert_allclose(
        model.blocks_, oracles.block_parts(A, P, model.block_sizes_), atol=1e-12
    )
    assert oracles.own_size_residual(A, P, model.block_sizes_) < 1e-5


@pytest.mark.parametrize("offset", [0, 1e9])
def test_tall_rows_whose_mean_drifts(offset, rng):
    X = rng.standard_normal((60_000, 30)) * np.arange(1, 31) + offset
    X[30_000:, 0] += 1e3
    X[:, 1], y = 0.1, np.arange(60_000) % 2
    model = CommonPCA().fit(X, y)
    expected = oracles.covariances(X - X[0], y)
    errors, deviations = model._tally["scatters"] / 29_999 - expected, X.std(axis=0)
    assert (abs(errors) <= (1e-13 + np.spacing(offset)) * np.outer(deviations, deviations)).all()
    assert not model._tally["scatters"][:, 1].any()
