"""Print the benchmark's tables: ``make benchmark``, or ``make benchmark PARTS="fits paper"``."""

import compileall
import sys
import tempfile
from collections.abc import Callable, Iterator
from importlib import metadata
from pathlib import Path

import entropy_jax
from experiments.benchmarks import (
    commands,
    compiling,
    first_runs,
    passes,
    release,
    variance,
    windows,
)
from experiments.benchmarks.timing import HEADER, Row, python

PACKAGES = ("jax", "numpy", "scipy", "casadi", "linearmodels", "arch")
WARM = ("fits", "moments", "balance", "autoregression", "designs", "cross_validation")
"""Modules that time compiled code, each in a process of its own on one core."""
COMMANDS: tuple[Callable[[commands.Bench], Iterator[Row]], ...] = (
    commands.studies,
    commands.many_cells,
    first_runs.paper,
    first_runs.sample_sizes,
    commands.single_fits,
    windows.growing_window,
    windows.many_models,
    compiling.support_points,
    compiling.restrictions,
    variance.variance_reduction,
    passes.useful_passes,
    release.all_papers,
)
TABLES = {"breakdown": 1, "tricks": 2}
"""Modules that print a table of their own, and the cores that they need."""


def main(wanted: list[str]) -> None:
    """Run the parts that are named, or else all."""
    parts = [*WARM, *(section.__name__ for section in COMMANDS), *TABLES]
    if unknown := set(wanted) - set(parts):
        sys.exit(f"There is no part {min(unknown)}. Choose among: {' '.join(parts)}")
    chosen = set(wanted or parts)
    compileall.compile_dir(Path(entropy_jax.__file__).parent, quiet=1)  # As pip does for the peers.
    processor = next(x for x in Path("/proc/cpuinfo").read_text().splitlines() if "model name" in x)
    versions = ", ".join(f"{name} {metadata.version(name)}" for name in PACKAGES)
    print(f"{processor.split(':')[1].strip()}; {versions}\n\n{HEADER}", flush=True)

    def run_modules(cores: dict[str, int]) -> None:
        for name in filter(chosen.__contains__, cores):
            module = f"experiments.benchmarks.{name}"
            python(["-m", module], cores[name], {"ENTROPY_JAX_CACHE": "off"}, quiet=False)

    run_modules(dict.fromkeys(WARM, 1))
    with tempfile.TemporaryDirectory() as scratch:
        bench = commands.Bench(Path(scratch))
        for section in COMMANDS:
            for row in section(bench) if section.__name__ in chosen else ():
                print(row.markdown(), flush=True)
    run_modules(TABLES)


if __name__ == "__main__":
    main(sys.argv[1:])
