import numpy as np
import pytest
from scipy.linalg import eigh
from sklearn import config_context
from sklearn.covariance import shrunk_covariance
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline

from benchmarks import planted
from sklearn_pjbd import CommonSpatialPatterns
from sklearn_pjbd.signal import epoch_covariances


def trials(rng, classes=2, count=60):
    """Class c has more power in source c, of six."""
    y, sources = np.arange(count) % classes, rng.standard_normal((count, 6, 100))
    sources[range(count), y] *= 1.5 + 0.2 * y[:, None]
    mixing = rng.standard_normal((6, 6))
    return mixing @ sources, y, mixing


@pytest.mark.parametrize("shrinkage", [None, 0.1])
def test_two_classes_give_the_generalised_eigenvectors_in_csps_order(shrinkage, rng):
    X, y, _ = trials(rng)
    X, y = X[y + np.arange(60) // 30 < 2], y[y + np.arange(60) // 30 < 2]  # 30 against 15
    means = [np.mean([np.cov(own) for own in X[y == c]], axis=0) for c in (0, 1)]
    first, second = (shrunk_covariance(own, shrinkage or 0) for own in means)
    values, vectors = eigh(first, (first + second) / 2)
    order, model = np.argsort(-abs(values - 1))[:4], CommonSpatialPatterns(shrinkage=shrinkage)
    np.testing.assert_allclose(abs(model.fit(X, y).components_), abs(vectors.T[order]), atol=1e-6)
    np.testing.assert_allclose(model.class_variances_, [values[order], 2 - values[order]])
    np.testing.assert_allclose(model.transform(X), np.log((model.components_ @ X).var(2, ddof=1)))


def test_four_classes_give_their_sources_patterns(rng):
    X, y, mixing = trials(rng, 4, 200)
    model = CommonSpatialPatterns().fit(X, np.array(list("dcba"))[y])
    assert model.classes_.tolist() == list("abcd")
    assert abs(np.corrcoef(model.patterns_, mixing.T[3::-1])[:4, 4:]).diagonal().min() > 0.99


@pytest.mark.parametrize("precision", [np.float32, np.float64])
@pytest.mark.parametrize("options", [{}, {"shrinkage": "auto"}, {"robust": True}])
def test_units_covariances_a_reference_and_a_flat_channel(options, precision, rng):
    X, y, _ = trials(rng)
    X -= X.mean(axis=1, keepdims=True)
    model = CommonSpatialPatterns(None, **options)
    expected = model.fit_transform(X, y)
    assert expected.shape == (60, 5)
    flat = np.concatenate([X, np.full((60, 1, 100), 3.0)], axis=1)
    for own in (1e-6 * X, flat, flat + 20, epoch_covariances(1e-6 * flat)):
        found = model.fit_transform(own.astype(precision), y)
        assert found.dtype == precision
        np.testing.assert_allclose(found, expected, atol=1e-3)


@pytest.mark.parametrize("output", ["sources", "matrix"])
def test_all_components_restore_the_input(output, rng):
    X, y, _ = trials(rng)
    model = CommonSpatialPatterns(6, output=output).fit(X, y)
    expected = X if output == "sources" else epoch_covariances(X)
    np.testing.assert_allclose(model.inverse_transform(model.transform(X)), expected, atol=1e-8)


def test_log_variances_map_back_to_covariances_and_blocks_have_more_features(rng):
    X, y, _ = trials(rng)
    model = CommonSpatialPatterns(3).fit(X, y)
    features = model.transform(X)
    np.testing.assert_allclose(model.transform(model.inverse_transform(features)), features)
    with config_context(transform_output="pandas"):
        frame = CommonSpatialPatterns(block_size=2).fit_transform(X, y)
    assert frame.columns[-1] == "commonspatialpatterns5"
    assert CommonSpatialPatterns(block_size=(3, 2)).fit_transform(X, y).shape == (60, 9)


def test_square_epochs_are_not_taken_for_covariances(rng):
    X, y = trials(rng)[0][..., :6], np.arange(60) % 2
    from_epochs, from_stack = (
        CommonSpatialPatterns().fit(own, y).components_ for own in (X, epoch_covariances(X))
    )
    np.testing.assert_allclose(from_epochs, from_stack, atol=1e-6)


def test_robust_filters_stand_an_artefact(rng):
    X, y, mixing = trials(rng)
    spoilt = planted.with_artefact(X, rng)
    robust, plain = (CommonSpatialPatterns(2, robust=own).fit(spoilt, y) for own in (True, False))
    assert np.flatnonzero(~robust.support_).tolist() == [7]
    assert abs(np.corrcoef(robust.patterns_[0], mixing[:, 1])[0, 1]) > 0.98
    assert plain.class_variances_[0, 0] < 0.1  # it has found the artefact


def test_a_search_decodes_the_classes(rng):
    X, y, _ = trials(rng, 3, 90)
    pipeline = make_pipeline(CommonSpatialPatterns(), LinearDiscriminantAnalysis())
    search = GridSearchCV(pipeline, {"commonspatialpatterns__n_components": [1, 3]}).fit(X, y)
    assert (search.best_index_, search.best_score_ > 0.95) == (1, True)


def test_mnes_epochs_are_their_data(rng):
    mne, (X, y, _) = pytest.importorskip("mne"), trials(rng)
    events = np.c_[100 * np.arange(60), np.zeros(60, int), y + 1]
    epochs = mne.EpochsArray(X, mne.create_info(6, 100.0, "eeg"), events, verbose=False)
    expected = CommonSpatialPatterns().fit_transform(X, y)
    np.testing.assert_allclose(CommonSpatialPatterns().fit_transform(epochs), expected)
    pipeline = make_pipeline(CommonSpatialPatterns(), LinearDiscriminantAnalysis())
    np.testing.assert_allclose(*(cross_val_score(pipeline, own, y) for own in (epochs, X)))
    info = mne.create_info(6, 100.0, ["eeg"] * 5 + ["stim"])
    with pytest.warns(UserWarning, match="stimulus channel"):
        CommonSpatialPatterns().fit(mne.EpochsArray(X, info, verbose=False), y)


@pytest.mark.parametrize(
    ("options", "spoil", "message"),
    [
        ({}, lambda X, y: (X[:, 0], y), "epochs, channels, times"),
        ({}, lambda X, y: (X, None), "requires y"),
        ({}, lambda X, y: (X, 0 * y), "one class"),
        ({}, lambda X, y: (X, y[1:]), "each of the 60 epochs"),
        ({}, lambda X, y: (X, y + X[:, 0, 0]), "continuous"),
        ({}, lambda X, y: (np.where(X > 5, np.nan, X), y), "NaN"),
        ({}, lambda X, y: (0 * X, y), "flat"),
        ({}, lambda X, y: ([X[0, :, 1:], *X[1:]], y), "differ in shape"),
        ({}, lambda X, y: (-epoch_covariances(X), y), "negative eigenvalue"),
        ({"n_components": 6}, lambda X, y: (X - X[:, :1], y), "exceeds the rank, 5"),
        ({"shrinkage": 2}, lambda X, y: (X, y), "shrinkage"),
        ({"output": "sources"}, lambda X, y: (epoch_covariances(X), y), "needs epochs"),
    ],
)
def test_bad_input(options, spoil, message, rng):
    with pytest.raises(ValueError, match=message):
        CommonSpatialPatterns(**options).fit_transform(*spoil(*trials(rng)[:2]))


def test_the_solver_s_limits_and_outcome_are_shown(rng):
    epochs, y = rng.standard_normal((90, 6, 100)), np.arange(90) % 3
    with pytest.warns(ConvergenceWarning, match="max_iter=1 "):
        assert not CommonSpatialPatterns(6, max_iter=1).fit(epochs, y).converged_
    rough, fine = (CommonSpatialPatterns(6, tol=tol).fit(epochs, y) for tol in (1e-2, 1e-10))
    assert rough.n_iter_ < fine.n_iter_
    assert fine.converged_
    assert fine.block_gap_ is None
