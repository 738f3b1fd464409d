"""Rows and matrices into a fitted model's axes, and back."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from .._core.block_vectors import (
    LOG_FLOOR,
    block_logarithms,
    feature_count,
    from_vectors,
    map_eigenvalues,
    to_vectors,
)
from .._core.linalg import Array, adjoint
from .._core.memory import CHUNK_BYTES, chunks, require_memory
from .._core.partition import Partition
from .._input.containers.distributed import by_first_axis, map_chunks
from .._input.containers.kinds import is_dask, unmasked, unwrapped
from .._input.messages import listed, warn
from .._input.precision import in_precision, is_single
from .._input.stacks.stack import checked_family
from .._input.tables.table import Table, require_finite


def project_rows(table: Table, mean: Array, components: Array) -> Any:
    project = partial(_project_rows, mean.astype(float), _double(components).T, table.columns)
    return _mapped(project, table.values)


def project_stack(
    stack: Any, components: Array, partition: Partition, output: str, typical: Array
) -> Any:
    """Return the features that `output` names. `typical` is the diagonal of the fit's mean."""
    return _mapped(
        partial(_project_stack, adjoint(_double(components)), partition, output, typical), stack
    )


def restore(Z: Any, mean: Array, patterns: Array, partition: Partition, output: str) -> Any:
    """Map k scores back to a row, and a k-by-k matrix or its features back to a matrix."""
    Z = unwrapped(Z)
    Z = by_first_axis(Z) if is_dask(Z) else np.asarray(unmasked(Z))
    k, widths = partition.k, {feature_count(partition, is_complex) for is_complex in (False, True)}
    if Z.shape[1:] == (k,):
        return _mapped(partial(_restore_rows, mean, patterns), Z)
    if Z.shape[1:] == (k, k) or (Z.ndim == 2 and Z.shape[1] in widths):
        return _mapped(partial(_restore_stack, patterns, partition, output), Z)
    raise ValueError(
        f"inverse_transform takes what transform gives: rows of n_components_={k} scores, or "
        f"{k}-by-{k} matrices or their features. Got shape {Z.shape}."
    )


def _mapped(function: Callable[[Any, int], Array], X: Any) -> Any:
    return map_chunks(partial(_keeping_precision, function), X)


def _keeping_precision(function: Callable[[Any, int], Array], X: Any, first: int) -> Array:
    return in_precision(function(X, first), is_single(X.dtype))


def _double(array: Array) -> Array:
    return in_precision(array, single=False)


def _project_rows(mean: Array, axes: Array, columns: list | None, X: Any, _: int) -> Array:
    if sparse.issparse(X):
        require_finite(X, columns)
        return X @ axes - mean @ axes
    scores = np.empty((len(X), axes.shape[1]), axes.dtype)
    for rows in chunks(len(X), mean.nbytes, max(CHUNK_BYTES // 8, axes.nbytes)):
        require_finite(X[rows], columns)
        scores[rows] = (X[rows] - mean) @ axes
    return scores


def _project_stack(
    axes: Array, partition: Partition, output: str, typical: Array, stack: Any, first: int
) -> Array:
    projected = checked_family(stack).project(axes)
    if output == "matrix":
        return projected
    if output == "log":
        projected, is_flat = block_logarithms(projected, partition, typical)
        if is_flat.any():
            warn(
                "These matrices have no variance along an axis: "
                f"{listed(first + np.flatnonzero(is_flat))}. "
                f'Under output="log" they get a floor of {LOG_FLOOR:g} of the fit\'s variance. '
                "If they are flat epochs, drop them."
            )
    return to_vectors(projected, partition)


def _restore_rows(mean: Array, patterns: Array, Z: Array, _: int) -> Array:
    _check_result(Z, patterns.shape[1])
    rows = _double(Z) @ patterns
    rows += mean
    return rows


def _restore_stack(patterns: Array, partition: Partition, output: str, Z: Array, _: int) -> Array:
    _check_result(Z, patterns.shape[1] ** 2)
    matrices = _double(Z) if Z.ndim == 3 else from_vectors(_double(Z), partition)
    if Z.ndim == 2 and output == "log":
        matrices = map_eigenvalues(np.exp, matrices, partition)
    return patterns.T @ matrices @ patterns.conj()


def _check_result(Z: Array, entries: int) -> None:
    require_memory(8 * len(Z) * entries, "The result of inverse_transform", "Pass fewer at a time.")
    if not np.isfinite(_double(Z)).all():
        raise ValueError("X contains NaN or infinity; give finite numbers.")
