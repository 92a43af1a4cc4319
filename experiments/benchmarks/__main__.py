"""Print the benchmark's table, and the profile: ``make benchmark``."""

import tempfile
from importlib import metadata
from pathlib import Path

from experiments.benchmarks import commands, first_runs
from experiments.benchmarks.timing import HEADER, python

PACKAGES = ("jax", "numpy", "scipy", "casadi", "linearmodels", "arch")


def main() -> None:
    """Run every section in a process of its own, pinned to its cores."""
    processor = next(x for x in Path("/proc/cpuinfo").read_text().splitlines() if "model name" in x)
    versions = ", ".join(f"{name} {metadata.version(name)}" for name in PACKAGES)
    print(f"{processor.split(':')[1].strip()}; {versions}\n\n{HEADER}", flush=True)
    with tempfile.TemporaryDirectory() as scratch:
        uncached = {"ENTROPY_JAX_CACHE": "off"}
        for module in ("fits", "moments", "balance"):
            python(["-m", f"experiments.benchmarks.{module}"], 1, uncached, quiet=False)
        bench = commands.Bench(Path(scratch))
        for section in (
            commands.studies,
            commands.many_cells,
            first_runs.paper,
            first_runs.sample_sizes,
            commands.single_fits,
        ):
            for row in section(bench):
                print(row.markdown(), flush=True)
        python(["-m", "experiments.benchmarks.breakdown"], 1, uncached, quiet=False)


if __name__ == "__main__":
    main()
