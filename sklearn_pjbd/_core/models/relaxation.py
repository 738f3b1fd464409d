"""An upper bound on least squares in given blocks, from a semidefinite relaxation.

A block is a projector X of rank b, and holds q(X) = Σ w_l tr(A_l·X·A_l·X). For each size b, let W_b
be the sum of vec X·vec Xᵀ over the blocks of that size. The objective is linear in the W_b, and:

- W_b and its partial transpose Σ X⊗X are positive semidefinite;
- its partial traces Σ X² and Σ X·tr(X)/b are one matrix M_b, whose trace is known;
- I − Σ M_b is positive semidefinite.

ADMM solves that programme. Its multipliers give a bound at any iterate, so the bound does not rest
on convergence. For b = 1, W_b is symmetric in all four indices, and is its own partial
transpose.

References
----------
Boyd, Parikh, Chu, Peleato and Eckstein, "Distributed optimization and statistical learning via the
alternating direction method of multipliers", Found. Trends Mach. Learn. 3, 2011.
Gilman, Burer and Balzano, "A semidefinite relaxation for sums of heterogeneous quadratic forms on
the Stiefel manifold", SIAM J. Matrix Anal. Appl. 46, 2025.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from ..linalg import EPS, Array, couplings, hermitian_part
from ..matrices.symmetric_maps import SymmetricMaps
from ..partition import Partition


@dataclass(frozen=True)
class _Tuning:
    # Of ADMM, for an objective scaled to 1 and one axis. Far from it, many more steps are needed.
    penalty: float = 0.15
    # Of each step. With less, more steps are needed; at 2, ADMM need not converge.
    relaxation: float = 1.75
    # The weight of I − Σ M_b against the other cones.
    balance: float = 2.0
    # Steps between bounds, each of which costs about two steps.
    every: int = 10


_TUNING = _Tuning()


def relaxed_bounds(
    stack: Array, weights: Array, partition: Partition, P: Array, max_iter: int
) -> Iterator[tuple[int, float]]:
    """Yield the number of steps so far and a bound, for real matrices, starting from the axes P."""
    maps, blocks = SymmetricMaps(len(P)), (P.T @ stack @ P) * partition.mask
    scale = float(couplings(blocks, weights).sum() or couplings(stack, weights).sum())
    programme = _Programme(maps, maps.form(stack, weights / scale), partition)
    inside = P.T @ np.tensordot(weights / scale, stack @ P @ blocks, 1)
    points = programme.start(P, hermitian_part(inside))
    for step in range(1, max_iter + 1):
        # A bound needs dual matrices that are semidefinite to double precision.
        is_due = step % _TUNING.every == 0 or step == max_iter
        cones = [_positive_part(point, np.float64 if is_due else np.float32) for point in points]
        negatives = [*map(np.subtract, cones, points)]
        images, multipliers = programme.affine_step([*map(np.add, cones, negatives)])
        for point, image, cone in zip(points, images, cones, strict=True):
            point += _TUNING.relaxation * (image - cone)
        if is_due:
            duals = [programme.penalty * negative for negative in negatives]
            yield step, scale * programme.bound(multipliers, duals)


class _Programme:
    """Its cones are each W_b and the two parts of its partial transpose, and last I − Σ M_b."""

    def __init__(self, maps: SymmetricMaps, form: Array, partition: Partition) -> None:
        self.maps, self.form, self.partition = maps, form.ravel(), partition
        self.sizes = [axes.shape[1] for axes in partition.by_size]
        self.penalty, self.identity = _TUNING.penalty / partition.k, maps.pack(np.eye(maps.n))
        # The constraints are on Σ M_b, and for each size on the trace and the partial traces.
        traces = sparse.csr_array(self.identity[None]) @ maps.times_trace
        per_size = [
            traces / b
            if b == 1
            else sparse.vstack([traces / b, maps.square - maps.times_trace / b])
            for b in self.sizes
        ]
        shared = sparse.hstack([maps.times_trace / b for b in self.sizes])
        self.constraints = sparse.vstack([shared, sparse.block_diag(per_size)], "csr")
        self.targets = np.concatenate(
            [
                self.identity,
                *(
                    axes.size * np.eye(1, rows.shape[0])[0]
                    for axes, rows in zip(partition.by_size, per_size, strict=True)
                ),
            ]
        )
        # Minimising over W_b averages its two copies, or for b = 1 symmetrises its one.
        self.averaging = sparse.block_diag(
            [
                maps.symmetrising if b == 1 else sparse.eye_array(len(self.form)) / 2
                for b in self.sizes
            ],
            "csr",
        )
        self.adjoint = self.constraints.T.tocsr()
        self.untransposes = [part.T.tocsr() for part in maps.transposes]
        slack = sparse.diags_array((np.arange(len(self.targets)) < maps.d) / _TUNING.balance)
        self.solve = splu(
            (self.constraints @ self.averaging @ self.constraints.T + slack).tocsc()
        ).solve

    def start(self, P: Array, multipliers: Array) -> list[Array]:
        """Return in each cone the fit, less a dual matrix that makes the fit nearly stationary.

        Y is the fit's own on its axes, and that matrix's least eigenvalue outside them. The dual of
        W_b is the form tr(Y·X²) − q(X), which for Y = Σ w_l A_l² would prove Ky Fan's bound. From a
        dual of zero, ADMM would spend hundreds of steps on reaching that bound.
        """
        inside, identity = 2 * multipliers - multipliers * self.partition.mask, np.eye(len(P))
        least = np.linalg.eigvalsh(inside)[0]
        excess = P @ (inside - least * np.eye(len(inside))) @ P.T
        dual = self.maps.square.T @ self.maps.pack(excess + least * identity) - self.form
        points = []
        for axes in self.partition.by_size:
            vectors = np.array([self.maps.pack(P[:, block] @ P[:, block].T) for block in axes])
            W, *transposes = self._copies(axes.shape[1], (vectors.T @ vectors).ravel())
            points += [W - dual.reshape(W.shape) / self.penalty, *transposes]
        return [*points, identity - P @ P.T - excess / (self.penalty * _TUNING.balance)]

    def affine_step(self, points: list[Array]) -> tuple[list[Array], Array]:
        """Return the best feasible point near these, in each cone, and the multipliers."""
        rest = iter(points)
        free = self.averaging @ np.concatenate(
            [
                self.form / self.penalty + next(rest).ravel() + self._transposed_back(b, rest)
                for b in self.sizes
            ]
        )
        excess = self.constraints @ free - self.targets
        excess[: self.maps.d] += self.maps.pack(next(rest))
        multipliers = self.solve(excess)
        found = np.split(free - self.averaging @ (self.adjoint @ multipliers), len(self.sizes))
        images = [
            image for b, W in zip(self.sizes, found, strict=True) for image in self._copies(b, W)
        ]
        left = points[-1] - self.maps.unpack(multipliers[: self.maps.d]) / _TUNING.balance
        return [*images, left], self.penalty * multipliers

    def bound(self, multipliers: Array, duals: list[Array]) -> float:
        """Return the bound that any multipliers give, with an allowance for rounding."""
        d, rest = self.maps.d, iter(duals)
        values = np.linalg.eigvalsh(self.maps.unpack(multipliers[:d]))
        total = values[-self.partition.k :].sum() + multipliers[d:] @ self.targets[d:]
        magnitude = (
            np.linalg.norm(self.form)
            + self.maps.n * np.linalg.norm(multipliers)
            + sum(map(np.linalg.norm, duals))
        )
        for axes, paid in zip(
            self.partition.by_size,
            np.split(self.adjoint @ multipliers, len(self.sizes)),
            strict=True,
        ):
            left, dual = self.form - paid, next(rest).ravel()
            if axes.shape[1] == 1:  # on X = x·xᵀ, a form has the values of its symmetric part
                left = self.maps.symmetrising @ (left + dual) - dual
            left += self._transposed_back(axes.shape[1], rest)
            total += axes.size * np.linalg.eigvalsh(hermitian_part(left.reshape(d, d)))[-1]
        return float(total + 10 * d * EPS * self.partition.k * magnitude)

    def _copies(self, b: int, W: Array) -> list[Array]:
        parts = [W] if b == 1 else [W, *(part @ W for part in self.maps.transposes)]
        return [part.reshape(round(len(part) ** 0.5), -1) for part in parts]

    def _transposed_back(self, b: int, parts: Iterator[Array]) -> Array | float:
        return 0.0 if b == 1 else sum(part @ next(parts).ravel() for part in self.untransposes)


def _positive_part(matrix: Array, dtype: type) -> Array:
    values, vectors = linalg.eigh(matrix.astype(dtype), driver="evd", check_finite=False)
    factor = vectors[:, values > 0] * np.sqrt(values[values > 0])
    return factor @ factor.T
