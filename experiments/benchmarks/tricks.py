"""What our own cipher, inverse error function and logarithm each gain in a whole command.

Run ``python -m experiments.benchmarks.tricks`` on a quiet machine. Each is replaced by JAX's in
turn, and is worth keeping only while that makes some command at least 5% dearer.
"""

import json
import resource
import tempfile
from pathlib import Path

import numpy as np

from entropy_jax import Study
from experiments.benchmarks.commands import Bench

ROUNDS = 3
_PROGRAM = """
import sys
import jax
from entropy_jax.core import elementary
if sys.argv[1] == "logarithm":  # Other modules import it by name, so this comes first.
    elementary.log_ratio = lambda top, bottom: jax.numpy.log(top / bottom)
from entropy_jax.cli.main import main
from entropy_jax.designs import normal, threefry
if sys.argv[1] == "cipher":
    threefry.uniform = lambda key, count: jax.random.uniform(key, (count,))
if sys.argv[1] == "erfinv":
    normal.from_uniform = lambda x: 2**0.5 * jax.lax.erf_inv(x)
main(sys.argv[2:])
"""
REPLACED = ("nothing", "cipher", "erfinv", "logarithm")


def _studies() -> dict[str, tuple[dict, bool]]:
    """Return each study, and whether it starts from an empty cache."""

    def marsh(count: int) -> dict:
        settings = {"replications": count, "design.n": 100, "sweep": {}}
        return dict(Study("marsh-truncation", settings).document.value)

    def linear(n: int, k: int, count: int) -> dict:
        coefficients = {"Intercept": 1} | {f"x{j}": 1 for j in range(1, k)}
        return {
            "name": "linear",
            "design": {"kind": "linear", "n": n, "coefficients": coefficients},
            "estimators": {"gme": {"kind": "gme", "supports": {"default": [-10, 0, 10]}}},
            "replications": count,
        }

    return {
        "GME-NLP, n = 100, 50,000 replications": (marsh(50_000), False),
        "`gme`, n = 400, k = 5, 100,000 replications": (linear(400, 5, 100_000), False),
        "`gme`, n = 30, k = 3, 1,000,000 replications": (linear(30, 3, 1_000_000), False),
        "GME-NLP, n = 100, 1,000 replications, empty cache": (marsh(1000), True),
    }


def _processor_seconds(bench: Bench, replaced: str, study: dict, cold: bool) -> float:
    path = bench.scratch / "study.yaml"
    path.write_text(json.dumps(study))
    if cold:
        bench.empty_cache()
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    bench.python(
        1, "-c", _PROGRAM, replaced, "run", path, "--out", bench.scratch / "out", "--no-report"
    )
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def main() -> None:
    """Print each command's processor time, and how much more it takes with each of JAX's."""
    print(f"| Command | Ours | {' | '.join(f'JAX’s {name}' for name in REPLACED[1:])} |")
    print("|---" * (len(REPLACED) + 1) + "|")
    with tempfile.TemporaryDirectory() as scratch:
        # The cache cannot tell that a function was replaced, so each variant has its own.
        benches = {name: Bench(Path(tempfile.mkdtemp(dir=scratch))) for name in REPLACED}
        for work, (study, cold) in _studies().items():
            turns = [
                [_processor_seconds(bench, name, study, cold) for name, bench in benches.items()]
                for _ in range(ROUNDS)  # The first fills the caches, and is never the least.
            ]
            ours, *theirs = np.min(turns, axis=0)
            changes = " | ".join(f"{seconds / ours - 1:+.0%}" for seconds in theirs)
            print(f"| {work} | {ours:.3g} s | {changes} |", flush=True)


if __name__ == "__main__":
    main()
