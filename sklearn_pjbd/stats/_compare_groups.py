"""How the covariances of several groups differ, measured from their common principal components."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from sklearn.exceptions import ConvergenceWarning

from .._core.linalg import Array, diagonals, hermitian_part
from .._core.memory import require_memory
from .._core.models.comparison import (
    correlations,
    principal_angles,
    random_skewers,
    subspace_similarity,
)
from .._core.models.hierarchy import fit_common
from .._core.models.resampled_hierarchy import equality_chi2, from_pooled_axes
from .._core.solvers.fisher_scoring import scored
from .._covariance.estimation import Estimation, needing_rows
from .._estimators.state import FORMAT
from .._input.messages import warn
from .._input.parameters import RandomState, check_count
from .._input.tables.labels import display_order
from ._common_span import CommonSpan, read_groups
from ._comparison_result import GroupComparison
from ._null_laws import Law, NullLaws
from ._resampling import Resampling, resampled_pvalues
from ._robust_cpc import RobustCPC

_STEPS = 20  # of scoring for the limits of the angles, which more hardly move


def compare_groups(
    X: Any,
    y: ArrayLike | None = None,
    *,
    groups: ArrayLike | None = None,
    group_sizes: ArrayLike | None = None,
    n_components: int | None = None,
    robust: bool = False,
    missing: str = "raise",
    n_resamples: int | None = None,
    random_state: RandomState = None,
    n_jobs: int | None = None,
    verbose: int = 0,
) -> GroupComparison:
    """Say which group's covariance strays from the others, along which axes, and by how much.

    Common principal components (CPC) are fitted by maximum likelihood, and each group is measured
    against them. Resamples under CPC, drawn as in :func:`flury_hierarchy`, show what chance does.

    Parameters
    ----------
    X, y, groups, group_sizes
        Rows and their groups, or covariances and their sizes, as in :func:`flury_hierarchy`.
    n_components : int, default=None
        How many common axes to report, by pooled variance, and the dimension of the spans in
        `subspace_similarity`. None reports all, and takes half as many for the spans, since whole
        spaces always agree. The tests use all the axes.
    robust, missing
        As in :func:`flury_hierarchy`. With `robust`, the p-values come from its robust tests, and
        the rest describes the rows that are not gross outliers.
    n_resamples : int, default=None
        The number of resamples behind the limits and the p-values; at least 19. None means 199,
        or 999 with `robust` or ``missing="em"``.
    random_state : int, RandomState, Generator or None, default=None
        The source of the resamples. With `robust` or ``missing="em"``, None is a fixed seed.
    n_jobs : int, default=None
        The number of tasks to run at once, through joblib. It does not change the result.
    verbose : int, default=0
        With 1, print the progress of the resampling.

    Returns
    -------
    GroupComparison
        It prints as a few sentences.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from sklearn_pjbd.stats import compare_groups
    >>> X, y = load_iris(return_X_y=True)
    >>> result = compare_groups(X, y, random_state=0)
    >>> result.misfit_share.round(2)
    array([0.68, 0.05, 0.27])
    >>> print(result)  # doctest: +ELLIPSIS
    The 3 covariances differ by more than chance (p <= 0.005). ...
    """
    options = Estimation(robust=robust, missing=missing)
    resampling = Resampling.of_test(
        n_resamples, 199, bool(needing_rows(options)), random_state, n_jobs, verbose
    )
    if resampling.n_resamples < 19:
        raise ValueError(f"A 95% limit needs n_resamples of 19 or more; got {n_resamples}.")
    data = read_groups(X, y, groups, group_sizes, options, _require_room)
    resampling.require_room(len(data.dof) * (data.p + 4) + 1)
    if n_components is not None and check_count(n_components, "n_components") > data.p:
        raise ValueError(
            f"n_components={n_components} exceeds the {data.p} dimensions in which the groups "
            "vary. Ask for at most that many."
        )
    data.warn_if_unreliable()
    axes, converged = fit_common(data.stack, data.dof)
    if not converged:
        warn("The common axes did not converge, so chi2 may be too large.", ConvergenceWarning)
    components = data.in_features(axes)
    axes = (components @ data.basis).T  # with their signs
    return _comparison(data, components, axes, n_components, _chance(data, axes, resampling))


class _Chance(NamedTuple):
    angle_limits: Array
    equality_pvalue: float
    pvalue: float
    misfit_pvalues: Array
    n_resamples: int


def _comparison(
    data: CommonSpan, components: Array, axes: Array, k: int | None, chance: _Chance
) -> GroupComparison:
    groups, dimension = data.sample.groups, k or data.p // 2
    stack = hermitian_part(axes.T @ data.stack @ axes)
    misfits = _misfits(stack, data.dof)[0]
    return GroupComparison(
        groups=groups.labels,
        components=components[:k],
        angles=principal_angles(stack)[:, :k],
        angle_limits=chance.angle_limits[:, :k],
        misfit_share=(misfits + 1e-12) / (misfits + 1e-12).sum(),
        misfit_pvalue=chance.misfit_pvalues,
        chi2=float(misfits.sum()),
        pvalue=chance.pvalue,
        equality_pvalue=chance.equality_pvalue,
        similarity=random_skewers(stack),
        subspace_similarity=subspace_similarity(stack, dimension),
        subspace_dimension=dimension,
        n_resamples=chance.n_resamples,
        support=data.sample.origin.support,
        _stack=stack,
        _axes=components,
        _features=data.sample.columns,
        _order=display_order(groups.labels, groups.categories),
        _kurtosis=data.kurtosis,
        _has_gaps=data.has_gaps,
        _format=FORMAT,
    )


def _chance(data: CommonSpan, axes: Array, resampling: Resampling) -> _Chance:
    laws = NullLaws(data)
    equality = laws.of_proportionality(equal=True)
    misfits = partial(_refitted_misfits, laws.dof, axes)
    deviations = np.sqrt(diagonals(axes.T @ data.stack @ axes))
    common = Law(laws.sampler, axes * deviations[:, None], laws.observed, is_chi2=False)
    tests: list[tuple[Law, Callable]] = [
        (common, partial(_null_angles, laws.dof, axes, deviations)),
        (equality, partial(equality_chi2, dof=laws.dof)),
    ]
    robust = RobustCPC.of(data.rows, data.stack, axes) if data.is_robust else None
    if robust is None:
        tests += [(law, misfits) for law in (laws.of_cpc(), laws.of_permuted_cpc()) if law]
        observed = misfits(laws.observed[None])[0]
        # A rough fit that has missed the sample's optimum is no evidence against CPC.
        margin = (len(data.dof) * data.p**2) ** 0.5
        best = _misfits(axes.T @ laws.observed @ axes, data.dof)
        observed = best if observed[0].sum() > best[0].sum() + margin else observed
    else:
        observed = _by_group(robust.observed())[0]
    task = partial(_batch, laws, tests, robust)
    angles, unequal, *nulls = map(
        np.concatenate, zip(*resampling.run(task, laws.batch_size), strict=True)
    )
    return _Chance(
        np.quantile(angles, 0.95, axis=0, method="weibull"),
        float(resampled_pvalues(unequal, equality_chi2(equality.observed, laws.dof))),
        max(float(resampled_pvalues(null[:, 0].sum(axis=1), observed[0].sum())) for null in nulls),
        np.max([_misfit_pvalues(observed, null) for null in nulls], axis=0),
        len(angles),
    )


def _batch(
    laws: NullLaws, tests: list, robust: RobustCPC | None, rng: np.random.Generator, count: int
) -> list[Array]:
    """Return the resamples' angles, their χ² of equality, and their misfits under each law."""
    statistics = laws.resampled(tests, rng, count)[0]
    if robust is not None:
        statistics.append(_by_group(robust.resampled(rng, count)))
    return statistics


def _null_angles(dof: Array, axes: Array, deviations: Array, stacks: Array) -> Array:
    """Resample the correlations alone, since under CPC they are independent of the variances.

    Resampled variances would nearly tie now and then, and make the limits far too wide.
    """
    stacks = correlations(axes.T @ stacks @ axes) * deviations[:, :, None] * deviations[:, None]
    return principal_angles(scored(stacks, dof, len(axes) - 1, _STEPS)[1])


def _misfit_pvalues(observed: Array, null: Array) -> Array:
    """Hold each group's larger standardised statistic against the largest of any group's.

    So one false alarm in 20 covers them all. The misfit alone would dilute one turned pair of axes.
    """
    both = np.concatenate([observed[None], null])
    scores = ((both - null.mean(axis=0)) / (null.std(axis=0) + 1e-12)).max(axis=1)
    return resampled_pvalues(scores[1:].max(axis=1, keepdims=True), scores[0])


def _refitted_misfits(dof: Array, axes: Array, stacks: Array) -> Array:
    return _misfits(from_pooled_axes(axes.T @ stacks @ axes, dof)[1], dof)


def _by_group(terms: Array) -> Array:
    return np.stack([terms.sum(axis=-1), terms.max(axis=-1)], axis=-2)


def _misfits(stacks: Array, dof: Array) -> Array:
    """Return (..., 2, G): each group's part of the χ² of CPC, and its worst pair's part."""
    found = correlations(stacks)
    worst = np.log1p(-(np.triu(found, 1) ** 2).max(axis=(-2, -1)))
    return np.maximum(-dof * np.stack([np.linalg.slogdet(found)[1], worst], axis=-2), 0)


def _require_room(n_groups: int, p: int) -> None:
    require_memory(
        8 * (30 * n_groups * p**2 + 6 * n_groups**2),
        f"Comparing {n_groups:,} groups in {p:,} features",
        "Use fewer groups or features, for example the leading principal components.",
    )
