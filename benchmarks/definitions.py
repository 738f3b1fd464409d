"""The objectives and the measures of error in plain NumPy, written without the package."""

import numpy as np
from scipy.linalg import block_diag


def block_mask(sizes):
    return block_diag(*(np.ones((size, size)) for size in sizes))


def block_parts(A, P, sizes):
    return (P.conj().T @ A @ P) * block_mask(sizes)


def objective(A, P, sizes, weights=1):
    return (weights * (np.abs(block_parts(A, P, sizes)) ** 2).sum(axis=(1, 2))).sum()


def random_axes(rng, n, k, dtype=float):
    draw = rng.standard_normal((n, k))
    return np.linalg.qr(draw + 1j * rng.standard_normal((n, k)) if dtype is complex else draw)[0]


def amari(filters, mixing):
    """Return Amari's index, which is 0 if the filters undo the mixing and at most 1."""
    gains, n = np.abs(filters @ mixing), len(filters)
    excess = sum((gains.sum(axis) / gains.max(axis) - 1).sum() for axis in (0, 1))
    return excess / (2 * n * (n - 1))


def interference(filters, mixing, size):
    """Return, in decibels, the mean share of a component's power that is from other blocks."""
    powers = (np.abs(filters @ mixing) ** 2).reshape(len(filters), -1, size).sum(axis=2)
    return 10 * np.log10(np.mean(1 - powers.max(axis=1) / powers.sum(axis=1)))


def pham(A, filters, sizes):
    D = filters @ A @ filters.conj().T
    return np.mean(np.linalg.slogdet(D * block_mask(sizes))[1] - np.linalg.slogdet(D)[1]) / 2
