"""The rows on two axes, with the loadings."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from .._core.linalg import EPS, Array
from .._estimators.base import BaseDiagonalizer
from .._estimators.state import model_of
from .._input.parameters import check_count
from .._input.stacks.stack import is_stack
from .._reports.summary import largest_loadings, name_features
from ._annotation import label_apart
from ._canvas import axes_for, grouped_scores, legend, styles

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_scores(
    estimator: BaseDiagonalizer,
    X: Any,
    y: ArrayLike | None = None,
    *,
    components: tuple[int, int] = (0, 1),
    max_loadings: int = 8,
    feature_names: Sequence[str] | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw the rows' scores on two components, each group's 95% ellipse, and the loadings.

    The ellipses are those of the scores themselves, so a tilted one shows a group whose own
    axes are not the common ones. The loadings are scaled to each component's range.

    Parameters
    ----------
    estimator : PrincipalJointBlockDiagonalizer or CommonPCA
        A fitted estimator with real components.
    X : array-like of shape (n_rows, n)
        The rows.
    y : array-like of shape (n_rows,), default=None
        The group of each row.
    components : pair of int, default=(0, 1)
        The components to draw, counted from 0.
    max_loadings : int, default=8
        How many features get an arrow, from those that load most.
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
    >>> from sklearn_pjbd.plot import plot_scores
    >>> X, y = load_iris(return_X_y=True)
    >>> ax = plot_scores(CommonPCA().fit(X, y), X, y)
    """
    pair = _check_pair(estimator, X, components)
    count = check_count(max_loadings, "max_loadings", least=0)
    names = name_features(estimator, feature_names)
    groups = grouped_scores(estimator, X, y, pair)
    listed = [] if y is None else [name for name, _ in groups]
    looks, ax, handles = styles(len(groups)), axes_for(ax, names=listed), []
    for (name, scores), style in zip(groups, looks, strict=True):
        handles.append(
            ax.scatter(
                scores[:, 0], scores[:, 1], s=14, alpha=0.7, linewidths=0, label=name, **style
            )
        )
        if len(scores) > 2:
            ax.plot(*_ellipse(scores), color=style["color"], lw=1.2 if len(groups) <= 10 else 0.6)
    ax.set(xlabel=_axis_title(estimator, pair[0]), ylabel=_axis_title(estimator, pair[1]))
    if listed:
        legend(ax, handles, listed)
    _draw_loadings(
        ax, estimator.components_[pair], names, count, np.vstack([scores for _, scores in groups])
    )
    return ax


def _axis_title(estimator: BaseDiagonalizer, axis: int) -> str:
    model = model_of(estimator)
    variances, total = model.group(-1)[1].diagonal(), model.shares @ model.total_variances
    if not 0 <= variances[axis] <= total or total == 0:  # indefinite matrices have no shares
        return f"component {axis + 1}"
    kind = "pooled" if model.filters is None else "whitened"
    return f"component {axis + 1} ({variances[axis] / total:.1%} of {kind} variance)"


def _check_pair(estimator: BaseDiagonalizer, X: Any, components: Any) -> list[int]:
    check_is_fitted(estimator)
    if is_stack(X) or estimator.components_.dtype.kind == "c":
        raise ValueError("plot_scores needs rows and real components; for a stack, plot_blocks.")
    pair, k = np.ravel(components).tolist(), estimator.n_components_
    if len(pair) != 2 or len(set(pair) & set(range(k))) != 2:
        raise ValueError(
            f"components must be two different numbers below n_components_={k}; got {components!r}."
        )
    return pair


def _ellipse(points: Array) -> Array:
    """Return the (2, m) outline that holds 95% of a normal fitted to the points."""
    variances, directions = np.linalg.eigh(np.cov(points.T))
    radii, angles = np.sqrt(-2 * np.log(0.05) * np.abs(variances)), np.linspace(0, 2 * np.pi, 101)
    return points.mean(axis=0)[:, None] + directions * radii @ [np.cos(angles), np.sin(angles)]


def _draw_loadings(
    ax: "Axes", loadings: Array, names: list[str], count: int, scores: Array
) -> None:
    features = largest_loadings(loadings, count)
    room = np.abs(scores).max(axis=0) / (np.abs(loadings).max(axis=1) + EPS)
    tips = 0.8 * room * loadings[:, features].T
    arrow = {"arrowstyle": "->", "color": "0.25", "shrinkA": 0, "shrinkB": 0}
    for tip in tips:
        ax.annotate("", tuple(tip), (0, 0), arrowprops=arrow)
        ax.update_datalim([1.25 * tip, (0, 0)])
    ax.autoscale_view()
    label_apart(ax, tips, [names[feature] for feature in features])
