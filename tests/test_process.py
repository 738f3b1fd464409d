"""No call changes what other threads see, or starts on what it cannot finish."""

import subprocess
import sys
import warnings

import dask
import dask.array as da
import dask.dataframe as dd
import joblib
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot as plt

from sklearn_pjbd import (
    BlindSourceSeparation,
    CommonDiscriminantAnalysis,
    CommonPCA,
    CommonSpatialPatterns,
    pjbd,
    plot,
    signal,
    stats,
)
from sklearn_pjbd._core import memory
from sklearn_pjbd.datasets import make_grouped_rows, make_wishart

X, Y, _ = make_grouped_rows(30, 4, 3, block_sizes=(2, 1), random_state=0)
CALLS = {
    "fit": lambda: CommonPCA(2).fit(X, Y).score(X, Y),
    "table": lambda: CommonPCA(2).fit(TABLE, LABELS).transform(TABLE),
    "lazy": lambda: CommonPCA(2, output="log").fit(X, Y).transform(LAZY_STACK),
    "classifier": lambda: CommonDiscriminantAnalysis().fit(X, Y).score(X, Y),
    "bootstrap": lambda: stats.bootstrap(CommonPCA(2), X, Y, n_resamples=3),
    "hierarchy": lambda: stats.flury_hierarchy(X, Y, n_resamples=3),
    "signal": lambda: signal.lagged_covariances(X, [0, 1]),
    "comparison": lambda: stats.compare_groups(X, Y, robust=True, n_resamples=19),
    "csp": lambda: CommonSpatialPatterns(2).fit_transform(X.reshape(6, 4, 15), Y[::15]),
    "sources": lambda: BlindSourceSeparation().fit_transform(np.sin(np.outer(range(500), [1, 2]))),
}
TABLE, LABELS = pd.DataFrame(X, columns=list("abcd")), pd.Series(Y)
LAZY_STACK = da.from_array(make_wishart(4, random_state=0), (5, 4, 4))


@pytest.mark.parametrize("name", CALLS)
def test_the_warning_filters_never_change(name, monkeypatch):
    def record(*_, **__):
        callers.append(sys._getframe(1).f_globals["__name__"])

    callers = []
    CALLS[name]()  # imports may set filters of their own
    for function in ("simplefilter", "filterwarnings"):
        monkeypatch.setattr(warnings, function, record)
    CALLS[name]()
    # What Dask and pandas do with their own containers is theirs.
    assert {own for own in callers if not own.startswith(("dask", "pandas"))} == set()


def test_dasks_configuration_is_not_set(monkeypatch):
    def record(self, *arguments, **options):
        callers.append(sys._getframe(1).f_globals["__name__"])
        original(self, *arguments, **options)

    callers, original, frame = [], dask.config.set.__init__, dd.from_pandas(TABLE.assign(y=Y), 2)
    monkeypatch.setattr(dask.config.set, "__init__", record)
    CommonPCA(2).fit(frame[list(TABLE)], frame["y"])
    assert not [own for own in callers if own.startswith("sklearn_pjbd")]


def test_a_tall_fit_in_a_thread_that_outlives_the_main_one():
    code = """
import threading, numpy as np, sklearn_pjbd
def fit():
    threading.main_thread().join()
    X = np.random.default_rng(0).random((500_000, 20))
    print(sklearn_pjbd.CommonPCA(2).fit(X, np.arange(len(X)) % 2).converged_)
threading.Thread(target=fit).start()
"""
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert run.stdout == "True\n", run.stderr


@pytest.mark.parametrize("backend", ["sequential", "threading", "multiprocessing", "loky"])
@pytest.mark.filterwarnings("ignore:This process.*fork:DeprecationWarning")
def test_progress_and_results_under_each_backend(backend, capsys):
    def results(**options):
        options |= {"random_state": 0}
        return [
            stats.bootstrap(CommonPCA(2), X, Y, n_resamples=60, **options).components_se,
            stats.flury_hierarchy(X, Y, n_resamples=20, **options).pvalue,
            pjbd(make_wishart(6, random_state=0), [2, 1], n_init=3, **options).P,
        ]

    with joblib.parallel_config(backend=backend):
        found = results(n_jobs=2, verbose=1)
    printed = capsys.readouterr().out
    assert all(own in printed for own in ("50 of 60", "60 of 60", "20 of 20", "start 3 of 3"))
    for one, other in zip(found, results(), strict=True):
        np.testing.assert_allclose(one, other, atol=1e-7)


@pytest.mark.parametrize(
    "call",
    [
        lambda rng: stats.flury_hierarchy(rng.random((1000, 400)), np.arange(1000) % 2),
        lambda rng: stats.flury_hierarchy([np.eye(400)] * 2, group_sizes=[999] * 2),
        lambda rng: stats.flury_hierarchy(X, Y, n_resamples=10**9),
        lambda rng: stats.bootstrap(CommonPCA(2), X, Y, n_resamples=10**9),
        lambda rng: stats.bootstrap(CommonPCA(5), rng.random((12, 10_000)), np.arange(12) % 2),
        lambda rng: plot.plot_scores(
            CommonPCA(2).fit(X, Y), rng.random((9000, 4)), np.arange(9000) // 3
        ),
        lambda rng: plot.plot_blocks(
            CommonPCA().fit(X, Y), np.tile(np.eye(4), (9000, 1, 1)), max_matrices=9000
        ),
        lambda rng: plot.plot_loadings(
            CommonPCA(4).fit(rng.random((12, 9000)), np.arange(12) % 2), max_features=9000
        ),
    ],
)
def test_what_cannot_fit_is_refused_with_its_figure(call, rng, monkeypatch):
    monkeypatch.setattr(memory, "memory_limit", lambda: 2**29)
    with pytest.raises(MemoryError, match=r"would need (about )?\d"):
        call(rng)
    plt.close("all")
