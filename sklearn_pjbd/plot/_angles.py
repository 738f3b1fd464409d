"""How far each group's own axes lie from the common ones, beside what chance allows."""

from typing import TYPE_CHECKING, Any

import numpy as np

from .._input.parameters import check_count
from ..stats import GroupComparison
from ._canvas import axes_for, legend, styles

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_comparison(
    comparison: GroupComparison, *, max_components: int = 8, ax: "Axes | None" = None
) -> "Axes":
    """Draw the angle from each common axis to each group's own, over the range of chance.

    A marker is filled if it lies beyond its grey bar, as one in twenty does under CPC. The legend
    has each group's share of the misfit.

    Parameters
    ----------
    comparison : GroupComparison
        What :func:`.stats.compare_groups` returned.
    max_components : int, default=8
        How many components to draw, from the first. The title says if more are left out.
    ax : matplotlib.axes.Axes, default=None
        Where to draw.

    Returns
    -------
    matplotlib.axes.Axes
        The axes.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from sklearn_pjbd.plot import plot_comparison
    >>> from sklearn_pjbd.stats import compare_groups
    >>> ax = plot_comparison(compare_groups(*load_iris(return_X_y=True), random_state=0))
    """
    if not isinstance(comparison, GroupComparison):
        raise ValueError(f"Pass what stats.compare_groups returns; got {comparison!r:.60}.")
    order, total = comparison._order, len(comparison.components)
    k, looks = min(check_count(max_components, "max_components"), total), styles(len(order))
    names = [
        f"{comparison.groups[at]}: {comparison.misfit_share[at]:.0%} of the misfit" for at in order
    ]
    names.append("95% range under CPC")
    ax = axes_for(ax, (min(2.5 + 0.2 * k * (len(order) + 1), 12), 4.2), names)
    numbers, width, handles = np.arange(1, k + 1), 0.75 / len(order), list[Any]()
    for rank, (at, style) in enumerate(zip(order, looks, strict=True)):
        places = numbers + width * (rank - (len(order) - 1) / 2)
        angles, limits = comparison.angles[at, :k], comparison.angle_limits[at, :k]
        bars = ax.bar(places, limits, 0.85 * width, color="0.85")
        ax.plot(places, angles, ls="", mfc="white", clip_on=False, **style)
        handles += ax.plot(places[angles > limits], angles[angles > limits], ls="", **style)
    ax.set(xticks=numbers, xlabel="common component", ylabel="degrees to the group's own axis")
    ax.set_title(f"{k} of {total} components" * (k < total), loc="left", size="medium")
    legend(ax, [*handles, bars], names)
    return ax
