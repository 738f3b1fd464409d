"""Planted and published blocks are recovered when they are given, and found when they are not."""

import dask.array as da
import numpy as np
import pytest
from scipy import sparse
from scipy.linalg import block_diag, subspace_angles
from scipy.sparse.linalg import aslinearoperator

from benchmarks import planted
from sklearn_pjbd import PrincipalJointBlockDiagonalizer, pjbd
from sklearn_pjbd.datasets import make_grouped_rows, make_jointly_diagonalizable, make_wishart
from sklearn_pjbd.signal import cumulant_matrices

from .. import oracles

KNOWN = {"6-cube": planted.cube(6), "7-cube": planted.cube(7), "polarity": planted.polarity(5)}


def finder(k=None, **options):
    return PrincipalJointBlockDiagonalizer(k, block_size="auto", **options)


def outside(A, result):
    return np.linalg.norm(result.P.conj().T @ A @ result.P - result.blocks) / np.linalg.norm(A)


@pytest.mark.parametrize("name", planted.PLANTED)
@pytest.mark.parametrize("noise", [0, 1e-3, 0.1])
def test_a_given_partition_is_recovered(name, noise, dtype):
    A, Q, sizes = planted.planted(name, noise, 0, dtype)
    assert pjbd(A, sizes).objective >= (1 - 1e-6) * oracles.objective(A, Q, sizes)


@pytest.mark.parametrize("sizes", [(6, 9), (7, 8), (5, 5, 5), (1, 2, 12)])
def test_blocks_are_packed_into_a_coarser_partition(sizes):
    A = planted.planted("three matrices", 0, 0)[0]
    assert outside(A, pjbd(A, sizes)) < 1e-8


@pytest.mark.parametrize("name", planted.PLANTED)
@pytest.mark.parametrize("noise", [0, 1e-2])
def test_a_planted_partition_is_found(name, noise, dtype):
    A, Q, sizes = planted.planted(name, noise, 1, dtype)
    result = pjbd(A, "auto", n_components=sum(sizes))
    assert result.block_sizes == sizes
    assert result.objective >= (1 - 1e-6) * oracles.objective(A, Q, sizes)
    copies = planted.PLANTED[name][1]
    assert (
        result.block_types.tolist()
        == np.repeat(range(len(planted.PLANTED[name][0])), copies).tolist()
    )


@pytest.mark.parametrize("name", KNOWN)
def test_published_blocks(name, rng):
    A, sizes, types = KNOWN[name]
    for stack in (A, planted.disguised(A, 0, rng)):
        result = pjbd(stack, "auto")
        assert (result.block_sizes, len(set(result.block_types))) == (sizes, types)
        assert max(outside(stack, result), outside(stack, pjbd(stack, sizes))) < 1e-8
        assert result.block_gap > 1e6
    for noise in (1e-5, 1e-3):
        assert pjbd(planted.disguised(A, noise, rng), "auto").block_sizes == sizes


@pytest.mark.parametrize("n", [3, 10, 30])
def test_wishart_matrices_are_one_block_and_nearly_diagonal_ones_are_not(n, dtype):
    for seed in range(5):
        whole = pjbd(make_wishart(n, dtype=dtype, random_state=seed), "auto")
        assert (whole.block_sizes, whole.block_gap) == ((n,), 1)
        A, _ = make_jointly_diagonalizable(n, dtype=dtype, random_state=seed)
        assert pjbd(A, "auto").block_sizes == (1,) * n


def test_one_large_matrix_does_not_make_the_others_noise():
    A = make_wishart(12, 4, random_state=0) * np.array([1e4, 1, 1, 1])[:, None, None]
    assert pjbd(A, "auto").block_sizes == (12,)


@pytest.mark.parametrize("A", [np.zeros((2, 3, 3)), [np.eye(3), 2 * np.eye(3)], np.ones((1, 3, 3))])
def test_commuting_matrices_are_blocks_of_one(A):
    assert pjbd(A, "auto").block_sizes == (1, 1, 1)


def test_a_wrong_answer_is_not_a_confident_one():
    gaps = []
    for seed in range(12):
        A, _, sizes = planted.planted("three matrices", 0.1 + 0.03 * seed, seed)
        if (result := pjbd(A, "auto")).block_sizes != sizes:
            gaps.append(result.block_gap)
    assert len(gaps) > 3
    assert max(gaps) < 3


def test_block_tol_says_which_links_count(rng):
    A = np.array([block_diag(*(planted.hermitian(rng, 3) for _ in range(2))) for _ in range(8)])
    A[:, 0, 5] = A[:, 5, 0] = 1e-2 * rng.standard_normal(8)
    A, link = planted.disguised(A, 1e-7, rng), np.linalg.norm(A[:, 0, 5]) / np.linalg.norm(A)
    found = [pjbd(A, "auto", block_tol=tol).block_sizes for tol in (link / 30, 3 * link, 0.9)]
    assert found == [(6,), (3, 3), (1,) * 6]


def test_real_blocks_that_split_only_over_the_complex_numbers(rng):
    H = np.array([planted.hermitian(rng, 3, complex) for _ in range(4)])
    A = np.block([[H.real, -H.imag], [H.imag, H.real]])
    assert pjbd(A, "auto").block_sizes == (6,)
    result = pjbd(A.astype(complex), "auto")
    assert (result.block_sizes, result.block_types.tolist()) == ((3, 3), [0, 1])


@pytest.mark.parametrize(
    "form",
    [
        lambda A: list(map(sparse.csr_array, A)),
        lambda A: list(map(aslinearoperator, A)),
        lambda A: da.from_array(A, chunks=(2, -1, -1)),
        lambda A: A.astype(np.float32),
        lambda A: 1e-60 * (A + 1e5 * np.eye(15)),
    ],
)
def test_every_kind_of_stack(form):
    A, _, sizes = planted.planted("three matrices", 0, 0)
    assert finder().fit(form(A)).block_sizes_ == sizes


def test_rows():
    draws = (make_grouped_rows(200, random_state=seed)[:2] for seed in range(10))
    assert sum(finder(6).fit(*draw).block_sizes_ == (3, 2, 1) for draw in draws) >= 9


@pytest.mark.parametrize("prewhiten", ["mean", "first"])
@pytest.mark.parametrize("seed", range(10))
def test_whitening_finds_the_blocks_of_mixed_rows(prewhiten, seed, rng):
    X, y, _ = make_grouped_rows(2000, 6, random_state=seed)
    model = finder(prewhiten=prewhiten).fit(X @ rng.standard_normal((6, 6)), y)
    assert model.block_sizes_ == (3, 2, 1)


@pytest.mark.parametrize("seed", range(4))
def test_multidimensional_sources(seed):
    rng = np.random.default_rng(seed)
    sources = planted.subspace_sources(5000, rng)
    X = np.hstack(sources) @ rng.standard_normal((9, 9))
    model = finder(prewhiten="first").fit(cumulant_matrices(X))
    assert model.block_sizes_ == (3, 2, 2, 1, 1)
    found = np.split(model.transform(X - X.mean(axis=0)), [3, 5, 7, 8], axis=1)
    for own in sources:
        angles = [subspace_angles(own - own.mean(axis=0), block).max() for block in found]
        assert np.cos(min(angles)) > 0.99


def test_cumulants_follow_their_definition(rng):
    X = rng.laplace(size=(200, 3)) @ rng.standard_normal((3, 3)) + 5
    stack, x = cumulant_matrices(X), X - X.mean(axis=0)
    C = x.T @ x / 200
    pairs = sum(np.einsum(f"{own}->ijkl", C, C) for own in ("ij,kl", "ik,jl", "il,jk"))
    tensor, inverse = np.einsum("ti,tj,tk,tl->ijkl", x, x, x, x) / 200 - pairs, np.linalg.inv(C)
    np.testing.assert_allclose(stack[0], np.cov(X.T))
    # The slices depend on the choice of whitening, but their Gram tensor does not.
    expected = np.einsum("ijkl,km,ln,abmn->ijab", tensor, inverse, inverse, tensor)
    np.testing.assert_allclose(np.einsum("sij,sab->ijab", stack[1:], stack[1:]), expected)


def test_too_many_cumulants_are_refused(rng):
    with pytest.raises(MemoryError, match="PCA"):
        cumulant_matrices(rng.standard_normal((2000, 1500)))


def test_a_given_partition_has_no_gap_and_no_types(iris):
    model = finder().fit(*iris).set_params(block_size=2).fit(*iris)
    assert (model.block_gap_, model.block_types_) == (None, None)
    assert pjbd(oracles.covariances(*iris), [1, 2]).block_sizes == (1, 2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"block_sizes": "best"}, '"auto"'),
        ({"block_tol": -1}, "block_tol"),
        ({"block_tol": 2}, "share"),
        ({"solver": "jacobi"}, "blocks of one"),
        ({"n_components": 9}, "exceeds"),
        ({"block_sizes": [2, 1], "n_components": 2}, "agree"),
    ],
)
def test_bad_requests(options, message):
    with pytest.raises(ValueError, match=message):
        pjbd(make_wishart(4, random_state=0), **{"block_sizes": "auto"} | options)


def test_blocks_of_wide_rows_are_doubtful(rng):
    assert finder().fit(rng.standard_normal((24, 100)), np.arange(24) % 3).block_gap_ <= 1
