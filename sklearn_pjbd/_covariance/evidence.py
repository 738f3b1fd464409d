"""How many independent rows stand behind each covariance, for the rules that count rows.

A repeated row or a large weight adds no information on the shape of a covariance, so each group
counts as Kish's effective number of its distinct rows. The exception is a table of a few discrete
features, in which rows recur by chance and each one is an observation. Where the rows are
gone, as in `partial_fit`, only their weights are known, and copies are not seen.

References
----------
Kish, "Survey Sampling", 1965.
"""

from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from .._core.linalg import Array, probes
from .._input.containers.distributed import gathered, reduce_rows
from .grouped import moments_of
from .moments import members_by_code
from .sample import Sample

_SLACK = 1.1  # times the effective number: without it, one chance copy would change the fit
_HEAVIEST = 10  # times the median weight: else one common answer would hide all the other rows
_BY_CHANCE = 0.05  # copies of a row to expect from independent features, above which they count
_LOOKED_AT = 500  # rows, to judge that


def effective_dof(sample: Sample) -> Array | None:
    """Return the degrees of freedom of each group's independent rows, as far as they are known."""
    rows, dof = sample.origin.rows, sample.groups.dof
    if rows is None and dof is not None and (tally := sample.origin.tally) is not None:
        kept = moments_of(tally).kept
        return _kish_dof(dof, tally["counts"][kept], tally["squared_weights"][kept])
    if rows is None or dof is None:
        return dof
    (keys, codes, weights), dof = reduce_rows(_keyed, partial(np.append, axis=1), *rows), dof.copy()
    for code, places in members_by_code(np.where(weights > 0, codes, -1).astype(int)):
        _, firsts, copies = np.unique(keys[places], return_index=True, return_inverse=True)
        counts = weights[places]
        if not (counts % 1).any():  # only whole weights stand for copies
            counts = np.bincount(copies, counts)
        if code < 0 or (counts == 1).all() or _recur_by_chance(rows.values, places[firsts]):
            continue
        counts = np.minimum(counts, _HEAVIEST * np.median(counts))
        dof[code] = _kish_dof(dof[code], counts.sum(), counts @ counts)
    return dof


def _kish_dof(dof: Any, total: Any, squares: Any) -> Array:
    return np.minimum(dof, np.maximum(_SLACK * total**2 / squares - 1, 1))


def _keyed(X: Any, codes: Array, weights: Array | None) -> Array:
    """Return a number for each row that its copies share, above the codes and the weights."""
    vector = probes(X.shape[1], 1)[:, 0]
    # BLAS may round a row differently according to its place.
    keys = X @ vector if sparse.issparse(X) else np.einsum("ij,j->i", X, vector)
    return np.array([keys, codes, np.ones(len(keys)) if weights is None else weights])


def _recur_by_chance(X: Any, distinct: Array) -> bool:
    rows = gathered(X[np.sort(distinct[:: -(-len(distinct) // _LOOKED_AT)])])[0]
    expected, pairs = float(len(distinct)), max(rows.shape[0] * (rows.shape[0] - 1), 1)
    for column in (rows.toarray() if sparse.issparse(rows) else rows).T:
        counts = np.unique(column, return_counts=True)[1]
        if (expected := expected * int(counts @ (counts - 1)) / pairs) < _BY_CHANCE:
            return False
    return True
