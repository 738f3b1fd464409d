"""Heat maps of the projected matrices."""

from textwrap import fill
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from .._core.linalg import EPS, NEGATIVE, Array, adjoint, diagonals
from .._core.memory import chunks, require_memory
from .._estimators.base import BaseDiagonalizer
from .._estimators.mapping import project_rows
from .._estimators.reading import check_stack, fitted_features
from .._estimators.state import model_of
from .._input.containers.kinds import ordered_categories
from .._input.parameters import check_choice, check_count
from .._input.stacks.stack import checked_family, is_stack
from .._input.tables.labels import display_order
from .._input.tables.table import Table
from ._canvas import AS_TYPED, axes_for, grouped_rows

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ARTIST_BYTES = 20_000  # what Matplotlib holds for a line or an image
_MOST_LABELS = 36  # that fit beside a matrix which fills the figure


def plot_blocks(
    estimator: BaseDiagonalizer,
    X: Any,
    y: ArrayLike | None = None,
    *,
    max_matrices: int = 8,
    scale: str = "correlation",
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw heat maps of the matrices PᴴA_lP on one colour scale, with the blocks outlined.

    Each block is labelled at the left with the numbers of its components.

    Parameters
    ----------
    estimator : PrincipalJointBlockDiagonalizer or CommonPCA
        A fitted estimator.
    X : array-like
        Rows or a stack, as for `fit`. Complex entries are drawn by their modulus.
    y : array-like of shape (n_rows,), default=None
        The group of each row, or a name for each matrix.
    max_matrices : int, default=8
        How many of the matrices to draw, from the first. The title says if more are left out.
    scale : {"correlation", "raw"}, default="correlation"
        "correlation" divides each entry by the deviations of its two axes, so that small axes
        show; if a matrix is indefinite, by the roots of their largest entries in the stack.
    ax : matplotlib.axes.Axes, default=None
        Where to draw.

    Returns
    -------
    matplotlib.axes.Axes
        The axes.

    Examples
    --------
    >>> from sklearn_pjbd import PrincipalJointBlockDiagonalizer
    >>> from sklearn_pjbd.datasets import make_grouped_rows
    >>> from sklearn_pjbd.plot import plot_blocks
    >>> X, y, _ = make_grouped_rows(random_state=0)
    >>> model = PrincipalJointBlockDiagonalizer(block_size=(3, 2, 1)).fit(X, y)
    >>> ax = plot_blocks(model, X, y)
    """
    count = check_count(max_matrices, "max_matrices")
    check_choice(scale, "scale", ("correlation", "raw"))
    matrices, names, total = _projected(estimator, X, y, count)
    matrices, label = (matrices, "$P^H A P$") if scale == "raw" else _correlations(matrices)
    matrices, k = matrices[:count], estimator.n_components_
    across = min(len(matrices), int(np.ceil((1.5 * len(matrices)) ** 0.5)))
    titles = [fill(name, max(12, 60 // across)) for name in names[:count]]
    head = 0.08 + 0.025 * max(across, 3) * (1 + max(title.count("\n") for title in titles))
    down = -(-len(matrices) // across)
    ax = axes_for(ax, (7.5, max(2.5, min(9, 6.2 / across * down * (1 + head) + 0.4))))
    limit = np.abs(matrices).max() or 1.0
    options: dict[str, Any] = {"cmap": "RdBu_r", "vmin": -limit, "vmax": limit, "origin": "upper"}
    if matrices.dtype.kind == "c":
        matrices = np.abs(matrices)
        label = f"{label}, modulus"
        options = options | {"cmap": "Reds", "vmin": 0}
    for index, (matrix, title) in enumerate(zip(matrices, titles, strict=True)):
        left, top = 1.1 * k * (index % across), (1 + head) * k * (index // across)
        image = ax.imshow(matrix, extent=(left, left + k, top + k, top), **options)
        ax.text(
            left + k / 2, top - 0.03 * k, title, ha="center", va="bottom", size="small", **AS_TYPED
        )
        _outline(ax, left, top, estimator.block_sizes_)
    ax.set(xlim=(-0.01 * k, (1.1 * across - 0.05) * k), ylim=(top + 1.05 * k, -head * k))
    if len(matrices) < total:
        ax.set_title(f"{len(matrices)} of {total} matrices", loc="left", size="medium")
    _label_blocks(ax, (1 + head) * k * np.arange(down), estimator.block_sizes_, across)
    ax.figure.colorbar(image, ax=ax, label=label, shrink=0.7)
    return ax


def _projected(
    estimator: BaseDiagonalizer, X: Any, y: Any, count: int
) -> tuple[Array, list[str], int]:
    """Return the PᴴAP of a stack or of groups of rows, their names, and the number of groups."""
    check_is_fitted(estimator)
    if is_stack(X):
        stack = check_stack(estimator, X).named(y)
        names, order = stack.names, display_order(stack.names, ordered_categories(y))
        if y is None and np.array_equal(names, np.arange(len(estimator.groups_))):
            names, order = estimator.groups_, model_of(estimator).group_order
        _require_room(estimator, len(names), count)
        projected = checked_family(stack.matrices).project(adjoint(estimator.components_))
        return projected[order], [str(name) for name in names[order]], len(names)
    groups = grouped_rows(estimator, X, y)
    kept = [(name, rows) for name, rows in groups if rows.shape[0] > 1][:count]
    if not kept:
        raise ValueError(
            "No group has two rows, so there is no covariance to draw. Check that y holds groups, "
            "and not ids or a continuous target."
        )
    _require_room(estimator, len(kept), count)
    covariances = np.array([_covariance_of_scores(estimator, rows) for _, rows in kept])
    return covariances, [name for name, _ in kept], len(groups)


def _require_room(estimator: BaseDiagonalizer, n_matrices: int, count: int) -> None:
    k, drawn = estimator.n_components_, min(count, n_matrices)
    require_memory(
        32 * n_matrices * k**2
        + drawn * (64 * k**2 + _ARTIST_BYTES * (3 + len(estimator.block_sizes_))),
        f"Drawing {drawn:,} of {n_matrices:,} matrices on {k:,} axes",
        "Pass fewer matrices, lower max_matrices, or fit fewer axes.",
    )


def _covariance_of_scores(estimator: BaseDiagonalizer, rows: Any) -> Array:
    """Project a few rows at a time: on many axes, the scores of sparse rows are large."""
    k, names = estimator.n_components_, fitted_features(estimator)
    total, squares, shift = np.zeros(k), np.zeros((k, k)), None
    for some in chunks(rows.shape[0], 8 * k):
        scores = project_rows(Table(rows[some], names), estimator.mean_, estimator.components_)
        shift = scores.mean(axis=0, dtype=np.result_type(scores, float)) if shift is None else shift
        scores = scores - shift
        total, squares = total + scores.sum(axis=0), squares + scores.T @ scores.conj()
    return (squares - np.outer(total, total.conj()) / rows.shape[0]) / (rows.shape[0] - 1)


def _correlations(matrices: Array) -> tuple[Array, str]:
    """Divide each entry by the sizes of its two axes, and say what that makes of it."""
    sizes, label = diagonals(matrices), "correlation"
    values = np.linalg.eigvalsh(matrices)
    if (values[:, 0] < -NEGATIVE * values[:, -1]).any():
        sizes, label = np.abs(matrices).max(axis=(0, 1))[None], "entry over its axes' largest"
    roots = np.sqrt(np.where(sizes > EPS * sizes.max(axis=1, keepdims=True), sizes, np.inf))
    return matrices / roots[:, :, None] / roots[:, None, :], label


def _outline(ax: "Axes", left: float, top: float, sizes: tuple[int, ...]) -> None:
    x, y = np.array([[0, 1, 1, 0, 0], [0, 0, 1, 1, 0]])
    ax.plot(left + sum(sizes) * x, top + sum(sizes) * y, color="0.7", lw=0.5)
    for start, size in zip(np.cumsum(sizes) - sizes, sizes, strict=True):
        ax.plot(left + start + size * x, top + start + size * y, color="black", lw=1)


def _label_blocks(ax: "Axes", tops: Array, sizes: tuple[int, ...], across: int) -> None:
    """Write each block's components beside its rows, unless the last label is in the way."""
    labels, last = {}, -np.inf
    for end, size in zip(np.cumsum(sizes), sizes, strict=True):
        if (middle := end - size / 2) - last >= sum(sizes) * across / _MOST_LABELS:
            labels[last := middle] = f"{end - size + 1}–{end}" if size > 1 else str(end)
    ax.set_yticks(np.add.outer(tops, list(labels)).ravel(), [*labels.values()] * len(tops))
    ax.set(xticks=[], ylabel="components", frame_on=False)
    ax.tick_params(length=0, labelsize="small")
