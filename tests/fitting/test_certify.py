"""`certify`, against many starts and against a general solver of its relaxation."""

import cvxpy as cp
import numpy as np
import pytest
from sklearn.datasets import load_breast_cancer, load_wine
from sklearn.preprocessing import StandardScaler

from benchmarks import planted
from sklearn_pjbd import (
    CommonPCA,
    PrincipalJointBlockDiagonalizer,
    certify,
    objective_upper_bound,
    pjbd,
)
from sklearn_pjbd.datasets import make_wishart


def relaxation(A, sizes):
    """Solve the programme as it is defined, on n²-by-n² matrices."""
    n, objective, total, constraints = A.shape[1], 0, 0, []
    swap, identity = np.eye(n * n)[np.arange(n * n).reshape(n, n).T.ravel()], np.eye(n).ravel()
    for b in set(sizes):
        W = cp.Variable((n * n, n * n), PSD=True)
        M = cp.partial_trace(W, (n, n), 0)
        transposed = cp.partial_transpose(W, (n, n), 1) @ swap
        constraints += [
            swap @ W == W,
            (transposed + transposed.T) / 2 >> 0,
            cp.trace(M) == b * sizes.count(b),
        ]
        constraints += [W @ identity == b * cp.vec(M, order="C")]
        objective, total = objective + cp.trace(sum(np.kron(a, a) for a in A) @ W), total + M
    problem = cp.Problem(
        cp.Maximize(objective), [*constraints, np.eye(n) - (total + total.T) / 2 >> 0]
    )
    return problem.solve("SCS", eps=1e-8)


@pytest.mark.parametrize("sizes", [[1, 1], [1, 1, 1], [2, 1], [2, 2]], ids=str)
def test_the_bound_is_the_relaxation_s_optimum(sizes, rng):
    A = np.array([planted.hermitian(rng, 4) for _ in range(4)])
    certificate = certify(pjbd(A, sizes), A, tol=1e-6)
    assert certificate.upper_bound == pytest.approx(relaxation(A, sizes), rel=2e-4)


@pytest.mark.parametrize("sizes", [[1, 1, 1], [2, 1], [3, 2, 1]], ids=str)
@pytest.mark.parametrize("scale", [1e-60, 1e60])
def test_no_start_passes_the_bound_of_any_fit_at_any_step(sizes, scale, rng):
    A = scale * np.array([planted.hermitian(rng, 7) for _ in range(4)])
    fits = sorted(
        (pjbd(A, sizes, init="random", random_state=seed) for seed in range(25)),
        key=lambda fit: fit.objective,
    )
    assert fits[0].objective < 0.99 * fits[-1].objective
    for max_iter in (1, 3, 20, 2000):
        lesser = certify(fits[0], A, max_iter=max_iter)
        assert fits[-1].objective <= lesser.upper_bound <= objective_upper_bound(A, sum(sizes))
        assert not lesser.is_global
    assert "n_init" in str(lesser)
    assert lesser.upper_bound < 1.05 * fits[-1].objective


@pytest.mark.parametrize(
    "options",
    [{}, {"shrinkage": "auto", "prewhiten": "mean"}, {"robust": True, "weighting": "uniform"}],
    ids=str,
)
@pytest.mark.parametrize("precision", [np.float32, float])
def test_the_matrices_that_the_fit_saw_are_certified(options, precision, iris, rng, capsys):
    (X, y), weights = iris, rng.integers(1, 4, 150)
    X, model = X.astype(precision), PrincipalJointBlockDiagonalizer(block_size=(2, 1), **options)
    certificate = certify(
        model.fit(X, y, sample_weight=weights), X, y, sample_weight=weights, verbose=1
    )
    assert certificate.is_global
    assert certificate.objective == pytest.approx(model.objective_)
    assert f"gap {certificate.gap:.1e}" in capsys.readouterr().out
    for other in [(X, y), (X[:, :3], y), (X[50:], y[50:])]:
        with pytest.raises(ValueError, match="do not give the matrices of the fit"):
            certify(model, *other)


def test_one_dominant_axis_does_not_slow_the_proof():
    X, y = load_breast_cancer(return_X_y=True)
    X = StandardScaler().fit_transform(X[:, :14])
    model = PrincipalJointBlockDiagonalizer(block_size=(2, 1)).fit(X, y)
    certificate = certify(model, X, y, max_iter=60)
    assert certificate.is_global
    assert certificate.n_iter > 0


def test_a_bound_that_levels_off_is_given_up_and_max_iter_puts_that_off():
    X, y = load_wine(return_X_y=True)
    X = StandardScaler().fit_transform(X)
    model = PrincipalJointBlockDiagonalizer(4).fit(X, y)
    usual, patient = (certify(model, X, y, max_iter=most) for most in (2000, 4000))
    assert usual.reason == patient.reason == "stalled"
    assert usual.n_iter < patient.n_iter < 1000
    assert 0.99 * usual.gap < patient.gap <= usual.gap


def test_wide_rows_are_certified_in_their_span(rng):
    X, y = rng.standard_normal((9, 600)), np.arange(9) % 3
    assert certify(CommonPCA(2).fit(X, y), X, y).is_global


def test_what_the_relaxation_does_not_serve(iris):
    for A, words in [
        (make_wishart(41, 3, random_state=0), "Above 40"),
        (make_wishart(5, 3, dtype=complex, random_state=0), "complex"),
    ]:
        certificate = certify(pjbd(A, [1, 1]), A)
        assert (certificate.upper_bound, certificate.n_iter) == (objective_upper_bound(A, 2), 0)
        assert words in " ".join(str(certificate).split())
    with pytest.raises(ValueError, match="the weights differ"):
        certify(pjbd(A, [1], weights=[1, 2, 3]), A)
    for model in (
        CommonPCA(criterion="likelihood"),
        PrincipalJointBlockDiagonalizer(prewhiten="mean", orthogonal=False),
    ):
        with pytest.raises(ValueError, match="another objective"):
            certify(model.fit(*iris), *iris)
