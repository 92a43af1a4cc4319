"""Small studies from an empty cache: many support points, terms or restrictions against few."""

import json
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy import optimize

from entropy_jax.study.plan.units import Unit
from experiments.benchmarks.commands import Bench
from experiments.benchmarks.stored import checked
from experiments.benchmarks.timing import Row, Usage, duration

HALF_WIDTH, TARGET = 10, 1.5
_DESIGN = {"kind": "linear", "n": 30, "coefficients": {"Intercept": 1, "x1": 2, "x2": -3}}
Restriction = tuple[list[str], dict[str, Any]]
"""Restrictions as we read them, and the same as a constraint for SciPy."""


def _long(terms: int) -> Restriction:
    """Return one nonlinear equality with this many terms."""
    steps = np.arange(1, terms + 1) / terms
    text = " + ".join(f"sqrt(x1^2 + {step})/{terms}" for step in steps) + " + x2 = -1"
    return [text], {"type": "eq", "fun": lambda b: np.sqrt(b[1] ** 2 + steps).mean() + b[2] + 1}


def _many(count: int) -> Restriction:
    """Return this many inequalities, which keep the two slopes inside a polygon."""
    angles = 2 * np.pi * np.arange(count) / count - 1
    sides = np.column_stack([np.cos(angles), np.sin(angles)])
    texts = [f"{first}*x1 + {second}*x2 <= 3" for first, second in sides]
    return texts, {"type": "ineq", "fun": lambda b: 3 - sides @ b[1:]}


def _peer(points: int, constraints: list[dict[str, Any]]) -> Callable[..., np.ndarray]:
    """Return GME by SciPy's SLSQP, with each term's multiplier from a root finder."""
    nodes = np.linspace(-1, 1, points)

    def fit(_: Unit, data: np.ndarray) -> np.ndarray:
        y, x = data[:, 0], data[:, 1:]
        width = 3 * y.std(ddof=1)
        matrix = np.vstack([np.eye(x.shape[1]) / HALF_WIDTH, -x / width])
        offset = np.concatenate([np.zeros(x.shape[1]), y / width])

        def objective(params: np.ndarray) -> tuple[float, np.ndarray]:
            means = offset + matrix @ params

            def miss(tilts: np.ndarray) -> np.ndarray:
                masses = np.exp(np.outer(tilts, nodes))
                return masses @ nodes / masses.sum(axis=1) - means

            tilts = optimize.newton(miss, 2 * means, tol=1e-13)
            partitions = np.exp(np.outer(tilts, nodes)).mean(axis=1)
            return tilts @ means - np.log(partitions).sum(), tilts @ matrix

        start, settings = np.linalg.lstsq(x, y)[0], {"constraints": constraints, "tol": 1e-14}
        return optimize.minimize(objective, start, jac=True, method="SLSQP", **settings).x

    return fit


def _cold(bench: Bench, points: int = 3, under: Restriction | None = None) -> tuple[Usage, str]:
    """Return the better of two runs from an empty cache, and how its estimates compare."""
    gme = {
        "kind": "gme",
        "supports": {"default": {"lower": -HALF_WIDTH, "upper": HALF_WIDTH, "count": points}},
        "error_support": {"count": points},
        "restrictions": under[0] if under else [],
    }
    # Under restrictions the fits themselves must grow, so there are few of them.
    study = {"design": _DESIGN, "estimators": {"gme": gme}, "replications": 8 if under else 1000}
    path = bench.scratch / "study.yaml"
    path.write_text(json.dumps({"name": "compiling"} | study))
    usages = []
    for _ in range(2):
        bench.empty_cache()
        usages.append(bench.command(2, "run", path))
    return min(usages), checked(bench.scratch / "out", _peer(points, [under[1]] if under else []))


def _rows(work: str, peer: str, large: tuple[Usage, str], small: tuple[Usage, str]) -> list[Row]:
    (ours, check), (theirs, _) = large, small
    times = duration(ours.seconds), duration(theirs.seconds), ours.seconds / theirs.seconds
    sizes = f"{ours.megabytes:,.0f} MB", f"{theirs.megabytes:,.0f} MB"
    return [
        Row(f"{work}, empty cache", peer, *times, TARGET, f"SciPy's SLSQP: {check}", True),
        Row("Its peak memory", peer, *sizes, ours.megabytes / theirs.megabytes, TARGET, "", True),
    ]


def support_points(bench: Bench) -> Iterator[Row]:
    """Yield 101-point supports against five-point ones."""
    work = "A small `gme` study with 101-point supports"
    yield from _rows(work, "five points", _cold(bench, 101), _cold(bench, 5))


def restrictions(bench: Bench) -> Iterator[Row]:
    """Yield a long restriction against a short one, and many against few."""
    for work, peer, large, small in (
        ("a nonlinear restriction of 2,000 terms", "two terms", _long(2000), _long(2)),
        ("200 restrictions", "four restrictions", _many(200), _many(4)),
    ):
        both = (_cold(bench, under=one) for one in (large, small))
        yield from _rows(f"A small `gme` study under {work}", peer, *both)
