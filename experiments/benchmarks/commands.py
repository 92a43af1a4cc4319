"""Whole commands, from the start of Python to its exit."""

import json
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from entropy_jax import Study
from entropy_jax.study.plan.memory import peak_bytes
from experiments.benchmarks.ours import agreement
from experiments.benchmarks.stored import checked
from experiments.benchmarks.timing import Row, Usage, duration, python

_WIDTH = "estimators.gme-nlp.error_support.sigmas"
_BASELINE = """
import sys, time
import numpy as np
from experiments.benchmarks import marsh, marsh_scipy
rng, n, times = np.random.default_rng(0), int(sys.argv[1]), []
for _ in range(2):
    began = time.perf_counter()
    for _ in range(500):
        data = marsh.sample(rng, n)
        marsh_scipy.nlp_covariance(data, marsh_scipy.gme_nlp(data))
    times.append((time.perf_counter() - began) / 500)
open(sys.argv[2], "w").write(str(min(times)))
"""
_ONE_FIT = """
import sys
import numpy as np
n, k = int(sys.argv[2]), int(sys.argv[3])
rng = np.random.default_rng(0)
x = rng.standard_normal((n, k))
y = x.sum(axis=1) + rng.standard_normal(n)
if sys.argv[1] == "scipy":
    from experiments.benchmarks.regression_scipy import gme
    params = gme(y, x, 10)
else:
    import entropy_jax as ej
    columns = {f"x{j}": x[:, j] for j in range(k)}
    five = {"supports": {"default": [-10, -5, 0, 5, 10]}, "error_support": {"count": 5}}
    fit = ej.fit("y ~ 0 + " + " + ".join(columns), {"y": y, **columns}, **five)
    params = fit.params
np.save(f"{sys.argv[4]}/{sys.argv[1]}", params)
"""
_CELLS = """
import json, sys, time
import jax, numpy as np
import entropy_jax as ej
from entropy_jax.programs import compiler
count, out, output = sys.argv[1:]
path, gme = "estimators.gme.stretch", {"kind": "gme", "supports": {"default": [-10, 0, 10]}}
linear = {"kind": "linear", "n": 30, "coefficients": {"Intercept": 1, "x1": 2, "x2": -3}}
study = {"design": linear, "estimators": {"gme": gme}}
build, inside = compiler.program, [0.0]
def timed(*arguments, **options):
    program = build(*arguments, **options)
    def call(*arrays):
        began = time.perf_counter()
        results = jax.block_until_ready(program(*arrays))
        inside[0] += time.perf_counter() - began
        return results
    return call
compiler.program = timed
for cells in (100, 1000):  # The first compiles. Fewer cells would be padded, to another shape.
    inside[0], began = 0.0, time.perf_counter()
    settings = {"replications": int(count), "sweep": {path: np.linspace(1, 1.2, cells)}}
    ej.run(study, out=out, overrides=settings, overwrite=True, report=False, progress=False)
open(output, "w").write(json.dumps([time.perf_counter() - began, inside[0]]))
"""


class Bench:
    """Runs commands in a scratch folder, with a compilation cache of its own."""

    def __init__(self, scratch: Path) -> None:
        self.scratch = scratch
        self.environment = {"ENTROPY_JAX_CACHE": str(scratch / "commands-cache")}

    def empty_cache(self) -> None:
        """Forget every compiled program."""
        shutil.rmtree(self.environment["ENTROPY_JAX_CACHE"], ignore_errors=True)

    def python(self, cores: int, *arguments: Any, rounds: int = 1) -> Usage:
        """Return the fastest of some runs, each into an empty results folder."""
        usages = []
        for _ in range(rounds):
            shutil.rmtree(self.scratch / "out", ignore_errors=True)
            usages.append(python(arguments, cores, self.environment))
        return min(usages)

    def command(self, cores: int, *arguments: Any, rounds: int = 1) -> Usage:
        """Run entropy-jax."""
        options = ("--out", self.scratch / "out", "--no-report")
        return self.python(cores, "-m", "entropy_jax", *arguments, *options, rounds=rounds)

    def nlp_study(
        self, cores: int, n: int, count: int, widths: Any = (3,), rounds: int = 1
    ) -> Usage:
        """Run GME-NLP on Marsh's system."""
        settings = {"replications": count, "design.n": n, "sweep": {_WIDTH: list(widths)}}
        path = self.scratch / "study.yaml"
        path.write_text(json.dumps(Study("marsh-truncation", settings).document.value))
        return self.command(cores, "run", path, rounds=rounds)


def versus(
    work: str, peer: str, ours: float, theirs: float, target: float | None = None, check: str = ""
) -> Row:
    """Return the row of two times in seconds."""
    return Row(work, peer, duration(ours), duration(theirs), theirs / ours, target, check)


def _growth(work: str, peer: str, large: Usage, small: Usage, target: float) -> Row:
    memory = f"peak memory {large.megabytes:,.0f} MB against {small.megabytes:,.0f} MB"
    times = duration(large.seconds), duration(small.seconds)
    return Row(work, peer, *times, large.seconds / small.seconds, target, memory, at_most=True)


def studies(bench: Bench) -> Iterator[Row]:
    """Yield the cost of a replication, and how it scales."""
    for n, count, target in ((25, 100_000, 20), (400, 40_000, 9), (100, 100_000, 16)):
        bench.nlp_study(2, n, count // 10)  # Fills the cache. A shorter study would pad n = 25.
        small, large = (bench.nlp_study(1, n, size) for size in (count // 10, count))
        check = checked(bench.scratch / "out")
        bench.python(1, "-c", _BASELINE, n, bench.scratch / "seconds")
        theirs = float((bench.scratch / "seconds").read_text())
        ours = (large.seconds - small.seconds) / (0.9 * count)
        work = f"Each further replication of `run`, n = {n}"
        yield versus(work, "SciPy baseline, simulating too", ours, theirs, target, check)
    yield _growth("100,000 replications, n = 100", "10,000", large, small, 11)

    one, two = (bench.nlp_study(cores, 100, 400_000) for cores in (1, 2))
    row = versus("400,000 replications on two cores", "one core", two.seconds, one.seconds, 1.8)
    estimate = peak_bytes(Study(bench.scratch / "study.yaml"), 2) / 1e6
    memory = f"peak memory {two.megabytes:,.0f} MB, where `--dry-run` says {estimate:,.0f} MB"
    yield row._replace(remark=f"{memory}; {one.megabytes:,.0f} MB on one")

    sweep = bench.nlp_study(2, 100, 1000, np.linspace(3, 3.49, 50), rounds=2)
    single = bench.nlp_study(2, 100, 50_000, rounds=2)
    yield _growth("50 support widths × 1,000 replications", "one × 50,000", sweep, single, 1.2)


def many_cells(bench: Bench) -> Iterator[Row]:
    """Yield what a sweep of 1,000 cells spends outside its compiled programs."""
    output = bench.scratch / "seconds"
    for count, most in ((10_000, 0.1), (1000, 0.15)):
        bench.python(1, "-c", _CELLS, count, bench.scratch / "out", output)
        whole, inside = json.loads(output.read_text())
        work = f"1,000 cells × {count:,} replications, `gme`, n = 30, k = 3"
        target, remark = 1 / (1 - most), f"{1 - inside / whole:.0%} outside compiled code"
        times = duration(whole), duration(inside)
        yield Row(
            work, "its compiled calls", *times, whole / inside, round(target, 2), remark, True
        )


def single_fits(bench: Bench) -> Iterator[Row]:
    """Yield one fit from a cold start, where we lose, and one of a million rows."""

    def script(side: str, n: int, k: int, rounds: int = 1) -> Usage:
        return bench.python(2, "-c", _ONE_FIT, side, n, k, bench.scratch, rounds=rounds)

    def row(work: str, ours: Usage, theirs: Usage, target: float | None = None) -> Row:
        both = (np.load(bench.scratch / f"{side}.npy")[None] for side in ("ours", "scipy"))
        return versus(work, "SciPy Newton", ours.seconds, theirs.seconds, target, agreement(*both))

    theirs = script("scipy", 100, 5, rounds=5)
    bench.empty_cache()
    yield row("A script of one small fit, empty cache", script("ours", 100, 5), theirs)
    yield row("A script of one small fit, filled cache", script("ours", 100, 5, 5), theirs, 0.6)
    bare = bench.python(2, "-c", "import jax, pandas; jax.devices()", rounds=5).seconds
    yield versus("Its limit: loading JAX and pandas", "SciPy Newton", bare, theirs.seconds)
    large, small = (script("ours", n, 10, rounds=2) for n in (10**6, 10**5))
    yield _growth("A script of one fit, 1,000,000 × 10", "100,000 × 10", large, small, 11)
    wide = script("ours", 50, 2000, rounds=2), script("scipy", 50, 2000)
    yield row("A script of one fit, 50 × 2,000", *wide)
