"""What a solve returns."""

from dataclasses import dataclass, field
from typing import Literal

from .linalg import Array

Reason = Literal["converged", "max_iter", "stalled"]


@dataclass(frozen=True, eq=False)
class Result:
    """The outcome of :func:`pjbd` or :func:`maximize_trace_sum`, whatever the options.

    Attributes
    ----------
    P : ndarray of shape (n, k)
        The maximiser, with orthonormal columns.
    blocks : ndarray of shape (N, k, k)
        The block-diagonal part of each PᴴAP; for a trace sum, all of each term's PᴴAP.
    objective : float
        The objective at `P`.
    objective_history : ndarray of shape (n_iter + 1,)
        The objective at the start and after each step.
    kkt_residual : float
        The norm of the Riemannian gradient, scaled by the norms of the matrices.
    axis_residual : float
        The largest entry of that gradient against the size of the axes it concerns.
    n_iter : int
        The number of steps taken.
    converged : bool
        Whether the solver's stopping rule was met.
    reason : {"converged", "max_iter", "stalled"}
        Why the solver stopped. It has stalled if it can find no step that ascends.

    Examples
    --------
    >>> from sklearn_pjbd import pjbd
    >>> result = pjbd([[[2, 1], [1, 2]], [[3, 2], [2, 3]]], [1])
    >>> round(result.objective, 6), result.reason
    (34.0, 'converged')
    """

    P: Array = field(repr=False)
    blocks: Array = field(repr=False)
    objective: float
    objective_history: Array = field(repr=False)
    kkt_residual: float
    axis_residual: float
    n_iter: int
    converged: bool
    reason: Reason
