"""Where the passes of a large fit go, and how many its products alone would take."""

import cProfile
import pstats
import time
from itertools import starmap
from statistics import median

from sklearn_pjbd import PrincipalJointBlockDiagonalizer

from .measure import one_pass, report
from .problems import principal

_ROUNDS = 7
_CASES = [
    ("real", 10, 1, 1e-3),
    ("complex", 10, 1, 1e-3),
    ("real", 10, 2, 1e-3),
    ("real", 10, 5, 1e-3),
    ("real", 30, 1, 1e-3),
    ("real", 10, 1, 1),
]
_CHECKS = ["checked_family", "residual_scale"]
# The functions that are a call to BLAS and little else.
_PRODUCTS = {
    "family.py": ["multiply", "row_norms"],
    "leading_subspace.py": ["_rough_multiply", "_coupled"],
    "single_precision.py": ["multiply", "_by_axis", "by_axis", "_round"],
    "sum_of_squares.py": ["_part_grams", "_complex_grams"],
}


def phases(limit: float) -> None:
    """The profile of the fits at n = 1000, in passes."""
    header = "  field,  k, size,   eta, checks, squares, subspace, search, steps, total, products"
    report("Passes at n = 1000", header, starmap(_row, _CASES))


def _row(field: str, k: int, size: int, noise: float) -> list:
    A, profile, passes = principal(1000, field, noise, size), cProfile.Profile(), []
    model, unit = PrincipalJointBlockDiagonalizer(k, block_size=size).fit(A), one_pass(A, k)
    for _ in range(_ROUNDS):
        profile.runcall(model.fit, A)
        began = time.perf_counter()
        unit()
        passes.append(time.perf_counter() - began)
    times = pstats.Stats(profile).stats

    def within(*names: str) -> float:
        return sum(own[3] for (*_, name), own in times.items() if name in names)

    total, checks, squares = within("fit"), within(*_CHECKS), within("rough_sum_of_squares")
    subspace = within("_search_space") - squares - within("_compressed")
    # The last race is on the whole stack, and counts among the steps.
    search = within("searched_start", "_closed") - within("final") - squares - subspace
    products = sum(
        own[2]
        for (path, _, name), own in times.items()
        if any(path.endswith(file) and name in names for file, names in _PRODUCTS.items())
    )
    seconds = checks, squares, subspace, search, total - checks - squares - subspace - search
    scale = _ROUNDS * median(passes)
    return [field, k, size, noise, *(f"{own / scale:.1f}" for own in (*seconds, total, products))]
