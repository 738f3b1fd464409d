"""What the pictures share: the axes, the groups' styles, and legends that show names as typed."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from .._core.linalg import Array
from .._core.memory import TooLargeError, require_memory
from .._covariance.all_rows import without_outliers
from .._covariance.moments import members_by_code
from .._estimators.mapping import project_rows
from .._estimators.reading import check_features
from .._estimators.state import model_of
from .._input.containers.distributed import gathered
from .._input.tables.labels import display_order, positions, warn_lookalikes, warn_scattered
from .._input.tables.table import as_labelled, require_finite
from ..stats import BootstrapResult

if TYPE_CHECKING:
    from matplotlib.axes import Axes

AS_TYPED: dict[str, Any] = {"parse_math": False, "usetex": False}

_MARKERS = "os^DvP*Xph<"
_LEGEND_ROWS, _LEGEND_COLUMNS = 20, 4
_MOST_GROUPS = 2000  # each takes Matplotlib milliseconds, and more could not be told apart
_INCHES_A_LETTER = 0.075
_BYTES_A_POINT = 100  # Matplotlib's copies included


def axes_for(
    ax: "Axes | None", size: tuple[float, float] = (6.4, 4.8), names: Sequence[str] = ()
) -> "Axes":
    """Return `ax`, or new axes of about that size with room for a legend of `names` beside them."""
    if ax is not None:
        return ax
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError("Plots need Matplotlib; install the extra 'plot'.") from error
    room = _columns(names) * (0.6 + _INCHES_A_LETTER * max(map(len, names), default=0))
    return pyplot.subplots(figsize=(size[0] + room, size[1]), layout="constrained")[1]


def styles(count: int) -> list[dict[str, Any]]:
    """Return a colour and a marker for each group, so that they differ in grey print too."""
    from matplotlib import colormaps

    if count > _MOST_GROUPS:
        raise TooLargeError(
            f"The picture would need {count:,} colours, one for each group, and the limit is "
            f"{_MOST_GROUPS:,}. Draw fewer groups, and check that y holds groups and not ids."
        )
    if count <= 10:
        return [{"color": f"C{at}", "marker": _MARKERS[at]} for at in range(count)]
    # Steps of the golden ratio keep neighbours in the legend far apart.
    colours = colormaps["turbo"].resampled(8 * count)(
        0.05 + 0.9 * (np.arange(count) * 0.618034 % 1)
    )
    return [
        {"color": tuple(0.85 * colour[:3]), "marker": _MARKERS[at % len(_MARKERS)]}
        for at, colour in enumerate(colours)
    ]


def legend(ax: "Axes", handles: Sequence[Any], names: Sequence[str], beside: bool = True) -> None:
    """Name the handles. Matplotlib would drop a leading underscore, and set dollars as maths."""
    count = min(len(names), _LEGEND_ROWS * _LEGEND_COLUMNS)
    place: dict[str, Any] = (
        {"loc": "upper left", "bbox_to_anchor": (1, 1), "frameon": False} if beside else {}
    )
    title = f"the first {count} of {len(names)}" if count < len(names) else None
    place |= {"fontsize": "small", "markerscale": 1.7} if count > 10 else {}
    box = ax.legend(handles[:count], ["?"] * count, ncols=_columns(names), title=title, **place)
    for text, name in zip(box.get_texts(), names, strict=False):
        text.set(text=name, **AS_TYPED)


def intervals(bootstrap: Any, estimator: Any) -> tuple[Array, Array]:
    """Return the bounds of the loadings and of the variances, if they are this estimator's."""
    if not isinstance(bootstrap, BootstrapResult):
        raise ValueError(f"bootstrap must be what stats.bootstrap returns; got {bootstrap!r:.60}.")
    components, fitted = bootstrap.components, estimator.components_
    shape = (2, len(estimator.groups_), len(fitted))
    if (
        components.shape != fitted.shape
        or bootstrap.group_variances_interval.shape != shape
        or np.linalg.norm(components - fitted) > 1e-2 * np.linalg.norm(fitted)
    ):
        raise ValueError(
            "The bootstrap is of other components than the estimator's. Pass stats.bootstrap this "
            "fitted estimator, with the rows and groups of its fit."
        )
    return bootstrap.components_interval, bootstrap.group_variances_interval


def grouped_rows(estimator: Any, X: Any, y: Any, mapping: Any = None) -> list[tuple[str, Any]]:
    """Return each group's name and its rows, with gaps filled, in the order for a legend.

    They are mapped by `mapping(table)`. With none, a robust estimator's outliers are left out.
    """
    table, grouping = as_labelled(X, y, "y")
    check_features(estimator, X, table)
    warn_lookalikes(grouping.labels)
    if (positions(grouping.labels, estimator.groups_) < 0).any():
        warn_scattered(grouping, "y")
    model = model_of(estimator)
    table = model.filled(table)
    rows, codes = gathered(mapping(table) if mapping else table.values, grouping.codes)
    members = dict(members_by_code(codes))
    order = display_order(grouping.labels, grouping.categories)
    groups = [rows[members[at]] for at in order]
    if estimator.robust and not mapping and not model.on_stack and not sparse.issparse(rows):
        require_finite(rows, table.columns)
        groups = without_outliers(groups)
    return [(str(label), rows) for label, rows in zip(grouping.labels[order], groups, strict=True)]


def grouped_scores(estimator: Any, X: Any, y: Any, axes: list[int]) -> list[tuple[str, Any]]:
    """Return the same with each row's scores on some of the axes."""

    def scores(table: Any) -> Any:
        m = table.values.shape[0]
        require_memory(_BYTES_A_POINT * m, f"Drawing {m:,} rows", "Pass a sample of them.")
        return project_rows(table, estimator.mean_, estimator.components_[axes])

    return grouped_rows(estimator, X, y, scores)


def _columns(names: Sequence[str]) -> int:
    return min(-(-len(names) // _LEGEND_ROWS), _LEGEND_COLUMNS)
