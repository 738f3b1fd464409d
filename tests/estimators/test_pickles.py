"""Estimators stored by a release open, whole, in every later one.

`python -m tests.estimators.test_pickles` stores the current format. Never rewrite an earlier one.
"""

import pickle
import subprocess
import sys
from pathlib import Path

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone

from sklearn_pjbd import (
    BlindSourceSeparation,
    CommonDiscriminantAnalysis,
    CommonPCA,
    CommonSpatialPatterns,
    PrincipalJointBlockDiagonalizer,
    pjbd,
)
from sklearn_pjbd._estimators.state import FORMAT
from sklearn_pjbd.datasets import make_grouped_rows, make_wishart
from sklearn_pjbd.stats import bootstrap, compare_groups, flury_hierarchy

FOLDER = Path(__file__).parents[1] / "pickles"


def fitted_cases():
    X, codes, _ = make_grouped_rows(12, 5, 3, block_sizes=(2, 1), random_state=0)
    y, stack = np.array(list("abc"))[codes], make_wishart(4, 3, dtype=complex, random_state=0)
    blocks = PrincipalJointBlockDiagonalizer(block_size=(2, 1))
    gapped = np.where(np.eye(*X.shape), np.nan, X)
    cases = {
        "blocks": (blocks, X, y),
        "whitened": (PrincipalJointBlockDiagonalizer(2, prewhiten="mean"), X.astype("f4"), y),
        "stack": (PrincipalJointBlockDiagonalizer(3, block_size=2, output="log"), stack, None),
        "likelihood": (CommonPCA(2, criterion="likelihood"), X, y),
        "auto": (PrincipalJointBlockDiagonalizer(3, block_size="auto"), X, y),
        "classifier": (CommonDiscriminantAnalysis(2), X, y),
        "stepwise": (CommonPCA(2, criterion="stepwise"), X, y),
        "estimated": (CommonPCA(2, shrinkage="auto", robust=True, missing="em"), gapped, y),
        "oblique": (PrincipalJointBlockDiagonalizer(2, prewhiten="mean", orthogonal=False), X, y),
        "csp": (CommonSpatialPatterns(2), X.reshape(6, 6, 5).swapaxes(1, 2), y[::6]),
        "sources": (BlindSourceSeparation(), np.sin(np.outer(range(200), [0.5, 1.5])), None),
    }
    return {name: (model.fit(X, y), X, y) for name, (model, X, y) in cases.items()}


def behaviour(model, X, y):
    scores = model.transform(X)
    mapping = "predict_proba" if hasattr(model, "predict_proba") else "inverse_transform"
    return {name: value for name, value in vars(model).items() if name[0] != "_"} | {
        "transform": scores,
        mapping: getattr(model, mapping)(X if mapping == "predict_proba" else scores),
        "score": model.score(X, y) if hasattr(model, "score") else None,
        "names": model.get_feature_names_out(),
    }


def stored(version):
    return pickle.loads((FOLDER / f"format{version}.pkl").read_bytes())


@pytest.mark.parametrize("version", range(1, FORMAT + 1))
def test_stored_estimators_behave_as_they_did(version):
    for (model, X, y), expected in stored(version).values():
        found = behaviour(model, X, y)
        for name, value in expected.items():
            if np.asarray(value).dtype.kind in "fc":
                tolerance = 1e3 * np.finfo(X.dtype).eps
                np.testing.assert_allclose(found[name], value, rtol=tolerance, atol=tolerance)
            else:
                np.testing.assert_array_equal(found[name], value)


@pytest.mark.parametrize("version", range(1, FORMAT + 1))
def test_a_stored_estimator_takes_more_rows(version):
    (model, X, y), _ = stored(version)["likelihood"]
    whole = CommonPCA(2, criterion="likelihood").fit(np.vstack([X, 2 * X]), np.tile(y, 2))
    assert model.partial_fit(2 * X, y).summary() == whole.summary()


def test_a_pickle_holds_half_of_each_scatter(rng):
    X, y = rng.standard_normal((900, 100)), np.arange(900) % 3
    model = CommonPCA(2).fit(X[:600], y[:600])
    stored = pickle.dumps(model)
    assert len(stored) < 0.6 * 8 * 3 * 100**2
    resumed = pickle.loads(stored).partial_fit(X[600:], y[600:])
    np.testing.assert_array_equal(
        resumed.components_, model.partial_fit(X[600:], y[600:]).components_
    )


def test_results_of_format_3_print_as_they_did():
    for result, text in stored("3_results").values():
        assert str(result) == text


def test_the_state_has_not_changed_without_a_new_format():
    def keys(state):
        return {name: keys(value) for name, value in state.items()} if type(state) is dict else None

    for name, (model, _, _) in fitted_cases().items():
        assert keys(vars(model)) == keys(vars(stored(FORMAT)[name][0][0]))


@pytest.mark.parametrize("version", range(1, FORMAT))
def test_an_earlier_format_gets_all_that_was_added_since(version):
    fresh = fitted_cases()
    for name, ((model, X, y), _) in stored(version).items():
        assert vars(model).keys() == vars(fresh[name][0]).keys()
        assert vars(model).get("_model", {}).keys() == vars(fresh[name][0]).get("_model", {}).keys()
        if hasattr(model, "objective_"):
            refitted = clone(model).fit(X, y)
            assert refitted.objective_ == pytest.approx(model.objective_)
            np.testing.assert_allclose(model.get_covariance(), refitted.get_covariance(), 0, 1e-4)
    assert stored(1)["likelihood"][0][0].to_frame("variances").index.tolist() == list("abc")


def test_results_and_unfitted_estimators_of_format_1(iris):
    old, (X, y) = stored("1_others"), iris
    assert (old["result"].block_sizes, old["result"].block_gap) == ((1, 2, 1), None)
    new = flury_hierarchy(X, y, order="search", correction=None)
    np.testing.assert_allclose(
        old["hierarchy"].to_frame().iloc[:, 1:], new.to_frame().iloc[:, 1:], atol=1e-6
    )
    for name, axes in new.axes.items():
        np.testing.assert_allclose(np.abs(old["hierarchy"].axes[name] @ axes.T).max(axis=0), 1)
    assert "not valid without resampling" in str(old["hierarchy"])
    assert old["unfitted"].fit(X, y).block_tol is None
    assert old["one row"].partial_fit(X[1:], y[1:]).summary() == CommonPCA(2).fit(X, y).summary()


def test_a_pickle_names_no_private_module():
    for model, _, _ in fitted_cases().values():
        assert b"sklearn_pjbd" in pickle.dumps(model)
        assert b"sklearn_pjbd." not in pickle.dumps(model)


@pytest.mark.parametrize("version", [1, 2])
def test_stored_summaries_and_functions_open(version):
    old = stored(f"{version}_results")
    assert repr(old["summary"]) == old["text"]
    assert "CPC1" in old["text"]
    assert old["function"] is pjbd


def test_other_results_of_format_2(iris):
    old = stored("2_results")
    assert old["bootstrap"].components_interval.shape == (2, 2, 4)
    assert str(old["hierarchy"]) == old["table"]
    np.testing.assert_array_equal(old["hierarchy"].pvalue, old["pvalues"][0])
    np.testing.assert_array_equal(old["hierarchy"].step_pvalue, old["pvalues"][1])
    linear = old["linear"]
    np.testing.assert_allclose(
        iris[0] @ linear.coef_.T + linear.intercept_, linear.decision_function(iris[0])
    )


def test_the_private_paths_that_releases_wrote_open_in_a_new_process():
    tasks = "_keeping_precision _project_rows _project_stack _restore_rows _restore_stack"
    paths = {
        "_table": "Text",
        "_mapping": tasks,
        "_functions": "pjbd maximize_trace_sum objective_upper_bound",
        "_core.matrices.whitening": "RankError",
        "_core.memory": "TooLargeError",
        "_core.partition": "Partition",
        "_estimators.mapping": tasks,
        "_estimators.text_table": "Text",
        "_input.containers": "unmasked",
        "_input.dask_frames": "_pair _rows",
        "_input.distributed": "_at_place",
        "_input.tables": "ColumnError _numbers",
    }
    named = [(path, name) for path, names in paths.items() for name in names.split()]
    listed = "(" + "".join(f"csklearn_pjbd.{path}\n{name}\n" for path, name in named) + "l."
    code = f"import pickle; print(*(own.__name__ for own in pickle.loads({listed.encode()})))"
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert run.stdout.split() == [name for _, name in named], run.stderr


def test_a_lazy_task_of_the_first_release_still_projects(iris):
    keeping, project = (
        pickle.loads(f"csklearn_pjbd._mapping\n{name}\n.".encode())
        for name in ("_keeping_precision", "_project_rows")
    )
    X, axes = iris[0], np.eye(4, 2)
    np.testing.assert_allclose(
        keeping(lambda rows: project(X[0], axes, rows), X), (X - X[0])[:, :2]
    )


def test_nothing_that_a_call_gives_names_a_private_module(iris):
    (X, y), A = iris, da.from_array(make_wishart(4, random_state=0), (5, 4, 4))
    model = CommonPCA(2, output="matrix").fit(X, y)
    lazy = [
        model.transform(own)
        for own in (da.from_array(X, 50), dd.from_pandas(pd.DataFrame(X), 2), A)
    ]
    with pytest.raises(ValueError, match="other things") as error:
        model.transform([["a"] * 4])
    results = [
        model.summary(),
        flury_hierarchy(X, y),
        compare_groups(X, y),
        bootstrap(model, X, y, n_resamples=2),
        type(error.value),
    ]
    for result in [*results, *lazy, *map(model.inverse_transform, lazy)]:
        assert b"sklearn_pjbd._" not in pickle.dumps(result)
    np.testing.assert_allclose(pickle.loads(pickle.dumps(lazy[0])).compute(), model.transform(X))


if __name__ == "__main__":
    with (FOLDER / f"format{FORMAT}.pkl").open("xb") as file:
        cases = {name: (case, behaviour(*case)) for name, case in fitted_cases().items()}
        pickle.dump(cases, file, protocol=4)
