"""A fitted estimator's summary, and the names of its features and axes, which plots use too."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from .._core.linalg import Array, diagonals
from .._core.partition import Partition
from .._fitting.gaussian_model import GaussianModel
from .text_table import Text, table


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


def summarise(
    estimator: Any, model: GaussianModel, title: str, names: list[str], max_rows: int
) -> Text:
    header = ["", *axis_names(range(estimator.n_components_))]
    blocks = Partition(estimator.block_sizes_)
    numbers = [] if blocks.is_diagonal else [["Block", *map(str, blocks.labels + 1)]]
    rows = [
        header,
        *numbers,
        *_loadings(estimator, names, max_rows),
        [""],
        *_variances(model, estimator.groups_, max_rows),
    ]
    title = f"{title}: {len(estimator.groups_)} groups, {estimator.n_features_in_} features"
    lines = [
        f"{title}{'' if estimator.converged_ else ' (not converged)'}",
        *_estimation_notes(estimator, model.on_stack),
    ]
    return Text("\n".join([*lines, "", table(rows)]))


def _estimation_notes(estimator: Any, on_stack: bool) -> Iterator[str]:
    if estimator.support_ is not None:
        what = f"{'matrices' if on_stack else 'rows'} were left out"
        yield f"{(~estimator.support_).sum()} of {len(estimator.support_)} {what}."
    if estimator.shrinkage_.any():
        ends = dict.fromkeys(f"{end(estimator.shrinkage_):.2g}" for end in (min, max))
        yield f"The covariances are shrunk by {' to '.join(ends)}."


def _loadings(estimator: Any, names: list[str], max_rows: int) -> list[list[str]]:
    errors = getattr(estimator, "components_se_", None)
    rows = [["Loadings" if errors is None else "Loadings (standard error)"]]
    for feature in largest_loadings(estimator.components_, max_rows):
        cells = [f"{np.round(value, 3) + 0:.3f}" for value in estimator.components_[:, feature]]
        if errors is not None:
            cells = [f"{c} ({_error(e)})" for c, e in zip(cells, errors[:, feature], strict=True)]
        rows.append([f"  {names[feature]}", *cells])
    return rows + _omitted(len(names) - max_rows, "features, with smaller loadings")


def _variances(model: GaussianModel, labels: Array, max_rows: int) -> list[list[str]]:
    variances, totals = diagonals(model.blocks), model.total_variances
    order = model.group_order[:max_rows]

    def row(name: object, values: Array, total: Any) -> list[str]:
        return [f"  {name}", *(f"{v:#.4g} {v / (total or np.inf):6.1%}" for v in values)]

    return [
        [f"Variance and its share{'' if model.filters is None else ', after whitening'}"],
        *map(row, labels[order], variances[order], totals[order]),
        *_omitted(len(labels) - max_rows, "groups"),
        row("pooled", model.shares @ variances, model.shares @ totals),
    ]


def _error(value: float) -> str:
    """Return three decimals, or else a figure that shows how small or large the error is."""
    return f"{value:.3f}" if 1e-3 <= value < 10 else f"{value:.0e}" if value < 1 else ">10"


def _omitted(count: int, what: str) -> list[list[str]]:
    return [[f"  ... and {count} more {what}"]] if count > 0 else []
