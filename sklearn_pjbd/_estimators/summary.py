"""What a fitted estimator reports: covariances, tables, and the names that the plots use too."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._core.linalg import Array, diagonals
from .._core.partition import Partition
from .._input.messages import listed
from .._input.parameters import check_choice, check_count
from .._input.tables.labels import as_array, positions
from .scoring import group_covariance
from .state import FittedState
from .text_table import Text, data_frame, table


class Reports(FittedState):
    def get_covariance(self, group: Any = None) -> Array:
        """Return a group's covariance as the model has it.

        Parameters
        ----------
        group : label, default=None
            One of `groups_`, or None for the pooled covariance.

        Returns
        -------
        ndarray of shape (n, n)
            The group's blocks on the axes, and its mean remaining variance across them. After
            `prewhiten` that is mapped back to the features.
        """
        check_is_fitted(self)
        code = -1 if group is None else positions(as_array([group]), self.groups_)[0]
        if group is not None and code < 0:
            raise ValueError(f"Unknown group {group!r}; choose from {listed(self.groups_)}.")
        return group_covariance(self._model, code).astype(self.components_.dtype, copy=False)

    def summary(self, *, feature_names: Sequence[str] | None = None, max_rows: int = 40) -> str:
        """Return a table of the loadings by feature, and of variance and its share by group.

        Parameters
        ----------
        feature_names : sequence of str, default=None
            The features' names. None takes those of the columns that `fit` saw, or x0, x1, ...
        max_rows : int, default=40
            The most features, and the most groups, to list.

        Returns
        -------
        str
            The table, which shows as it prints.
        """
        check_is_fitted(self)
        return summarise(
            self, name_features(self, feature_names), check_count(max_rows, "max_rows")
        )

    def to_frame(self, what: str = "loadings") -> Any:
        """Return the loadings or the variances as a pandas DataFrame with a column for each axis.

        Parameters
        ----------
        what : {"loadings", "variances"}, default="loadings"
            `components_` with a row for each feature, or the variances along the axes with one for
            each group, in the order of their categories if they had one.

        Returns
        -------
        pandas.DataFrame
            The table, whose columns are CPC1, CPC2 and so on.

        Examples
        --------
        >>> from sklearn.datasets import load_iris
        >>> from sklearn_pjbd import CommonPCA
        >>> model = CommonPCA(2).fit(*load_iris(return_X_y=True, as_frame=True))
        >>> model.to_frame().loc["sepal length (cm)"].round(2).to_dict()
        {'CPC1': 0.73, 'CPC2': 0.09}
        """
        check_is_fitted(self)
        check_choice(what, "what", ("loadings", "variances"))
        return as_frame(self, what)

    def _title(self) -> str:
        return "Principal joint block diagonalization"


def name_features(estimator: Any, given: Sequence[str] | None) -> list[str]:
    n = estimator.n_features_in_
    seen = getattr(estimator, "feature_names_in_", (f"x{index}" for index in range(n)))
    names = [str(name) for name in (seen if given is None else given)]
    if len(names) != n:
        raise ValueError(f"feature_names must name each of the {n} features; got {len(names)}.")
    return names


def largest_loadings(components: Array, count: int) -> Array:
    """Return the `count` features that load most on any axis, in their own order."""
    return np.sort(np.argsort(-np.abs(components).max(axis=0), kind="stable")[:count])


def axis_names(axes: Iterable[int]) -> list[str]:
    return [f"CPC{axis + 1}" for axis in axes]


def as_frame(model: Any, what: str) -> Any:
    columns = axis_names(range(model.n_components_))
    if what == "loadings":
        return data_frame(model.components_.T, name_features(model, None), columns, copy=True)
    order = model._group_order
    return data_frame(diagonals(model.blocks_)[order], model.groups_[order], columns)


def summarise(model: Any, names: list[str], max_rows: int) -> Text:
    header = ["", *axis_names(range(model.n_components_))]
    blocks = Partition(model.block_sizes_)
    numbers = [] if blocks.is_diagonal else [["Block", *map(str, blocks.labels + 1)]]
    rows = [
        header,
        *numbers,
        *_loadings(model, names, max_rows),
        [""],
        *_variances(model, max_rows),
    ]
    title = f"{model._title()}: {len(model.groups_)} groups, {model.n_features_in_} features"
    lines = [f"{title}{'' if model.converged_ else ' (not converged)'}", *_estimation_notes(model)]
    return Text("\n".join([*lines, "", table(rows)]))


def _estimation_notes(model: Any) -> Iterator[str]:
    if model.support_ is not None:
        what = "matrices were weighted down" if model._on_stack else "rows were left out"
        yield f"{(~model.support_).sum()} of {len(model.support_)} {what}."
    if model.shrinkage_.any():
        ends = dict.fromkeys(f"{end(model.shrinkage_):.2g}" for end in (min, max))
        yield f"The covariances are shrunk by {' to '.join(ends)}."


def _loadings(model: Any, names: list[str], max_rows: int) -> list[list[str]]:
    errors = getattr(model, "components_se_", None)
    rows = [["Loadings" if errors is None else "Loadings (standard error)"]]
    for feature in largest_loadings(model.components_, max_rows):
        cells = [f"{np.round(value, 3) + 0:.3f}" for value in model.components_[:, feature]]
        if errors is not None:
            cells = [f"{c} ({_error(e)})" for c, e in zip(cells, errors[:, feature], strict=True)]
        rows.append([f"  {names[feature]}", *cells])
    return rows + _omitted(len(names) - max_rows, "features, with smaller loadings")


def _variances(model: Any, max_rows: int) -> list[list[str]]:
    fit, order = model._model, model._group_order[:max_rows]
    variances, (n, k) = diagonals(fit["blocks"]), fit["axes"].shape
    totals = variances.sum(axis=1) + (n - k) * fit["remaining"]

    def row(name: object, own: Array, total: float) -> list[str]:
        return [f"  {name}", *(f"{v:#.4g} {v / (total or np.inf):6.1%}" for v in own)]

    return [
        [f"Variance and its share{'' if fit['filters'] is None else ', after whitening'}"],
        *map(row, model.groups_[order], variances[order], totals[order]),
        *_omitted(len(model.groups_) - max_rows, "groups"),
        row("pooled", fit["shares"] @ variances, fit["shares"] @ totals),
    ]


def _error(value: float) -> str:
    """Return three decimals, or else a figure that shows how small or large the error is."""
    return f"{value:.3f}" if 1e-3 <= value < 10 else f"{value:.0e}" if value < 1 else ">10"


def _omitted(count: int, what: str) -> list[list[str]]:
    return [[f"  ... and {count} more {what}"]] if count > 0 else []
