"""Labels of points that do not overprint one another."""

from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np

from .._core.linalg import Array
from ._canvas import AS_TYPED

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.transforms import Bbox

_MARGIN = 3  # points around a label, which allow for a later change of layout


def label_apart(ax: "Axes", points: Array, names: list[str]) -> None:
    """Put each name at the nearest free place beyond its point, with a line to it if it is far."""
    if not names:
        return
    figure, taken = ax.figure.figure, list[Any]()
    figure.draw_without_rendering()  # settles the layout
    point = figure.dpi / 72
    backing = {"boxstyle": "square,pad=0.1", "fc": "white", "ec": "none", "alpha": 0.7}
    for tip, name in zip(points, names, strict=True):
        options: dict[str, Any] = {
            "textcoords": "offset points",
            "annotation_clip": False,
            "in_layout": False,
        }
        text = ax.annotate(
            name,
            tuple(tip),
            (0, 0),
            ha="center",
            va="center",
            size="small",
            color="0.15",
            bbox=backing,
            **options,
            **AS_TYPED,
        )
        box = text.get_window_extent().padded(_MARGIN * point)
        shift, is_far = _free_place(box, np.where(tip < 0, -1, 1), taken, ax.bbox)
        text.set_position(tuple(shift / point))
        taken.append(box.translated(*shift))
        if is_far:
            line = {"arrowstyle": "-", "color": "0.5", "lw": 0.5, "shrinkA": 4, "shrinkB": 0}
            ax.annotate("", tuple(tip), tuple(shift / point), arrowprops=line, zorder=2, **options)


def _free_place(
    box: "Bbox", outward: Array, taken: list["Bbox"], frame: "Bbox"
) -> tuple[Array, bool]:
    """Return the shift of a box from its point, and whether that parts it from the point."""

    def cost(place: tuple[float, float]) -> float:
        moved = box.translated(*(outward * box.size * place))
        spills = not (frame.contains(*moved.p0) and frame.contains(*moved.p1))
        aside = 0.8 if abs(place[1]) > 1 else 0.1  # so that its line shows
        return (
            1e3 * moved.count_overlaps(taken)
            + 1e2 * spills
            + abs(place[1] - 0.55)
            + abs(place[0] - aside)
        )

    rows = np.arange(-len(taken) - 1, len(taken) + 2) * 1.02 + 0.5
    best = min(product((0, 0.5, -0.5, 0.8, -0.8), rows), key=cost)
    return outward * box.size * best, abs(best[1]) > 1
