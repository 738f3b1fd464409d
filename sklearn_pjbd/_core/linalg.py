"""Small dense helpers.

Hot paths call NumPy's LAPACK alone. SciPy's wheels bring a second BLAS, and the two
thread pools slow each other down when calls alternate.
"""

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

EPS = float(np.finfo(np.float64).eps)
TINY = float(np.finfo(np.float64).tiny)
NULL = 1e-10  # with unit variances, an eigenvalue below this is taken for zero
NEGATIVE = 1e-5  # and one this far below zero is more than rounding, even in single precision
GRADED = 1e-5  # an eigenvalue this far below the largest has lost digits to it

_CACHED_PROBES = 4096  # entries: up to here, seeding a generator costs more than the draws
_NEWTON_SCHULZ_STEPS = 12  # beyond this many, an SVD is cheaper


def adjoint(a: Array) -> Array:
    """Return the conjugate transpose of a matrix, or of each matrix in a stack."""
    return a.conj().swapaxes(-1, -2)


def hermitian_part(a: Array) -> Array:
    return (a + adjoint(a)) / 2


def abs2(a: Array) -> Array:
    return a.real**2 + a.imag**2 if a.dtype.kind == "c" else a * a


def inner(a: Array, b: Array) -> float:
    return float(np.vdot(a, b).real)


def column_products(a: Array, b: Array) -> Array:
    """Return the real inner product of each column of `a` with that of `b`."""
    return np.einsum("ij,ij->j", a.conj(), b).real


def axis_rows(images: Array) -> Array:
    """Lay out (N, n, k) images as (k, N, n), so that BLAS sees those of each axis as a matrix."""
    return np.ascontiguousarray(images.transpose(2, 0, 1))


def couplings(stack: Array, weights: Array | None = None) -> Array:
    """Return Σ w_l |a_ij|²: what least squares gains if entry (i, j) lies inside a block."""
    if weights is None:
        return np.einsum("lij,lij->ij", stack, stack.conj()).real
    return np.einsum("l,lij->ij", weights, abs2(stack))


def diagonals(stack: Array) -> Array:
    """Return the (N, k) real diagonals of a stack of Hermitian matrices."""
    return stack.diagonal(axis1=-2, axis2=-1).real


def diagonal_blocks(variances: Array, dtype: Any) -> Array:
    """Return the (N, k, k) matrices with these diagonals."""
    count, k = variances.shape
    blocks = np.zeros((count, k * k), dtype)
    blocks[:, :: k + 1] = variances
    return blocks.reshape(count, k, k)


def remove_traces(stack: Array) -> Array:
    """Subtract from each matrix, in place, the multiple of the identity that is nearest."""
    axes = np.arange(stack.shape[1])
    stack[:, axes, axes] -= diagonals(stack).mean(axis=1, keepdims=True)
    return stack


def gaussian(rng: np.random.Generator, shape: tuple[int, ...], dtype: Any = float) -> Array:
    """Draw standard normal entries, with an imaginary part if `dtype` is complex."""
    draw = rng.standard_normal(shape)
    return draw + 1j * rng.standard_normal(shape) if np.dtype(dtype).kind == "c" else draw


def probes(n: int, count: int) -> Array:
    """Return generic vectors that are the same on every call, so fits are deterministic."""
    if n * count > _CACHED_PROBES:
        return _draw_probes.__wrapped__(n, count)
    return _draw_probes(n, count).copy()


@lru_cache(maxsize=32)
def _draw_probes(n: int, count: int) -> Array:
    return np.random.default_rng(n).standard_normal((n, count))


def polar_factor(a: Array) -> Array:
    """Return the matrix with orthonormal columns that is nearest to `a`."""
    u, _, vh = np.linalg.svd(a, full_matrices=False)
    return u @ vh


def reorthonormalize(a: Array) -> Array:
    """Return `polar_factor(a)`, by Newton-Schulz products if `a` is well conditioned."""
    eps = float(np.finfo(a.dtype).eps)
    for _ in range(_NEWTON_SCHULZ_STEPS):
        excess = adjoint(a).dot(a)
        diagonal = excess.reshape(-1)[:: len(excess) + 1]
        diagonal -= 1
        squared_error = inner(excess, excess)
        if not squared_error < 1:  # shrink it into the range where the iteration converges
            diagonal += 1
            shrink = min(1.0, 2 / (float(np.abs(excess).sum(axis=0).max()) + TINY))
            a, excess = a * shrink**0.5, excess * shrink - np.eye(len(excess), dtype=a.dtype)
        excess *= -0.5
        if eps <= squared_error < 0.1:  # one more term of the series cubes the error
            excess += 1.5 * excess.dot(adjoint(excess))
        a = a + a.dot(excess)
        if squared_error < eps ** (2 / 3):
            return a
    return polar_factor(a)


def orthonormalize(block: Array) -> Array:
    """Return the Q of a QR factorisation, by Cholesky's where the columns are far apart."""
    products = adjoint(block) @ block
    norms = np.maximum(np.sqrt(products.diagonal().real), 1e-140)
    products = products / norms / norms[:, None]
    if not np.linalg.eigvalsh(products)[0] > 1e-10:
        return np.linalg.qr(block)[0]
    factor = adjoint(np.linalg.inv(np.linalg.cholesky(products)))
    return reorthonormalize(block @ (factor / norms[:, None]))


def reject(block: Array, basis: Array) -> Array:
    """Remove from `block` its part in the span of the orthonormal `basis`."""
    return block - basis @ (adjoint(basis) @ block)


def new_directions(block: Array, basis: Array) -> Array:
    """Return an orthonormal basis of what `block` adds to the span of `basis`, maybe none."""
    block = block / np.maximum(np.linalg.norm(block, axis=0), TINY)
    for threshold in (1e-14, 0.25):  # the second round mends the rounding of the first
        block = reject(block, basis)
        values, vectors = np.linalg.eigh(adjoint(block) @ block)
        keep = values > threshold
        block = block @ (vectors[:, keep] / np.sqrt(values[keep]))
    return block


def orthonormal_beyond(block: Array, basis: Array) -> Array:
    """Orthonormalise `block` against `basis`, with arbitrary columns where it adds nothing."""
    if block.shape[1] == 1:  # where it adds enough, the basis need not be factorised
        rest = reject(block, basis)
        if inner(rest, rest) > inner(block, block) / 4:
            rest = reject(rest, basis)
            return rest / inner(rest, rest) ** 0.5
    return np.linalg.qr(np.hstack([basis, block]))[0][:, basis.shape[1] :]


def complement(basis: Array) -> Array:
    """Return an orthonormal basis of all that is orthogonal to `basis`."""
    return np.linalg.qr(basis, "complete")[0][:, basis.shape[1] :]


def graded_eigh(matrix: Array) -> tuple[Array, Array]:
    """Return eigenvalues, largest first, and eigenvectors, the small ones accurate too.

    LAPACK's error is relative to the largest eigenvalue, which swamps the small ones of
    data in mixed units. They are solved for again, in their own subspace.
    """
    values, vectors = np.linalg.eigh(matrix)
    small = np.abs(values) < GRADED * max(values[-1], -values[0])
    if np.count_nonzero(small) > 1:
        basis = vectors[:, small]
        rest, rotation = graded_eigh(hermitian_part(adjoint(basis) @ matrix @ basis))
        values[small], vectors[:, small] = rest[::-1], basis @ rotation[:, ::-1]
    return values[::-1], vectors[:, ::-1]
