"""The p-values of Flury's models and of their steps, by resampling."""

from collections.abc import Callable
from functools import partial

import numpy as np

from .._core.linalg import Array
from .._core.models.hierarchy import Hierarchy
from .._core.models.resampled_hierarchy import nested_statistics, null_statistics
from .._input.messages import warn
from ._common_span import CommonSpan
from ._hierarchy_result import FluryHierarchy
from ._null_laws import Law, NullLaws
from ._resampling import Resampling, resampled_pvalues
from ._robust_cpc import RobustCPC


def resampled_tests(
    result: FluryHierarchy,
    fits: Hierarchy,
    data: CommonSpan,
    order: Array | None,
    resampling: Resampling,
) -> tuple[Array, int]:
    """Return the (M − 1, 2) p-values, with NaN for those that cannot be had, and the redraws."""
    laws = NullLaws(data, by_radii=result.correction is not None)
    tests = _tests(laws, fits, order)
    observed = [statistic(law.observed[None])[0] for law, statistic in tests]
    if not (data.is_robust or data.has_gaps):
        reported = np.c_[result.chi2[:-1], result.step_chi2]
        # A rough fit that has missed the sample's optimum is no evidence against CPC.
        observed[2] = np.minimum(
            observed[2], reported[2] + np.sqrt(2 * np.array([result.df[2], result.step_df[2]]))
        )
        observed[3 : len(reported)] = reported[3:]
    robust = RobustCPC.of(data.rows, data.stack, fits.axes["cpc"]) if data.is_robust else None
    if robust is not None:
        observed.append(robust.observed().sum())
    batches, redrawn = zip(
        *resampling.run(partial(_batch, laws, tests, robust), laws.batch_size), strict=True
    )
    found = [
        resampled_pvalues(np.concatenate(parts), value)
        for parts, value in zip(zip(*batches, strict=True), observed, strict=True)
    ]
    return _tabulated(found, data, order), sum(redrawn)


def _tests(laws: NullLaws, fits: Hierarchy, order: Array | None) -> list[tuple[Law, Callable]]:
    """Return each model's law and statistic, and last the second test of CPC, if any."""
    nulls, common = [laws.of_proportionality(equal) for equal in (True, False)], fits.axes["cpc"]
    if not laws.data.is_robust:
        nulls += [
            laws.of_cpc(),
            *(laws.of_fit(fits.covariances[name]) for name in [*fits.axes][1:]),
        ]
    statistic = partial(null_statistics, dof=laws.dof, order=order)
    tests: list[tuple[Law, Callable]] = [
        (law, partial(statistic, model=model, axes=fits.axes.get(name, common)))
        for model, (law, name) in enumerate(zip(nulls, fits.covariances, strict=False))
    ]
    if not laws.data.is_robust and (second := laws.of_permuted_cpc()):
        ranks = np.arange(len(common)) if order is None else order
        tests.append((second, partial(nested_statistics, dof=laws.dof, axes=common, order=ranks)))
    return tests


def _batch(
    laws: NullLaws, tests: list, robust: RobustCPC | None, rng: np.random.Generator, count: int
) -> tuple[list[Array], int]:
    statistics, redrawn = laws.resampled(tests, rng, count)
    if robust is not None:
        statistics.append(robust.resampled(rng, count).sum(axis=(1, 2)))
    return statistics, redrawn


def _tabulated(found: list[Array], data: CommonSpan, order: Array | None) -> Array:
    pvalues = np.full((data.p + 1, 2), np.nan)
    if data.is_robust:
        pvalues[:2] = found[:2]
        pvalues[2, : 1 + (data.p == 2)] = found[2]  # of two features, the step is the test
        return pvalues
    pvalues[:] = found[: len(pvalues)]
    for second in found[len(pvalues) :]:
        if order is None:  # it frees the axes by variance, and so says nothing of a search
            second[1:] = second[0, 1] = 0
            if data.p > 2 and data.kurtosis > 1:
                warn(
                    'The rows have heavy tails, under which the tests of cpc(q) for order="search" '
                    "may reject too often. Give the order in advance."
                )
        pvalues[2:] = np.maximum(pvalues[2:], second)
    return pvalues
