"""Decoding, cleaning and unmixing, beside pyRiemann, qndiag and MNE's FastICA."""

import warnings
from collections.abc import Iterator
from functools import partial
from itertools import takewhile

import mne
import numpy as np
from pyriemann.geometry.ajd import ajd_pham, uwedge
from pyriemann.spatialfilters import CSP
from pyriemann.tangentspace import TangentSpace
from qndiag import qndiag
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import LeaveOneGroupOut, cross_validate
from sklearn.pipeline import make_pipeline

from sklearn_pjbd import (
    BlindSourceSeparation,
    CommonSpatialPatterns,
    PrincipalJointBlockDiagonalizer,
)
from sklearn_pjbd.signal import epoch_covariances, lagged_covariances

from . import data, definitions, planted
from .measure import report, side_by_side

_SEEDS = range(2000, 2005)  # none that the tests or the tuning used


def signals(limit: float) -> None:
    """Accuracy and speed of decoding, of cleaning and of unmixing, beside the peers."""
    subjects = list(takewhile(bool, map(data.motor_epochs, data.SUBJECTS)))
    with warnings.catch_warnings(), mne.use_log_level("error"):
        warnings.simplefilter("ignore", UserWarning)  # the peers'
        report(
            "Planted mixtures: medians of five seeds",
            f"{'problem':>24}, orthogonal, not orthogonal,{'peer':>22}, its figure",
            _unmixing(),
        )
        report(
            "The share of the mean blink that is left after removing one component",
            "run, blinks, lags, seconds, epochs, seconds, FastICA, seconds",
            _cleaning(limit),
        )
        if subjects:
            report(
                "Accuracy on held-out runs, its difference from the tangent space, and the time "
                "over that one's",
                f"          task, subjects,{'features':>22}, accuracy, difference, its error,  "
                "time",
                _decoding(subjects),
            )
            report(
                "The last subject's covariances",
                f"{'peer':>14}, seconds, its seconds, times, criterion, its criterion",
                _speed(subjects[-1]["C"], subjects[-1]["y"], limit),
            )


def _decoding(subjects: list[dict]) -> Iterator[list]:
    steps = {
        "tangent space": TangentSpace(),
        "16 filters; one block": CommonSpatialPatterns(16, block_size=16),
        "8 filters": CommonSpatialPatterns(8),
        "4 filters": CommonSpatialPatterns(),
        "pyRiemann CSP(8)": CSP(8),
    }
    for task, count in [("left or right", 2), ("four movements", 4)]:
        sets = [found for subject in subjects if (found := _with_classes(subject, count))]
        outcomes = np.array(
            [[_accuracy(step, *found) for found in sets] for step in steps.values()]
        )
        for name, (scores, seconds) in zip(steps, outcomes.swapaxes(1, 2), strict=True):
            gains = scores - outcomes[0, :, 0]
            figures = scores.mean(), gains.mean(), gains.std(ddof=1) / len(gains) ** 0.5
            yield [
                task,
                len(sets),
                name,
                *(f"{x:.3f}" for x in figures),
                f"{seconds.sum() / outcomes[0, :, 1].sum():.2f}",
            ]


def _with_classes(subject: dict, count: int) -> tuple | None:
    """Return the epochs of the first classes, in the folds that have them all, if there are two."""
    C, y, fold = subject["C"], subject["y"], subject["fold"]
    whole = np.unique(fold[y == count - 1])
    rows = (y < count) & np.isin(fold, whole)
    return (C[rows], y[rows], fold[rows]) if len(whole) > 1 else None


def _accuracy(step, C: np.ndarray, y: np.ndarray, fold: np.ndarray) -> tuple[float, float]:
    found = cross_validate(
        make_pipeline(step, LogisticRegression()), C, y, groups=fold, cv=LeaveOneGroupOut()
    )
    return found["test_score"].mean(), (found["fit_time"] + found["score_time"]).sum()


def _cleaning(limit: float) -> Iterator[list]:
    """Subject 9 blinks often. Each method loses the component whose removal leaves least."""
    for run in data.LEFT_OR_RIGHT:
        if (raw := data.recording(9, run)) is None:
            return
        X = raw.filter(1, 40).get_data()
        peaks = mne.preprocessing.find_eog_events(raw, ch_name="Fpz")[:, 0]
        windows = peaks[(peaks > 80) & (peaks < X.shape[1] - 80), None] + np.arange(-80, 80)
        models = [BlindSourceSeparation(method=method) for method in ("lags", "epochs")]
        calls = [partial(model.fit, raw) for model in models]
        runs = side_by_side(
            *calls, lambda raw=raw: mne.preprocessing.ICA(random_state=0).fit(raw), limit=limit
        )
        blink, cells = mne.EvokedArray(X[:, windows].mean(axis=1), raw.info), []
        for fit in runs:
            ica = fit.value.to_mne(raw.info) if fit.value in models else fit.value
            left = min(
                np.linalg.norm(ica.apply(blink.copy(), exclude=[at]).data)
                for at in range(ica.n_components_)
            )
            cells += [f"{left / np.linalg.norm(blink.data):.2f}", fit]
        yield [run, len(windows), *cells]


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


def _speed(C: np.ndarray, y: np.ndarray, limit: float) -> Iterator[list]:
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
