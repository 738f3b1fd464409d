"""What makes a group's covariance singular, in words for an error or a warning."""

from .._core.linalg import Array
from .._core.matrices.singularity import dependent_features
from .._covariance.sample import Sample
from .._input.messages import listed
from .._input.tables.table import name_columns


def why_singular(sample: Sample, weights: Array, singular: Array) -> str:
    """Name the groups, and the columns at fault in those that have rows enough."""
    text = f"in these groups: {listed(sample.groups.labels[singular])}."
    few = singular & (
        False if sample.groups.sizes is None else sample.groups.sizes <= sample.n_features
    )
    if few.any():
        text += f" With no more rows than features: {listed(sample.groups.labels[few])}."
    if sample.frame.filters is None and (singular & ~few).any():
        marks = dependent_features(sample.frame.family, weights, sample.null, singular & ~few)
        text += (
            f" Constant, or a combination of one another: {name_columns(marks, sample.columns)}."
        )
    return text
