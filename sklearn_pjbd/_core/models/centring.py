"""With all n axes, a multiple of the identity adds only a constant to least squares.

Left in, a large one swamps the rest in rounding. Taken out of graded matrices, it would swamp
their small axes.
"""

from dataclasses import replace

import numpy as np

from ..linalg import Array, remove_traces
from ..matrices.family import Family, Part
from ..objective.problem import residual_scale
from ..result import Result

_DOMINANT = 0.99  # the identity's share of the energy: lower copies more stacks, for fewer digits
_GRADED = 1e-4  # the least eigenvalue against the largest


def is_near_identity(family: Family, weights: Array) -> bool:
    return weights.dot(family.traces**2 - _DOMINANT * family.n * family.frobenius_norms**2) > 0


def is_graded(family: Family, weights: Array) -> bool:
    """Say whether a tenth of the axes, and at least one, are far smaller than the largest."""
    sizes = np.sort(np.abs(np.linalg.eigvalsh(family.dense_sum(weights / weights.max()))))
    return bool(sizes[family.n // 10] < _GRADED * sizes[-1])


def centred(family: Family) -> Family:
    return family.transformed(_centred)


def uncentred(result: Result, family: Family, weights: Array, centred_family: Family) -> Result:
    """Return the result for the matrices themselves, from that for their centred copies."""
    means = family.traces / family.n
    history = result.objective_history + weights @ (means * family.traces)
    blocks = result.blocks + means[:, None, None] * np.eye(family.n)
    residual = (
        result.kkt_residual
        * residual_scale(centred_family, weights)
        / residual_scale(family, weights)
    )
    return replace(
        result,
        blocks=blocks,
        objective=float(history[-1]),
        objective_history=history,
        kkt_residual=residual,
    )


def _centred(part: Part) -> Array:
    return remove_traces(part.dense().copy())
