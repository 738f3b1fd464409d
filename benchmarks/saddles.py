"""How often a fit that reports convergence on a symmetric problem is a saddle."""

import warnings
from collections.abc import Iterator
from itertools import product

import numpy as np
from scipy import linalg, sparse

from sklearn_pjbd import pjbd

from .measure import report

_PARTITIONS = [(1,), (1, 1), (1, 1, 1, 1), (2,), (2, 2), (3, 2, 1)]
_PADDED = 2000  # the order from which two matrices are too large to be tested at the end


def path(n: int) -> np.ndarray:
    """Return a path graph and its nodes' coordinate."""
    return np.array([np.eye(n, k=1) + np.eye(n, k=-1), np.diag(np.arange(n) - (n - 1) / 2) / n])


def ring(n: int) -> np.ndarray:
    """Return a ring graph and its nodes' two coordinates."""
    angles, shift = 2 * np.pi * np.arange(n) / n, np.roll(np.eye(n), 1, axis=0)
    return np.array([shift + shift.T, np.diag(np.cos(angles)), np.diag(np.sin(angles))])


def spin(n: int) -> np.ndarray:
    """Return the operators Jx and Jz of spin (n − 1)/2."""
    steps = np.arange(1, n)
    raising = np.diag(np.sqrt(steps * (n - steps)), 1)
    return np.array([(raising + raising.T) / 2, np.diag(np.arange(n) - (n - 1) / 2)])


def saddles(limit: float) -> None:
    """Converged fits of paths, rings and spins that are saddles, by the exact Hessian."""
    cases = [
        *product(["auto"], ["auto", "spectral", "identity"], [(*range(4, 15), 20, 42, 64)], [0]),
        *product(["npdo", "accnpdo"], ["spectral", "identity"], [range(4, 11)], [0]),
        *product(["auto"], ["auto", "spectral", "identity"], [range(4, 15)], [_PADDED]),
    ]
    report(
        "A saddle counts if going on from it gains over 1e-8 of the objective",
        " solver,     init, padded to, fits, converged, saddles, largest gain",
        (_row(*case) for case in cases),
    )


def _row(solver: str, init: str, orders: tuple, padded: int) -> list:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        gains = np.array([*_gains(solver, init, orders, padded)])
    counts = len(gains), np.isfinite(gains).sum(), (gains > 1e-8).sum()
    return [solver, init, padded or "", *counts, f"{np.nanmax(gains):.0e}"]


def _gains(solver: str, init: str, orders: tuple, padded: int) -> Iterator[float]:
    """Yield the share that each fit left to gain, or NaN if it did not converge.

    Unless the Hessian is plainly negative, the fit is continued along its leading eigenvector.
    """
    for make, n, sizes in product((path, ring, spin), orders, _PARTITIONS):
        if sum(sizes) > n:
            continue
        A = given = make(n)
        if padded:
            given = [sparse.block_diag([a, sparse.csr_array((padded - n,) * 2)]) for a in A]
        start = np.eye(padded or n, sum(sizes)) if init == "identity" else init
        fit = pjbd(given, sizes, solver=solver, init=start, max_iter=200)
        if not fit.converged:
            yield np.nan
            continue
        P = linalg.polar(fit.P[:n])[0]
        curvature, move = _highest_curvature(A, P, sizes)
        starts = [P + 0.05 * move, P - 0.05 * move] if curvature > -1e-6 * fit.objective else []
        refits = (pjbd(A, sizes, init=near, tol=1e-11, max_iter=100) for near in starts)
        best = max(each.objective for each in (fit, *refits))
        yield 1 - fit.objective / best


def _highest_curvature(A: np.ndarray, P: np.ndarray, sizes: tuple) -> tuple[float, np.ndarray]:
    """Return the leading eigenpair of the Riemannian Hessian, which is formed in full."""
    (n, k), basis = P.shape, np.hstack([P, linalg.null_space(P.T)])
    mask, C = linalg.block_diag(*(np.ones((size, size)) for size in sizes)), basis.T @ A @ basis
    # A coordinate rotates axis j toward a later basis vector i that is not in its block.
    i, j = np.nonzero(np.tril(1 - np.vstack([mask, np.zeros((n - k, k))])))
    moves = np.zeros((len(i), n, k))
    moves[range(len(i)), i, j] = 1
    moves[:, :k] -= moves[:, :k].swapaxes(1, 2).copy()
    blocks, images = C[:, :k, :k] * mask, C @ moves[:, None]
    changes = (images[..., :k, :] + images[..., :k, :].swapaxes(2, 3)) * mask
    multipliers = (C[:, :k, :k] @ blocks).sum(axis=0)
    products = (images @ blocks + C[..., :k] @ changes).sum(axis=1) - moves @ multipliers
    hessian = np.tensordot(moves, products, ((1, 2), (1, 2)))
    values, vectors = np.linalg.eigh(2 * (hessian + hessian.T))
    return values[-1], basis @ np.tensordot(vectors[:, -1], moves, 1)
