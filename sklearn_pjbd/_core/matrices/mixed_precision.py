"""A large dense family whose products cost about half as much, and are as exact as a solver needs.

Given the images A·V of orthonormal columns V in double precision, a block B = V·C + D has the
images (A·V)·C + A·D. Only A·D is a new product, and it is taken in single precision. Its error is
1e-7 of ‖D‖, and its part along V follows exactly from symmetry, so the error in BᴴAB is of the
second order in D. Once the solver's steps are too short for that, the product is taken in double
precision, and B becomes the next V. This is iterative refinement, and no solver has to know of it.

References
----------
Higham and Mary, "Mixed precision algorithms in numerical linear algebra", Acta Numerica 31, 2022.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np

from ..linalg import Array, adjoint, axis_rows, hermitian_part, inner
from ..partition import Partition
from .family import DenseFamily, Family
from .projection import Projection, from_images
from .single_precision import Triangles

T = TypeVar("T")


@dataclass(frozen=True)
class _Tuning:
    # The least n. Below it, Python's calls outweigh the products that are saved.
    order: int = 400
    # The least n / k. With wider blocks, the corrections cost what single precision saves.
    ratio: int = 20
    # The largest stack. Above it, even a fraction of a copy may not fit.
    bytes: int = 2**31
    # The shortest step, against ‖D‖, in single precision. A shorter one gains less than the error.
    step: float = 1e-3
    # The error of BᴴAB, for a D of norm 1, against a typical entry of the matrices.
    rounding: float = 3e-7


_TUNING = _Tuning()


class _Product(NamedTuple):
    block: Array
    rows: Array  # the images, laid out as (m, N, n)
    error: float = 0.0  # of the diagonal of BᴴAB, relative to its least entry

    @property
    def images(self) -> Array:
        return self.rows.transpose(1, 2, 0)


def suits_mixed_precision(family: Family, k: int) -> bool:
    is_large = family.n >= max(_TUNING.order, _TUNING.ratio * k)
    return isinstance(family, DenseFamily) and is_large and family.dense_bytes <= _TUNING.bytes


class MixedFamily(DenseFamily):
    """It keeps its last products, so it serves one fit, and callers must not write to them."""

    def __init__(self, exact: Family) -> None:
        vars(self).update(vars(exact))  # with the norms that are known
        self.exact = exact
        self.reference: _Product | None = None
        self.last: _Product | None = None

    @cached_property
    def triangles(self) -> Triangles:
        return Triangles(self.exact)

    def mixtures(self, coefficients: Array) -> Callable[[Array], Array]:
        """Form the sums in single precision. They take over the copy's memory."""
        sums, self.reference = self.triangles, None
        del self.triangles
        sums.mix(coefficients)
        return sums.multiply_columns

    def multiply(self, block: Array) -> Array:
        if self.last is None or not np.array_equal(block, self.last.block):
            self.last = self._refined(block) or self._in_double(block)
            self.error = self.last.error
        return self.last.images

    def project(self, basis: Array) -> Array:
        return hermitian_part(adjoint(basis) @ self.multiply(basis))

    def map_projections(
        self, function: Callable[[Projection], T], P: Array, partition: Partition
    ) -> Iterable[T]:
        return [function(from_images(slice(0, self.n_matrices), self.multiply(P), P, partition))]

    def _in_double(self, block: Array) -> _Product:
        product = _Product(block.copy(), axis_rows(self.exact.multiply(block)))
        if np.abs(adjoint(block) @ block - np.eye(block.shape[1])).max() < 1e-12:
            self.reference = product
        return product

    def _refined(self, block: Array) -> _Product | None:
        """Return the product by way of the reference, unless its error would show."""
        if self.reference is None or self.last is None:
            return None
        inside = adjoint(self.reference.block) @ block
        outside = block - self.reference.block @ inside
        distance = inner(outside, outside) ** 0.5
        # A typical image sets the error, which counts against the least one.
        grading = self.grading(min(inner(row, row) for row in self.last.rows) ** 0.5)
        step = block - self.last.block if block.shape == self.last.block.shape else outside
        if inner(step, step) ** 0.5 <= _TUNING.step * distance * grading:
            return None
        error = _TUNING.rounding * grading / self.n**0.5
        if 2 * distance**2 > (size := inner(block, block)):  # the reference would spare little
            return _Product(block.copy(), self._in_single(block), error * size)
        if len(inside) > block.shape[1]:  # the corrections cost as much as the reference is wide
            kept, inside = np.linalg.qr(inside)
            rows = np.tensordot(kept, self.reference.rows, (0, 0))
            self.reference = _Product(self.reference.block @ kept, rows)
        rows = self._corrected(self.reference, outside)
        rows += np.tensordot(inside, self.reference.rows, (0, 0))
        return _Product(block.copy(), rows, error * distance**2)

    def _corrected(self, reference: _Product, outside: Array) -> Array:
        """Return A·D from single precision, with its part along V replaced by (A·V)ᴴ·D."""
        V, rows = reference.block, self._in_single(outside)
        flat, width = rows.reshape(-1, self.n), V.shape[1]
        along = reference.rows.reshape(-1, self.n) @ outside.conj()
        along = along.reshape(width, self.n_matrices, -1)
        flat += (along.T.conj().reshape(-1, width) - flat @ V.conj()) @ V.T
        return rows

    def _in_single(self, block: Array) -> Array:
        rounded = self.triangles.multiply(block).transpose(2, 0, 1)
        return np.multiply(rounded, self.triangles.unit, dtype=self.dtype, order="C")
