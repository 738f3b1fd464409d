"""Leading eigenvectors of A_tot = Σ w_l A_l², which start the solvers and bound the objective."""

from collections.abc import Callable
from functools import partial

import numpy as np

from ..linalg import (
    EPS,
    TINY,
    Array,
    adjoint,
    graded_eigh,
    inner,
    new_directions,
    orthonormalize,
    probes,
    reject,
)
from ..memory import SMALL_BYTES, chunks, require_memory
from .family import Family, Part
from .sum_of_squares import rough_sum_of_squares, sum_of_squares

_DIRECT_ORDER = 128  # up to this order, a full eigendecomposition is the cheapest
_DIRECT_BOUND_ORDER = 2000  # and up to this one, it is worth its time for an exact bound
_FORM_RATIO = 150  # forming A_tot beats products with each A_l while n < this · width
_MAX_DEGREE = 10  # of a filter: higher saves Ritz steps, but may overshoot the tolerance
_START_TOL = 3e-4  # tighter costs products here, and saves steps of the solver
_START_ROUNDS = 8  # caps that cost where the spectrum has no gap
_PARTNER_ROUNDS = 3  # more find weaker partners, at a wide pass each

_Multiply = Callable[[Array], Array]


def search_width(n: int, k: int) -> int:
    """The dimension of the subspace in which k axes are sought."""
    return min(n, 2 * k + 10)


def leading_subspace(family: Family, weights: Array, k: int, width: int) -> tuple[Array, _Multiply]:
    """Return `width` orthonormal vectors, of which k are good eigenvectors, and A_tot's product."""
    if family.n <= max(_DIRECT_ORDER, 3 * width):
        values, vectors = np.linalg.eigh(total := sum_of_squares(family, weights))
        vectors = vectors[:, ::-1][:, :width]
        if values[-k] > 1e-12 * values[-1]:
            return vectors, total.dot
    else:
        vectors = probes(family.n, width).astype(family.dtype)
        if _worth_forming(family, width):
            multiply = partial(_rough_multiply, rough_sum_of_squares(family, weights))
            values, vectors, _ = _iterate(multiply, vectors, k)
            if values[k - 1] > 1e-4 * values[0]:
                return vectors, multiply
    # A formed A_tot squares the condition number; products with each A_l do not.
    multiply = partial(_multiply, family, weights)
    return _iterate(multiply, vectors, k)[1], multiply


def with_partners(
    family: Family, weights: Array, basis: Array, images: Array | None
) -> tuple[Array, Array | None]:
    """Add the directions most coupled to the span: a heavy block may have a light axis.

    They lead the spectrum of Σ w_l A_l·V·Vᴴ·A_l outside the span of V, the `basis`. If its
    `images` are given, those of the wider basis come back too.
    """
    if basis.shape[1] == family.n:
        return basis, images
    partners, couple = probes(*basis.shape), _coupling(family, weights, basis, images)
    for _ in range(_PARTNER_ROUNDS):
        partners = new_directions(couple(reject(partners, basis)), basis)
    if images is not None and partners.size:
        images = np.concatenate([images, family.multiply(partners)], axis=2)
    return np.hstack([basis, partners]), images


def upper_bound(family: Family, weights: Array, k: int) -> float:
    """Return the sum of the k largest eigenvalues of A_tot."""
    n, trace = family.n, float(weights @ family.frobenius_norms**2)
    if trace == 0 or (k == n and family.explicit):
        return trace
    require_memory(
        20 * n * k * family.dtype.itemsize, f"The bound for {k:,} axes", "Lower n_components."
    )
    if n <= (_DIRECT_BOUND_ORDER if family.explicit else _DIRECT_ORDER) or n <= 6 * k:
        return float(np.linalg.eigvalsh(sum_of_squares(family, weights))[-k:].sum())
    start = probes(n, 2 * k + 10).astype(family.dtype)
    multiply = partial(_multiply, family, weights / trace)
    values, _, errors = _iterate(multiply, start, k, 1e-9, rounds=100)
    return trace * float((values + errors)[:k].sum())  # Ritz values err on the low side


def _worth_forming(family: Family, width: int) -> bool:
    small = family.n**2 * family.dtype.itemsize < SMALL_BYTES // 16
    return family.explicit and family.n < _FORM_RATIO * width and (small or family.n_matrices >= 8)


def _rough_multiply(total: Array, block: Array) -> Array:
    return (total @ block.astype(total.dtype)).astype(block.dtype)


def _multiply(family: Family, weights: Array, block: Array) -> Array:
    """Return A_tot·block, a few columns at a time if they are long."""
    if family.factor is not None:
        return family.factor.squares_times(weights, block)
    # Made contiguous once here, a piece is not copied again by every part.
    pieces = (block[:, p].copy() for p in chunks(block.shape[1], family.n * block.itemsize))
    return np.hstack([family.total(partial(_part_multiply, weights, piece)) for piece in pieces])


def _part_multiply(weights: Array, block: Array, part: Part) -> Array:
    images = part.multiply(block)
    images *= weights[part.which, None, None]
    squares = part.multiply(images)
    return squares[0] if len(squares) == 1 else squares.sum(axis=0)  # a sum of one would copy


def _coupling(family: Family, weights: Array, basis: Array, images: Array | None) -> _Multiply:
    if images is None:
        return lambda block: family.total(partial(_part_coupled, weights, basis, block))
    return partial(_coupled, _weighted_rows(weights, images))


def _part_coupled(weights: Array, basis: Array, block: Array, part: Part) -> Array:
    return _coupled(_weighted_rows(weights[part.which], part.multiply(basis)), block)


def _weighted_rows(weights: Array, images: Array) -> Array:
    rows = np.multiply(images.transpose(2, 0, 1), np.sqrt(weights)[:, None], order="C")
    return rows.reshape(-1, images.shape[1])


def _coupled(rows: Array, block: Array) -> Array:
    return rows.T @ (rows @ block.conj()).conj()


def _iterate(
    multiply: _Multiply, block: Array, k: int, tol: float = _START_TOL, rounds: int = _START_ROUNDS
) -> tuple[Array, Array, Array]:
    """Run Chebyshev-filtered subspace iteration; return Ritz values, vectors and residuals.

    Converged vectors are locked and projected out, so a dominant one neither caps the
    filter's degree nor swamps the rest.
    """
    values, errors, locked = np.zeros(block.shape[1]), np.zeros(block.shape[1]), 0
    block = orthonormalize(block)
    for remaining in range(rounds, -1, -1):
        done, active = block[:, :locked], block[:, locked:]
        images = reject(multiply(active), done)
        values[locked:], rotation = graded_eigh(adjoint(active) @ images)
        active[:], images = active @ rotation, images @ rotation
        errors[locked:] = np.linalg.norm(images - active * values[locked:], axis=0)
        enough = np.maximum(tol * values[k - 1], 100 * EPS * (values + EPS * values[0]))
        converged = errors[:k] <= enough[:k]
        if converged.all() or remaining == 0:
            break
        newly = max(int(converged.argmin()) - locked, 0)
        locked += newly
        done, active, images = block[:, :locked], block[:, locked:], images[:, newly:]
        shortfall = float((errors / (enough + TINY))[:k].max())
        block[:, locked:] = _filter(
            multiply, done, active, images, values[locked:], k - locked, shortfall
        )
        block = orthonormalize(block)
    return values, block, errors


def _filter(
    multiply: _Multiply,
    done: Array,
    block: Array,
    images: Array,
    values: Array,
    k: int,
    shortfall: float,
) -> Array:
    """Damp the spectrum below the least Ritz value, so that k errors fall by `shortfall`."""
    half = values[-1] / 2
    if not half > 1e-4 * values[0] + TINY:
        return images  # so steep a spectrum needs no more than a power step
    fastest, slowest = np.arccosh(np.maximum(values[[0, k - 1]] / half - 1, 1)) + EPS
    # A gain beyond 1e7 would leave too few digits in the weaker vectors.
    degree = int(min(_MAX_DEGREE, np.log(1e7) / fastest, 1 + np.log(2 * shortfall) / slowest))
    previous, current = block, images / half - block
    for _ in range(degree - 1):
        following = reject(multiply(current), done) if done.size else multiply(current)
        following *= 2 / half
        following -= 2 * current + previous
        previous, current = current, following
        if inner(current, current) > 1e30:
            break  # the Ritz values were only rounding, and no bound on the spectrum
    return current
