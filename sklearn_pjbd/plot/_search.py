"""The scores of a search over k and the partition."""

from itertools import groupby
from typing import TYPE_CHECKING, Any

import numpy as np

from .._estimators.discriminant import CommonDiscriminantAnalysis
from .._estimators.state import Versioned
from .._input.parameters import check_count
from .._reports.candidates import Candidates
from ._canvas import AS_TYPED, axes_for, legend

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SHAPE = "n_components", "block_size"


def plot_search(search: Any, *, max_candidates: int = 30, ax: "Axes | None" = None) -> "Axes":
    """Draw each candidate's held-out score, by k and partition, and mark the best and the simplest.

    A bar is the standard error of the candidate's difference from the best, paired by fold. Of
    those whose bars reach the best score, :func:`~sklearn_pjbd.model_selection.simplest` picks.

    Parameters
    ----------
    search : GridSearchCV, RandomizedSearchCV or dict
        A fitted search, or its `cv_results_`. With several scorers, that of `refit` is drawn.
    max_candidates : int, default=30
        How many to draw, from the best. The title says if more are left out.
    ax : matplotlib.axes.Axes, default=None
        Where to draw.

    Returns
    -------
    matplotlib.axes.Axes
        The axes.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from sklearn.model_selection import GridSearchCV, StratifiedKFold
    >>> from sklearn_pjbd import PrincipalJointBlockDiagonalizer, model_selection, plot
    >>> grid, folds = model_selection.block_grid([2, 3]), StratifiedKFold(3)
    >>> search = GridSearchCV(PrincipalJointBlockDiagonalizer(), grid, cv=folds)
    >>> ax = plot.plot_search(search.fit(*load_iris(return_X_y=True)))
    """
    results, refit = getattr(search, "cv_results_", search), getattr(search, "refit", None)
    is_named = getattr(search, "multimetric_", False) and isinstance(refit, str)
    found = Candidates.of(results, str(refit) if is_named else "score", *_our_step(search))
    top = np.argsort(-found.means, kind="stable")[: check_count(max_candidates, "max_candidates")]
    shown = sorted({*top.tolist(), found.simplest}, key=lambda at: (found.size(at), at))
    names = [_name(found, at) for at in shown]
    kinds = ["± standard error", "best", "simplest"]
    ax = axes_for(ax, (4.6 + 0.075 * max(map(len, names)), 1.2 + 0.22 * len(shown)), kinds)
    means, places = found.means[shown], np.arange(len(shown))
    ax.axvline(means.max(), color="0.6", lw=0.8)
    bars = ax.errorbar(means, places, xerr=found.errors[shown], fmt="o", ms=4, color="0.25")
    marks = [
        ax.plot(found.means[at], shown.index(at), marker, ms=12, mfc="none", mec=colour, mew=1.5)[0]
        for at, marker, colour in [(found.best, "o", "C3"), (found.simplest, "s", "C0")]
    ]
    for mark, kind in zip(marks, kinds[1:], strict=True):
        mark.set_label(kind)
    for edge in np.flatnonzero(np.diff([found.size(at)[0] for at in shown])):
        ax.axhline(edge + 0.5, color="0.85", lw=0.8)
    ax.set_yticks(places, names, **AS_TYPED)
    ax.set(xlabel="held-out score", ylim=(len(shown) - 0.5, -0.5))
    if len(shown) < (total := len(results["params"])):
        ax.set_title(f"{len(shown)} of {total} candidates", loc="left", size="medium")
    legend(ax, [bars, *marks], kinds)
    return ax


def _our_step(search: Any) -> tuple[str | None, dict | None]:
    """Return the step whose size counts and its parameters, if the search itself shows them."""
    if not hasattr(search, "estimator"):
        return None, None
    steps = {"": search.estimator} | search.estimator.get_params()
    named = getattr(search.refit, "keywords", {}).get("step")
    ours = [
        name
        for name, step in steps.items()
        if isinstance(step, Versioned | CommonDiscriminantAnalysis)
    ]
    if named is None and len(ours) != 1:
        return None, None
    step = named or ours[0]
    return step, steps[step].get_params()


def _name(found: Candidates, at: int) -> str:
    """Return, for example, "k = 7: 3 + 4×1", and then any other parameters."""
    params = {key.removeprefix(found.prefix): value for key, value in found.params[at].items()}
    k, blocks = (params.pop(name, None) for name in _SHAPE)
    if found.is_pooled(at):
        words = ["no difference"]
        del params["shrinkage"]
    elif np.ndim(blocks):
        runs = [(width, len(list(run))) for width, run in groupby(blocks)]
        terms = (" + ".join([str(w)] * n) if n < 3 else f"{n}×{w}" for w, n in runs)
        words = [f"k = {sum(blocks)}: {' + '.join(terms)}"]
    else:
        words = [f"k = {k}"] * (k is not None) + [f"blocks of {blocks}"] * (blocks is not None)
    for key, value in params.items():
        name = key.split("__")[-1]
        words.append(f"{key if name in _SHAPE else name}={value}")
    return ", ".join(words) or "defaults"
