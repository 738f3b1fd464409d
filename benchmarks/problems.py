"""The paper's test problems, N = 10 throughout, and a timed fit."""

from collections.abc import Callable
from typing import Any

import numpy as np

from sklearn_pjbd import CommonPCA, PrincipalJointBlockDiagonalizer
from sklearn_pjbd.datasets import make_jointly_diagonalizable, make_wishart

K = 10
FIELDS = {"real": float, "complex": complex}


def principal(
    n: int, field: str, noise: float = 1e-3, block_size: int = 1, seed: int = 0
) -> np.ndarray:
    options = {"block_size": block_size, "noise": noise, "dtype": FIELDS[field]}
    return make_jointly_diagonalizable(n, random_state=seed, **options)[0]


def full(n: int, kind: str, field: str = "real") -> np.ndarray:
    if kind == "Wishart":
        return make_wishart(n, dtype=FIELDS[field], random_state=0)
    return make_jointly_diagonalizable(n, semidefinite=True, dtype=FIELDS[field], random_state=0)[0]


def fitter(A: np.ndarray, k: int | None = None, solver: str = "auto", **options: Any) -> Callable:
    """Return a call that fits and gives P. The paper's solvers all get the same random start."""
    if solver == "fg":
        options["criterion"] = "likelihood"
    if solver in ("npdo", "accnpdo"):
        options.setdefault("init", "random")
    estimator = CommonPCA if "criterion" in options else PrincipalJointBlockDiagonalizer
    model = estimator(k, solver=solver, max_iter=10**6, random_state=1, **options)
    return lambda: model.fit(A).components_.conj().T
