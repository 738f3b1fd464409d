"""The classifier's common axes: which numbers of them to try, and how they are found."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from .._core.linalg import Array
from .._core.matrices.family import DenseFamily
from .._core.models.least_squares import fit_least_squares
from .._core.partition import Partition
from .._core.solvers.driver import Limits
from .._core.structure.finest import Noise
from .._fitting.settings import Settings
from .._input.parameters import check_count, check_n_components, check_partition, is_auto
from .classes import Classes

_ROUGH = Limits(tol=1e-4, max_iter=30)  # for blocks in the search: finer ranks them a little better
_FINAL = Settings()


def counts_to_try(n_components: Any, block_size: Any, n: int, rank: int) -> list[int]:
    """Check k and the blocks. Unless they fix k, return a ladder that is closer near the top."""
    k = (
        None
        if is_auto(n_components)
        else check_count(n_components, 'n_components, if not "auto",', 0)
    )
    if k:
        check_n_components(k, n)
    if np.ndim(block_size):
        return [check_partition(block_size, k, n).k]
    if block_size is not None:
        check_partition(block_size, None, n)
    if k is not None:
        return [k]
    low = (2**step for step in range(rank.bit_length()) if 2**step < rank / 4)
    return sorted({0, *low, *(int(np.ceil(rank / 1.5**step)) for step in range(4))})


def nested_axes(counts: list[int], classes: Classes) -> Iterator[tuple[Array, Array, list[int]]]:
    """Yield the principal axes of the differences, which serve every k at once."""
    P = classes.principal_axes()[:, : counts[-1]] if counts[-1] else classes.filters[:0].T
    yield P, P.T @ classes.differences @ P, counts


def block_axes(
    block_size: Any, counts: list[int], classes: Classes
) -> Iterator[tuple[Array, Array, list[int]]]:
    """Yield a rough fit of the blocks for each k."""
    family, axes = DenseFamily(classes.differences), classes.principal_axes()
    for k in counts:
        partition = _partition(block_size, k, family.n)
        result = fit_least_squares(family, classes.weights, partition, "auto", _ROUGH, axes[:, :k])
        yield result.P, result.blocks, [k]


def final_axes(block_size: Any, k: int, classes: Classes) -> tuple[Array, Array, tuple[int, ...]]:
    """Return the axes, the blocks of the differences on them, and the blocks' sizes."""
    if k and block_size is not None and not is_auto(block_size):
        family = DenseFamily(classes.differences)
        result = _FINAL.fit_blocks(
            family, classes.weights, _partition(block_size, k, family.n), "auto"
        )
        return result.P, result.blocks, result.block_sizes
    P, blocks, _ = next(nested_axes([k], classes))
    if not k or block_size is None:
        return P, blocks, (P.shape[1],) * (k > 0)
    identity, noise = np.eye(P.shape[1]), Noise(dof=classes.dof + 1e-3, is_whitened=True)
    result = _FINAL.fit_blocks(
        DenseFamily(identity + blocks), classes.weights, Partition([len(identity)]), "auto", noise
    )
    return P @ result.P, result.blocks - identity, result.block_sizes


def _partition(block_size: Any, k: int, rank: int) -> Partition:
    return check_partition(block_size, k, k).kept(np.arange(k) < rank)
