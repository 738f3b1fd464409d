"""Families that are known by their products: sparse matrices, operators, derived matrices."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import chain
from typing import Any

import numpy as np
from scipy import sparse

from ..linalg import Array, adjoint, diagonals, reject
from ..memory import SMALL_BYTES, chunks
from .family import DenseFamily, DensePart, Family, Part, T

# What a derived family does to a block, given the part of its base: (part, block) -> images.
Action = Callable[[Part, Array], Array]

_EXACT_ORDER = 500  # up to this order an operator's entries are read off, not estimated
_BLOCK_WIDTH = 32  # the usual width of a block, which sets how many matrices make a part


@dataclass
class OperatorPart(Part):
    operators: Sequence[Any]
    which: slice
    n: int
    dtype: np.dtype

    def multiply(self, block: Array) -> Array:
        # Sparse products read and write by rows, and transposing would cost more than they do.
        block = np.ascontiguousarray(block)
        images = np.empty((self.n_matrices, *block.shape[-2:]), np.result_type(self.dtype, block))
        for index, operator in enumerate(self.operators):
            images[index] = operator @ (block if block.ndim == 2 else block[index])
        return images

    def row_norms(self) -> Array:
        return self._each(_sparse_row_norms, "row_norms")

    def diagonals(self) -> Array:
        return self._each(lambda matrix: matrix.diagonal().real, "diagonals")

    def _each(self, of_sparse: Callable[[Any], Array], method: str) -> Array:
        """Compute a vector for each matrix: exactly where that is cheap, else by estimate."""
        vectors = np.empty((self.n_matrices, self.n))
        for index, operator in enumerate(self.operators):
            alone = OperatorPart([operator], slice(0, 1), self.n, self.dtype)
            if sparse.issparse(operator):
                vectors[index] = of_sparse(operator)
            elif isinstance(operator, np.ndarray) or self.n <= _EXACT_ORDER:
                entries = operator[None] if isinstance(operator, np.ndarray) else alone.dense()
                part = DensePart(np.ascontiguousarray(entries, self.dtype))
                vectors[index] = getattr(part, method)()[0]
            else:
                vectors[index] = getattr(Part, method)(alone)[0]
        return vectors


def _sparse_row_norms(matrix: Any) -> Array:
    return np.sqrt(matrix.multiply(matrix.conj()).real @ np.ones(matrix.shape[1]))


class OperatorFamily(Family):
    """Any objects with a `shape`, a `dtype` and `@`."""

    pinned = True  # they may hold anything

    def __init__(self, operators: Sequence[Any], semidefinite: bool = False) -> None:
        dtype = np.result_type(*{operator.dtype for operator in operators})
        super().__init__(len(operators), operators[0].shape[0], dtype, semidefinite)
        self.operators = operators

    def map(self, function: Callable[[Part], T]) -> Iterable[T]:
        for which in chunks(self.n_matrices, self.n * _BLOCK_WIDTH * self.dtype.itemsize):
            yield function(OperatorPart(self.operators[which], which, self.n, self.dtype))


class DerivedPart(Part):
    def __init__(self, base: Part, action: Action, n: int) -> None:
        self.base, self.action, self.n, self.which = base, action, n, base.which

    def multiply(self, block: Array) -> Array:
        return self.action(self.base, block)


class DerivedFamily(Family):
    """Matrices of order `n` that `action` makes from those of `base`, without forming them."""

    def __init__(self, base: Family, action: Action, n: int) -> None:
        super().__init__(base.n_matrices, n, base.dtype, base.semidefinite)
        self.base, self.action, self.remote, self.pinned = base, action, base.remote, base.pinned

    def map(self, function: Callable[[Part], T]) -> Iterable[T]:
        return self.base.map(partial(_on_derived, function, self.action, self.n))

    def total(self, function: Callable[[Part], Array]) -> Array:
        return self.base.total(partial(_on_derived, function, self.action, self.n))


def _on_derived(function: Callable[[Part], T], action: Action, n: int, part: Part) -> T:
    return function(DerivedPart(part, action, n))


def congruent(family: Family, basis: Array) -> Family:
    """Return the family of basisᴴ·A_l·basis, formed only if it is small."""
    derived = DerivedFamily(family, partial(_congruent_images, basis), basis.shape[1])
    if derived.dense_bytes <= 2 * SMALL_BYTES and not family.remote:
        return DenseFamily(family.project(basis), family.semidefinite)
    derived.diagonals = derived.gather(lambda part: DensePart(part.dense()).diagonals())
    derived.row_norms = derived.gather(lambda part: np.linalg.norm(part.dense(), axis=2))
    return derived


def _congruent_images(basis: Array, part: Part, block: Array) -> Array:
    return adjoint(basis) @ part.multiply(basis @ block)


def scaled(family: Family, factors: Array) -> Family:
    """Return the family of factors[l]·A_l, for factors that are not negative."""
    derived = DerivedFamily(family, partial(_scaled_images, factors), family.n)
    derived.row_norms = family.row_norms * factors[:, None]
    derived.diagonals = family.diagonals * factors[:, None]
    return derived


def _scaled_images(factors: Array, part: Part, block: Array) -> Array:
    return part.multiply(block) * factors[part.which, None, None]


def deflated(family: Family, axes: Array, variances: Array | None = None) -> Family:
    """Return the family with the span of the orthonormal `axes` projected out.

    The (N, k) `variances` along them save a pass, if they are known.
    """
    if axes.shape[1] == 0:
        return family
    derived = DerivedFamily(
        family, lambda part, block: reject(part.multiply(reject(block, axes)), axes), family.n
    )
    derived.row_norms = family.row_norms  # products still round as the base's do
    variances = diagonals(family.project(axes)) if variances is None else variances
    derived.traces = family.traces - variances.sum(axis=1)
    return derived


def ridged(family: Family, ridges: Array) -> Family:
    """Return the family of A_l + diag(ridges[l])."""
    derived = DerivedFamily(
        family,
        lambda part, block: part.multiply(block) + ridges[part.which, :, None] * block,
        family.n,
    )
    derived.row_norms = family.row_norms + ridges
    derived.diagonals = family.diagonals + ridges
    return derived


def selected(family: Family, marks: Array) -> Family:
    """Return the family of the marked matrices, copied only if they are small."""
    if family.is_held and family.dense_bytes <= 2 * SMALL_BYTES:
        return DenseFamily(family.dense()[marks], family.semidefinite)
    return _Selection(family, marks)


class _Selection(Family):
    def __init__(self, base: Family, marks: Array) -> None:
        super().__init__(int(marks.sum()), base.n, base.dtype, base.semidefinite)
        self.base, self.marks = base, marks
        self.explicit, self.remote, self.pinned = base.explicit, base.remote, base.pinned
        self.row_norms, self.diagonals = base.row_norms[marks], base.diagonals[marks]

    def map(self, function: Callable[[Part], T]) -> Iterable[T]:
        return chain.from_iterable(self.base.map(partial(_on_selected, function, self.marks)))


class _SelectedPart(Part):
    def __init__(self, base: Part, marks: Array) -> None:
        self.base, self.marks, self.n = base, marks[base.which], base.n
        self.which = slice(
            int(marks[: base.which.start].sum()), int(marks[: base.which.stop].sum())
        )

    def multiply(self, block: Array) -> Array:
        blocks = block if block.ndim == 2 else block[self.marks.cumsum() - 1]
        return self.base.multiply(blocks)[self.marks]

    def dense(self) -> Array:
        return self.base.dense()[self.marks]


def _on_selected(function: Callable[[Part], T], marks: Array, part: Part) -> list[T]:
    return [function(_SelectedPart(part, marks))] if marks[part.which].any() else []
