"""The candidates of a search over k and the partition: their sizes, and their scores' errors.

The rule that picks the simplest within one standard error of the best is from Breiman, Friedman,
Olshen and Stone, "Classification and Regression Trees", 1984.
"""

import re
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from .._core.linalg import Array
from .._input.messages import listed
from .._input.parameters import is_share

_ALL = 10**6  # stands in for a k that the parameters do not give, and exceeds any that they do


@dataclass(frozen=True)
class Candidates:
    """Those with a score in every fold."""

    places: Array  # in `cv_results_`
    params: list[dict]
    scores: Array  # by candidate and fold
    prefix: str  # of the parameters of the estimator whose size counts
    fixed: dict[str, Any]  # its parameters where the grid does not set them, as far as is known

    @classmethod
    def of(
        cls, results: Any, metric: str = "score", step: str | None = None, fixed: dict | None = None
    ) -> "Candidates":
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
        every = list(results["params"])
        params = [every[at] for at in places]
        prefix = _our_prefix(every) if step is None else step and f"{step}__"
        if (
            step
            and fixed is None
            and not any(key.startswith(prefix) for entry in every for key in entry)
        ):
            raise ValueError(f"The grid sets no parameter of step={step!r}. Check the step's name.")
        return cls(
            places,
            params,
            scores[places],
            prefix,
            _implied(params, prefix) if fixed is None else fixed,
        )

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
        near = np.flatnonzero(self.means + self.errors >= self.means.max()).tolist()
        return int(min(near, key=lambda at: (self.size(at)[1], -self.means[at])))

    def parameter(self, at: int, name: str, default: Any = None) -> Any:
        return self.params[at].get(self.prefix + name, self.fixed.get(name, default))

    def size(self, at: int) -> tuple[int, int]:
        """Return k, and the entries in the blocks. Blocks left to "auto" count as one."""
        blocks, k = self.parameter(at, "block_size", 1), self.parameter(at, "n_components")
        if self.is_pooled(at):
            return 0, 0
        if np.ndim(blocks):
            return int(np.sum(blocks)), int(np.square(blocks).sum())
        k = int(k) if isinstance(k, Integral) else int(_ALL * (k if is_share(k) else 1))
        whole, rest = divmod(k, width := int(blocks) if isinstance(blocks, Integral) else k or 1)
        return k, whole * width**2 + rest**2

    def is_pooled(self, at: int) -> bool:
        """Say whether the grid gives this candidate's groups one covariance."""
        return self.params[at].get(self.prefix + "shrinkage") == 1


def _our_prefix(params: list[dict]) -> str:
    """Return that of the step with a `block_size`, else of the one whose `n_components` varies."""
    keys = {key for entry in params for key in entry}
    varying = {key for key in keys if len({repr(entry.get(key)) for entry in params}) > 1}
    for name, among in [("block_size", keys), ("n_components", varying), ("n_components", keys)]:
        found = sorted(key.removesuffix(name) for key in among if key.split("__")[-1] == name)
        if len(found) > 1 and (name == "block_size" or among is varying):
            raise ValueError(
                f"The grid varies {name} in several steps "
                f"({listed(prefix[:-2] for prefix in found)}), and cv_results_ does not say whose "
                "size should count. Name that step, with refit=functools.partial(simplest, "
                f"step={found[-1][:-2]!r})."
            )
        if found:
            return found[0]
    return ""


def _implied(params: list[dict], prefix: str) -> dict[str, Any]:
    """Return the estimator's own k, if the partitions of the candidates that lack one show it."""
    blocks = [
        entry.get(prefix + "block_size", 1)
        for entry in params
        if prefix + "n_components" not in entry
    ]
    sums = {int(np.sum(sizes)) for sizes in blocks if np.ndim(sizes)}
    if all(map(np.ndim, blocks)) or (not sums and len(blocks) == len(params)):
        return {}
    if len(sums) != 1:
        raise ValueError(
            "Some candidates take their number of axes from the estimator, which cv_results_ does "
            f"not show, so their sizes cannot be compared. Give each a {prefix}n_components in the "
            "grid."
        )
    return {"n_components": sums.pop()}
