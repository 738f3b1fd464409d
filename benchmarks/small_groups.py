"""Simulations of the tests and of the comparison of groups, at the sizes that biologists have."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product

import numpy as np

from sklearn_pjbd.stats import compare_groups, flury_hierarchy

from .measure import percent, report
from .planted import groups_with, one_group_turned, sample_covariances

_DRAWS, _RESAMPLES = 400, 199
_SIZES = [
    (2, [8, 8]),
    (4, [30] * 5),
    (4, [10] * 10),
    (9, [20] * 3),
    (10, [30] * 4),
    (14, [40, 25]),
    (25, [31] * 3),
]


def small_groups(limit: float) -> None:
    """Level and power in groups of 8 to 40, AIC's choice, and the comparison of groups."""
    report(
        f"Normal groups, {_DRAWS} draws; tests at 5%",
        " p,     groups, true model, textbook, corrected, worst test, worst step, AIC picks it",
        _levels(),
    )
    report(
        f"The resampled test of equality, {_DRAWS} draws of {_RESAMPLES} resamples",
        " p,  groups, factor, power, level on normal rows, level on t(5)",
        _resampled(),
    )
    report(
        f"compare_groups on five groups in six features, {_DRAWS // 2} draws",
        "   data, rows, turn, angles beyond, CPC rejected, any group named, the turned one",
        _compared(),
    )


def _levels() -> Iterator[list]:
    for (p, sizes), truth in product(_SIZES, ("spherical", "equality", "cpc")):
        rng, outcomes, at = np.random.default_rng(100 + p), [], 2 * (truth == "cpc")
        decay = np.geomspace(1, 1 if truth == "spherical" else 0.01, p)
        for _ in range(_DRAWS):
            variances = decay * np.exp(at / 4 * rng.standard_normal((len(sizes), p)))
            result = flury_hierarchy(sample_covariances(variances, sizes, rng), group_sizes=sizes)
            textbook = replace(result, correction=None).pvalue[at]
            pvalues = np.r_[textbook, result.pvalue[at:-1], result.step_pvalue[at:]]
            outcomes.append([*(pvalues <= 0.05), result.best == result.model[at]])
        textbook, *rates, chosen = np.mean(outcomes, axis=0)
        tests, steps = np.split(np.array(rates), 2)
        named = " and ".join(f"{sizes.count(own)} of {own}" for own in sorted(set(sizes)))
        yield [p, named, truth, *percent([textbook, tests[0], max(tests), max(steps), chosen])]


def _resampled() -> Iterator[list]:
    for p, count, size, factor in [(10, 4, 30, 2.5), (9, 3, 20, 3.5), (4, 5, 30, 2.5)]:
        rng, rates = np.random.default_rng(200 + p), []
        for first, tails in [(factor, None), (1, None), (1, 5)]:
            covariances = np.r_[first, [1] * (count - 1)][:, None, None] * np.eye(p)
            draws = (groups_with(covariances, size, rng, tails) for _ in range(_DRAWS))
            rates.append(np.mean([_is_rejected(X, y, rng) for X, y in draws]))
        yield [p, f"{count} of {size}", factor, *percent(rates)]


def _is_rejected(X, y, rng) -> bool:
    """Test equality. Distinct units leave it alone, and speed the fits of CPC."""
    X = X * 0.3 ** np.arange(X.shape[1])
    return compare_groups(X, y, n_resamples=_RESAMPLES, random_state=rng).equality_pvalue <= 0.05


def _compared() -> Iterator[list]:
    for tails, size, degrees in product((None, 5), (30, 100), (0, 40)):
        rng, outcomes = np.random.default_rng(400 + size), []
        for _ in range(_DRAWS // 2):
            X, y = groups_with(one_group_turned(degrees, 6, rng), size, rng, tails)
            result = compare_groups(X, y, n_resamples=_RESAMPLES, random_state=rng)
            beyond = result.angles > result.angle_limits
            named = result.misfit_pvalue.min() <= 0.05, result.misfit_pvalue[3] <= 0.05
            outcomes.append([beyond.mean(), result.pvalue <= 0.05, *named])
        yield ["t(5)" if tails else "normal", size, degrees, *percent(np.mean(outcomes, axis=0))]
