"""The package as a whole: its layers, its docstrings and its quickstart."""

import ast
import doctest
import inspect
import pickle
import subprocess
import sys
from collections import Counter
from importlib.util import resolve_name
from pathlib import Path

import pytest
from matplotlib import pyplot as plt
from sklearn.datasets import load_iris

import sklearn_pjbd
from sklearn_pjbd import CommonPCA

ROOT = Path(sklearn_pjbd.__file__).parent
HOMES = (
    sklearn_pjbd,
    sklearn_pjbd.datasets,
    sklearn_pjbd.exceptions,
    sklearn_pjbd.model_selection,
    sklearn_pjbd.plot,
    sklearn_pjbd.signal,
    sklearn_pjbd.stats,
)
PUBLIC = [
    value for home in HOMES for name in home.__all__ if callable(value := getattr(home, name))
]


METHODS = {
    method: None
    for value in PUBLIC
    for name, method in inspect.getmembers(value, inspect.isfunction)
    if name[0] != "_" and "sklearn_pjbd" in method.__module__ and ">>>" in (method.__doc__ or "")
}


def imports(path):
    package = ".".join(path.relative_to(ROOT.parent).parts[:-1])
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{alias.name}" for alias in node.names)


# Each layer may import from itself and from those after it. The rest of `_core` comes last.
FOLDERS = ["models", "structure", "starts", "solvers", "objective", "matrices"]
UPPER = [
    "_estimators",
    "signal",
    "_signals",
    "_reports",
    "_discriminant",
    "_fitting",
    "_covariance",
    "_input",
]
LAYERS = [*UPPER, *(f"_core.{folder}" for folder in FOLDERS), "_core"]


def layer_of(name):
    return next((at for at, own in enumerate(LAYERS) if f"sklearn_pjbd.{own}." in name), -1)


def imports_of(layer):
    home = ROOT.joinpath(*layer.split("."))
    paths = home.glob("*.py" if layer == "_core" else "**/*.py")
    paths = paths if home.is_dir() else [home.with_suffix(".py")]
    return {name for path in paths for name in imports(path)}


@pytest.mark.parametrize("layer", LAYERS)
def test_each_layer_imports_only_from_below(layer):
    own = {name for name in imports_of(layer) if name.startswith("sklearn_pjbd")}
    assert own
    assert not {name for name in own if layer_of(name) < LAYERS.index(layer)}


def test_every_folder_is_a_layer_and_says_its_job():
    for path in ROOT.rglob("__init__.py"):
        assert ast.get_docstring(ast.parse(path.read_text(encoding="utf-8")))
        parts = path.parent.relative_to(ROOT).parts
        assert ".".join(parts) in [*LAYERS, "", "plot", "stats"] or parts[0] == "_input"


@pytest.mark.parametrize("layer", ["_input", "_covariance"])
def test_reading_and_estimation_take_only_matrices_and_helpers_from_the_core(layer):
    layers = {LAYERS[layer_of(name)] for name in imports_of(layer) if "sklearn_pjbd" in name}
    assert layers <= {"_covariance", "_input", "_core.matrices", "_core"}


def test_no_folder_is_a_heap_and_no_two_files_share_a_name():
    paths = [path for path in ROOT.rglob("*.py") if not path.stem.startswith("__")]
    assert max(Counter(path.parent for path in paths).values()) <= 16
    stems = Counter(path.stem.lstrip("_") for path in paths)
    assert {stem for stem, count in stems.items() if count > 1} == set()


@pytest.mark.parametrize("layer", ["plot", "stats", "_reports"])
def test_no_private_state_of_an_estimator_is_read_from_outside(layer):
    private = {
        name for name in vars(CommonPCA().fit(*load_iris(return_X_y=True))) if name[0] == "_"
    }
    private |= {name for name in dir(CommonPCA) if name[0] == "_" and name[1] != "_"}
    for path in (ROOT / layer).glob("*.py"):
        nodes = ast.walk(ast.parse(path.read_text("utf-8")))
        assert not private & {
            node.attr
            for node in nodes
            if isinstance(node, ast.Attribute) and getattr(node.value, "id", "") != "self"
        }, path


def test_every_solver_and_start_gives_its_references():
    for folder in ("solvers", "starts"):
        for path in (ROOT / "_core" / folder).glob("[a-z]*.py"):
            assert "References\n-----" in ast.get_docstring(ast.parse(path.read_text("utf-8"))), (
                path
            )


def test_the_core_needs_only_numpy_and_scipy():
    names = {
        name.split(".")[0] for path in (ROOT / "_core").rglob("*.py") for name in imports(path)
    }
    assert names - sys.stdlib_module_names == {"numpy", "scipy", "sklearn_pjbd"}


@pytest.mark.parametrize("value", PUBLIC, ids=lambda value: value.__name__)
def test_every_public_name_shows_its_source_and_pickles_by_its_public_home(value):
    assert f" {value.__name__}" in inspect.getsource(value).partition(":")[0]
    home = next(home.__name__ for home in HOMES if value.__name__ in home.__all__)
    assert value.__module__ == home
    assert pickle.dumps(value, 2).startswith(f"c{home}\n{value.__name__}\n".encode(), 2)
    for protocol in range(pickle.HIGHEST_PROTOCOL + 1):
        stored = pickle.dumps(value, protocol)
        assert b"._" not in stored
        assert pickle.loads(stored) is value


def test_nothing_private_is_imported_from_other_packages():
    names = {name for path in ROOT.rglob("*.py") for name in imports(path)}
    assert not {name for name in names if "._" in name and not name.startswith("sklearn_pjbd")}


@pytest.mark.parametrize("value", [*PUBLIC, *METHODS], ids=lambda value: value.__qualname__)
def test_every_public_name_has_an_example_that_runs(value):
    example = doctest.DocTestParser().get_doctest(
        inspect.getdoc(value), {}, value.__name__, None, 0
    )
    failed, attempted = doctest.DocTestRunner().run(example)
    plt.close("all")
    assert failed == 0 < attempted


def test_the_quickstart_runs_without_the_extras(tmp_path):
    for extra in (
        "xarray",
        "dask",
        "matplotlib",
        "pandas",
    ):  # the working directory hides the real ones
        (tmp_path / f"{extra}.py").write_text("raise ImportError")
    run = subprocess.run(
        [sys.executable, "-m", "sklearn_pjbd"], cwd=tmp_path, capture_output=True, text=True
    )
    assert "63.910" in run.stdout, run.stderr


@pytest.mark.parametrize("name", ["ColumnError", "NeedsAllRowsError", "RankError", "TooLargeError"])
def test_an_error_opens_by_its_old_path(name):
    stored = f"csklearn_pjbd.pickles\n{name}\n(Vwhy\ntR.".encode()
    assert type(pickle.loads(stored)) is getattr(sklearn_pjbd.exceptions, name)
