"""Each group's covariance drawn toward the pooled one: (1 − α_g)·S_g + α_g·S.

To choose α, each group's covariance gets an inverse-Wishart prior with mean S and the strength of
m rows. Its posterior mean then has α_g = m / (m + ν_g), and m maximises the marginal likelihood.
Before that, the same rule draws S toward its own diagonal. None of it depends on the units.

References
----------
Friedman, "Regularized discriminant analysis", J. Amer. Statist. Assoc. 84, 1989.
Greene and Rayens, "Partially pooled covariance matrix estimation in discriminant analysis",
Comm. Statist. Theory Methods 18, 1989.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.optimize import brentq
from scipy.special import digamma

from .._core.linalg import NULL, Array, abs2, adjoint, diagonals, hermitian_part
from .._core.matrices.family import DensePart, Part
from .._core.matrices.whitening import whitening_factors
from .._core.memory import require_memory
from .._input.stacks.stack import semidefinite
from .evidence import effective_dof
from .sample import Sample


@dataclass(frozen=True)
class _Tuning:
    # The least m. With a feature that is constant in one group, the best m would be 0.
    weakest: float = 0.1
    # The same toward the diagonal. More would swamp the small axes of collinear features.
    weakest_diagonal: float = 1e-9
    # The most m, against the largest ν. At α = 1 the groups would be equal, and after whitening the
    # axes arbitrary.
    strongest: float = 1e3


_TUNING = _Tuning()


def shrunk_sample(sample: Sample, shrinkage: float | str) -> Sample:
    """Return the sample with its matrices shrunk by a given α, or by "auto"."""
    family, what = sample.frame.family, f"shrinkage={shrinkage!r}"
    if not (family.explicit and family.remote):
        remedy = "Use shrinkage=None, or fewer features."
        require_memory(3 * family.dense_bytes, f"{what}, which forms dense matrices,", remedy)
    weights = sample.groups.weights("size")
    target = hermitian_part(family.dense_sum(weights / weights.sum()))
    if isinstance(shrinkage, str):
        target, shares = _empirical_bayes(sample, target)
    else:
        shares = np.full(family.n_matrices, float(shrinkage))
    family = family.transformed(partial(_mixed, shares, target), family.semidefinite)
    shrunk = replace(sample, frame=replace(sample.frame, family=family))
    return shrunk.with_origin(shrinkage=shares, unshrunk=sample, is_wishart=False)


def _empirical_bayes(sample: Sample, pooled: Array) -> tuple[Array, Array]:
    """Return the target, and each group's α."""
    if (dof := effective_dof(sample)) is None:
        raise ValueError(
            "shrinkage='auto' needs the number of rows behind each matrix. Give group_sizes, or a "
            "number between 0 and 1 as the shrinkage."
        )
    family = semidefinite(sample.frame.family, "shrinkage='auto'", sample.dtype)
    if (is_few := dof < family.n).any():
        # Copies among few rows lower the rank, which no prior but the weakest could explain.
        ranks = family.gather(partial(_ranks, sample.null))
        dof = np.where(is_few, np.minimum(dof, np.maximum(ranks, 1)), dof)
    counts = sample.groups.weights("uniform")
    total = float(dof @ counts / counts.max())
    if total < family.n:
        total = min(total, max(_ranks(sample.null, DensePart(pooled[None]))[0], 1))
    target, filters = toward_diagonal(pooled, total, sample.null, sample.resolution)
    values = family.gather(partial(_whitened_eigenvalues, filters))[counts > 0]
    strength = _prior_strength(values, dof[counts > 0], target, _TUNING.weakest, counts[counts > 0])
    return target, strength / (strength + dof)


def _ranks(null: float, part: Part) -> Array:
    roots = np.sqrt(np.abs(diagonals(stack := part.dense())))
    roots[roots == 0] = 1
    values = np.linalg.eigvalsh(stack / roots[:, :, None] / roots[:, None])
    return (values > null * values[:, -1:]).sum(axis=1)


def toward_diagonal(
    pooled: Array, dof: float, null: float = NULL, resolution: Array | None = None
) -> tuple[Array, Array]:
    """Return the pooled covariance drawn toward its diagonal, and filters that whiten that.

    A null direction stays null, unless the rows are too few to have filled it.
    """
    if not pooled.any():
        return pooled, np.zeros((len(pooled), 1))
    patterns = whitening_factors(pooled, null, resolution)[1]
    deviations = np.sqrt(abs2(patterns).sum(axis=1))
    live = deviations > 0
    deviations = np.where(live, deviations, 1)[:, None]
    standard = (pooled / deviations / deviations.T)[np.ix_(live, live)]
    values, vectors = (array[..., ::-1] for array in np.linalg.eigh(standard))
    rank = patterns.shape[1] if dof >= live.sum() else live.sum()
    values, basis = np.maximum(values[:rank], 0), np.zeros((len(pooled), rank), pooled.dtype)
    basis[live] = vectors[:, :rank]
    strength = _prior_strength(values[None], np.array([dof]), pooled, _TUNING.weakest_diagonal)
    roots = np.sqrt((dof * values + strength) / (dof + strength))
    patterns = basis * roots * deviations
    return patterns @ adjoint(patterns), basis / roots / deviations


def _prior_strength(
    values: Array, dof: Array, mean: Array, least: float, counts: Array | float = 1.0
) -> float:
    """Return the m of greatest marginal likelihood, given the eigenvalues of each mean⁻¹·S_g."""
    p, half = values.shape[1], 1 if mean.dtype.kind == "c" else 1 / 2
    counts, scatters = counts * np.ones(len(dof)), dof[:, None] * np.maximum(values, 0)
    sizes, which = np.unique(dof, return_inverse=True)

    def slope(log_strength: float) -> float:
        m = np.exp(log_strength)
        freedom = m + p - 1 + 1 / half  # so that the prior's mean is `mean`
        lower = half * (freedom - np.arange(p))
        gammas = (digamma(lower + half * sizes[:, None]) - digamma(lower)).sum(axis=1)
        rest = (freedom * scatters / m - dof[:, None]) / (m + scatters) - np.log1p(scatters / m)
        return float(m * counts @ (gammas[which] + rest.sum(axis=1)))

    low, high = np.log([least, _TUNING.strongest * dof.max()])
    if slope(high) >= 0 or slope(low) <= 0:
        return float(np.exp(high if slope(low) > 0 else low))
    return float(np.exp(brentq(slope, low, high, xtol=1e-11)))


def _whitened_eigenvalues(filters: Array, part: Part) -> Array:
    return np.linalg.eigvalsh(part.project(filters))


def _mixed(shares: Array, target: Array, part: Part) -> Array:
    amounts = shares[part.which, None, None]
    return (1 - amounts) * hermitian_part(part.dense()) + amounts * target
