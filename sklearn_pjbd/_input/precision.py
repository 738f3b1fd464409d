"""The precision of the input, and what rounding in it can hide."""

from typing import Any

import numpy as np

from .._core.linalg import EPS, NULL, Array

_LARGEST = 1e140  # the objective is a sum of squares, and must not overflow or underflow


def is_single(dtype: Any) -> bool:
    return np.dtype(dtype).type in (np.float32, np.complex64)


def null_level(single: bool) -> float:
    """Return the eigenvalue that rounding can hide in a matrix with unit variances."""
    return 5e-7 if single else NULL


def resolution(means: Array, variances: Array, dtype: Any) -> Array:
    """Return the deviation that rounding may give each channel of a recording of this type.

    It grows with the channel's offset. In double precision it allows for some arithmetic too.
    """
    eps = float(np.finfo(dtype).eps) if np.dtype(dtype).kind == "f" else 0
    return max(eps, 1000 * EPS) * (np.abs(means) + 3 * np.sqrt(np.abs(variances)))


def epsilon(dtype: Any) -> float:
    return float(np.finfo(np.float32 if is_single(dtype) else float).eps)


def in_precision(array: Array, single: bool) -> Array:
    """Return a floating-point array in single precision if asked, else in double."""
    real, imaginary = (np.float32, np.complex64) if single else (np.float64, np.complex128)
    return array.astype(imaginary if array.dtype.kind == "c" else real, copy=False)


def check_scale(size: float, what: str) -> None:
    if size and not 1 / _LARGEST < size < _LARGEST:
        raise ValueError(
            f"The {what} are of size {size:.0e}, and their squares do not fit in double "
            "precision. Rescale X by a constant, which does not change the axes."
        )
