"""A start from whole blocks, each grown as a common invariant subspace from one leading axis.

A heavy block often has only one axis v among the leading ones. The images A_l·v stay inside the
block, so the leading directions of that block Krylov space give the rest of it.

References
----------
Saad, "Numerical Methods for Large Eigenvalue Problems", revised edition, 2011.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..linalg import (
    TINY,
    Array,
    abs2,
    adjoint,
    axis_rows,
    column_products,
    orthonormal_beyond,
    probes,
)
from ..matrices.family import Part
from ..memory import chunks
from ..objective.problem import Problem


@dataclass(frozen=True)
class _Tuning:
    # For each axis sought. With fewer, noise in the images grows from one axis to the next.
    fewest_images: int = 2
    # Likewise. More only cost time, so many matrices are mixed down to this many.
    most_images: int = 4


_TUNING = _Tuning()


def can_grow(problem: Problem) -> bool:
    """Say whether images, and images of images, are enough to fill the largest block."""
    count, partition = problem.family.n_matrices, problem.partition
    is_enough = count * (count + 1) >= _TUNING.fewest_images * max(partition.sizes)
    return is_enough and partition.k < problem.family.n


def seed_count(problem: Problem) -> int:
    """Return how many axes to grow: more find blocks whose axes are all light."""
    return 20 + 10 * len(problem.partition.sizes)


def grown_start(
    problem: Problem, seeds: Array, images: Array | None, squares_times: Callable[[Array], Array]
) -> tuple[Array, float]:
    """Return the heaviest blocks that grow from the `seeds`, and an estimate of their value.

    A block that the matrices keep to itself holds all of Σ w_l A_l² on its span.
    """
    sizes = problem.partition.sizes
    rows, values = _candidates(problem, seeds, images, squares_times)
    axes, blocks, total, free = seeds[:, :0], {}, 0.0, np.ones(values.shape)
    for block in np.argsort(sizes, kind="stable")[::-1]:
        size = sizes[block]
        left = values[:, size - 1] * free[:, :size].mean(axis=1)  # several seeds find one block
        blocks[block] = orthonormal_beyond(rows[left.argmax(), :size].T, axes)
        axes, total = np.hstack([axes, blocks[block]]), total + left.max()
        free -= abs2(rows @ blocks[block].conj()).sum(axis=2)
    return np.hstack([blocks[block] for block in range(len(sizes))]), total


def _candidates(
    problem: Problem, seeds: Array, images: Array | None, squares_times: Callable[[Array], Array]
) -> tuple[Array, Array]:
    """Return (seeds, size, n) axes, and the estimated value of the first 1, 2, … as a block."""
    (n, count), size = seeds.shape, max(problem.partition.sizes)
    rows, values = np.empty((count, size, n), problem.family.dtype), np.empty((count, size))
    for batch in chunks(count, _TUNING.most_images * rows[0].nbytes):
        known = None if images is None else images[..., batch]
        rows[batch], shares = _grown(problem, seeds[:, batch], known, size)
        axes = rows[batch].reshape(-1, n).T
        energies = column_products(axes, squares_times(axes))
        values[batch] = shares * energies.reshape(-1, size).cumsum(axis=1)
    return rows, values


def _grown(problem: Problem, seeds: Array, images: Array | None, size: int) -> tuple[Array, Array]:
    """Return (seeds, size, n) axes, and the share of its images that the first 1, 2, … hold."""
    rows = seeds.T[:, None]
    reached = first = _mixed_images(problem, seeds, images, size)
    if (more := (_TUNING.fewest_images * (size - 1) - 1) // first.shape[1]) > 0:  # few matrices
        nearest = _strongest(first, rows, more).reshape(-1, len(seeds)).T
        second = _mixed_images(problem, nearest, None, size).reshape(len(rows), -1, len(seeds))
        reached = np.concatenate([first, second], axis=1)
    rows = np.concatenate([rows, _strongest(reached, rows, size - 1)], axis=1)
    held = abs2(first @ adjoint(rows)).sum(axis=1).cumsum(axis=1)
    whole = np.einsum("jcn,jcn->j", first, first.conj()).real
    return rows, np.minimum(held / (whole[:, None] + TINY), 1)


def _strongest(reached: Array, seeds: Array, count: int) -> Array:
    """Return, for each seed, the `count` leading directions of what it reaches beyond itself."""
    along = reached @ adjoint(seeds)
    gram = reached @ adjoint(reached) - along * adjoint(along)
    mixtures = adjoint(np.linalg.eigh(gram)[1][..., ::-1][..., :count])
    rows = mixtures @ reached - mixtures @ along * seeds
    return rows / (np.linalg.norm(rows, axis=2, keepdims=True) + TINY**0.5)


def _mixed_images(problem: Problem, axes: Array, images: Array | None, size: int) -> Array:
    """Return (axes, mixtures, n): the weighted images of each axis, or a few mixtures of many."""
    count, most = problem.family.n_matrices, _TUNING.most_images * size
    mixtures = np.eye(count) if count <= most else probes(count, most).T
    mixtures *= np.sqrt(problem.criterion.weights)
    if images is None:
        return problem.family.total(partial(_part_mixed, mixtures, axes))
    return _mixed(mixtures, images)


def _part_mixed(mixtures: Array, axes: Array, part: Part) -> Array:
    return _mixed(mixtures[:, part.which], part.multiply(axes))


def _mixed(mixtures: Array, images: Array) -> Array:
    return mixtures @ axis_rows(images)
