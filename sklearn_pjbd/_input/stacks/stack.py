"""A stack of matrices, in any of its forms, as a checked family."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from ..._core.linalg import NEGATIVE, TINY, Array, adjoint, probes
from ..._core.matrices.family import DenseFamily, Family, Part
from ..._core.matrices.operators import OperatorFamily, scaled
from ..containers.distributed import DistributedStack, by_first_axis
from ..containers.kinds import is_a, is_dask, ordered_categories, unmasked, unwrapped
from ..parameters import check_group_sizes, check_weights
from ..precision import check_scale, is_single
from ..tables.labels import as_array, as_labels, warn_lookalikes
from .names import by_name, is_named_list, without_labels

_N_PROBES = 4
_FEW_BYTES = 2**17  # up to here, comparing every entry is quicker than the probes
_ROUNDING = 1e-13  # less asymmetry than this, against the matrix's norm, is ignored
_LANCZOS_STEPS = 20


class Stack(NamedTuple):
    matrices: Any  # an (N, n, n) array or a `ListedStack`
    names: Array
    features: list | None

    def named(self, groups: Any) -> "Stack":
        """Return the stack with `groups`, if given, as its names."""
        if groups is None:
            return self
        names = as_labels(groups, len(self.names), "groups", "matrices").copy()
        warn_lookalikes(names)
        return self._replace(names=names)

    def sizes(self, group_sizes: Any) -> Array | None:
        if group_sizes is None:
            return None
        return check_group_sizes(by_name(group_sizes, "group_sizes", self.names), len(self.names))

    def weights(self, weights: Any, name: str = "weights") -> Array:
        return check_weights(by_name(weights, name, self.names), len(self.names), name)


def is_stack(X: Any) -> bool:
    """Say whether X is matrices rather than rows, without converting it."""
    if is_named_list(X):
        return True
    if not _is_sequence(X):
        return not is_a(X, "DataFrame") and getattr(X, "ndim", 0) > 2
    if len(X) == 0 or len(getattr(X[0], "shape", ())) >= 2:
        return True
    return isinstance(X[0], list | tuple) and len(X[0]) > 0 and np.ndim(X[0][0]) > 0


class CheckedStack(NamedTuple):
    """Finite Hermitian matrices, and what the caller said of them."""

    family: Family
    names: Array
    features: list | None
    is_single: bool
    sizes: Array | None
    weights: Array | float
    categories: list | None  # the order that the names came with


def read_stack(
    X: Any, groups: Any = None, group_sizes: Any = None, weights: Any = None
) -> CheckedStack:
    stack = as_stack(X).named(groups)
    return CheckedStack(
        checked_family(stack.matrices),
        stack.names,
        stack.features,
        is_single(stack.matrices.dtype),
        stack.sizes(group_sizes),
        1.0 if weights is None else stack.weights(weights, "sample_weight"),
        ordered_categories(groups),
    )


def as_stack(X: Any, features: list | None = None) -> Stack:
    """Return X without reading its numbers. Labelled matrices follow `features`, or the first."""
    X, names, features = without_labels(X, features)
    stack = _as_matrices(X)
    return Stack(stack, np.arange(stack.shape[0]) if names is None else as_array(names), features)


def _as_matrices(X: Any) -> Any:
    stack: Any
    if _is_sequence(X):
        stack = ListedStack(X)
    elif sparse.issparse(X) or isinstance(X, LinearOperator):
        raise ValueError("Give sparse matrices and LinearOperators in a list: [A] for one.")
    else:
        stack = by_first_axis(X) if is_dask(X) else _numbers(X)
    if len(stack.shape) != 3:
        raise ValueError(
            f"A stack must have shape (N, n, n); got {stack.shape}. For one matrix, pass [A]."
        )
    if stack.shape[1] != stack.shape[2]:
        raise ValueError(
            f"The matrices must be square, shaped (N, n, n); got {stack.shape}. "
            "If these are (epochs, channels, times), pass signal.epoch_covariances(X)."
        )
    if 0 in stack.shape:
        raise ValueError(f"The stack is empty, of shape {stack.shape}; give at least one matrix.")
    return stack


def checked_family(stack: Any) -> Family:
    """Return the family of finite Hermitian matrices, less any asymmetry of rounding size."""
    family = _family(stack, symmetrize=False)
    if isinstance(family, DenseFamily) and family.dense_bytes <= _FEW_BYTES:
        dense = family.dense()
        if not np.count_nonzero(dense != adjoint(dense)) and (size := abs(dense).max()) < np.inf:
            check_scale(size, "matrices")
            return family
    with np.errstate(all="ignore"):
        # A few probes cost a fifth of comparing each matrix with its transpose.
        sizes, asymmetry = family.gather(partial(_probe, probes(family.n, _N_PROBES))).T
    if not (largest := sizes.max()) < np.inf:
        raise ValueError(
            f"Matrix {np.isfinite(sizes).argmin()} contains NaN or infinity; drop or mend it."
        )
    check_scale(largest, "matrices")
    is_rounding = asymmetry <= _rounding(stack.dtype) * largest  # as of a matrix that should be 0
    asymmetry /= sizes + TINY
    if asymmetry.max() <= _ROUNDING:
        return family
    if (beyond := (asymmetry > (1e-5 if is_single(stack.dtype) else 1e-6)) & ~is_rounding).any():
        raise ValueError(
            f"Matrix {beyond.argmax()} is not Hermitian (symmetric): it differs from its conjugate "
            f"transpose by about {asymmetry[beyond][0]:.0e} of its norm. "
            "If that is harmless, replace each matrix A by (A + A.conj().T) / 2. If these are "
            "epochs, pass signal.epoch_covariances(X)."
        )
    return _family(stack, symmetrize=True)


def _rounding(dtype: Any) -> float:
    """Return the share of the largest matrix that rounding may leave in any other."""
    return 2e-6 if is_single(dtype) else _ROUNDING


def semidefinite(family: Family, needed_by: str, dtype: Any = float) -> Family:
    """Return the family, unless a few Lanczos steps find a negative eigenvalue.

    An indefinite matrix that is only rounding beside the others, in its `dtype`, is made zero.
    """
    if family.semidefinite:
        return family
    least, greatest, _ = family.spectrum_ends(_LANCZOS_STEPS).T
    negative, norms = least < -NEGATIVE * np.abs(greatest), np.maximum(-least, greatest)
    refuse_negative(negative & (norms > _rounding(dtype) * norms.max()), needed_by)
    return scaled(family, ~negative) if negative.any() else family


def refuse_negative(negative: Array, needed_by: str) -> None:
    if negative.any():
        raise ValueError(
            f"Matrix {negative.argmax()} has a negative eigenvalue, but {needed_by} needs positive "
            "semidefinite matrices. The least-squares fit, as in pjbd, takes indefinite ones."
        )


class ListedStack:
    """A list of matrices, sliced like an array so that it need not be copied into one."""

    def __init__(self, items: Sequence[Any]) -> None:
        self.items = [_matrix(item) for item in items]
        if not self.items:
            raise ValueError("X is empty; give at least one matrix, or rows.")
        first = self.items[0].shape
        for index, item in enumerate(self.items):
            if item.shape != first:
                raise ValueError(
                    f"The stack is ragged: matrix {index} has shape {item.shape} and matrix 0 "
                    f"has shape {first}. All must have the same shape."
                )
        self.shape = (len(self.items), *first)
        self.dtype = np.result_type(*{np.dtype(item.dtype) for item in self.items})
        self.is_dense = all(isinstance(item, np.ndarray) for item in self.items)

    def __getitem__(self, index: Any) -> Array:
        which, *within = index if isinstance(index, tuple) else (index,)
        items = [item[tuple(within)] for item in self.items[which]]
        return items[0][None] if len(items) == 1 else np.stack(items)


def _is_sequence(X: Any) -> bool:
    of_objects = isinstance(X, np.ndarray) and X.dtype == object and X.ndim == 1
    return isinstance(X, list | tuple) or of_objects


def _matrix(item: Any) -> Any:
    if sparse.issparse(item):
        return item.tocsr()
    if not isinstance(item, LinearOperator):
        return _numbers(unwrapped(item))
    if item.dtype is not None:
        return item
    dtype = (item @ np.zeros((item.shape[1], 1))).dtype
    return LinearOperator(item.shape, item.matvec, matmat=item.matmat, dtype=dtype)


def _numbers(X: Any) -> Array:
    X = unmasked(X, "The stack")
    try:
        array = np.asarray(X)
        if array.dtype == object:
            array = array.astype(complex)
            return array if array.imag.any() else array.real
    except (TypeError, ValueError) as error:
        raise ValueError("A matrix is ragged, or holds something other than numbers.") from error
    if array.dtype.kind not in "biufc":
        raise ValueError(f"The matrices must hold numbers; got dtype {array.dtype}.")
    return array


def _family(stack: Any, symmetrize: bool) -> Family:
    if is_dask(stack):
        return DistributedStack(stack, symmetrize)
    if isinstance(stack, ListedStack) and not stack.is_dense:
        return OperatorFamily([_operator(item, symmetrize) for item in stack.items])
    return DenseFamily(stack, symmetrize=symmetrize)


def _operator(item: Any, symmetrize: bool) -> Any:
    if isinstance(item, LinearOperator):
        return item  # it need not know its adjoint
    item = item.astype(np.result_type(item.dtype, float), copy=False)
    return (item + item.conj().T) / 2 if symmetrize else item


def _probe(vectors: Array, part: Part) -> Array:
    """Return (N, 2): about how large each matrix is, and how large its asymmetry."""
    small = vectors.T @ part.multiply(vectors)
    return np.abs([small, small - adjoint(small)]).max(axis=(2, 3)).T
