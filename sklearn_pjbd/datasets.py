"""Generators of test problems: the paper's matrices, and grouped rows with planted blocks."""

from collections.abc import Sequence

import numpy as np

from ._core.linalg import Array, adjoint, gaussian, hermitian_part
from ._core.partition import Partition
from ._input.parameters import RandomState, check_count, check_partition, check_rng

__all__ = ["make_grouped_rows", "make_jointly_diagonalizable", "make_wishart"]


def make_wishart(
    n: int = 30, n_matrices: int = 10, *, dtype: type = float, random_state: RandomState = None
) -> Array:
    """Generate the paper's semidefinite matrices BᴴB, which share no axes.

    Parameters
    ----------
    n : int, default=30
        The order of the matrices, and of the standard normal B.
    n_matrices : int, default=10
        How many matrices.
    dtype : {float, complex}, default=float
        Whether they are real or complex.
    random_state : int, RandomState, Generator or None, default=None
        The source of randomness.

    Returns
    -------
    ndarray of shape (n_matrices, n, n)
        The matrices.

    Examples
    --------
    >>> from sklearn_pjbd.datasets import make_wishart
    >>> make_wishart(5, 3, dtype=complex, random_state=0).shape
    (3, 5, 5)
    """
    shape = (check_count(n_matrices, "n_matrices"), check_count(n, "n"), n)
    factors = gaussian(check_rng(random_state), shape, dtype)
    return hermitian_part(adjoint(factors) @ factors)


def make_jointly_diagonalizable(
    n: int = 100,
    n_matrices: int = 10,
    *,
    block_size: int | Sequence[int] = 1,
    noise: float = 1e-3,
    semidefinite: bool = False,
    dtype: type = float,
    random_state: RandomState = None,
) -> tuple[Array, Array]:
    """Generate the paper's matrices that are nearly block-diagonal in one basis.

    They are Q·D·Qᴴ + η(B + Bᴴ), or Q·D·Qᴴ + η·BᴴB if semidefinite, with B standard normal.
    For blocks of one, D holds ten times normal numbers, or uniform ones if semidefinite.
    Larger blocks are 10(E + Eᴴ), or 10·EᴴE if semidefinite, with E standard normal.

    Parameters
    ----------
    n : int, default=100
        The order of the matrices.
    n_matrices : int, default=10
        How many matrices.
    block_size : int or sequence of int, default=1
        The size of the blocks of D, or their sizes, which must sum to `n`.
    noise : float, default=1e-3
        The paper's η.
    semidefinite : bool, default=False
        Whether to make the matrices positive semidefinite.
    dtype : {float, complex}, default=float
        Whether they are real or complex.
    random_state : int, RandomState, Generator or None, default=None
        The source of randomness.

    Returns
    -------
    matrices : ndarray of shape (n_matrices, n, n)
        The matrices.
    axes : ndarray of shape (n, n)
        The planted axes, as rows like `components_`, block after block.

    Examples
    --------
    >>> from sklearn_pjbd.datasets import make_jointly_diagonalizable
    >>> A, axes = make_jointly_diagonalizable(4, block_size=2, noise=0, random_state=0)
    >>> bool(abs(axes[:2] @ A @ axes[2:].T).max() < 1e-12)
    True
    """
    partition = check_partition(block_size, check_count(n, "n"), n)
    rng = check_rng(random_state)
    basis = np.linalg.qr(gaussian(rng, (n, n), dtype))[0]
    matrices = np.empty((check_count(n_matrices, "n_matrices"), n, n), basis.dtype)
    for matrix in matrices:
        if partition.is_diagonal:
            planted = basis * (10 * (rng.random(n) if semidefinite else rng.standard_normal(n)))
        else:
            blocks = gaussian(rng, (n, n), dtype) * partition.mask
            planted = basis @ (10 * _hermitian(blocks, semidefinite))
        perturbation = noise * _hermitian(gaussian(rng, (n, n), dtype), semidefinite)
        matrix[:] = hermitian_part(planted @ adjoint(basis) + perturbation)
    return matrices, adjoint(basis)


def make_grouped_rows(
    n_per_group: int = 100,
    n_features: int = 20,
    n_groups: int = 10,
    *,
    block_sizes: Sequence[int] = (3, 2, 1),
    noise: float = 1.0,
    random_state: RandomState = None,
) -> tuple[Array, Array, Array]:
    """Generate Gaussian groups whose covariances share a few block-diagonal axes.

    Each group has its own mean and its own blocks, with eigenvalues spread evenly on a log
    scale between 4 and 100. Isotropic noise is added in all directions.

    Parameters
    ----------
    n_per_group : int, default=100
        The number of rows in each group.
    n_features : int, default=20
        The number of columns.
    n_groups : int, default=10
        The number of groups. With few, another partition may fit a sample as well by chance.
    block_sizes : sequence of int, default=(3, 2, 1)
        The planted partition.
    noise : float, default=1.0
        The standard deviation of the noise.
    random_state : int, RandomState, Generator or None, default=None
        The source of randomness.

    Returns
    -------
    X : ndarray of shape (n_groups * n_per_group, n_features)
        The rows, group after group.
    y : ndarray of shape (n_groups * n_per_group,)
        The group of each row.
    axes : ndarray of shape (sum(block_sizes), n_features)
        The planted axes, as rows like `components_`, block after block.

    Examples
    --------
    >>> from sklearn_pjbd.datasets import make_grouped_rows
    >>> X, y, axes = make_grouped_rows(random_state=0)
    >>> X.shape, axes.shape
    ((1000, 20), (6, 20))
    """
    partition = check_partition(block_sizes, None, check_count(n_features, "n_features"))
    rng, k = check_rng(random_state), partition.k
    shape = (check_count(n_groups, "n_groups"), check_count(n_per_group, "n_per_group"))
    axes = np.linalg.qr(rng.standard_normal((n_features, k)))[0].T
    X = noise * rng.standard_normal((*shape, n_features))
    for rows in X:
        scores = rng.standard_normal((n_per_group, k)) * 2 * 5 ** rng.random(k)
        rows += scores @ _block_rotation(partition, rng) @ axes + rng.standard_normal(n_features)
    return X.reshape(-1, n_features), np.repeat(np.arange(n_groups), n_per_group), axes


def _hermitian(factor: Array, semidefinite: bool) -> Array:
    return adjoint(factor) @ factor if semidefinite else factor + adjoint(factor)


def _block_rotation(partition: Partition, rng: np.random.Generator) -> Array:
    return np.linalg.qr(rng.standard_normal(partition.mask.shape) * partition.mask)[0]
