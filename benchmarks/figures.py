"""The manual's plots of time against n and of convergence."""

from pathlib import Path

from sklearn_pjbd import pjbd
from sklearn_pjbd.plot import plot_convergence

from .measure import side_by_side
from .problems import K, fitter, principal

_FOLDER = Path(__file__).parents[1] / "doc" / "figures"
_NAMES = {"auto": "auto (default)", "accnpdo": "accNPDo", "npdo": "NPDo", "jacobi": "Jacobi"}


def figures(limit: float) -> None:
    """Redraw doc/figures/speed.png."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 3.6), layout="constrained")
    left, right = figure.subplots(1, 2)
    stacks = {n: principal(n, "real") for n in (100, 200, 400, 700, 1000)}
    for solver, name in _NAMES.items():
        seconds = {}
        for n, A in stacks.items():
            (run,) = side_by_side(fitter(A, K, solver), limit=limit)
            if run.stopped:
                break
            seconds[n] = run.seconds
        left.loglog(list(seconds), list(seconds.values()), "o-", label=name)
        if solver != "jacobi":
            result = pjbd(stacks[400], [1] * K, solver=solver, init="random", random_state=1)
            plot_convergence(result, ax=right)
    left.set(xlabel="n", ylabel="seconds", title="The whole fit: N = 10, k = 10, η = 0.001")
    left.set_xticks(list(stacks), map(str, stacks))
    left.set_xticks([], minor=True)
    figure.legend(loc="outside lower center", ncols=len(_NAMES), frameon=False)
    right.set(xscale="symlog", xlim=(0, None), title="From one random start, n = 400")
    figure.savefig(_FOLDER / "speed.png", dpi=110)
    print(f"\nWrote {_FOLDER / 'speed.png'}")
