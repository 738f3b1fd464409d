"""Common principal components."""

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._core.linalg import diagonals
from .._covariance.sample import Sample
from .._fitting.spec import AxesFit, Spec
from .._input.parameters import RandomState, check_choice
from .._input.precision import in_precision
from .base import BaseDiagonalizer


class CommonPCA(BaseDiagonalizer):
    """Find principal components that several groups share, each with its own variances.

    Read more in the :doc:`tutorial </tutorial>` and in :doc:`/statistics`. The model is from [1]_,
    and the stepwise axes from [2]_.

    Parameters
    ----------
    n_components : int or float, default=None
        The number of axes, k. None means n for a stack and min(n, rows − groups) for rows.
        A fraction asks for the fewest axes that keep more than that share of the pooled variance.
    criterion : {"least_squares", "likelihood", "stepwise"}, default="least_squares"
        With d_lj the variance of group l along axis j:

        - "least_squares" maximises Σ w_l d_lj². It is the fastest, and takes any matrices.
        - "likelihood" is Flury's estimate, which minimises Σ w_l log d_lj over all n axes. The
          k of largest pooled variance are kept.
        - "stepwise" maximises Σ w_l log d_lj for one axis after another, so that the axes
          are nested as k grows.

        Where a singular covariance leaves a logarithm unbounded, the group's null directions
        get 1e-5 of the features' typical variance, with a warning.
    weighting : {"size", "uniform"}, default="size"
        "size" makes w_l proportional to the group's size less one, with mean 1, where the
        sizes are known. Otherwise w_l is 1.
    shrinkage, robust, missing, covariance_estimator
        How each group's covariance is estimated, as in :class:`PrincipalJointBlockDiagonalizer`.
    output : {"vector", "log", "matrix"}, default="vector"
        What `transform` gives for a stack: the variances along the axes, their logarithms,
        or all of PᴴAP.
    solver : {"auto", "npdo", "accnpdo", "jacobi", "fg"}, default="auto"
        "auto" fits every criterion, and "fg", the Flury–Gautschi algorithm, the likelihood.
        The rest fit least squares, as in :class:`PrincipalJointBlockDiagonalizer`.
    init, n_init, tol, max_iter, warm_start, n_jobs, random_state, verbose
        As in :class:`PrincipalJointBlockDiagonalizer`. For the likelihood, ``init="auto"`` is
        the pooled principal components; up to 40 features, ``solver="auto"`` also tries those
        of the five largest groups. For stepwise axes, `max_iter` holds for each.

    Attributes
    ----------
    components_ : ndarray of shape (k, n)
        The axes, each with its largest entry positive. Their order is by Σ w_l d_lj² for least
        squares, by pooled variance for the likelihood, and as found for stepwise axes.
    group_variances_ : ndarray of shape (N, k)
        Each group's variance along each axis.
    group_variance_ratio_ : ndarray of shape (N, k)
        The same, as a share of the group's total variance.
    explained_variance_ : ndarray of shape (k,)
        The weighted mean of the groups' variances.
    explained_variance_ratio_ : ndarray of shape (k,)
        The same, as a share of the pooled total variance.
    components_se_ : ndarray of shape (k, n) or None
        Asymptotic standard errors of the loadings for normal data. They need the likelihood
        criterion, known group sizes and real sample covariances: so no shrinkage, gaps or
        `covariance_estimator`. The covariances may be singular only along directions that all the
        groups share, as with log-ratios and shapes. Else the errors are None.
    group_variances_se_ : ndarray of shape (N, k) or None
        Those of the variances, likewise.
    objective_ : float
        The criterion, signed so that it is maximised. For the likelihood it is over all n axes.
    kkt_residual_ : float
        As in :class:`PrincipalJointBlockDiagonalizer` for least squares. For the other
        criteria, the gradient's largest entry against the size of the axes it concerns.
    block_sizes_, n_components_, mean_, groups_, group_means_, blocks_, shrinkage_, support_
        As in :class:`PrincipalJointBlockDiagonalizer`.
    objective_history_, n_iter_, converged_, n_features_in_, feature_names_in_
        As in :class:`PrincipalJointBlockDiagonalizer`.

    See Also
    --------
    sklearn_pjbd.stats.flury_hierarchy : Test whether the groups share axes at all.

    References
    ----------
    .. [1] Flury, "Common principal components in k groups", J. Amer. Statist. Assoc. 79, 1984.
    .. [2] Trendafilov, "Stepwise estimation of common principal components", Comput. Statist. Data
       Anal. 54, 2010.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from sklearn_pjbd import CommonPCA
    >>> X, y = load_iris(return_X_y=True)
    >>> model = CommonPCA(2, criterion="likelihood").fit(X, y)
    >>> model.components_[0].round(3)
    array([0.737, 0.247, 0.605, 0.175])
    >>> model.group_variance_ratio_[:, 0].round(2)
    array([0.47, 0.78, 0.78])
    """

    def __init__(
        self,
        n_components: float | None = None,
        *,
        criterion: str = "least_squares",
        weighting: str = "size",
        shrinkage: float | str | None = None,
        robust: bool = False,
        missing: str = "raise",
        covariance_estimator: Any = None,
        output: str = "vector",
        solver: str = "auto",
        init: str | ArrayLike = "auto",
        n_init: int = 1,
        tol: float = 1e-8,
        max_iter: int = 10_000,
        warm_start: bool = False,
        n_jobs: int | None = None,
        random_state: RandomState = None,
        verbose: int = 0,
    ) -> None:
        self.n_components, self.weighting, self.output = n_components, weighting, output
        self.shrinkage, self.robust, self.missing = shrinkage, robust, missing
        self.covariance_estimator = covariance_estimator
        self.solver, self.init, self.n_init = solver, init, n_init
        self.tol, self.max_iter, self.warm_start = tol, max_iter, warm_start
        self.n_jobs, self.random_state, self.verbose = n_jobs, random_state, verbose
        self.criterion = criterion

    def _spec(self) -> Spec:
        check_choice(self.criterion, "criterion", ("least_squares", "likelihood", "stepwise"))
        return self._shared_spec(self.criterion)

    def _title(self) -> str:
        return f"Common principal components by {self.criterion.replace('_', ' ')}"

    def _store(self, sample: Sample, fit: AxesFit) -> None:
        super()._store(sample, fit)
        as_input = partial(in_precision, single=sample.is_single)
        variances, totals = diagonals(fit.result.blocks), fit.frame.family.traces
        shares = fit.weights / fit.weights.sum()
        self.group_variances_ = as_input(variances.copy())
        self.group_variance_ratio_ = as_input(variances / np.where(totals, totals, np.inf)[:, None])
        self.explained_variance_ = as_input(shares @ variances)
        self.explained_variance_ratio_ = as_input(shares @ variances / (shares @ totals or np.inf))
        errors: Any = (
            [None, None] if fit.standard_errors is None else map(as_input, fit.standard_errors)
        )
        self.group_variances_se_, self.components_se_ = errors
