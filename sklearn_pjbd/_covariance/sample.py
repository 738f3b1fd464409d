"""What rows and stacks both become: matrices, their groups, and how they were estimated."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypedDict

import numpy as np

from .._core.linalg import Array
from .._core.matrices.coordinates import Frame
from .._core.matrices.operators import selected
from .._input.precision import epsilon, null_level, resolution


class Rows(NamedTuple):
    """The rows behind a sample. A code is a matrix's place, or -1 for a row that is in none."""

    values: Any
    codes: Any
    weights: Any


class Tally(TypedDict):
    """All that is kept of the rows seen so far. It is pickled, so it is a plain dict."""

    labels: Array
    counts: Array
    means: Array
    scatters: Array
    rows: Array
    squared_weights: Array
    is_labelled: bool
    is_single: bool


@dataclass(frozen=True)
class Groups:
    """What is known of the groups that the matrices describe."""

    labels: Array
    sizes: Array | None
    dof: Array | None
    means: Array
    mean: Array
    categories: list | None = None  # the order that the labels came with
    emphasis: Array | float = 1.0  # what multiplies each matrix's weight

    def weights(self, weighting: str) -> Array:
        if self.dof is None or weighting == "uniform":
            return self.emphasis * np.ones(len(self.labels))
        return self.emphasis * self.dof / self.dof[self.weights("uniform") > 0].mean()

    def selected(self, marks: Array) -> "Groups":
        fields = {
            name: vars(self)[name] for name in ("labels", "sizes", "dof", "means", "emphasis")
        }
        return replace(
            self, **{name: value[marks] for name, value in fields.items() if np.ndim(value)}
        )


@dataclass(frozen=True)
class Origin:
    """How the matrices were estimated."""

    support: Array | None = None  # which rows or matrices a robust estimate kept
    mixture: dict[str, Array] | None = None  # the normal groups by which gaps are filled
    is_wishart: bool = True  # whether the matrices are plain sample covariances
    shrinkage: Array | None = None  # of each matrix
    unshrunk: "Sample | None" = None
    rows: Rows | None = None  # if the matrices are their covariances
    is_weighted: bool = False  # whether the caller gave the rows weights
    tally: Tally | None = None  # if those were formed


@dataclass(frozen=True)
class Sample:
    """Checked matrices, ready to be fitted."""

    frame: Frame
    groups: Groups
    is_stack: bool
    is_single: bool  # whether the input was in single precision
    columns: list | None = None  # the features' labels
    origin: Origin = Origin()

    def with_groups(self, **changes: Any) -> "Sample":
        return replace(self, groups=replace(self.groups, **changes))

    def with_origin(self, **changes: Any) -> "Sample":
        return replace(self, origin=replace(self.origin, **changes))

    def selected(self, marks: Array) -> "Sample":
        """Return the sample of some of a stack's matrices."""
        frame, unshrunk = Frame(selected(self.frame.family, marks)), self.origin.unshrunk
        sample = replace(self, frame=frame, groups=self.groups.selected(marks))
        return sample.with_origin(unshrunk=unshrunk and unshrunk.selected(marks))

    @property
    def n_features(self) -> int:
        return len(self.groups.mean)

    @property
    def rank(self) -> int:
        """The most that the matrices' joint rank can be."""
        if self.is_stack or self.groups.dof is None:
            return self.n_features
        return min(self.frame.family.n, max(round(self.groups.dof.sum()), 1))

    @property
    def null(self) -> float:
        """As `null_level`. Covariances of rows are in double precision."""
        return null_level(self.is_single and self.is_stack)

    @property
    def dtype(self) -> type:
        """The precision in which the matrices were computed."""
        return np.float32 if self.is_single and self.is_stack else float

    @property
    def eps(self) -> float:
        return epsilon(self.dtype)

    @property
    def resolution(self) -> Array | None:
        """What rounding may add to each feature, where the rows and so their offsets were seen."""
        if self.is_stack or self.frame.filters is not None:
            return None
        variances = self.frame.family.diagonals.max(axis=0)
        dtype = np.float32 if self.is_single else float
        return resolution(np.abs(self.groups.means).max(axis=0), variances, dtype)
