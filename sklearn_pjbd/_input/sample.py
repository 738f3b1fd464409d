"""What rows and stacks both become."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._core.linalg import EPS, NULL, Array
from .._core.matrices.coordinates import Frame

_LARGEST = 1e140  # the objective is a sum of squares, and must not overflow or underflow


class Rows(NamedTuple):
    """The rows behind a sample. A code is a matrix's place, or -1 for a row that is in none."""

    values: Any
    codes: Any
    weights: Any


@dataclass(frozen=True)
class Sample:
    """Checked matrices, and what is known of the groups that they describe."""

    frame: Frame
    labels: Array
    sizes: Array | None
    dof: Array | None
    means: Array
    mean: Array
    is_stack: bool
    is_single: bool  # whether the input was in single precision
    columns: list | None = None  # the features' labels
    categories: list | None = None  # the order that the groups' labels came with
    emphasis: Array | float = 1.0  # what multiplies each matrix's weight
    support: Array | None = None  # which rows or matrices a robust estimate kept
    mixture: dict[str, Array] | None = None  # the normal groups by which gaps are filled
    is_wishart: bool = True  # whether the matrices are plain sample covariances
    shrinkage: Array | None = None  # of each matrix
    unshrunk: "Sample | None" = None
    rows: Rows | None = None  # if the matrices are their covariances

    @property
    def n_features(self) -> int:
        return len(self.mean)

    @property
    def rank(self) -> int:
        """The most that the matrices' joint rank can be."""
        if self.is_stack or self.dof is None:
            return self.n_features
        return min(self.frame.family.n, max(round(self.dof.sum()), 1))

    @property
    def null(self) -> float:
        """As `null_level`. Covariances of rows are in double precision."""
        return null_level(self.is_single and self.is_stack)

    @property
    def dtype(self) -> type:
        """The precision in which the matrices were computed."""
        return np.float32 if self.is_single and self.is_stack else float

    @property
    def eps(self) -> float:
        return epsilon(self.dtype)

    @property
    def resolution(self) -> Array | None:
        """What rounding may add to each feature, where the rows and so their offsets were seen."""
        if self.is_stack or self.frame.filters is not None:
            return None
        variances = self.frame.family.diagonals.max(axis=0)
        dtype = np.float32 if self.is_single else float
        return resolution(np.abs(self.means).max(axis=0), variances, dtype)

    def weights(self, weighting: str) -> Array:
        if self.dof is None or weighting == "uniform":
            return self.emphasis * np.ones(len(self.labels))
        return self.emphasis * self.dof / self.dof.mean()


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
