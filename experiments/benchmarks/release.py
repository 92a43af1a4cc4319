"""Every paper from an empty cache, against the first release. This needs the git history."""

import subprocess
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from experiments.benchmarks.commands import Bench, versus
from experiments.benchmarks.timing import Row

RELEASE = "d90b185"
_ROOT = Path(__file__).parents[2]
_REPLICATE = """
import sys
sys.path.insert(0, sys.argv[1])
from entropy_jax.cli.main import main
main(["replicate", "all", "--out", sys.argv[2]])
"""


def _replicate(bench: Bench, source: Path) -> tuple[float, pd.DataFrame]:
    out = bench.scratch / "out"
    bench.empty_cache()
    bench.python(2, "-m", "compileall", source / "entropy_jax")
    seconds = bench.python(2, "-c", _REPLICATE, source, out).seconds
    cells = [pd.read_csv(out / name) for name in ("comparison.csv", "variants.csv")]
    return seconds, pd.concat(cells, ignore_index=True)


def all_papers(bench: Bench) -> Iterator[Row]:
    """Yield what ``make replicate`` runs after the install."""
    old = bench.scratch / "release"
    old.mkdir()
    archive = subprocess.run(
        ["git", "archive", RELEASE], cwd=_ROOT, capture_output=True, check=True
    )
    subprocess.run(["tar", "-x", "-C", old], input=archive.stdout, check=True)
    (ours, found), (theirs, expected) = (_replicate(bench, source) for source in (_ROOT, old))
    same, main = found["verdict"] == expected["verdict"], found["variant"].isna()
    gap = (found["value"] - expected["value"])[main].abs().max()
    check = f"{same.sum():,} of {len(same):,} verdicts the same; main values equal to {gap:.0e}"
    yield versus("`make replicate`, empty cache", f"`{RELEASE}`", ours, theirs, 3, check)
