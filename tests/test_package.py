"""The package as a whole: its layers, its docstrings and its quickstart."""

import ast
import doctest
import inspect
import subprocess
import sys
from importlib.util import resolve_name
from pathlib import Path

import pytest
from matplotlib import pyplot as plt

import sklearn_pjbd

ROOT = Path(sklearn_pjbd.__file__).parent
HOMES = (
    sklearn_pjbd,
    sklearn_pjbd.datasets,
    sklearn_pjbd.plot,
    sklearn_pjbd.signal,
    sklearn_pjbd.stats,
)
PUBLIC = [
    value for home in HOMES for name in home.__all__ if callable(value := getattr(home, name))
]


def imports(path):
    package = ".".join(path.relative_to(ROOT.parent).parts[:-1])
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize(
    ("layer", "allowed"),
    [
        ("_core", ("numpy", "scipy", "sklearn_pjbd._core")),
        ("_input", ("numpy", "scipy", "dask", "sklearn_pjbd._core", "sklearn_pjbd._input")),
    ],
)
def test_each_layer_imports_only_from_below(layer, allowed):
    names = {name for path in (ROOT / layer).glob("*.py") for name in imports(path)}
    foreign = {name for name in names if name.split(".")[0] not in sys.stdlib_module_names}
    assert foreign
    assert not {name for name in foreign if not name.startswith(allowed)}


def test_nothing_private_is_imported_from_other_packages():
    names = {name for path in ROOT.rglob("*.py") for name in imports(path)}
    assert not {name for name in names if "._" in name and not name.startswith("sklearn_pjbd")}


@pytest.mark.parametrize("value", PUBLIC, ids=lambda value: value.__name__)
def test_every_public_name_has_an_example_that_runs(value):
    example = doctest.DocTestParser().get_doctest(
        inspect.getdoc(value), {}, value.__name__, None, 0
    )
    failed, attempted = doctest.DocTestRunner().run(example)
    plt.close("all")
    assert failed == 0 < attempted


def test_the_quickstart_runs_without_the_extras(tmp_path):
    for extra in ("dask", "matplotlib", "pandas"):  # the working directory hides the real ones
        (tmp_path / f"{extra}.py").write_text("raise ImportError")
    run = subprocess.run(
        [sys.executable, "-m", "sklearn_pjbd"], cwd=tmp_path, capture_output=True, text=True
    )
    assert "63.910" in run.stdout, run.stderr
