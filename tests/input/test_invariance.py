"""Units, offsets, order, container and chunking do not change the answer."""

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr
from scipy import sparse

from benchmarks import planted
from sklearn_pjbd import CommonPCA, PrincipalJointBlockDiagonalizer, pjbd
from sklearn_pjbd.datasets import make_grouped_rows, make_wishart
from sklearn_pjbd.signal import cumulant_matrices, lagged_covariances

from .. import oracles

seeds = pytest.mark.parametrize("seed", range(4))


def chunked(array, rng):
    cuts = [np.diff([0, *np.sort(rng.integers(size + 1, size=3)), size]) for size in array.shape]
    return da.from_array(array, chunks=tuple((*own.tolist(), 0) for own in cuts))


CONTAINERS = {
    "list": lambda X, rng: X.tolist(),
    "pandas": lambda X, rng: pd.DataFrame(X).convert_dtypes(),
    "polars": lambda X, rng: pl.DataFrame(X),
    "sparse": lambda X, rng: sparse.csc_array(X),
    "xarray": lambda X, rng: xr.DataArray(X),
    "dask": chunked,
    "xarray on dask": lambda X, rng: xr.DataArray(chunked(X, rng)),
    "dask frame": lambda X, rng: dd.from_pandas(pd.DataFrame(X).convert_dtypes(), 3),
}


@pytest.mark.parametrize("container", CONTAINERS)
@pytest.mark.parametrize("seed", range(2))
def test_container_chunks_order_and_offset(container, seed):
    rng = np.random.default_rng(seed)
    X, y, _ = make_grouped_rows(40, 7, 4, random_state=rng)
    rows, features, offset = rng.permutation(160), rng.permutation(7), 1e4 * rng.random(7)
    other = CONTAINERS[container]((X + offset)[rows][:, features], rng)
    plain = CommonPCA(3).fit(X, y)
    labels = chunked(y[rows], rng) if "dask" in container else y[rows]
    model = CommonPCA(3).fit(other, labels)
    np.testing.assert_allclose(model.components_, plain.components_[:, features], atol=1e-6)
    np.testing.assert_allclose(model.transform(other), plain.transform(X)[rows], atol=1e-4)
    assert model.score(other, labels) == pytest.approx(plain.score(X, y))


@pytest.mark.parametrize("container", ["list", "xarray", "dask", "xarray on dask"])
def test_containers_of_stacks(container, rng):
    A = make_wishart(4, 6, random_state=0)
    other, plain = CONTAINERS[container](A, rng), CommonPCA(2).fit(A)
    np.testing.assert_allclose(
        CommonPCA(2).fit(other).transform(other), plain.transform(A), atol=1e-5
    )


def sources_of(X, matrices):
    model = PrincipalJointBlockDiagonalizer(prewhiten="first").fit(matrices(X))
    return model.transform(X - X.mean(axis=0, dtype=float))


def mixture(rng, count, channels):
    waves = np.sin(np.outer(np.arange(3000), np.geomspace(0.05, 1.1, count)) + rng.random(count))
    return waves ** (1 + 2 * np.arange(count)) @ rng.standard_normal((count, channels))


RECORDINGS = pytest.mark.parametrize(
    "matrices",
    [lambda X: lagged_covariances(X, range(9)), cumulant_matrices],
    ids=["lags", "cumulants"],
)


@seeds
@RECORDINGS
@pytest.mark.parametrize("channels", [4, 6])
def test_units_change_no_source(channels, matrices, seed):
    rng = np.random.default_rng(seed)
    X = mixture(rng, 4, channels)
    scaled = X * 10.0 ** rng.choice([-15, 0, 15], channels)
    np.testing.assert_allclose(
        abs(sources_of(scaled, matrices)), abs(sources_of(X, matrices)), atol=1e-5
    )


@seeds
def test_units_change_no_whitened_score_of_rows(seed):
    X, y, _ = make_grouped_rows(50, 6, 4, block_sizes=(1,) * 6, random_state=seed)
    model = PrincipalJointBlockDiagonalizer(prewhiten="mean")
    units = [1e-15, 1, 1e15, 1, 1e15, 1e-15]
    np.testing.assert_allclose(
        abs(model.fit_transform(X * units, y)), abs(model.fit_transform(X, y)), atol=1e-5
    )


@RECORDINGS
@pytest.mark.parametrize(
    ("precision", "offset"), [("f4", 0), ("f4", 3e3), (">f4", 3e3), ("f8", 1e11)]
)
def test_rank_is_judged_at_the_recordings_precision(precision, offset, matrices, rng):
    X = mixture(rng, 6, 5) + offset * rng.random(5)
    dead = (np.arange(3000) / 7 + 3) - np.arange(3000) / 7
    X = np.c_[X - X.mean(axis=1, keepdims=True), dead].astype(precision)
    assert sources_of(X, matrices).shape[1] == 4
    on_rows = PrincipalJointBlockDiagonalizer(prewhiten="mean").fit(X, np.arange(3000) // 1000)
    assert on_rows.n_components_ == 4


@pytest.mark.parametrize("sizes", [(1, 1), (2, 1), (3, 2), (3, 2, 1), (3, 2, 1, 1)])
@pytest.mark.parametrize("precision", ["f8", "f4"])
def test_a_shared_null_direction_changes_no_score(sizes, precision, rng):
    X, y, _ = make_grouped_rows(100, 6, 6, random_state=0)
    wide = (X @ oracles.random_axes(rng, 7, 6).T).astype(precision)
    plain = PrincipalJointBlockDiagonalizer(block_size=sizes[:3]).fit(X[::2], y[::2])
    model = PrincipalJointBlockDiagonalizer(block_size=sizes).fit(wide[::2], y[::2])
    assert model.score(wide, y) == pytest.approx(plain.score(X, y), rel=1e-4)
    stack = oracles.covariances(wide, y).astype(precision)
    assert model.score(stack) == pytest.approx(plain.score(oracles.covariances(X, y)), rel=1e-3)


@seeds
@pytest.mark.parametrize("sizes", [(1,) * 6, (3, 2, 1)])
@pytest.mark.parametrize("shift", [3, 1e7])
def test_a_multiple_of_the_identity_changes_no_axis(shift, sizes, seed, dtype):
    rng = np.random.default_rng(seed)
    B = np.array([planted.hermitian(rng, 6, dtype) for _ in range(4)])
    A = np.eye(6) + B / shift
    plain, shifted = pjbd(B, sizes), pjbd(A, sizes)
    assert oracles.block_degrees(shifted.P.T, plain.P.T, sizes) < 0.01
    assert shifted.objective == pytest.approx(oracles.objective(A, shifted.P, sizes), rel=1e-13)
    np.testing.assert_allclose(shifted.blocks, oracles.block_parts(A, shifted.P, sizes), atol=1e-13)


def test_a_flat_epoch_is_named_and_floored_in_the_fits_units():
    A = make_wishart(4, 5, random_state=0)
    for unit in (1, 1e-20):
        model = CommonPCA(2, output="log").fit(unit * A)
        flat = unit * A * np.c_[[1, 1, 0, 1, 1e-40]][:, None]
        for stack in (flat, da.from_array(flat, chunks=(2, 4, 4))):
            with pytest.warns(UserWarning, match="axis: (2|4|2, 4)\\."):
                found = np.asarray(model.transform(stack))
            np.testing.assert_allclose(
                found[[2, 4]], [np.log(1e-13 * model.explained_variance_)] * 2
            )


@pytest.mark.parametrize("size", [2, 3, 4])
def test_a_tiny_group_does_not_decide_the_score(size):
    X, y, _ = make_grouped_rows(60, 10, 5, random_state=0)
    model = PrincipalJointBlockDiagonalizer(block_size=3, n_components=6)
    assert model.fit(X[60 - size :], y[60 - size :]).score(X, y) > model.fit(X, y).score(X, y) - 2


def test_early_batches_wait_for_the_rank(iris):
    (X, y), model = iris, PrincipalJointBlockDiagonalizer(3, prewhiten="mean")
    with pytest.warns(UserWarning, match="rows are kept"):
        model.partial_fit(X[:3], y[:3])
    whole = PrincipalJointBlockDiagonalizer(3, prewhiten="mean").fit(X, y)
    oracles.assert_same_fit(model.partial_fit(X[3:], y[3:]), whole)


def test_a_recording_on_its_side_warns(rng):
    with pytest.warns(UserWarning, match="transpose"):
        cumulant_matrices(rng.standard_normal((5, 20)))
