"""How often blocks are recovered and found, and what finding them costs."""

import warnings
from collections.abc import Iterator
from functools import partial
from itertools import product

import numpy as np

from sklearn_pjbd import PrincipalJointBlockDiagonalizer, pjbd
from sklearn_pjbd.datasets import make_grouped_rows, make_jointly_diagonalizable, make_wishart
from sklearn_pjbd.signal import cumulant_matrices

from . import data, definitions, planted
from .measure import peak_mib, report, side_by_side
from .problems import principal

_SEEDS = range(1000, 1020)  # none that the tests or the tuning used


def blocks(limit: float) -> None:
    """Success rates of given and of found partitions, and the cost of block_size="auto"."""
    header = (
        "         stack,   field, given 0, given 0.001, given 0.1, auto 0, auto 0.001, auto 0.01"
    )
    report("Planted stacks by eta: successes in 20 seeds", header, _planted())
    report(
        "A few of many planted blocks, n = 420: against the heaviest, over 20 seeds",
        " N, size,  k,   eta, as high, least ratio, mean ratio",
        _principal(),
    )
    report(
        "Other problems: right sizes in 20 seeds", f"{'problem':>32}, right, median gap", _others()
    )
    report(
        "Real tables, labels permuted: blocks found in 20",
        "         table, raw, standardised",
        _permuted(),
    )
    report(
        '"auto" against the full fit with blocks of one: at most 5 times',
        "               stack, seconds, times, peak over the stack",
        _cost(limit),
    )


def _planted() -> Iterator[list]:
    def recovered(A, Q, sizes) -> bool:
        return pjbd(A, sizes).objective >= (1 - 1e-6) * definitions.objective(A, Q, sizes)

    def found(A, Q, sizes) -> bool:
        return pjbd(A, "auto", n_components=sum(sizes)).block_sizes == sizes

    trials = [*product([recovered], (0, 1e-3, 0.1)), *product([found], (0, 1e-3, 1e-2))]
    for name, dtype in product(planted.PLANTED, (float, complex)):
        wins = [
            sum(trial(*planted.planted(name, noise, seed, dtype)) for seed in _SEEDS)
            for trial, noise in trials
        ]
        yield [name, "real" if dtype is float else "complex", *wins]


def _principal() -> Iterator[list]:
    def ratio(count, size, k, noise, seed) -> float:
        A, axes = make_jointly_diagonalizable(
            420, count, block_size=size, noise=noise, random_state=seed
        )
        heaviest = planted.heaviest_blocks(A, axes, size, k // size)
        return pjbd(A, [size] * (k // size)).objective / heaviest

    shapes = [(10, 2, 10), (10, 5, 10), (10, 10, 20), (10, 20, 20), (30, 3, 9), (30, 5, 10)]
    for shape, noise in product(shapes, (1e-3, 0.1)):
        ratios = np.array([ratio(*shape, noise, 1000 + seed) for seed in _SEEDS])
        yield [*shape, noise, sum(ratios > 1 - 1e-6), f"{ratios.min():.3f}", f"{ratios.mean():.3f}"]


def _others() -> Iterator[list]:
    def row(name, sizes, draw, **options) -> list:
        model = partial(PrincipalJointBlockDiagonalizer, block_size="auto", **options)
        fits = [model().fit(*draw(np.random.default_rng(seed))) for seed in _SEEDS]
        gap = np.median([fit.block_gap_ for fit in fits])
        return [name, sum(fit.block_sizes_ == sizes for fit in fits), f"{gap:.3g}"]

    def noisy(A, noise, rng):
        return [planted.disguised(A, noise, rng)]

    def rows(groups, rng):
        return make_grouped_rows(200, 20, groups, random_state=rng)[:2]

    def sources(rng):
        mixed = np.hstack(planted.subspace_sources(5000, rng)) @ rng.standard_normal((9, 9))
        return [cumulant_matrices(mixed)]

    known = {"6-cube": planted.cube(6), "polarity graph of order 7": planted.polarity(7)}
    for (name, (A, sizes, _)), noise in product(known.items(), (1e-5, 1e-3)):
        yield row(f"{name}; {noise:g}", sizes, partial(noisy, A, noise))
    for count in (10, 2):
        yield row(
            f"{count} Wishart of order 30",
            (30,),
            lambda rng, N=count: [make_wishart(30, N, random_state=rng)],
        )
    for groups in (10, 5):
        yield row(f"rows in {groups} groups", (3, 2, 1), partial(rows, groups), n_components=6)
    yield row("cumulants of five sources", (3, 2, 2, 1, 1), sources, prewhiten="first")


def _permuted() -> Iterator[list]:
    def has_blocks(X, y, seed) -> bool:
        model = PrincipalJointBlockDiagonalizer(block_size="auto")
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The blocks are doubtful")
            return max(model.fit(X, np.random.default_rng(seed).permutation(y)).block_sizes_) > 1

    for name, (X, y) in data.tables().items():
        yield [
            name,
            *(sum(has_blocks(own, y, s) for s in _SEEDS) for own in (X, X / X.std(axis=0))),
        ]


def _cost(limit: float) -> Iterator[list]:
    stacks = {
        f"{n} in blocks of {size}": principal(n, "real", block_size=size)
        for n, size in product((30, 100, 500), (1, 2, 10))
    }
    stacks |= {name: planted.planted(name, 1e-3, 0)[0] for name in planted.PLANTED}
    for name, A in (stacks | {"7-cube": planted.cube(7)[0]}).items():
        auto = partial(pjbd, A, "auto")
        ours, full = side_by_side(auto, partial(pjbd, A, [1] * A.shape[1]), limit=limit)
        yield [name, ours, ours.times(full), f"{peak_mib(auto) * 2**20 / A.nbytes:.0f}"]
