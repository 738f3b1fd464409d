"""`block_size="auto"` on a sample, with an allowance for the heavy tails of its rows.

Heavy tails make chance correlations larger, as if there were fewer rows. So the degrees of freedom
are divided by Mardia's kurtosis ratio. Outliers along a few axes hardly move the ratio of all the
axes, but they make a block of their own; so the ratio within each block found is tried too.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._core.matrices.coordinates import Frame
from .._core.result import Result
from .._core.structure.finest import CLEAR_GAP, Noise
from .._covariance.evidence import effective_dof
from .._covariance.kurtosis import kurtosis_ratios
from .._covariance.sample import Sample
from .._input.messages import warn

_ROUNDS = 4  # of measuring and refitting; the ratio seldom grows after the second
_GROWTH = 1.05  # of the ratio, below which a refit would find the same blocks
_HEAVY = 1.5  # the ratio from which the allowance, which is rough, decides much


def blocks_under_heavy_tails(
    fit: Callable[[Noise], Result], sample: Sample, frame: Frame, tol: float | None
) -> Result:
    """Return `fit` under the noise that the sample has."""
    dof = effective_dof(sample)
    noise, ratio = Noise(tol, dof, sample.eps, frame.is_whitened), 1.0
    result = fit(noise)
    if tol is not None or sample.origin.rows is None or dof is None:
        return result
    for attempt in range(_ROUNDS):
        if max(result.block_sizes) == 1:
            return result
        sizes = result.block_sizes if attempt else (sum(result.block_sizes),)
        if (measured := _largest_ratio(sample, frame, result, sizes)) > _GROWTH * ratio:
            ratio, result = measured, fit(replace(noise, dof=dof / measured))
        elif attempt:
            break
    if ratio > _HEAVY and max(result.block_sizes) > 1 and (result.block_gap or 0) < CLEAR_GAP:
        warn(
            f"The blocks are doubtful: block_gap_ is {result.block_gap:.1f}, and the rows have up "
            f"to {ratio:.1f} times the normal kurtosis, so a few rows may have made them. See "
            "which of them recur, with stats.block_stability."
        )
    return result


def _largest_ratio(sample: Sample, frame: Frame, result: Result, sizes: tuple[int, ...]) -> float:
    filters = result.P if frame.filters is None else frame.filters @ result.P
    blocks = [axes for axes in np.split(np.arange(sum(sizes)), np.cumsum(sizes)) if len(axes) > 1]
    return float(kurtosis_ratios(sample, filters, frame.family.project(result.P), blocks).max())
