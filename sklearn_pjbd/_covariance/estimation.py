"""How the groups' covariances are estimated, before any axes are fitted.

The order is: leave out outliers, fill gaps by EM, apply the caller's estimator, and shrink.
"""

from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._core.linalg import Array
from .._core.matrices.coordinates import Frame
from .._core.memory import require_memory
from .._input.containers.kinds import DENSE_FORM, is_dask
from .._input.parameters import check_choice, is_auto
from .._input.stacks.stack import CheckedStack
from .._input.tables.labels import Grouping
from .._input.tables.table import Table
from .._input.tables.weights import distinct_rows
from .all_rows import from_all_rows
from .class_means import class_means
from .grouped import is_wide, read_rows, read_tally, tally_rows, with_rows
from .loud_matrices import without_loud_matrices
from .sample import Groups, Sample, Tally
from .shrinkage import shrunk_sample

_FEW_ENTRIES = 2**12  # up to here, looking for copies among the rows costs nothing


@dataclass(frozen=True)
class Estimation:
    shrinkage: Any = None
    robust: bool = False
    missing: str = "raise"
    covariance_estimator: Any = None
    max_iter: int = 10_000  # of EM

    def __post_init__(self) -> None:
        is_number = isinstance(self.shrinkage, Real) and not isinstance(self.shrinkage, bool)
        if not (
            0 <= self.shrinkage <= 1
            if is_number
            else self.shrinkage is None or is_auto(self.shrinkage)
        ):
            raise ValueError(
                f'shrinkage must be None, "auto" or a number from 0 to 1; got {self.shrinkage!r}.'
            )
        check_choice(self.robust, "robust", (False, True))
        check_choice(self.missing, "missing", ("raise", "em"))
        given = self.covariance_estimator
        if given is not None and (isinstance(given, type) or not hasattr(given, "fit")):
            raise ValueError(
                "covariance_estimator must be None or an estimator with fit and covariance_, such "
                f"as sklearn.covariance.LedoitWolf(); got {given!r}."
            )


def needing_rows(options: Any) -> str:
    """Name those of the options that need all the rows at once, or return ""."""
    asked = {
        "robust=True": options.robust is True or options.robust is np.True_,
        'missing="em"': isinstance(options.missing, str) and options.missing == "em",
        "covariance_estimator": options.covariance_estimator is not None,
    }
    return " and ".join(name for name, is_on in asked.items() if is_on)


class GroupedRows(NamedTuple):
    table: Table
    grouping: Grouping
    k: int | None = None  # the most axes to be fitted; with None, the covariances are formed


class TalliedRows(NamedTuple):
    """The batches of `partial_fit` so far, whose rows are gone."""

    tally: Tally
    columns: list | None
    categories: list | None
    is_weighted: bool


class ClassifiedStack(NamedTuple):
    """The covariances of epochs, of which each class's mean is wanted."""

    stack: CheckedStack
    grouping: Grouping


Data = CheckedStack | GroupedRows | TalliedRows | ClassifiedStack


def estimate(data: Data, options: Estimation) -> Sample:
    """Return the matrices to be fitted."""
    if isinstance(data, ClassifiedStack):
        return class_means(
            _of_stack(data.stack, options, data.grouping.codes), data.grouping, options.shrinkage
        )
    if isinstance(data, CheckedStack):
        sample = _of_stack(data, options)
    elif isinstance(data, TalliedRows):
        sample = read_tally(data.tally, data.columns).with_groups(categories=data.categories)
        sample = sample.with_origin(is_weighted=data.is_weighted)
    else:
        sample = _of_rows(*data, options).with_groups(categories=data.grouping.categories)
        sample = sample.with_origin(is_weighted=data.grouping.weights is not None)
    return shrunk_sample(sample, options.shrinkage) if options.shrinkage else sample


def _of_stack(stack: CheckedStack, options: Estimation, classes: Array | None = None) -> Sample:
    if names := needing_rows(replace(options, robust=False)):
        raise ValueError(
            f"A stack has no rows, from which {names} would estimate the covariances. Pass the "
            "rows, or leave that at its default."
        )
    means = np.zeros((len(stack.names), stack.family.n))
    dof = None if stack.sizes is None else stack.sizes - 1.0
    groups = Groups(
        stack.names, stack.sizes, dof, means, means[0].copy(), stack.categories, stack.weights
    )
    sample = Sample(Frame(stack.family), groups, True, stack.is_single, stack.features)
    return without_loud_matrices(sample, classes) if options.robust else sample


def _of_rows(table: Table, grouping: Grouping, k: int | None, options: Estimation) -> Sample:
    _check_rows(table.values, len(grouping.labels), options)
    table, grouping, copies = _without_copies(table, grouping)
    if needing_rows(options):
        em_steps = options.max_iter if options.missing == "em" else 0
        sample = from_all_rows(
            table, grouping, options.robust, em_steps, options.covariance_estimator
        )
        if sample.origin.support is None or copies is None:
            return sample
        return sample.with_origin(support=sample.origin.support[copies] & (copies >= 0))
    # Automatic shrinkage draws toward the diagonal, which lies outside the span of wide rows.
    if k is None or is_auto(options.shrinkage):
        sample = read_tally(tally_rows(table, grouping), table.columns)
    else:
        sample = read_rows(table, grouping, k)
    return with_rows(sample, table.values, grouping)


def _check_rows(X: Any, n_groups: int, estimation: Estimation) -> None:
    options, n = needing_rows(estimation), X.shape[1]
    if options and (is_dask(X) or sparse.issparse(X)):
        kind, remedy = ("Dask", "X.compute()") if is_dask(X) else ("sparse", DENSE_FORM)
        raise ValueError(
            f"With {options}, the rows must be dense and in memory, not {kind}. Pass {remedy}, or "
            "a sample of the rows."
        )
    if is_wide(X.shape, n_groups) and (
        iterative := needing_rows(replace(estimation, covariance_estimator=None))
    ):
        raise ValueError(
            f"With {iterative}, wide rows cannot be served: {X.shape[0]:,} rows do not determine "
            f"the covariances of {n:,} features. Select fewer features, or clean and impute first."
        )
    if options or is_auto(estimation.shrinkage):
        require_memory(
            8 * (8 * n_groups + 6) * n**2 + bool(options) * 48 * X.shape[0] * n,
            f"With {options or f'shrinkage={estimation.shrinkage!r}'}, the covariances",
            f"Use fewer features, or leave {options or 'shrinkage'} at the default.",
        )


def _without_copies(table: Table, grouping: Grouping) -> tuple[Table, Grouping, Array | None]:
    """Merge the copies in a small singular table, and say which row each has become, or -1.

    Rounding decides the axes in a null space. So that a whole weight gives what copies give even
    there, both must be the same numbers in the same order.
    """
    X, codes, weights = table.values, grouping.codes, grouping.weights
    if (
        is_dask(X)
        or X.shape[0] * X.shape[1] > _FEW_ENTRIES
        or (weights is not None and any(weights % 1))
    ):
        return table, grouping, None
    X = X.toarray() if sparse.issparse(X) else X
    if weights is None and _least_distinct(X[:, 0], codes) > X.shape[1]:  # quick, and usual
        return table, grouping, None
    weights = np.ones(len(X)) if weights is None else weights
    live, copies = np.flatnonzero(weights), np.full(len(X), -1)
    firsts, copies[live], merged = distinct_rows(X[live], codes[live], weights[live])
    counts = np.bincount(codes[live[firsts]])
    if merged.max() == 1 or counts[counts > 0].min() > X.shape[1]:
        return table, grouping, None
    grouping = replace(grouping, codes=codes[live[firsts]], weights=merged)
    return replace(table, values=X[live[firsts]]), grouping, copies


def _least_distinct(column: Array, codes: Array) -> float:
    """Return a lower bound on the number of distinct values that each group has in this column."""
    order = np.lexsort((column, codes))
    return np.bincount(codes[order[1:]], np.diff(column[order]) > 0, minlength=1).min()
