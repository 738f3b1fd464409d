"""The finest blocks of a dense stack under each notion of noise, and how clear they are.

The notions are a given threshold, the sampling error of covariances, and an unknown level.

References
----------
Maehara and Murota, "Algorithm for error-controlled simultaneous block-diagonalization of matrices",
SIAM J. Matrix Anal. Appl., 2011.
"""

from dataclasses import dataclass

import numpy as np

from ..linalg import EPS, NEGATIVE, Array, adjoint, diagonals, polar_factor, remove_traces
from ..partition import Partition
from .cuts import least_significant, threshold_cut, weakest_link
from .sampling_noise import likeliest_split, statistics
from .split import Split, refined
from .unknown_noise import finest_split, levelled_split

CLEAR_GAP = 3.0  # below it a cut is doubted: with less, false cuts are taken on trust
_ROUNDS = 4  # of cutting at a threshold and refining, which may bring more links below it


@dataclass(frozen=True)
class Noise:
    """What is known of the errors in a stack."""

    tol: float | None = None  # the share of the stack's norm below which a coupling is noise
    dof: Array | None = None  # of each matrix, if they are sample covariances
    eps: float = EPS  # of the precision in which they came
    is_whitened: bool = False  # by a matrix that has errors itself

    def rounding(self, n: int) -> float:
        """Return the squared coupling that is only rounding, in a stack of unit norm."""
        return max(500 * EPS, self.eps / n**0.5) ** 2


def finest_blocks(
    stack: Array, weights: Array, norm: float, noise: Noise
) -> tuple[Array, Partition, float]:
    """Return a basis, its blocks and their gap. `norm` is that of the whole weighted stack."""
    floor = noise.rounding(stack.shape[1])
    split = finest_split(unit_stack(stack, weights, norm), floor)
    if noise.tol is not None:
        threshold = max(noise.tol**2, floor)
        split = _above(
            threshold,
            Split.whole(remove_traces(unit_stack(stack, weights, norm))).turned(split.axes),
        )
        return split.axes, split.partition, _gap(split.couplings, split.partition, floor, threshold)
    if noise.dof is not None and _is_semidefinite(stack):
        return _sampled(stack, noise.dof, noise, split)
    return _judged(split, floor)


def _judged(split: Split, floor: float) -> tuple[Array, Partition, float]:
    """Take a second look at a cut that is not beyond doubt."""
    gap = _gap(split.couplings, split.partition, floor)
    if gap < CLEAR_GAP**3 and split.partition.mask.mean() < 1 / 2:
        other, links = levelled_split(split, floor)
        if (other_gap := _gap(links, other.partition, EPS)) > min(gap, CLEAR_GAP):
            split, gap = other, other_gap
        elif other.partition.sizes != split.partition.sizes:
            gap = other_gap  # the two looks disagree
    # Any few matrices have some axes that are nearly common, so peeling those off proves little.
    if gap < CLEAR_GAP and split.partition.mask.mean() > 3 / 4:
        return split.axes, Partition([len(split.axes)]), 1.0
    return split.axes, split.partition, gap


def unit_stack(stack: Array, weights: Array, norm: float) -> Array:
    """Return the matrices that count, times the roots of their weights and over `norm`."""
    scaled = stack[weights > 0]
    scaled *= np.sqrt(weights[weights > 0])[:, None, None] / (norm or 1.0)
    return scaled


def _above(threshold: float, split: Split) -> Split:
    """Keep the links above the threshold."""
    for _ in range(_ROUNDS):
        split = refined(split.cut(threshold_cut(split.couplings, threshold)))
        before, split = split, split.cut(threshold_cut(split.couplings, threshold))
        if split.partition.sizes == before.partition.sizes:
            break
    return split


def _sampled(
    stack: Array, dof: Array, noise: Noise, guess: Split
) -> tuple[Array, Partition, float]:
    n, filters = stack.shape[1], np.eye(stack.shape[1])
    if noise.is_whitened:  # the pooled matrix has the least error to pass on to the others
        values, vectors = np.linalg.eigh(np.average(stack, axis=0, weights=dof))
        filters = vectors / np.sqrt(values) @ adjoint(vectors)
        stack = filters @ stack @ filters
    stack = stack / diagonals(stack).max()
    free = max(len(stack) - 1 - noise.is_whitened, 1)  # less the pair's angle, and its shear
    split = likeliest_split(stack, dof, free, max(1e-14, 10 * noise.eps) * n, guess)
    gap = _gap(statistics(split, dof), split.partition, EPS, least_significant(free))
    if np.median(dof) < n:  # singular covariances leave the χ² law no ground
        gap = min(gap, 1.0)
    return polar_factor(filters @ split.axes), split.partition, gap


def _is_semidefinite(stack: Array) -> bool:
    values = np.linalg.eigvalsh(stack)
    return bool(values.any() and (values[:, 0] >= -NEGATIVE / 100 * values[:, -1]).all())


def _gap(links: Array, partition: Partition, floor: float, threshold: float | None = None) -> float:
    """Return the weakest link kept over the strongest link cut, given their squares.

    If none is kept, the mean diagonal stands in. If none is cut, the threshold does; and with no
    threshold, nothing tells the links from noise.
    """
    kept = (
        links.diagonal().mean() if partition.is_diagonal else weakest_link(links, partition.labels)
    )
    if kept <= floor:  # multiples of the identity
        return np.inf
    cut = links[~partition.mask].max() if len(partition.sizes) > 1 else threshold or kept
    return float(np.sqrt(kept / max(cut, floor)))
