"""The one way from a sample to its axes: whiten, find the blocks, solve, and lift to features."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._core.linalg import Array, adjoint, diagonals
from .._core.matrices.coordinates import Frame
from .._core.matrices.dominant import deciding_matrices
from .._core.matrices.family import Family
from .._core.matrices.whitening import RankError, whitened
from .._core.memory import require_memory
from .._core.models.oblique import fit_oblique, nearest_to_channels
from .._core.partition import Partition
from .._core.result import Result
from .._covariance.sample import Sample
from .._input.messages import listed, warn
from .._input.parameters import is_auto, is_share
from .._input.stacks.stack import semidefinite
from .definiteness import log_determinants
from .heavy_tails import blocks_under_heavy_tails
from .log_criteria import likelihood_fits, stepwise_fit
from .spec import AxesFit, Spec


def fit_axes(sample: Sample, spec: Spec) -> AxesFit:
    weights = sample.groups.weights(spec.weighting)
    counts, needed = _counts_to_try(sample, weights, spec.n_components)
    if spec.settings.criterion == "likelihood":
        fits = likelihood_fits(sample, weights, spec, counts)
    else:
        solve = stepwise_fit if spec.settings.criterion == "stepwise" else _least_squares_fit
        fits = (solve(sample, weights, replace(spec, n_components=k)) for k in counts)
    for fit in fits:
        if needed is None or weights @ diagonals(fit.result.blocks).sum(axis=1) > needed:
            break
    return fit


def _counts_to_try(
    sample: Sample, weights: Array, n_components: Any
) -> tuple[Sequence[Any], float | None]:
    """Return each k to try in turn, and for a share the weighted variance that must be exceeded."""
    if not is_share(n_components):
        return [n_components], None
    what = f"n_components={n_components}, a share of the variance,"
    family = semidefinite(sample.frame.family, what, sample.dtype)
    require_memory(4 * family.n**2 * family.dtype.itemsize, what, "Give a number of axes.")
    # No k axes keep more than the first k principal ones.
    kept = np.linalg.eigvalsh(family.dense_sum(weights))[::-1].cumsum()
    needed = n_components * kept[-1]
    least = min(int(np.searchsorted(kept, needed, "right")) + 1, sample.rank)
    return range(least, sample.rank + 1), needed


def _least_squares_fit(sample: Sample, weights: Array, spec: Spec) -> AxesFit:
    frame, partition = framed(sample, weights, spec)
    if not is_auto(spec.block_size):
        start = spec.start(sample, frame, partition.k)
        frame, result = _solve(sample, frame, weights, spec, partition, start)
    elif sample.origin.unshrunk is None and spec.orthogonal:
        result = _find_blocks(sample, frame, weights, spec, partition)
    else:
        frame, result = _find_then_solve(sample, frame, weights, spec, partition)
    if spec.orthogonal:
        _warn_of_single_matrices(frame.family, weights, result, sample.groups.labels)
    return AxesFit.of(frame, weights, result)


def framed(sample: Sample, weights: Array, spec: Spec) -> tuple[Frame, Partition]:
    """Return the matrices, whitened if that is asked, and the blocks in them."""
    frame = sample.frame
    if spec.prewhiten is not None:
        frame = whitened(frame, weights, spec.prewhiten, sample.null, sample.resolution)
    partition = spec.partition(sample.n_features, min(sample.rank, frame.family.n))
    if partition.k > frame.family.n:
        raise RankError(
            f"n_components={partition.k} exceeds the rank, {frame.family.n}, of the matrix that "
            "whitens the data: some features are flat, or are combinations of "
            "others. Ask for at most that many."
        )
    return frame, partition


def _find_blocks(
    sample: Sample, frame: Frame, weights: Array, spec: Spec, whole: Partition
) -> Result:
    start = spec.start(sample, frame, whole.k)
    fit = partial(spec.settings.fit_blocks, frame.family, weights, whole, start)
    return blocks_under_heavy_tails(fit, sample, frame, spec.block_tol)


def _find_then_solve(
    sample: Sample, frame: Frame, weights: Array, spec: Spec, whole: Partition
) -> tuple[Frame, Result]:
    """Find the blocks on unshrunk matrices and orthogonal axes, where the noise's law is known."""
    plain, plain_frame = sample.origin.unshrunk or sample, frame
    if plain is not sample:
        plain_frame, whole = framed(plain, weights, spec)
    found, filters, _ = plain_frame.lift(_find_blocks(plain, plain_frame, weights, spec, whole))
    partition, start = Partition(found.block_sizes), frame.lower(adjoint(filters))
    frame, result = _solve(sample, frame, weights, spec, partition, start)
    return frame, replace(result, block_gap=found.block_gap, block_types=found.block_types)


def _solve(
    sample: Sample,
    frame: Frame,
    weights: Array,
    spec: Spec,
    partition: Partition,
    start: str | Array,
) -> tuple[Frame, Result]:
    """Fit the given blocks; return the frame in which the result is orthonormal, and that."""
    if spec.orthogonal:
        return frame, spec.settings.fit_blocks(frame.family, weights, partition, start)
    logs = log_determinants(frame, weights, sample) if spec.prewhiten == "mean" else None
    if logs is not None and partition.is_diagonal and is_auto(start):
        start = nearest_to_channels(frame.patterns)
    fit = partial(fit_oblique, weights=weights, partition=partition, log_dets=logs)
    return spec.settings.run(fit, frame.family, start).as_coordinates(frame)


def _warn_of_single_matrices(family: Family, weights: Array, result: Result, labels: Array) -> None:
    if found := deciding_matrices(family, weights, result):
        warn(
            f"Single matrices decide these leading axes, counted from 0: {listed(found)}. Each "
            f"describes one of {listed(labels[sorted({*found.values()})])}, and the others do "
            "not share it. If they are epochs, drop those with artefacts, or try averaging "
            "them by condition or run; to tell classes apart, use CommonSpatialPatterns."
        )
