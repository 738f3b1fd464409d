"""The default fit against its unit of cost, and against its peers."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from sklearn.datasets import load_iris
from sklearn.decomposition import PCA

from sklearn_pjbd import CommonPCA

from .measure import Judge, Run, one_pass, report, side_by_side
from .problems import FIELDS, K, fitter, full, principal

_SEEDS = 5


def targets(limit: float) -> None:
    """The speed targets: passes, pymanopt, pyRiemann, NPDo, FG and PCA."""
    report(
        "Cost of the default fit, n = 1000, k = 10, eta = 1e-3: at most 30 passes",
        "  field, seed, seconds, passes, residual,  objective",
        _passes(limit),
    )
    report(
        "The default fit against its peers",
        f"{'case':>28},{'peer':>25}, target,  our s, peer s, speed-up,"
        " our residual, our objective, peer residual, peer objective",
        _peers(limit),
    )
    report("Iris against PCA().fit: at most 15 times", " k, our ms, PCA ms, times", _iris(limit))


def _passes(limit: float) -> Iterator[list]:
    for field in FIELDS:
        for seed in range(_SEEDS):
            A = principal(1000, field, seed=seed)
            ours, unit = side_by_side(fitter(A, K), one_pass(A, K), limit=limit)
            yield [field, seed, ours, ours.times(unit), *Judge(A, [1] * K)(ours.value)]


def _peers(limit: float) -> Iterator[list]:
    from . import peers

    A = principal(1000, "real")
    judge, start = (
        Judge(A, [1] * K),
        np.linalg.qr(np.random.default_rng(1).standard_normal((1000, K)))[0],
    )
    trust = partial(peers.pymanopt_trust_regions, A, least_gradient=1e-8 * judge.scale)
    ours, *others = side_by_side(
        fitter(A, K), lambda: trust(start), lambda: trust(peers.spectral_start(A, K)), limit=limit
    )
    yield _row("n = 1000; k = 10", "pymanopt; random start", 2, ours, others[0], judge)
    yield _row("n = 1000; k = 10", "pymanopt; spectral start", "", ours, others[1], judge)
    for n, kind in [(100, "near-diagonal"), (30, "Wishart")]:
        A = full(n, kind)
        runs = side_by_side(fitter(A), partial(peers.pyriemann_jacobi, A), limit=limit)
        yield _row(f"full {kind} {n}", "pyRiemann rjd", 50, *runs, Judge(A, [1] * n))
    A = full(100, "Wishart")
    runs = side_by_side(fitter(A), fitter(A, solver="npdo"), limit=limit)
    yield _row("full Wishart 100", "npdo", 40, *runs, Judge(A, [1] * 100))
    for kind in ("near-diagonal", "Wishart"):
        A = full(100, kind)
        runs = side_by_side(fitter(A, criterion="likelihood"), fitter(A, solver="fg"), limit=limit)
        yield _row(f"likelihood {kind} 100", "fg", 10, *runs, partial(_likelihood, A))


def _row(case: str, peer: str, target: object, ours: Run, other: Run, judge) -> list:
    return [
        case,
        peer,
        target,
        ours,
        other,
        other.times(ours),
        *judge(ours.value),
        *judge(other.value),
    ]


def _likelihood(A: np.ndarray, P: np.ndarray | None) -> list[str]:
    if P is None:
        return ["", ""]
    projected = P.T @ A @ P
    variances = projected.diagonal(axis1=1, axis2=2)
    half = (projected / variances[:, None, :]).mean(axis=0)
    return [f"{np.abs(half - half.T).max():.0e}", f"{-np.log(variances).sum():.7g}"]


def _iris(limit: float) -> Iterator[list]:
    X, y = load_iris(return_X_y=True)
    for k in (4, 2):
        ours, pca = side_by_side(
            partial(CommonPCA(k).fit, X, y), partial(PCA(k).fit, X), limit=limit
        )
        yield [k, f"{1e3 * ours.seconds:.2f}", f"{1e3 * pca.seconds:.2f}", ours.times(pca)]
