"""The candidates of a search over k and the partition: their sizes, and their scores' errors.

The rule that picks the simplest within one standard error of the best is from Breiman, Friedman,
Olshen and Stone, "Classification and Regression Trees", 1984.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np

from .._core.linalg import Array

_ALL = 10**6  # stands in for a k that the parameters do not give, and exceeds any that they do


@dataclass(frozen=True)
class Candidates:
    """Those with a score in every fold."""

    places: Array  # in `cv_results_`
    params: list[dict]
    scores: Array  # by candidate and fold

    @classmethod
    def of(cls, results: Any, metric: str = "score") -> "Candidates":
        keys = results.keys() if hasattr(results, "keys") else ()
        folds = [key for key in keys if re.fullmatch(rf"split\d+_test_{re.escape(metric)}", key)]
        if not folds:
            raise ValueError(
                "Give the cv_results_ of a fitted search with one scorer. To choose by the "
                "one-standard-error rule, pass refit=simplest, without calling it."
            )
        scores = np.array([results[key] for key in folds], float).T
        # A halving search scores its last round on more rows than the earlier ones.
        rounds = np.asarray(results["iter"] if "iter" in keys else np.zeros(len(scores)))
        places = np.flatnonzero(np.isfinite(scores).all(axis=1) & (rounds == rounds.max()))
        if not places.size:
            raise ValueError('No candidate has a finite score. Search with error_score="raise".')
        params = list(results["params"])
        return cls(places, [params[at] for at in places], scores[places])

    @property
    def means(self) -> Array:
        return self.scores.mean(axis=1)

    @property
    def best(self) -> int:
        return int(self.means.argmax())

    @property
    def errors(self) -> Array:
        """The standard error of each one's difference from the best, paired by fold."""
        count, differences = self.scores.shape[1], self.scores - self.scores[self.best]
        return differences.std(axis=1) / max(count - 1, 1) ** 0.5

    @property
    def simplest(self) -> int:
        near = np.flatnonzero(self.means + self.errors >= self.means.max())
        return int(min(near, key=lambda at: (size(self.params[at])[1], -self.means[at])))


def parameter(params: Mapping[str, Any], name: str, default: Any = None) -> Any:
    """Return a parameter, whatever step of a pipeline it is for."""
    return next((value for key, value in params.items() if key.split("__")[-1] == name), default)


def size(params: Mapping[str, Any]) -> tuple[int, int]:
    """Return k, and the entries in the blocks. Blocks left to "auto" count as one."""
    blocks, k = parameter(params, "block_size", 1), parameter(params, "n_components")
    if np.ndim(blocks):
        return int(np.sum(blocks)), int(np.square(blocks).sum())
    if not isinstance(k, Integral):
        k = _ALL * float(k) if isinstance(k, Real) else _ALL
    k = int(k)
    whole, rest = divmod(k, width := int(blocks) if isinstance(blocks, Integral) else k)
    return k, whole * width**2 + rest**2
