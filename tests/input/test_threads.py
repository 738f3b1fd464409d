"""Tall rows are read in several threads, which must leave no trace."""

import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from sklearn_pjbd import CommonPCA
from sklearn_pjbd._input import moments
from sklearn_pjbd._input.threads import in_runs

from .. import oracles


def blas_threads():
    return {own["num_threads"] for own in threadpool_info() if own["user_api"] == "blas"}


@pytest.fixture(autouse=True)
def three_threads(monkeypatch):
    monkeypatch.setattr(moments, "_RUN_BYTES", 1)
    with threadpool_limits(3, "blas"):
        if blas_threads() != {3}:
            pytest.skip("This BLAS has no threads to set.")
        yield
        assert blas_threads() == {3}


@pytest.mark.parametrize(("most", "lengths"), [(0, [10]), (2, [5, 5]), (9, [4, 4, 2])])
def test_runs_cover_the_items_in_order(most, lengths):
    runs = in_runs(lambda run: list(range(10)[run]), 10, most)
    assert [*map(len, runs)] == lengths
    assert np.concatenate(runs).tolist() == list(range(10))


def test_a_limit_on_blas_is_one_on_the_threads():
    assert in_runs(lambda _: blas_threads(), 10, 9) == [{1}] * 3
    with threadpool_limits(1, "blas"):
        assert len(in_runs(lambda run: run, 10, 9)) == 1


@pytest.mark.parametrize("order", [np.sort, np.asarray])
def test_threads_give_the_covariances(order, rng):
    X, y = rng.standard_normal((5000, 4)) + 1e6, order(rng.integers(4, size=5000))
    X[:, 0] = 0.1
    before, tally = threading.active_count(), CommonPCA().fit(X, y)._tally
    covariances = tally["scatters"] / (tally["counts"] - 1)[:, None, None]
    np.testing.assert_allclose(covariances, oracles.covariances(X - X[0], y), rtol=0, atol=1e-10)
    assert not covariances[:, 0].any()
    assert threading.active_count() <= before


def test_a_fault_in_the_last_run_is_reported(rng):
    X = rng.standard_normal((5000, 4))
    X[-1, 2] = np.nan
    with pytest.raises(ValueError, match="NaN"):
        CommonPCA().fit(X, np.arange(5000) % 2)


def test_fits_side_by_side_restore_the_limit(rng):
    X, y = rng.standard_normal((5000, 4)), np.arange(5000) % 2
    with ThreadPoolExecutor(4) as pool:
        objectives = list(pool.map(lambda _: CommonPCA().fit(X, y).objective_, range(24)))
    np.testing.assert_allclose(objectives, objectives[0], rtol=1e-12)
