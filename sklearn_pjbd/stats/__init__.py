"""Tests of what the covariances of several groups have in common, and intervals for it."""

from .._publishing import publish
from ._bootstrap import BootstrapResult, bootstrap
from ._compare_groups import compare_groups
from ._comparison_result import GroupComparison
from ._flury import flury_hierarchy
from ._hierarchy_result import FluryHierarchy

__all__ = [
    "BootstrapResult",
    "FluryHierarchy",
    "GroupComparison",
    "bootstrap",
    "compare_groups",
    "flury_hierarchy",
]

publish(globals())
