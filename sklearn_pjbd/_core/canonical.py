"""One representative of the many equivalent answers."""

from dataclasses import replace

import numpy as np
from scipy.optimize import linear_sum_assignment

from .linalg import Array, abs2, adjoint, diagonal_blocks, diagonals, hermitian_part
from .partition import Partition, block_eigenvectors, block_energy
from .result import Result


def canonical(result: Result, weights: Array, partition: Partition) -> Result:
    """Diagonalise each mean block, largest first; put heavier blocks first; fix the phases."""
    if partition.is_diagonal:
        variances = diagonals(result.blocks)
        order = (weights @ -(variances**2)).argsort(kind="stable")
        P = result.P[:, order]
        return replace(
            result, P=P * phases(P), blocks=diagonal_blocks(variances[:, order], P.dtype)
        )
    rotation = block_eigenvectors(_defining_blocks(result.blocks, weights, partition), partition)
    blocks = hermitian_part(adjoint(rotation) @ result.blocks @ rotation)
    energy = weights @ abs2(blocks).sum(axis=1)
    order = np.arange(partition.k)
    for axes in partition.by_size:
        order[axes] = axes[np.argsort(-energy[axes].sum(axis=1), kind="stable")]
    blocks = blocks.take(order, 1).take(order, 2)
    return fix_phases(replace(result, P=result.P @ rotation[:, order], blocks=blocks))


def _defining_blocks(blocks: Array, weights: Array, partition: Partition) -> Array:
    """Return the mean blocks; where one has no preferred basis, as after whitening, Σ w B²."""
    mean = hermitian_part(np.tensordot(weights, blocks, axes=1))
    energy = block_energy(blocks, weights)
    levels = partition.mask @ mean.diagonal() / partition.mask.sum(axis=1)
    spreads = partition.mask @ abs2(mean - np.diag(levels)).sum(axis=1)
    flat = spreads <= 1e-11 * weights.sum() * (partition.mask @ energy.diagonal().real)
    return np.where(flat[:, None], energy, mean)


def phases(P: Array) -> Array:
    """Return the unit factors that make the largest entry of each column real and positive."""
    largest = P[np.abs(P).argmax(axis=0), np.arange(P.shape[1])]
    return largest.conj() / np.abs(largest)


def fix_phases(result: Result, factors: Array | None = None) -> Result:
    factors = phases(result.P) if factors is None else factors
    outer = np.outer(factors.conj(), factors)
    np.fill_diagonal(outer, 1)
    return replace(result, P=result.P * factors, blocks=result.blocks * outer)


def matched_rows(found: Array, wanted: Array) -> Array:
    """Return the real rows nearest in angle to the `wanted` ones, in their order and signs."""
    cosines = (
        wanted @ found.T / np.outer(*(np.linalg.norm(rows, axis=1) for rows in (wanted, found)))
    )
    nearest, signs = nearest_rows(cosines)
    return found[nearest] * signs[:, None]


def nearest_rows(cosines: Array) -> tuple[Array, Array]:
    """Return the candidate assigned to each wanted row, and its sign, given their cosines."""
    order, nearest = linear_sum_assignment(np.abs(cosines), maximize=True)
    return nearest, np.where(cosines[order, nearest] < 0, -1, 1)
