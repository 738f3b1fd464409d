"""How the covariances of several groups differ, measured from their common principal components."""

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
from .._core.solvers.fisher_scoring import scored
from .._input.messages import warn
from .._input.parameters import RandomState, check_count
from .._input.tables.labels import display_order
from ._common_span import CommonSpan, read_groups
from ._comparison_result import GroupComparison
from ._null_draws import NullSampler
from ._resampling import Resampling, resampled_pvalues


class _Statistics(NamedTuple):
    """Those of B stacks."""

    angles: Array  # (B, G, p)
    misfits: Array  # (B, G): each group's part of the χ² of CPC
    worst: Array  # (B, G): the same for its most correlated pair of axes alone
    equality: Array  # (B,): the χ² of equality


def compare_groups(
    X: Any,
    y: ArrayLike | None = None,
    *,
    groups: ArrayLike | None = None,
    group_sizes: ArrayLike | None = None,
    n_components: int | None = None,
    robust: bool = False,
    n_resamples: int = 199,
    random_state: RandomState = None,
    n_jobs: int | None = None,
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
    robust : bool, default=False
        Whether to leave out gross outliers among the rows first.
    n_resamples : int, default=199
        The number of resamples behind the limits and the p-values; at least 19.
    random_state : int, RandomState, Generator or None, default=None
        The source of the resamples.
    n_jobs : int, default=None
        The number of tasks to run at once, through joblib. It does not change the result.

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
    resampling = Resampling(n_resamples, random_state, n_jobs, 0)
    if n_resamples < 19:
        raise ValueError(f"A 95% limit needs n_resamples of 19 or more; got {n_resamples}.")
    data = read_groups(X, y, groups, group_sizes, robust, _require_room)
    resampling.require_room(len(data.dof) * (data.p + 2) + 1)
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
    stack, sampler = hermitian_part(axes.T @ data.stack @ axes), NullSampler.of(data)
    batches = resampling.run(partial(_null_statistics, diagonals(stack), sampler), sampler.batch)
    null = _Statistics(*map(np.concatenate, zip(*batches, strict=True)))
    return _comparison(data, components, stack, null, n_components)


def _comparison(
    data: CommonSpan, components: Array, stack: Array, null: _Statistics, k: int | None
) -> GroupComparison:
    misfits, sample, dimension = _misfits(stack, data.dof), data.sample, k or data.p // 2
    return GroupComparison(
        groups=sample.groups.labels,
        components=components[:k],
        angles=principal_angles(stack)[:, :k],
        angle_limits=np.quantile(null.angles, 0.95, axis=0, method="weibull")[:, :k],
        misfit_share=(misfits + 1e-12) / (misfits + 1e-12).sum(),
        misfit_pvalue=_misfit_pvalues(np.array([misfits, _worst(stack, data.dof)]), null),
        chi2=float(misfits.sum()),
        pvalue=float(resampled_pvalues(null.misfits.sum(axis=1), misfits.sum())),
        equality_pvalue=float(resampled_pvalues(null.equality, _equality(stack, data.dof))),
        similarity=random_skewers(stack),
        subspace_similarity=subspace_similarity(stack, dimension),
        subspace_dimension=dimension,
        n_resamples=len(null.equality),
        support=sample.origin.support,
        _stack=stack,
        _axes=components,
        _features=sample.columns,
        _order=display_order(sample.groups.labels, sample.groups.categories),
        _kurtosis=data.kurtosis,
    )


def _misfit_pvalues(observed: Array, null: _Statistics) -> Array:
    """Hold each group's larger standardised statistic against the largest of any group's.

    So one false alarm in 20 covers them all. The misfit alone would dilute one turned pair of axes.
    """
    both = np.concatenate([observed[None], np.stack([null.misfits, null.worst], axis=1)])
    scores = ((both - both[1:].mean(axis=0)) / (both[1:].std(axis=0) + 1e-12)).max(axis=1)
    return resampled_pvalues(scores[1:].max(axis=1, keepdims=True), scores[0])


def _null_statistics(
    variances: Array, sampler: NullSampler, rng: np.random.Generator, count: int
) -> _Statistics:
    """Resample the correlations alone, since under CPC they are independent of the variances.

    Resampled variances would nearly tie now and then, and make the angles' limits far too wide.
    """
    (white, factors, _), roots, dof = sampler(rng, count), np.sqrt(variances), sampler.dof
    stacks = correlations(white) * roots[:, :, None] * roots[:, None, :]
    stacks = scored(stacks, dof, sampler.p - 1)[1]
    misfits, worst = (statistic(stacks, dof) * factors[:, None] for statistic in (_misfits, _worst))
    return _Statistics(principal_angles(stacks), misfits, worst, _equality(white, dof) * factors)


def _misfits(stacks: Array, dof: Array) -> Array:
    return np.maximum(-dof * np.linalg.slogdet(correlations(stacks))[1], 0)


def _worst(stacks: Array, dof: Array) -> Array:
    return -dof * np.log1p(-(np.triu(correlations(stacks), 1) ** 2).max(axis=(-2, -1)))


def _equality(stacks: Array, dof: Array) -> Array:
    pooled = np.average(stacks, axis=-3, weights=dof)
    return dof.sum() * np.linalg.slogdet(pooled)[1] - np.linalg.slogdet(stacks)[1] @ dof


def _require_room(n_groups: int, p: int) -> None:
    require_memory(
        8 * (30 * n_groups * p**2 + 6 * n_groups**2),
        f"Comparing {n_groups:,} groups in {p:,} features",
        "Use fewer groups or features, for example the leading principal components.",
    )
