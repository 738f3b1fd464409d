"""The intervals of the bootstrap, as arrays and as tables."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._core.linalg import Array
from .._input.parameters import check_choice
from .._reports.summary import axis_names
from .._reports.text_table import data_frame


@dataclass(frozen=True, eq=False)
class BootstrapResult:
    """The intervals of :func:`bootstrap`, for k axes, n features and N groups.

    Attributes
    ----------
    components : ndarray of shape (k, n)
        The axes that the intervals are about.
    components_interval : ndarray of shape (2, k, n)
        The lower and the upper percentile of each loading.
    components_se : ndarray of shape (k, n)
        The standard deviation of each loading over the refits.
    group_variances_interval : ndarray of shape (2, N, k)
        The bounds of each group's variance along each axis, in the order of `groups_`. They
        come from the percentiles of its studentised logarithm, which hold under heavy tails.
        An upper bound is infinite, with a warning, where too many resamples have no spread.
    group_variances_se : ndarray of shape (N, k)
        The standard deviation of each variance over the refits.
    stability : ndarray of shape (k,)
        Each axis's mean absolute cosine with its refits. Well below 1, the axis mixes with
        others, and its intervals say little.
    n_redrawn : int
        How often a group's resample was singular, and was drawn again.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from sklearn_pjbd import CommonPCA, stats
    >>> result = stats.bootstrap(CommonPCA(2), *load_iris(return_X_y=True), n_resamples=20)
    >>> result.components_interval.shape, result.group_variances_se.shape
    ((2, 2, 4), (3, 2))
    """

    components: Array = field(repr=False)
    components_interval: Array = field(repr=False)
    components_se: Array = field(repr=False)
    group_variances_interval: Array = field(repr=False)
    group_variances_se: Array = field(repr=False)
    stability: Array
    n_redrawn: int
    # The estimates, and the labels for tables. A result of format 3 or earlier has none.
    _variances: Array | None = field(default=None, repr=False)
    _features: list[str] | None = field(default=None, repr=False)
    _groups: Array | None = field(default=None, repr=False)

    def to_frame(self, what: str = "loadings") -> Any:
        """Return the estimates and their intervals as a pandas DataFrame.

        Parameters
        ----------
        what : {"loadings", "variances"}, default="loadings"
            The loadings, with a row for each component and feature; or the variances, with a row
            for each component and group.

        Returns
        -------
        pandas.DataFrame
            Its columns are estimate, se, lower and upper.
        """
        check_choice(what, "what", ("loadings", "variances"))
        if what == "loadings":
            columns = [self.components, self.components_se, *self.components_interval]
            kind = "feature"
            names = self._features or [f"x{at}" for at in range(columns[0].shape[1])]
        else:
            errors = self.group_variances_se
            estimates = np.nan * errors if self._variances is None else self._variances
            columns = [column.T for column in (estimates, errors, *self.group_variances_interval)]
            kind, names = "group", [*(range(len(errors)) if self._groups is None else self._groups)]
        axes = axis_names(range(len(self.components)))
        index = {"component": np.repeat(axes, len(names)), kind: names * len(axes)}
        values = dict(
            zip(("estimate", "se", "lower", "upper"), map(np.ravel, columns), strict=True)
        )
        return data_frame(index | values).set_index([*index])
