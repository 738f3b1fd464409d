"""The sets of separated sources that may still be mixed, and when that calls for a warning."""

import numpy as np
from scipy.sparse.csgraph import connected_components

from .._core.linalg import Array
from .._core.models.identifiability import both_gaussian, proportional_powers, same_spectra
from .._core.partition import Partition
from .._input.messages import listed, warn

_FEW = 10  # sources: a user who has no more than these wants each of them
_ALIKE = {
    "lags": 'their spectra are alike. Try more lags, or method="epochs" or "cumulants"',
    "epochs": 'their powers change alike, or not at all. Try method="lags" or "cumulants"',
    "cumulants": 'their kurtosis is about the normal one. Try method="lags" or "epochs"',
}


def unresolved_sets(
    sources: Array, partition: Partition, method: str, lags: Array, length: int
) -> list[tuple[int, ...]]:
    """Return the sets that `method` cannot tell apart, and warn if the user should act.

    Among many sources the background is always mixed, which does no harm to those that stand out.
    """
    if method == "lags":
        alike = same_spectra(sources, lags)
    else:
        alike = (
            proportional_powers(sources, length) if method == "epochs" else both_gaussian(sources)
        )
    # A block is set apart by its cross terms too, so only single sources are judged.
    is_single = partition.mask.sum(axis=1) == 1
    alike = alike & np.outer(is_single, is_single) & ~np.eye(len(sources), dtype=bool)
    count, labels = connected_components(alike)
    members = (tuple(np.flatnonzero(labels == at).tolist()) for at in range(count))
    sets = [indices for indices in members if len(indices) > 1]
    if sets and (len(sources) <= _FEW or alike.sum(axis=1).min() > len(sources) / _FEW):
        resolved = listed(np.flatnonzero(~alike.any(axis=1))) or "none"
        warn(
            f"method={method!r} cannot tell these sources apart, counted from 0, so they may still "
            f"be mixed: {'; '.join(map(listed, sets))}. As far as this recording shows, "
            f"{_ALIKE[method]}. The resolved ones are {resolved}; if they are all that you need, "
            "there is nothing to do."
        )
    return sets
