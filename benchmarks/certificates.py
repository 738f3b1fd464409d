"""How often `certify` proves the default fit on real tables, and how long it takes."""

import time
import warnings

import numpy as np

from sklearn_pjbd import PrincipalJointBlockDiagonalizer, certify

from . import data
from .measure import report

_PARTITIONS = [(1,), (1, 1), (1, 1, 1, 1), (2,), (2, 1), (2, 2), (3, 2, 1), (4, 3, 2, 1)]


def certificates(limit: float) -> None:
    """The share of fits that certify proves, beside the simple bound."""
    report(
        "Eight partitions of each table, in raw and in standard units; seconds as median and most",
        "         table, features, fits, by the simple bound, proved, largest gap, single axes s,"
        " most, blocks s, most",
        (_row(name, X, y) for name, (X, y) in data.tables().items() if X.shape[1] <= 25),
    )


def _row(name: str, X: np.ndarray, y: np.ndarray) -> list:
    found, seconds = [], {True: [], False: []}
    for rows in (X, X / X.std(axis=0)):
        for sizes in (sizes for sizes in _PARTITIONS if sum(sizes) <= X.shape[1]):
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                model = PrincipalJointBlockDiagonalizer(block_size=sizes).fit(rows, y)
            began = time.perf_counter()
            found.append(certify(model, rows, y))
            seconds[max(sizes) == 1].append(time.perf_counter() - began)
    counts = sum(not proof.n_iter for proof in found), sum(proof.is_global for proof in found)
    times = (f"{measure(part):.2g}" for part in seconds.values() for measure in (np.median, max))
    return [
        name,
        X.shape[1],
        len(found),
        *counts,
        f"{max(proof.gap for proof in found):.0e}",
        *times,
    ]
