"""Decoding and unmixing beside pyRiemann, qndiag and FastICA.

The real recordings are read from the folder that `--data` names, if they are there:
`motor_covariances.npz` has C, y (left, right, fists, feet) and run, of one subject of PhysioNet's
motor imagery set; `ssvep_covariances.npz` has C, y, subject and session; `jade_sounds.npz` has
sources.
"""

import os
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from pyriemann.geometry.ajd import ajd_pham, uwedge
from pyriemann.spatialfilters import CSP
from pyriemann.tangentspace import TangentSpace
from qndiag import qndiag
from sklearn.decomposition import FastICA
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import LeaveOneGroupOut, cross_val_score
from sklearn.pipeline import make_pipeline

from sklearn_pjbd import (
    BlindSourceSeparation,
    CommonSpatialPatterns,
    PrincipalJointBlockDiagonalizer,
)
from sklearn_pjbd.signal import epoch_covariances, lagged_covariances

from . import definitions, planted
from .measure import report, side_by_side

DATA_VARIABLE = ""

_SEEDS = range(2000, 2005)  # none that the tests or the tuning used


def signals(limit: float) -> None:
    """Accuracy and speed of CSP and of unmixing, beside the peers."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # the peers', and those of single epochs
        report(
            "Accuracy with 8 filters and shrunk LDA, on held-out runs or sessions",
            "          task, CommonSpatialPatterns, pyRiemann CSP, tangent space, no labels",
            _decoding(),
        )
        report(
            "Planted mixtures: medians of five seeds",
            f"{'problem':>24}, orthogonal, not orthogonal,{'peer':>22}, its figure",
            _unmixing(),
        )
        report("Three mixed sounds: the least correlation", "   method, correlation", _sounds())
        report(
            "Motor EEG: at least 30, 5 and 10 times as fast",
            f"{'peer':>14}, seconds, its seconds, times, criterion, its criterion",
            _speed(limit),
        )


def _load(name: str) -> dict | None:
    path = Path(os.environ.get(DATA_VARIABLE, "")) / f"{name}.npz"
    return dict(np.load(path)) if path.exists() else None


def _tasks() -> Iterator[tuple[str, dict, np.ndarray, list]]:
    """Yield a name, the data, each epoch's fold, and the epochs of each subject."""
    if motor := _load("motor_covariances"):
        yield "fists or feet", motor, motor["run"], [motor["y"] > 1]
        yield "left or right", motor, motor["run"], [motor["y"] < 2]
        # A run has two of the movements, so the i-th runs of both kinds are held out together.
        folds = np.empty(len(motor["y"]), int)
        for kind in (motor["y"] < 2, motor["y"] > 1):
            folds[kind] = np.unique(motor["run"][kind], return_inverse=True)[1]
        yield "four movements", motor, folds, [motor["y"] >= 0]
    if ssvep := _load("ssvep_covariances"):
        subjects = [ssvep["subject"] == own for own in np.unique(ssvep["subject"])]
        yield "SSVEP", ssvep, ssvep["session"], subjects


def _decoding() -> Iterator[list]:
    def accuracy(step, C, y, folds) -> float:
        lda = LinearDiscriminantAnalysis("lsqr", "auto")
        pipeline = make_pipeline(step, LogisticRegression() if type(step) is TangentSpace else lda)
        return cross_val_score(pipeline, C, y, groups=folds, cv=LeaveOneGroupOut()).mean()

    blind = PrincipalJointBlockDiagonalizer(8, output="log")
    for name, data, folds, subjects in _tasks():
        sets = [(data["C"][own].astype(float), data["y"][own], folds[own]) for own in subjects]
        steps = (CommonSpatialPatterns(8), CSP(8), TangentSpace(), blind)
        yield [name, *(f"{np.mean([accuracy(step, *own) for own in sets]):.2f}" for step in steps)]


def _unmixing() -> Iterator[list]:
    def epochs(rng, spoilt=False, **options):
        X, mixing = planted.nonstationary(rng, **options)
        return epoch_covariances(planted.with_artefact(X, rng) if spoilt else X), mixing

    def lags(rng, n):
        X, mixing = planted.resonances(rng, n)
        return lagged_covariances(X, range(21)), mixing

    quasi_newton = "qndiag", lambda A: qndiag(A)[0]
    wedges = [("uwedge", lambda A: uwedge(A)[0]), ("uwedge less lag 0", lambda A: uwedge(A[1:])[0])]
    yield _row("epochs", epochs, quasi_newton)
    yield _row("artefact; robust", partial(epochs, spoilt=True), quasi_newton, robust=True)
    for n in (8, 32):
        for peer in wedges:
            yield _row(f"noisy lags; {n} sources", partial(lags, n=n), peer, prewhiten="first")
    yield _row("blocks; dB", partial(epochs, n=12, block=3), quasi_newton, block_size=3)


def _row(name: str, problem, peer: tuple, prewhiten: str = "mean", **options) -> list:
    size = options.get("block_size", 1)
    error = definitions.amari if size == 1 else partial(definitions.interference, size=size)
    model, errors = PrincipalJointBlockDiagonalizer(prewhiten=prewhiten, **options), []
    for A, mixing in (problem(np.random.default_rng(seed)) for seed in _SEEDS):
        found = [model.set_params(orthogonal=own).fit(A).components_ for own in (True, False)]
        errors.append([error(own, mixing) for own in (*found, peer[1](A))])
    rotated, ours, theirs = (f"{own:.2g}" for own in np.median(errors, axis=0))
    return [name, rotated, ours, peer[0], theirs]


def _sounds() -> Iterator[list]:
    if sounds := _load("jade_sounds"):
        sources = sounds["sources"].astype(float)
        X = sources @ np.random.default_rng(0).standard_normal((3, 3))
        models = {own: BlindSourceSeparation(method=own) for own in ("lags", "epochs", "cumulants")}
        for name, model in (models | {"FastICA": FastICA(random_state=0)}).items():
            matches = np.abs(np.corrcoef(model.fit_transform(X).T, sources.T)[:3, 3:])
            yield [name, f"{matches.max(axis=0).min():.4f}"]


def _speed(limit: float) -> Iterator[list]:
    if not (motor := _load("motor_covariances")):
        return
    C, y = motor["C"].astype(float), motor["y"]
    calls = (partial(own.fit, C, y) for own in (CommonSpatialPatterns(8), CSP(8)))
    ours, theirs = side_by_side(*calls, limit=limit)
    yield ["pyRiemann CSP", ours, theirs, theirs.times(ours), "", ""]
    model = PrincipalJointBlockDiagonalizer(prewhiten="mean", orthogonal=False)
    for name, peer in [("qndiag", qndiag), ("ajd_pham", ajd_pham)]:
        calls = (lambda: model.fit(C).components_, lambda peer=peer: peer(C)[0])
        runs = side_by_side(*calls, limit=limit)
        values = [
            "" if own.stopped else f"{definitions.pham(C, own.value, [1] * C.shape[1]):.5f}"
            for own in runs
        ]
        yield [name, *runs, runs[1].times(runs[0]), *values]
