"""Labelled input is read by its labels, and nothing that it says about itself is dropped."""

from datetime import date
from functools import partial

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr
from scipy.sparse.linalg import LinearOperator
from sklearn.datasets import load_iris

from sklearn_pjbd import CommonDiscriminantAnalysis, CommonPCA, objective_upper_bound, pjbd
from sklearn_pjbd._covariance.moments import Moments
from sklearn_pjbd.plot import plot_blocks, plot_loadings, plot_scores
from sklearn_pjbd.signal import cumulant_matrices, lagged_covariances
from sklearn_pjbd.stats import bootstrap, flury_hierarchy

from .. import oracles

FRAME, CODES = load_iris(return_X_y=True, as_frame=True)
FRAME.columns, NAMES = list("abcd"), ["x", "y", "z"]
X, Y = FRAME.to_numpy(), np.array(NAMES)[CODES]
STACK, FITTED = oracles.covariances(X, Y), CommonPCA(2).fit(FRAME, Y)
TABLES = {name: own.cov() for name, own in FRAME.groupby(Y)}

GROUPED = {
    "fit": lambda X, y: CommonPCA().fit(X, y),
    "partial_fit": lambda X, y: CommonPCA().partial_fit(X, groups=y),
    "score": lambda X, y: fitted_like(X).score(X, y),
    "flury_hierarchy": flury_hierarchy,
    "bootstrap": lambda X, y: bootstrap(CommonPCA(), X, y, n_resamples=2),
    "plot_scores": lambda X, y: plot_scores(fitted_like(X), X, y),
    "plot_loadings": lambda X, y: plot_loadings(fitted_like(X), X, y),
}
ENTRANCES = GROUPED | {
    "transform": lambda X, y: np.asarray(fitted_like(X).transform(X)),
    "lagged_covariances": lambda X, y: lagged_covariances(X, [0]),
    "cumulant_matrices": lambda X, y: cumulant_matrices(X),
}


def fitted_like(rows):
    return FITTED if hasattr(rows, "columns") else CommonPCA(2).fit(X, Y)


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pytest.importorskip("matplotlib.pyplot").close("all")


@pytest.mark.parametrize("entrance", ENTRANCES)
@pytest.mark.parametrize(
    "column",
    [Y, "1,5", np.nan, pd.Timestamp("2021-01-01"), pd.array([None] * 150, "Int64")],
    ids=["text", "comma", "nan", "date", "na"],
)
def test_a_bad_column_is_named(entrance, column):
    with pytest.raises(ValueError, match="column 'c'"):
        ENTRANCES[entrance](FRAME.assign(c=column), Y)


@pytest.mark.parametrize("column", [Y, np.nan, date(2021, 1, 1)], ids=["text", "nan", "date"])
@pytest.mark.parametrize("form", [pl.from_pandas, lambda frame: dd.from_pandas(frame, 2)])
def test_other_frames_name_it_too(form, column):
    # A thread that outlived the error would reset the next test's warning filters.
    with dask.config.set(scheduler="synchronous"), pytest.raises(ValueError, match="column 'c'"):
        CommonPCA().fit(form(FRAME.assign(c=column)), Y)


def test_numeric_labels_left_in_the_table_are_named():
    with pytest.warns(UserWarning, match="labels, in column 'kind'"):
        CommonPCA(2).fit(FRAME.assign(kind=CODES), Y)


@pytest.mark.parametrize("entrance", ENTRANCES)
@pytest.mark.parametrize("form", [np.ma.array, list, lambda X: da.from_array(X, 50, asarray=False)])
def test_masks_are_refused(entrance, form):
    with pytest.raises(ValueError, match="masked"):
        ENTRANCES[entrance](form(np.ma.masked_greater(X, 7.8)), Y)


def test_other_masks_are_refused():
    stack = np.ma.masked_greater(STACK, 0.4)
    for call in (
        lambda: pjbd(da.from_array(stack, 1, asarray=False), [1]),
        lambda: pjbd(STACK, [1], weights=np.ma.masked_equal([1, 2, 3], 2)),
        lambda: FITTED.inverse_transform(np.ma.masked_greater(X[:, :2], 7)),
    ):
        with pytest.raises(ValueError, match="masked"):
            call()


@pytest.mark.parametrize("entrance", GROUPED)
def test_the_same_index_in_another_order_warns(entrance):
    with pytest.warns(UserWarning, match="same index"):
        GROUPED[entrance](FRAME, pd.Series(Y, index=FRAME.index[::-1]))


@pytest.mark.parametrize("entrance", GROUPED)
@pytest.mark.parametrize("names", [["é", "e\u0301", "z"], ["x", " X", "z"], ["x", " ", "z"]])
@pytest.mark.filterwarnings("ignore:.*groups that fit never saw")
def test_lookalike_and_empty_labels_warn(entrance, names):
    with pytest.warns(UserWarning, match="differ only|empty"):
        GROUPED[entrance](FRAME, np.array(names)[CODES])


def test_lookalikes_warn_across_batches():
    with pytest.warns(UserWarning, match="'X'"):
        CommonPCA().partial_fit(X, Y).partial_fit(X[:50], ["X"] * 50)


def test_covariance_tables_are_aligned_everywhere():
    mixed = [TABLES["x"], TABLES["y"].iloc[::-1, [1, 0, 3, 2]], TABLES["z"].iloc[::-1, ::-1]]
    model = CommonPCA(2).fit(mixed)
    oracles.assert_same_fit(model, FITTED)
    assert list(model.feature_names_in_) == list(FRAME)
    np.testing.assert_allclose(FITTED.transform(mixed[::-1]), FITTED.transform(STACK[::-1]))
    assert FITTED.score(mixed[::-1]) == pytest.approx(FITTED.score(STACK))
    assert flury_hierarchy(mixed, group_sizes=[50] * 3).chi2[2] == pytest.approx(63.910, abs=5e-4)
    start = pjbd(mixed, [1, 1], init=FITTED.to_frame().iloc[::-1]).objective_history[0]
    assert start == pytest.approx(FITTED.objective_)
    with pytest.warns(UserWarning, match="paired by position"):
        FITTED.transform([TABLES["x"].rename(index=str.upper, columns=str.upper)])


@pytest.mark.parametrize("form", [dict, pd.Series])
def test_sizes_and_weights_are_matched_by_name(form):
    given, ordered = form({"z": 9, "x": 400, "y": 30}), [400, 30, 9]
    expected = CommonPCA().fit(STACK, group_sizes=ordered)
    oracles.assert_same_fit(CommonPCA().fit(STACK, groups=NAMES, group_sizes=given), expected)
    labelled = xr.DataArray(STACK, coords={"g": NAMES}, dims=["g", "i", "j"])
    for stack in (TABLES, pd.Series(TABLES), labelled):
        oracles.assert_same_fit(CommonPCA().fit(stack, group_sizes=given), expected)
        assert objective_upper_bound(stack, 1, weights=given) == pytest.approx(
            objective_upper_bound(STACK, 1, weights=ordered)
        )


def test_sizes_that_match_no_names():
    with pytest.warns(UserWarning, match="paired by position"):
        CommonPCA().fit(STACK, group_sizes=pd.Series([9, 8, 7], ["z", "x", "y"]))
    with pytest.raises(ValueError, match="no entry for the matrices 'z'"):
        CommonPCA().fit(TABLES, group_sizes={"x": 5, "y": 5})


@pytest.mark.parametrize(
    "other",
    [
        lambda days: days.astype("M8[ns]"),
        lambda days: days.astype(object),
        lambda days: pd.Series(days).astype(object),
    ],
)
def test_times_are_equal_in_any_unit(other):
    days = CODES.to_numpy().astype("M8[D]")
    model = CommonPCA(2).fit(FRAME, other(days))
    assert model.score(FRAME, days) == pytest.approx(FITTED.score(FRAME, Y))
    np.testing.assert_allclose(model.get_covariance(days[-1]), FITTED.get_covariance("z"))
    assert len(model.partial_fit(FRAME, days.astype("M8[s]")).groups_) == 3


@pytest.mark.parametrize("form", [pd.DataFrame, lambda frame: dd.from_pandas(frame, 2)])
def test_columns_named_like_attributes(form):
    frame = form(FRAME.set_axis(["dtype", "ndim", "shape", "sparse"], axis=1))
    model = CommonPCA(2).fit(frame, Y)
    np.testing.assert_allclose(model.transform(frame), FITTED.transform(FRAME))


def test_inverse_transform_takes_either_name():
    Z = FITTED.transform(FRAME)
    np.testing.assert_array_equal(FITTED.inverse_transform(X=Z), FITTED.inverse_transform(Z=Z))
    with pytest.raises(TypeError, match="once"):
        FITTED.inverse_transform(Z, Z=Z)


@pytest.mark.parametrize("code", ["<f4", ">f4"])
def test_single_precision_of_either_byte_order(code):
    for data in (X, STACK):
        model = CommonPCA().fit(data.astype(code), Y)
        assert model.components_.dtype == model.transform(data.astype(code)).dtype == np.float32


def test_an_operator_with_no_dtype_is_asked(rng):
    class Operator(LinearOperator):
        def _matvec(self, vector):
            return matrix @ vector

    axes = oracles.random_axes(rng, 3, 3, complex)
    matrix = axes * [3, 2, 1] @ axes.conj().T
    assert pjbd([Operator(None, (3, 3))], [1]).objective == pytest.approx(9)


def test_counts_of_32_bits_do_not_overflow():
    moments = Moments(np.array([100_000], np.int32), np.zeros((1, 1)), np.zeros((1, 1)), [0])
    moments.absorb(0, np.int32(100_000), np.array([2.0]), np.zeros(1), 1)
    assert moments.scatters[0, 0] == pytest.approx(200_000)


@pytest.mark.parametrize("column", ["0,5", np.nan])
def test_a_bad_column_of_a_covariance_table_is_named(column):
    with pytest.raises(ValueError, match="column 'c'"):
        pjbd([TABLES["x"], TABLES["y"].assign(c=column)], [1])


@pytest.mark.parametrize("names", [None, [0, 1, 2]])
def test_sizes_and_weights_are_matched_to_matrices_numbered_from_zero(names):
    given, ordered = pd.Series({2: 9, 0: 400, 1: 30}), [400, 30, 9]
    found = CommonPCA().fit(STACK, groups=names, group_sizes=given)
    oracles.assert_same_fit(found, CommonPCA().fit(STACK, group_sizes=ordered))
    assert pjbd(STACK, [1], weights=given).objective == pjbd(STACK, [1], weights=ordered).objective


@pytest.mark.parametrize("entrance", GROUPED)
def test_an_index_of_two_levels_beside_a_plain_one(entrance):
    rows = FRAME.set_index([FRAME.index // 10, FRAME.index % 10])
    found, expected = (GROUPED[entrance](own, pd.Series(Y)) for own in (rows, FRAME))
    assert type(found) is type(expected)


@pytest.mark.parametrize("select", ["kind", ["kind"]], ids=["series", "frame"])
def test_lazy_labels_and_weights_stay_with_rows_that_come_in_any_order(select):
    table = FRAME.assign(kind=CODES, weight=1 + CODES).sample(frac=1, random_state=0)
    lazy = dd.from_pandas(table.reset_index(drop=True), 3).map_partitions(
        pd.DataFrame.sample, frac=1
    )
    rows, y, weights = lazy[list(FRAME)], lazy[select], lazy["weight"]
    np.testing.assert_allclose(CommonPCA().fit(rows, y).group_means_, FITTED.group_means_)
    model = CommonDiscriminantAnalysis(0, shrinkage=0).fit(rows, lazy["kind"], weights)
    np.testing.assert_allclose(model.priors_, [1 / 6, 2 / 6, 3 / 6])
    assert model.score(rows, y, weights) == pytest.approx(model.score(FRAME, CODES, 1 + CODES))
    assert model.score(rows, y) > 0.95


@pytest.mark.parametrize("form", [list, lambda tables: dict(zip(NAMES, tables, strict=True))])
def test_polars_tables_make_a_stack(form):
    tables = form([pl.from_pandas(own) for own in TABLES.values()])
    oracles.assert_same_fit(CommonPCA(2).fit(tables), FITTED)


@pytest.mark.parametrize("entrance", ENTRANCES)
def test_a_table_with_no_columns(entrance):
    with pytest.raises(ValueError, match=r"0 feature.*separator"):
        ENTRANCES[entrance](FRAME[[]], Y)


@pytest.mark.parametrize(
    "ids", [np.arange(150) * 2 // 3, np.char.mod("id%d", np.arange(150) * 2 // 3)]
)
@pytest.mark.parametrize(
    "call",
    [
        lambda y: CommonPCA(2).fit(FRAME, y),
        lambda y: CommonPCA(2).fit(FRAME, groups=y),
        lambda y: CommonDiscriminantAnalysis(0, shrinkage=0.1).fit(FRAME, y),
        *(partial(draw, FITTED, FRAME) for draw in (plot_scores, plot_loadings, plot_blocks)),
    ],
)
@pytest.mark.filterwarnings("ignore:These groups have one row")
def test_ids_given_as_groups_warn(call, ids):
    with pytest.warns(UserWarning, match="continuous target or a column of ids"):
        call(ids)
