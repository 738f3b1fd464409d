"""A start for blocks of one, where the axes lie far outside the leading subspace.

That subspace then ranks the maxima little better than chance. So more axes set out than are
wanted, each by its own conjugate gradients, and the heaviest go on. One product in single
precision gives every axis the whole great circle along its direction, and so an exact line search.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..linalg import (
    TINY,
    Array,
    abs2,
    adjoint,
    axis_rows,
    column_products,
    reject,
    reorthonormalize,
)
from ..matrices.single_precision import GRADING
from ..objective.iterate import Point
from ..objective.problem import Problem
from ..partition import Partition

_SPARE = 6  # axes: more find higher maxima, in wider products
_FAR = 0.15  # a slope: lower admits matrices near the identity, whose axes cannot climb apart
_CROWDED = 0.1  # with more, spare axes take what the wanted ones would have gathered
_RANKED = 1e-2  # a slope: the heaviest axes at a steeper one end lower
_ARRIVED = 1e-3  # a slope: from a steeper one Newton's method fails more often
_STEPS = 300  # caps the cost of each climb
_WIDEST = 1.0  # radians: at a right angle two axes could meet
_REFINEMENTS = 4  # of an angle, which converges quadratically


class _Place(NamedTuple):
    point: Point
    rows: Array  # the images as (axes, N, n)


def scouted_start(problem: Problem, axes: Array, images: Array | None) -> Array | None:
    """Return k axes near a maximum, from more that come heaviest first; or None."""
    family, k = problem.family, problem.partition.k
    if images is None and family.single_copy(k) is None:
        return None  # they would take too much room
    axes = axes[:, : k + _SPARE]
    images = family.multiply(axes) if images is None else images[..., : k + _SPARE]
    rows = axis_rows(images)
    if not (
        _is_far(_place(problem, axes[:, :k], rows[:k]).point) and _has_room(problem, axes, rows)
    ):
        return None
    point, rows = _climbed(problem, _place(problem, axes, rows), _RANKED)
    kept = np.argsort(-point.multipliers.diagonal().real, kind="stable")[:k]
    return _climbed(problem, _place(problem, point.P[:, kept], rows[kept]), _ARRIVED).point.P


def _is_far(point: Point) -> bool:
    return _slope(point) > _FAR and point.grading < GRADING


def _has_room(problem: Problem, axes: Array, rows: Array) -> bool:
    """Say whether the first k axes couple far more to the outside than to the other axes."""
    weights, wanted = problem.criterion.weights, rows[: problem.partition.k]
    couplings = weights @ abs2(wanted @ axes.conj())
    inside = couplings.sum(axis=1)
    outside = abs2(wanted).sum(axis=2) @ weights - inside
    return bool((inside - couplings.diagonal() < _CROWDED * outside).all())


def _place(problem: Problem, P: Array, rows: Array) -> _Place:
    problem = replace(problem, partition=Partition.diagonal(len(rows)))
    return _Place(problem.evaluate(P, rows.transpose(1, 2, 0)), rows)


def _slope(point: Point) -> float:
    """Return the largest pull out of the span, against the axis's own weight."""
    return float((point.leave_norms / (point.multipliers.diagonal().real + TINY)).max())


def _climbed(problem: Problem, place: _Place, slope: float) -> _Place:
    """Take Polak and Ribière's steps, and start afresh where the axes get in each other's way."""
    last, heading = place.point, np.zeros_like(place.point.P)
    for _ in range(_STEPS):
        if _slope(point := place.point) < slope:
            break
        share = column_products(point.leave, point.leave - last.leave)
        direction = point.leave + np.maximum(share, 0) / (last.leave_norms**2 + TINY) * heading
        trial, heading = _step(problem, place, reject(direction, point.P))
        if trial.point.value > point.value:
            place = trial
        elif last is point:
            break
        last = point
    return place


def _step(problem: Problem, place: _Place, direction: Array) -> tuple[_Place, Array]:
    """Move each axis to its circle's top, and turn the pairs; return the direction there too."""
    point, rows = place
    lengths = np.sqrt(column_products(direction, direction))
    units = direction / (lengths + TINY)
    matrices = problem.family.single_copy(problem.partition.k) or problem.family
    ahead = axis_rows(matrices.multiply(units))
    across, there = ((own @ adjoint(units)[..., None])[..., 0].real.T for own in (rows, ahead))
    angles = best_angles(problem.criterion.weights, point.variances, across, there) * (lengths > 0)
    cos, sin = np.cos(angles), np.sin(angles)
    moved = point.P * cos + units * sin
    mixture = _turn(point, moved)
    images = (mixture.T * cos) @ rows.reshape(len(rows), -1)
    images += (mixture.T * sin) @ ahead.reshape(len(rows), -1)
    heading = (units * cos - point.P * sin) * lengths
    return _place(problem, moved @ mixture, images.reshape(rows.shape)), heading


def _turn(point: Point, moved: Array) -> Array:
    """Return the matrix that makes the moved axes orthonormal, turned by the pairs' own angles."""
    turn = point.turn / (point.turn_curvature + 2 * np.abs(point.turn) + TINY)
    np.fill_diagonal(turn, 1)
    factor = adjoint(np.linalg.cholesky(adjoint(moved) @ moved))
    return np.linalg.solve(factor, reorthonormalize(factor @ turn))


def best_angles(weights: Array, here: Array, across: Array, there: Array) -> Array:
    """Maximise Σ w_l (yᴴA_ly)² over y = p·cos t + u·sin t, given pᴴAp, Re uᴴAp and uᴴAu."""
    swing = (here - there) / 2 + 1j * across
    first, second = weights @ ((here + there) * swing), weights @ swing**2
    doubled = np.zeros(len(first))
    for _ in range(_REFINEMENTS):
        phase = np.exp(-1j * doubled)
        one, two = first * phase, second * phase**2
        doubled += np.arctan2(2 * (one + two).imag, (one + 2 * two).real) / 2
    return np.clip(doubled / 2, -_WIDEST, _WIDEST)
