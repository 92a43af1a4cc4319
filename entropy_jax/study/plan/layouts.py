"""Settle what goes where in a table or a figure, and refuse one that cannot be made."""

import math
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

from entropy_jax.specs.errors import Path, SettingError, listing, suggest
from entropy_jax.specs.exhibits import Exhibit, FigureSpec, TableSpec
from entropy_jax.specs.statistics import STATISTICS
from entropy_jax.specs.study import StudySpec
from entropy_jax.study.plan.axes import dimensions, value_text
from entropy_jax.study.plan.targets import targets
from entropy_jax.study.plan.units import Cell, Unit

ESTIMATOR, PARAMETER, STATISTIC = "estimator", "parameter", "statistic"
MOST_LINES, MOST_PANELS = 20, 48
Kept = dict[str, list[str]]
"""For each field, the texts of its values in the order in which they are shown."""


class Layout(NamedTuple):
    """The fields in each place, such as ``rows``, and the values of every field that are kept."""

    places: dict[str, list[str]]
    kept: Kept
    cells: list[Cell]
    baseline: str | None

    @property
    def placed(self) -> list[str]:
        """The fields that have a place."""
        return [field for fields in self.places.values() for field in fields]


def owner(axis: str, estimators: Iterable[str]) -> str | None:
    """Return the estimator whose setting an axis is, if it is one's."""
    own = (label for label in estimators if f"{axis}.".startswith(f"estimators.{label}."))
    return max(own, key=len, default=None)


class Contents:
    """What a summary will hold. Its fields are the axes, estimator, parameter and statistic."""

    def __init__(self, spec: StudySpec, cells: Sequence[Cell]) -> None:
        self.spec, self.cells = spec, cells
        self._measured: dict[Hashable, list[tuple[str, str]]] = {}

    @cached_property
    def texts(self) -> list[dict[str, str]]:
        """Each cell's value of every axis."""
        return [{axis: value_text(v) for axis, v in cell.values.items()} for cell in self.cells]

    @cached_property
    def values(self) -> Kept:
        """Every field's values."""
        found = {axis: map(value_text, values) for axis, values in self.spec.sweep.items()}
        pairs = self.pairs(unit for cell in self.cells for unit in cell.units)
        return {axis: list(dict.fromkeys(texts)) for axis, texts in found.items()} | {
            ESTIMATOR: list(self.spec.estimators),
            PARAMETER: list(dict.fromkeys(parameter for _, parameter, _ in pairs)),
            STATISTIC: [one.name for one in self.spec.statistics],
        }

    @cached_property
    def parameters_by_statistic(self) -> dict[str, list[str]]:
        """The parameters of each statistic that has any."""
        found: dict[str, dict[str, None]] = {name: {} for name in self.values[STATISTIC]}
        for _, parameter, statistic in self.pairs(u for cell in self.cells for u in cell.units):
            found[statistic][parameter] = None
        return {name: list(parameters) for name, parameters in found.items() if parameters}

    def pairs(self, units: Iterable[Unit]) -> Iterator[tuple[str, str, str]]:
        """Yield the estimator, parameter and statistic of each kind of row that the units have."""
        for key, unit in {(u.label, u.model, u.parameters): u for u in units}.items():
            if key not in self._measured:
                self._measured[key] = [
                    (target.label, one.name)
                    for target in targets(self.spec, unit)
                    for one in self.spec.statistics
                    if target.scope in one.scopes
                ]
            yield from ((unit.label, *pair) for pair in self._measured[key])

    def table(self, table: TableSpec, *, strict: bool = True) -> Layout:
        """Return a table's layout, or raise a :class:`SettingError`.

        Unless ``strict``, what has no value is left out, as a default table needs.
        """
        given = {"rows": table.rows, "columns": table.columns}
        chosen = _Choice(self, table, given, "statistics", table.statistics, strict)
        free = chosen.free()
        rows, columns = table.rows, table.columns
        if rows is None and columns is None:
            # Where each statistic is of one parameter, rows for parameters would be mostly empty.
            across = len({row[1:] for row in chosen.rows}) == len(chosen.kept[STATISTIC])
            columns = [PARAMETER] * (across and PARAMETER in free) + [STATISTIC]
        elif STATISTIC in free:
            last = [one for one in free if one != STATISTIC] if columns is None else columns
            columns = [*last, STATISTIC]
        rest = [one for one in free if one not in (columns or ())]
        places = {"rows": rest if rows is None else rows}
        places["columns"] = rest if columns is None else columns
        for place, field in (("rows", ESTIMATOR), ("columns", STATISTIC)):
            if not places[place] and not any(field in fields for fields in places.values()):
                places[place] = [field]  # It is better headed by its only value than by nothing.
        return chosen.layout(places, "cell of the table", "rows or columns")

    def figure(self, figure: FigureSpec, *, strict: bool = True) -> Layout:
        """Return a figure's layout, or raise a :class:`SettingError`.

        An axis that has no place is held at its middle value, which the figure then states.
        """
        given = {"x": [figure.x], "lines": figure.lines, "panels": figure.panels}
        chosen = _Choice(self, figure, given, "y", figure.y, strict)
        free = chosen.free()
        lines = [ESTIMATOR] * (ESTIMATOR in free) if figure.lines is None else figure.lines
        rest = [one for one in free if one not in (*lines, STATISTIC)]
        panels = [STATISTIC] * (STATISTIC in free) + (
            rest if figure.panels is None else figure.panels
        )
        places = {"x": [figure.x], "lines": lines, "panels": panels}
        crowded = chosen.crowded([figure.x, *lines, *panels]) if strict else []
        if axis := next((field for field in crowded if field in self.spec.sweep), None):
            texts = chosen.kept[axis]
            where = figure.where | {axis: texts[(len(texts) - 1) // 2]}
            return self.figure(figure.model_copy(update={"where": where}))
        layout = chosen.layout(places, "point of a line", "lines or panels")
        for place, most in (("lines", MOST_LINES), ("panels", MOST_PANELS)):
            if strict and (count := chosen.count(places[place])) > most:
                problem = f"these would be {count:,} {place}, and a figure holds {most}."
                raise SettingError(place, f"{problem} Keep fewer values with where.")
        numbers = self.numbers(figure.x, layout.kept[figure.x])
        if figure.x_scale and (not numbers or (figure.x_scale == "log" and min(numbers) <= 0)):
            needed = "numbers above zero" if numbers else "numbers"
            raise SettingError(
                "x_scale", f"the values of {figure.x} are not all {needed}. Remove this."
            )
        return layout

    def numbers(self, field: str, texts: Sequence[str]) -> list[float]:
        """Return these values of a field as numbers, if they are all quantities."""
        known = {value_text(value): value for value in self.spec.sweep.get(field, ())}
        values: list[Any] = [known.get(text) for text in texts]
        numeric = all(type(value) in (int, float) and math.isfinite(value) for value in values)
        return values if numeric and field != "seed" else []


class _Choice:
    """The part of the summary that a table or figure keeps."""

    def __init__(
        self,
        contents: Contents,
        exhibit: Exhibit,
        places: Mapping[str, list[str] | None],
        key: str,
        statistics: list[str] | None,
        strict: bool,
    ) -> None:
        self.contents, self.baseline, values = contents, exhibit.relative_to, contents.values
        self.given: list[str] = []
        self.strict = strict
        for place, fields in places.items():
            for field in fields or ():
                self._require_field((place,), field)
                if field in self.given:
                    raise SettingError(place, f"'{field}' has a place already. Give it only one.")
                self.given.append(field)
        asked = {}
        for field, given in exhibit.where.items():
            self._require_field(("where", field), field)
            if field == STATISTIC:
                raise SettingError(("where", field), f"choose the statistics with {key} instead.")
            several = isinstance(given, list) and given and value_text(given) not in values[field]
            asked[field] = self._known(("where", field), field, given if several else [given])
        if statistics:
            asked[STATISTIC] = self._known((key,), STATISTIC, statistics)
        if self.baseline:
            self._known(("relative_to",), ESTIMATOR, [self.baseline])
            for name in (one.name for one in contents.spec.statistics if one.null_values):
                if name in (values | asked)[STATISTIC]:
                    problem = f"'{name}' has no ratios. Choose other statistics with {key}."
                    raise SettingError("relative_to", problem)
        self._keep(values | asked, asked)
        if strict:
            self._require_values(asked, key)

    def _require_values(self, asked: Kept, key: str) -> None:
        if not self.cells:
            raise SettingError("where", "no cell has all these values, given zip and exclude.")
        for field in (STATISTIC, PARAMETER, ESTIMATOR):
            for text in asked.get(field, ()):
                if text not in self.kept[field]:
                    path = (key,) if field == STATISTIC else ("where", field)
                    raise SettingError(path, self._lacking(field, text))
        if not self.rows:
            raise SettingError((), "the summary has nothing for this to show. Remove it.")

    def _require_field(self, path: Path, field: str) -> None:
        if field not in (fields := self.contents.values):
            whole = [axis for axis in fields if axis.endswith(f".{field}")]
            advice = f"Give its whole path, {whole[0]}." if whole else suggest(field, fields)
            raise SettingError(path, f"the sweep has no axis '{field}'. {advice}")

    def _known(self, path: Path, field: str, given: list[Any]) -> list[str]:
        texts, known = list(dict.fromkeys(map(value_text, given))), self.contents.values[field]
        for text in texts:
            if text not in known:
                advice = suggest(text, known)
                if field == STATISTIC and text in STATISTICS.classes:
                    advice = "Add it to the study's statistics, which fits nothing again."
                elif self.contents.numbers(field, known):
                    advice = f"It has {listing(known)}."
                what = f"the axis has no value {text}"
                if field not in self.contents.spec.sweep:
                    what = f"the study's summary has no {field} '{text}'"
                raise SettingError(path, f"{what}. {advice}")
        return texts

    def _keep(self, wanted: Kept, asked: Kept) -> None:
        contents, sets = self.contents, {field: set(texts) for field, texts in wanted.items()}
        axes = [axis for axis in asked if axis in contents.spec.sweep]
        self.cells = [
            (cell, texts)
            for cell, texts in zip(contents.cells, contents.texts, strict=True)
            if all(texts[axis] in sets[axis] for axis in axes)
        ]
        fields = (ESTIMATOR, PARAMETER, STATISTIC)
        self.every = dict.fromkeys(contents.pairs(u for c, _ in self.cells for u in c.units))
        self.rows = [
            row
            for row in self.every
            if all(text in sets[field] for field, text in zip(fields, row, strict=True))
            and (self.baseline or row[0], *row[1:]) in self.every
        ]
        used = {axis: {texts[axis] for _, texts in self.cells} for axis in contents.spec.sweep}
        used |= {field: {row[at] for row in self.rows} for at, field in enumerate(fields)}
        self.kept = {field: [t for t in wanted[field] if t in used[field]] for field in wanted}

    def _lacking(self, field: str, text: str) -> str:
        """Say why a value that was asked for has no number beside the others."""
        at, other, other_at = {STATISTIC: (2, PARAMETER, 1), PARAMETER: (1, STATISTIC, 2)}.get(
            field, (0, PARAMETER, 1)
        )
        has = list(dict.fromkeys(row[other_at] for row in self.every if row[at] == text))
        shared = f", in common with {self.baseline}" if self.baseline else ""
        advice = f"It goes with the {other}{'s' * (len(has) > 1)} {listing(has)}."
        return f"'{text}' has no value for what else is chosen here{shared}. " + (
            advice if has else "Remove it."
        )

    def free(self) -> list[str]:
        """Return the fields that vary and have no place, with estimators' own settings last."""
        spec = self.contents.spec
        own = {axis: owner(axis, spec.estimators) for axis in spec.sweep}
        shown = (None, self.baseline, *self.kept[ESTIMATOR])
        joint = spec.common_replications or spec.precision
        tied = {axis for group in dimensions(spec) if {*group} & {*self.given} for axis in group}
        fields = [axis for axis in own if not own[axis]] + [PARAMETER, ESTIMATOR]
        fields += [axis for axis in own if own[axis] and (joint or own[axis] in shown)]
        varied = [one for one in [*fields, STATISTIC] if len(self.kept[one]) > 1]
        # A zipped axis follows the one that has a place, unless that one repeats a value.
        tied = {axis for axis in tied if self.count([*self.given, axis]) == self.count(self.given)}
        return [one for one in varied if one not in self.given and one not in tied]

    def count(self, fields: Sequence[str]) -> int:
        """Return how many combinations of these fields' values there are."""
        axes = [field for field in fields if field in self.contents.spec.sweep]
        others = [at for at, one in enumerate((ESTIMATOR, PARAMETER, STATISTIC)) if one in fields]
        cells = {tuple(texts[axis] for axis in axes) for _, texts in self.cells}
        return len(cells) * len({tuple(row[at] for at in others) for row in self.rows})

    def layout(self, places: dict[str, list[str]], spot: str, remedy: str) -> Layout:
        """Return the layout, unless two different numbers would fall on one spot."""
        layout = Layout(places, self.kept, [cell for cell, _ in self.cells], self.baseline)
        if self.strict and (crowded := self.crowded(layout.placed)):
            first = crowded[0]
            raise SettingError(
                (),
                f"each {spot} would hold several values, since {listing(crowded)} "
                f"{'vary' if crowded[1:] else 'varies'}. Add {'them' if crowded[1:] else 'it'} to "
                f"{remedy}, or keep one value, as in where: {{{first}: {self.kept[first][0]}}}.",
            )
        return layout

    def crowded(self, placed: list[str]) -> list[str]:
        """Return the fields in which two numbers differ that have the same place."""
        spec, found = self.contents.spec, set[str]()
        fields = (ESTIMATOR, PARAMETER, STATISTIC)
        first_rows: dict[Hashable, tuple[str, ...]] = {}
        for row in self.rows:
            spot = tuple(text for one, text in zip(fields, row, strict=True) if one in placed)
            pairs = zip(fields, row, first_rows.setdefault(spot, row), strict=True)
            found |= {field for field, text, first in pairs if text != first}
        axes = [axis for axis in spec.sweep if axis in placed]
        shown = {*self.kept[ESTIMATOR], self.baseline}
        if spec.common_replications or spec.precision:  # Then each depends on the others' fits.
            shown = set(spec.estimators)
        first_cells: dict[Hashable, tuple[Any, dict[str, str]]] = {}
        for cell, texts in self.cells:
            made_of = [u for u in cell.units if u.label in shown], cell.replications, cell.level
            spot = tuple(texts[axis] for axis in axes)
            earlier, theirs = first_cells.setdefault(spot, (made_of, texts))
            if earlier != made_of:
                differing = (axis for axis in texts if texts[axis] != theirs[axis])
                found |= {a for a in differing if owner(a, spec.estimators) in {None, *shown}}
        return [field for field in self.kept if field in found]
