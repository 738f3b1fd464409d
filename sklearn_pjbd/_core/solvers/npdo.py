"""NPDo: the self-consistent field iteration P ← polar(H(P)), with H(P) = 4 Σ w_l
A_l·P·BDiag(PᴴA_lP).

This is Algorithm 2.1 of the reference. Each step ascends if the A_l are semidefinite. Others are
shifted to A_l − δ_l·I first, as in its Algorithm 3.1.

References
----------
Li, Lu, Wang and Zhang, "An NPDo approach for principal joint block diagonalization", 2025.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..lanczos import spectrum_ends
from ..linalg import EPS, Array, polar_factor
from ..objective.iterate import Point
from ..objective.problem import Problem
from .driver import Solver, paper_rule


@dataclass(frozen=True)
class _Tuning:
    # For the estimate of each δ_l. With fewer the shifts are wider, and the ascent slower.
    lanczos_steps: int = 20
    # Margins to add in turn, in units of each norm. Without them, an estimate inside the spectrum
    # would let the objective fall.
    widenings: tuple[float, ...] = (0.0, 0.01, 0.1, 1.0, 10.0)


_TUNING = _Tuning()


def npdo_steps(problem: Problem, point: Point) -> Iterator[Point]:
    """Replace P by the polar factor of the gradient, which ascends for semidefinite matrices."""
    if not point.gradient.any():
        yield point  # a zero gradient has no polar factor
        return
    # Lanczos gives no sure bound, so a step that descends is taken again with wider shifts.
    for widening in _TUNING.widenings:
        shifts = _Shifts(problem, widening)
        while True:
            trial = problem.evaluate(polar_factor(shifts.gradient(point)))
            if trial.value < point.value and trial.value < point.value - 4 * point.value_noise:
                break
            point = trial
            yield point


class _Shifts:
    """The gradient for the matrices A_l − δ_l·I, found from that for the A_l themselves.

    With C = Σ w_l δ_l A_l, it is G + 4·P·Σ w_l δ_l (δ_l I − B_l), less 4·C·P where k = n
    and less 4·δ_0·P where k < n, with δ_0 below the spectrum of C.
    """

    def __init__(self, problem: Problem, widening: float) -> None:
        family = problem.family
        self.shifts = None if family.semidefinite else _lower_bounds(problem, widening)
        if self.shifts is None:
            return
        self.weighted = weighted = problem.criterion.weights * self.shifts
        self.square = problem.partition.k == family.n
        if self.square:
            self.correction = family.dense_sum(weighted)
        else:
            least, greatest, error = spectrum_ends(
                lambda v: family.multiply_sum(weighted, v[0])[None],
                1,
                family.n,
                _TUNING.lanczos_steps,
            )[0]
            self.correction = least - error - widening * max(-least, greatest)

    def gradient(self, point: Point) -> Array:
        if self.shifts is None:
            return point.gradient
        P, blocks = point.P, np.einsum("l,l...->...", self.weighted, point.blocks)
        shifted = P * (self.weighted @ self.shifts) - (
            P * blocks if blocks.ndim == 1 else P @ blocks
        )
        correction = self.correction @ P if self.square else self.correction * P
        return point.gradient + 4 * (shifted - correction)


def _lower_bounds(problem: Problem, widening: float) -> Array | None:
    """Estimate a bound below each spectrum, or None if all the matrices seem semidefinite."""
    least, greatest, error = problem.family.spectrum_ends(_TUNING.lanczos_steps).T
    norms = np.maximum(-least, greatest)
    bounds = least - error - widening * norms
    return None if (bounds >= -problem.family.n * EPS * norms).all() else bounds


NPDO = Solver(npdo_steps, paper_rule)
