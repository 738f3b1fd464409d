"""`block_size="auto"` on rows that are not normal."""

import warnings

import dask.array as da
import numpy as np
import pytest
from scipy import sparse
from sklearn.datasets import load_breast_cancer

from benchmarks import planted
from sklearn_pjbd import PrincipalJointBlockDiagonalizer

from .. import oracles


def fitted(X, y, **options):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The blocks are doubtful")
        return PrincipalJointBlockDiagonalizer(block_size="auto", **options).fit(X, y)


def test_groups_that_do_not_differ_have_no_blocks(rng):
    X, y = load_breast_cancer(return_X_y=True)
    X, labels = X[:, 10:20] / X[:, 10:20].std(axis=0), [rng.permutation(y) for _ in range(10)]
    assert sum(max(fitted(X, own).block_sizes_) > 1 for own in labels) <= 2
    model = PrincipalJointBlockDiagonalizer(block_size="auto")  # a stack does not show its tails
    stacks = (oracles.covariances(X, own) for own in labels)
    assert sum(max(model.fit(A, group_sizes=[212, 357]).block_sizes_) > 1 for A in stacks) >= 8


@pytest.mark.parametrize(
    ("container", "options"),
    [
        (sparse.csr_array, {}),
        (lambda X: da.from_array(X, 500), {}),
        (np.asarray, {"shrinkage": 0.1}),
        (np.asarray, {"prewhiten": "mean"}),
        (np.asarray, {"missing": "em"}),
    ],
)
def test_true_blocks_outlast_heavy_tails_and_no_others_join_them(container, options, rng):
    covariances = np.tile(np.diag([9.0, 9, 3, 1, 0.3]), (6, 1, 1))
    covariances *= np.exp(0.3 * rng.standard_normal((6, 5, 1)))
    for own, angle in zip(covariances, np.radians(np.arange(6) * 30), strict=True):
        axis = np.array([np.cos(angle), np.sin(angle)])
        own[:2, :2] += 90 * np.outer(axis, axis)
    X, y = planted.groups_with(covariances, 500, rng, tails=4.5)
    assert fitted(container(X), y, **options).block_sizes_ == (2, 1, 1, 1)


def test_blocks_that_may_rest_on_a_few_rows_are_doubted():
    with pytest.warns(UserWarning, match="doubtful.*kurtosis"):
        model = PrincipalJointBlockDiagonalizer(block_size="auto").fit(
            *load_breast_cancer(return_X_y=True)
        )
    assert model.block_gap_ < 3
