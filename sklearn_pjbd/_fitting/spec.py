"""What is to be fitted, and what a fit gives back."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core.linalg import Array
from .._core.matrices.coordinates import Frame
from .._core.partition import Partition
from .._core.result import Result
from .._covariance.sample import Sample
from .._input.parameters import check_block_tol, check_choice, check_init, check_partition, is_share
from .._input.stacks.names import by_features
from .compatibility import check_orthogonal, check_share
from .settings import Settings


@dataclass(frozen=True)
class Spec:
    """The estimators' parameters of the same names, checked as far as that needs no data."""

    settings: Settings
    n_components: Any = None
    block_size: Any = 1
    block_tol: float | None = None
    weighting: str = "size"
    prewhiten: str | None = None
    orthogonal: bool = True
    init: Any = "auto"
    last_axes: Array | None = None  # as columns, for a warm start

    def __post_init__(self) -> None:
        check_choice(self.weighting, "weighting", ("size", "uniform"))
        check_choice(self.prewhiten, "prewhiten", (None, "mean", "first"))
        check_orthogonal(self.orthogonal, self.prewhiten, self.settings.solver)
        check_block_tol(self.block_tol)
        check_share(self.n_components, self.prewhiten, self.block_size)

    def partition(self, n: int, default: int) -> Partition:
        """Return the blocks for matrices of order n, with `default` axes if no number is asked."""
        k = None if is_share(self.n_components) else self.n_components
        return check_partition(self.block_size, k, n, default)

    def start(self, sample: Sample, frame: Frame, k: int) -> str | Array:
        """Return `init`, or the last axes if they fit, in the frame's coordinates."""
        shape, dtype, last = (sample.n_features, k), frame.family.dtype, self.last_axes
        init = check_init(by_features(self.init, sample.columns), *shape, dtype)
        if last is not None and last.shape == shape and np.can_cast(last.dtype, dtype):
            init = last.astype(dtype)
        return init if isinstance(init, str) else frame.lower(init)


@dataclass(frozen=True)
class AxesFit:
    """A fit in double precision. `result` is in the frame's coordinates, the rest in features."""

    frame: Frame
    weights: Array
    result: Result
    components: Array
    patterns: Array
    standard_errors: tuple[Array, Array] | None = None  # of the variances and of the components

    @classmethod
    def of(cls, frame: Frame, weights: Array, result: Result) -> "AxesFit":
        return cls(frame, weights, *frame.lift(result))
