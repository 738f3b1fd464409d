import numpy as np
import pandas as pd
import pytest
from sklearn import config_context
from sklearn.base import clone
from sklearn.covariance import LedoitWolf
from sklearn.datasets import load_iris, load_wine
from sklearn.decomposition import PCA
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.model_selection import GridSearchCV, StratifiedKFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils import estimator_checks

from sklearn_pjbd import CommonPCA, PrincipalJointBlockDiagonalizer
from sklearn_pjbd.datasets import make_grouped_rows

from .. import oracles

ESTIMATORS = [
    PrincipalJointBlockDiagonalizer(),
    PrincipalJointBlockDiagonalizer(block_size=2, prewhiten="mean"),
    CommonPCA(),
    CommonPCA(criterion="likelihood"),
    CommonPCA(criterion="stepwise"),
]
WITH_OPTIONS = [
    clone(model).set_params(**options)
    for model in (ESTIMATORS[1], ESTIMATORS[3])
    for options in (
        {"shrinkage": "auto"},
        {"robust": True},
        {"missing": "em"},
        {"covariance_estimator": LedoitWolf()},
    )
]


@pytest.mark.filterwarnings("ignore:The covariance is singular", "ignore:robust=True left out")
@pytest.mark.parametrize(
    "estimator",
    [
        *ESTIMATORS,
        PrincipalJointBlockDiagonalizer(block_size="auto"),
        PrincipalJointBlockDiagonalizer(prewhiten="mean", orthogonal=False, shrinkage=0.1),
        *WITH_OPTIONS,
    ],
    ids=repr,
)
def test_check_estimator(estimator):
    assert oracles.assert_passes_checks(estimator) >= 52


@pytest.mark.filterwarnings("ignore:X (has|does not have valid) feature names")
@pytest.mark.parametrize("estimator", ESTIMATORS, ids=repr)
@pytest.mark.parametrize(
    "check",
    [
        "check_dataframe_column_names_consistency",
        "check_get_feature_names_out_error",
        "check_transformer_get_feature_names_out",
        "check_transformer_get_feature_names_out_pandas",
        "check_set_output_transform",
        "check_set_output_transform_pandas",
        "check_set_output_transform_polars",
        "check_global_output_transform_pandas",
        "check_global_set_output_transform_polars",
    ],
)
def test_feature_names_and_set_output(estimator, check):
    getattr(estimator_checks, check)(type(estimator).__name__, clone(estimator))


def test_a_pipeline_classifies_wine():
    pipeline = make_pipeline(StandardScaler(), CommonPCA(2), LogisticRegression())
    X, y = load_wine(return_X_y=True)
    majority = np.bincount(y).max() / len(y)
    assert cross_val_score(pipeline, X, y).mean() > 1.5 * majority
    oracles.assert_same_fit(pipeline.fit(X, y)[1], CommonPCA(2).fit((X - X.mean(0)) / X.std(0), y))


def test_a_stack_feeds_a_classifier(rng):
    y, axes = np.tile([0, 1], 40), oracles.random_axes(rng, 8, 8)
    spreads = np.where(y[:, None], [4, 2, 1, 1, 1, 1, 1, 1], [3, 3, 1, 1, 1, 1, 1, 1])
    A = np.array([np.cov(axes * spread @ rng.standard_normal((8, 200))) for spread in spreads])
    pipeline = make_pipeline(PrincipalJointBlockDiagonalizer(2, output="log"), LogisticRegression())
    assert cross_val_score(pipeline, A, y).mean() > 0.95


@pytest.mark.parametrize("stack", [False, True])
def test_a_parallel_search_over_k_and_block_size(stack):
    X, y, _ = make_grouped_rows(200, 10, 12, block_sizes=(2, 2), random_state=0)
    grid = {"n_components": [2, 4, 6], "block_size": [1, 2, 4]}
    search = GridSearchCV(
        PrincipalJointBlockDiagonalizer(), grid, cv=3 if stack else StratifiedKFold(3), n_jobs=2
    )
    search.fit(*([oracles.covariances(X, y)] if stack else [X, y]))
    assert search.best_params_ == {"n_components": 4, "block_size": 2}


def test_groups_are_routed_past_a_continuous_target(iris):
    X, groups = iris
    with config_context(enable_metadata_routing=True):
        model = CommonPCA(2).set_fit_request(groups=True).set_score_request(groups=True)
        pipeline = make_pipeline(clone(model), LinearRegression()).fit(X, X[:, 0], groups=groups)
        search = GridSearchCV(model, {"n_components": [2]}).fit(X, groups=groups)
    for fitted in (pipeline[0], search.best_estimator_):
        oracles.assert_same_fit(fitted, CommonPCA(2).fit(X, groups))


@pytest.mark.parametrize("criterion", ["least_squares", "likelihood", "stepwise"])
def test_one_group_is_pca(criterion, iris):
    with pytest.warns(UserWarning, match="plain PCA"):
        model = CommonPCA(3, criterion=criterion).fit(iris[0])
    pca = PCA(3).fit(iris[0])
    for name in ("components_", "explained_variance_", "explained_variance_ratio_", "mean_"):
        np.testing.assert_allclose(getattr(model, name), getattr(pca, name), atol=1e-8)
    np.testing.assert_allclose(model.get_covariance(0), pca.get_covariance(), atol=1e-8)


@pytest.mark.parametrize("estimator", ESTIMATORS, ids=repr)
@pytest.mark.parametrize("weighting", ["size", "uniform"])
def test_rows_equal_their_stack(estimator, weighting):
    X, y = load_wine(return_X_y=True)
    X, model = X[:, :6], clone(estimator).set_params(n_components=4, weighting=weighting)
    on_stack = clone(model).fit(oracles.covariances(X, y), group_sizes=np.bincount(y))
    oracles.assert_same_fit(on_stack, model.fit(X, y))
    assert not on_stack.mean_.any()


@pytest.mark.parametrize("weighting", ["size", "uniform"])
def test_attributes_follow_their_definitions(weighting):
    X, y = load_wine(return_X_y=True)
    model, A = CommonPCA(3, weighting=weighting).fit(X, y), oracles.covariances(X, y)
    weights = oracles.size_weights(y) if weighting == "size" else np.ones(3)
    variances = np.array([model.transform(X[y == g]).var(axis=0, ddof=1) for g in range(3)])
    totals = np.trace(A, axis1=1, axis2=2)
    np.testing.assert_allclose(model.group_variances_, variances)
    np.testing.assert_allclose(model.group_variance_ratio_, variances / totals[:, None])
    np.testing.assert_allclose(model.explained_variance_, weights @ variances / 3)
    np.testing.assert_allclose(
        model.explained_variance_ratio_, weights @ variances / (weights @ totals)
    )
    np.testing.assert_allclose(model.group_means_, [X[y == g].mean(axis=0) for g in range(3)])
    assert model.objective_ == pytest.approx((weights @ variances**2).sum())
    assert np.trace(model.get_covariance(1)) == pytest.approx(totals[1])
    assert np.trace(model.get_covariance()) == pytest.approx(weights @ totals / 3)
    with pytest.raises(ValueError, match="Unknown group 7"):
        model.get_covariance(7)


@pytest.mark.parametrize(
    ("k", "block_size", "sizes"),
    [
        (None, 3, (3, 1)),
        (3, 2, (2, 1)),
        (2, 5, (2,)),
        (None, [1, 2], (1, 2)),
        (3, np.array([2, 1]), (2, 1)),
    ],
)
def test_partitions(k, block_size, sizes, iris):
    model = PrincipalJointBlockDiagonalizer(k, block_size=block_size).fit(*iris)
    assert (model.block_sizes_, model.n_components_) == (sizes, sum(sizes))


@pytest.mark.parametrize("estimator", ESTIMATORS, ids=repr)
def test_a_warm_start_goes_on_from_the_last_fit(estimator, iris):
    model = clone(estimator).set_params(warm_start=True, init="random", random_state=0).fit(*iris)
    cold_steps, objective = model.n_iter_, model.objective_
    assert model.fit(*iris).n_iter_ <= 2 < cold_steps
    assert model.objective_history_[0] == pytest.approx(objective, rel=model.tol)
    assert model.set_params(n_components=2).fit(*iris).components_.shape == (2, 4)


def test_a_failed_fit_changes_nothing():
    X, y = load_iris(return_X_y=True, as_frame=True)
    model = CommonPCA(2)
    with pytest.raises(ValueError, match="exceeds"):
        model.fit(X.iloc[:, :1], y)
    with pytest.raises(NotFittedError):
        model.transform(X)
    before = model.fit(X, y).transform(X)
    with pytest.raises(ValueError, match="NaN"):
        model.fit(pd.DataFrame(np.full((150, 3), np.nan), columns=list("abc")), y)
    np.testing.assert_array_equal(model.transform(X), before)


def test_a_refit_on_a_stack_forgets_the_rows():
    X, y = load_iris(return_X_y=True, as_frame=True)
    model = CommonPCA(criterion="likelihood").fit(X, y).fit(oracles.covariances(X.values[:, :3], y))
    assert not hasattr(model, "feature_names_in_")
    assert (model.n_features_in_, model.components_se_) == (3, None)
