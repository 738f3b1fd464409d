"""Which resamples stand for each model's null hypothesis, for the hierarchy and the comparison."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._core.linalg import Array, adjoint, diagonals, graded_eigh
from .._core.memory import CHUNK_BYTES
from .._core.models.hierarchy import proportional_fit
from ._common_span import CommonSpan
from ._gapped import GappedRows
from ._null_draws import Draws, NullSampler
from ._permutation import Permutation, under_common_axes, under_proportionality
from ._resampling import power

_BATCH = 250  # resamples in a task: more share Python's overhead, fewer share out over more jobs


class Law(NamedTuple):
    """Resamples about the identity, the roots that carry them to a model, and the sample."""

    draw: Callable[[np.random.Generator, int], Draws]
    roots: Array
    observed: Array
    is_chi2: bool = True  # whether the statistic is one that grows with the kurtosis


class NullLaws:
    def __init__(self, data: CommonSpan, by_radii: bool = True) -> None:
        self.data, self.by_radii = data, by_radii
        self.pooled = np.average(data.stack, axis=0, weights=data.dof)
        self.gapped = GappedRows(data.rows, data.stack, data.dof) if data.has_gaps else None
        self.observed = self.gapped.observed() if self.gapped else data.stack
        self.rows, self.dof = None, data.dof
        if data.given is not None:
            self.rows = self.gapped.completed() if self.gapped else data.rows
            self.dof = np.array([len(group) - 1.0 for group in self.rows])

    @property
    def batch_size(self) -> int:
        p, most_rows = self.data.p, 0 if self.rows is None else int(self.dof.sum())
        item_bytes = 8 * p * (most_rows * (1 + p * self.data.has_gaps) + 8 * p * len(self.dof))
        return max(1, min(_BATCH, 2 * CHUNK_BYTES // item_bytes))

    @cached_property
    def sampler(self) -> NullSampler:
        return NullSampler.of(self.data, self.rows, self.by_radii)

    def of_fit(self, covariances: Array) -> Law:
        """Return the bootstrap under a model's fitted covariances."""
        return Law(
            self.sampler, np.array([power(matrix, 0.5) for matrix in covariances]), self.observed
        )

    def of_proportionality(self, equal: bool) -> Law:
        if self.rows is None:
            stack = self.data.stack
            return self.of_fit(
                self.pooled + 0 * stack if equal else proportional_fit(stack, self.dof)
            )
        if self.data.is_robust:
            ranks = under_proportionality(self.rows, self.pooled, ranked=True, equal=equal)
            return Law(ranks, ranks.roots, ranks.unpermuted)
        if self.gapped is not None:  # the groups' factors would rest on guesses at the gaps
            exact = self._with_gaps(under_proportionality(self.rows, self.pooled, False, equal))
            rows = [
                group[None] @ root.T
                for group, root in zip(exact.residuals, exact.roots, strict=True)
            ]
            return Law(exact, exact.roots, self.gapped.covariances(rows, None)[0])
        # Equality uses the same residuals: groups of different sizes would pool to heavy tails.
        roots = self.permutation.roots
        return Law(
            self.permutation, roots.mean(axis=0) + 0 * roots if equal else roots, self.observed
        )

    @cached_property
    def permutation(self) -> Permutation:
        assert self.rows is not None
        return under_proportionality(self.rows, self.pooled, ranked=False, equal=False)

    def of_cpc(self) -> Law:
        """Use the variances on the pooled axes, for fitted axes exaggerate their differences."""
        axes = graded_eigh(self.pooled)[1]
        return Law(
            self.sampler,
            axes * np.sqrt(diagonals(axes.T @ self.data.stack @ axes))[:, None],
            self.observed,
        )

    def of_permuted_cpc(self) -> Law | None:
        """Return a second law under CPC, which the tests of rows must pass too.

        The bootstrap misses a few far rows that could as well have fallen in another group, and
        takes variances that nearly tie for distinct.
        """
        if self.rows is None or not self.by_radii:
            return None
        permutation = self._with_gaps(under_common_axes(self.rows, self.pooled))
        return Law(permutation, permutation.roots, self.observed)

    def _with_gaps(self, permutation: Permutation) -> Permutation:
        if self.gapped is None:
            return permutation
        return replace(permutation, is_studentised=False, strata=self.gapped.marks.sum(axis=1))

    def stacks(self, law: Law, draws: Draws) -> Array:
        """Return the (B, G, p, p) covariances of the draws under the law's model."""
        if self.gapped is None:
            return law.roots @ draws.stacks @ adjoint(law.roots)
        rows = [rows @ root.T for rows, root in zip(draws.rows, law.roots, strict=True)]
        return self.gapped.covariances(rows, draws.orders)

    def resampled(
        self,
        tests: Sequence[tuple[Law, Callable[[Array], Array]]],
        rng: np.random.Generator,
        count: int,
    ) -> tuple[list[Array], int]:
        """Return each test's (B, ...) statistics, and the redraws. Laws may share their draws."""
        draws: dict[int, Draws] = {}
        statistics = []
        for law, statistic in tests:
            if id(law.draw) not in draws:
                draws[id(law.draw)] = law.draw(rng, count)
            drawn = draws[id(law.draw)]
            factors = drawn.factors if law.is_chi2 else 1
            statistics.append((statistic(self.stacks(law, drawn)).T * factors).T)
        return statistics, sum(drawn.redrawn for drawn in draws.values())
