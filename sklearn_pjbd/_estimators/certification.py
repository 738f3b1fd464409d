"""`certify`: from a fit and its data to the matrices that it saw, and on to their bound."""

from copy import copy
from typing import Any, NoReturn

from numpy.typing import ArrayLike

from .._core.linalg import EPS, Array, abs2
from .._core.matrices.family import Family
from .._core.matrices.operators import congruent
from .._core.partition import Partition
from .._core.result import Result
from .._core.solvers.driver import Limits
from .._covariance.estimation import estimate
from .._fitting.certificate import Certificate, certificate_of
from .._fitting.gaussian_model import GaussianModel
from .._input.messages import silenced
from .._input.parameters import check_count, check_tolerance, check_verbose
from .._input.stacks.stack import as_stack, checked_family
from .base import BaseDiagonalizer
from .reading import read_data
from .state import model_of

_SAME = 1e-6  # of the matrices' norm: the rounding by which the same data may come back


def certify(
    fit: BaseDiagonalizer | Result,
    X: Any,
    y: ArrayLike | None = None,
    *,
    groups: ArrayLike | None = None,
    group_sizes: ArrayLike | None = None,
    sample_weight: ArrayLike | None = None,
    tol: float = 1e-4,
    max_iter: int = 2000,
    verbose: int = 0,
) -> Certificate:
    """Prove that a least-squares fit is the global maximum, or say how much may be left.

    A semidefinite relaxation bounds the objective of all axes in the fit's blocks, on the matrices
    that the fit saw: weighted, shrunk or whitened. It serves real matrices of up to 40 dimensions.
    For others the bound is that of :func:`objective_upper_bound`. See :doc:`/certify`.

    Parameters
    ----------
    fit : PrincipalJointBlockDiagonalizer, CommonPCA or Result
        A fitted estimator whose criterion is least squares, or what :func:`pjbd` returned.
    X, y, groups, group_sizes, sample_weight
        What its `fit` was given; other data are refused. For a Result, X is the matrices and
        `sample_weight` their weights.
    tol : float, default=1e-4
        The gap between the bound and the objective, relative to the objective, that counts as
        proof.
    max_iter : int, default=2000
        The most steps. It stops sooner if the bound levels off, but a larger value also makes it
        wait longer for that.
    verbose : int, default=0
        With 1, print the gap once a second; with 2, whenever it is computed.

    Returns
    -------
    Certificate
        The bound and the verdict.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from sklearn_pjbd import CommonPCA, certify
    >>> X, y = load_iris(return_X_y=True)
    >>> certify(CommonPCA(2).fit(X, y), X, y).is_global
    True
    """
    check_verbose(verbose)
    limits = Limits(check_tolerance(tol), check_count(max_iter, "max_iter"), verbose)
    if isinstance(fit, Result):
        stack = as_stack(X)
        family = checked_family(stack.matrices)
        weights = stack.weights(sample_weight, "sample_weight")
        P = fit.P
        blocks = fit.blocks
        objective = fit.objective
        partition = Partition(fit.block_sizes)
    else:
        model = model_of(fit)
        family, weights, P = _matrices_of(fit, model, (X, y, groups, group_sizes, sample_weight))
        blocks, objective, partition = model.blocks, fit.objective_, model.partition
    if (family.n_matrices, family.n) != (len(blocks), len(P)):
        _refuse("their number or their order differs")
    found = family.project(P) * partition.mask
    value = float(weights @ abs2(found).sum(axis=(1, 2)))
    if (
        weights @ abs2(found - blocks).sum(axis=(1, 2))
        > _SAME**2 * weights @ family.frobenius_norms**2
    ):
        _refuse("they have other blocks on its axes")
    if abs(value - objective) > 10 * _SAME * value + EPS * weights @ family.frobenius_norms**2:
        _refuse(
            "they give another objective, so the weights differ or it is not a least-squares fit"
        )
    return certificate_of(family, weights, partition, P, value, limits)


def _matrices_of(estimator: Any, model: GaussianModel, data: tuple) -> tuple[Family, Array, Array]:
    """Return the matrices and the weights that the estimator makes of the data, and its axes."""
    spec = estimator._spec()
    if spec.settings.criterion != "least_squares" or not spec.orthogonal:
        option = f"criterion={spec.settings.criterion!r}" if spec.orthogonal else "orthogonal=False"
        raise ValueError(
            f"certify bounds least squares on orthogonal axes, and {option} has another objective. "
            "To gain confidence in such a fit, raise n_init."
        )
    with silenced():  # the fit has given the warnings
        sample = estimate(read_data(copy(estimator), spec, *data), estimator._estimation())
    if sample.n_features != estimator.n_features_in_:
        _refuse("their number of features differs")
    frame, weights = sample.frame, sample.groups.weights(spec.weighting)
    if model.filters is None:
        return frame.family, weights, frame.lower(model.axes)
    return congruent(frame.family, frame.lower(model.filters)), weights, model.axes


def _refuse(why: str) -> NoReturn:
    raise ValueError(
        f"These data do not give the matrices of the fit: {why}. Pass certify all that the fit was "
        "given, and do not change the estimator's parameters in between."
    )
