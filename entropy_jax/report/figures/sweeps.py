"""Statistics against an axis: the figures that a study asks for, and a default for each axis."""

import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from entropy_jax.report.escape import worded
from entropy_jax.report.figures import canvas
from entropy_jax.report.figures.canvas import Canvas, Picture
from entropy_jax.report.figures.scales import Abscissa, Z, limits
from entropy_jax.report.run import Run, spaced
from entropy_jax.report.selection import Selection, replications
from entropy_jax.report.tables.pivot import Grid, counts, measure, without_repeats
from entropy_jax.report.tables.table import Labels
from entropy_jax.specs.errors import listing
from entropy_jax.specs.exhibits import FigureSpec
from entropy_jax.study.plan.layouts import ESTIMATOR, PARAMETER, STATISTIC

_MOST_POINTS = 60
_MOST_CATEGORIES = 12
_MOST_STATISTICS = 12
_MOST_DASHED = 3
_LEFT = 0.58
# A panel's inches, by the number of columns. Up to three fill the 6.5 inches of a page's line.
_SIZES = {1: (4.4, 3.0), 2: (3.2, 2.3), 3: (6.4 / 3, 2.0), 4: (2.3, 1.8)}

Series = dict[Labels, np.ndarray]
"""Values, errors, and replications used and run, (4, points), by line."""


class Curves:
    """The lines of each panel that has any value. Wrong settings raise a :class:`SettingError`."""

    def __init__(self, run: Run, spec: FigureSpec, *, strict: bool = True) -> None:
        self.run, self.spec, self.names = run, spec, run.names
        self.layout = run.contents.figure(spec, strict=strict)
        self.chosen = Selection(run, self.layout)
        _, self.by_line, self.by_panel = self.layout.places.values()
        records = without_repeats(list(self.chosen.records()), self.by_line, run.spec.estimators)
        self.records = records
        self.points: dict[tuple[Labels, Labels], dict[str, tuple[float, ...]]] = {}
        self.measured: dict[Labels, Labels] = {}
        """The statistic and the parameter of each panel."""
        for record in records:
            panel, line = (tuple(record[f] for f in by) for by in (self.by_panel, self.by_line))
            self.points.setdefault((panel, line), {})[record[spec.x]] = (
                *measure(record),
                *counts(record),
            )
            self.measured.setdefault(panel, (record[STATISTIC], record[PARAMETER]))
        valued = ((one, None) for one in records if math.isfinite(measure(one)[0]))
        grid = Grid(valued, self.by_panel, self.by_line, self.chosen.rank)
        self.panels, self.lines = grid.down, grid.across

    @property
    def caption(self) -> str:
        """The user's caption, or one that says what is drawn."""
        if self.spec.caption:
            return worded(self.spec.caption).rstrip(".") + "."
        return f"The {self.chosen.quantity()}, against {self.names.field(self.spec.x)}."

    def _rows(self, most: int) -> list[list[Labels]]:
        """Return a row for each value of the first field, if that makes a full grid."""
        rows = [list(row) for _, row in itertools.groupby(self.panels, key=lambda one: one[:1])]
        if len(set(map(len, rows))) == 1 and 2 + (len(rows) > 3) <= len(rows[0]) <= most:
            return rows
        count = len(self.panels)
        width = canvas.columns_for(count) if most > 3 else 2 if count == 4 else min(count, 3)
        return [self.panels[start : start + width] for start in range(0, count, width)]

    def _styles(self, numeric: bool) -> dict[Labels, dict[str, Any]]:
        """Give the first field the colours and markers, and the others the dashes."""
        firsts = list(dict.fromkeys(line[:1] for line in self.lines))
        rests = list(dict.fromkeys(line[1:] for line in self.lines if any(line[1:])))
        estimators = [(label,) for label in self.run.spec.estimators]
        if self.by_line[:1] == [ESTIMATOR] and len(estimators) <= len(canvas.COLOURS):
            firsts = list(estimators)  # An estimator looks the same in every figure.
        if rests and not (numeric and len(rests) < len(canvas.DASHES) and len(firsts) <= 10):
            return {line: canvas.series_style(index) for index, line in enumerate(self.lines)}
        styles = {line: canvas.series_style(firsts.index(line[:1])) for line in self.lines}
        # Beside an estimator that has one line, the lines of another need markers of their own.
        uneven = not all(any(line[1:]) for line in self.lines)
        for index, line in enumerate(self.lines if rests else ()):
            dashes = rests.index(line[1:]) + uneven if any(line[1:]) else 0
            styles[line]["linestyle"] = canvas.DASHES[dashes]
            if uneven:
                styles[line]["marker"] = canvas.series_style(index)["marker"]
        return styles

    def draw(self, onto: Figure | None = None, most_columns: int = 3) -> Canvas:
        """Return the figure, with the notes that it must carry."""
        names, spec, rows = self.names, self.spec, self._rows(most_columns)
        size, texts = _SIZES[len(rows[0])], self.layout.kept[spec.x]
        labels = [names.value(spec.x, text) for text in texts]
        numbers = self.run.contents.numbers(spec.x, texts)
        x = Abscissa(texts, labels, numbers, spec.x_scale, size[0] - _LEFT - 0.08)
        styles = self._styles(x.numeric)
        if not x.numeric or len(texts) == 1:
            styles = {line: style | {"linestyle": ""} for line, style in styles.items()}
        legend = [(self._label(line), canvas.key(**styles[line])) for line in self.lines if line]
        figure = Canvas(len(rows), len(rows[0]), legend, size=size, left=_LEFT, onto=onto)
        series = {panel: self._series(panel, x) for panel in self.panels}
        cut, ranges = False, self._ranges(series)
        for row, panels in enumerate(rows):
            for column, panel in enumerate(panels):
                statistic, _ = measured = self.measured[panel]
                titles = dict(zip(self.by_panel, panel, strict=True))
                if PARAMETER not in self.layout.placed and len(self.layout.kept[PARAMETER]) > 1:
                    titles[PARAMETER] = measured[1]
                title = names.settings({k: v for k, v in titles.items() if k != STATISTIC})
                repeated = column and self.measured[panels[column - 1]][0] == statistic
                y = "" if repeated else self._ordinate(statistic)
                axes = figure.panel(row, column, title, names.field(spec.x), y)
                x.apply(axes)
                cut |= self._panel(figure, axes, x, series[panel], styles, ranges[measured])
                if (nominal := self._nominal(statistic)) is not None:
                    axes.axhline(nominal, color=canvas.GREY, linewidth=0.6, zorder=0)
        marks = "Bands" if x.numeric and len(texts) > 1 else "Bars"
        figure.notes += [
            self.chosen.held(STATISTIC, PARAMETER),
            *self.chosen.nulls(),
            x.key,
            f"The values of {names.field(spec.x)} are at equal distances." * (x.scale == "even"),
            f"{marks} are ± {Z} Monte Carlo standard errors, from {replications(self.records)}.",
            "An arrowhead marks a value beyond its panel." * cut,
            self._absent(),
        ]
        return figure

    def _absent(self) -> str:
        """Return a sentence on the lines that have no value at all."""
        lines = dict.fromkeys(line for _, line in self.points if line not in self.lines)
        return f"No values for {listing([self._label(one) for one in lines])}." if lines else ""

    def _label(self, line: Labels) -> str:
        return self.names.settings(dict(zip(self.by_line, line, strict=True)))

    def _ordinate(self, statistic: str) -> str:
        if STATISTIC in (self.spec.x, *self.by_line):
            return self.chosen.quantity()
        return self.chosen.quantity(statistic)

    def _series(self, panel: Labels, x: Abscissa) -> Series:
        own = {line: self.points.get((panel, line)) for line in self.lines}
        return {
            line: np.array([points.get(text, [np.nan] * 4) for text in x.texts]).T
            for line, points in own.items()
            if points
        }

    def _ranges(self, series: dict[Labels, Series]) -> dict[Labels, tuple[float, float, bool]]:
        """Return one range for all panels of a statistic and parameter, so that they compare."""
        natures = {one.name: one.nature for one in self.run.spec.statistics}
        of_tests = {one.name for one in self.run.spec.statistics if one.scopes == ("test",)}
        found = {}
        for measured in {self.measured[panel] for panel in self.panels}:
            alike = [p for p in self.panels if self.measured[p] == measured]
            if measured[0] in of_tests and not self.layout.baseline:  # Tests are compared too.
                alike = [p for p in self.panels if self.measured[p][0] in of_tests]
            own = [line for panel in alike for line in series[panel].values()]
            values, errors, *_ = np.concatenate(own, axis=1)
            mixed = STATISTIC in (self.spec.x, *self.by_line)
            nature = "level" if mixed else natures[measured[0]]
            low, high, logarithmic = limits(values, errors, nature, self.spec.y_scale)
            if nature == "share" and not self.layout.baseline:
                low, high = max(low, -0.03), min(high, 1.03)
                if measured[0] in of_tests and not logarithmic:  # The level must be in view.
                    high = max(high, 1.2 * (self._nominal(measured[0]) or 0))
                    low = -0.03 * high
            found[measured] = low, high, logarithmic
        return found

    def _panel(
        self,
        figure: Canvas,
        axes: Axes,
        x: Abscissa,
        series: Series,
        styles: dict[Labels, dict[str, Any]],
        ordinate: tuple[float, float, bool],
    ) -> bool:
        """Draw one panel, and return whether a point lies outside it."""
        (low, high, logarithmic), cut = ordinate, False
        ends = (low / 1e3, high * 1e3) if logarithmic else (2 * low - high, 2 * high - low)
        canvas.set_ordinate(axes, *ordinate)
        for number, (line, (value, error, *used_and_run)) in enumerate(series.items()):
            style, value = styles[line], np.where(np.isfinite(value), value, np.nan)
            band = np.clip([value - Z * error, value + Z * error], *ends)
            band[:, (value < low) | (value > high)] = np.nan
            places = x.places
            if style["linestyle"]:
                axes.fill_between(places, *band, color=style["color"], alpha=0.16, linewidth=0)
            else:
                places = places + (not x.numeric) * 0.5 * ((number + 0.5) / len(series) - 0.5)
                axes.vlines(places, *band, color=style["color"], linewidth=1)
            every = math.ceil(len(places) / 12) if style["linestyle"] else 1
            axes.plot(places, np.clip(value, *ends), **style, markevery=every)
            estimator = dict(zip(self.by_line, line, strict=True)).get(ESTIMATOR)
            label = self.names[estimator] if estimator else self._label(line) or "the values"
            figure.count(axes, label, used_and_run, places, np.clip(value, low, high))
            for edge, beyond, marker in ((low, value < low, 7), (high, value > high, 6)):
                if beyond.any():
                    arrow: dict[str, Any] = {"marker": marker, "ms": 6, "color": style["color"]}
                    axes.plot(places[beyond], [edge] * beyond.sum(), ls="", clip_on=False, **arrow)
                    cut = True
        return cut

    def _nominal(self, statistic: str) -> float | None:
        """Return the value that a statistic should have, if it is the same in every cell."""
        if self.layout.baseline or STATISTIC in (self.spec.x, *self.by_line):
            return 1.0 if self.layout.baseline else None
        level, *others = {cell.level for cell in self.layout.cells}
        rates = dict.fromkeys(("size", "rejection", "adjusted_rejection"), level)
        by_level = {} if others else rates | {"coverage": 1 - level}
        kind = next(one.kind for one in self.run.spec.statistics if one.name == statistic)
        return {"bias": 0.0, "median_bias": 0.0, **by_level}.get(kind)


def named_figures(run: Run) -> Iterator[Picture]:
    """Yield the study's own figures, of those for which any fit gave a value."""
    for name, spec in run.spec.figures.items():
        if (curves := Curves(run, spec)).panels:
            figure = curves.draw()
            figure.dpi = 300  # The least that journals accept.
            yield figure.finish(name, curves.caption)


def power_curves(run: Run, most_tests: int) -> Iterator[Picture | None]:
    """Yield the rates of rejection against each axis that leads away from a null.

    Those are the axes that size-adjusted power names, or else the first that moves a true value.
    """
    axes = [
        axis for one in run.spec.statistics for axis in one.null_values if len(run.axes[axis]) > 1
    ]
    if run.spec.hypotheses and not axes:
        axes = [axis for axis in run.varied if _moves_the_truth(run, axis)][:1]
    for axis in {run.together[axis][0]: axis for axis in axes}.values():
        yield sweep(run, axis, most_tests, tests=True)


def _moves_the_truth(run: Run, axis: str) -> bool:
    designs = (run.cell({axis: text}).units[0].source.design for text in run.axes[axis])
    first, *others = (design.true_values() for design in designs)
    return any(other != first for other in others)


def sweep(run: Run, axis: str, most_parameters: int, *, tests: bool = False) -> Picture | None:
    """Return the default figure of the statistics against one axis; None if no fit gave any.

    With ``tests``, it has only the statistics of tests.
    """
    estimators, uncoloured = canvas.coloured(run.spec.estimators)
    values = list(run.values[axis].values())
    numeric = run.contents.numbers(axis, list(run.spelling[axis].values()))
    shown = spaced(sorted(values), _MOST_POINTS) if numeric else values[:_MOST_CATEGORIES]
    others = [name for name in run.axes if name not in run.together[axis]]
    positions = [list(run.axes).index(name) for name in others]
    count = len({tuple(cell[at] for at in positions) for cell in run.cells})
    dashed = numeric and count <= _MOST_DASHED and count * len(estimators) <= 9
    measured = run.contents.parameters_by_statistic
    if tests:
        rates = {one.name for one in run.spec.statistics if one.scopes == ("test",)}
        measured = {name: labels for name, labels in measured.items() if name in rates}
    statistics = list(measured)[:_MOST_STATISTICS]
    if not statistics:
        return None
    firsts = (run.by_interest(measured[name])[:most_parameters] for name in statistics)
    parameters = run.by_interest(dict.fromkeys(name for names in firsts for name in names))
    where = {axis: shown, ESTIMATOR: estimators, PARAMETER: parameters}
    where |= {name: [run.values[name][run.middle[name]]] for name in others if not dashed}
    lines = [ESTIMATOR, *(name for name in others if dashed and name in run.varied)]
    spec = FigureSpec(x=axis, y=statistics, lines=lines, panels=[PARAMETER], where=where)
    if not (curves := Curves(run, spec, strict=False)).panels:
        return None
    total = sum(map(len, measured.values()))
    return curves.draw(most_columns=4).finish(
        f"{'power' if tests else 'sweep'}-{axis}",
        f"{'Power curves' if tests else 'The statistics'} against {run.names.field(axis)}.",
        canvas.left_out(len(shown), len(values), "values"),
        uncoloured,
        canvas.left_out(len(curves.panels), total, "pairs of statistic and parameter"),
    )
