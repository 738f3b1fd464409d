"""Joint block diagonalization of whitened matrices by filters that need not be orthogonal.

It goes on from a rough orthogonal fit, by Pham's criterion or by U-WEDGE. One filter depends on all
the other sources, so all n are refined; those are kept that least squares ranks first.

References
----------
Pham, "Joint approximate diagonalization of positive definite Hermitian matrices", SIAM J. Matrix
Anal. Appl. 22, 2001.
Tichavský and Yeredor, "Fast approximate joint diagonalization incorporating weight matrices", IEEE
Trans. Signal Process. 57, 2009.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..canonical import canonical
from ..linalg import Array, adjoint, hermitian_part, polar_factor, probes
from ..matrices.coordinates import Frame
from ..matrices.family import Family
from ..matrices.operators import congruent
from ..memory import require_memory
from ..objective.pham import PhamPoint
from ..objective.problem import likelihood
from ..partition import Partition
from ..result import Result
from ..solvers.driver import Limits, follow, outcome, paper_rule
from ..solvers.relative import relative_steps
from ..solvers.wedge import WedgePoint, orthonormal_blocks, wedge_steps
from ..starts.choice import Init, completed
from .least_squares import fit_least_squares

_ROUGH = Limits(tol=1e-4, max_iter=50)  # of the orthogonal fit, which only has to group the axes


@dataclass(frozen=True, eq=False, kw_only=True)
class ObliqueFit(Result):
    """The k filters that are kept, and the other n − k."""

    others: Array

    def as_coordinates(self, frame: Frame) -> tuple[Frame, Result]:
        """Return the frame in which these filters are the coordinate axes, and the fit in it."""
        P = np.hstack([self.P, self.others])
        patterns = frame.patterns @ adjoint(np.linalg.inv(P))
        axes = np.eye(*self.P.shape, dtype=P.dtype)
        return Frame(congruent(frame.family, P), frame.filters @ P, patterns), replace(self, P=axes)


def fit_oblique(
    family: Family,
    weights: Array,
    partition: Partition,
    log_dets: Array | None,
    solver: str,
    limits: Limits,
    init: Init,
) -> ObliqueFit:
    """Fit by Pham's criterion, given the `log_dets`; else by U-WEDGE, less the first matrix."""
    whole = _extended(partition, family.n)
    require_memory(
        (5 * family.n_matrices + 40) * family.n**2 * family.dtype.itemsize,
        f"orthogonal=False, which fits all {family.n:,} axes whatever n_components is,",
        "Use orthogonal=True, or fewer features.",
    )
    point: Any
    if log_dets is None:
        others = np.append(0, weights[1:])
        start = _start(family, others if others.any() else weights, whole, solver, init)
        point = WedgePoint(family, others, whole, start)
        steps = wedge_steps(point)
    else:
        shares = weights / weights.sum()
        start = _start(family, weights, whole, solver, init)
        point = PhamPoint(likelihood(family, shares, whole), shares @ log_dets, start)
        steps = relative_steps(point)
    point, history, reason = follow(point, steps, paper_rule, limits)
    P = orthonormal_blocks(point.P, whole)
    blocks = hermitian_part(family.project(P)) * whole.mask
    result = outcome(P, blocks, whole, (point.kkt_residual, point.kkt_residual), history, reason)
    return _leading(canonical(result, weights, whole), partition)


def nearest_to_channels(patterns: Array) -> Array:
    """Return the whitened axes that are nearest to the standardised channels.

    For Pham's criterion with blocks of one, that start is as good as an orthogonal fit, and free.
    It is perturbed, since a stack with symmetries has a saddle point there.
    """
    rank, sizes = patterns.shape[1], np.linalg.norm(patterns, axis=1)
    channels = adjoint(patterns[sizes > 0][:rank]) / sizes[sizes > 0][:rank]
    axes = polar_factor(channels)
    return axes + 1e-3 * axes @ probes(rank, rank)


def _extended(partition: Partition, n: int) -> Partition:
    """Give the other axes blocks of the same size; if the sizes differ, one block."""
    rest, sizes = n - partition.k, partition.sizes
    size = sizes[0] if len(set(sizes)) == 1 else n
    return Partition([*sizes, *Partition.even(rest, size).sizes])


def _start(family: Family, weights: Array, whole: Partition, solver: str, init: Init) -> Array:
    if not isinstance(init, np.ndarray):
        return fit_least_squares(family, weights, whole, solver, _ROUGH, init).P
    given = init / np.maximum(np.linalg.norm(init, axis=0), 1e-300)
    if np.linalg.cond(given) > 1e6:
        given = polar_factor(given)
    return given if given.shape[1] == family.n else completed(family, weights, given)


def _leading(result: Result, partition: Partition) -> ObliqueFit:
    k = partition.k
    blocks = result.blocks[:, :k, :k].copy()
    kept = replace(result, P=result.P[:, :k], blocks=blocks, block_sizes=partition.sizes)
    return ObliqueFit(**vars(kept), others=result.P[:, k:])
