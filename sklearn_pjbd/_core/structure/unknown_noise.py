"""The finest blocks of a dense stack, with the noise judged from the stack itself.

Each block in turn proposes to split by its own evidence, in the bases of `bases`. The solver
refines the proposals, and then all the couplings together decide which stand.

References
----------
Maehara and Murota, "Algorithm for error-controlled simultaneous block-diagonalization of matrices",
SIAM J. Matrix Anal. Appl., 2011.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from ..linalg import EPS, Array, inner, probes, remove_traces
from .bases import commutant_axes, diagonalising_axes, generic_axes
from .cuts import Cut, likeliest_cut
from .split import Split, refined


@dataclass(frozen=True)
class _Tuning:
    # Of splitting and joining again. With one, a wrong first cut is never mended.
    rounds: int = 4
    # The leakage below which a cut needs no costlier basis.
    clear: float = 3e-3
    # Sweeps of Tukey's median polish. With fewer, the axes' noise levels have not settled.
    polishes: int = 5
    # The diagonal's share of the energy from which a joint diagonalisation is the quickest way.
    nearly_diagonal: float = 0.9
    # What is left of the commutators, and the noise against that, to declare a block whole. With
    # less, blocks that noise hides are not split.
    firm: float = 0.02
    # A stack of more matrices is taken to have full rank, since counting would cost too much.
    counted: int = 12


_TUNING = _Tuning()


def finest_split(stack: Array, rounding: float, small: int = 1, is_start: bool = False) -> Split:
    """Split a stack of unit norm, whose couplings below `rounding` mean nothing.

    Blocks of at most `small` axes are not searched further. The stack is overwritten. A split
    that `is_start` skips the costliest basis, a joint diagonalisation: other starts come from that.
    """
    rank = _balance(stack, rounding)
    if (energy := inner(stack, stack)) <= rounding:
        return Split.whole(0 * stack).cut(np.arange(stack.shape[1]))
    stack /= energy**0.5
    search, before = _Search(max(rank, 2), rounding / energy, small, is_start), None
    split = search.grown(stack)
    for remaining in reversed(range(_TUNING.rounds)):
        settled = [before, sorted(split.partition.sizes)]
        split = split.cut(search.cut(split, sure=True).labels)
        split, before = refined(split), sorted(split.partition.sizes)
        if before in settled or len(before) == 1 or not remaining:
            break
        split = search.deepened(split)
    return Split(split.axes, split.stack * energy**0.5, split.partition)


@dataclass(frozen=True)
class _Search:
    """The search in a stack of unit norm; `floor` and `noise` are squared couplings in it."""

    rank: int
    floor: float
    small: int = 1
    is_start: bool = False
    noise: float = np.inf  # outside the enclosing blocks, where there are any
    rng: np.random.Generator = field(default_factory=lambda: np.random.default_rng(0))

    def cut(self, split: Split, sure: bool = False) -> Cut:
        labels, is_complex = split.partition.labels, split.stack.dtype.kind == "c"
        return likeliest_cut(split.couplings, labels, self.rank, is_complex, self.floor, sure)

    def deepened(self, split: Split) -> Split:
        """Split every block as far as its own evidence goes."""
        if max(split.partition.sizes) <= self.small:
            return split
        outside = split.couplings[~split.partition.mask].mean()
        within = replace(self, noise=min(self.noise, outside))
        return split.joined([within.proposal(block) for block in split.blocks()])

    def proposal(self, block: Array) -> Split:
        if block.shape[1] <= self.small:
            return Split.whole(block)
        block = remove_traces(block.copy())
        if (energy := inner(block, block)) <= self.floor:
            return Split.whole(block).cut(np.arange(block.shape[1]))
        block /= energy**0.5
        return replace(self, floor=self.floor / energy, noise=self.noise / energy).grown(block)

    def grown(self, stack: Array) -> Split:
        """Try the bases until one shows a clear cut; refine the best, and go into its blocks."""
        best, merit = None, 0.0
        for split, is_firm in self._bases(stack):
            if is_firm:
                return split
            if (cut := self.cut(split)).merit > merit:
                best, merit = split.cut(cut.labels), cut.merit
            if best and best.leakage < _TUNING.clear:
                break
        if best is None:
            return split
        del split  # it holds a copy of the stack
        best = refined(best)
        return self.deepened(best)

    def _bases(self, stack: Array) -> Iterator[tuple[Split, bool]]:
        """Yield the stack in each basis that is worth a cut, and whether it surely has none."""
        split, n = Split.whole(stack).turned(generic_axes(stack, self.rng)), stack.shape[1]
        identity = np.eye(n, dtype=stack.dtype)
        # Inside a block found before, copies of a smaller one may only look apart in this basis.
        if self.noise == np.inf:
            if split.couplings.trace() > _TUNING.nearly_diagonal:
                split = split.turned(diagonalising_axes(split.stack, identity))
            yield split, False
        axes, left = commutant_axes(split.stack, self.rng)
        split = split.turned(axes)
        yield split, left > max(_TUNING.firm, self.noise * n * n / _TUNING.firm)
        if not self.is_start:
            start = generic_axes(split.stack, self.rng)
            yield split.turned(diagonalising_axes(split.stack, start)), False


def _balance(stack: Array, rounding: float) -> int:
    """Take out of the stack what says nothing of blocks; return how many matrices it amounts to.

    The identity has any blocks. So has one matrix, so the largest is brought down to the next:
    else all the others would pass for its noise.
    """
    remove_traces(stack)
    rows = stack.reshape(len(stack), -1).view(float)
    some = rows if len(rows) <= _TUNING.counted else probes(len(rows), _TUNING.counted).T @ rows
    energies = np.linalg.eigvalsh(some @ some.T)
    rank = int((energies > max(1e-14 * energies[-1], rounding * stack.shape[1] ** 2)).sum())
    if rank > 1:
        norms = np.sqrt(np.einsum("ij,ij->i", rows, rows))
        rows[norms.argmax()] *= np.sort(norms)[-2] / norms.max()
    return len(stack) if rank == _TUNING.counted else rank


def levelled_split(split: Split, rounding: float) -> tuple[Split, Array]:
    """Cut again as if each axis had a noise level of its own, as a source with heavy tails has.

    Return the split, and its couplings over those levels.
    """
    logs = np.where(split.partition.mask, np.nan, np.log(split.couplings + rounding))
    levels = np.zeros(len(logs))
    for _ in range(_TUNING.polishes):
        rest = logs - levels[:, None] - levels
        levels += 0.8 * (np.nanmedian(rest, axis=1) - np.nanmedian(rest) / 2)  # damped
    scales = np.exp(-(levels[:, None] + levels) / 2)
    level = Split(split.axes, split.stack * scales, split.partition)
    labels = _Search(len(split.stack), EPS).cut(level, sure=True).labels
    return split.cut(labels), level.cut(labels).couplings
