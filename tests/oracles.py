"""Plain versions of the definitions, written without the package, to test it against."""

import tracemalloc

import numpy as np
from scipy.linalg import subspace_angles
from sklearn.utils import get_tags
from sklearn.utils.estimator_checks import check_estimator

from benchmarks.definitions import amari as amari
from benchmarks.definitions import block_mask as block_mask
from benchmarks.definitions import block_parts as block_parts
from benchmarks.definitions import interference as interference
from benchmarks.definitions import objective as objective
from benchmarks.definitions import pham as pham
from benchmarks.definitions import random_axes as random_axes


def covariances(X, y):
    return np.array([np.cov(X[y == label].T) for label in np.unique(y)])


def size_weights(y):
    dof = np.unique(y, return_counts=True)[1] - 1
    return dof / dof.mean()


def gradient(A, P, sizes, weights=None):
    weights = np.ones(len(A)) if weights is None else weights
    return 4 * np.tensordot(weights, A @ P @ block_parts(A, P, sizes), axes=1)


def kkt_residual(A, P, sizes):
    G = gradient(A, P, sizes)
    S = P.conj().T @ G
    scale = 4 * sum(np.linalg.norm(a) * np.linalg.norm(a, 2) for a in A)
    return np.linalg.norm(G - P @ (S + S.conj().T) / 2) / scale


def own_size_residual(A, P, sizes, weights=None):
    G = gradient(A, P, sizes, weights)
    S = P.conj().T @ G
    own, rest = S.diagonal().real, G - P @ S
    rest -= P @ (P.conj().T @ rest)
    turn = np.abs(S - S.conj().T) / (own[:, None] + own)
    return max(turn.max(), (np.linalg.norm(rest, axis=0) / own).max())


def degrees(first, second):
    """The largest angle between a row of `first` and the nearest row of `second`."""
    overlaps = np.abs(first @ second.conj().T)
    nearest = second[overlaps.argmax(axis=1)]
    across = first - (first * nearest.conj()).sum(axis=1, keepdims=True) * nearest
    return np.degrees(np.arcsin(min(1, np.linalg.norm(across, axis=1).max())))


def block_degrees(first, second, sizes):
    """The same for the spans of the blocks of rows."""
    firsts, seconds = (np.split(rows, np.cumsum(sizes)[:-1]) for rows in (first, second))
    angles = [
        min(subspace_angles(a.T, b.T).max() for b in seconds if len(b) == len(a)) for a in firsts
    ]
    return np.degrees(max(angles))


def assert_orthonormal(rows, tol=1e-12):
    np.testing.assert_allclose(rows @ rows.conj().T, np.eye(len(rows)), atol=tol)


def assert_ascends(history):
    assert (np.diff(history) >= -1e-12 * np.abs(history).max()).all()


def assert_same_fit(model, reference, tol=1e-6):
    np.testing.assert_allclose(model.components_, reference.components_, atol=tol)
    np.testing.assert_allclose(
        model.blocks_, reference.blocks_, atol=tol * np.abs(reference.blocks_).max()
    )
    np.testing.assert_allclose(model.objective_, reference.objective_, rtol=tol)


def peak_bytes(function):
    tracemalloc.start()
    try:
        function()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def assert_passes_checks(estimator):
    """Run `check_estimator`, and return the number of its checks."""
    results = check_estimator(estimator, on_fail=None)
    if not get_tags(estimator).input_tags.sparse:  # scikit-learn 1.6 runs this despite the tag
        name = "check_sample_weight_equivalence_on_sparse_data"
        results = [own for own in results if own["check_name"] != name]
    assert not {own["check_name"]: own["exception"] for own in results if own["status"] != "passed"}
    return len(results)
