import numpy as np
import pytest
from scipy.linalg import eigh
from scipy.signal import lfilter

from sklearn_pjbd import PrincipalJointBlockDiagonalizer
from sklearn_pjbd.datasets import make_wishart
from sklearn_pjbd.signal import cumulant_matrices, epoch_covariances, lagged_covariances

from .. import oracles


@pytest.fixture
def sources(rng):
    poles = [[1, -0.9], [1, 0.7], [1, -0.5, 0.8]]
    return np.transpose([lfilter([1], own, rng.standard_normal(20_000)) for own in poles])


def sobi(X, **options):
    model = PrincipalJointBlockDiagonalizer(prewhiten="first", **options)
    return model.fit(lagged_covariances(X, range(13)))


def correlations(found, sources):
    return np.abs(np.corrcoef(found.T, sources.T)[: found.shape[1], found.shape[1] :])


def test_lagged_covariances_follow_their_definition(rng):
    X = rng.standard_normal((30, 3))
    stack, centred = lagged_covariances(X + 1e6, [0, 2]), X - X.mean(axis=0)
    one_way = sum(np.outer(centred[t], centred[t + 2]) for t in range(28)) / 27
    np.testing.assert_allclose(stack, [np.cov(X.T), (one_way + one_way.T) / 2], atol=1e-9)


@pytest.mark.parametrize("lags", [13, [], [-1], [0.5], [[0, 1]], [29]])
def test_bad_lags(lags):
    with pytest.raises(ValueError, match=r"[Ll]ag"):
        lagged_covariances(np.ones((30, 2)), lags)


@pytest.mark.parametrize("units", [[1, 1, 1], [1e-6, 1, 1e6]])
def test_sobi_undoes_a_mixture(units, sources, rng):
    X = sources @ rng.standard_normal((3, 3)) * units
    assert correlations(sobi(X).transform(X), sources).max(axis=0).min() > 0.999


def test_zeroing_a_source_removes_it(sources, rng):
    mixing = rng.standard_normal((3, 3))
    model = sobi(X := sources @ mixing)
    Z = model.transform(X)
    np.testing.assert_allclose(model.inverse_transform(Z), X, atol=1e-10)
    Z[:, correlations(Z, sources)[:, 0].argmax()] = 0
    rest = sources[:, 1:] @ mixing[1:]
    assert np.linalg.norm(model.inverse_transform(Z) - rest) < 0.05 * np.linalg.norm(rest)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("flat_channel", [False, True])
def test_null_directions_are_dropped(dtype, flat_channel, sources, rng):
    X = sources @ rng.standard_normal((3, 4))
    X = (X - X.mean(axis=1, keepdims=True)).astype(dtype)
    X = np.hstack([X, np.full((len(X), 1), 0.3, dtype)]) if flat_channel else X
    model = PrincipalJointBlockDiagonalizer(prewhiten="first").fit(
        lagged_covariances(X, range(13)).astype(dtype)
    )
    assert model.n_components_ == 3
    assert correlations(model.transform(X), sources).max(axis=0).min() > 0.999
    with pytest.raises(ValueError, match="exceeds the rank, 3"):
        sobi(X, n_components=4)


def test_blocks_find_independent_subspaces(rng):
    # Each pair mixes three processes in two channels, so no rotation can separate its members.
    poles = [[1, -0.9], [1, 0.8], [1, 0, 0.8], [1, -1.2, 0.8], [1, 1.2, 0.8], [1, 0, 0, 0.8]]
    parts = np.transpose([lfilter([1], own, rng.standard_normal(50_000)) for own in poles])
    pairs = (parts / parts.std(axis=0)) @ np.kron(np.eye(2), [[1, 0], [0, 1], [1, 1]])
    mixing = rng.standard_normal((4, 4))
    assert oracles.block_degrees(sobi(pairs @ mixing, block_size=2).patterns_, mixing, (2, 2)) < 3


@pytest.mark.parametrize("prewhiten", ["first", "mean"])
def test_two_matrices_give_their_generalised_eigenvectors(prewhiten, dtype):
    A = make_wishart(5, 2, dtype=dtype, random_state=0)
    model = PrincipalJointBlockDiagonalizer(prewhiten=prewhiten, output="matrix").fit(A)
    white = A[0] if prewhiten == "first" else A.mean(axis=0)
    vectors = eigh(A[1], white)[1]
    np.testing.assert_allclose(np.abs(model.components_ @ white @ vectors).max(axis=1), 1)
    np.testing.assert_allclose(model.components_ @ model.patterns_.T, np.eye(5), atol=1e-10)
    np.testing.assert_allclose(
        model.components_.real.max(axis=1), np.abs(model.components_).max(axis=1)
    )
    np.testing.assert_allclose(model.inverse_transform(model.transform(A)), A, atol=1e-9)


@pytest.mark.parametrize("first", [np.diag([1.0, -1]), np.zeros((2, 2))])
def test_whitening_needs_a_semidefinite_matrix(first):
    with pytest.raises(ValueError, match="first matrix to be positive semidefinite"):
        PrincipalJointBlockDiagonalizer(prewhiten="first").fit([first, np.eye(2)])


def test_epoch_covariances_are_numpys(dtype, rng):
    epochs = oracles.random_axes(rng, 4 * 3 * 50, 1, dtype).reshape(4, 3, 50) + 100
    expected, recording = [np.cov(own) for own in epochs], np.hstack([*epochs, epochs[0, :, :9]]).T
    for found in (epoch_covariances(epochs), epoch_covariances([*epochs])):
        np.testing.assert_allclose(found, expected, atol=1e-13)
    np.testing.assert_allclose(epoch_covariances(recording, 50), expected, atol=1e-13)
    np.testing.assert_allclose(
        epoch_covariances(epochs, 20)[3], np.cov(epochs[1, :, 20:40]), 0, 1e-13
    )
    with pytest.raises(ValueError, match="give epoch_length"):
        epoch_covariances(recording)
    with pytest.raises(ValueError, match="exceeds the 50 samples"):
        epoch_covariances(epochs, 51)


def test_no_lag_reaches_across_epochs(dtype, rng):
    epochs = oracles.random_axes(rng, 4 * 3 * 50, 1, dtype).reshape(4, 3, 50)
    expected = np.mean([lagged_covariances(own.T, [0, 1, 7]) for own in epochs], axis=0)
    np.testing.assert_allclose(lagged_covariances(epochs, [0, 1, 7]), expected, atol=1e-15)
    np.testing.assert_allclose(expected[0], epoch_covariances(epochs).mean(axis=0), atol=1e-15)


@pytest.mark.parametrize("stack", [cumulant_matrices, lambda X: lagged_covariances(X, range(9))])
def test_complex_sources_are_unmixed_though_one_is_not_circular(stack, rng):
    tones = np.exp(1j * np.outer(np.arange(20_000), [0.3, 1.1]))
    sources = np.c_[tones, rng.choice([-1, 1], 20_000)]
    X = sources @ (rng.standard_normal((3, 3)) + 1j * rng.standard_normal((3, 3)))
    found = PrincipalJointBlockDiagonalizer(prewhiten="first").fit(stack(X)).transform(X)
    assert correlations(found, sources).max(axis=0).min() > 0.999


def test_complex_gaussian_noise_has_no_cumulants(rng):
    X = rng.standard_normal((200_000, 3)) @ (np.eye(3, 2) + 0.5j * np.eye(3, 2, -1))
    assert np.abs(cumulant_matrices(X)[1:]).max() < 0.06


def test_mne_objects_are_read_and_the_diagonalizer_names_the_function(sources):
    mne = pytest.importorskip("mne")
    raw = mne.io.RawArray(sources.T, mne.create_info(3, 100.0, "eeg"), verbose=False)
    epochs = mne.make_fixed_length_epochs(raw, 2.0, preload=True, verbose=False)
    np.testing.assert_allclose(cumulant_matrices(raw), cumulant_matrices(sources))
    np.testing.assert_allclose(epoch_covariances(epochs), epoch_covariances(sources, 200))
    for own in (raw, epochs, epochs.get_data(), epochs.get_data()[..., :3]):
        with pytest.raises(ValueError, match=r"signal\.epoch_covariances"):
            PrincipalJointBlockDiagonalizer().fit(own)
