"""The objective, step by step."""

from typing import TYPE_CHECKING

import numpy as np

from .._core.linalg import EPS
from .._core.result import Result
from .._estimators.base import BaseDiagonalizer
from .._estimators.state import model_of
from ._canvas import axes_for, legend

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_convergence(
    fit: BaseDiagonalizer | Result, *, label: str | None = None, ax: "Axes | None" = None
) -> "Axes":
    """Draw how far the objective is from its last value at each step, on a log scale.

    Parameters
    ----------
    fit : fitted estimator or Result
        The fit.
    label : str, default=None
        A name for the legend, to compare fits on one `ax`.
    ax : matplotlib.axes.Axes, default=None
        Where to draw.

    Returns
    -------
    matplotlib.axes.Axes
        The axes.

    Examples
    --------
    >>> from sklearn_pjbd import pjbd
    >>> from sklearn_pjbd.datasets import make_wishart
    >>> from sklearn_pjbd.plot import plot_convergence
    >>> ax = plot_convergence(pjbd(make_wishart(10, random_state=0), [2, 2]))
    """
    if not isinstance(fit, Result):
        model_of(fit)
    history = fit.objective_history if isinstance(fit, Result) else fit.objective_history_
    gaps = np.abs(history[-1] - history[:-1]) / (np.abs(history).max() or 1.0)
    ax = axes_for(ax)
    ax.semilogy(np.maximum(gaps, EPS), marker="." if len(gaps) < 50 else "", label=label)
    ax.set(xlabel="step", ylabel="relative gap to the last objective")
    ax.locator_params(axis="x", integer=True)
    if label is not None:
        named = [line for line in ax.lines if not str(line.get_label()).startswith("_child")]
        legend(ax, named, [str(line.get_label()) for line in named], beside=False)
    return ax
