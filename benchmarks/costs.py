"""The cost of the default fit, in passes over the stack or beside PCA, and on real data."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.datasets import load_iris
from sklearn.decomposition import PCA

from sklearn_pjbd import CommonPCA, PrincipalJointBlockDiagonalizer

from . import data
from .measure import one_pass, report, side_by_side
from .problems import principal

Case = tuple[str, str, Callable[[], Any], Callable[[], Any]]  # name, unit, the fit, the unit's call


def costs(limit: float) -> None:
    """The default fit in passes, beside PCA, and beside the same fit without its search."""
    rows = (
        [name, unit, *_times(side_by_side(fit, reference, limit=limit))]
        for name, unit, fit, reference in (*_stacks(), *_rows())
    )
    report(
        "N = 10 and eta = 1e-3 unless stated", f"{'case':>36},{'unit':>14},  cost, seconds", rows
    )
    header = "          data,       blocks, seconds, times spectral, gain over spectral"
    report('Real data: the default start against init="spectral"', header, _searches(limit))


def _times(runs: list) -> list:
    return [runs[0].times(runs[1]), runs[0]]


def _stacks() -> Iterator[Case]:
    for field, k, size, noise in [
        ("real", 10, 1, 1e-3),
        ("complex", 10, 1, 1e-3),
        ("real", 10, 2, 1e-3),
        ("real", 10, 5, 1e-3),
        ("real", 30, 1, 1e-3),
        ("real", 10, 1, 1),
    ]:
        A = principal(1000, field, noise, size)
        name = f"{field}; k = {k}; blocks of {size}; eta = {noise:g}"
        yield name, "passes", _fit(A, n_components=k, block_size=size), one_pass(A, k)
    for size in (2, 40):
        fit = _fit(principal(400, "real", block_size=size), block_size=size)
        yield f"full; n = 400; blocks of {size}", "blocks of one", fit, _fit(principal(400, "real"))


def _rows() -> Iterator[Case]:
    def case(name: str, X: Any, y: np.ndarray, k: int, **options: str) -> Case:
        return name, "PCA", partial(CommonPCA(k).fit, X, y), partial(PCA(k, **options).fit, X)

    rng = np.random.default_rng(0)
    yield case("iris; k = 2", *load_iris(return_X_y=True), 2)
    yield case(
        "500000 x 100 rows", rng.standard_normal((500_000, 100)), rng.integers(10, size=500_000), 10
    )
    X = sparse.random(20_000, 50_000, 5e-4, "csr", random_state=rng)
    yield case(
        "sparse rows; 20000 x 50000", X, rng.integers(10, size=20_000), 10, svd_solver="arpack"
    )


def _searches(limit: float) -> Iterator[list]:
    for name, (X, y) in data.images().items():
        for sizes in [(1,) * 10, (2,) * 5, (4, 3, 2, 1)]:
            fits = (
                _fit(X, y, block_size=sizes, weighting="uniform", init=own)
                for own in ("auto", "spectral")
            )
            ours, plain = side_by_side(*fits, limit=limit)
            gain = ours.value.objective_ / plain.value.objective_ - 1
            blocks = f"{len(sizes)} of {sizes[0]}" if len(set(sizes)) == 1 else "4 3 2 1"
            yield [name, blocks, ours, ours.times(plain), f"{round(gain, 4) + 0:.2%}"]


def _fit(X: Any, y: Any = None, **options: Any) -> Callable[[], Any]:
    return partial(PrincipalJointBlockDiagonalizer(**options).fit, X, y)
