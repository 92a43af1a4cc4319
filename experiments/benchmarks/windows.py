"""Many fits to data in one process: a growing window, and one model after another.

``python -m experiments.benchmarks.windows 1000 gme`` prints the memory as that many models go by.
"""

import json
import sys
import time
from collections.abc import Callable, Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import jax
import numpy as np
import pandas as pd
from scipy import linalg

import entropy_jax as ej
from experiments.benchmarks.commands import Bench, versus
from experiments.benchmarks.marsh_scipy import Expansion, minimise
from experiments.benchmarks.timing import Row, duration

WINDOWS = range(30, 230)
_SCRIPT = "import sys; from experiments.benchmarks import windows; windows.report(*sys.argv[1:])"


def _compilations() -> list[str]:
    """Return a list that gains an entry whenever XLA compiles anything."""
    seen: list[str] = []

    def record(event: str, seconds: float, **details: Any) -> None:
        if event.endswith("backend_compile_duration"):
            seen.append(event)

    jax.monitoring.register_event_duration_secs_listener(record)
    return seen


def _table(rows: int, regressors: int) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    x = pd.DataFrame(rng.standard_normal((rows, regressors))).add_prefix("x")
    return x.assign(**{name: 1 + x.sum(axis=1) + rng.standard_normal(rows) for name in "yz"})


def scipy_gme(table: pd.DataFrame) -> np.ndarray:
    """Return GME with the default three-point supports, where the data do not widen them."""
    y, slopes = table["y"].to_numpy(), table.filter(like="x").to_numpy()
    level = np.mean(y**2) + y.var() * np.sum(slopes.mean(axis=0) ** 2 / slopes.var(axis=0))
    widths = 5 * np.sqrt([level, *(y.var() / slopes.var(axis=0))])
    x, error_width = np.column_stack([np.ones(len(y)), slopes]), 3 * y.std(ddof=1)
    # One row for each coefficient and each error, all in units of their supports.
    matrix = np.vstack([np.eye(len(widths)), x * (-widths / error_width)])
    offset = np.concatenate([np.zeros(len(widths)), y / error_width])

    def expand(point: np.ndarray) -> Expansion:
        mean = offset + matrix @ point
        odds = (mean + np.sqrt(4 - 3 * mean**2)) / (2 - 2 * mean)
        total, multipliers = odds + 1 + 1 / odds, np.log(odds)
        variance = 1 - 1 / total - mean**2
        value = multipliers @ mean - np.log(total / 3).sum()
        return value, multipliers @ matrix, (matrix.T / variance) @ matrix

    return widths * minimise(expand, np.linalg.solve(matrix.T @ matrix, -offset @ matrix))


def window() -> dict[str, float]:
    """Fit every window both ways. The times are those of the calls that did not compile."""
    table, seen = _table(WINDOWS[-1], 3), _compilations()

    def timed(fit: Callable[[pd.DataFrame], Any], rows: int) -> tuple[float, np.ndarray]:
        began = time.perf_counter()
        params = np.asarray(fit(table.iloc[:rows]))
        return time.perf_counter() - began, params

    ours, theirs, compiling, gaps = [], [], [], []
    for rows in WINDOWS:
        before = len(seen)
        seconds, params = timed(lambda part: ej.fit("y ~ x0 + x1 + x2", part).params, rows)
        (ours if len(seen) == before else compiling).append(seconds)
        seconds, expected = timed(scipy_gme, rows)
        theirs.append(seconds)
        gaps.append(np.abs(params - expected).max())
    return {
        "ours": np.mean(ours),
        "theirs": np.mean(theirs),
        "compilations": len(seen),
        "compiling": sum(compiling),
        "gap": np.max(gaps),
    }


def _systems() -> Iterator[dict[str, list[str]]]:
    """Yield pairs of equations, no two of which have the same structure."""
    rng, known = np.random.default_rng(0), set()
    while True:
        first = [f"x{column}" for column in range(rng.integers(2, 9))]
        second = rng.permutation(first)[: rng.integers(1, 6)].tolist()
        if (len(first), *second) not in known:
            known.add((len(first), *second))
            yield {"y": first, "z": second}


def usages(count: int, kind: str = "ols") -> Iterator[tuple[float, int, int, float]]:
    """Yield megabytes, memory maps and compilations after each model, and its gap from SciPy.

    The gap is that of least squares, which a ``gme`` fit has as its unshrunk estimate.
    """
    table, seen = _table(40, 8).assign(one=1.0), _compilations()
    for system in islice(_systems(), count):
        fit = ej.fit({y: f"{y} ~ {' + '.join(x)}" for y, x in system.items()}, table, kind=kind)
        found = fit.params if kind == "ols" else fit.unshrunk["estimate"]
        expected = [linalg.lstsq(table[["one", *x]], table[y])[0] for y, x in system.items()]
        status = dict(line.split(":") for line in _lines("status") if line.startswith("Vm"))
        megabytes = int(status["VmRSS"].split()[0]) * 1024 / 1e6
        yield megabytes, len(_lines("maps")), len(seen), abs(found - np.hstack(expected)).max()


def _lines(name: str) -> list[str]:
    return Path("/proc/self", name).read_text().splitlines()


def report(output: str, count: str = "") -> None:
    """Write the figures of the window, or else of ``count`` models."""
    Path(output).write_text(json.dumps(list(usages(int(count))) if count else window()))


def _measured(bench: Bench, *arguments: Any) -> Any:
    bench.empty_cache()
    bench.python(2, "-c", _SCRIPT, bench.scratch / "figures", *arguments)
    return json.loads((bench.scratch / "figures").read_text())


def _checked(gap: float) -> str:
    if not gap < 1e-6:
        raise RuntimeError(f"The estimates differ from SciPy's by {gap:g}.")
    return f"estimates within {gap:.0e} of SciPy's"


def growing_window(bench: Bench) -> Iterator[Row]:
    """Yield 200 default ``gme`` fits of 30 to 229 rows, from an empty cache."""
    found, work = _measured(bench), "200 `ej.fit` calls on a growing window"
    ours, count, check = found["ours"], found["compilations"], _checked(found["gap"])
    remark = f"the calls that compiled took {duration(found['compiling'])}"
    yield Row(f"{work}: compilations", "three", str(count), "3", count / 3, 1, remark, True)
    yield Row("Each call after them", "10 ms", duration(ours), "10 ms", ours / 0.01, 1, check, True)
    yield versus("The same", "SciPy Newton, estimates alone", ours, found["theirs"], None, check)


def many_models(bench: Bench, count: int = 1000) -> Iterator[Row]:
    """Yield the peaks of memory and of memory maps: in the last fifth against the first."""
    megabytes, maps, compiled, gaps = np.transpose(_measured(bench, count))
    check = f"{compiled[-1]:,.0f} compilations; {_checked(gaps.max())}"
    for noun, values, unit in (("Memory", megabytes, " MB"), ("Memory maps", maps, "")):
        early, late = values[: count // 5].max(), values[-count // 5 :].max()
        work, peer = f"{noun} after {count:,} different models", f"after {count // 5:,}"
        shown = f"{late:,.0f}{unit}", f"{early:,.0f}{unit}"
        yield Row(work, peer, *shown, late / early, 1.1, check, at_most=True)


if __name__ == "__main__":
    for number, usage in enumerate(usages(int(sys.argv[1]), *sys.argv[2:]), 1):
        if number % 20 == 0:
            print(f"{number} models: {usage[0]:,.0f} MB, {usage[1]:,} memory maps", flush=True)
