"""Leading eigenvectors of A_tot = Σ w_l A_l², which start the solvers and bound the objective.

f(P) ≤ tr(PᴴA_tot·P), so the sum of the k largest eigenvalues is a bound. Small orders are solved
directly, and large ones by Chebyshev-filtered subspace iteration, on A_tot in single precision
or on products with each A_l.

References
----------
Li, Lu, Wang and Zhang, "An NPDo approach for principal joint block diagonalization", 2025.
Saad, "Numerical Methods for Large Eigenvalue Problems", revised edition, 2011.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..linalg import (
    EPS,
    TINY,
    Array,
    adjoint,
    axis_rows,
    graded_eigh,
    inner,
    new_directions,
    orthonormalize,
    probes,
    reject,
)
from ..memory import SMALL_BYTES, require_memory
from .family import Family, Part
from .sum_of_squares import rough_sum_of_squares, sum_of_squares


@dataclass(frozen=True)
class _Tuning:
    # Up to this order, a full eigendecomposition is the cheapest.
    direct_order: int = 128
    # Up to this one, it is worth its time for an exact bound.
    direct_bound_order: int = 2000
    # Forming A_tot beats products with each A_l while n is below this many widths.
    form_ratio: int = 150
    # Of a filter. A higher one saves Ritz steps, but overshoots the tolerance.
    max_degree: int = 10
    # Of a start's residuals. A looser one costs more steps of the solver than it saves here.
    start_tol: float = 3e-4
    # The most filters. A spectrum with no gap would take very many.
    start_rounds: int = 8
    # Power steps for the enriching directions. With fewer, a block's light axes are missed.
    enriching_rounds: int = 3


_TUNING = _Tuning()

_Multiply = Callable[[Array], Array]


def search_width(n: int, k: int) -> int:
    """The dimension of the subspace in which k axes are sought."""
    return min(n, 2 * k + 10)


def leading_subspace(family: Family, weights: Array, k: int, width: int) -> tuple[Array, _Multiply]:
    """Return `width` orthonormal vectors, of which k are good eigenvectors, and A_tot's product."""
    if family.n <= max(_TUNING.direct_order, 3 * width):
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
    multiply = partial(family.multiply_squares, weights)
    return _iterate(multiply, vectors, k)[1], multiply


def krylov_enriched(
    family: Family, weights: Array, basis: Array, images: Array | None
) -> tuple[Array, Array | None]:
    """Add the directions most coupled to the span, since a heavy block may have a light axis.

    They lead the spectrum of Σ w_l A_l·V·Vᴴ·A_l outside the span of V, the `basis`. If its
    `images` are given, those of the wider basis come back too.
    """
    if basis.shape[1] == family.n:
        return basis, images
    extra, couple = probes(*basis.shape), _coupling(family, weights, basis, images)
    for _ in range(_TUNING.enriching_rounds):
        extra = new_directions(couple(reject(extra, basis)), basis)
    if images is not None and extra.size:
        images = np.concatenate([images, family.multiply(extra)], axis=2)
    return np.hstack([basis, extra]), images


def upper_bound(family: Family, weights: Array, k: int) -> float:
    """Return the sum of the k largest eigenvalues of A_tot."""
    n, trace = family.n, float(weights @ family.frobenius_norms**2)
    if trace == 0 or (k == n and family.explicit):
        return trace
    require_memory(
        20 * n * k * family.dtype.itemsize, f"The bound for {k:,} axes", "Lower n_components."
    )
    if n <= (_TUNING.direct_bound_order if family.explicit else _TUNING.direct_order) or n <= 6 * k:
        return float(np.linalg.eigvalsh(sum_of_squares(family, weights))[-k:].sum())
    start = probes(n, 2 * k + 10).astype(family.dtype)
    multiply = partial(family.multiply_squares, weights / trace)
    values, _, errors = _iterate(multiply, start, k, 1e-9, rounds=100)
    return trace * float((values + errors)[:k].sum())  # Ritz values err on the low side


def _worth_forming(family: Family, width: int) -> bool:
    small = family.n**2 * family.dtype.itemsize < SMALL_BYTES // 16
    return (
        family.explicit
        and family.n < _TUNING.form_ratio * width
        and (small or family.n_matrices >= 8)
    )


def _rough_multiply(total: Array, block: Array) -> Array:
    return (total @ block.astype(total.dtype)).astype(block.dtype)


def _coupling(family: Family, weights: Array, basis: Array, images: Array | None) -> _Multiply:
    if images is None:
        return lambda block: family.total(partial(_part_coupled, weights, basis, block))
    return partial(_coupled, _weighted_rows(weights, images))


def _part_coupled(weights: Array, basis: Array, block: Array, part: Part) -> Array:
    return _coupled(_weighted_rows(weights[part.which], part.multiply(basis)), block)


def _weighted_rows(weights: Array, images: Array) -> Array:
    return (axis_rows(images) * np.sqrt(weights)[:, None]).reshape(-1, images.shape[1])


def _coupled(rows: Array, block: Array) -> Array:
    return rows.T @ (rows @ block.conj()).conj()


def _iterate(
    multiply: _Multiply,
    block: Array,
    k: int,
    tol: float = _TUNING.start_tol,
    rounds: int = _TUNING.start_rounds,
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
    degree = int(
        min(_TUNING.max_degree, np.log(1e7) / fastest, 1 + np.log(2 * shortfall) / slowest)
    )
    previous, current = block, images / half - block
    for _ in range(degree - 1):
        following = reject(multiply(current), done) if done.size else multiply(current)
        following *= 2 / half
        following -= 2 * current + previous
        previous, current = current, following
        if inner(current, current) > 1e30:
            break  # the Ritz values were only rounding, and no bound on the spectrum
    return current
