"""Simulations of the tests' level and power and of the intervals' coverage, and their cost."""

import warnings
from collections.abc import Iterator
from functools import partial

import numpy as np
from sklearn.datasets import load_iris

from sklearn_pjbd import CommonPCA
from sklearn_pjbd.stats import bootstrap, flury_hierarchy

from .measure import percent, report, side_by_side
from .planted import common_covariances, groups_with, sample_covariances

_DRAWS, _RESAMPLES = 400, 199


def statistics(limit: float) -> None:
    """Level and power of Flury's tests, coverage of the intervals, and the bootstrap's cost."""
    report(
        f"Three normal groups of 500, {_DRAWS} draws; tests at 5%",
        " true model, p,    order, test rejects, step rejects, AIC picks it",
        _normal(),
    )
    report(
        f"Three groups of 150, p = 3, {_DRAWS} draws of {_RESAMPLES} resamples; tests at 5%",
        "   data,      true model,   tested, chi2 rejects, bootstrap rejects, warned",
        _resampled(),
    )
    report(
        f"Coverage of 95% intervals in the same groups, {_DRAWS // 2} draws",
        "   data, loadings by components_se_, loadings by bootstrap, variances by bootstrap",
        _coverage(),
    )
    plain = partial(flury_hierarchy, *load_iris(return_X_y=True))
    runs = side_by_side(plain, partial(plain, n_resamples=999), limit=limit)
    report(
        "999 resamples of iris: at most 300 times",
        "plain s, resampled s, times",
        [[*runs, runs[1].times(runs[0])]],
    )
    report(
        "The hierarchy at 80 features: at most 30 times one likelihood fit",
        "  groups, spread, decay, fit s, hierarchy s, times",
        _cost(limit),
    )


def _cost(limit: float) -> Iterator[list]:
    """The log-variances fall evenly by the factor `decay`, and differ by `spread` in each group."""
    for count, size, spread, decay in [(3, 400, 1, 100), (5, 200, 0.7, 30), (4, 500, 0.5, 1)]:
        rng, sizes = np.random.default_rng(size), [size] * count
        variances = np.geomspace(decay, 1, 80) * np.exp(spread * rng.standard_normal((count, 80)))
        A = sample_covariances(variances, sizes, rng)
        calls = (CommonPCA(criterion="likelihood").fit, flury_hierarchy)
        runs = side_by_side(*(partial(own, A, group_sizes=sizes) for own in calls), limit=limit)
        yield [f"{count} of {size}", spread, decay, *runs, runs[1].times(runs[0])]


def _normal() -> Iterator[list]:
    cases = [
        ("cpc", 4, "variance"),
        ("cpc", 8, "variance"),
        ("cpc(1)", 4, "variance"),
        ("cpc(3)", 8, "variance"),
        ("cpc", 4, "search"),
    ]
    for model, p, order in cases:
        rng, outcomes = np.random.default_rng(p), []
        for _ in range(_DRAWS):
            X, y = groups_with(common_covariances(model, p, rng)[0], 500, rng)
            result = _quietly(X, y, order=order)[0]
            at = result.model.tolist().index(model)
            outcomes.append(
                [result.pvalue[at] <= 0.05, result.step_pvalue[at] <= 0.05, result.best == model]
            )
        yield [model, p, order, *_percent(outcomes)]


def _resampled() -> Iterator[list]:
    cases = [
        ("equality", "equality"),
        ("cpc", "cpc"),
        ("cpc(1)", "cpc(1)"),
        ("cpc", "equality"),
        ("cpc(1)", "cpc"),
    ]
    for tails in (None, 5):
        for model, tested in cases:
            rng, outcomes = np.random.default_rng(3), []
            for _ in range(_DRAWS):
                X, y = groups_with(common_covariances(model, 3, rng)[0], 150, rng, tails)
                plain, warned = _quietly(X, y)
                resampled = flury_hierarchy(X, y, n_resamples=_RESAMPLES, random_state=rng)
                at = plain.model.tolist().index(tested)
                outcomes.append([plain.pvalue[at] <= 0.05, resampled.pvalue[at] <= 0.05, warned])
            yield ["t(5)" if tails else "normal", model, tested, *_percent(outcomes)]


def _coverage() -> Iterator[list]:
    for tails in (None, 5):
        rng, outcomes = np.random.default_rng(4), []
        for _ in range(_DRAWS // 2):
            covariances, axes = common_covariances("cpc", 3, rng)
            X, y = groups_with(covariances, 150, rng, tails)
            model = CommonPCA(criterion="likelihood").fit(X, y)
            found = bootstrap(model, X, y, n_resamples=_RESAMPLES, random_state=rng)
            axes = axes[np.abs(model.components_ @ axes.T).argmax(axis=1)]
            axes *= np.sign((axes * model.components_).sum(axis=1))[:, None]
            variances = (axes @ covariances @ axes.T).diagonal(axis1=1, axis2=2)
            normal = model.components_ + [[[-1.96]], [[1.96]]] * model.components_se_
            pairs = [
                (normal, axes),
                (found.components_interval, axes),
                (found.group_variances_interval, variances),
            ]
            outcomes.append(
                [((low <= true) & (true <= high)).mean() for (low, high), true in pairs]
            )
        yield ["t(5)" if tails else "normal", *_percent(outcomes)]


def _quietly(X: np.ndarray, y: np.ndarray, **options: str) -> tuple:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return flury_hierarchy(X, y, **options), any(
            "kurtosis" in str(own.message) for own in caught
        )


def _percent(outcomes: list) -> list[str]:
    return percent(np.mean(outcomes, axis=0))
