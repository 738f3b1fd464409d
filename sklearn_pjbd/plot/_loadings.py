"""The common loadings by feature, beside each group's own."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from .._core.linalg import Array
from .._core.memory import require_memory
from .._estimators.base import BaseDiagonalizer
from .._input.parameters import check_count
from .._input.stacks.stack import is_stack
from .._input.tables.table import require_finite
from .._reports.summary import largest_loadings, name_features
from ..stats import BootstrapResult
from ._canvas import AS_TYPED, axes_for, grouped_rows, intervals, legend, styles
from ._group_axes import group_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PITCH = 2.6  # from one component's zero to the next; each spans -1 to 1
_BAR_BYTES = 40_000  # Matplotlib's objects for a bar, and its share of the figure's pixels


def plot_loadings(
    estimator: BaseDiagonalizer,
    X: Any = None,
    y: ArrayLike | None = None,
    *,
    bootstrap: BootstrapResult | None = None,
    max_components: int = 4,
    max_features: int = 20,
    feature_names: Sequence[str] | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw the common loadings as bars, and each group's own principal components as markers.

    A group's components are matched to the common ones by assignment and by sign. Where its
    markers stray from the bars, the group does not share that axis.

    Parameters
    ----------
    estimator : PrincipalJointBlockDiagonalizer or CommonPCA
        A fitted estimator with real components. They are drawn with unit length.
    X : array-like of shape (n_rows, n), default=None
        The rows. With None, only the common loadings are drawn.
    y : array-like of shape (n_rows,), default=None
        The group of each row.
    bootstrap : BootstrapResult, default=None
        What :func:`.stats.bootstrap` returned for this estimator. Its intervals are drawn as lines.
    max_components : int, default=4
        How many components to draw, from the first.
    max_features : int, default=20
        How many features to draw, from those that load most. The title says if more are left out.
    feature_names : sequence of str, default=None
        The features' names. None takes those of the columns that `fit` saw, or x0, x1, ...
    ax : matplotlib.axes.Axes, default=None
        Where to draw.

    Returns
    -------
    matplotlib.axes.Axes
        The axes.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from sklearn_pjbd import CommonPCA
    >>> from sklearn_pjbd.plot import plot_loadings
    >>> X, y = load_iris(return_X_y=True, as_frame=True)
    >>> ax = plot_loadings(CommonPCA(2).fit(X, y), X, y)
    """
    check_is_fitted(estimator)
    if estimator.components_.dtype.kind == "c" or is_stack(X):
        raise ValueError("plot_loadings needs real components, and rows or no X at all.")
    common = estimator.components_[: check_count(max_components, "max_components")]
    common = common / (lengths := np.linalg.norm(common, axis=1, keepdims=True))
    bounds = None if bootstrap is None else intervals(bootstrap, estimator)[0]
    features = largest_loadings(common, check_count(max_features, "max_features"))
    names = name_features(estimator, feature_names)
    groups = [] if X is None else grouped_rows(estimator, X, y)
    large = [(name, rows) for name, rows in groups if rows.shape[0] > len(common)]
    looks = styles(len(large))
    require_memory(
        _BAR_BYTES * len(common) * (len(features) + len(large)),
        f"Drawing {len(features):,} features on {len(common):,} components",
        "Lower max_features or max_components.",
    )
    for _, rows in large:
        require_finite(rows, names)
    per_group = [(name, group_axes(rows, common)[:, features]) for name, rows in large]
    listed = ["common", *(name for name, _ in per_group)] if per_group else []
    listed += ["interval of common"] * bool(per_group and bounds is not None)
    width = 1.5 + 1.6 * len(common) + 0.075 * max(len(names[at]) for at in features)
    ax = axes_for(
        ax, (width, max(1.4 + 0.35 * len(features), 0.5 + 0.2 * min(len(listed), 20))), listed
    )
    for at, loadings in enumerate(common):
        ends = None if bounds is None else bounds[:, at, features] / lengths[at]
        group_loadings = [axes[at] for _, axes in per_group]
        handles = _panel(ax, _PITCH * at, loadings[features], ends, group_loadings, looks)
    _frame(ax, len(common), [names[at] for at in features])
    shown = {
        "features": (len(features), len(names)),
        "components": (len(common), estimator.n_components_),
        "groups": (len(per_group), len(groups)),
    }
    ax.set_title(
        ", ".join(f"{a} of {b} {what}" for what, (a, b) in shown.items() if a < b),
        loc="left",
        size="medium",
    )
    if listed:
        legend(ax, handles, listed)
    return ax


def _panel(
    ax: "Axes",
    zero: float,
    common: Array,
    bounds: Array | None,
    per_group: list[Array],
    looks: list[dict],
) -> list[Any]:
    """Draw one component about its `zero`, and return the handles for a legend."""
    from matplotlib.transforms import Affine2D

    places, moved = np.arange(len(common)), Affine2D().translate(zero, 0) + ax.transData
    handles: list[Any] = [ax.barh(places, common, 0.75, color="0.8", transform=moved)]
    ax.axvline(zero, color="0.4", lw=0.6)
    # An interval has a line of its own above the markers, lest it be taken for a group's.
    spread = np.linspace(-0.35, 0.35, len(per_group) + 2 + (bounds is not None))[1:-1]
    for loadings, offset, style in zip(
        per_group, spread[len(spread) - len(per_group) :], looks, strict=True
    ):
        handles += ax.plot(
            loadings,
            places + offset,
            ls="",
            ms=4 if len(per_group) <= 10 else 3,
            transform=moved,
            **style,
        )
    if bounds is not None:
        ends = zero + np.clip(bounds, -_PITCH / 2, _PITCH / 2)
        handles.append(ax.hlines(places + spread[0], *ends, color="black", lw=1.4))
    return handles


def _frame(ax: "Axes", count: int, names: list[str]) -> None:
    zeros = _PITCH * np.arange(count)
    ax.set(xlim=(-_PITCH / 2, zeros[-1] + _PITCH / 2), ylim=(len(names) - 0.5, -0.5))
    labels = [text for at in range(count) for text in ("−1", f"0\ncomponent {at + 1}", "1")]
    ax.set_xticks((zeros[:, None] + [-1, 0, 1]).ravel(), labels)
    ax.set_yticks(range(len(names)), names, **AS_TYPED)
    for edge in zeros[1:] - _PITCH / 2:
        ax.axvline(edge, color="black", lw=0.8)
