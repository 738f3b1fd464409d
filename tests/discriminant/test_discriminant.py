import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.special import softmax
from scipy.stats import multivariate_normal
from sklearn import config_context
from sklearn.datasets import load_breast_cancer, load_digits, load_wine
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.ensemble import AdaBoostClassifier
from sklearn.model_selection import StratifiedKFold, cross_val_score
from sklearn.pipeline import make_pipeline

from benchmarks import planted
from sklearn_pjbd import CommonDiscriminantAnalysis

from .. import oracles

X, Y = load_wine(return_X_y=True)
BLOCKS = [None, 1, 2, (2, 1), "auto"]


def posteriors(rows, covariances, priors):
    scale = X.std(axis=0)
    densities = [
        multivariate_normal(X[at == Y].mean(axis=0) / scale, own / np.outer(scale, scale)).logpdf(
            rows / scale
        )
        for at, own in enumerate(covariances)
    ]
    return softmax(np.transpose(densities) + np.log(priors), axis=1)


@pytest.mark.parametrize("block_size", [None, 1])
def test_check_estimator(block_size):
    oracles.assert_passes_checks(CommonDiscriminantAnalysis(block_size=block_size))


@pytest.mark.parametrize("k", [0, 13])
@pytest.mark.parametrize("priors", [None, {2: 0.7, 0: 0.1, 1: 0.2}])
def test_its_ends_are_lda_and_qda(k, priors):
    A, rows = oracles.covariances(X, Y), (X + X[::-1]) / 2
    A = A if k else [np.average(A, axis=0, weights=oracles.size_weights(Y))] * 3
    model = CommonDiscriminantAnalysis(k, shrinkage=0, priors=priors).fit(X, Y)
    expected = posteriors(rows, A, [0.1, 0.2, 0.7] if priors else np.bincount(Y) / len(Y))
    np.testing.assert_allclose(model.predict_proba(rows), expected, atol=1e-9)


@pytest.mark.parametrize("block_size", BLOCKS)
def test_classes_differ_only_in_the_blocks_of_the_axes(block_size):
    model = CommonDiscriminantAnalysis(3, block_size=block_size, shrinkage=None).fit(X, Y)
    A, F = oracles.covariances(X, Y), model.components_
    pooled = np.average(A, axis=0, weights=oracles.size_weights(Y))
    np.testing.assert_allclose(F @ pooled @ F.T, np.eye(3), atol=1e-9)
    changes = oracles.block_parts(A, F.T, model.block_sizes_) - np.eye(3)
    expected = posteriors(X, pooled + pooled @ F.T @ changes @ F @ pooled, model.priors_)
    np.testing.assert_allclose(model.predict_proba(X), expected, atol=1e-9)


def test_transform_gives_fishers_directions_and_then_the_axes():
    model = CommonDiscriminantAnalysis(4, shrinkage=0).fit(X, Y)
    found, fisher = model.transform(X), LinearDiscriminantAnalysis().fit_transform(X, Y)
    np.testing.assert_allclose(abs(np.corrcoef(found[:, :2].T, fisher.T).diagonal(2)), 1)
    np.testing.assert_allclose(found[:, 2:], (X - X.mean(axis=0)) @ model.components_.T)
    assert len(model.get_feature_names_out()) == 6


@pytest.mark.parametrize("rows", [slice(None), slice(None, None, 15)], ids=["tall", "wide"])
def test_units_offsets_and_constant_columns_change_nothing(rows, rng):
    other = np.c_[X * rng.choice([-1e-9, 1, 1e9], 13), np.full(len(X), 0.1)]
    other += 1e3 * other.std(axis=0)
    plain, changed = (CommonDiscriminantAnalysis().fit(own[rows], Y[rows]) for own in (X, other))
    np.testing.assert_allclose(changed.predict_proba(other), plain.predict_proba(X), atol=1e-6)


@pytest.mark.parametrize("block_size", BLOCKS)
@pytest.mark.parametrize("shrinkage", [0, "auto"])
@pytest.mark.parametrize("rows", [[*range(60), 130, 131], [0, 60, 130]], ids=["small", "single"])
def test_tiny_classes_and_far_rows_give_finite_probabilities(rows, shrinkage, block_size):
    model = CommonDiscriminantAnalysis(3, block_size=block_size, shrinkage=shrinkage).fit(
        X[rows], Y[rows]
    )
    far = np.vstack([X, 1e9 * X, -1e300 * X])
    assert np.isfinite(model.predict_log_proba(far)).all()
    np.testing.assert_allclose(model.predict_proba(far).sum(axis=1), 1)
    assert (model.predict(X[rows]) == Y[rows]).mean() > 0.95


def test_wide_data_forms_no_square_matrix(rng):
    y = np.arange(60) % 3
    rows = rng.standard_normal((60, 6000)) + y[:, None] * (np.arange(6000) < 300)
    model = CommonDiscriminantAnalysis()
    assert oracles.peak_bytes(lambda: model.fit(rows[:45], y[:45])) < 10 * rows.nbytes
    assert model.score(rows[45:], y[45:]) == 1


@pytest.mark.parametrize(
    ("load", "prototype"), [(load_digits, 0.982), (load_wine, 0.994), (load_breast_cancer, 0.960)]
)
def test_accuracy_on_real_data(load, prototype):
    folds = StratifiedKFold(3, shuffle=True, random_state=0)
    assert (
        cross_val_score(CommonDiscriminantAnalysis(), *load(return_X_y=True), cv=folds).mean()
        >= prototype - 0.01
    )


@pytest.mark.parametrize("block_size", [None, 1])
def test_the_search_adds_axes_only_where_covariances_differ(block_size, rng):
    def axes_found(variance):
        rows, y = planted.groups_with(
            np.array([np.eye(8), np.diag([variance] + [1] * 7)]), 150, rng
        )
        return (
            CommonDiscriminantAnalysis(block_size=block_size)
            .fit(rows + y[:, None] / 2, y)
            .n_components_
        )

    assert sum(axes_found(1) > 0 for _ in range(10)) <= 2
    assert all(axes_found(25) > 0 for _ in range(5))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n_components": 14}, "exceeds"),
        ({"n_components": "all"}, "n_components"),
        ({"shrinkage": 2}, "shrinkage must"),
        ({"block_size": 0}, "block_size"),
        ({"block_size": (2, 1), "n_components": 2}, "agree"),
        ({"priors": [0.5, 0.5]}, "each of the 3 classes"),
    ],
)
def test_a_bad_request_leaves_the_model_usable(options, message):
    model = CommonDiscriminantAnalysis(1, shrinkage=0.1).fit(X, Y)
    before = model.predict_proba(X)
    with pytest.raises(ValueError, match=message):
        model.set_params(**options).fit(X, Y)
    np.testing.assert_array_equal(model.predict_proba(X), before)


def test_bad_input():
    with pytest.raises(ValueError, match="toarray"):
        CommonDiscriminantAnalysis().fit(sparse.csr_array(X), Y)
    with pytest.raises(ValueError, match="column 'b'"):
        CommonDiscriminantAnalysis().fit(pd.DataFrame({"a": X[:, 0], "b": np.nan}), Y)


def shifted_classes(sizes, rng):
    y = np.repeat([0, 1], sizes)
    return rng.standard_normal((len(y), 15)) + np.outer(y, np.arange(15) < 4), y


@pytest.mark.parametrize("remedy", ["priors", "copies", "weights"])
def test_each_remedy_for_a_rare_class_does_as_well_as_lda(remedy, rng):
    gaps = []
    for _ in range(5):
        (rows, y), test = shifted_classes([500, 25], rng), shifted_classes([1000, 1000], rng)
        copies, model = np.where(y, 20, 1), CommonDiscriminantAnalysis()
        if remedy == "priors":
            model.set_params(priors=[0.5, 0.5]).fit(rows, y)
        elif remedy == "copies":
            model.fit(rows.repeat(copies, axis=0), y.repeat(copies))
        else:
            model.fit(rows, y, sample_weight=copies / copies.sum())
        lda = LinearDiscriminantAnalysis(priors=[0.5, 0.5]).fit(rows, y)
        gaps.append(model.score(*test) - lda.score(*test))
    assert np.mean(gaps) > -0.02


def test_whole_weights_give_the_qda_of_repeated_rows(rng):
    weights = rng.integers(4, size=len(X))
    rows, y = X.repeat(weights, axis=0), Y.repeat(weights)
    model = CommonDiscriminantAnalysis(13, shrinkage=0).fit(X, Y, sample_weight=weights)
    scale = X.std(axis=0)
    densities = [
        multivariate_normal((own := rows[y == at] / scale).mean(axis=0), np.cov(own.T)).logpdf(
            X / scale
        )
        for at in range(3)
    ]
    expected = softmax(np.transpose(densities) + np.log(np.bincount(y)), axis=1)
    np.testing.assert_allclose(model.predict_proba(X), expected, atol=1e-9)
    assert model.score(X, Y[::-1], weights) == np.average(
        model.predict(X) == Y[::-1], weights=weights
    )


def test_boosting_learns_a_boundary_that_is_not_quadratic(rng):
    rows = rng.standard_normal((1200, 2))
    y = rows[:, 1] > np.abs(rows[:, 0]) - 0.8
    alone = CommonDiscriminantAnalysis()
    scores = [
        model.fit(rows[:600], y[:600]).score(rows[600:], y[600:])
        for model in (alone, AdaBoostClassifier(alone, n_estimators=30))
    ]
    assert scores[1] > scores[0] + 0.03


def test_routed_weights_pass_it_by_unless_requested():
    with config_context(enable_metadata_routing=True):
        last = CommonDiscriminantAnalysis(0).set_fit_request(sample_weight=True)
        pipeline = make_pipeline(CommonDiscriminantAnalysis(1), last)
        pipeline.fit(X, Y, sample_weight=1 + Y)
    np.testing.assert_allclose(pipeline[0].priors_, np.bincount(Y) / len(Y))
    np.testing.assert_allclose(pipeline[1].priors_, np.bincount(Y, 1 + Y) / (1 + Y).sum())


@pytest.mark.parametrize("k", [0, 2, "auto"])
def test_no_evidence_outweighs_a_prior_of_zero(k):
    rows = X + 1e3 * X.std(axis=0) * (Y == 1)[:, None]
    model = CommonDiscriminantAnalysis(k, priors=[0.5, 0, 0.5]).fit(rows, Y)
    assert not model.predict_proba(rows)[:, 1].any()
    assert np.isfinite(model.predict_log_proba(rows)).all()


@pytest.mark.parametrize("y", [Y, Y > 0], ids=["three", "two"])
def test_the_linear_model_has_the_coefficients_of_lda(y):
    model = CommonDiscriminantAnalysis(0, shrinkage=0).fit(X, y)
    lda = LinearDiscriminantAnalysis().fit(X, y)
    # The two may differ in the divisor of the pooled covariance.
    factor = model.coef_[0, 0] / lda.coef_[0, 0]
    assert 0.98 < factor < 1.02
    np.testing.assert_allclose(model.coef_, factor * lda.coef_, rtol=1e-7)
    np.testing.assert_allclose(
        np.squeeze(X @ model.coef_.T + model.intercept_), model.decision_function(X)
    )
    assert not hasattr(CommonDiscriminantAnalysis(1).fit(X, y), "coef_")


@pytest.mark.parametrize("y", [Y, Y == 0, 2 * Y], ids=["from 0", "booleans", "even"])
@pytest.mark.parametrize("form", [pd.Series, pd.DataFrame])
def test_a_series_of_priors_is_matched_by_its_index(y, form):
    shares = form(y).value_counts(normalize=True, ascending=y.dtype == bool)
    model = CommonDiscriminantAnalysis(0, priors=shares).fit(X, y)
    np.testing.assert_allclose(model.priors_, np.unique(y, return_counts=True)[1] / len(y))


@pytest.mark.parametrize("weights", [-1 + 0 * Y, 0 * Y, Y[1:], np.where(Y, 1, np.nan), Y == 1])
def test_bad_weights(weights):
    with pytest.raises(ValueError, match=r"sample_weight|one class"):
        CommonDiscriminantAnalysis().fit(X, Y, sample_weight=weights)
