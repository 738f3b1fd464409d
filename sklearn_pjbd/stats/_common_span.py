"""The covariances that the tests compare, in the span that they have in common."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.special import chdtrc, chdtri

from .._core.canonical import phases
from .._core.linalg import NEGATIVE, Array, graded_eigh, hermitian_part
from .._core.matrices.family import DenseFamily
from .._core.matrices.singularity import deficits
from .._core.matrices.whitening import whitening_factors
from .._core.memory import require_memory
from .._covariance.estimation import Estimation, GroupedRows, estimate
from .._covariance.kurtosis import kurtosis_ratios
from .._covariance.moments import members_by_code
from .._covariance.sample import Sample
from .._fitting.singular_groups import why_singular
from .._input.containers.distributed import gathered
from .._input.containers.kinds import gaps_unmasked
from .._input.messages import listed, warn
from .._input.stacks.stack import as_stack, is_stack, read_stack
from .._input.tables.labels import positions
from .._input.tables.table import as_grouped, refuse_group_sizes

_SPARE_ROWS = 6  # beyond the number of features: the fewest at which the levels were simulated
_TRACE, _GAP = 1e-6, 1e4  # a standardised variance so small, and so far below the next, is suspect
_FAR = 1e8  # deviations, at which outliers are clipped so that they swamp no digits
_FEW_GAPS, _HEAVY_WITH_GAPS = 0.05, 1.15  # the share missing, and the kurtosis, that are warned of
_TOLERATED = (0.01, 0.15)  # what a test at 5% may reject before the kurtosis is warned of


@dataclass(frozen=True)
class CommonSpan:
    """Regular covariances, on the orthonormal `basis` of their span."""

    stack: Array
    dof: Array
    basis: Array
    sample: Sample
    given: GroupedRows | None

    @property
    def p(self) -> int:
        return self.stack.shape[1]

    def in_features(self, axes: Array) -> Array:
        """Return axes of the span as rows of loadings."""
        axes = self.basis @ axes
        return (axes * phases(axes)).T

    @property
    def is_robust(self) -> bool:
        return self.sample.origin.support is not None

    @property
    def has_gaps(self) -> bool:
        return not self.sample.origin.is_wishart

    @cached_property
    def rows(self) -> list[Array]:
        """Each group's rows in the span, about its mean, with their outliers and their gaps."""
        assert self.given is not None
        table, grouping, _ = self.given
        X, codes = gathered(table.values, grouping.codes)
        require_memory(32 * X.shape[0] * X.shape[1], "Resampling the rows", "Pass fewer of them.")
        X, groups = X.toarray() if sparse.issparse(X) else X, self.sample.groups
        codes = positions(grouping.labels, groups.labels)[codes]
        far = _FAR * np.sqrt(self.sample.frame.family.diagonals.max(axis=0))
        centred = [
            np.clip(X[places] - groups.means[code], -far, far)
            for code, places in members_by_code(np.where(np.isnan(X).all(axis=1), -1, codes))
            if code >= 0
        ]
        return centred if self.has_gaps else [rows @ self.basis for rows in centred]

    @cached_property
    def kurtosis(self) -> float:
        """The rows' kurtosis over the normal one, or 1 if chance explains it."""
        ratio = float(kurtosis_ratios(self.sample, self.basis, self.stack, [np.arange(self.p)])[0])
        if not self.has_gaps:
            return ratio
        # A filled row is as far out as its observed entries are, in that many dimensions.
        ratio *= self.p * (self.p + 2) / float((self.entry_counts * (self.entry_counts + 2)).mean())
        return ratio if ratio > _HEAVY_WITH_GAPS else 1.0

    @cached_property
    def entry_counts(self) -> Array:
        """The number of entries that each row has."""
        return np.concatenate([np.isfinite(rows).sum(axis=1) for rows in self.rows])

    def warn_if_unreliable(self) -> None:
        if (small := self.dof + 1 < self.p + _SPARE_ROWS).any():
            warn(
                f"With {self.p} dimensions, the p-values are reliable only in groups of "
                f"{self.p + _SPARE_ROWS} rows or more. These are smaller: "
                f"{listed(self.sample.groups.labels[small])}. Use fewer features, or leave them "
                "out."
            )
        if (
            self.has_gaps
            and self.kurtosis > 1
            and self.entry_counts.mean() < (1 - _FEW_GAPS) * self.p
        ):
            warn(
                f"The rows have many gaps, and {self.kurtosis:.2f} times the normal kurtosis. A "
                "test at 5% can then reject up to 10% of true models. Take logarithms of skewed "
                "features, or count only p-values below 0.01 as significant."
            )

    def warn_of_kurtosis(self, df: int) -> None:
        """Warn if the rows' tails are far enough from normal to sway a test on `df`."""
        ratio = self.kurtosis
        if not _TOLERATED[0] < (level := chdtrc(df, chdtri(df, 0.05) / ratio)) < _TOLERATED[1]:
            warn(
                f"The rows are not normal: their kurtosis is {ratio:.2f} times the normal one. A "
                f"test at 5% may then reject {level:.0%} of true models, so the chi2 p-values and "
                "AIC are not to be trusted. Pass n_resamples=999 for p-values by resampling."
            )


def read_groups(
    X: Any,
    y: Any,
    groups: Any,
    group_sizes: Any,
    options: Estimation,
    guard: Callable[[int, int], None],
) -> CommonSpan:
    """Read rows or a stack. First `guard` is given the numbers of groups and of features."""
    if not is_stack(X):
        refuse_group_sizes(group_sizes)
        rows = _read_rows(gaps_unmasked(X) if options.missing == "em" else X, y, groups, guard)
        return _checked_gaps(_in_common_span(estimate(rows, options), rows))
    if options.robust:
        raise ValueError(
            "robust=True weighs rows, and a stack has none. Pass the rows, or robust=False."
        )
    guard(*as_stack(X).matrices.shape[:2])
    return _in_common_span(estimate(read_stack(X, groups, group_sizes), options), None)


def _checked_gaps(data: CommonSpan) -> CommonSpan:
    # The robust tests use the outliers too, whose gaps the estimate has not seen.
    if data.is_robust and any(np.isnan(rows).any() for rows in data.rows):
        raise ValueError(
            "The robust tests take no gaps. Drop the incomplete rows. Or drop the rows that "
            'CommonPCA(robust=True, missing="em") marks False in support_, if they are errors, and '
            "test the rest with robust=False."
        )
    if data.has_gaps and data.p < len(data.basis):
        raise ValueError(
            "With gaps, the tests need features of which none is constant or a combination of the "
            "others. Drop one feature of each such set, such as a total."
        )
    return data


def _read_rows(X: Any, y: Any, groups: Any, guard: Callable[[int, int], None]) -> GroupedRows:
    table, grouping = as_grouped(X, y, groups, whole=True)
    (m, n), n_groups = table.values.shape, len(grouping.labels)
    if m <= n:
        raise ValueError(
            f"With {m} rows of {n} features the covariances are singular. "
            "The tests need more rows than features in every group."
        )
    guard(n_groups, n)
    return GroupedRows(table, grouping)


def _in_common_span(sample: Sample, given: GroupedRows | None) -> CommonSpan:
    family = sample.frame.family
    if family.n_matrices < 2:
        raise ValueError("There is a single group; give at least two, with the labels as y.")
    if (dof := sample.groups.dof) is None:
        raise ValueError("The tests need the number of rows behind each matrix: give group_sizes.")
    if family.n < 2 or family.dtype.kind == "c":
        raise ValueError("The tests need real covariances of at least two features.")
    stack, basis = family.dense(), np.eye(family.n)
    singular = (missing := deficits(family, dof, sample.null)) > 0
    if missing.max() < NEGATIVE and (span := _span(sample, dof, bool(missing.any()))) is not None:
        # On the pooled principal axes, features in small units keep their digits.
        basis = span @ graded_eigh(span.T @ family.dense_sum(dof) @ span)[1]
        stack = hermitian_part(basis.T @ stack @ basis)
        singular = deficits(DenseFamily(stack), dof, sample.null) > 0
    if (singular := singular | (dof < basis.shape[1])).any():
        raise ValueError(
            "The covariance is singular or not positive definite "
            f"{why_singular(sample, dof, singular)} The tests need more rows than dimensions in "
            "every group, and no feature that is constant, or tied to others, in only some groups."
        )
    return CommonSpan(stack, dof, basis, sample, given)


def _span(sample: Sample, dof: Array, is_singular: bool) -> Array | None:
    """Return a basis of the directions in which the groups vary, if they are not all, nor one."""
    family = sample.frame.family
    if not (pooled := family.dense_sum(dof / dof.sum())).any():
        return None
    # The margin takes in a direction that rounding leaves just regular in some of the groups.
    null = sample.null * (10 if is_singular else 0)
    patterns = whitening_factors(pooled, null, sample.resolution if is_singular else None)[1]
    sizes = np.linalg.norm(patterns, axis=1)
    values = np.linalg.svd(patterns[sizes > 0] / sizes[sizes > 0, None], compute_uv=False) ** 2
    if ((values[1:] < _TRACE) & (values[:-1] > _GAP * values[1:])).any():
        warn(
            "Some combination of the features is constant but for a trace, as in shapes or "
            "log-ratios that were rounded. That trace is tested as data. If it is rounding, centre "
            "the rows again, or keep only their leading principal components."
        )
    return np.linalg.qr(patterns)[0] if 1 < patterns.shape[1] < family.n else None
