"""The paper's problems as plain functions."""

from collections.abc import Iterable, Sequence
from typing import Any

from numpy.typing import ArrayLike

from ._core.matrices.leading_subspace import upper_bound
from ._core.models.least_squares import fit_trace_sum
from ._core.result import Result
from ._core.structure.finest import Noise
from ._fitting.axes import warn_of_neglected
from ._fitting.settings import Settings
from ._input.parameters import (
    RandomState,
    check_block_sizes,
    check_block_tol,
    check_init,
    check_n_components,
    check_partition,
    is_auto,
)
from ._input.precision import epsilon
from ._input.stacks.names import by_features
from ._input.stacks.stack import as_stack, checked_family
from ._input.stacks.trace_terms import Term, read_terms


def pjbd(
    matrices: Any,
    block_sizes: Sequence[int] | str,
    *,
    n_components: int | None = None,
    block_tol: float | None = None,
    weights: ArrayLike | None = None,
    solver: str = "auto",
    init: str | ArrayLike = "auto",
    n_init: int = 1,
    tol: float = 1e-8,
    max_iter: int = 10_000,
    n_jobs: int | None = None,
    random_state: RandomState = None,
    verbose: int = 0,
) -> Result:
    """Find the axes along which Hermitian matrices are most nearly block-diagonal.

    Maximise Σ w_l ‖BDiag(PᴴA_lP)‖² over the n-by-k matrices P with orthonormal columns.

    Parameters
    ----------
    matrices : array-like of shape (N, n, n), or list
        Real or complex Hermitian matrices, definite or not. A list may hold dense matrices,
        sparse ones and LinearOperators; a Dask array is reduced on its workers. A dict, a
        Series or an xarray names the matrices, and tables are aligned by their labels.
    block_sizes : sequence of int or "auto"
        The size of each block. They sum to k, at most n. "auto" finds the finest blocks that
        the matrices support.
    n_components : int, default=None
        The number of axes, k, among which "auto" finds blocks. None means n.
    block_tol : float, default=None
        For "auto", the share of the stack's norm below which a coupling is noise. None
        estimates the noise.
    weights : array-like of shape (N,), default=None
        The w_l, not negative. None gives 1 to all. A dict or a Series is matched to the
        matrices' names.
    solver : {"auto", "npdo", "accnpdo", "jacobi"}, default="auto"
        As in :class:`PrincipalJointBlockDiagonalizer`.
    init : {"auto", "spectral", "random"} or array-like of shape (n, k), default="auto"
        As in :class:`PrincipalJointBlockDiagonalizer`.
    n_init : int, default=1
        The number of starts: `init`, and the rest random. The best result is kept.
    tol : float, default=1e-8
        The KKT residual to reach.
    max_iter : int, default=10_000
        The most steps to take from each start.
    n_jobs : int, default=None
        The number of starts to run at once, through joblib.
    random_state : int, RandomState, Generator or None, default=None
        The source of the random starts.
    verbose : int, default=0
        With 1, print the progress once a second; with 2, at every step.

    Returns
    -------
    Result
        The axes in canonical order, and how the solver fared.

    Examples
    --------
    >>> from sklearn_pjbd import pjbd
    >>> result = pjbd([[[2, 1], [1, 2]], [[3, 2], [2, 3]]], block_sizes=[1])
    >>> result.P.round(4)
    array([[0.7071],
           [0.7071]])
    >>> result.blocks.ravel().round(6)
    array([3., 5.])

    >>> from sklearn_pjbd.datasets import make_jointly_diagonalizable
    >>> A, _ = make_jointly_diagonalizable(9, block_size=(2, 4, 3), random_state=0)
    >>> pjbd(A, "auto").block_sizes
    (4, 3, 2)
    """
    settings = Settings(
        "least_squares", solver, n_init, tol, max_iter, n_jobs, random_state, verbose
    )
    stack = as_stack(matrices)
    family = checked_family(stack.matrices)
    noise = Noise(check_block_tol(block_tol), eps=epsilon(stack.matrices.dtype))
    sizes = block_sizes if is_auto(block_sizes) else check_block_sizes(block_sizes, family.n).sizes
    partition = check_partition(sizes, n_components, family.n)
    shares = stack.weights(weights)
    start = check_init(by_features(init, stack.features), family.n, partition.k, family.dtype)
    result = settings.fit_blocks(
        family, shares, partition, start, noise if is_auto(sizes) else None
    )
    warn_of_neglected(family, shares, result, tol, stack.names)
    return result


def maximize_trace_sum(
    terms: Iterable[Term | tuple],
    n_components: int,
    *,
    solver: str = "auto",
    init: str | ArrayLike = "auto",
    n_init: int = 1,
    tol: float = 1e-8,
    max_iter: int = 10_000,
    n_jobs: int | None = None,
    random_state: RandomState = None,
    verbose: int = 0,
) -> Result:
    """Maximise a weighted sum of traces of matrix powers over orthonormal columns.

    The objective is Σ w_l tr((P_lᴴA_lP_l)^s_l), where P_l holds some columns of P.

    Parameters
    ----------
    terms : iterable of Term or of tuple (matrix, columns, power, weight)
        Each gives a positive semidefinite A_l, the columns in P_l, s_l and w_l.
    n_components : int
        The number of columns of P.
    solver : {"auto", "npdo", "accnpdo"}, default="auto"
        As in :class:`PrincipalJointBlockDiagonalizer`.
    init : {"auto", "spectral", "random"} or array-like of shape (n, k), default="auto"
        Both "auto" and "spectral" give each column the leading axes of the terms that see it.
    n_init, tol, max_iter, n_jobs, random_state, verbose
        As in :func:`pjbd`.

    Returns
    -------
    Result
        The maximiser, with its columns as the terms number them.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_pjbd import Term, maximize_trace_sum
    >>> A, B = np.diag([3.0, 2.0, 1.0]), np.diag([0.0, 0.0, 2.0])
    >>> result = maximize_trace_sum([Term(A, [0, 1]), Term(B, [1], power=2)], n_components=2)
    >>> round(result.objective, 6)  # (3 + 1) + 2 ** 2
    8.0
    """
    settings = Settings("trace_sum", solver, n_init, tol, max_iter, n_jobs, random_state, verbose)
    family, parts = read_terms(terms, n_components)
    start = check_init(init, family.n, n_components, family.dtype)
    return settings.run(fit_trace_sum, family, start, terms=parts)


def objective_upper_bound(
    matrices: Any, n_components: int, *, weights: ArrayLike | None = None
) -> float:
    """Bound the objective of any k axes in any blocks, and so a fit's distance from the best.

    The bound is the sum of the k largest eigenvalues of Σ w_l A_l². It is reached if those
    eigenvectors block-diagonalise the matrices exactly, and is loose if they are far from it.

    Parameters
    ----------
    matrices : array-like of shape (N, n, n), or list
        As in :func:`pjbd`.
    n_components : int
        The number of axes, k.
    weights : array-like of shape (N,), default=None
        The w_l, not negative. None gives 1 to all.

    Returns
    -------
    float
        The bound. For large matrices it comes from an iteration, with its residuals added.

    Examples
    --------
    >>> from sklearn_pjbd import objective_upper_bound, pjbd
    >>> from sklearn_pjbd.datasets import make_jointly_diagonalizable
    >>> A, _ = make_jointly_diagonalizable(50, random_state=0)
    >>> pjbd(A, [1, 1, 1]).objective / objective_upper_bound(A, 3) > 0.9999
    True
    """
    stack = as_stack(matrices)
    family = checked_family(stack.matrices)
    k = check_n_components(n_components, family.n)
    return upper_bound(family, stack.weights(weights), k)
