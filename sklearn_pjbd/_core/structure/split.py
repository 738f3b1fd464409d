"""A dense stack in a basis of blocks, and the refinement of that basis."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..linalg import Array, adjoint, couplings
from ..memory import CHUNK_BYTES, chunks
from ..objective.iterate import Point
from ..partition import Partition
from ..solvers.driver import Limits, Solver, ascend
from ..solvers.lbfgs import lbfgs_steps
from .bases import unit_problem

_REFINED = Limits(tol=1e-3, max_iter=60)  # the gain still on offer, against the energy outside


@dataclass(frozen=True)
class Split:
    """A stack in the basis `axes`, whose blocks are consecutive."""

    axes: Array
    stack: Array
    partition: Partition

    @classmethod
    def whole(cls, stack: Array) -> "Split":
        return cls(np.eye(stack.shape[1], dtype=stack.dtype), stack, Partition([stack.shape[1]]))

    @cached_property
    def couplings(self) -> Array:
        return couplings(self.stack)

    @property
    def leakage(self) -> float:
        """The mean coupling outside the blocks, against the mean of all."""
        return float(self.couplings[~self.partition.mask].mean() / self.couplings.mean())

    def turned(self, rotation: Array, partition: Partition | None = None) -> "Split":
        stack, back = np.empty_like(self.stack), adjoint(rotation)
        for some in chunks(len(stack), rotation.nbytes, CHUNK_BYTES // 32):
            np.matmul(back @ self.stack[some], rotation, out=stack[some])
        return Split(self.axes @ rotation, stack, partition or self.partition)

    def cut(self, labels: Array) -> "Split":
        """Gather the axes by label, largest block first."""
        _, first, labels, sizes = np.unique(labels, True, True, True)
        order = np.lexsort([first[labels], -sizes[labels]])
        stack = self.stack.reshape(len(self.stack), -1).take(order[:, None] * len(order) + order, 1)
        return Split(self.axes[:, order], stack, Partition(np.sort(sizes)[::-1]))

    def blocks(self) -> list[Array]:
        ends = np.cumsum(self.partition.sizes)
        return [
            self.stack[:, end - size : end, end - size : end]
            for end, size in zip(ends, self.partition.sizes, strict=True)
        ]

    def joined(self, parts: list["Split"]) -> "Split":
        """Replace each block by a split of it."""
        rotation, first = np.zeros_like(self.axes), 0
        for part in parts:
            last = first + len(part.axes)
            rotation[first:last, first:last], first = part.axes, last
        return self.turned(rotation, Partition(s for part in parts for s in part.partition.sizes))


def refined(split: Split) -> Split:
    """Turn the blocks until little of what lies outside them could still be removed."""
    if len(split.partition.sizes) == 1:
        return split
    problem = unit_problem(split.stack, split.partition)
    identity = np.eye(len(split.axes), dtype=split.axes.dtype)
    start = problem.evaluate(identity, split.stack)
    total = float(split.couplings.sum())

    def is_refined(point: Point, tol: float) -> bool:
        return point.expected_gain <= tol * max(total - point.value - 1e-13 * total, 0)

    if is_refined(start, _REFINED.tol):
        return split
    return split.turned(ascend(problem, Solver(lbfgs_steps, is_refined), start, _REFINED)[0].P)
