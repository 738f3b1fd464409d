"""The general estimator."""

from collections.abc import Sequence
from typing import Any

from numpy.typing import ArrayLike

from .._covariance.sample import Sample
from .._fitting.spec import AxesFit, Spec
from .._input.parameters import (
    RandomState,
)
from .._input.precision import in_precision
from .base import BaseDiagonalizer


class PrincipalJointBlockDiagonalizer(BaseDiagonalizer):
    """Find the few axes along which many Hermitian matrices are all nearly block-diagonal.

    It maximises f(P) = Σ w_l ‖BDiag(PᴴA_lP)‖² over the n-by-k matrices P with orthonormal
    columns. The A_l are a stack of matrices, or the covariances of groups of rows.

    Read more in the :doc:`guide </guide>`. The problem is from [1]_, and the search for blocks
    builds on [2]_.

    Parameters
    ----------
    n_components : int or float, default=None
        The number of axes, k. None means n for a stack and min(n, rows − groups) for rows,
        less any null directions that `prewhiten` drops. A fraction asks for the fewest axes
        that keep more than that share of the pooled variance.
    block_size : int, sequence of int or "auto", default=1
        An int is the size of every block, though the last may be smaller. A sequence gives each
        block's size, and so sets k. "auto" finds the finest blocks that the matrices support,
        largest first. `init` and `n_init` then affect only which k-dimensional subspace is split.
    block_tol : float, default=None
        With "auto", two axes are put in different blocks if their coupling, ``√(Σ w_l |a_ij|²)``,
        is below this share of the stack's norm. None estimates the noise: from the groups' sizes
        where they are known, and else from the couplings themselves.
    weighting : {"size", "uniform"}, default="size"
        "size" makes w_l proportional to the group's size less one, with mean 1, where the
        sizes are known. Otherwise w_l is 1.
    prewhiten : {None, "mean", "first"}, default=None
        Whiten by the weighted mean matrix or by the first one, dropping its null directions.
        The axes are then orthonormal in the whitened space, and can undo any mixing.
    orthogonal : bool, default=True
        With False, the axes need not be orthonormal even after `prewhiten`, which unmixes signals
        better. With ``prewhiten="mean"`` the matrices must then be positive definite, and Pham's
        criterion is minimised. With "first" they may be indefinite, and U-WEDGE minimises the
        entries outside the blocks. All n axes are fitted, and the k that add most to f are kept.
    shrinkage : float or "auto", default=None
        A number α from 0 to 1 replaces each covariance S_g by (1 − α)·S_g + α·S, with S the pooled
        one. "auto" gives each group its own α by empirical Bayes, and draws S toward its diagonal
        likewise; a stack needs `group_sizes` for that.
    robust : bool, default=False
        Leave out the rows that are gross outliers in their group. In a stack of covariances, leave
        out those that are far larger than most in some direction.
    missing : {"raise", "em"}, default="raise"
        "em" takes NaN in the rows as missing at random, and estimates each group's mean and
        covariance by EM, in at most `max_iter` steps.
    covariance_estimator : estimator, default=None
        An object with `fit` and `covariance_`, as in :mod:`sklearn.covariance`. A clone estimates
        each group's covariance: after `robust` and `missing`, and before `shrinkage`.
    output : {"vector", "log", "matrix"}, default="vector"
        What `transform` gives for each matrix of a stack. "vector" lists the entries in the blocks'
        upper triangles, row by row, and then any imaginary parts. They are scaled so that the
        vector has the blocks' norm. "log" does the same with the blocks' matrix logarithms.
        "matrix" gives all of PᴴAP, shaped (N, k, k).
    solver : {"auto", "npdo", "accnpdo", "jacobi"}, default="auto"
        "auto" is the fastest, and converges each axis against its own size. "npdo" and
        "accnpdo" are the algorithms of Li, Lu, Wang and Zhang, with their stopping rule.
        "jacobi" takes blocks of one; it diagonalises fully and keeps the k best axes.
    init : {"auto", "spectral", "random"} or array-like of shape (n, k), default="auto"
        "spectral" starts from the leading eigenvectors of Σ w_l A_l². "auto" searches near
        them for the best maximum; for "jacobi" it is the identity.
    n_init : int, default=1
        The number of starts: `init`, and the rest random. The best result is kept.
    tol : float, default=1e-8
        The KKT residual to reach.
    max_iter : int, default=10_000
        The most steps to take from each start.
    warm_start : bool, default=False
        Start from the last fit's axes in place of `init`, if n and k are the same.
    n_jobs : int, default=None
        The number of starts to run at once, through joblib.
    random_state : int, RandomState, Generator or None, default=None
        The source of the random starts. The default fit uses none.
    verbose : int, default=0
        With 1, print the progress once a second; with 2, at every step.

    Attributes
    ----------
    components_ : ndarray of shape (k, n)
        The axes, as the rows of Pᴴ. With `prewhiten` they are the filters on the original features.
        Of two blocks of one size, the one that adds more to f comes first. Inside a block the axes
        are the eigenvectors of its weighted mean, largest first, or of its mean square if the mean
        is a multiple of the identity. Each axis's largest entry is real and positive.
    patterns_ : ndarray of shape (k, n)
        How each component shows in the features: ``components_ @ patterns_.T`` is the identity.
    block_sizes_ : tuple of int
        The partition.
    block_gap_ : float or None
        How clear the blocks found are: the weakest link kept over the strongest link cut.
        Below about 3 they are doubtful, and :func:`.stats.block_stability` says which of them
        recur. None for a given partition.
    block_types_ : ndarray of shape (n_blocks,) or None
        A number for each block found. Blocks that are the same matrices in another basis, to
        within the noise, share one. None for a given partition.
    n_components_ : int
        The number of axes, k.
    mean_ : ndarray of shape (n,)
        The mean of all rows, or zero after a fit on a stack.
    groups_ : ndarray of shape (N,)
        The sorted labels of the groups with two rows or more; for a stack, the names that
        `groups` gave the matrices, or else their numbers.
    group_means_ : ndarray of shape (N, n)
        The mean of each group, or zeros.
    blocks_ : ndarray of shape (N, k, k)
        The block-diagonal part of each PᴴA_lP.
    shrinkage_ : ndarray of shape (N,)
        Each group's α.
    support_ : ndarray of shape (n_rows,) or (N,), or None
        With `robust`, the rows or the matrices that were kept. The others have no say in the axes.
    objective_ : float
        f(P). With ``orthogonal=False``, minus Pham's criterion, or minus the weighted squares
        outside the blocks; either is 0 for a perfect fit.
    objective_history_ : ndarray of shape (``n_iter_`` + 1,)
        f at the start and after each step.
    kkt_residual_ : float
        The norm of the Riemannian gradient over 4 Σ w_l ‖A_l‖_F ‖A_l‖_2. For "jacobi" it is
        that of the full diagonalisation. With ``orthogonal=False`` it is the largest entry of the
        relative gradient.
    n_iter_ : int
        The number of steps, or of Jacobi's sweeps.
    converged_ : bool
        Whether the stopping rule was met. If not, `fit` warns.
    n_features_in_ : int
        The number of features, or the order of the matrices, n.
    feature_names_in_ : ndarray of shape (n,)
        The names of the columns, if X had them.

    See Also
    --------
    CommonPCA : Blocks of one, with variances, Flury's likelihood and stepwise axes.
    pjbd : The same fit as a function.

    References
    ----------
    .. [1] Li, Lu, Wang and Zhang, "An NPDo approach for principal joint block diagonalization",
       2025.
    .. [2] Maehara and Murota, "Algorithm for error-controlled simultaneous block-diagonalization of
       matrices", SIAM J. Matrix Anal. Appl., 2011.

    Examples
    --------
    >>> from sklearn_pjbd import PrincipalJointBlockDiagonalizer
    >>> from sklearn_pjbd.datasets import make_grouped_rows
    >>> X, y, _ = make_grouped_rows(block_sizes=(3, 2, 1), random_state=0)
    >>> model = PrincipalJointBlockDiagonalizer(block_size=(3, 2, 1)).fit(X, y)
    >>> model.transform(X).shape, model.blocks_.shape
    ((1000, 6), (10, 6, 6))
    >>> PrincipalJointBlockDiagonalizer(6, block_size="auto").fit(X, y).block_sizes_
    (3, 2, 1)
    """

    def __init__(
        self,
        n_components: float | None = None,
        *,
        block_size: int | Sequence[int] | str = 1,
        block_tol: float | None = None,
        weighting: str = "size",
        prewhiten: str | None = None,
        orthogonal: bool = True,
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
        self.block_size, self.block_tol, self.prewhiten = block_size, block_tol, prewhiten
        self.orthogonal = orthogonal

    def _spec(self) -> Spec:
        return self._shared_spec(
            "least_squares",
            block_size=self.block_size,
            block_tol=self.block_tol,
            prewhiten=self.prewhiten,
            orthogonal=self.orthogonal,
        )

    def _store(self, sample: Sample, fit: AxesFit) -> None:
        super()._store(sample, fit)
        self.patterns_ = in_precision(fit.patterns, sample.is_single).copy()
        self.block_gap_, self.block_types_ = fit.result.block_gap, fit.result.block_types

    def _added_in_format_2(self, state: dict[str, Any]) -> dict[str, Any]:
        return super()._added_in_format_2(state) | {"block_gap_": None, "block_types_": None}
