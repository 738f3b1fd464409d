"""CommonPCA by Flury's likelihood and by stepwise axes."""

import numpy as np
import pytest
from scipy.linalg import helmert
from scipy.optimize import minimize
from sklearn.datasets import load_breast_cancer, load_iris, load_wine

from sklearn_pjbd import CommonPCA
from sklearn_pjbd.datasets import make_jointly_diagonalizable

from .. import oracles

IRIS_LIKELIHOOD = [  # from the R package FGalgorithm 1.0
    [0.7366533, 0.2467858, 0.6047478, 0.1752676],
    [0.1639678, 0.8346079, -0.5221063, -0.0628421],
    [0.6470732, -0.4655193, -0.5002357, -0.3381603],
    [0.1084104, -0.1606802, -0.3338402, 0.9224856],
]
IRIS_STEPWISE = [  # Trendafilov (2010)
    [0.75, 0.44, 0.47, 0.15],
    [-0.09, 0.79, -0.60, 0.02],
    [0.63, -0.33, -0.54, -0.45],
    [0.20, -0.26, -0.34, 0.88],
]
CRITERIA = ["likelihood", "stepwise"]


@pytest.mark.parametrize("solver", ["auto", "fg"])
@pytest.mark.parametrize("k", [2, 4])
def test_published_likelihood_axes(solver, k, iris):
    model = CommonPCA(k, criterion="likelihood", solver=solver).fit(*iris)
    np.testing.assert_allclose(model.components_, IRIS_LIKELIHOOD[:k], atol=1e-6)
    oracles.assert_ascends(model.objective_history_)


def test_published_stepwise_axes(iris):
    model = CommonPCA(criterion="stepwise").fit(*iris)
    np.testing.assert_array_equal(model.components_.round(2), IRIS_STEPWISE)
    oracles.assert_ascends(model.objective_history_)


@pytest.mark.parametrize("standardised", [False, True])
@pytest.mark.parametrize("load", [load_wine, load_breast_cancer])
def test_auto_is_no_worse_than_fg(load, standardised):
    X, y = load(return_X_y=True)
    X = X / X.std(axis=0) if standardised else X  # standardised wine has two optima
    auto, fg = (CommonPCA(criterion="likelihood", solver=s).fit(X, y) for s in ("auto", "fg"))
    assert auto.objective_ >= fg.objective_ - 1e-8


def test_the_start_takes_near_ties_apart(dtype):
    A, axes = make_jointly_diagonalizable(60, semidefinite=True, dtype=dtype, random_state=0)
    auto, fg = (CommonPCA(criterion="likelihood", solver=s).fit(A) for s in ("auto", "fg"))
    planted = CommonPCA(criterion="likelihood", init=axes.conj().T).fit(A)
    assert auto.objective_ == pytest.approx(fg.objective_, abs=1e-8)
    assert fg.objective_history_[0] < planted.objective_history_[0] < auto.objective_history_[0]


@pytest.mark.parametrize("options", [{}, {"solver": "fg"}, {"criterion": "stepwise"}])
def test_planted_axes_are_recovered(options, dtype):
    A, axes = make_jointly_diagonalizable(
        6, 1, noise=0, semidefinite=True, dtype=dtype, random_state=0
    )
    A = np.array([np.linalg.matrix_power(A[0], power) for power in (1, 2)])
    model = CommonPCA(**{"criterion": "likelihood"} | options, init="random", random_state=0).fit(A)
    assert oracles.degrees(model.components_, axes) < 1e-4


def test_the_likelihood_ignores_each_groups_scale(iris):
    A = oracles.covariances(*iris) * np.array([1e-12, 1, 1e3])[:, None, None]
    assert (
        oracles.degrees(
            CommonPCA(criterion="likelihood").fit(A).components_,
            CommonPCA(criterion="likelihood").fit(*iris).components_,
        )
        < 1e-4
    )


@pytest.mark.parametrize("n_init", [1, 3])
def test_stepwise_axes_are_nested(n_init):
    X, y = load_wine(return_X_y=True)
    few, full = (
        CommonPCA(k, criterion="stepwise", n_init=n_init, random_state=0).fit(X, y) for k in (4, 13)
    )
    np.testing.assert_allclose(few.components_, full.components_[:4], atol=1e-7)
    oracles.assert_orthonormal(full.components_)


def test_the_first_stepwise_axis_is_that_of_a_general_optimiser():
    X, y = load_wine(return_X_y=True)
    X = X / X.std(axis=0)
    A, weights = oracles.covariances(X, y), oracles.size_weights(y)
    peer = minimize(lambda p: -weights @ np.log(p @ A @ p / (p @ p)), np.ones(13), tol=1e-10)
    assert CommonPCA(1, criterion="stepwise").fit(X, y).objective_ == pytest.approx(-peer.fun)


@pytest.mark.parametrize("options", [{}, {"solver": "fg"}, {"criterion": "stepwise"}])
@pytest.mark.parametrize("spoil", ["constant group", "redundant feature", "constant"])
def test_a_singular_group_is_floored_and_named(spoil, options, iris):
    X, y = iris
    if spoil == "redundant feature":
        X = np.hstack([X, X[:, :1] + X[:, 1:2]])
    else:
        X[(y == 1) | (spoil == "constant")] = 1
    names = "'b'" if spoil == "constant group" else "'a', 'b', 'c'"
    with pytest.warns(UserWarning, match=f"groups: {names}\\..*1e-05"):
        model = CommonPCA(**{"criterion": "likelihood"} | options).fit(X, np.array(list("abc"))[y])
    oracles.assert_orthonormal(model.components_)
    assert np.isfinite([model.objective_, model.score(X)]).all()
    assert 0 < model.group_variances_.min() < 2e-5
    assert (model.components_se_ is None) == (
        spoil != "redundant feature" or "criterion" in options
    )


def test_log_ratios_have_the_standard_errors_of_their_span(iris):
    ratios, y, contrasts = np.log(iris[0]) @ (np.eye(4) - 1 / 4), iris[1], helmert(4)
    with pytest.warns(UserWarning, match="errors are those within the features' span"):
        model = CommonPCA(criterion="likelihood").fit(ratios, y)
    reduced = CommonPCA(criterion="likelihood").fit(ratios @ contrasts.T, y)
    np.testing.assert_allclose(model.group_variances_se_[:, :3], reduced.group_variances_se_, 1e-5)
    lengths = [np.linalg.norm(fit.components_se_, axis=1) for fit in (model, reduced)]
    np.testing.assert_allclose(lengths[0], [*lengths[1], 0], 1e-4)


@pytest.mark.filterwarnings("ignore:The covariance is singular")
@pytest.mark.parametrize("criterion", CRITERIA)
def test_the_floor_leaves_the_other_directions_alone(criterion, iris, rng):
    X, y = iris
    embedding = oracles.random_axes(rng, 6, 4).T
    plain, embedded = (
        CommonPCA(4, criterion=criterion).fit(rows, y) for rows in (X, X @ embedding)
    )
    assert oracles.degrees(embedded.components_, plain.components_ @ embedding) < 1e-4


@pytest.mark.filterwarnings("ignore:The covariance is singular")
@pytest.mark.parametrize("criterion", CRITERIA)
def test_fewer_rows_than_features_converge(criterion, rng):
    assert (
        CommonPCA(criterion=criterion)
        .fit(rng.standard_normal((18, 10)), np.arange(18) % 3)
        .converged_
    )


@pytest.mark.parametrize("criterion", CRITERIA)
def test_indefinite_matrices_are_refused(criterion):
    with pytest.raises(ValueError, match="Matrix 1 has a negative eigenvalue"):
        CommonPCA(criterion=criterion).fit([np.eye(2), [[1, 2], [2, 1]]])


@pytest.mark.parametrize(
    ("criterion", "solver"),
    [("least_squares", "fg"), ("likelihood", "npdo"), ("likelihood", "jacobi"), ("stepwise", "fg")],
)
def test_a_solver_must_fit_the_criterion(criterion, solver, iris):
    with pytest.raises(ValueError, match=f"solver='{solver}' does not fit.*{criterion}"):
        CommonPCA(criterion=criterion, solver=solver).fit(*iris)


@pytest.mark.parametrize("weighting", ["size", "uniform"])
def test_standard_errors_match_the_spread_of_the_estimates(weighting, rng):
    axes, sizes = oracles.random_axes(rng, 3, 3), [200, 1000]
    roots = [axes * spread for spread in ([6, 2, 1], [4, 3, 1])]
    model, fits = CommonPCA(2, criterion="likelihood", weighting=weighting), []
    for _ in range(400):
        A = [
            np.cov(root @ rng.standard_normal((3, size)))
            for root, size in zip(roots, sizes, strict=True)
        ]
        model.fit(A, group_sizes=sizes)
        signs = np.sign((model.components_ @ axes).diagonal())[:, None]
        fits.append(
            [
                np.hstack([model.components_ * signs, model.group_variances_]),
                np.hstack([model.components_se_, model.group_variances_se_]),
            ]
        )
    estimates, errors = np.moveaxis(fits, 1, 0)
    # A deviation from 400 draws has a relative error of 3.5%.
    np.testing.assert_allclose(errors.mean(axis=0), estimates.std(axis=0), rtol=0.12)


def test_the_summary_names_features_and_groups():
    data = load_iris(as_frame=True)
    model = CommonPCA(2, criterion="likelihood").fit(data.data, data.target_names[data.target])
    lines = [line.split() for line in repr(model.summary()).splitlines()]
    assert ["petal", "width", "(cm)", "0.175", "(0.020)", "-0.063", "(0.046)"] in lines
    assert ["setosa", "0.1464", "47.4%", "0.1251", "40.4%"] in lines


def test_a_large_summary_stays_readable(rng):
    model = CommonPCA(12).fit(rng.standard_normal((200, 30)), np.arange(200) % 8)
    text = model.summary(max_rows=5)
    assert "25 more features" in text
    assert "3 more groups" in text
    assert "CPC12" in text
    assert max(map(len, text.splitlines())) <= 100
