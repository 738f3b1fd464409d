import numpy as np
import pytest
from scipy.signal import lfilter
from sklearn.exceptions import ConvergenceWarning

from benchmarks import planted
from sklearn_pjbd import BlindSourceSeparation

from .. import oracles

METHODS = ["lags", "epochs", "cumulants"]


@pytest.fixture
def sources(rng):
    """Three that differ in spectrum and in their changes of power, and so are heavy-tailed."""
    noise = rng.standard_normal((3, 20_000)) * np.exp(rng.standard_normal((3, 40)) / 2).repeat(
        500, 1
    )
    poles = [[1, -0.9], [1, 0.7], [1, -0.5, 0.8]]
    return np.transpose([lfilter([1], *own) for own in zip(poles, noise, strict=True)])


def worst_match(found, sources):
    k = found.shape[1]
    return np.abs(np.corrcoef(found.T, sources.T)[:k, k:]).max(axis=0).min()


@pytest.mark.filterwarnings("ignore:method=.* cannot tell")
@pytest.mark.parametrize("robust", [False, True])
@pytest.mark.parametrize("method", METHODS)
def test_check_estimator(method, robust):
    oracles.assert_passes_checks(BlindSourceSeparation(method=method, robust=robust))


@pytest.mark.parametrize("precision", [np.float32, np.float64])
@pytest.mark.parametrize("method", METHODS)
def test_a_mixture_on_more_channels_is_undone_and_restored(method, precision, sources, rng):
    X = (1e-6 * (sources @ rng.standard_normal((3, 5)) + 30)).astype(precision)
    model = BlindSourceSeparation(method=method)
    found = model.fit_transform(X)
    assert (found.shape[1], found.dtype, model.unresolved_) == (3, precision, [])
    assert worst_match(found, sources) > 0.995
    np.testing.assert_allclose([found.mean(axis=0) + 1, found.std(axis=0)], 1, atol=1e-4)
    np.testing.assert_allclose(model.components_ @ model.mixing_, np.eye(3), atol=1e-4)
    np.testing.assert_allclose(model.inverse_transform(found), X, atol=1e-10)


@pytest.mark.parametrize("method", METHODS)
def test_a_few_sources_are_found_among_noisy_channels(method, sources, rng):
    X = sources / sources.std(axis=0) @ rng.standard_normal((3, 8))
    X += 0.05 * rng.standard_normal(X.shape)
    assert worst_match(BlindSourceSeparation(3, method=method).fit_transform(X), sources) > 0.99


@pytest.mark.parametrize("method", METHODS)
def test_robust_sources_stand_an_artefact(method, sources, rng):
    X = sources @ rng.standard_normal((3, 3))
    spoilt = X.copy()
    spoilt[7000:7050] += 100 * X.std() * rng.standard_normal((50, 3))
    model = BlindSourceSeparation(method=method, robust=True).fit(spoilt)
    assert not model.support_[7000:7050].any()
    assert worst_match(model.transform(X), sources) > 0.99


@pytest.mark.parametrize("method", METHODS)
def test_sources_that_cannot_be_told_apart_are_named(method, sources, rng):
    twins = lfilter([1], [1, 0.5], rng.standard_normal((20_000, 2)), axis=0)
    X, model = np.c_[sources[:, 0], twins] @ rng.standard_normal((3, 3)), BlindSourceSeparation()
    with pytest.warns(UserWarning, match="cannot tell these sources apart.*: 1, 2\\."):
        found = model.set_params(method=method).fit_transform(X)
    assert model.unresolved_ == [(1, 2)]
    assert worst_match(found, sources[:, :1]) > 0.995


def test_steady_sources_with_light_tails_are_not_taken_for_changing_ones(rng):
    with pytest.warns(UserWarning, match="powers change alike"):
        BlindSourceSeparation(method="epochs").fit(rng.random((20_000, 2)))


def test_a_silent_stretch_is_no_obstacle(sources, rng):
    sources[:3000] = 0
    X = sources @ rng.standard_normal((3, 3))
    assert worst_match(BlindSourceSeparation(method="epochs").fit_transform(X), sources) > 0.995


def test_blocks_are_independent_subspaces(rng):
    epochs, mixing = planted.nonstationary(rng, 6, block=3)
    model = BlindSourceSeparation(method="epochs", block_size=3, epoch_length=200)
    assert oracles.interference(model.fit(np.hstack(epochs).T).components_, mixing, 3) < -45


def test_mnes_raw_is_its_data(sources):
    mne = pytest.importorskip("mne")
    raw = mne.io.RawArray(sources.T, mne.create_info(3, 100.0, "eeg"), verbose=False)
    np.testing.assert_allclose(*map(BlindSourceSeparation().fit_transform, (raw, sources)))


@pytest.mark.parametrize(
    ("options", "spoil", "message"),
    [
        ({"method": "ica"}, np.asarray, "method"),
        ({"lags": 0}, np.asarray, "lags"),
        ({"lags": [0]}, np.asarray, "beyond 0"),
        ({"lags": [1, 10**6]}, np.asarray, "too long"),
        ({"epoch_length": 1}, np.asarray, "epoch_length"),
        ({"n_components": 3}, lambda X: X - X[:, :1], "rank"),
        ({}, lambda X: 0 * X, "constant"),
        ({}, lambda X: 1j * X, "Complex data"),
        ({"picks": "eeg"}, np.asarray, "only from MNE"),
    ],
)
def test_bad_input(options, spoil, message, sources):
    with pytest.raises(ValueError, match=message):
        BlindSourceSeparation(**options).fit(spoil(sources))


def test_the_solver_s_limits_and_outcome_are_shown(rng):
    X = np.sin(np.outer(np.arange(4000), [0.05, 0.4, 1.3])) @ rng.standard_normal((3, 3))
    with pytest.warns(ConvergenceWarning, match="max_iter=1 "):
        assert not BlindSourceSeparation(max_iter=1, tol=0).fit(X).converged_
    model = BlindSourceSeparation(block_size="auto").fit(X)
    assert model.converged_
    assert model.block_gap_ > 3
