"""Each group's variance along each axis."""

from typing import TYPE_CHECKING

import numpy as np

from .._core.linalg import Array, diagonals
from .._estimators.base import BaseDiagonalizer
from .._estimators.state import model_of
from ..stats import BootstrapResult
from ._canvas import axes_for, intervals, legend, styles

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_NAMED = 10  # lines that can be told apart
_WIDE_RANGE = 30  # beyond this ratio, a linear scale flattens the small variances
_NULL = 1e-14  # of the largest variance


def plot_variances(
    estimator: BaseDiagonalizer,
    *,
    bootstrap: BootstrapResult | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw each group's variance along each component.

    Up to ten groups get a named line each. More are drawn in grey behind their median. The
    scale is logarithmic if the variances span more than a factor of 30.

    Parameters
    ----------
    estimator : PrincipalJointBlockDiagonalizer or CommonPCA
        A fitted estimator.
    bootstrap : BootstrapResult, default=None
        What :func:`.stats.bootstrap` returned for this estimator. Its intervals are drawn as lines.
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
    >>> from sklearn_pjbd.plot import plot_variances
    >>> ax = plot_variances(CommonPCA().fit(*load_iris(return_X_y=True)))
    """
    order = model_of(estimator).group_order
    variances = diagonals(estimator.blocks_)[order]
    numbers, is_few = np.arange(1, estimator.n_components_ + 1), len(variances) <= _MOST_NAMED
    names = (
        [str(name) for name in estimator.groups_[order]]
        if is_few
        else [f"median of {len(variances)}"]
    )
    bounds = None if bootstrap is None else intervals(bootstrap, estimator)[1]
    ax = axes_for(ax, (5.6, 4.2), names)
    if not is_few:
        ax.plot(numbers, variances[:: -(-len(variances) // 200)].T, ".-", color="0.8", lw=0.5)
    drawn = variances if is_few else np.median(variances, axis=0)[None]
    # The groups stand side by side, so that their intervals do not hide one another.
    shifts = np.linspace(-0.25, 0.25, len(variances) + 2)[1:-1, None] * (bounds is not None)
    places = numbers + shifts
    lines = [
        ax.plot(at if is_few else numbers, values, label=name, **style)[0]
        for at, values, name, style in zip(places, drawn, names, styles(len(names)), strict=False)
    ]
    if bounds is not None:
        colours = [line.get_color() for line in lines] if is_few else ["0.8"] * len(places)
        variances = _draw_bounds(ax, places, bounds[:, order], variances, colours)
    _set_scale(ax, variances)
    ax.set(xlabel="component", ylabel="variance")
    ax.locator_params(axis="x", integer=True, min_n_ticks=1)
    legend(ax, lines, names)
    return ax


def _draw_bounds(
    ax: "Axes", places: Array, bounds: Array, variances: Array, colours: list
) -> Array:
    """Draw the intervals, an endless one to the top, and return the values to keep in view."""
    finite = np.append(variances, bounds[np.isfinite(bounds)])
    low, high = np.minimum(bounds, 2 * finite.max())
    colours = [colour for colour in colours for _ in range(places.shape[1])]
    ax.vlines(places.ravel(), low.ravel(), high.ravel(), colours, lw=1.2, zorder=1.5)
    return finite


def _set_scale(ax: "Axes", variances: Array) -> None:
    live = variances[np.abs(variances) > _NULL * np.abs(variances).max()]
    if live.size and live.min() > 0 and live.max() > _WIDE_RANGE * live.min():
        ax.set_yscale("log")
        ax.set_ylim(live.min() / 2, live.max() * 2)
