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
from .._core.matrices.neglected import neglected_matrices
from .._core.matrices.operators import congruent
from .._core.matrices.whitening import RankError, whitened
from .._core.memory import require_memory
from .._core.models.likelihood import variance_errors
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
    """Fit the matrices that have weight. The others are only projected on the axes."""
    counted, support = sample.groups.weights(spec.weighting) > 0, sample.origin.support
    if spec.prewhiten == "first" and not counted[0]:
        if support is not None:
            raise ValueError(
                'robust=True leaves out the first matrix, by which prewhiten="first" would whiten. '
                'Put a typical matrix first, or use prewhiten="mean".'
            )
        counted[0] = True
    if counted.all():
        return _fit_counted(sample, spec)
    return _for_all(sample, counted, _fit_counted(sample.selected(counted), spec))


def _for_all(sample: Sample, counted: Array, fit: AxesFit) -> AxesFit:
    family, filters = sample.frame.family, fit.frame.filters
    frame = replace(fit.frame, family=family if filters is None else congruent(family, filters))
    blocks = frame.family.project(fit.result.P) * Partition(fit.result.block_sizes).mask
    weights, errors = np.zeros(len(counted)), fit.standard_errors
    blocks[counted], weights[counted] = fit.result.blocks, fit.weights
    if errors is not None and sample.groups.dof is not None:
        errors = variance_errors(diagonals(blocks), sample.groups.dof), errors[1]
    result = replace(fit.result, blocks=blocks)
    return replace(fit, frame=frame, weights=weights, result=result, standard_errors=errors)


def _fit_counted(sample: Sample, spec: Spec) -> AxesFit:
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
    frame, partition = _framed(sample, weights, spec)
    if not is_auto(spec.block_size):
        start = spec.start(sample, frame, partition.k)
        frame, result = _solve(sample, frame, weights, spec, partition, start)
    elif sample.origin.unshrunk is None and spec.orthogonal:
        result = _find_blocks(sample, frame, weights, spec, partition)
    else:
        frame, result = _find_then_solve(sample, frame, weights, spec, partition)
    if spec.orthogonal:
        warn_of_neglected(frame.family, weights, result, spec.settings.tol, sample.groups.labels)
        _warn_of_single_matrices(frame.family, weights, result, sample.groups.labels)
    return AxesFit.of(frame, weights, result)


def _framed(sample: Sample, weights: Array, spec: Spec) -> tuple[Frame, Partition]:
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
        plain_frame, whole = _framed(plain, weights, spec)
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
    logs = log_determinants(frame, sample) if spec.prewhiten == "mean" else None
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


def warn_of_neglected(
    family: Family, weights: Array, result: Result, tol: float, labels: Array
) -> None:
    if result.converged and (tiny := neglected_matrices(family, weights, result, tol)).any():
        warn(
            "These matrices commute with the rest but are too small to sway least squares, and are "
            f"not diagonalised: {listed(labels[tiny])}. To make them count, divide each matrix by "
            "its norm, or each group's rows by their spread."
        )
