"""Maximum-likelihood fits of Flury's models, from equal covariances to unrelated ones."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from ..canonical import phases
from ..linalg import Array, adjoint, graded_eigh, hermitian_part
from ..matrices.family import DenseFamily
from ..objective.iterate import Point
from ..objective.problem import Problem, likelihood
from ..partition import Partition
from ..solvers.driver import Limits, ascend
from ..solvers.lbfgs import LBFGS
from ..starts.likelihood import pooled_axes, rough_fit
from ..starts.selection import best_start

_FINE = Limits(tol=1e-7, max_iter=10_000)  # enough for the digits of χ² that are printed
_SEARCH_BUDGET = 100  # a model of p variables refines about this / p candidates
_PROPORTIONAL_STEPS = 10_000  # a guard; the iteration takes tens


@dataclass(frozen=True)
class Hierarchy:
    """Each model's fit, strictest first."""

    covariances: dict[str, Array]
    axes: dict[str, Array]  # all p as columns, the shared ones first
    converged: bool


def fit_hierarchy(stack: Array, dof: Array, order: Array | None) -> Hierarchy:
    """Fit CPC(q) from the common axes that `order` ranks first by pooled variance, or search."""
    proportional = proportional_fit(stack, dof)
    search, p = _Search(stack, dof), stack.shape[1]
    search.fit_common(graded_eigh(proportional[0])[1])
    if order is None:
        search.search_partial()
    common = search.best[p - 1]
    axes = {"cpc": common.P[:, np.argsort(-dof @ common.variances, kind="stable")]}
    if order is not None:
        search.fit_partial(axes["cpc"][:, order])
    axes |= {f"cpc({q})": search.best[q].P for q in range(p - 2, 0, -1)}
    fits = {
        "equality": np.tile(np.average(stack, axis=0, weights=dof), (len(stack), 1, 1)),
        "proportionality": proportional,
    }
    for q, (name, P) in zip(range(p - 1, 0, -1), axes.items(), strict=True):
        blocks = (adjoint(P) @ stack @ P) * search.best[q].partition.mask
        fits[name] = hermitian_part(P @ blocks @ adjoint(P))
    converged = all(LBFGS.is_done(point, _FINE.tol) for point in search.best.values())
    return Hierarchy(
        fits | {"unrelated": stack.copy()},
        {name: P * phases(P) for name, P in axes.items()},
        converged,
    )


def degrees_of_freedom(p: int, n_groups: int) -> Array:
    """Return each model's degrees of freedom against unrelated matrices."""
    entries, shared = p * (p + 1) // 2, np.arange(p - 1, -1, -1)
    angles = (p * (p - 1) - (p - shared) * (p - shared - 1)) // 2
    return (n_groups - 1) * np.concatenate([[entries, entries - 1], angles])


def proportional_fit(stacks: Array, dof: Array) -> Array:
    """Alternate between the common matrix and the factors; the likelihood has one maximum.

    `stacks` is one (G, p, p) stack, or many.
    """
    factors, p = np.ones(stacks.shape[:-2]), stacks.shape[-1]
    for _ in range(_PROPORTIONAL_STEPS):
        common = np.einsum("...g,...gij->...ij", dof / dof.sum() / factors, stacks)
        previous = factors
        factors = np.einsum("...ij,...gji->...g", np.linalg.inv(common), stacks) / p
        if np.abs(factors / previous - 1).max() < 1e-9:
            break
    return factors[..., None, None] * common[..., None, :, :]


class _Search:
    """The best fit so far of each CPC(q), whose first q axes are shared; CPC is q = p − 1."""

    def __init__(self, stack: Array, dof: Array) -> None:
        self.family, self.weights = DenseFamily(stack, semidefinite=True), dof / dof.mean()
        self.stack, self.p = stack, stack.shape[1]
        self.best: dict[int, Point] = {}
        self.own_axes = [graded_eigh(matrix)[1] for matrix in stack]
        self.tries = max(2, _SEARCH_BUDGET // self.p)

    def fit_common(self, proportional_axes: Array) -> None:
        pooled = pooled_axes(self._problem(self.p - 1))
        self._offer(self.p - 1, [proportional_axes, pooled, *self.own_axes])

    def fit_partial(self, axes: Array) -> None:
        """Free the axes one by one, from the last."""
        for q in range(self.p - 2, 0, -1):
            self.best[q] = ascend(self._problem(q), LBFGS, axes, _FINE)[0]
            axes = self.best[q].P

    def search_partial(self) -> None:
        """Start each model from both its neighbours, for they have local optima.

        Ending with a pass from the stricter to the freer ones makes χ² fall along the hierarchy.
        """
        self._descend(changed={self.p - 1})
        seeds = [self.best[self.p - 1].P, *self.own_axes]
        self._offer(1, (np.roll(P, -axis, axis=1) for P in seeds for axis in range(self.p)))
        self._descend(changed={q for q in range(2, self.p) if self._offer(q, self._share(q - 1))})

    def _descend(self, changed: set[int]) -> None:
        for q in range(self.p - 2, 0, -1):
            if q + 1 in changed and self._offer(q, self._release(q + 1)):
                changed.add(q)

    def _release(self, q: int) -> Iterator[Array]:
        """Yield each way to move a shared axis of CPC(q) into the free block."""
        P = self.best[q].P
        if q < self.p - 1:
            yield from (_moved(P, [axis]) for axis in range(q))
        else:  # the free block is a single axis, which is as shared as the others
            yield from (_moved(P, [i, j]) for i in range(self.p) for j in range(i))

    def _share(self, q: int) -> Iterator[Array]:
        """Yield ways to share one more axis than CPC(q): the free block's rough common axes."""
        shared, free = np.hsplit(self.best[q].P, [q])
        inside = likelihood(
            DenseFamily(self.family.project(free)), self.weights, Partition.diagonal(self.p - q)
        )
        axes = free @ rough_fit(inside, pooled_axes(inside)).P
        return (np.hstack([shared, np.roll(axes, -axis, axis=1)]) for axis in range(self.p - q))

    def _offer(self, q: int, starts: Iterable[Array]) -> bool:
        """Refine the most promising starts of CPC(q); say whether one beat the best so far."""
        problem = self._problem(q)
        chosen = sorted(starts, key=lambda start: -problem.evaluate(start).value)[: self.tries]
        winner = rough_fit(problem, best_start(problem, chosen))
        if q in self.best and winner.value <= self.best[q].value + self.best[q].value_noise:
            return False
        self.best[q] = ascend(problem, LBFGS, winner.P, _FINE)[0]
        return True

    def _problem(self, q: int) -> Problem:
        return likelihood(self.family, self.weights, Partition([1] * q + [self.p - q]))


def _moved(P: Array, axes: list[int]) -> Array:
    """Return P with the columns `axes` moved to the end."""
    return np.hstack([np.delete(P, axes, axis=1), P[:, axes]])
