"""The classifier's inner cross-validation, which chooses k and the two shrinkages."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from .._core.linalg import Array
from .._covariance.moments import Moments, group_moments, members_by_code, merged
from .._input.tables.weights import degrees_of_freedom
from .classes import Classes, linear_parts, linear_scores, log_densities
from .standardised import Standardised

CLASS_SHRINKAGES = (0.01, 0.1, 0.3, 0.7)  # more values fit a little better, at a product each
POOLED_SHRINKAGES = (0.0, 0.01, 0.1, 0.3, 0.6)  # likewise, at an eigendecomposition each

_MOST_HELD_OUT = 3000  # rows of a fold to score: more rank close models better
_FEW_ROWS = 600  # below this, more folds are cheap and are worth their cost
_CLEAR = (1.0, 1.5)  # standard errors for shrinking, and for axes: more keep the simpler model

# Gives a whitened fold's axes, the blocks of its differences on them, and the k that they serve.
Axes = Callable[[Classes], Iterator[tuple[Array, Array, Sequence[int]]]]


class Choice(NamedTuple):
    k: int
    shrinkage: float
    pooled_shrinkage: float


@dataclass(frozen=True)
class Fold:
    classes: Classes
    rows: Array
    codes: Array
    weights: Array  # of those rows in the loss


def classes_of(moments: Moments, codes: Array) -> Classes:
    """Return the classes with these moments, from the distinct rows that have these codes."""
    n_rows = np.bincount(codes, minlength=len(moments.counts))
    return Classes.of(degrees_of_freedom(moments.counts, n_rows), moments.means, moments.scatters)


def make_folds(data: Standardised, priors: Array) -> list[Fold]:
    """Assign each class's rows to the folds in turn. A class of one row is never held out.

    A held-out row counts by its class's prior over that class's share of the rows, so that the
    loss is the one to expect under the priors.
    """
    rows, codes, n_classes = data.rows, data.codes, len(priors)
    count, places = 3 if len(rows) > _FEW_ROWS else 5, np.empty(len(rows), np.intp)
    for code, members in members_by_code(codes):
        places[members] = (code + np.arange(len(members))) % count if len(members) > 1 else count
    cells = places * n_classes + codes
    every = group_moments(rows, cells, (count + 1) * n_classes, True, weights=data.weights)
    parts = [
        Moments(*arrays)
        for arrays in zip(*(np.split(array, count + 1) for array in every), strict=True)
    ]
    importance, folds = data.weights * (priors / np.bincount(codes, data.weights))[codes], []
    for place in np.unique(places[(places < count) & (importance > 0)]):
        held, weights = _thinned(np.flatnonzero((places == place) & (importance > 0)), importance)
        training = reduce(merged, parts[:place] + parts[place + 1 :])
        classes = classes_of(training, codes[places != place])
        folds.append(Fold(classes, rows[held], codes[held], weights))
    return folds


def _thinned(held: Array, importance: Array) -> tuple[Array, Array]:
    """Return a systematic sample of many rows, which keeps those that count most, and weights."""
    if len(held) <= _MOST_HELD_OUT:
        return held, importance[held]
    step = importance[held].sum() / _MOST_HELD_OUT
    draws = np.diff(np.round(importance[held].cumsum() / step), prepend=0)
    return held[draws > 0], step * draws[draws > 0]


def held_out_losses(
    folds: list[Fold],
    n_features: int,
    log_priors: Array,
    axes_of: Axes,
    shrinkages: Sequence[float],
    pooled: Sequence[float],
) -> dict[Choice, Array]:
    """Return each choice's Brier score on every held-out row.

    It is smoother than the error rate, and unlike the log-loss no single row can decide it.
    """
    losses: dict[Choice, list[Array]] = {}
    for fold, gamma in product(folds, pooled):
        classes = fold.classes.whitened(gamma, n_features)
        white = fold.rows @ classes.filters
        truth = np.arange(len(log_priors))[:, None] == fold.codes
        linear = (linear_scores(white, classes.means) + log_priors).T
        for P, blocks, counts in axes_of(classes):
            scores, centres = white @ P, classes.means @ P
            base = linear - linear_parts(scores, centres, counts)
            scores, centres = scores.astype(np.float32), centres.astype(np.float32)  # to rank only
            for alpha in shrinkages:
                roots = classes.inverse_roots(blocks, alpha).astype(np.float32)
                errors = (
                    softmax(base + log_densities(scores, centres, roots, counts), axis=1) - truth
                )
                for k, brier_scores in zip(
                    counts, np.einsum("kgm,kgm->km", errors, errors), strict=True
                ):
                    losses.setdefault(Choice(k, alpha, gamma), []).append(brier_scores)
    return {choice: np.concatenate(parts) for choice, parts in losses.items()}


def best_choice(losses: dict[Choice, Array], shares: Array) -> Choice:
    return min(
        losses,
        key=lambda choice: (
            (shares @ losses[choice]).round(7),
            -choice.pooled_shrinkage,
            -choice.shrinkage,
        ),
    )


def cautious_choice(losses: dict[Choice, Array], shares: Array) -> Choice:
    """Go from the plainest model to the best of fewest axes, then to the best, if each gains."""
    chosen = min(losses, key=lambda choice: (choice.k, choice.pooled_shrinkage, -choice.shrinkage))
    fewest = {choice: loss for choice, loss in losses.items() if choice.k == chosen.k}
    for rivals, clear in zip((fewest, losses), _CLEAR, strict=True):
        rival = best_choice(rivals, shares)
        gains = losses[chosen] - losses[rival]
        if shares @ gains > clear * np.linalg.norm(shares * (gains - shares @ gains)) + 1e-6:
            chosen = rival
    return chosen
