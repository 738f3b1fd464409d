"""Shrinkage, outliers and gaps on real tables, and their cost."""

from collections.abc import Iterator
from functools import partial
from itertools import product

import numpy as np
from sklearn.covariance import MinCovDet
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer
from sklearn.model_selection import GridSearchCV, StratifiedKFold

from sklearn_pjbd import CommonPCA, PrincipalJointBlockDiagonalizer
from sklearn_pjbd.datasets import make_grouped_rows

from . import data
from .measure import report, side_by_side

_SEEDS = 7


def tables(limit: float) -> None:
    """The search against pooled and Friedman's covariances; outliers; gaps; and their cost."""
    report(
        "Held-out log-likelihood of a row over the pooled covariance's; turns in degrees",
        "         table, search, Friedman, outliers, robust, left out, imputed,  EM",
        ([name, *_gains(X, y), *_turns(X, y)] for name, (X, y) in data.tables().items()),
    )
    report("Cost", f"{'case':>24},{'against':>18}, seconds, time ratio", _costs(limit))


def _gains(X: np.ndarray, y: np.ndarray) -> list[str]:
    X, p = (X - X.mean(axis=0)) / X.std(axis=0), X.shape[1]
    folds = list(StratifiedKFold(5, shuffle=True, random_state=0).split(X, y))
    counts = {1, 2, max(3, p // 4), max(3, p // 2), p}
    grid = [{"n_components": [k], "block_size": list({1, min(2, k), k})} for k in counts]
    model = PrincipalJointBlockDiagonalizer(shrinkage="auto", prewhiten="mean")
    ours = GridSearchCV(model, grid, cv=folds, refit=False).fit(X, y).best_score_
    settings = product(
        [0, 0.01, 0.03, 0.1, 0.2, 0.35, 0.5, 0.7, 0.85, 1], [0, *np.logspace(-4, -0.5, 5)]
    )
    scores = {own: np.mean([_friedman(X, y, *fold, *own) for fold in folds]) for own in settings}
    return [f"{own - scores[1, 0]:.2f}" for own in (ours, max(scores.values()))]


def _friedman(X, y, train, test, pooling: float, ridge: float) -> float:
    groups = [X[train][y[train] == label] for label in np.unique(y)]
    covariances, total = [np.cov(own.T) for own in groups], 0.0
    pooled = np.average(covariances, axis=0, weights=[len(own) - 1 for own in groups])
    for label, rows, own in zip(np.unique(y), groups, covariances, strict=True):
        values, axes = np.linalg.eigh((1 - pooling) * own + pooling * pooled)
        values = np.maximum((1 - ridge) * values + ridge * values.mean(), 1e-300)
        scores = (X[test][y[test] == label] - rows.mean(axis=0)) @ axes
        total -= (scores**2 / values + np.log(2 * np.pi * values)).sum() / 2
    return total / len(test)


def _turns(X: np.ndarray, y: np.ndarray) -> list[str]:
    """Return median turns of the three leading axes, from the same fit to the table as it is."""

    def fit(rows, **options):
        return CommonPCA(criterion="likelihood", **options).fit(rows, y)

    def turn(model, reference):
        cosines = np.abs(reference.components_[:3] @ model.components_.T).max(axis=1)
        return np.degrees(np.arccos(min(cosines.min(), 1)))

    plain, robust, turns = fit(X), fit(X, robust=True), []
    for rng in map(np.random.default_rng, range(_SEEDS)):
        moved, at = X.copy(), rng.choice(len(X), round(0.02 * len(X)), replace=False)
        moved[at] += 5 * X.std(axis=0) * rng.choice([-1, 1], moved[at].shape)
        gaps = rng.random(X.shape) < 0.05
        pairs = [
            (fit(moved), plain),
            (fit(moved, robust=True), robust),
            (fit(np.where(gaps, X.mean(axis=0), X)), plain),
            (fit(np.where(gaps, np.nan, X), missing="em"), plain),
        ]
        turns.append([turn(*pair) for pair in pairs])
    cells = [f"{own:.1f}" for own in np.median(turns, axis=0)]
    return [*cells[:2], f"{1 - robust.support_.mean():.1%}", *cells[2:]]


def _costs(limit: float) -> Iterator[list]:
    rng = np.random.default_rng(0)
    tall, small = (
        make_grouped_rows(m, n, 5, random_state=0)[:2] for m, n in [(20_000, 50), (1000, 30)]
    )
    gapped = np.where(rng.random(small[0].shape) < 0.05, np.nan, small[0])
    plain = partial(CommonPCA(3).fit, *tall)
    for name, rival, *calls in [
        (
            "shrinkage; 100000 x 50",
            "plain",
            partial(CommonPCA(3, shrinkage="auto").fit, *tall),
            plain,
        ),
        ("weights; 100000 x 50", "plain", partial(plain, sample_weight=rng.random(100_000)), plain),
        (
            "robust; 5000 x 30",
            "MinCovDet",
            partial(CommonPCA(3, robust=True).fit, *small),
            lambda: [MinCovDet().fit(rows) for rows in np.split(small[0], 5)],
        ),
        (
            "EM; 5000 x 30",
            "IterativeImputer",
            partial(CommonPCA(3, missing="em").fit, gapped, small[1]),
            partial(IterativeImputer().fit, gapped),
        ),
    ]:
        ours, other = side_by_side(*calls, limit=limit)
        yield [name, rival, ours, f"{ours.seconds / other.seconds:.3g}"]
