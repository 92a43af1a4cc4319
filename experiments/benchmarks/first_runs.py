"""Short studies, in which starting and compiling take longer than the fits."""

import json
from collections.abc import Iterator

import numpy as np

from entropy_jax import Study
from experiments.benchmarks.commands import Bench, versus
from experiments.benchmarks.marsh_study import SWEPT_SIZES
from experiments.benchmarks.stored import checked
from experiments.benchmarks.timing import Row

PEER = "SciPy script on two processes"
_TABLES = ("replicate", "marsh", *(part for table in "1234" for part in ("--table", table)))
_UNPADDED = """
import sys
from entropy_jax.cli.main import main
from entropy_jax.study.plan import padding
padding._PROGRAM = 1e-9  # As if compiling were free, so that no sample is padded.
main(sys.argv[1:])
"""


def _write(bench: Bench, name: str, settings: dict) -> tuple:
    path = bench.scratch / "study.yaml"
    path.write_text(json.dumps(Study(name, settings).document.value))
    return "run", path


def _cold(bench: Bench, *arguments: object) -> float:
    bench.empty_cache()
    return bench.command(2, *arguments).seconds


def paper(bench: Bench) -> Iterator[Row]:
    """Yield Marsh's Tables 1-4, and what would remain of them if padding were free."""
    one_size = _write(bench, "marsh-sample-size", {"sweep": {"design.n": [100]}, "replications": 8})

    def turn() -> list[float]:
        peer = bench.python(2, "-m", "experiments.benchmarks.marsh_study").seconds
        compiling = _cold(bench, *one_size)
        return [peer, compiling, _cold(bench, *_TABLES), bench.command(2, *_TABLES).seconds]

    theirs, compiling, cold, warm = np.min([turn(), turn()], axis=0)  # Speed drifts.
    work, check = "Marsh's Tables 1–4 on two cores", checked(bench.scratch / "out")
    yield versus(f"{work}, empty cache", PEER, cold, theirs, 2.5, check)
    yield versus("Its limit: five programs compiled, and eight fits", PEER, compiling, theirs)
    yield versus(f"{work}, filled cache", PEER, warm, theirs, 6, check)
    options = ("--out", bench.scratch / "out", "--no-report")
    unpadded = bench.python(2, "-c", _UNPADDED, *_TABLES, *options, rounds=3).seconds
    yield versus("Its limit: a stored program for every size", PEER, unpadded, theirs)


def sample_sizes(bench: Bench) -> Iterator[Row]:
    """Yield GME-NLP at 20 sample sizes from an empty cache, and its compiling alone."""

    def turn() -> list[float]:
        peer = bench.python(2, "-m", "experiments.benchmarks.marsh_study", "sizes").seconds
        times = [peer]
        for count in (8, 1000):
            settings = {"sweep": {"design.n": list(SWEPT_SIZES)}, "replications": count}
            times.append(_cold(bench, *_write(bench, "marsh-truncation", settings)))
        return times

    theirs, compiling, cold = np.min([turn(), turn()], axis=0)
    work = "GME-NLP at 20 sizes from 20 to 400, 1,000 replications each, empty cache"
    yield versus(work, PEER, cold, theirs, 3, checked(bench.scratch / "out"))
    yield versus("Its limit: two programs compiled, and eight fits a size", PEER, compiling, theirs)
