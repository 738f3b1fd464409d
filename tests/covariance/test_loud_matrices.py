"""Artefacts among the matrices of a stack, and among epochs."""

import numpy as np
import pytest
from scipy.signal import lfilter

from sklearn_pjbd import (
    BlindSourceSeparation,
    CommonPCA,
    CommonSpatialPatterns,
    PrincipalJointBlockDiagonalizer,
)
from sklearn_pjbd.signal import epoch_covariances


def classified(rng, count=100):
    y, sources = np.arange(count) % 2, rng.standard_normal((count, 8, 200))
    sources[y == 1, 0] *= 1.5
    return sources, y, rng.standard_normal((8, 8))


@pytest.mark.parametrize("share", [0.05, 0.35])
@pytest.mark.parametrize("size", [4, 1e3, 1e9])
@pytest.mark.parametrize("in_one_class", [False, True])
def test_the_fit_is_that_of_the_clean_epochs(share, size, in_one_class, rng):
    sources, y, mixing = classified(rng)
    is_clean = (rng.random(100) + in_one_class * y).argsort().argsort() >= 100 * share
    sources[~is_clean, 7] *= size
    epochs, model = mixing @ sources, CommonSpatialPatterns(2, robust=True)
    np.testing.assert_array_equal(model.fit(epochs, y).support_, is_clean)
    clean = CommonSpatialPatterns(2).fit(epochs[is_clean], y[is_clean])
    np.testing.assert_allclose(model.components_, clean.components_, atol=1e-5)
    stack = epoch_covariances(epochs)
    axes = CommonPCA(1, robust=True).fit(stack).components_
    np.testing.assert_allclose(axes, CommonPCA(1).fit(stack[is_clean]).components_, atol=1e-6)


def test_a_loud_class_is_no_artefact(rng):
    sources, _, mixing = classified(rng)
    y = np.arange(100) < 15
    sources[y, 3] *= 5
    assert CommonSpatialPatterns(robust=True).fit(mixing @ sources, y).support_.all()


@pytest.mark.filterwarnings("ignore:Single matrices decide")
@pytest.mark.parametrize(("count", "times"), [(4, 200), (10, 12), (10, 6), (40, 4)])
def test_few_or_singular_matrices_are_not_taken_for_loud(count, times, rng):
    stack = [*map(np.cov, rng.standard_normal((count, 24, times)))]
    assert (
        CommonPCA(1, robust=True, tol=1e-3).fit(stack, group_sizes=[times] * count).support_.mean()
        >= 0.9
    )


def test_a_loud_matrix_cannot_whiten(rng):
    stack = epoch_covariances(classified(rng)[0])
    stack[0] *= 100
    with pytest.raises(ValueError, match="Put a typical matrix first"):
        PrincipalJointBlockDiagonalizer(1, prewhiten="first", robust=True).fit(stack)


@pytest.mark.parametrize("method", ["lags", "epochs"])
def test_a_fill_value_does_not_spoil_a_separation(method, rng):
    sources = np.c_[
        [lfilter([1], [1, -pole], rng.standard_normal(20_000)) for pole in (0.9, 0.3, -0.6)]
    ].T
    sources *= np.exp(0.5 * rng.standard_normal((40, 3))).repeat(500, axis=0)
    X = (clean := 1e-5 * sources @ rng.standard_normal((3, 3))).copy()
    X[5000:5003] = -9999
    found = BlindSourceSeparation(method=method, robust=True).fit(X).transform(clean)
    assert np.abs(np.corrcoef(found.T, sources.T)[:3, 3:]).max(axis=0).min() > 0.99


def test_automatic_shrinkage_invents_no_difference_for_a_rare_class(rng):
    y, sources = np.arange(165) >= 150, rng.standard_normal((165, 16, 100))
    sources *= np.exp(0.3 * rng.standard_normal((165, 16, 1)))
    sources[y, 2] *= 0.4
    model = CommonSpatialPatterns(1, shrinkage="auto").fit(
        np.geomspace(1, 0.01, 16)[:, None] * sources, y
    )
    assert model.shrinkage_[0] == model.shrinkage_[1] > 0
    assert np.abs(model.patterns_[0]).argmax() == 2
