"""Variance reduction: how many plain replications one is worth, and what it adds to their time."""

import json
from collections.abc import Iterator
from typing import Any

import entropy_jax as ej
from experiments.benchmarks.commands import Bench
from experiments.benchmarks.timing import Row, duration

_COLLINEAR = {
    "design": {
        "kind": "linear",
        "n": 30,
        "coefficients": {"Intercept": 1, "x1": 2, "x2": -3},
        "regressors": {"correlation": 0.95},
    },
    "estimators": {"gme": {"kind": "gme", "supports": {"default": [-10, 0, 10]}}},
    "parameters": ["x1"],
}


def _marsh(n: int) -> dict[str, Any]:
    settings = {"design.n": n, "sweep": {}, "parameters": {"gamma21": "y1.y2"}}
    return dict(ej.Study("marsh-truncation", settings).document.value)


def variance_reduction(bench: Bench) -> Iterator[Row]:
    """Yield the variance ratio of a bias, and the time of each further replication."""
    cases = (
        ("Marsh's γ21, n = 100", _marsh(100), 40_000, 3),
        ("Marsh's γ21, n = 400", _marsh(400), 20_000, 10),
        ("`gme`, n = 30, correlation 0.95", _COLLINEAR, 400_000, 15),
    )
    for work, study, count, target in cases:
        (plain, slow), (reduced, slower) = (_run(bench, study, count, on) for on in (False, True))
        apart = abs(reduced.value - plain.value) / plain.mcse
        assert apart < 4, f"{work}: the adjusted bias is {apart:.1f} errors from the plain one."
        yield Row(
            f"Variance of the bias with `variance_reduction`, {work}",
            "without it",
            f"mcse {reduced.mcse:.2g}",
            f"mcse {plain.mcse:.2g}",
            reduced.variance_ratio,
            target,
            f"the values are {apart:.1f} plain errors apart",
        )
        times = duration(slower), duration(slow)
        work = f"Each further replication with `variance_reduction`, {work}"
        yield Row(work, "without it", *times, slower / slow, 1.3, at_most=True)


def _run(bench: Bench, study: dict[str, Any], count: int, reduced: bool) -> tuple[Any, float]:
    """Return the summary's row of the bias, and the seconds that a further replication takes."""
    path = bench.scratch / "study.yaml"
    path.write_text(json.dumps(study | {"statistics": ["bias"], "variance_reduction": reduced}))
    small, large = (
        bench.command(1, "run", path, "--replications", size, rounds=2).seconds
        for size in (count // 10, count)
    )
    return ej.load(bench.scratch / "out").summary.iloc[0], (large - small) / (0.9 * count)
