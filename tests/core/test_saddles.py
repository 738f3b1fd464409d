"""On symmetric problems, what is called converged is a maximum."""

import numpy as np
import pytest
from scipy import sparse
from scipy.linalg import polar

from benchmarks.saddles import path, ring, spin
from sklearn_pjbd import CommonPCA, Term, maximize_trace_sum, pjbd
from sklearn_pjbd.datasets import make_wishart

from .. import oracles


def largest_curvature(objective, P, step=1e-3):
    """Return the Hessian's largest eigenvalue, by second differences along the retraction."""
    moves = step * np.eye(P.size).reshape(-1, *P.shape)

    def even(move):
        move = move - P @ (P.T @ move + move.T @ P) / 2
        return objective(polar(P + move)[0]) + objective(polar(P - move)[0])

    differences = [[even(a + b) - even(a - b) for a in moves] for b in moves]
    return np.linalg.eigvalsh(differences)[-1] / (2 * step) ** 2


@pytest.mark.parametrize(
    "A", [path(4), path(5), ring(4), ring(6)], ids=["path4", "path5", "ring4", "ring6"]
)
@pytest.mark.parametrize("sizes", [[1], [1, 1], [2]], ids=str)
@pytest.mark.parametrize(
    ("solver", "init"),
    [
        ("auto", "auto"),
        ("auto", "spectral"),
        ("auto", "eye"),
        ("npdo", "spectral"),
        ("accnpdo", "eye"),
    ],
)
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_least_squares_ends_at_a_maximum(A, sizes, solver, init):
    init = np.eye(A.shape[1], sum(sizes)) if init == "eye" else init
    result = pjbd(A, sizes, solver=solver, init=init, max_iter=200)
    oracles.assert_ascends(result.objective_history)
    assert result.converged or solver != "auto"
    if result.converged:
        assert result.objective > 0.1
        assert largest_curvature(lambda P: oracles.objective(A, P, sizes), result.P) < 1e-3


@pytest.mark.parametrize(
    ("A", "sizes", "solver", "init"),
    [
        (ring(8), [1] * 4, "auto", "auto"),
        (ring(9), [1] * 4, "auto", "auto"),
        (ring(9), [2, 2], "auto", "spectral"),
        (ring(6), [2, 2], "accnpdo", "spectral"),
    ],
)
def test_a_saddle_whose_slope_is_below_the_tolerance_is_left(A, sizes, solver, init):
    result = pjbd(A, sizes, solver=solver, init=init)
    assert result.converged
    assert largest_curvature(lambda P: oracles.objective(A, P, sizes), result.P, 1e-4) < 5e-6


def test_a_flat_saddle_is_left_in_many_dimensions_too():
    small, padded = (pjbd(np.pad(ring(8), [(0, 0), (0, n), (0, n)]), [1] * 4) for n in (0, 50))
    assert padded.objective == pytest.approx(small.objective, rel=1e-10)


@pytest.mark.parametrize("solver", ["auto", "npdo", "accnpdo"])
@pytest.mark.parametrize("n", [5, 6])
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_a_saddle_that_the_hessian_does_not_show_is_left(n, solver):
    """The two extreme states of a spin j hold 2j², and the objective is flat about them."""
    result = pjbd(spin(n), [2], solver=solver, init="spectral", max_iter=200)
    assert result.objective > 1.001 * (n - 1) ** 2 / 2


@pytest.mark.parametrize("sizes", [[1] * 48, [1] * 5, [2] * 3], ids=["full", "five", "blocks"])
def test_a_lesser_maximum_among_many_stays(sizes):
    A = make_wishart(48, 5, random_state=0)
    first = pjbd(A, sizes, init="random", random_state=0)
    assert pjbd(A, sizes, init=first.P).objective == pytest.approx(first.objective, rel=1e-10)


def test_axes_that_hold_nothing_may_still_be_a_saddle():
    A = ring(4) * np.array([1, 2, 2])[:, None, None]
    assert pjbd(A, [1, 1, 1], init="spectral").objective > 11.9


@pytest.mark.parametrize("solver", ["npdo", "accnpdo"])
@pytest.mark.parametrize("tol", [1e-2, 1e-4, 1e-6])
def test_a_loose_fit_is_not_taken_for_a_saddle(solver, tol):
    A = make_wishart(12, 4, random_state=0)
    loose, tight = (pjbd(A, [2, 1], solver=solver, init="spectral", tol=t) for t in (tol, 1e-8))
    history = loose.objective_history
    np.testing.assert_array_equal(history, tight.objective_history[: len(history)])


@pytest.mark.parametrize("solver", ["auto", "npdo", "accnpdo"])
def test_a_start_in_a_null_space_leaves_it_and_a_maximum_stays(solver):
    A = np.array([np.diag([3.0, 0, 0, 0]), np.diag([0.0, 2, 0, 0])])
    assert round(pjbd(A, [1], solver=solver, init=np.eye(4)[:, 3:]).objective, 6) in (4, 9)
    lesser = pjbd(A, [1], solver=solver, init=np.eye(4)[:, 1:2])
    np.testing.assert_array_equal(lesser.P, np.eye(4)[:, 1:2])
    assert lesser.n_iter == 1


@pytest.mark.parametrize("n", [500, 2000], ids=["tested", "perturbed"])
def test_a_large_symmetric_problem(n):
    A = [sparse.block_diag([a, sparse.csr_array((n - 5, n - 5))]) for a in path(5)]
    start = np.zeros((n, 2))
    start[:5] = [[1, 0], [0, 1], [0, 0], [0, 1], [1, 0]]  # as symmetric as the path
    result = pjbd(A, [1, 1], init=start)
    P = polar(result.P[:5])[0]
    assert result.converged
    assert largest_curvature(lambda P: oracles.objective(path(5), P, [1, 1]), P) < 1e-3


@pytest.mark.parametrize(
    "options",
    [
        {"criterion": "likelihood"},
        {"criterion": "likelihood", "solver": "fg"},
        {"criterion": "stepwise"},
    ],
    ids=str,
)
def test_the_logarithmic_criteria_leave_a_stationary_start(options):
    A = (
        np.array([[[2.0, 1], [1, 2]], [[2, 0.5], [0.5, 2]]])
        if options["criterion"] == "likelihood"
        else np.array([np.diag([1.0, 2]), np.diag([1.0, 3])])
    )
    model = CommonPCA(init=np.eye(2), **options).fit(A)
    np.testing.assert_allclose(
        np.abs(model.components_), np.abs(np.linalg.eigh(A[0])[1][:, ::-1].T), atol=1e-6
    )


def test_a_trace_sum_leaves_a_stationary_start():
    terms = [Term(np.diag([1.0, 2, 3]), [0])]
    assert maximize_trace_sum(
        terms, 1, init=np.eye(3, 1), solver="npdo"
    ).objective == pytest.approx(3)
