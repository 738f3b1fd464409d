"""How well each block of a fit recurs when half of the data are refitted.

Halves are used because bootstrap resamples, which repeat rows, merge blocks. With Π and Π′ the
projectors on a block of size d and on a refitted one of size d′, and t = tr(ΠΠ′), their likeness
is t / (d + d′ − t), which is Jaccard's index for subspaces.

References
----------
Hennig, "Cluster-wise assessment of cluster stability", Comput. Statist. Data Anal. 52, 2007.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import clone

from .._core.linalg import Array, abs2, adjoint
from .._core.partition import Partition
from .._covariance.moments import members_by_code
from .._estimators.base import BaseDiagonalizer
from .._estimators.state import model_of
from .._fitting.gaussian_model import GaussianModel
from .._input.containers.distributed import gathered
from .._input.containers.kinds import gaps_unmasked
from .._input.messages import silenced, warn
from .._input.parameters import RandomState
from .._input.stacks.stack import ListedStack, as_stack, is_stack
from .._input.tables.table import as_grouped
from .._reports.text_table import data_frame, table
from ._resampling import Resampling, check_diagonalizer

_STABLE = 0.75


@dataclass(frozen=True, eq=False, repr=False)
class BlockStability:
    """What :func:`block_stability` found. It prints as a table.

    Attributes
    ----------
    block_sizes : tuple of int
        The blocks of the fit to all the data, in the order of its `components_`.
    stability : ndarray of shape (n_blocks,)
        Each block's mean likeness to the nearest block of a refit, from 0 to 1. A block that scores
        0.75 or more is seldom an artefact of the sample.
    n_resamples : int
        The number of refits.

    Examples
    --------
    >>> from sklearn_pjbd import PrincipalJointBlockDiagonalizer, datasets, stats
    >>> X, y, _ = datasets.make_grouped_rows(block_sizes=(2, 1), random_state=0)
    >>> model = PrincipalJointBlockDiagonalizer(3, block_size="auto")
    >>> result = stats.block_stability(model, X, y, n_resamples=4, random_state=0)
    >>> result.to_frame().columns.tolist()
    ['size', 'stability']
    """

    block_sizes: tuple[int, ...]
    stability: Array
    n_resamples: int

    def to_frame(self) -> Any:
        """Return the table as a pandas DataFrame.

        Returns
        -------
        pandas.DataFrame
            A row for each block, counted from 1.
        """
        numbers = range(1, len(self.block_sizes) + 1)
        return data_frame({"size": self.block_sizes, "stability": self.stability}, index=numbers)

    def __repr__(self) -> str:
        rows = [["block", "size", "stability", "recurs"]]
        for number, (size, score) in enumerate(
            zip(self.block_sizes, self.stability, strict=True), 1
        ):
            rows.append(
                [str(number), str(size), f"{score:.2f}", "yes" if score >= _STABLE else "no"]
            )
        lines = [
            f"The blocks of the whole fit, against {self.n_resamples} fits to half of the data",
            table(rows),
        ]
        if 1 in self.block_sizes:
            lines.append(
                "A single axis that recurs may still be weakly coupled: halves miss weak links."
            )
        return "\n".join(lines)


def block_stability(
    estimator: BaseDiagonalizer,
    X: Any,
    y: ArrayLike | None = None,
    *,
    groups: ArrayLike | None = None,
    n_resamples: int = 20,
    random_state: RandomState = None,
    n_jobs: int | None = None,
    verbose: int = 0,
) -> BlockStability:
    """Say which blocks of a fit are real, by how well they recur in halves of the data.

    Parameters
    ----------
    estimator : PrincipalJointBlockDiagonalizer or CommonPCA
        The model, usually with ``block_size="auto"``. It is left as it is, and a copy is fitted.
    X : array-like of shape (n_rows, n) or (N, n, n)
        Rows, of which each refit takes half of every group; or a stack of four matrices or more,
        of which each takes half.
    y, groups : array-like of shape (n_rows,), default=None
        The group of each row, as in `fit`.
    n_resamples : int, default=20
        The number of refits.
    random_state : int, RandomState, Generator or None, default=None
        The source of the halves.
    n_jobs : int, default=None
        The number of refits to run at once, through joblib. It does not change the result.
    verbose : int, default=0
        With 1, print the progress.

    Returns
    -------
    BlockStability
        A score for each block of the fit to all the data.

    Examples
    --------
    >>> from sklearn_pjbd import PrincipalJointBlockDiagonalizer, datasets, stats
    >>> X, y, _ = datasets.make_grouped_rows(400, block_sizes=(3, 2), random_state=0)
    >>> model = PrincipalJointBlockDiagonalizer(5, block_size="auto")
    >>> result = stats.block_stability(model, X, y, n_resamples=6, random_state=0)
    >>> result.block_sizes, bool(result.stability.min() > 0.75)
    ((3, 2), True)
    """
    resampling = Resampling(n_resamples, random_state, n_jobs, verbose)
    check_diagonalizer(estimator)
    if estimator.__sklearn_is_fitted__() and model_of(estimator).is_weighted:
        warn("The estimator was fitted with weights, but block_stability judges an unweighted fit.")
    if is_stack(X) and getattr(estimator, "prewhiten", None) == "first":
        raise ValueError(
            'A half of the stack may lack the matrix that prewhiten="first" whitens by. Whiten the '
            'matrices yourself, or use prewhiten="mean".'
        )
    fitted = clone(estimator).set_params(verbose=0).fit(X, y, groups=groups)
    model, refitter = model_of(fitted), clone(fitted).set_params(n_components=fitted.n_components_)
    task = partial(_refit_half, refitter, *_halvable(X, y, groups))
    scores = [_likeness(model, *refit) for refit in resampling.run(task, 1)]
    return BlockStability(fitted.block_sizes_, np.mean(scores, axis=0), n_resamples)


def _halvable(X: Any, y: Any, groups: Any) -> tuple[Any, Array]:
    """Return the rows and their groups' codes, or the matrices and one code for them all."""
    if is_stack(X):
        matrices = as_stack(X).matrices
        values = (
            np.fromiter(matrices.items, object) if isinstance(matrices, ListedStack) else matrices
        )
        codes = np.zeros(len(values), int)
    else:
        with silenced():  # the fit has given the warnings
            rows, grouping = as_grouped(gaps_unmasked(X), y, groups, whole=True)
        values, codes = gathered(rows.values, grouping.codes)
    if np.bincount(codes).max() < 4:
        raise ValueError(
            "Halves need four matrices or more, or groups of four rows or more. Pass more."
        )
    return values, codes


def _refit_half(
    model: Any, X: Any, codes: Array, rng: np.random.Generator, _: int
) -> tuple[Array, Partition]:
    halves = [
        rng.permutation(places)[: (len(places) + 1) // 2] for _, places in members_by_code(codes)
    ]
    half = np.sort(np.concatenate(halves))
    with silenced():
        refit = clone(model).fit(X[half], codes[half])
    return adjoint(refit.components_), Partition(refit.block_sizes_)


def _likeness(model: GaussianModel, filters: Array, partition: Partition) -> Array:
    """Return each block's likeness to the nearest refitted one, in the fit's own coordinates."""
    axes = filters if model.patterns is None else adjoint(model.patterns) @ filters
    spans = [
        np.linalg.qr(block)[0] for block in np.split(axes, np.cumsum(partition.sizes)[:-1], axis=1)
    ]
    overlaps = abs2(adjoint(model.axes) @ np.hstack(spans))
    ours, theirs = (
        np.eye(len(blocks.sizes))[blocks.labels] for blocks in (model.partition, partition)
    )
    shared = ours.T @ overlaps @ theirs
    return (shared / (np.add.outer(model.partition.sizes, partition.sizes) - shared)).max(axis=1)
