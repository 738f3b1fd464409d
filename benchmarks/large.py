"""Time and peak memory on large data, at full size and at a tenth of it."""

import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator
from sklearn.decomposition import PCA

from sklearn_pjbd import CommonPCA
from sklearn_pjbd.datasets import make_jointly_diagonalizable

from .measure import peak_mib, report, side_by_side

_GROUPS = _K = 10


def large(limit: float) -> None:
    """Tall, wide, sparse, operator and many-matrix data, each also at a tenth of its size."""
    header = f"{'input':>14},{'shape':>21}, input MiB, steps, seconds, times PCA, peak MiB"
    with tempfile.TemporaryDirectory() as folder:
        rows = (_measure(*case, limit) for case in _cases(Path(folder)))
        report("CommonPCA(10) on 10 groups; rows are pure noise, the hardest case", header, rows)


def _cases(folder: Path) -> Iterator[tuple]:
    rng = np.random.default_rng(0)
    for m in (50_000, 500_000):
        X = rng.standard_normal((m, 100))
        yield "tall", X
        yield "tall memmap", _memmap(X, folder / f"rows{m}.npy")
    for n in (3000, 30_000):
        yield "wide", rng.standard_normal((1000, n))
    for m, n in ((2000, 5000), (20_000, 50_000)):
        yield "sparse rows", sparse.random(m, n, 25 / n, "csr", random_state=rng)
    for n in (10_000, 100_000):
        bands = rng.standard_normal((_GROUPS, 2, n))
        A = [sparse.diags([b[1:] / 3, a, b[1:] / 3], [-1, 0, 1], format="csr") for a, b in bands]
        yield "sparse list", A
        yield "operators", [aslinearoperator(matrix) for matrix in A]
    for count in (2000, 20_000):
        A, axes = make_jointly_diagonalizable(64, count, noise=0.1, random_state=0)
        A += (axes.T * np.linspace(30, 0, 64)) @ axes
        yield "many matrices", A
        yield "many memmap", _memmap(A, folder / f"stack{count}.npy")


def _memmap(array: np.ndarray, path: Path) -> np.ndarray:
    np.save(path, array)
    return np.load(path, mmap_mode="r")


def _measure(name: str, X, limit: float) -> list:
    shape = (len(X), *X[0].shape) if isinstance(X, list) else X.shape
    y = np.random.default_rng(0).integers(_GROUPS, size=shape[0])
    calls = [partial(CommonPCA(_K).fit, X, y)]
    if isinstance(X, np.ndarray) and X.ndim == 2:
        calls.append(partial(PCA(_K).fit, X))
    ours, *pca = side_by_side(*calls, limit=limit)
    steps, peak = ("", "") if ours.stopped else (ours.value.n_iter_, f"{peak_mib(calls[0]):.0f}")
    size, ratio = f"{_bytes(X) / 2**20:.0f}", ours.times(pca[0]) if pca else ""
    return [name, " x ".join(map(str, shape)), size, steps, ours, ratio, peak]


def _bytes(X) -> int:
    if isinstance(X, list):
        return sum(_bytes(getattr(item, "A", item)) for item in X)
    return X.data.nbytes + X.indices.nbytes if sparse.issparse(X) else X.nbytes
