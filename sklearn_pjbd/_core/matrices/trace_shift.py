"""The trace shift A_l − (tr A_l / n)·I, which with all n axes changes least squares by a constant.

Left in, a large multiple of the identity swamps the rest in rounding. Taken out of graded
matrices, it would swamp their small axes.

References
----------
Li, Lu, Wang and Zhang, "An NPDo approach for principal joint block diagonalization", 2025.
"""

from dataclasses import dataclass

import numpy as np

from ..linalg import Array, remove_traces
from .family import Family, Part


@dataclass(frozen=True)
class _Tuning:
    # The identity's share of the energy from which to shift. Lower copies more stacks, for few
    # digits.
    dominant: float = 0.99
    # The ratio of eigenvalues below which a shift would cost the small axes their digits.
    graded: float = 1e-4


_TUNING = _Tuning()


def is_near_identity(family: Family, weights: Array) -> bool:
    return (
        weights.dot(family.traces**2 - _TUNING.dominant * family.n * family.frobenius_norms**2) > 0
    )


def is_graded(family: Family, weights: Array) -> bool:
    """Say whether a tenth of the axes, and at least one, are far smaller than the largest."""
    sizes = np.sort(np.abs(np.linalg.eigvalsh(family.dense_sum(weights / weights.max()))))
    return bool(sizes[family.n // 10] < _TUNING.graded * sizes[-1])


def traceless(family: Family) -> Family:
    return family.transformed(_traceless)


def _traceless(part: Part) -> Array:
    return remove_traces(part.dense().copy())
