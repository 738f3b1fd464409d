"""The matrices of a stack that are far larger than most in some direction, as artefacts make them.

A matrix's loudness is its largest eigenvalue after whitening by the mean of some others. The mean
of all would hide the artefacts, so concentration steps find a quiet half first: whiten by the mean
of the half, take the half that is least loud, and repeat. A matrix is then left out if it is over
three times as loud as the median one, or twice if the matrices are much alike.

References
----------
Rousseeuw and Van Driessen, "A fast algorithm for the minimum covariance determinant estimator",
Technometrics 41, 1999.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from .._core.linalg import TINY, Array, adjoint, hermitian_part
from .._core.matrices.family import Family, Part
from .._core.matrices.operators import congruent, selected
from .._core.matrices.whitening import whitening_factors
from .._core.memory import require_memory
from .._input.stacks.stack import semidefinite
from .sample import Sample


@dataclass(frozen=True)
class _Tuning:
    # The least and the most multiple of the median loudness that is allowed. With less, epochs
    # without artefacts are left out too.
    limits: tuple[float, float] = (2.0, 3.0)
    # Between those, the median absolute deviations of the loudness's logarithm that are allowed.
    deviations: float = 10.0
    # The most concentration steps. Later ones only exchange clean matrices.
    steps: int = 8
    # Added to whitened eigenvalues before their logarithm. With less, singular matrices decide.
    ridge: float = 1e-3
    # The least share of a direction that the other matrices are taken to hold. With less, nothing
    # is ever loud among matrices of low rank, each of which has directions to itself.
    others: float = 0.01
    # The least share of a class that counts as its clean part. Below it the class itself is loud.
    clean: float = 0.25


_TUNING = _Tuning()


def without_loud_matrices(sample: Sample, classes: Array | None = None) -> Sample:
    """Return a stack's sample with no weight on the loud matrices.

    With the codes of their `classes`, each is judged in its class, for a whole class may be loud.
    """
    family, what = sample.frame.family, "robust=True, on a stack,"
    require_memory(8 * family.n**2 * family.dtype.itemsize, what, "Use robust=False.")
    family, support = semidefinite(family, what, sample.dtype), sample.groups.weights("uniform") > 0
    judged = support & (family.traces > 0)
    if judged.sum() > 2:
        support[judged] = _quiet(selected(family, judged), sample.null)
    for code in () if classes is None else np.unique(classes):
        members = judged & (classes == code)
        support[members] = _quiet_in_class(selected(family, members), support[members], sample.null)
    sample = sample.with_groups(emphasis=sample.groups.emphasis * support)
    return sample.with_origin(support=support)


def _quiet(family: Family, null: float) -> Array:
    half = _least_half(_largest(family, _starting_filters(family, null)))
    for _ in range(_TUNING.steps):
        last, half = half, _least_half(_largest(family, _filters(family, half, null)))
        if (half == last).all():
            break
    return _within_limit(family, _within_limit(family, half, null), null)


def _quiet_in_class(family: Family, overall: Array, null: float) -> Array:
    if len(overall) <= 2:
        return overall | ~overall.any()
    if overall.sum() >= max(_TUNING.clean * len(overall), 3):
        return _within_limit(family, overall, null)
    return _quiet(family, null)


def _within_limit(family: Family, clean: Array, null: float) -> Array:
    logs = np.log(_loudness(family, clean, null) + TINY)
    typical = logs if clean.mean() > 1 / 2 else logs[clean]
    spread = _TUNING.deviations * np.median(np.abs(typical - np.median(typical)))
    return logs <= np.median(typical) + np.clip(spread, *np.log(_TUNING.limits))


def _loudness(family: Family, reference: Array, null: float) -> Array:
    """Return each matrix's loudness against the mean of the `reference` ones but itself."""
    largest = _largest(family, _filters(family, reference, null))
    shares = reference / reference.sum()
    return largest * (1 - shares) / np.maximum(1 - shares * largest, _TUNING.others)


def _starting_filters(family: Family, null: float) -> Array:
    """Whiten by a geometric mean, which unlike the mean hides no artefact that recurs."""
    units = np.median(family.diagonals, axis=0)
    sizes = family.diagonals @ (1 / np.where(units > 0, units, np.inf))
    filters = _filters(family, _least_half(sizes), null)
    logarithm = family.total(partial(_summed_logarithms, filters)) / family.n_matrices
    values, vectors = np.linalg.eigh(logarithm)
    return filters @ vectors * np.exp(-values / 2)


def _summed_logarithms(filters: Array, part: Part) -> Array:
    values, vectors = np.linalg.eigh(part.project(filters))
    logs = np.log(np.clip(values, _TUNING.ridge, 1 / _TUNING.ridge))
    return (vectors * logs[:, None] @ adjoint(vectors)).sum(axis=0)


def _filters(family: Family, marks: Array, null: float) -> Array:
    return whitening_factors(hermitian_part(family.dense_sum(marks / marks.sum())), null)[0]


def _largest(family: Family, filters: Array) -> Array:
    return congruent(family, filters).spectrum_ends(20)[:, 1]


def _least_half(values: Array) -> Array:
    return values <= np.sort(values)[len(values) // 2]
