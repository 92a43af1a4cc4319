"""Zip plots of confidence intervals, after Morris, White and Crowther (2019)."""

import math
from dataclasses import replace
from statistics import median_low
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes

from entropy_jax.report.figures import canvas
from entropy_jax.report.figures.canvas import COLOURS, Canvas, Picture
from entropy_jax.report.run import Run
from entropy_jax.study.summary import statistics
from entropy_jax.study.summary.draws import Draws

_MOST_INTERVALS = 300
_MOST_PANELS = 20
_MISSED = "#111111"


class Intervals(NamedTuple):
    """Centres less the truth, half-widths, and which hold it, by rising |z|."""

    error: np.ndarray
    half: np.ndarray
    covers: np.ndarray


def _intervals(draws: Draws, test: dict[str, Any]) -> Intervals:
    """Return the intervals that exist, as the study's ``coverage`` statistic makes them."""
    if (ends := draws.interval) is not None:
        error, half = (ends[0] + ends[1]) / 2 - draws["truth"], (ends[1] - ends[0]) / 2
        ratios = abs(error) / np.where(half > 0, half, np.nan)
        order = np.argsort(ratios)[: np.count_nonzero(~np.isnan(ratios))]
        return Intervals(error[order], half[order], ratios[order] <= 1)
    unit = replace(draws, vectors={"std_error": np.ones(1)})
    multiple = statistics.interval_length(unit, **test).value / 2
    excess = draws["wald_truth"] - multiple**2
    order = np.argsort(excess)[: np.count_nonzero(~np.isnan(excess))]
    return Intervals(
        draws["error"][order], multiple * draws["std_error"][order], excess[order] <= 0
    )


def _reach(rivals: list[Intervals]) -> float:
    """Return the half-width of panels that share a scale, which no wild estimator can set."""
    ends = [np.quantile(abs(one.error) + one.half, 0.9, method="lower") for one in rivals]
    reach = 1.4 * min(max(ends), 2.5 * median_low(ends))
    return reach if 0 < reach < math.inf else 1.0


def _zip(axes: Axes, intervals: Intervals, colour: str, reach: float, confidence: float) -> None:
    count = min(len(intervals.error), _MOST_INTERVALS)
    ranks = (np.arange(count) + 0.5) / count
    error, half, covers = (part[(ranks * len(part)).astype(int)] for part in intervals)
    lower, upper = np.clip([error - half, error + half], -2 * reach, 2 * reach)
    colours = np.where(covers, colour, _MISSED).tolist()
    axes.hlines(100 * ranks, lower, upper, colors=colours, linewidth=min(100 / count, 1.5))
    axes.axvline(0, color="white", linewidth=0.7)
    axes.axhline(confidence, **canvas.DASHED).set_color(canvas.GREY)
    axes.set(xlim=(-reach, reach), ylim=(0, 101), yticks=[0, 50, round(confidence, 2)])
    covered = statistics.proportion(intervals.covers)
    text = f"{covered.value:.1%}\n({100 * covered.mcse:.1f})"
    box = {"facecolor": "white", "alpha": 0.85, "linewidth": 0, "pad": 1}
    axes.text(1, 0.04, text, transform=axes.transAxes, ha="right", size=7.5, bbox=box)


def coverage(run: Run, most_parameters: int) -> Picture | None:
    """Return a panel for each estimator and parameter of the middle cell; None if no intervals."""
    cell, (estimators, fewer) = run.cell({}), canvas.coloured(run.spec.estimators)
    known = run.parameters(cell)
    chosen = known[: min(most_parameters, _MOST_PANELS // len(estimators))]
    test = next((one.arguments() for one in run.spec.statistics if one.kind == "coverage"), {})
    sample = run.sample(cell, estimators, chosen)
    found = {key: one for key in sample if len((one := _intervals(sample[key], test)).error)}
    if not found:
        return None
    drawn = [label for label in estimators if any(key[0] == label for key in found)]
    panels = [(label, parameter) for parameter in chosen for label in drawn]
    columns = len(drawn) if 2 < len(drawn) <= 5 else canvas.columns_for(len(panels))
    figure, confidence = Canvas(math.ceil(len(panels) / columns), columns), 100 * (1 - cell.level)
    for number, (label, parameter) in enumerate(panels):
        row, column = divmod(number, columns)
        names = f"{run.names[parameter]}: interval − truth", "centile of |z|" * (column == 0)
        axes = figure.panel(row, column, run.names[label], *names)
        if (label, parameter) in found:
            reach = _reach([one for key, one in found.items() if key[1] == parameter])
            colour = COLOURS[estimators.index(label)]
            _zip(axes, found[label, parameter], colour, reach, confidence)
            counts = len(found[label, parameter].error), sample[label, parameter].run
            figure.count(axes, run.names[label], counts)
        else:
            canvas.blank(axes, "no intervals")
    lacking = ", ".join(run.names[label] for label in estimators if label not in drawn)
    kind = "t" if test.get("test") == "f" else "normal"
    own = dict.fromkeys(run.names[key[0]] for key in found if sample[key].interval is not None)
    figure.notes.append(run.held(run.middle))
    return figure.finish(
        "coverage",
        f"Coverage of the {confidence:g}% {kind} intervals (and its Monte Carlo error).",
        "Intervals are ranked by |estimate − truth| over the standard error. Black ones miss the",
        "truth, and should begin at the dashed line.",
        f"Those of {', '.join(own)} are the bootstrap's percentile intervals." if own else "",
        f"At most {_MOST_INTERVALS}, of evenly spaced ranks, are drawn, and long ones are cut.",
        f"No intervals for {lacking}." if lacking else "",
        canvas.left_out(len(chosen), len(known), "parameters"),
        fewer,
        run.draws_remark,
    )
