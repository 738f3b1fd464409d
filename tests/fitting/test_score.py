import numpy as np
import pytest
from scipy import sparse
from scipy.special import logsumexp
from scipy.stats import multivariate_normal
from sklearn.model_selection import GridSearchCV, StratifiedKFold

from sklearn_pjbd import PrincipalJointBlockDiagonalizer
from sklearn_pjbd.datasets import make_grouped_rows, make_jointly_diagonalizable, make_wishart

from .. import oracles

SIZES = (2, 1)
RIVALS = [
    (3, 2),
    (2, 1),
    (3, 2, 1, 1),
    (3, 3, 2),
    (4, 3, 2),
    (1,) * 6,
    (2, 2, 1, 1),
    (3, 3),
    (5, 1),
    (6,),
]


def model_covariances(model, A):
    P = model.components_.conj().T
    (n, k), blocks = P.shape, oracles.block_parts(A, P, model.block_sizes_)
    rest = (np.trace(A, axis1=1, axis2=2) - np.trace(blocks, axis1=1, axis2=2)) / (n - k)
    return P @ blocks @ P.conj().T + rest[:, None, None] * (np.eye(n) - P @ P.conj().T)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_rows_score_their_gaussian_log_likelihood(form):
    X, y, _ = make_grouped_rows(40, 6, 3, block_sizes=SIZES, random_state=0)
    train, labels, held, held_labels = X[15::2], y[15::2], X[::2], y[::2]
    model = PrincipalJointBlockDiagonalizer(block_size=SIZES).fit(train, labels)
    C = model_covariances(model, oracles.covariances(train, labels))
    own = np.array(
        [multivariate_normal(train[labels == g].mean(0), C[g]).logpdf(held) for g in range(3)]
    )
    pooled = multivariate_normal(train.mean(0), np.average(C, 0, oracles.size_weights(labels)))
    mixture = logsumexp(own, axis=0, b=np.bincount(labels)[:, None] / len(labels))
    assert model.score(form(held), held_labels) == pytest.approx(own[held_labels, range(60)].mean())
    with pytest.warns(UserWarning, match="never saw"):
        assert model.score(form(held), held_labels + 10) == pytest.approx(
            pooled.logpdf(held).mean()
        )
    np.testing.assert_allclose(model.score_samples(form(held)), mixture)
    assert model.score(form(held)) == pytest.approx(mixture.mean())


def test_whitened_rows_score_in_the_original_units(iris):
    X, y = iris
    model = PrincipalJointBlockDiagonalizer(block_size=4, prewhiten="mean").fit(X, y)
    own = [
        multivariate_normal(X[y == g].mean(0), np.cov(X[y == g].T)).logpdf(X[y == g])
        for g in range(3)
    ]
    assert model.score(X, y) == pytest.approx(np.mean(own))


@pytest.mark.parametrize("definite", [True, False])
def test_a_stack_scores_by_generalised_cross_validation(definite, dtype):
    A = make_wishart(6, dtype=dtype, random_state=0)
    if not definite:
        A = make_jointly_diagonalizable(6, noise=1, dtype=dtype, random_state=0)[0]
    model, held = PrincipalJointBlockDiagonalizer(block_size=SIZES).fit(A[:6]), A[6:]
    C, share = model_covariances(model, held), 6 / 36 if dtype is complex else 5 / 21
    errors = (np.abs(C - held) ** 2).sum(axis=(1, 2))
    if definite:
        errors = np.linalg.slogdet(C)[1] - np.linalg.slogdet(held)[1]
    assert model.score(held) == pytest.approx(-errors.mean() / (1 - share) ** 2)


def test_the_saturated_model_never_wins():
    A = make_wishart(4, random_state=0)
    assert PrincipalJointBlockDiagonalizer(block_size=4).fit(A).score(A) == -np.inf


@pytest.mark.parametrize("stack", [False, True])
def test_a_search_picks_the_planted_partition(stack):
    wins = 0
    for seed in range(10):
        X, y, _ = make_grouped_rows(n_groups=15 if stack else 10, random_state=seed)
        grid, cv = {"block_size": [*RIVALS, (3, 2, 1)]}, 3 if stack else StratifiedKFold(3)
        search = GridSearchCV(PrincipalJointBlockDiagonalizer(), grid, cv=cv, refit=False)
        search.fit(*([oracles.covariances(X, y)] if stack else [X, y]))
        wins += search.best_params_["block_size"] == (3, 2, 1)
    assert wins >= 8
