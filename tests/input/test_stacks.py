"""Stacks as users bring them."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from sklearn_pjbd import CommonPCA, PrincipalJointBlockDiagonalizer, pjbd
from sklearn_pjbd.datasets import make_jointly_diagonalizable

from .. import oracles

SOLVERS = ["auto", "npdo", "accnpdo", "jacobi"]


@pytest.fixture
def A(dtype):
    stack = make_jointly_diagonalizable(6, 4, noise=0.1, dtype=dtype, random_state=0)[0]
    stack.flags.writeable = False
    return stack


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(
    "form",
    [
        np.ndarray.tolist,
        tuple,
        np.asfortranarray,
        lambda A: A.astype(object),
        lambda A: np.fromiter(A, object),
        lambda A: [pd.DataFrame(a) for a in A],
        lambda A: [sparse.coo_matrix(a) for a in A],
        lambda A: [LinearOperator(a.shape, a.dot, dtype=a.dtype) for a in A],
        lambda A: [A[0], sparse.lil_array(A[1]), aslinearoperator(A[2]), A[3].tolist()],
    ],
)
def test_forms_of_stacks(form, solver, A):
    model, reference = (CommonPCA(3, solver=solver).fit(X) for X in (form(A), A))
    oracles.assert_same_fit(model, reference)
    np.testing.assert_allclose(model.transform(form(A)), reference.transform(A), atol=1e-5)
    assert model.score(form(A)) == pytest.approx(reference.score(A))


@pytest.mark.parametrize("dtype", [np.int8, np.int64, np.float16])
@pytest.mark.parametrize("form", [np.asarray, list])
def test_narrow_dtypes(dtype, form):
    A = (8 * make_jointly_diagonalizable(6, 4, random_state=0)[0]).clip(-127, 127).round()
    oracles.assert_same_fit(CommonPCA(3).fit(form(A.astype(dtype))), CommonPCA(3).fit(A))


def test_single_precision_is_kept(A):
    single = A.astype(np.complex64 if A.dtype.kind == "c" else np.float32)
    model = CommonPCA(3).fit(single)
    oracles.assert_same_fit(model, CommonPCA(3).fit(A), 1e-5)
    assert model.components_.dtype == model.blocks_.dtype == single.dtype
    assert model.transform(single).dtype == model.group_variances_.dtype == np.float32


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("scale", [1e-90, 1e90])
def test_extreme_scales(scale, solver, A):
    model, reference = (CommonPCA(3, solver=solver).fit(X) for X in (scale * A, A))
    np.testing.assert_allclose(model.components_, reference.components_, atol=1e-6)
    assert model.objective_ / scale**2 == pytest.approx(reference.objective_)
    assert model.score(scale * A) / scale**2 == pytest.approx(reference.score(A))


@pytest.mark.parametrize("scale", [1e-90, 1e90])
def test_extreme_scales_of_large_matrices(scale, dtype):
    A, _ = make_jointly_diagonalizable(140, 4, dtype=dtype, random_state=0)
    np.testing.assert_allclose(pjbd(scale * A, [2, 1]).P, pjbd(A, [2, 1]).P, atol=1e-5)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("init", ["auto", "spectral", "random"])
@pytest.mark.parametrize("k", [2, 3])
@pytest.mark.parametrize(
    "stack",
    [
        np.zeros((2, 3, 3)),
        [np.eye(3), 2 * np.eye(3)],
        [np.diag([1, 0.5, -1e-17]), np.diag([2, 1, 0])],
        [np.ones((3, 3)), np.zeros((3, 3))],
    ],
    ids=["zero", "identity", "tiny negative", "rank one"],
)
@pytest.mark.filterwarnings("ignore:These matrices have no variance")
def test_degenerate_stacks_give_a_finite_orthonormal_answer(stack, k, init, solver):
    model = CommonPCA(k, solver=solver, init=init, random_state=0, output="log").fit(stack)
    oracles.assert_orthonormal(model.components_)
    assert model.objective_ == pytest.approx(
        oracles.objective(np.array(stack), model.components_.T, [1] * k)
    )
    assert np.isfinite(model.transform(stack)).all()
    assert np.isfinite(model.score(stack))


@pytest.mark.parametrize("n", [5, 200])
@pytest.mark.parametrize("form", [np.asarray, lambda A: list(map(sparse.csr_array, A))])
def test_blocks_of_a_zero_stack(n, form):
    result = pjbd(form(np.zeros((3, n, n))), [2, 1])
    oracles.assert_orthonormal(result.P.T)
    assert (result.objective, result.converged) == (0, True)


@pytest.mark.parametrize("solver", SOLVERS)
def test_equal_diagonals_give_the_45_degree_axes(solver):
    model = CommonPCA(solver=solver).fit([[[2, 1], [1, 2]], [[3, 2], [2, 3]]])
    np.testing.assert_allclose(np.abs(model.components_), np.full((2, 2), 0.5**0.5))
    np.testing.assert_allclose(model.group_variances_, [[3, 1], [5, 1]])


@pytest.mark.parametrize("size", [1e-16, 1e-8])
@pytest.mark.parametrize("form", [np.asarray, lambda A: list(map(sparse.csr_array, A))])
def test_asymmetry_of_rounding_size(size, form, A, rng):
    crooked = A * (1 + size * rng.standard_normal(A.shape))
    oracles.assert_same_fit(CommonPCA(3).fit(form(crooked)), CommonPCA(3).fit(A))


@pytest.mark.parametrize("form", [np.asarray, lambda A: list(map(aslinearoperator, A))])
@pytest.mark.parametrize(
    ("where", "change", "message"),
    [
        ((2, 0, 1), 0.01, "Matrix 2 is not Hermitian"),
        ((1, 3, 3), 0.01j, "Matrix 1 is not Hermitian"),
        ((3, 0, 1), np.nan, "Matrix 3 contains NaN"),
        ((0, 5, 5), np.inf, "Matrix 0 contains NaN or infinity"),
    ],
)
def test_a_bad_matrix_is_named(where, change, message, form, A):
    model, spoilt = CommonPCA().fit(A), A.astype(np.result_type(A, change))
    spoilt[where] += change
    for method in (model.fit, model.transform, model.score):
        with pytest.raises(ValueError, match=message):
            method(form(spoilt))


@pytest.mark.parametrize(
    ("stack", "message"),
    [
        ([np.eye(2), np.eye(3)], "ragged"),
        ([[[1, 0], [0]]], "ragged"),
        ([], "empty"),
        (np.zeros((0, 3, 3)), "empty"),
        (np.zeros((2, 0, 0)), "empty"),
        (np.zeros((2, 3, 4)), "square"),
        (np.zeros((2, 2, 3, 3)), r"shape \(N, n, n\)"),
        (np.full((1, 2, 2), "a"), "numbers"),
        (np.ma.masked_equal(np.eye(2)[None], 0), "masked"),
        (1e200 * np.eye(2)[None], "Rescale"),
        (1e-200 * np.eye(2)[None], "Rescale"),
    ],
)
def test_bad_stacks(stack, message):
    with pytest.raises(ValueError, match=message):
        PrincipalJointBlockDiagonalizer().fit(stack)


@pytest.mark.parametrize("matrix", [np.eye(3), sparse.eye(3)])
def test_one_matrix_is_not_a_stack(matrix):
    with pytest.raises(ValueError, match=r"A\[None\]|\[A\]"):
        pjbd(matrix, [1])


@pytest.mark.parametrize("sizes", [[5, 5], [5, 5, 5, 1], [5, 5, 5, np.nan], "many"])
def test_bad_group_sizes(sizes, A):
    with pytest.raises(ValueError, match="group_sizes"):
        CommonPCA().fit(A, group_sizes=sizes)


def test_y_is_ignored_and_groups_name_the_matrices(A):
    model = CommonPCA().fit(A, [0.1, 0.2, 0.3, 0.4], groups=list("wxyz"))
    oracles.assert_same_fit(model, CommonPCA().fit(A))
    assert model.groups_.tolist() == list("wxyz")


@pytest.mark.parametrize("criterion", ["least_squares", "likelihood", "stepwise"])
@pytest.mark.parametrize("precision", [np.float32, float])
@pytest.mark.filterwarnings("ignore:The covariance is singular")
def test_a_matrix_that_is_zero_but_for_rounding(criterion, precision, rng):
    axes = oracles.random_axes(rng, 4, 4)
    A = (axes * np.array([[4, 3, 2, 1], [9, 5, 3, 1]])[:, None]) @ axes.T
    stack = np.array([*A, np.finfo(precision).eps * rng.standard_normal((4, 4))], precision)
    assert oracles.degrees(CommonPCA(criterion=criterion).fit(stack).components_, axes.T) < 1e-2
    with pytest.raises(ValueError, match="Matrix 2 is not Hermitian"):
        CommonPCA(criterion=criterion).fit([*A, 1e-4 * rng.standard_normal((4, 4))])


@pytest.mark.parametrize("scale", [1e-3, 1e-6, 1e-24])
@pytest.mark.parametrize("sizes", ["auto", [1] * 5])
def test_a_tiny_commuting_matrix_is_diagonalised_or_its_remedy_works(scale, sizes, rng):
    axes = oracles.random_axes(rng, 5, 5)
    A = (axes * np.array([[1, 2, 3, 4, 5], [0, 0, 1, 1, 1]])[:, None]) @ axes.T
    stack = A * np.reshape([scale, 1], (2, 1, 1))
    try:
        result = pjbd(stack, sizes)
    except UserWarning as warning:
        result = pjbd(stack / np.linalg.norm(stack, axis=(1, 2), keepdims=True), sizes)
        message = str(warning)
    else:
        message = None
    assert message is None or "divide each matrix by its norm" in message
    assert oracles.degrees(result.P.T, axes.T) < 1e-4
