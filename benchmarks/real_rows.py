"""Simulations in which the groups are real rows dealt at random, so that the truth is known."""

import warnings
from collections.abc import Iterator
from functools import partial
from itertools import product

import numpy as np
from joblib import Parallel, delayed

from sklearn_pjbd import PrincipalJointBlockDiagonalizer
from sklearn_pjbd.stats import block_stability, compare_groups, flury_hierarchy

from . import data, definitions
from .measure import percent, report, side_by_side

_DRAWS, _RESAMPLES, _FEATURES = 200, 59, 6
_SOME = "normal", "breast cancer", "hawks", "olive", "tecator"
_COLUMNS = "         table, rows, equality, proportionality,   cpc, worst cpc(q), worst step"
_UNEQUAL = "         table, rows, level, robust level, power, robust power"


def real_rows(limit: float) -> None:
    """The level and the power of the resampled tests on real rows: plain, robust, and with gaps."""
    cases = list(product([*data.tables(), "normal"], (30, 150)))
    for title, options in [("plain", {}), ("robust", {"robust": True})]:
        rows = (_level(name, size, **options) for name, size in cases)
        report(f"Equal groups, {title}: rejections at 5% in {_DRAWS} draws", _COLUMNS, rows)
    rows = (_level(name, 60, missing="em") for name in _SOME)
    report("Equal groups with a quarter of the entries missing", _COLUMNS, rows)
    report(
        "Groups that differ: CPC's level where they have their own variances; power where one is "
        "turned",
        _UNEQUAL,
        (_unequal(name, size) for name, size in cases if name in _SOME),
    )
    X, y = np.random.default_rng(0).standard_normal((450, 10)), np.arange(450) % 3
    calls = [
        partial(test, X * 0.7 ** np.arange(10), y, n_resamples=999, robust=robust)
        for test in (compare_groups, flury_hierarchy)
        for robust in (False, True)
    ]
    report(
        "Seconds for 999 resamples of 450 x 10 rows",
        "comparison, robust, hierarchy, robust",
        [side_by_side(*calls, limit=limit)],
    )


def worst_levels(limit: float) -> None:
    """The cases of real_rows that rejected over 8%, again in five times as many fresh draws."""
    robust = [("breast cancer", 30), ("olive", 30), ("pima", 150), ("tecator", 30)]
    gapped = [(name, 60) for name in ("breast cancer", "hawks", "tecator")]
    mean = partial(_mean, draws=5 * _DRAWS, seed=501)
    for title, cases, options in [
        ("plain", [("wine", 150)], {}),
        ("robust", robust, {"robust": True}),
        ("with gaps", gapped, {"missing": "em"}),
    ]:
        rows = (_level(name, size, mean, **options) for name, size in cases)
        report(f"Equal groups, {title}: rejections at 5% in {5 * _DRAWS} draws", _COLUMNS, rows)
    report("Groups that differ", _UNEQUAL, [_unequal("hawks", 30, mean)])


def population(name: str) -> np.ndarray:
    """Return the last features of a table, standardised. Of the hawks, take the red-tailed ones."""
    if name == "normal":
        return np.random.default_rng(0).standard_normal((9000, _FEATURES)) * 0.8 ** np.arange(
            _FEATURES
        )
    X, y = data.tables()[name]
    X = (X[y == "RT"] if name == "hawks" else X)[:, -_FEATURES:]
    return (X - X.mean(axis=0)) / X.std(axis=0)


def _dealt(X: np.ndarray, size: int, rng: np.random.Generator) -> np.ndarray:
    return rng.permutation(X)[: 3 * size].reshape(3, size, -1)


def _rejections(groups: np.ndarray, rng: np.random.Generator, **options) -> np.ndarray:
    """Return 1 for each test and then each step that rejects, and NaN for those withheld."""
    X, y = np.vstack(groups), np.arange(3).repeat(groups.shape[1])
    if "missing" in options:
        X = np.where(rng.random(X.shape) < 0.25, np.nan, X)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        result = flury_hierarchy(X, y, n_resamples=_RESAMPLES, random_state=rng, **options)
    pvalues = np.array([result.pvalue[:-1], result.step_pvalue])
    return np.where(np.isnan(pvalues), np.nan, pvalues <= 0.05)


def _mean(trial, draws: int = _DRAWS, seed: int = 500) -> np.ndarray:
    rngs = np.random.default_rng(seed).spawn(draws)
    return np.mean(Parallel(-1)(delayed(trial)(rng) for rng in rngs), axis=0)


def _level(name: str, size: int, mean=_mean, **options) -> list:
    X = population(name)
    size = min(size, len(X) // 3)
    tests, steps = mean(lambda rng: _rejections(_dealt(X, size, rng), rng, **options))
    return [name, size, *percent([*tests[:3], tests[3:].max(), np.nanmax(steps)])]


def _unequal(name: str, size: int, mean=_mean) -> list:
    """Scale each group's principal components; for the power, turn the first two in one group."""
    X = population(name)
    scores, size = [_principal_scores(X, tail) for tail in (1e9, 4)], min(size, len(X) // 3)

    def trial(angle: float, robust: bool, rng: np.random.Generator) -> float:
        groups = _dealt(scores[robust], size, rng) * np.exp(
            0.3 * rng.standard_normal((3, 1, X.shape[1]))
        )
        groups[0, :, :2] = groups[0, :, :2] @ [
            [np.cos(angle), np.sin(angle)],
            [-np.sin(angle), np.cos(angle)],
        ]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            options = {"robust": robust, "n_resamples": _RESAMPLES, "random_state": rng}
            return (
                compare_groups(np.vstack(groups), np.arange(3).repeat(size), **options).pvalue
                <= 0.05
            )

    return [
        name,
        size,
        *percent(mean(partial(trial, *case)) for case in product((0, 0.6), (False, True))),
    ]


def _principal_scores(X: np.ndarray, tail: float) -> np.ndarray:
    """Return the scores on the axes of a t's scatter. The robust test is about those of a t(4)."""
    weights = np.ones(len(X))
    for _ in range(50):
        centred = X - np.average(X, axis=0, weights=weights)
        scatter = np.cov(X.T, aweights=weights, ddof=0)
        weights = 1 / (tail + (centred @ np.linalg.inv(scatter) * centred).sum(axis=1))
    return centred @ np.linalg.eigh(scatter)[1][:, ::-1]


def stability(limit: float) -> None:
    """How well a stability of 0.75 tells true blocks from false ones, on planted tables."""
    report(
        "Blocks of two axes or more in 120 tables of each kind: how many, and the share that is "
        "kept",
        "     rows, true, by stability, by block_gap_, false, by stability, by block_gap_",
        _stabilities(),
    )


def _stabilities() -> Iterator[list]:
    for kind, seed in [("normal", 600), ("real", 601)]:
        rngs = np.random.default_rng(seed).spawn(120)
        blocks = np.vstack(Parallel(-1)(delayed(_judged_blocks)(kind, rng) for rng in rngs))
        sides = (blocks[blocks[:, 0] == is_true, 1:] for is_true in (1, 0))
        yield [kind, *(cell for side in sides for cell in (len(side), *percent(side.mean(axis=0))))]


def _judged_blocks(kind: str, rng: np.random.Generator) -> np.ndarray:
    """Return for each block found whether it is true, stable, and in a fit whose gap is clear."""
    sizes = [(3, 2, 1), (2, 2, 1, 1), (4, 1, 1), (3, 3), (2, 1, 1, 1, 1), (1,) * 6][rng.integers(6)]
    count, size = rng.choice([3, 5, 10]), rng.choice([40, 100, 300])
    pool = population(
        "normal"
        if kind == "normal"
        else rng.choice(["breast cancer", "irates", "olive", "bdims", "pima"])
    )
    pool = pool @ np.linalg.inv(np.linalg.cholesky(np.cov(pool.T))).T
    axes, mask = definitions.random_axes(rng, 6, 6), definitions.block_mask(sizes)
    roots = mask * (np.eye(6) + 0.4 * rng.standard_normal((count, 6, 6))) * 0.8 ** np.arange(6)
    X = np.vstack(pool[rng.integers(len(pool), size=(count, size))] @ roots @ axes.T)
    y, model = np.arange(count).repeat(size), PrincipalJointBlockDiagonalizer(block_size="auto")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        scores = block_stability(model.fit(X, y), X, y, random_state=rng).stability
    truths, judged = np.split(axes, np.cumsum(sizes)[:-1], axis=1), []
    for found, score in zip(
        np.split(model.components_, np.cumsum(model.block_sizes_)[:-1]), scores, strict=True
    ):
        if len(found) > 1:
            overlaps = [
                ((found @ truth) ** 2).mean() * len(found)
                for truth in truths
                if truth.shape[1] == len(found)
            ]
            judged.append([max(overlaps, default=0) > 0.9, score >= 0.75, model.block_gap_ >= 3])
    return np.reshape(judged, (-1, 3))
