"""Run the benchmarks. They need the extra ``benchmark``."""

import argparse
import os
import platform
from importlib.metadata import version

from threadpoolctl import threadpool_info

from .blocks import blocks
from .certificates import certificates
from .classifier import classifier
from .costs import costs
from .figures import figures
from .large import large
from .paper import curves, paper, start, sweeps, table
from .real_rows import real_rows, stability, worst_levels
from .saddles import saddles
from .signals import signals
from .small_groups import small_groups
from .statistics import statistics
from .tables import tables
from .targets import targets

SUITES = {
    suite.__name__: suite
    for suite in (
        costs,
        targets,
        paper,
        large,
        blocks,
        saddles,
        certificates,
        tables,
        statistics,
        small_groups,
        real_rows,
        worst_levels,
        stability,
        classifier,
        signals,
        table,
        sweeps,
        curves,
        start,
        figures,
    )
}
DEFAULT = ["costs", "targets", "large"]


def main() -> None:
    listing = "\n".join(f"  {name:12} {suite.__doc__}" for name, suite in SUITES.items())
    parser = argparse.ArgumentParser(
        "python -m benchmarks",
        description=__doc__,
        epilog=f"suites:\n{listing}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("suites", nargs="*", default=DEFAULT, help=f"default: {' '.join(DEFAULT)}")
    parser.add_argument("--limit", type=float, default=60, help="seconds for one run; default: 60")
    arguments = parser.parse_args()
    if unknown := set(arguments.suites) - set(SUITES):
        parser.error(f"unknown suite {', '.join(unknown)}; choose from {', '.join(SUITES)}")
    _describe_machine()
    print(f"A run that takes more than {arguments.limit:g} s is stopped, and marked with >.")
    for name in arguments.suites:
        SUITES[name](arguments.limit)


def _describe_machine() -> None:
    packages = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "scikit-learn"))
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}")
    print(packages)
    for pool in threadpool_info():
        if pool["user_api"] == "blas":
            keys = ("internal_api", "version", "architecture", "num_threads")
            print(*(pool.get(key, "") for key in keys), "threads")


if __name__ == "__main__":
    main()
