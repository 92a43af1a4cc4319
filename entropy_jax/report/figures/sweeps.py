"""Each statistic against each sweep axis."""

import itertools
import math
from collections.abc import Container, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes

from entropy_jax.report.figures import canvas
from entropy_jax.report.figures.canvas import Canvas, Picture
from entropy_jax.report.run import Run, spaced
from entropy_jax.report.tables.pivot import counts, measure
from entropy_jax.report.tables.table import Labels

POSITIVE = ("spread", "loss")  # The natures of statistics that cannot be negative.
_MOST_POINTS = 60
_MOST_CATEGORIES = 12
_MOST_STATISTICS = 12
_DASHES = ("-", "--", ":")
_Z = 1.96

Series = dict[tuple[str, Labels], np.ndarray]
"""Values, errors, and replications used and run, (4, points), by estimator and other axes."""


class Abscissa(NamedTuple):
    """The drawn values of an axis as the summary writes them, and their places."""

    texts: list[str]
    places: np.ndarray
    numeric: bool

    @property
    def lettered(self) -> bool:
        """Whether the values are too long for ticks, and so are listed in the caption."""
        return not self.numeric and len(self.texts) * (max(map(len, self.texts)) + 1) > 26


def _abscissa(run: Run, axis: str) -> Abscissa:
    pairs = [(value, text) for text, value in run.values[axis].items()]
    if axis != "seed" and all(type(v) in (int, float) and math.isfinite(v) for v, _ in pairs):
        values, texts = zip(*spaced(sorted(pairs), _MOST_POINTS), strict=True)
        return Abscissa(list(texts), np.array(values, float), True)
    shown = run.axes[axis][:_MOST_CATEGORIES]
    return Abscissa(shown, np.arange(len(shown), dtype=float), False)


def limits(values: np.ndarray, errors: np.ndarray, nature: str) -> tuple[float, float, bool]:
    """Return a panel's range, and whether it is logarithmic.

    A point whose error is far above the others' comes from heavy tails, and does not set the range.
    """
    finite = np.isfinite(values)
    values, errors = values[finite], np.nan_to_num(errors[finite], posinf=np.finfo(float).max / 100)
    if nature in POSITIVE and values.min() > 0 and values.max() > 20 * values.min():
        kept = values[values <= 1e4 * np.quantile(values, 0.5, method="lower")]
        if kept.max() > 20 * kept.min():
            return kept.min() / 1.6, kept.max() * 1.6, True
    typical = np.quantile(errors[errors > 0], 0.5, method="lower") if errors.any() else 0
    steady = errors <= 25 * typical
    low, high = (values - _Z * errors)[steady].min(), (values + _Z * errors)[steady].max()
    return *canvas.padded(low, high, 0.07), False


def _draw(
    figure: Canvas, axes: Axes, x: Abscissa, series: Series, styles: Mapping[Any, dict], nature: str
) -> bool:
    """Draw one panel, and return whether a point lies outside it."""
    values, errors, *_ = np.concatenate(list(series.values()), axis=1)
    finite = np.isfinite(values)
    if not finite.any():
        canvas.blank(axes, "no values")
        return False
    low, high, logarithmic = limits(values, errors, nature)
    if nature == "share":
        low, high = max(low, -0.03), min(high, 1.03)
    floor, ceiling = (low / 1e3, high * 1e3) if logarithmic else (2 * low - high, 2 * high - low)
    _set_abscissa(axes, x)
    canvas.set_ordinate(axes, low, high, logarithmic)
    for number, (name, (value, error, *used_and_run)) in enumerate(series.items()):
        style, value = styles[name], np.where(np.isfinite(value), value, np.nan)
        band = np.clip([value - _Z * error, value + _Z * error], floor, ceiling)
        band[:, (value < low) | (value > high)] = np.nan
        places, inside = x.places, np.clip(value, floor, ceiling)
        if x.numeric and len(places) > 1:
            axes.fill_between(places, *band, color=style["color"], alpha=0.16, linewidth=0)
            axes.plot(places, inside, **style, markevery=math.ceil(len(places) / 12))
        else:
            places = places + 0.5 * ((number + 0.5) / len(series) - 0.5)
            axes.vlines(places, *band, color=style["color"], linewidth=1)
            axes.plot(places, inside, color=style["color"], marker=style["marker"], linestyle="")
        figure.count(axes, name[0], used_and_run, places, np.clip(value, low, high))
        for edge, beyond, marker in ((low, value < low, 7), (high, value > high, 6)):
            if beyond.any():
                arrow: dict[str, Any] = {"marker": marker, "markersize": 6, "color": style["color"]}
                axes.plot(places[beyond], [edge] * beyond.sum(), ls="", clip_on=False, **arrow)
    return bool(((values[finite] < low) | (values[finite] > high)).any())


def _set_abscissa(axes: Axes, x: Abscissa) -> None:
    first, last = x.places[0], x.places[-1]
    if not x.numeric:
        labels = [chr(65 + i) if x.lettered else canvas.short(t) for i, t in enumerate(x.texts)]
        axes.set_xticks(x.places, labels)
        axes.set_xlim(first - 0.5, last + 0.5)
        return
    scaled = x.places
    if first > 0 and last >= 10 * first and np.median(x.places) < (first + last) / 3:
        axes.set_xscale("log")
        canvas.plain_ticks(axes.xaxis)
        scaled = np.log(x.places)
    axes.update_datalim([(first, 1), (last, 1)], updatey=False)
    ticks, room = [0], 0.28 * axes.figure.dpi / axes.bbox.width  # A label needs 0.28 inches.
    for index, place in enumerate(scaled):
        if place - scaled[ticks[-1]] > room * (scaled[-1] - scaled[0]):
            ticks.append(index)
    if len(scaled) <= 12 or axes.get_xscale() == "log":
        axes.set_xticks(x.places[ticks], [f"{x.places[index]:.5g}" for index in ticks])


def sweep(run: Run, axis: str, most_parameters: int) -> Picture | None:
    """Return the statistics against one axis; None if no fit gave any."""
    x, (estimators, uncoloured) = _abscissa(run, axis), canvas.coloured(run.spec.estimators)
    others = [name for name in run.axes if name not in run.together[axis]]
    positions = [list(run.axes).index(name) for name in others]
    settings = list(dict.fromkeys(tuple(cell[at] for at in positions) for cell in run.cells))
    count = len(settings)
    dashed = x.numeric and 1 < count <= len(_DASHES) and count * len(estimators) <= 9
    fixed = {} if dashed else {name: run.middle[name] for name in others}
    settings = settings if dashed else [tuple(fixed.values())]
    zipped = ", ".join(name for name in run.together[axis] if name != axis)
    styles = {
        (label, setting): canvas.series_style(index) | {"linestyle": _DASHES[number]}
        for index, label in enumerate(estimators)
        for number, setting in enumerate(settings)
    }
    found, fewer = _gather(run, axis, others, x, styles, most_parameters)
    if not any(np.isfinite(line[0]).any() for one in found.values() for line in one.values()):
        return None
    legend = [(label, canvas.key(**canvas.series_style(i))) for i, label in enumerate(estimators)]
    for setting, dashes in zip(settings * dashed, _DASHES, strict=False):
        pairs = zip(others, setting, strict=True)
        text = ", ".join(f"{name.rpartition('.')[2]} = {value}" for name, value in pairs)
        legend.append((text, canvas.key(color=canvas.GREY, linestyle=dashes)))
    rows = [list(row) for _, row in itertools.groupby(found, key=lambda pair: pair[0])]
    if max(map(len, rows)) < 3 or len(set(map(len, rows))) > 1:
        every, width = list(found), canvas.columns_for(len(found))
        rows = [every[start : start + width] for start in range(0, len(found), width)]
    figure, cut = Canvas(len(rows), max(map(len, rows)), legend), False
    specs = {statistic.name: statistic for statistic in run.spec.statistics}
    name = canvas.axis_name(axis)
    for row, panels in enumerate(rows):
        for column, (statistic, parameter) in enumerate(panels):
            axes, spec = figure.panel(row, column, parameter, name, statistic), specs[statistic]
            cut |= _draw(figure, axes, x, found[statistic, parameter], styles, spec.nature)
            nominal = _nominal(run, spec.kind)
            if nominal is not None and len(axes.lines):
                axes.axhline(nominal, color=canvas.GREY, linewidth=0.6, zorder=0)
    letters = "; ".join(f"{chr(65 + i)} is {canvas.short(t, 120)}" for i, t in enumerate(x.texts))
    return figure.finish(
        f"sweep-{axis}",
        f"The statistics against {axis}, each ± {_Z} Monte Carlo standard errors.",
        f"Moving with it: {zipped}." if zipped else "",
        canvas.held(fixed),
        f"{letters}." if x.lettered else "",
        "An arrowhead marks a value beyond its panel." if cut else "",
        canvas.left_out(len(x.texts), len(run.axes[axis]), "values"),
        uncoloured,
        fewer,
    )


def _nominal(run: Run, kind: str) -> float | None:
    """Return the value that a statistic should have, if it is the same in every cell."""
    level = run.spec.level
    by_level = {"size": level, "rejection": level, "coverage": 1 - level}
    by_level = {} if "level" in run.axes else by_level
    return {"bias": 0.0, "median_bias": 0.0, **by_level}.get(kind)


def _gather(
    run: Run, axis: str, others: list[str], x: Abscissa, lines: Container, most: int
) -> tuple[dict[tuple[str, str], Series], str]:
    """Return the lines by statistic and parameter, and a sentence on the panels left out."""
    position = {text: index for index, text in enumerate(x.texts)}

    def wanted() -> Iterator[tuple[dict[str, str], tuple[str, Labels]]]:
        for row in run.records("summary"):
            line = row["estimator"], tuple(row[name] for name in others)
            if line in lines and row[axis] in position:
                yield row, line

    known: dict[str, dict[str, None]] = {one.name: {} for one in run.spec.statistics}
    for row, _ in wanted():
        known[row["statistic"]][row["parameter"]] = None
    found: dict[tuple[str, str], Series] = {
        (statistic, parameter): {}
        for statistic in list(known)[:_MOST_STATISTICS]
        for parameter in run.by_interest(known[statistic])[:most]
    }
    for row, line in wanted():
        if (series := found.get((row["statistic"], row["parameter"]))) is not None:
            points = series.setdefault(line, np.full((4, len(position)), np.nan))
            points[:, position[row[axis]]] = *measure(row), *counts(row)
    total = sum(map(len, known.values()))
    fewer = canvas.left_out(len(found), total, "pairs of statistic and parameter")
    return found, fewer
