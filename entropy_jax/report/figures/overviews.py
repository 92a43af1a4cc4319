"""One statistic over several axes at once: heat maps, and nested-loop plots."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm, LogNorm, Normalize

from entropy_jax.report.figures import canvas
from entropy_jax.report.figures.canvas import Canvas, Picture
from entropy_jax.report.figures.lettering import short, write
from entropy_jax.report.figures.scales import POSITIVE, distinct_texts, limits
from entropy_jax.report.run import Run, spaced
from entropy_jax.report.tables.pivot import counts, measure
from entropy_jax.report.tables.table import Labels
from entropy_jax.specs.statistics import StatisticSpec

_LOSSES = ("mse", "rmse", "risk", "armse", "prediction_error")
_MOST_PARAMETERS = 3
_MOST_MAPS = 4
_MOST_SIDE = 60
_MOST_STEPS = 1000
_MOST_LOOPS = 6


class Headline(NamedTuple):
    """A statistic's values, errors, and replications used and run, by parameter and place."""

    statistic: StatisticSpec
    values: dict[str, dict[tuple[str, Labels], tuple[float, ...]]]
    fewer: str

    def of(self, parameter: str, estimator: str, cells: Sequence[Labels]) -> np.ndarray:
        """Return those four in these cells, (4, cells); NaN where there are none."""
        known = self.values[parameter]
        found = np.array([known.get((estimator, cell), [np.nan] * 4) for cell in cells]).T
        return np.where(np.isfinite(found[0]), found, np.nan)


def overviews(run: Run) -> list[Picture]:
    """Return the heat maps and the nested-loop plot, if two or more axes vary apart."""
    headline = _headline(run) if len(run.varied) > 1 else None
    return [heat_maps(run, headline), nested_loops(run, headline)] if headline else []


def _headline(run: Run) -> Headline | None:
    """Read the first of the study's losses that has values, or else of its other statistics."""
    for statistic in sorted(run.spec.statistics, key=lambda one: one.kind not in _LOSSES):
        rows = (row for row in run.records("summary") if row["statistic"] == statistic.name)
        known = dict.fromkeys(row["parameter"] for row in rows if math.isfinite(measure(row)[0]))
        values: dict[str, Any] = {name: {} for name in run.by_interest(known)[:_MOST_PARAMETERS]}
        for row in run.records("summary") if values else ():
            if row["statistic"] == statistic.name and row["parameter"] in values:
                cell = tuple(row[axis] for axis in run.axes)
                values[row["parameter"]][row["estimator"], cell] = *measure(row), *counts(row)
        if values:
            fewer = canvas.left_out(len(values), len(known), "parameters")
            return Headline(statistic, values, fewer)
    return None


def heat_maps(run: Run, headline: Headline) -> Picture:
    """Return a map over the two longest axes for each parameter and estimator."""
    longest = sorted(run.varied, key=lambda axis: -len(run.axes[axis]))
    across, up = longest[:2]
    xs, ys = (spaced(run.axes[axis], _MOST_SIDE) for axis in (across, up))
    moving = run.together[across] + run.together[up]
    fixed = {axis: text for axis, text in run.middle.items() if axis not in moving}
    places = {}
    for cell in run.cells:
        texts = dict(zip(run.axes, cell, strict=True))
        if fixed.items() <= texts.items():
            places[texts[across], texts[up]] = cell
    cells = [places.get((x, y), ()) for y in ys for x in xs]
    estimators = list(run.spec.estimators)[:_MOST_MAPS]
    figure = Canvas(len(headline.values), len(estimators), size=(3.3, 2.3), left=0.7)
    names, statistic = run.names, run.names[headline.statistic.name]
    sides = names.field(across), names.field(up)
    ticks = _ticks(run, across, xs), _ticks(run, up, ys)
    figure.notes.append(run.held(fixed))
    for row, parameter in enumerate(headline.values):
        maps = np.array([headline.of(parameter, label, cells) for label in estimators])
        colours = _colours(headline.statistic, *maps.swapaxes(0, 1)[:2])
        for column, label in enumerate(estimators):
            title = f"{names[label]}: {statistic} of {names[parameter]}"
            axes = figure.panel(row, column, title, *sides)
            _map(axes, maps[column, 0].reshape(len(ys), len(xs)), *ticks, colours)
            y, x = np.indices((len(ys), len(xs))).reshape(2, -1) + 0.3
            figure.count(axes, run.names[label], maps[column, 2:], x, y)
    return figure.finish(
        "heat-map",
        f"The {statistic} by {sides[0]} and {sides[1]}. A row's maps share one scale.",
        "A blank cell is excluded, or has no value.",
        canvas.left_out(len(estimators), len(run.spec.estimators), "estimators"),
        canvas.left_out(len(xs), len(run.axes[across]), f"values of {sides[0]}"),
        canvas.left_out(len(ys), len(run.axes[up]), f"values of {sides[1]}"),
        headline.fewer,
    )


def _colours(statistic: StatisticSpec, values: np.ndarray, errors: np.ndarray) -> dict[str, Any]:
    if not np.isfinite(values).any():
        return {}
    low, high, logarithmic = limits(values, errors, statistic.nature)
    if statistic.kind in ("bias", "median_bias"):
        return {"cmap": mpl.colormaps["RdBu_r"], "norm": CenteredNorm(0, max(-low, high))}
    low = max(low, 0) if statistic.nature in POSITIVE else low
    norm = (LogNorm if logarithmic else Normalize)(low, high)
    return {"cmap": mpl.colormaps["viridis"], "norm": norm}


def _map(axes: Axes, values: np.ndarray, xs: list[str], ys: list[str], colours: dict) -> None:
    if not np.isfinite(values).any():
        canvas.blank(axes, "no values")
        return
    box = axes.get_position()
    axes.set_position((box.x0, box.y0, 0.8 * box.width, box.height))
    image = axes.imshow(values, origin="lower", aspect="auto", interpolation="nearest", **colours)
    for axis, texts, most in ((axes.xaxis, xs, 5), (axes.yaxis, ys, 8)):
        ticks = range(0, len(texts), math.ceil(len(texts) / most))
        canvas.set_ticks(axis, {index: texts[index] for index in ticks})
    scale = axes.figure.colorbar(image, cax=axes.inset_axes((1.03, 0, 0.05, 1)))
    canvas.plain_ticks(scale.ax.yaxis)
    if len(xs) <= 7 and len(ys) <= 10:
        for (y, x), value in np.ndenumerate(values):
            if math.isfinite(value):
                light = sum(colours["cmap"](colours["norm"](value))[:3]) > 1.45
                ink: dict[str, Any] = {"color": canvas.INK if light else "white", "size": 5.5}
                axes.text(x, y, _two_digits(value), ha="center", va="center", **ink)


def _two_digits(value: float) -> str:
    """Return two significant digits in as few characters as possible."""
    if 100 <= abs(value) < 9950:
        return f"{float(f'{value:.2g}'):.0f}"
    return f"{value:.2g}".replace("e+0", "e").replace("e-0", "e-")


def _ticks(run: Run, axis: str, texts: list[str]) -> list[str]:
    spelt = [run.spelling[axis][text] for text in texts]
    if numbers := run.contents.numbers(axis, spelt):
        return distinct_texts(numbers, 3)
    return [short(run.names.value(axis, text), 8) for text in spelt]


def nested_loops(run: Run, headline: Headline) -> Picture:
    """Return every cell in the study's order, above steps that show each axis's value."""
    cells = list(run.cells)[:_MOST_STEPS]
    estimators, uncoloured = canvas.coloured(run.spec.estimators)
    legend = canvas.line_keys(run.names[label] for label in estimators)
    figure = Canvas(len(headline.values) + 1, 1, legend, size=(8, 2))
    statistic = run.names[headline.statistic.name]
    edges, cut = range(len(cells) + 1), False
    for row, parameter in enumerate(headline.values):
        axes = figure.panel(row, 0, run.names[parameter], y=statistic)
        axes.set(xlim=(0, len(cells)), xticks=[])
        lines = {label: headline.of(parameter, label, cells) for label in estimators}
        values, errors, *_ = np.stack(list(lines.values()), axis=1)
        if not (finite := np.isfinite(values)).any():
            canvas.blank(axes, "no values")
            continue
        low, high, logarithmic = limits(values, errors, headline.statistic.nature)
        cut |= values[finite].min() < low or values[finite].max() > high
        canvas.set_ordinate(axes, low, high, logarithmic)
        for index, (label, line) in enumerate(lines.items()):
            heights = np.clip(line[0], low, high)
            axes.stairs(heights, edges, baseline=None, linewidth=1.1, **canvas.line_style(index))
            figure.count(axes, run.names[label], line[2:], np.arange(len(cells)) + 0.5, heights)
    _loops(figure.panel(len(headline.values), 0, x="cell"), run, cells)
    return figure.finish(
        "nested-loops",
        f"The {statistic} in each cell. The grey steps rise through each axis's "
        "values, in the order listed.",
        "A value beyond its panel runs along the edge." if cut else "",
        canvas.left_out(len(cells), len(run.cells), "cells"),
        canvas.left_out(_MOST_LOOPS, len(run.varied), "axes"),
        uncoloured,
        headline.fewer,
    )


def _loops(axes: Axes, run: Run, cells: list[Labels]) -> None:
    shown = run.varied[:_MOST_LOOPS]
    for number, axis in enumerate(shown):
        texts, index = run.axes[axis], list(run.axes).index(axis)
        height = {text: 0.45 * rank / (len(texts) - 1) for rank, text in enumerate(texts)}
        steps = [height[cell[index]] - number for cell in cells]
        axes.stairs(steps, range(len(cells) + 1), baseline=None, color=canvas.GREY)
        values = ", ".join(run.names.value(axis, text) for text in run.spelling[axis].values())
        label = axes.text(0.004 * len(cells), 0.5 - number, "", size=7, va="bottom", c=canvas.INK)
        write(label, short(f"{run.names.field(axis)}: {values}", 130))
    axes.set(xlim=(0, len(cells)), ylim=(0.85 - len(shown), 0.95), yticks=[])
    axes.spines["left"].set_visible(False)
