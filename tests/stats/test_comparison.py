import pickle
from itertools import permutations

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.integrate import quad
from scipy.linalg import subspace_angles
from sklearn.datasets import load_iris

from benchmarks import planted
from sklearn_pjbd import CommonPCA
from sklearn_pjbd.stats import compare_groups

from .. import oracles


def test_the_measures_are_their_definitions(iris):
    (X, y), A = iris, oracles.covariances(*iris)
    result, common = compare_groups(X, y, n_components=2), CommonPCA(criterion="likelihood")
    P = common.fit(X, y).components_
    np.testing.assert_allclose(result.components, P[:2], atol=1e-5)
    assert result.chi2 == pytest.approx(63.910, abs=5e-4)
    own = [np.linalg.eigh(matrix)[1][:, ::-1] for matrix in A]
    for g in range(3):
        correlations = np.corrcoef(P @ X[y == g].T)
        np.testing.assert_allclose(result.correlations[g], correlations[:2, :2], atol=1e-4)
        share = -49 * np.log(np.linalg.det(correlations)) / 63.910
        assert result.misfit_share[g] == pytest.approx(share, abs=1e-4)
        overlaps = np.abs(P @ own[g])
        matched = max((overlaps[range(4), order] for order in permutations(range(4))), key=sum)
        angles = np.degrees(np.arccos(matched[:2]))
        np.testing.assert_allclose(result.angles[g], angles, atol=1e-3)
        cosines = np.cos(subspace_angles(own[0][:, :2], own[g][:, :2]))
        assert result.subspace_similarity[0, g] == pytest.approx(np.mean(cosines**2))


def test_random_skewers_are_their_integral():
    A = np.array([[[9.0, 0], [0, 1]], [[1, 0.5], [0.5, 2]]])

    def cosine(angle):
        first, second = A @ [np.cos(angle), np.sin(angle)]
        return first @ second / np.linalg.norm(first) / np.linalg.norm(second)

    mean = quad(cosine, 0, np.pi)[0] / np.pi
    similarity = compare_groups(A, group_sizes=[30, 30]).similarity
    np.testing.assert_allclose(similarity, [[1, mean], [mean, 1]], atol=0.005)


@pytest.mark.parametrize("tails", [None, 5])
def test_under_cpc_one_angle_in_twenty_is_beyond_its_limit(tails, rng):
    draws = (
        planted.groups_with(planted.one_group_turned(0, 4, rng), 40, rng, tails) for _ in range(60)
    )
    results = [compare_groups(X, y, n_resamples=59, random_state=rng) for X, y in draws]
    assert 0.025 < np.mean([own.angles > own.angle_limits for own in results]) < 0.08
    assert np.mean(["strays" in str(own) for own in results]) <= 0.1


def test_a_turned_group_is_named(rng):
    for _ in range(5):
        X, y = planted.groups_with(planted.one_group_turned(40, 5, rng), 300, rng)
        text = " ".join(str(compare_groups(X, np.array(list("abcde"))[y], random_state=0)).split())
        assert "Group d strays most" in text
        assert "In that group CPC1" in text
        assert "and CPC2" in text


def test_equal_groups_are_not_said_to_differ():
    result = compare_groups([np.diag([3.0, 2, 1])] * 3, group_sizes=[50] * 3)
    assert "no more than chance (p = 1)" in str(result)
    np.testing.assert_allclose(result.misfit_share, 1 / 3)


def test_tables_have_the_labels_in_their_order():
    X, y = load_iris(return_X_y=True, as_frame=True)
    names = pd.Categorical.from_codes(y, ["z", "y", "x"], ordered=True)
    result = pickle.loads(pickle.dumps(compare_groups(X, names, n_components=3)))
    assert "led by sepal" in " ".join(str(result).split())
    assert result.to_frame().index.tolist() == ["z", "y", "x"]
    assert result.to_frame("misfit_share").idxmax().item() == "z"
    assert result.to_frame("similarity").loc["z", "y"] == result.similarity[2, 1]
    assert (
        result.to_frame("correlations").loc[("z", "CPC1"), "CPC2"] == result.correlations[2, 0, 1]
    )
    assert result.to_frame("components").columns.tolist() == list(X)
    with pytest.raises(ValueError, match="what"):
        result.to_frame("nothing")


def test_containers_jobs_and_a_null_space_change_nothing(iris):
    (X, y), options = iris, {"n_resamples": 300, "random_state": 0}
    first = compare_groups(X, y, **options)
    for rows, jobs in [(X, 2), (sparse.csr_array(X), 1), (da.from_array(X, chunks=40), 1)]:
        other = compare_groups(rows, y, n_jobs=jobs, **options)
        np.testing.assert_allclose(other.angle_limits, first.angle_limits, atol=1e-3)
    padded = compare_groups(np.c_[X, np.ones(150)], y)
    np.testing.assert_allclose(padded.angles, first.angles, atol=1e-3)
    assert "common span" in str(padded)


@pytest.mark.parametrize(
    ("options", "message"),
    [({"n_components": 5}, "4 dimensions"), ({"n_resamples": 5}, "19"), ({"robust": 2}, "robust")],
)
def test_bad_requests(options, message, iris):
    with pytest.raises(ValueError, match=message):
        compare_groups(*iris, **options)
