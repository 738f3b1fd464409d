"""`orthogonal=False`, against planted mixtures and the criteria's definitions."""

import dask.array as da
import numpy as np
import pytest
from scipy import sparse, stats
from scipy.linalg import block_diag, circulant
from sklearn.exceptions import ConvergenceWarning

from benchmarks import planted
from sklearn_pjbd import PrincipalJointBlockDiagonalizer
from sklearn_pjbd.datasets import make_wishart
from sklearn_pjbd.signal import epoch_covariances, lagged_covariances

from .. import oracles


def oblique(prewhiten="mean", **options):
    return PrincipalJointBlockDiagonalizer(prewhiten=prewhiten, orthogonal=False, **options)


def exact(sizes, rng, dtype=float, count=12):
    blocks = [make_wishart(size, count, dtype=dtype, random_state=rng) for size in sizes]
    sources = np.array([block_diag(*own) for own in zip(*blocks, strict=True)])
    mixing = oracles.random_axes(rng, *[sum(sizes)] * 2, dtype) + np.eye(sum(sizes)) / 2
    return mixing @ sources @ mixing.conj().T, mixing


@pytest.mark.parametrize("prewhiten", ["mean", "first"])
@pytest.mark.parametrize("sizes", [(1,) * 5, (3, 2, 1), (2, 2), (17, 16)])
def test_an_exact_mixture_is_undone(sizes, prewhiten, dtype, rng):
    A, _ = exact(sizes, rng, dtype)
    model = oblique(prewhiten, block_size=sizes, output="matrix").fit(A)
    projected = model.transform(A)
    np.testing.assert_allclose(projected, model.blocks_, atol=1e-6 * np.abs(projected).max())
    np.testing.assert_allclose(model.components_ @ model.patterns_.T, np.eye(sum(sizes)), atol=1e-8)
    np.testing.assert_allclose(model.inverse_transform(projected), A, atol=1e-7 * np.abs(A).max())
    np.testing.assert_allclose(model.get_covariance(3), A[3], atol=1e-6 * np.abs(A).max())
    assert model.objective_ == pytest.approx(0, abs=1e-8)


@pytest.mark.parametrize("sizes", [(1,) * 4, (2, 1, 1)])
def test_phams_criterion_is_at_a_minimum_by_finite_differences(sizes, dtype, rng):
    A = make_wishart(4, 6, dtype=dtype, random_state=rng)
    model = oblique(block_size=sizes).fit(A)
    least = oracles.pham(A, model.components_, sizes)
    assert model.objective_ == pytest.approx(-least)
    oracles.assert_ascends(model.objective_history_ + 100)
    for _ in range(20):
        step = 1e-4 * oracles.random_axes(rng, 4, 4, dtype)
        assert oracles.pham(A, (np.eye(4) + step) @ model.components_, sizes) > least - 1e-11
    scales = model.components_ @ A.mean(axis=0) @ model.components_.conj().T
    np.testing.assert_allclose(scales * oracles.block_mask(sizes), np.eye(4), atol=1e-10)


def test_epochs_are_unmixed_four_times_as_well_and_an_artefact_does_no_harm(rng):
    epochs, mixing = planted.nonstationary(rng)
    clean, spoilt = map(epoch_covariances, (epochs, planted.with_artefact(epochs, rng)))
    assert oracles.amari(oblique().fit(clean).components_, mixing) < 0.0012
    assert oracles.amari(oblique(robust=True).fit(spoilt).components_, mixing) < 0.0014
    rotated = PrincipalJointBlockDiagonalizer(prewhiten="mean").fit(clean)
    assert oracles.amari(rotated.components_, mixing) > 0.003


@pytest.mark.parametrize("block_size", [3, "auto"])
def test_blocks_are_unmixed(block_size, rng):
    epochs, mixing = planted.nonstationary(rng, 12, block=3)
    model = oblique(block_size=block_size).fit(epoch_covariances(epochs), group_sizes=[200] * 100)
    assert model.block_sizes_ == (3, 3, 3, 3)
    assert oracles.interference(model.components_, mixing, 3) < -58


def test_the_sensors_noise_does_not_bias_the_lags(rng):
    X, mixing = planted.resonances(rng, 8)
    stack = lagged_covariances(X, range(21))
    rotated = PrincipalJointBlockDiagonalizer(prewhiten="first").fit(stack).components_
    assert oracles.amari(oblique("first").fit(stack).components_, mixing) < 0.007
    assert oracles.amari(rotated, mixing) > 0.02


def test_a_white_source_does_not_leak_into_the_others(rng):
    time = np.arange(5000)
    sources = np.c_[np.sin(time / 9), np.sin(time / 2), rng.standard_normal(5000) * 0.7]
    mixing = rng.standard_normal((3, 3))
    model = oblique("first").fit(lagged_covariances(sources @ mixing.T, range(13)))
    assert oracles.amari(model.components_, mixing) < 0.02


@pytest.mark.parametrize("prewhiten", ["mean", "first"])
def test_fewer_axes_are_the_heaviest_of_all(prewhiten, rng):
    A = epoch_covariances(planted.nonstationary(rng, 6, 15)[0])
    whole, few = oblique(prewhiten).fit(A), oblique(prewhiten, n_components=2).fit(A)
    np.testing.assert_allclose(few.components_, whole.components_[:2], atol=1e-7)
    np.testing.assert_allclose(few.patterns_, whole.patterns_[:2], atol=1e-7)
    assert (np.diff((whole.blocks_**2).sum(axis=(0, 1))) <= 0).all()


def test_rows_are_their_stack_and_are_scored_by_the_models_density(rng):
    X, y = np.hstack(planted.nonstationary(rng, 4, 5, 60)[0]).T, np.arange(300) // 60
    model = oblique(n_components=3).fit(X, y)
    from_stack = oblique(n_components=3).fit(oracles.covariances(X, y))
    np.testing.assert_allclose(model.components_, from_stack.components_, atol=1e-7)
    density = stats.multivariate_normal(model.group_means_[2], model.get_covariance(2))
    assert model.score(X[y == 2], y[y == 2]) == pytest.approx(density.logpdf(X[y == 2]).mean())


@pytest.mark.parametrize("prewhiten", ["mean", "first"])
def test_units_a_reference_and_containers_change_no_source(prewhiten, rng):
    A = epoch_covariances(planted.nonstationary(rng, 4, 12)[0])
    expected, units = oblique(prewhiten).fit(A).transform(A), 10.0 ** np.arange(-6, 6, 3)
    lift = rng.standard_normal((5, 4))
    for own in (
        A * np.outer(units, units),
        lift @ A @ lift.T,
        [*map(sparse.csr_array, A)],
        da.from_array(A, (6, 4, 4)),
    ):
        np.testing.assert_allclose(oblique(prewhiten).fit(own).transform(own), expected, 1e-5)


def test_a_stack_with_symmetries_does_not_stop_at_a_saddle(rng):
    A = np.array([circulant([3, own]) for own in rng.uniform(-2, 2, 6)])
    assert oblique().fit(A).objective_ == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize("prewhiten", ["mean", "first"])
def test_stopping_progress_and_starts_are_as_elsewhere(prewhiten, capsys):
    A = make_wishart(5, 8, random_state=0)
    with pytest.warns(ConvergenceWarning, match="max_iter=2"):
        model = oblique(prewhiten, max_iter=2, verbose=2).fit(A)
    assert (model.n_iter_, len(model.objective_history_), model.converged_) == (2, 3, False)
    assert capsys.readouterr().out.splitlines()[-1].endswith("max_iter")
    model.set_params(max_iter=1000, warm_start=True).fit(A)
    assert model.kkt_residual_ <= 1e-8
    assert model.fit(A).n_iter_ <= 2
    several = oblique(prewhiten, n_init=4, random_state=0).fit(A)
    assert several.objective_ >= oblique(prewhiten).fit(A).objective_ - 1e-9


@pytest.mark.parametrize(
    ("options", "last", "message"),
    [
        ({"prewhiten": None}, [1, 2], "needs prewhiten"),
        ({"solver": "npdo"}, [1, 2], 'solver="auto"'),
        ({}, [1, 0], r"singular: 2\..*shrinkage"),
        ({}, [1, -1], r'negative eigenvalue: 2\..*prewhiten="first"'),
    ],
)
def test_what_cannot_be_served(options, last, message):
    with pytest.raises(ValueError, match=message):
        oblique(**options).fit([np.eye(2), np.diag([3.0, 2]), np.diag(last)])


@pytest.mark.parametrize("precision", [np.float32, np.float64])
def test_short_epochs_are_refused_and_the_remedy_works(precision, rng):
    A = epoch_covariances(planted.nonstationary(rng, 6, 12, 6)[0]).astype(precision)
    with pytest.raises(ValueError, match=r"singular: 0, .*fewer samples than channels"):
        oblique().fit(A)
    assert oblique(shrinkage=0.01).fit(A).converged_


def test_an_axis_that_one_epoch_decides_is_warned_of(rng):
    epochs, model = planted.nonstationary(rng, 8)[0], PrincipalJointBlockDiagonalizer(4)
    model.set_params(prewhiten="mean").fit(epoch_covariances(epochs))  # loud, but shared
    with pytest.warns(UserWarning, match="0, 1, 2.* one of 7.*averaging.*CommonSpatialPatterns"):
        model.fit(epoch_covariances(planted.with_artefact(epochs, rng)))


def test_a_matrix_of_no_weight_may_be_singular_and_one_matrix_is_whitened():
    A, model = make_wishart(4, 6, random_state=0), oblique(block_size=2)
    padded = model.fit([*A, 0 * A[0]], sample_weight=[1] * 6 + [0]).objective_
    assert padded == pytest.approx(model.fit(A).objective_)
    for prewhiten in ("mean", "first"):
        filters = oblique(prewhiten).fit(A[:1]).components_
        np.testing.assert_allclose(filters @ A[0] @ filters.T, np.eye(4), atol=1e-7)
