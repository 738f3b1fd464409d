"""What the two estimators for recordings share."""

from typing import Any

from sklearn.base import ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils import Tags

from .._core.result import Result
from .._fitting.settings import Settings
from .state import FORMAT, Versioned


class SpatialFilter(ClassNamePrefixFeaturesOutMixin, TransformerMixin, Versioned):
    tol: float
    max_iter: int

    def _settings(self) -> Settings:
        return Settings(tol=self.tol, max_iter=self.max_iter)

    def _store_solve(self, result: Result) -> None:
        self.block_sizes_, self.n_components_ = result.block_sizes, result.P.shape[1]
        self.n_iter_, self.converged_ = result.n_iter, result.converged
        self.block_gap_, self._format = result.block_gap, FORMAT

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Give a pickle of format 3 None for what its fit did not record."""
        if state.get("_format") == 3:
            state = dict.fromkeys(("n_iter_", "converged_", "block_gap_")) | state | {"_format": 4}
        super().__setstate__(state)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags
