"""A grid over k and the partition for `GridSearchCV`, and a rule to choose from it."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from ._input.parameters import check_count
from ._reports.candidates import Candidates

__all__ = ["block_grid", "simplest"]

_MOST_PARTITIONS = 10_000  # of one k, which has more from k = 33


def block_grid(
    n_components: int | Iterable[int],
    *,
    max_block_size: int | None = None,
    step: str | None = None,
    pooled: bool = False,
) -> list[dict[str, Any]]:
    """List each k with each partition of it, so that no candidate of a search is invalid.

    Parameters
    ----------
    n_components : int or iterable of int
        The values of k.
    max_block_size : int, default=None
        The largest block. With None, the partitions number 11 at k = 6, and 42 at k = 10.
    step : str, default=None
        The name of the :class:`~sklearn_pjbd.PrincipalJointBlockDiagonalizer` in a pipeline.
    pooled : bool, default=False
        Add the candidate that the groups do not differ: ``shrinkage=1`` with all the axes, so that
        every group has the pooled covariance. :func:`simplest` counts it as the smallest.

    Returns
    -------
    list of dict
        A `param_grid`. Each partition has its largest block first.

    Examples
    --------
    >>> from sklearn_pjbd.model_selection import block_grid
    >>> block_grid([3], max_block_size=2)
    [{'n_components': [3], 'block_size': [(1, 1, 1), (2, 1)]}]
    """
    given: Any = n_components if np.iterable(n_components) else [n_components]
    counts = dict.fromkeys(check_count(k, "Each of n_components") for k in given)
    if not counts:
        raise ValueError("n_components is empty; give at least one number of axes.")
    if not isinstance(step, str | None):
        raise ValueError(f"step must be None or the name of a pipeline's step; got {step!r}.")
    largest = (
        max(counts) if max_block_size is None else check_count(max_block_size, "max_block_size")
    )
    prefix, grid = f"{step}__" if step else "", []
    for k in counts:
        if _has_too_many_partitions(k, min(k, largest)):
            raise ValueError(
                f"k = {k} has more than {_MOST_PARTITIONS:,} partitions. Lower max_block_size, or "
                'search over k alone with block_size="auto".'
            )
        grid.append(
            {f"{prefix}n_components": [k], f"{prefix}block_size": [*_partitions(k, largest)]}
        )
    if pooled:
        alike = {"n_components": [None], "block_size": [1], "shrinkage": [1.0]}
        grid.append({prefix + name: values for name, values in alike.items()})
    return grid


def simplest(cv_results: Mapping[str, Any], *, step: str | None = None) -> int:
    """Pick the candidate with the fewest entries in its blocks that is about as good as the best.

    A candidate is that good if its mean score is within one standard error of the best one's. The
    error is that of their difference over the folds.

    Parameters
    ----------
    cv_results : dict
        The `cv_results_` of a search with one scorer. Candidates that failed are passed over.
    step : str, default=None
        The pipeline's step whose size counts; pass it with :func:`functools.partial`. None takes
        the step that has `block_size` in the grid, or else the one whose `n_components` varies.
        If the grid has no `n_components`, k is taken to be the sum of the partitions in it.

    Returns
    -------
    int
        The candidate's index, as `refit` wants it.

    Examples
    --------
    >>> from sklearn.model_selection import GridSearchCV, StratifiedKFold
    >>> from sklearn_pjbd import PrincipalJointBlockDiagonalizer
    >>> from sklearn_pjbd.datasets import make_grouped_rows
    >>> from sklearn_pjbd.model_selection import block_grid, simplest
    >>> X, y, _ = make_grouped_rows(block_sizes=(2, 1), random_state=0)
    >>> model, folds = PrincipalJointBlockDiagonalizer(), StratifiedKFold(5)
    >>> search = GridSearchCV(model, block_grid([2, 3, 4]), cv=folds, refit=simplest).fit(X, y)
    >>> search.best_estimator_.block_sizes_
    (2, 1)
    """
    candidates = Candidates.of(cv_results, step=step)
    return int(candidates.places[candidates.simplest])


def _partitions(k: int, largest: int) -> Iterator[tuple[int, ...]]:
    """Yield the partitions of k into parts of at most `largest`, finest first."""
    yield (1,) * k
    for first in range(2, min(k, largest) + 1):
        for count in range(1, k // first + 1):
            for rest in _partitions(k - count * first, first - 1):
                yield (first,) * count + rest


def _has_too_many_partitions(k: int, largest: int) -> bool:
    if largest == 1 or k // 2 >= _MOST_PARTITIONS:
        return largest > 1
    counts = [1] * (k + 1)  # of each total, into the parts so far
    for part in range(2, largest + 1):
        for total in range(part, k + 1):
            counts[total] += counts[total - part]
        if counts[k] > _MOST_PARTITIONS:
            return True
    return False
