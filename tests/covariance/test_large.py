"""Each path for large data gives the dense answer, and keeps to its memory."""

import subprocess
import sys
import textwrap

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator
from sklearn.base import clone

from sklearn_pjbd import CommonPCA, PrincipalJointBlockDiagonalizer, pjbd
from sklearn_pjbd.datasets import make_grouped_rows, make_jointly_diagonalizable

from .. import oracles

MODELS = [
    CommonPCA(3),
    CommonPCA(3, criterion="stepwise"),
    PrincipalJointBlockDiagonalizer(block_size=(2, 1)),
]


def assert_dense_answer(model, X, y, dense=None):
    dense = X if dense is None else dense
    reference = clone(model).fit(oracles.covariances(dense, y), group_sizes=np.bincount(y))
    model = clone(model).fit(X, y)
    oracles.assert_same_fit(model, reference, 1e-5)
    oracles.assert_orthonormal(model.components_)
    if isinstance(model, CommonPCA):
        np.testing.assert_allclose(
            model.group_variance_ratio_, reference.group_variance_ratio_, atol=1e-6
        )


def memmap(array, folder):
    np.save(folder / "array.npy", array)
    return np.load(folder / "array.npy", mmap_mode="r")


def sparse_rows(m, n, entries, rng):
    where = rng.integers(m, size=entries), (n * rng.random(entries) ** 3).astype(int)
    return sparse.csr_array((rng.random(entries), where), shape=(m, n))


def test_tall_rows_in_a_memmap(tmp_path, rng):
    X, y, _ = make_grouped_rows(40_000, 60, 4, block_sizes=(2, 1), random_state=0)
    order = rng.permutation(len(y))
    X, y, model = memmap(X[order] + 1e6, tmp_path), y[order], CommonPCA(3)
    assert_dense_answer(model, X, y)
    assert (
        oracles.peak_bytes(lambda: (model.fit(X, y).transform(X), model.score(X, y))) < X.nbytes / 4
    )


@pytest.mark.parametrize("model", MODELS, ids=repr)
@pytest.mark.parametrize("rows", [20, 250], ids=["row space", "products"])
def test_wide_rows(model, rows):
    X, y, _ = make_grouped_rows(rows, 900, 6, block_sizes=(2, 1), random_state=0)
    assert_dense_answer(model, X + 1e6, y)


def test_wide_rows_in_mixed_units():
    X, y, _ = make_grouped_rows(20, 600, 3, block_sizes=(1, 1), noise=0.1, random_state=0)
    X[:, :2] *= [1e8, 1e6]
    assert_dense_answer(CommonPCA(4), X, y)


def test_wide_rows_of_lower_rank_than_k():
    X, y, _ = make_grouped_rows(4, 600, 3, random_state=0)
    X, y = np.vstack([X, X]), np.tile(y, 2)
    model = CommonPCA().fit(X, y)
    assert model.n_components_ == 21
    oracles.assert_orthonormal(model.components_)
    np.testing.assert_allclose(model.group_variance_ratio_.sum(axis=1), 1)


def test_wide_rows_take_whitening_and_a_given_start():
    X, y, _ = make_grouped_rows(10, 600, 3, random_state=0)
    pooled = oracles.covariances(X, y).mean(axis=0)
    white = PrincipalJointBlockDiagonalizer(prewhiten="mean").fit(X, y)
    np.testing.assert_allclose(
        white.components_ @ pooled @ white.components_.T, np.eye(27), atol=1e-9
    )
    cold = CommonPCA(3).fit(X, y)
    assert CommonPCA(3, init=cold.components_.T).fit(X, y).objective_history_[0] == pytest.approx(
        cold.objective_
    )


def test_wide_rows_are_not_copied():
    X, y, _ = make_grouped_rows(50, 20_000, 8, random_state=0)
    model = CommonPCA(3)
    assert (
        oracles.peak_bytes(lambda: (model.fit(X, y).transform(X), model.score(X, y))) < X.nbytes / 2
    )


@pytest.mark.parametrize("model", MODELS, ids=repr)
@pytest.mark.parametrize(("m", "n"), [(600, 50), (600, 1200), (24, 1200)])
def test_sparse_rows(model, m, n, rng):
    X, y = sparse_rows(m, n, 6000, rng), np.arange(m) % 3
    assert_dense_answer(model, X, y, X.toarray())


def test_sparse_rows_are_never_made_dense(rng):
    X, y, model = sparse_rows(4000, 20_000, 50_000, rng), np.arange(4000) % 4, CommonPCA(3)
    assert (
        oracles.peak_bytes(lambda: (model.fit(X, y).transform(X), model.score(X)))
        < 8 * 4000 * 20_000 / 16
    )


@pytest.mark.parametrize("solver", ["auto", "accnpdo"])
@pytest.mark.parametrize("wrap", [sparse.csr_array, aslinearoperator])
def test_large_operators_by_products_alone(wrap, solver, dtype, rng):
    n, peaks = 20_000, np.array([[9, -5, 3], [-7, 6, 2], [8, 4, -6]])
    axes = sparse.csr_array(
        np.vstack([oracles.random_axes(rng, 5, 3, dtype), np.zeros((n - 5, 3))])
    )
    rest = [sparse.diags_array(np.r_[np.zeros(5), rng.uniform(-1, 1, n - 5)]) for _ in peaks]
    A = [wrap((axes * own) @ axes.conj().T + bulk) for own, bulk in zip(peaks, rest, strict=True)]
    model = CommonPCA(3, solver=solver)
    peak = oracles.peak_bytes(lambda: (model.fit(A).transform(A), model.score(A)))
    np.testing.assert_allclose(model.group_variances_, peaks, atol=1e-6)
    search_space = n * (2 * 3 + 10) * np.dtype(dtype).itemsize
    assert peak < 12 * search_space  # what the refusal of large requests reckons with


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_many_small_matrices_are_not_copied(dtype, tmp_path):
    few = make_jointly_diagonalizable(48, 6, noise=0.1, random_state=0)[0].astype(dtype)
    A, model = memmap(np.tile(few, (2000, 1, 1)), tmp_path), CommonPCA(3)
    peak = oracles.peak_bytes(lambda: (model.fit(A).transform(A), model.score(A)))
    np.testing.assert_allclose(model.components_, CommonPCA(3).fit(few).components_, atol=1e-5)
    assert peak < A.nbytes / 2


@pytest.mark.parametrize("form", [np.asarray, list])
def test_a_dense_stack_needs_less_than_half_its_size(form, dtype):
    A, _ = make_jointly_diagonalizable(700, dtype=dtype, random_state=0)
    assert oracles.peak_bytes(lambda: pjbd(form(A), [1] * 10)) < A.nbytes / 2


@pytest.mark.parametrize(
    ("model", "method", "remedy"),
    [
        (CommonPCA(), "fit", "n_components"),
        (CommonPCA(2, criterion="likelihood"), "fit", "criterion"),
        (CommonPCA(2, solver="jacobi"), "fit", "solver"),
        (PrincipalJointBlockDiagonalizer(2, prewhiten="mean"), "fit", "prewhiten"),
        (CommonPCA(2), "partial_fit", "Use fit"),
    ],
)
def test_what_cannot_fit_is_refused_before_it_is_allocated(model, method, remedy, rng):
    X, y = sparse_rows(100_000, 200_000, 200_000, rng), np.arange(100_000) % 3

    def attempt():
        with pytest.raises(MemoryError, match=f"would need about [0-9,.]+ GiB.*{remedy}"):
            getattr(model, method)(X, y)

    assert oracles.peak_bytes(attempt) < 2**27


@pytest.mark.skipif(sys.platform != "linux", reason="needs a working RLIMIT_AS")
def test_a_memory_cap_is_respected():
    script = """
        import resource
        import numpy as np
        from scipy import sparse
        from sklearn_pjbd import CommonPCA

        A = [sparse.diags_array(1 / np.arange(1.0, 50_001))]
        CommonPCA(2).fit(A)
        used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
        resource.setrlimit(resource.RLIMIT_AS, (used + 2**29, used + 2**29))
        print(CommonPCA(2).fit(A).explained_variance_.round(6))
        CommonPCA(100).fit(A)
    """
    run = subprocess.run(
        [sys.executable, "-c", textwrap.dedent(script)], capture_output=True, text=True
    )
    assert run.stdout.split() == ["[1.", "0.5]"]
    assert "the limit here is 0.5 GiB. Lower n_components" in run.stderr
