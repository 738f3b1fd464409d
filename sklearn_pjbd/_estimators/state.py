"""What a fit leaves on an estimator, and so in its pickle."""

import inspect
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from .._core.linalg import Array, adjoint
from .._core.partition import Partition
from .._covariance.sample import Sample, Tally
from .._fitting.gaussian_model import GaussianModel, model_parameters
from .._fitting.spec import AxesFit
from .._input.precision import in_precision
from .._input.tables.labels import display_order

FORMAT = 4  # of the fitted state in a pickle


class Versioned(BaseEstimator):
    def __setstate__(self, state: dict[str, Any]) -> None:
        """Give an earlier pickle the defaults of the parameters that have been added since."""
        parameters = inspect.signature(type(self)).parameters.values()
        added = {
            parameter.name: parameter.default
            for parameter in parameters
            if parameter.default is not parameter.empty
        }
        super().__setstate__(added | state)


class FittedState(Versioned):
    def _store(self, sample: Sample, fit: AxesFit) -> None:
        """Set the attributes that both diagonalizers have."""
        groups, origin, result = sample.groups, sample.origin, fit.result
        as_input = partial(in_precision, single=sample.is_single)
        self._format, self._on_stack = FORMAT, sample.is_stack
        self._model = model_parameters(sample, fit)
        self._mixture = origin.mixture
        self._tally = origin.tally
        self._group_order = display_order(groups.labels, groups.categories)
        self.components_ = as_input(np.ascontiguousarray(fit.components))
        self.block_sizes_, self.n_components_ = result.block_sizes, len(fit.components)
        self.groups_, self.support_ = groups.labels, origin.support
        self.shrinkage_ = (
            np.zeros(len(fit.weights)) if origin.shrinkage is None else origin.shrinkage
        )
        self.mean_, self.group_means_ = as_input(groups.mean), as_input(groups.means)
        self.blocks_, self.kkt_residual_ = as_input(result.blocks), result.kkt_residual
        self.objective_, self.objective_history_ = result.objective, result.objective_history
        self.n_iter_, self.converged_ = result.n_iter, result.converged

    def __getstate__(self) -> dict[str, Any]:
        """Store only the upper triangles of the scatters, which are most of the state."""
        state = super().__getstate__()
        if tally := state.get("_tally"):
            upper = np.triu_indices(tally["means"].shape[1])
            state = state | {
                "_tally": tally | {"scatters": tally["scatters"][:, upper[0], upper[1]]}
            }
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Give a pickle of an earlier format the defaults of what has been added since."""
        if state.get("_format") == 1:
            state = state | self._added_in_format_2(state)
        if state.get("_format", 2) == 2 and "_tally" in state:
            state = state | self._added_in_format_3(state)
        if state.get("_format") == 3:
            state = state | {"_format": 4, "_model": state["_model"] | {"is_weighted": False}}
        if (tally := state.get("_tally")) and "squared_weights" not in tally:
            even = tally["counts"] ** 2 / np.maximum(tally["rows"], 1)
            state = state | {"_tally": tally | {"squared_weights": even}}
        elif tally:
            state = state | {"_tally": tally | {"scatters": _unpacked(tally)}}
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


def _unpacked(tally: Tally) -> Array:
    count, n = tally["means"].shape
    scatters, (rows, columns) = np.empty((count, n, n)), np.triu_indices(n)
    scatters[:, rows, columns] = scatters[:, columns, rows] = tally["scatters"]
    return scatters


def model_of(estimator: Any) -> GaussianModel:
    """Return a fitted diagonalizer's model. Other layers read its private state only thus."""
    if not isinstance(estimator, FittedState):
        raise TypeError(
            "This needs a fitted CommonPCA or PrincipalJointBlockDiagonalizer; got "
            f"{type(estimator).__name__}."
        )
    check_is_fitted(estimator)
    return GaussianModel(
        **estimator._model,
        partition=Partition(estimator.block_sizes_),
        on_stack=estimator._on_stack,
        group_order=estimator._group_order,
        mixture=estimator._mixture,
        tally=estimator._tally,
    )
