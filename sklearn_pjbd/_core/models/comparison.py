"""Measures of how covariances differ from common principal components, and from one another.

References
----------
Cheverud, "Quantitative genetic analysis of cranial morphology in the cotton-top (Saguinus oedipus)
and saddle-back (S. fuscicollis) tamarins", J. Evol. Biol. 9, 1996.
Krzanowski, "Between-groups comparison of principal components", J. Amer. Statist. Assoc. 74, 1979.
"""

import numpy as np
from scipy.optimize import linear_sum_assignment

from ..linalg import Array, diagonals, graded_eigh, probes
from ..memory import chunks

_SKEWERS = 20_000  # their mean cosine is then within about 0.002 of its limit


def correlations(stacks: Array) -> Array:
    roots = np.sqrt(diagonals(stacks))
    return stacks / roots[..., None] / roots[..., None, :]


def principal_angles(stacks: Array) -> Array:
    """Return the degrees from each coordinate axis to the eigenvector that is assigned to it."""
    cosines = np.empty(stacks.shape[:-1])
    for at in np.ndindex(stacks.shape[:-2]):
        overlaps = np.abs(graded_eigh(stacks[at])[1])
        cosines[at] = overlaps[linear_sum_assignment(overlaps, maximize=True)]
    return np.degrees(np.arccos(np.minimum(cosines, 1)))


def random_skewers(stack: Array) -> Array:
    """Return the mean cosine of S_g·β and S_h·β over directions β, the same ones in every call."""
    G, p, _ = stack.shape
    skewers, total = probes(p, _SKEWERS), np.zeros((G, G))
    for some in chunks(_SKEWERS, 8 * G * p):
        responses = stack @ skewers[:, some]
        responses = (responses / np.linalg.norm(responses, axis=1, keepdims=True)).reshape(G, -1)
        total += responses @ responses.T
    return np.minimum(total / _SKEWERS, 1)


def subspace_similarity(stack: Array, k: int) -> Array:
    """Return the mean squared cosine of the angles between the leading k-dimensional spans."""
    spans = (graded_eigh(matrix)[1][:, :k] for matrix in stack)
    projectors = np.array([(span @ span.T).ravel() for span in spans])
    return np.minimum(projectors @ projectors.T / k, 1)
