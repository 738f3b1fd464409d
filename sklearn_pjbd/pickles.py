"""The names by which pickles find what has no other public home. They are not for calling.

These are the text of a summary and the tasks of a lazy Dask result. A stored pickle names each one
and supplies its arguments, so neither may change. Releases 0.1.0 and 0.2.0 named them by private
modules, and those paths lead here. Release 0.3.0 also named the package's errors by this module.
"""

import sys
from collections.abc import Callable
from types import ModuleType
from typing import Any

import numpy as np

from ._core.partition import Partition
from ._covariance.gaps import _fill_rows
from ._estimators.mapping import (
    _keeping_precision,
    _project_rows,
    _project_stack,
    _restore_rows,
    _restore_stack,
)
from ._functions import maximize_trace_sum, objective_upper_bound, pjbd
from ._input.containers.dask_frames import _pair, _rows
from ._input.containers.distributed import _at_place
from ._input.containers.kinds import unmasked
from ._input.tables.table import _numbers
from ._publishing import publish
from ._reports.text_table import Text
from .exceptions import ColumnError, NeedsAllRowsError, RankError, TooLargeError

__all__ = [
    "ColumnError",
    "NeedsAllRowsError",
    "Partition",
    "RankError",
    "Text",
    "TooLargeError",
    "_at_place",
    "_fill_rows",
    "_keeping_precision",
    "_numbers",
    "_pair",
    "_project_rows",
    "_project_stack",
    "_restore_rows",
    "_restore_stack",
    "_rows",
    "unmasked",
]

_TASKS = _keeping_precision, _project_rows, _project_stack, _restore_rows, _restore_stack
_RELEASED_PATHS: dict[str, tuple[Any, ...]] = {
    "_core.matrices.whitening": (RankError,),
    "_core.memory": (TooLargeError,),
    "_core.partition": (Partition,),
    "_estimators.mapping": _TASKS,
    "_estimators.text_table": (Text,),
    "_functions": (maximize_trace_sum, objective_upper_bound, pjbd),
    "_input.containers": (unmasked,),
    "_input.dask_frames": (_pair, _rows),
    "_input.distributed": (_at_place,),
    "_input.tables": (ColumnError, _numbers),
    "_table": (Text,),
}


class _TasksOfFirstRelease:
    """The tasks of 0.1.0, which took fewer arguments."""

    @staticmethod
    def _keeping_precision(function: Callable[[Any], Any], X: Any) -> Any:
        return _keeping_precision(lambda chunk, _: function(chunk), X, 0)

    @staticmethod
    def _project_rows(mean: Any, axes: Any, X: Any) -> Any:
        return _project_rows(mean, axes, None, X, 0)

    @staticmethod
    def _project_stack(axes: Any, partition: Partition, output: str, stack: Any) -> Any:
        return _project_stack(axes, partition, output, np.zeros(partition.k), stack, 0)

    @staticmethod
    def _restore_rows(mean: Any, patterns: Any, Z: Any) -> Any:
        return _restore_rows(mean, patterns, Z, 0)

    @staticmethod
    def _restore_stack(patterns: Any, partition: Partition, output: str, Z: Any) -> Any:
        return _restore_stack(patterns, partition, output, Z, 0)


def _keep_path(path: str, values: tuple[Any, ...]) -> None:
    """Make `values` importable from a private module, and the module too if it is gone."""
    name = f"{__package__}.{path}"
    vars(sys.modules.setdefault(name, ModuleType(name))).update(
        {value.__name__: value for value in values}
    )


publish(globals())
for _path, _values in _RELEASED_PATHS.items():
    _keep_path(_path, _values)
_keep_path("_mapping", tuple(getattr(_TasksOfFirstRelease, task.__name__) for task in _TASKS))
