"""The experiments of Li, Lu, Wang and Zhang, section 4, with the default solver beside theirs."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import product

from sklearn_pjbd import objective_upper_bound, pjbd

from .measure import Judge, one_pass, report, run_once, side_by_side
from .problems import FIELDS, K, fitter, full, principal

_NOISES = (1e-3, 1e-2, 1e-1, 1)
_COLUMNS = "  field,   eta,    n,  solver, seconds,  passes, residual,  objective"


def paper(limit: float) -> None:
    """The paper's case, k = 10 and eta = 1e-3, for n from 100 to 1000."""
    rows = (row for field in FIELDS for row in curve(field, 1e-3, 1, (100, 300, 1000), limit))
    report("The paper's case; npdo and accnpdo share a random start", _COLUMNS, rows)


def curves(limit: float) -> None:
    """Partial and block diagonalisation over n and eta, the hard case eta = 1 among them."""
    for size in (1, 2):
        rows = (
            row
            for noise in _NOISES
            for row in curve("complex", noise, size, (100, 300, 1000), limit)
        )
        report(f"k = 10 in blocks of {size}", _COLUMNS, rows)


def curve(
    field: str, noise: float, size: int, orders: Sequence[int], limit: float
) -> Iterator[list]:
    """Yield a row for each order and solver. A solver that meets the limit gets no larger order."""
    solvers = ["auto", "accnpdo", "npdo"]
    for n in orders:
        A = principal(n, field, noise, size)
        judge = Judge(A, [size] * (K // size))
        fits = [fitter(A, K, s, block_size=size) for s in solvers]
        unit, *runs = side_by_side(one_pass(A, K), *fits, limit=limit)
        for solver, run in zip(solvers.copy(), runs, strict=True):
            yield [field, noise, n, solver, run, run.times(unit), *judge(run.value)]
            if run.stopped:
                solvers.remove(solver)


def table(limit: float) -> None:
    """Full diagonalisation by each solver."""
    report(
        "Full diagonalisation; fg has another objective",
        "  field,   n,          kind, solver, seconds, residual,    objective",
        _table(limit),
    )


def _table(limit: float) -> Iterator[list]:
    for field, n, kind in product(FIELDS, (100, 200), ("Wishart", "near-diagonal")):
        A = full(n, kind, field)
        judge = Judge(A, [1] * n)
        for solver in ("auto", "npdo", "jacobi", "fg")[: 4 if field == "real" else 3]:
            (run,) = side_by_side(fitter(A, solver=solver), limit=limit)
            yield [field, n, kind, solver, run, *judge(run.value)]


def sweeps(limit: float) -> None:
    """Jacobi's sweeps and time on the complex problems, and its objective against ours."""
    report(
        "Jacobi with k = 10",
        "  eta,    n, sweeps, seconds, auto seconds, auto objective over Jacobi's",
        _sweeps(limit),
    )


def _sweeps(limit: float) -> Iterator[list]:
    for noise in _NOISES:
        for n in range(100, 1001, 100):
            fit = partial(pjbd, principal(n, "complex", noise), [1] * K)
            jacobi, auto = side_by_side(partial(fit, solver="jacobi"), fit, limit=limit)
            if jacobi.stopped:
                yield [noise, n, "", jacobi, auto, ""]
                break
            ratio = auto.value.objective / jacobi.value.objective
            yield [noise, n, jacobi.value.n_iter, jacobi, auto, f"{ratio:.7f}"]


def start(limit: float) -> None:
    """The effect of the start on steps and on the maximum found."""
    report(
        "Complex, n = 500, k = 10",
        "block,   eta,     init,  solver, steps, seconds, share of the bound",
        _start(limit),
    )


def _start(limit: float) -> Iterator[list]:
    pairs = [("random", "accnpdo"), ("spectral", "accnpdo"), ("spectral", "auto"), ("auto", "auto")]
    for size, noise in product((1, 2), (1e-3, 1e-1, 1)):
        A = principal(500, "complex", noise, size)
        bound = objective_upper_bound(A, K)
        fit = partial(pjbd, A, [size] * (K // size), random_state=1)
        for init, solver in pairs:
            run = run_once(partial(fit, init=init, solver=solver), limit)
            found = (
                ["", ""]
                if run.stopped
                else [run.value.n_iter, f"{run.value.objective / bound:.5f}"]
            )
            yield [size, noise, init, solver, found[0], run, found[1]]
