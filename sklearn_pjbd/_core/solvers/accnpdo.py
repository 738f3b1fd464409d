"""accNPDo: NPDo accelerated by the locally optimal conjugate gradient method (LOCG).

This is Algorithm 2.2 of the first reference. Each step solves the problem by NPDo on the
matrices WᴴA_lW, where W spans P, its residual and the last iterate.

References
----------
Li, Lu, Wang and Zhang, "An NPDo approach for principal joint block diagonalization", 2025.
Knyazev, "Toward the optimal preconditioned eigensolver: locally optimal block preconditioned
conjugate gradient method", SIAM J. Sci. Comput. 23, 2001.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..linalg import Array, axis_rows, hermitian_part, new_directions
from ..objective.iterate import Point
from ..objective.problem import Problem
from .driver import Limits, Solver, ascend, paper_rule
from .npdo import NPDO


@dataclass(frozen=True)
class _Tuning:
    # Of the outer residual, as the authors suggest. A finer inner solve is lost in the next step.
    inner_fraction: float = 1 / 4
    # The most inner steps. NPDo is slow where the inner problem is nearly square.
    inner_steps: int = 200


_TUNING = _Tuning()


def accnpdo_steps(problem: Problem, point: Point) -> Iterator[Point]:
    """Take LOCG steps at one pass each: only the residual's images are new."""
    family, k = problem.family, problem.partition.k
    basis, images = point.P, axis_rows(family.multiply(point.P))
    while True:
        fresh = point.normal if point.is_square else new_directions(point.normal, basis)
        if fresh.size:
            basis = np.hstack([basis, fresh])
            images = np.concatenate([images, axis_rows(family.multiply(fresh))])
        projected = hermitian_part((images @ basis.conj()).transpose(1, 2, 0))
        current = np.eye(basis.shape[1], k, dtype=basis.dtype)
        limits = Limits(_TUNING.inner_fraction * point.kkt_residual, _TUNING.inner_steps)
        best = ascend(problem.restricted(projected), NPDO, current, limits)[0].P
        kept = np.hstack([best, _last_step(best)])
        basis, images = basis @ kept, np.tensordot(kept, images, axes=(0, 0))
        point = problem.evaluate(basis[:, :k], images[:k].transpose(1, 2, 0))
        yield point


def _last_step(best: Array) -> Array:
    """Return what the previous iterate, the first k coordinates, adds to the span of `best`.

    The part of `best` outside those coordinates adds the same, and without cancellation.
    """
    k = best.shape[1]
    if len(best) == k:
        return best[:, :0]
    return new_directions(np.vstack([np.zeros((k, k)), best[k:]]), best)


ACCNPDO = Solver(accnpdo_steps, paper_rule)
