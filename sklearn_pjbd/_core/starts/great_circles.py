"""Nonlinear conjugate gradients for each axis apart, for least squares in blocks of one.

Where the axes barely interact, each passes its own saddles in its own time, and one quasi-Newton
model for them all is poor. Here each axis has its own direction, by Polak and Ribière's rule. One
product gives the objective on the whole great circle along it, and so an exact line search.

References
----------
Nocedal and Wright, "Numerical Optimization", second edition, 2006.
Absil, Mahony and Sepulchre, "Optimization Algorithms on Matrix Manifolds", 2008.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..linalg import TINY, Array, adjoint, column_products, reject, reorthonormalize
from ..objective.iterate import Point
from ..objective.problem import Problem
from ..partition import Partition

_WIDEST = 1.0  # radians: at a right angle, two axes could meet
_REFINEMENTS = 4  # of an angle, which converges quadratically


class Iterate(NamedTuple):
    point: Point
    rows: Array  # the images, laid out as (k, N, n)

    @classmethod
    def at(cls, problem: Problem, P: Array, rows: Array) -> "Iterate":
        problem = replace(problem, partition=Partition.diagonal(len(rows)))
        return cls(problem.evaluate(P, rows.transpose(1, 2, 0)), rows)


def great_circle_steps(problem: Problem, current: Iterate) -> Iterator[Iterate]:
    """Yield the start and then each iterate. Restart where the axes get in each other's way."""
    last, direction = current.point, np.zeros_like(current.point.P)
    while True:
        yield current
        point = current.point
        beta = column_products(point.normal, point.normal - last.normal)
        direction = point.normal + np.maximum(beta, 0) / (last.normal_norms**2 + TINY) * direction
        trial, direction = _step(problem, current, reject(direction, point.P))
        if trial.point.value > point.value:
            current = trial
        elif last is point:
            return
        last = point


def _step(problem: Problem, current: Iterate, direction: Array) -> tuple[Iterate, Array]:
    """Move each axis to the top of its circle; return the direction as transported there too."""
    point, rows = current
    lengths = np.sqrt(column_products(direction, direction))
    units = direction / (lengths + TINY)
    ahead = problem.family.multiply(units).transpose(2, 0, 1)
    across, there = ((each @ adjoint(units)[..., None])[..., 0].real.T for each in (rows, ahead))
    angles = best_angles(problem.criterion.weights, point.variances, across, there) * (lengths > 0)
    cos, sin = np.cos(angles), np.sin(angles)
    moved = point.P * cos + units * sin
    mixture = _orthonormalising(point, moved)
    images = np.tensordot(mixture.T * cos, rows, 1)
    images += np.tensordot(mixture.T * sin, ahead, 1)
    return Iterate.at(problem, moved @ mixture, images), (units * cos - point.P * sin) * lengths


def _orthonormalising(point: Point, moved: Array) -> Array:
    """Return the matrix that makes the moved axes orthonormal, and rotates each pair uphill."""
    rotation = point.skew / (point.skew_curvature + 2 * np.abs(point.skew) + TINY)
    np.fill_diagonal(rotation, 1)
    factor = adjoint(np.linalg.cholesky(adjoint(moved) @ moved))
    return np.linalg.solve(factor, reorthonormalize(factor @ rotation))


def best_angles(weights: Array, here: Array, across: Array, there: Array) -> Array:
    """Maximise Σ w_l (yᴴA_ly)² over y = p·cos t + u·sin t, given pᴴAp, Re uᴴAp and uᴴAu."""
    amplitudes = (here - there) / 2 + 1j * across
    first, second = weights @ ((here + there) * amplitudes), weights @ amplitudes**2
    doubled = np.zeros(len(first))
    for _ in range(_REFINEMENTS):
        phase = np.exp(-1j * doubled)
        one, two = first * phase, second * phase**2
        doubled += np.arctan2(2 * (one + two).imag, (one + 2 * two).real) / 2
    return np.clip(doubled / 2, -_WIDEST, _WIDEST)
