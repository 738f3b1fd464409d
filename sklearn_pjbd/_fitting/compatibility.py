"""What each solver and each criterion can be combined with, and the errors for the rest."""

from typing import Any, NamedTuple

import numpy as np

from .._core.partition import Partition
from .._input.messages import listed
from .._input.parameters import check_choice, is_share


class _Serves(NamedTuple):
    criteria: tuple[str, ...]
    blocks: bool = True  # larger than one
    oblique: bool = False


_SOLVERS = {
    "auto": _Serves(("least_squares", "likelihood", "stepwise", "trace_sum"), oblique=True),
    "npdo": _Serves(("least_squares", "trace_sum")),
    "accnpdo": _Serves(("least_squares", "trace_sum")),
    "jacobi": _Serves(("least_squares",), blocks=False),
    "fg": _Serves(("likelihood",), blocks=False),
}


def check_solver(solver: str, criterion: str) -> None:
    check_choice(solver, "solver", _SOLVERS)
    if criterion not in _SOLVERS[solver].criteria:
        suitable = [name for name, serves in _SOLVERS.items() if criterion in serves.criteria]
        hint = ' It needs CommonPCA(criterion="likelihood").' if solver == "fg" else ""
        raise ValueError(
            f"solver={solver!r} does not fit the criterion {criterion!r}, which takes "
            f"{listed(suitable)}.{hint}"
        )


def check_blocks(solver: str, partition: Partition, are_found: bool) -> None:
    if not _SOLVERS[solver].blocks and (are_found or not partition.is_diagonal):
        raise ValueError(
            f'solver="{solver}" takes blocks of one only, not '
            f'{"found ones" if are_found else partition.sizes}. Use solver="auto" for larger '
            "blocks."
        )


def check_share(n_components: Any, prewhiten: str | None, block_size: Any) -> None:
    if is_share(n_components) and (prewhiten or np.ndim(block_size)):
        raise ValueError(
            f"n_components={n_components}, a share of the variance, goes with neither "
            "prewhiten nor a list of block sizes. Give a number of axes, or None."
        )


def check_orthogonal(orthogonal: bool, prewhiten: str | None, solver: str) -> None:
    check_choice(orthogonal, "orthogonal", (True, False))
    if not orthogonal and prewhiten is None:
        raise ValueError(
            'orthogonal=False needs prewhiten, which sets the scale of the filters: "mean" for '
            'covariances, or "first" for lagged covariances and other indefinite matrices.'
        )
    if not orthogonal and not _SOLVERS[solver].oblique:
        raise ValueError(
            f"solver={solver!r} keeps the axes orthogonal, and cannot serve the criteria of "
            'orthogonal=False. Use solver="auto".'
        )
