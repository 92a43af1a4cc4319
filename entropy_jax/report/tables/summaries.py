"""A study's tables: those that it asks for, and the default ones, which are made the same way."""

import math
from collections.abc import Iterable, Iterator, Sequence
from decimal import ROUND_UP, Context
from itertools import islice

from entropy_jax.report.escape import typed, worded
from entropy_jax.report.formats import (
    ABSENT,
    counted,
    shared_decimals,
    small_sample_remark,
    with_error,
)
from entropy_jax.report.run import Run, axis_text
from entropy_jax.report.selection import Selection, replications
from entropy_jax.report.tables.pivot import (
    Grid,
    Record,
    counts,
    first_rows,
    measure,
    without_repeats,
)
from entropy_jax.report.tables.studies import FitCounts, whole
from entropy_jax.report.tables.table import Entry, Table
from entropy_jax.specs.errors import listing
from entropy_jax.specs.exhibits import TableSpec
from entropy_jax.study.plan.layouts import ESTIMATOR, PARAMETER, STATISTIC
from entropy_jax.study.store.csv_files import CsvTable, to_csv
from entropy_jax.study.summary.draws import count_stored

_MOST_ROWS = 300
_MOST_DIFFERENCE_ROWS = 100
_BASELINE = "baseline"
_CRITICAL = {"wald": worded(r"asymptotic (z or $\chi^2$)"), "f": "those of t or F"}


class Tabulated:
    """Records in the rows and columns of a table."""

    def __init__(self, spec: TableSpec, chosen: Selection, records: Iterable[Record]) -> None:
        self.spec, self.chosen, self.names = spec, chosen, chosen.run.names
        self.rows, self.columns = chosen.layout.places.values()
        self.records = list(records)
        for side in (self.rows, self.columns):
            self.records = without_repeats(self.records, side, chosen.run.spec.estimators)
        pairs = ((record, record) for record in self.records)
        self.grid = Grid(pairs, self.rows, self.columns, chosen.rank)

    def table(self, name: str, fitted: FitCounts, *notes: str, title: str = "") -> Table:
        """Return the formatted table, with these notes after its own."""
        spec, names, kept = self.spec, self.names, self.chosen.layout.kept
        errors: dict[tuple[str, str], list[float]] = {}
        for record in self.records:
            errors.setdefault((record[STATISTIC], record[PARAMETER]), []).append(measure(record)[1])
        decimals = {key: shared_decimals(own) for key, own in errors.items()}

        def entry(record: Record) -> Entry:
            shared = decimals[record[STATISTIC], record[PARAMETER]]
            value, error = with_error(*measure(record), shared, spec.digits)
            used, run = counts(record)
            hint = f"from {counted(used, 'replication')}"
            if spec.errors == "note":
                return Entry(value, marks="†" * (0 < used < run), hint=f"{error} {hint}".strip())
            exact = record[ESTIMATOR] == spec.relative_to
            return Entry(value, "" if exact else error, hint=hint, used=used, run=run)

        table = self.grid.table(entry, names.field, names.value, names.setting)
        title, said = title or worded(spec.caption or ""), list[str]()
        if not title:
            title = self.chosen.quantity()
            said = [STATISTIC, *[PARAMETER] * (len(kept[PARAMETER]) == 1)]
        sentences = [self.chosen.held(*said), *self._notes(table, fitted), *notes]
        printed = [("", " ".join(filter(None, sentences)))]
        if spec.errors == "note" and (fewer := self._fewer()):
            printed.append(("†", fewer))
        return table._replace(name=name, title=title, notes=printed)

    def _notes(self, table: Table, fitted: FitCounts) -> Iterator[str]:
        study, layout = self.chosen.run.spec, self.chosen.layout
        kinds = {one.name: one.kind for one in study.statistics}
        if any(kinds[name] == "rejection" for name in layout.kept[STATISTIC]):
            level = "the cell's level" if "level" in study.sweep else f"{study.level:g}"
            yield f"A test rejects where its p-value is below {level}."
        yield from self.chosen.nulls()
        tested: dict[str, list[str]] = {}
        for one in study.statistics:
            if one.name in layout.kept[STATISTIC] and (test := one.arguments().get("test")):
                tested.setdefault(test, []).append(self.names[one.name])
        for test, labels in tested.items():
            yield f"Critical values for {listing(labels)} are {_CRITICAL.get(test, test)}."
        if layout.baseline:
            yield (
                f"Each value is a ratio to that of {self.names[layout.baseline]} on the same "
                "samples, and has its own paired error."
            )
        yield f"Based on {replications(self.records)}."
        yield self._errors()
        if adjusted := [one[STATISTIC] for one in self.records if one.get("variance_ratio")]:
            served = listing([self.names[name] for name in dict.fromkeys(adjusted)])
            yield f"Control variates are used for {served}, where they apply."
        yield fitted.failures_in(layout)
        if study.common_replications:
            yield "Each statistic uses the same replications for every estimator that has it."
        if any(entry.value == ABSENT for entry in table.entries):
            vague = ", or whose divisor cannot be told from zero" if layout.baseline else ""
            yield f"A dash marks a statistic that too few replications have a value for{vague}."

    def _errors(self) -> str:
        if self.spec.errors == "brackets":
            return "Monte Carlo standard errors are in brackets."
        largest: dict[str, float] = {}
        for record in self.records:
            if math.isfinite(error := measure(record)[1]):
                largest[record[STATISTIC]] = max(largest.get(record[STATISTIC], 0), error)
        up = Context(prec=2, rounding=ROUND_UP)
        bounds = [
            f"{float(up.create_decimal(repr(largest[name]))):g}"
            + f" for {self.names[name]}" * (len(largest) > 1)
            for name in self.chosen.layout.kept[STATISTIC]
            if name in largest
        ]
        return f"Monte Carlo standard errors are at most {', '.join(bounds)}." if bounds else ""

    def _fewer(self) -> str:
        used = [used for used, run in map(counts, self.records) if 0 < used < run]
        if not used:
            return ""
        return (
            f"From fewer replications, as few as {min(used):,}. In the others a fit failed, or "
            "gave no standard error or test."
        )

    def csv(self) -> str:
        """Return the table with every digit, and with each column's errors beside it."""
        names, grid = self.names, self.grid
        header = [names.field(field) for field in self.rows]
        for column in grid.across:
            text = names.settings(dict(zip(self.columns, column, strict=True))).replace("−", "-")
            header += [text, f"{text} mcse"]
        body = []
        for row in grid.down:
            line: list[str | float] = [typed(names[text]) for text in row]
            for column in grid.across:
                record = grid.cells.get((row, column))
                line += measure(record) if record else (math.nan, math.nan)
            body.append(line)
        return to_csv(CsvTable(list(map(typed, header)), body))


def tabulate(run: Run, spec: TableSpec) -> Tabulated:
    """Return the table that these settings ask for, or raise a :class:`SettingError`."""
    chosen = Selection(run, run.contents.table(spec))
    return Tabulated(spec, chosen, chosen.records())


def named_tables(run: Run, fitted: FitCounts) -> Iterator[Table]:
    """Yield the study's own tables, of those for which anything is stored."""
    for name, spec in run.spec.tables.items():
        if (found := tabulate(run, spec)).records:
            yield found.table(name, fitted)._replace(csv=found.csv())


def default_tables(run: Run, fitted: FitCounts) -> Iterator[Table]:
    """Yield the statistics, and then the tests' rates of rejection, if any are stored."""
    tests = [one.name for one in run.spec.statistics if one.scopes == ("test",)]
    others = [one.name for one in run.spec.statistics if one.name not in tests]
    for name, statistics, columns in (("summary", others, None), ("tests", tests, [PARAMETER])):
        if not statistics:
            continue
        spec = TableSpec(statistics=statistics, columns=columns)
        chosen = Selection(run, run.contents.table(spec, strict=False))
        records, hidden = first_rows(chosen.records(), chosen.layout.places["rows"], _MOST_ROWS)
        if records:
            more = f"Left to {whole(run, 'summary')}: {counted(hidden, 'more row')}." * (hidden > 0)
            title = f"{name.title()} of {run.spec.name}"
            notes = [small_sample_remark(run.manifest["study"]) * (name == "summary"), more]
            yield Tabulated(spec, chosen, records).table(name, fitted, *notes, title=title)


def paired_differences(run: Run, fitted: FitCounts) -> Table | None:
    """Return a table of the first differences, with a CSV file of all; None if there are none."""
    every = run.paired
    if not every.rows:
        return None

    def record(row: Sequence) -> Record:
        found = dict(zip(every.columns, map(axis_text, row), strict=True))
        cell = run.cells[tuple(found[axis] for axis in run.axes)]
        pair = (one for one in cell.units if one.label in (found[ESTIMATOR], found[_BASELINE]))
        stored = (count_stored(run.spans.get(one.key, []), cell.replications) for one in pair)
        return found | {"value": found["difference"], "n_run": str(min(stored))}

    def distinct(field: str) -> list[str]:
        position = every.columns.index(field)
        return list(dict.fromkeys(row[position] for row in every.rows))

    spec = TableSpec(statistics=distinct(STATISTIC))
    layout = run.contents.table(spec, strict=False)
    rows = layout.places["rows"]
    rows.insert(rows.index(ESTIMATOR) + 1 if ESTIMATOR in rows else len(rows), _BASELINE)
    chosen, most = Selection(run, layout), _MOST_DIFFERENCE_ROWS
    shown, _ = first_rows(chosen.among(islice(map(record, every.rows), 200 * most)), rows, most)
    notes = ["A difference and its error use the replications in which both have the statistic."]
    if hidden := len(every.rows) - len(shown):
        notes.append(f"Left to the CSV file of this table: {counted(hidden, 'more difference')}.")
    title = "Paired differences: each estimator less its baseline"
    table = Tabulated(spec, chosen, shown).table("differences", fitted, *notes, title=title)
    return table._replace(csv=to_csv(every))
