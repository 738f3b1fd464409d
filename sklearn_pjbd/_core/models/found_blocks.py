"""Least squares in the finest blocks that the matrices support.

One block of size k gives the subspace, `structure` splits it, and the solver refines the blocks.

References
----------
Li, Lu, Wang and Zhang, "An NPDo approach for principal joint block diagonalization", 2025.
Maehara and Murota, "Algorithm for error-controlled simultaneous block-diagonalization of matrices",
SIAM J. Matrix Anal. Appl., 2011.
"""

from dataclasses import replace

from ..linalg import Array
from ..matrices.family import Family
from ..memory import require_memory
from ..partition import Partition
from ..result import Result
from ..solvers.driver import Limits
from ..starts.choice import Init
from ..structure.equivalence import block_types
from ..structure.finest import Noise, finest_blocks, unit_stack
from .least_squares import fit_least_squares


def fit_found_blocks(
    family: Family, weights: Array, k: int, noise: Noise, solver: str, limits: Limits, init: Init
) -> Result:
    """Find the k-dimensional subspace that holds most, split it, and refine the blocks."""
    N, norm = family.n_matrices, float(weights @ family.frobenius_norms**2) ** 0.5
    require_memory(
        (6 * N + 30) * k * k * family.dtype.itemsize,
        f"Finding blocks among {k:,} axes",
        "Lower n_components.",
    )
    if k < family.n:
        span = fit_least_squares(family, weights, Partition([k]), solver, limits, init).P
        axes, partition, gap = finest_blocks(family.project(span), weights, norm, noise)
        axes = span @ axes
    else:
        axes, partition, gap = finest_blocks(family.dense(), weights, norm, noise)
    result = fit_least_squares(family, weights, partition, solver, limits, axes)
    stack = unit_stack(family.project(result.P), weights, norm)
    return replace(
        result, block_gap=gap, block_types=block_types(stack, partition, noise.rounding(k))
    )
