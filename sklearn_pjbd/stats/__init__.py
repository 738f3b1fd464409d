"""Tests of what the covariances of several groups have in common, and intervals for it."""

from .._publishing import publish
from ._bootstrap import bootstrap
from ._bootstrap_result import BootstrapResult
from ._compare_groups import compare_groups
from ._comparison_result import GroupComparison
from ._flury import flury_hierarchy
from ._hierarchy_result import FluryHierarchy
from ._stability import BlockStability, block_stability

__all__ = [
    "BlockStability",
    "BootstrapResult",
    "FluryHierarchy",
    "GroupComparison",
    "block_stability",
    "bootstrap",
    "compare_groups",
    "flury_hierarchy",
]

publish(globals())
