import numpy as np
import pytest

from sklearn_pjbd import PrincipalJointBlockDiagonalizer
from sklearn_pjbd.datasets import make_grouped_rows, make_jointly_diagonalizable, make_wishart

from . import oracles


@pytest.mark.parametrize(("semidefinite", "published"), [(None, 1.4e7), (True, 3.4e4)])
def test_the_generators_give_the_objectives_of_the_papers_table(semidefinite, published):
    A = make_wishart(100, random_state=0)
    if semidefinite:
        A = make_jointly_diagonalizable(100, semidefinite=True, random_state=0)[0]
    model = PrincipalJointBlockDiagonalizer(tol=1e-5).fit(A)
    assert model.objective_ == pytest.approx(published, rel=0.06)


@pytest.mark.parametrize("semidefinite", [False, True])
def test_planted_blocks(semidefinite, dtype):
    A, axes = make_jointly_diagonalizable(
        6, block_size=(1, 3, 2), noise=0, semidefinite=semidefinite, dtype=dtype, random_state=0
    )
    inside = np.abs(axes @ A @ axes.conj().T).max(axis=0) > 1e-9
    np.testing.assert_array_equal(inside, oracles.block_mask((1, 3, 2)))
    assert (np.linalg.eigvalsh(A).min() > 0) == semidefinite


def test_the_partition_planted_in_rows_is_recovered():
    X, y, axes = make_grouped_rows(5000, random_state=0)
    model = PrincipalJointBlockDiagonalizer(block_size=(3, 2, 1)).fit(X, y)
    assert oracles.block_degrees(model.components_, axes, (3, 2, 1)) < 2
