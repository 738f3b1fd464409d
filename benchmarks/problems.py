"""The paper's test problems, N = 10 throughout, and a timed fit."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.datasets import load_breast_cancer, load_digits, load_wine

from sklearn_pjbd import CommonPCA, PrincipalJointBlockDiagonalizer
from sklearn_pjbd.datasets import make_jointly_diagonalizable, make_wishart

DATA_VARIABLE = "SKLEARN_PJBD_BENCHMARK_DATA"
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


def real_data(most_features: float = np.inf) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """Return rows and classes: scikit-learn's own, and those in the folder that `--data` names."""
    loaders = {"digits": load_digits, "wine": load_wine, "breast cancer": load_breast_cancer}
    sets = {name: load(return_X_y=True) for name, load in loaders.items()}
    for path in (
        sorted(Path(folder).glob("*.npz")) if (folder := os.environ.get(DATA_VARIABLE)) else ()
    ):
        if {"X", "y"} <= set(arrays := np.load(path)):
            sets[path.stem] = arrays["X"].astype(float), arrays["y"]
    return {name: own for name, own in sets.items() if own[0].shape[1] <= most_features}
