"""The terms of a trace sum."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._core.linalg import Array
from ..._core.matrices.family import Family
from ..parameters import check_count, check_n_components, check_weights
from .stack import as_stack, checked_family, semidefinite


class Term(NamedTuple):
    """One term, ``weight * trace((Qᴴ @ matrix @ Q) ** power)`` with ``Q = P[:, columns]``.

    A plain tuple of the same fields serves as well.

    Attributes
    ----------
    matrix : array-like, sparse matrix or LinearOperator of shape (n, n)
        Hermitian and positive semidefinite.
    columns : sequence of int or slice
        The columns of P that the term sees. Terms may share columns.
    power : int, default=1
        The matrix power, at least 1.
    weight : float, default=1.0
        Not negative.

    Examples
    --------
    >>> from sklearn_pjbd import Term
    >>> Term([[2, 0], [0, 1]], columns=[0], power=2).weight
    1.0
    """

    matrix: Any
    columns: Sequence[int] | slice
    power: int = 1
    weight: float = 1.0


def read_terms(
    terms: Iterable[Any], n_components: Any
) -> tuple[Family, tuple[Array, Array, Array]]:
    """Return the terms' matrices, and their weights, powers and (N, k) marks of columns."""
    given = [_term(term) for term in terms]
    if not given:
        raise ValueError("terms is empty; give at least one Term(matrix, columns).")
    family = checked_family(as_stack([term.matrix for term in given]).matrices)
    k = check_n_components(n_components, family.n)
    weights = check_weights([term.weight for term in given], len(given))
    powers = np.array([check_count(term.power, "A term's power") for term in given])
    columns = np.array([_marks(term.columns, k) for term in given])
    family = semidefinite(family, "maximize_trace_sum")
    family.semidefinite = True
    norms = family.frobenius_norms
    exponents = (powers * np.log10(np.where(norms > 0, norms, 1)))[norms > 0]
    if exponents.size and abs(exponents.max()) > 280:
        raise ValueError("These powers do not fit in double precision. Rescale the matrices.")
    return family, (weights, powers, columns)


def _term(term: Any) -> Term:
    if isinstance(term, dict):
        return Term(**term)
    if not isinstance(term, tuple | list) or not 2 <= len(term) <= 4:
        raise ValueError("Each term must be a Term or a tuple (matrix, columns, power, weight).")
    return Term(*term)


def _marks(columns: Any, k: int) -> Array:
    chosen = np.arange(k)[columns] if isinstance(columns, slice) else np.ravel(columns)
    marks = np.isin(np.arange(k), chosen)
    if chosen.dtype.kind not in "iu" or not 0 < len(chosen) == marks.sum():
        raise ValueError(
            f"A term's columns must be distinct integers from 0 to {k - 1}, at least one; "
            f"got {columns!r}."
        )
    return marks
