"""What a fit leaves on an estimator, and so in its pickle."""

import inspect
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator

from .._core.linalg import Array, adjoint
from .._core.matrices.coordinates import Frame
from .._core.result import Result
from .._input.sample import Sample, in_precision
from .._input.tables.labels import display_order
from .scoring import Model, fitted_model

FORMAT = 3  # of the fitted state in a pickle


class Versioned(BaseEstimator):
    def __setstate__(self, state: dict[str, Any]) -> None:
        """Give an earlier pickle the defaults of the parameters that have been added since."""
        parameters = inspect.signature(type(self)).parameters.values()
        added = {own.name: own.default for own in parameters if own.default is not own.empty}
        super().__setstate__(added | state)


class FittedState(Versioned):
    def _store(self, sample: Sample, weights: Array, frame: Frame, result: Result) -> Array:
        """Set the attributes that both estimators have, and return the patterns."""
        result, components, patterns = frame.lift(result)
        self._format, self._on_stack = FORMAT, sample.is_stack
        self._model: Model = fitted_model(sample, weights, frame, result, components)
        self.components_ = in_precision(np.ascontiguousarray(components), sample.is_single)
        self.block_sizes_, self.n_components_ = result.block_sizes, len(components)
        self.groups_, self.support_, self._mixture = sample.labels, sample.support, sample.mixture
        self.shrinkage_ = np.zeros(len(weights)) if sample.shrinkage is None else sample.shrinkage
        self._group_order = display_order(sample.labels, sample.categories)
        self.mean_ = in_precision(sample.mean, sample.is_single)
        self.group_means_ = in_precision(sample.means, sample.is_single)
        self.blocks_ = in_precision(result.blocks, sample.is_single)
        self.objective_, self.objective_history_ = result.objective, result.objective_history
        self.kkt_residual_ = result.kkt_residual
        self.n_iter_, self.converged_ = result.n_iter, result.converged
        return in_precision(patterns, sample.is_single)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Give a pickle of an earlier format the defaults of what has been added since."""
        if state.get("_format") == 1:
            state = state | self._added_in_format_2(state)
        if state.get("_format", 2) == 2 and "_tally" in state:
            state = state | self._added_in_format_3(state)
        super().__setstate__(state)

    def _added_in_format_2(self, state: dict[str, Any]) -> dict[str, Any]:
        counts = None if state["_tally"] is None else state["_tally"]["counts"]
        return {
            "_format": 2,
            "_model": state["_model"]
            | {"dof": None if counts is None else counts[counts > 1] - 1.0},
            "_group_order": np.arange(len(state["groups_"])),
        }

    def _added_in_format_3(self, state: dict[str, Any]) -> dict[str, Any]:
        tally = state["_tally"] and state["_tally"] | {"rows": state["_tally"]["counts"] + 0.0}
        if "_model" not in state:  # `partial_fit` has kept rows, but not yet fitted them
            return {"_tally": tally} if tally and "rows" not in state["_tally"] else {}
        filters = state["_model"]["filters"]
        patterns = None if filters is None else adjoint(np.linalg.pinv(filters))
        return {
            "_format": 3,
            "_tally": tally,
            "_model": state["_model"] | {"patterns": patterns},
            "_mixture": None,
            "support_": None,
            "shrinkage_": np.zeros(len(state["groups_"])),
        }

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "components_")


@contextmanager
def all_or_nothing(estimator: BaseEstimator) -> Iterator[None]:
    """Leave the estimator as it was if the block fails."""
    before = estimator.__dict__.copy()
    try:
        yield
    except BaseException:
        estimator.__dict__.clear()
        estimator.__dict__.update(before)
        raise
