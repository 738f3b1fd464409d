"""Maximum-likelihood fits of Flury's models, from equal covariances to unrelated ones.

CPC is fitted from several starts. Each CPC(q) then starts from CPC(q + 1) with one axis freed, or
is searched for among the neighbours on both sides.

References
----------
Flury, "Common Principal Components and Related Multivariate Models", 1988.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..linalg import Array, adjoint, graded_eigh, hermitian_part
from ..matrices.family import DenseFamily
from ..objective.iterate import Point
from ..objective.partial_cpc import Covariances, PartialPoint
from ..objective.problem import Problem, likelihood
from ..partition import Partition
from ..solvers.driver import Limits, ascend, follow, paper_rule
from ..solvers.lbfgs import LBFGS
from ..solvers.relative import relative_steps
from ..starts.pooled import pooled_axes, rough_fit
from ..starts.selection import best_start


@dataclass(frozen=True)
class _Tuning:
    # On the gradient, and the share of CPC's χ² still to gain: enough for the printed digits.
    fine: Limits = Limits(tol=1e-7, max_iter=10_000)
    settled: float = 1e-9
    # A model of p variables refines about this / p candidates. With fewer it misses optima.
    search_budget: int = 100
    # A guard; the iteration takes tens.
    proportional_steps: int = 10_000


_TUNING = _Tuning()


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
    search.fit_common(proportional)
    if order is None:
        search.search_partial()
    axes = {"cpc": search.common_axes}
    if order is None:
        partial = [(search.best[q].P, True) for q in range(p - 2, 0, -1)]
    else:
        partial = list(_freed_in_turn(stack, dof, axes["cpc"][:, order]))
    axes |= {f"cpc({p - 2 - at})": P for at, (P, _) in enumerate(partial)}
    fits = {
        "equality": np.tile(np.average(stack, axis=0, weights=dof), (len(stack), 1, 1)),
        "proportionality": proportional,
    }
    for q, (name, P) in zip(range(p - 1, 0, -1), axes.items(), strict=True):
        blocks = (adjoint(P) @ stack @ P) * _partition(p, q).mask
        fits[name] = hermitian_part(P @ blocks @ adjoint(P))
    return Hierarchy(
        fits | {"unrelated": stack.copy()},
        axes,
        search.converged and all(is_done for _, is_done in partial),
    )


def fit_common(stack: Array, dof: Array) -> tuple[Array, bool]:
    """Return the axes of CPC alone, and whether the fit converged."""
    search = _Search(stack, dof)
    search.fit_common(proportional_fit(stack, dof))
    return search.common_axes, search.converged


def _freed_in_turn(stack: Array, dof: Array, axes: Array) -> Iterator[tuple[Array, bool]]:
    """Free the common axes one by one, from the last; yield each fit, and whether it converged."""
    # On these axes the matrices are nearly diagonal, so small variances keep their digits.
    data, W = Covariances.of(hermitian_part(axes.T @ stack @ axes), dof), np.eye(len(axes))
    chi2 = -PartialPoint(data, W, len(axes) - 1).value
    limits = replace(_TUNING.fine, tol=_TUNING.settled * max(chi2, 1))
    for q in range(len(axes) - 2, 0, -1):
        start = PartialPoint(data, W, q)
        point, _, reason = follow(start, relative_steps(start), paper_rule, limits)
        yield axes @ (W := point.W), reason == "converged"


def _partition(p: int, q: int) -> Partition:
    return Partition([1] * q + [p - q])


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
    for _ in range(_TUNING.proportional_steps):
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
        self.group_axes = [graded_eigh(matrix)[1] for matrix in stack]
        self.tries = max(2, _TUNING.search_budget // self.p)

    @property
    def common_axes(self) -> Array:
        """Those of CPC, by pooled variance."""
        common = self.best[self.p - 1]
        return common.P[:, np.argsort(-self.weights @ common.variances, kind="stable")]

    @property
    def converged(self) -> bool:
        return all(LBFGS.is_done(point, _TUNING.fine.tol) for point in self.best.values())

    def fit_common(self, proportional: Array) -> None:
        pooled = pooled_axes(self._problem(self.p - 1))
        self._offer(self.p - 1, [graded_eigh(proportional[0])[1], pooled, *self.group_axes])

    def search_partial(self) -> None:
        """Start each model from both its neighbours, for they have local optima.

        Ending with a pass from the stricter to the freer ones makes χ² fall along the hierarchy.
        """
        self._descend(changed={self.p - 1})
        seeds = [self.best[self.p - 1].P, *self.group_axes]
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
        self.best[q] = ascend(problem, LBFGS, winner.P, _TUNING.fine)[0]
        return True

    def _problem(self, q: int) -> Problem:
        return likelihood(self.family, self.weights, _partition(self.p, q))


def _moved(P: Array, axes: list[int]) -> Array:
    """Return P with the columns `axes` moved to the end."""
    return np.hstack([np.delete(P, axes, axis=1), P[:, axes]])
