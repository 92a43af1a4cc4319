"""Check the settings of an ``equations`` design against each other, and plan its samples."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from entropy_jax.families.equations.steps import Schedule, Step, add_gaps, reached
from entropy_jax.families.equations.translate import MISSING, TIME, UNIT, Translation
from entropy_jax.specs.design import Population
from entropy_jax.specs.errors import Caution, NoEffect, SettingError, suggest, within
from entropy_jax.specs.model import INTERCEPT, Model

MOST_COLUMNS = 200
_MOST_ROWS = 2**30
_MOST_DROPPED = 10**7
_RESERVED = {
    TIME: "the column that counts the rows",
    UNIT: "the column that counts the units",
    MISSING: "a missing value",
    INTERCEPT: "the column of ones",
}


class Plan:
    """The ``population`` and the ``arguments`` of a design, which is an ``EquationsDesign``."""

    def __init__(self, design: Any) -> None:
        self.design = design
        self.defined = [*design.unit_variables, *design.variables]
        self._check_names()
        taken = {*self.defined, *design.constants, *_RESERVED}
        self.table = {k: column for k, column in (design.values or {}).items() if k not in taken}
        given = {UNIT: Step("unit")} if design.units else {}
        given |= {TIME: Step("time")} | {x: Step("data", i) for i, x in enumerate(self.table)}
        if (count := len(self.table) + len(self.defined)) > MOST_COLUMNS:
            problem = f"the design has {count:,} variables, and the limit is {MOST_COLUMNS}."
            raise SettingError("data" if self.table else "variables", f"{problem} Remove some.")
        self.whole = whole = self._translated(given)
        with within("truth"):
            truth = [self._true_value(name) for name in design.truth]
        self.burn_in = design.burn_in if whole.lags or self.table else 0
        periods, data = self._periods(), None
        if self.table:
            data = self._data(periods)
        names = [*given, *self.defined]
        gaps = self._gaps(data)
        places = [whole.one, *(whole.places[name] for name in names)]
        n = periods * (design.units or 1)
        self.population = Population(
            Model((INTERCEPT, *names), (), (), (), qualified=False),
            n,
            tuple(design.truth),
            panel=(UNIT if design.units else None, TIME),
            periods=periods,
            missing=tuple(name for name in names if whole.places[name] in gaps),
        )
        self.arguments = {
            "schedule": Schedule.of(whole.steps, [(one, gaps.get(one)) for one in places]),
            "numbers": np.array(whole.numbers),
            "salts": np.array(whole.salts, np.uint32).reshape(-1, 2),
            "truth": np.array(truth, float),
            "n": np.array(n, np.int32),
            "burn_in": self.burn_in,
            "periods": periods if design.units else None,
            "data": data,
            "stream": None,
        }

    def _check_names(self) -> None:
        design, seen = self.design, dict(_RESERVED)
        for key in ("constants", "unit_variables", "variables"):
            for name in getattr(design, key):
                if name in seen:
                    problem = f"'{name}' already names {seen[name]}. Choose another name."
                    raise SettingError((key, name), problem)
                if "`" in name or name != " ".join(name.split()):
                    problem = "a name cannot hold a backtick or spare spaces. Remove them."
                    raise SettingError((key, name), problem)
                seen[name] = f"one of the {key.replace('_', ' ')}"
        for index, name in enumerate(design.fixed):
            if name not in self.defined:
                problem = f"there is no variable '{name}'. {suggest(name, self.defined)}"
                raise SettingError(("fixed", index), problem)

    def _translated(self, given: dict[str, Step]) -> Translation:
        design = self.design
        whole = Translation(design.constants, given, design.unit_variables, design.variables)
        for key in ("unit_variables", "start", "variables"):
            for name, text in getattr(design, key).items():
                with within(key, name):
                    if key == "start" and name not in whole.by_row:
                        advice = suggest(name, [*design.variables, *self.table])
                        raise SettingError((), f"no variable '{name}' has a past. {advice}")
                    (whole.start if key == "start" else whole.define)(name, text, design.fixed)
        for index, name in enumerate(design.fixed):
            for owner in map(whole.owners.get, reached(whole.steps, whole.places[name])):
                if owner is not None and owner not in design.fixed:
                    problem = f"'{name}' depends on '{owner}', which is drawn in every replication."
                    raise SettingError(("fixed", index), f"{problem} Add '{owner}' to this list.")
        return whole

    def _true_value(self, name: str) -> float:
        with within(name):
            return self.whole.true_value(self.design.truth[name], self.design.constants)

    def _periods(self) -> int:
        """Return the kept rows of each unit. A file has each unit's rows in turn, burn-in first."""
        design, units = self.design, self.design.units or 1
        periods: int | None = design.n
        if self.table:
            lengths = {len(column) for column in self.table.values()}
            if len(lengths) > 1:
                raise SettingError("values", "give every column the same number of values.")
            each, spare = divmod(length := lengths.pop(), units)
            if spare:
                problem = f"the data's {length:,} rows do not divide among {units:,} units."
                raise SettingError("units", f"{problem} Give each unit the same number of rows.")
            if each < self.burn_in + (periods or 1):
                problem = f"the data have only {each:,} rows{' for each unit' * (units > 1)}"
                if self.burn_in:
                    raise SettingError("burn_in", f"{problem}, for this and n. Lower either.")
                raise SettingError("n", f"{problem}. Lower n, or add rows.")
            periods = periods or each - self.burn_in
        if periods is None:
            raise SettingError("n", "this setting is required. Add it.")
        if units * self.burn_in > _MOST_DROPPED:
            problem = f"a sample would drop over {_MOST_DROPPED:,} rows."
            raise SettingError("burn_in", f"{problem} Lower this, and set start.")
        if units * periods > _MOST_ROWS:
            raise SettingError("n", f"a sample would have over {_MOST_ROWS:,} rows. Lower this.")
        return periods

    def _data(self, periods: int) -> np.ndarray:
        shape = len(self.table), self.design.units or 1, -1
        whole = np.array(list(self.table.values()), float).reshape(shape)
        return whole[:, :, : self.burn_in + periods]

    def _gaps(self, data: np.ndarray | None) -> dict[int, int]:
        """Return the steps that say where others are missing, as a file's empty cells are."""
        whole = self.whole
        missing = whole.places[MISSING]
        for name, column in zip(self.table, () if data is None else data, strict=False):
            if np.isnan(column).any():
                read = ("name", len(whole.steps))
                whole.steps.append(whole.steps[whole.places[name]])
                tree = ("where", ("is_number", read), read, ("name", missing))
                whole.steps[whole.places[name]] = Step("value", tree)
        return add_gaps(whole.steps, missing, whole.one, whole.zero)

    def cautions(self) -> Iterator[Caution]:
        """Yield a warning for each setting that changes nothing, or hides a column of the data."""
        design, whole = self.design, self.whole
        for name in design.constants:
            if name not in whole.used:
                problem = "this has no effect, since no expression uses it. Remove it."
                yield NoEffect(("constants", name), problem)
        for name in design.start:
            if not any(name == lagged for lagged, _ in whole.lags):
                problem = f"this has no effect, since no expression lags '{name}'. Remove it."
                yield NoEffect(("start", name), problem)
        yield from design.without_effect("burn_in", self.burn_in, "without a lag")
        for index, name in enumerate(design.fixed):
            if name not in whole.owners.values():
                problem = f"this has no effect, since '{name}' has no draw of its own. Remove it."
                yield Caution(("fixed", index), problem)
        if not whole.salts or set(whole.owners.values()) <= set(design.fixed):
            problem = "nothing is drawn afresh, so every replication has the same sample."
            yield Caution("variables", f"{problem} Add a draw, such as normal(0, 1).")
        rows = enumerate(zip(*self.table.values(), strict=True), 1)
        empty = [number for number, row in rows if len(row) > 1 and set(row) == {None}]
        if empty:
            problem = f"row {empty[0]:,} of the data has no number, and counts as a missing period."
            yield Caution("data", f"{problem} If it holds units or notes, skip it.")
        for name in design.values or ():
            if name in whole.used and name not in self.table and name not in self.defined:
                meaning = _RESERVED.get(name, "the constant")
                problem = f"'{name}' means {meaning}, and not the data's column of that name."
                yield Caution("data", f"{problem} To use the column, rename it.")
