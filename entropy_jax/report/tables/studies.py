"""A study's summary, its paired differences, and its counts of failed and flagged fits."""

from collections import Counter
from collections.abc import Iterable
from itertools import islice

from entropy_jax.core.status import Flag, Status, flag_labels
from entropy_jax.report.formats import ABSENT, counted
from entropy_jax.report.run import Run, axis_text
from entropy_jax.report.tables.pivot import Record, by_statistic, first_rows, summary_tables
from entropy_jax.report.tables.table import Entry, Labels, Table
from entropy_jax.study.store import csv_files
from entropy_jax.study.store.manifest import unchecked_flags
from entropy_jax.study.summary.differences import COLUMNS, differences
from entropy_jax.study.summary.draws import count_stored
from entropy_jax.study.summary.summarise import axis_value

DIFFERENCES = "tables/differences.csv"
_MOST_ROWS = 300
_MOST_DIFFERENCE_ROWS = 100
_MOST_FAILURE_ROWS = 100
_LONGEST_LABEL = 80
_FLAGS = {
    Flag.AT_EDGE: "A coefficient is at the edge of its support.",
    Flag.ERROR_AT_EDGE: "An error is at the edge of its support.",
    Flag.WIDENED: "The error support was widened until the sample was feasible.",
    Flag.UNSETTLED: "The iteration did not settle, and its last pass is used.",
    Flag.DOMINANT_ROWS: "A few errors near their edge carry the fit, and its tests over-reject.",
}


def summaries(run: Run) -> list[Table]:
    """Return the statistics, and then the tests' rates of rejection, if any are stored."""
    fields, study = [*run.axes, "parameter", "estimator"], run.manifest["study"]
    tables = summary_tables(lambda: run.records("summary"), study, fields, _MOST_ROWS)
    return [_summary(run, name, *table) for name, table in tables.items()]


def _summary(run: Run, name: str, table: Table, records: list[Record], hidden: int) -> Table:
    fields = table.header[: table.stub]
    failed = {tuple(one[field] for field in fields): int(one["n_failed"]) for one in records}
    notes = ["Monte Carlo standard errors are in brackets."]
    if name == "tests":
        level = "the cell's level" if "level" in run.axes else f"{run.spec.level:g}"
        notes.insert(0, f"The share of each test's p-values that are below {level}.")
    if any(failed.values()):
        table = table._replace(
            header=[*table.header, "failed fits"],
            spanners=[[*line, ""] for line in table.spanners],
            rows=[[*row, Entry(f"{failed[tuple(row[: table.stub])]:,}")] for row in table.rows],
        )
        notes.append("Failed fits are left out of every statistic.")
    if run.spec.common_replications:
        notes.append("Each statistic uses the same replications for every estimator that has it.")
    if any(entry.value == ABSENT for entry in table.entries):
        notes.append("A dash marks a statistic that too few replications have a value for.")
    if hidden:
        notes.append(f"Left to {_whole(run, 'summary')}: {counted(hidden, 'more row')}.")
    return _titled(table, name, f"{name.title()} of {run.spec.name}", notes)


def paired_differences(run: Run) -> tuple[Table | None, dict[str, str]]:
    """Return a table of the first differences, and a CSV file of all, if there are any."""
    columns, rows = [*run.axes, *COLUMNS], []
    for cell in run.cells.values() if len(run.spec.estimators) > 1 else ():
        axes = [axis_value(value) for value in cell.values.values()]
        units = [run.read(unit, cell.replications) for unit in cell.units]
        stored = {one.unit.label: count_stored(one.spans, one.count) for one in units}
        for row in differences(run.spec, units, cell.level):
            rows.append([*axes, *row, min(stored[row[0]], stored[row[1]])])
    if not rows:
        return None, {}

    def record(row: list) -> Record:
        found = dict(zip([*columns, "n_run"], map(axis_text, row), strict=True))
        pair = f"{found['estimator']} - {found['baseline']}"
        return found | {"estimators": pair, "value": found["difference"]}

    fields, most = [*run.axes, "estimators", "parameter"], _MOST_DIFFERENCE_ROWS
    shown, _ = first_rows(islice(map(record, rows), 200 * most), fields, most)
    notes = [
        "Each difference uses the replications in which both estimators have the statistic. Its "
        "own Monte Carlo standard error is in brackets."
    ]
    if hidden := len(rows) - len(shown):
        notes.append(f"Left to {DIFFERENCES}: {counted(hidden, 'more difference')}.")
    title = "Paired differences between estimators"
    table = _titled(by_statistic(shown, fields), "differences", title, notes)
    whole = csv_files.CsvTable(columns, [row[:-1] for row in rows])
    return table, {DIFFERENCES: csv_files.to_csv(whole)}


def _titled(table: Table, name: str, title: str, notes: Iterable[str]) -> Table:
    """Also cut out the middle of a swept matrix, or the like, that would fill the page."""
    half, rows = _LONGEST_LABEL // 2, []
    for row in table.rows:
        labels = [t if len(t) <= 2 * half else f"{t[:half]}…{t[-half:]}" for t in row[: table.stub]]
        rows.append([*labels, *row[table.stub :]])
    return table._replace(rows=rows, name=name, title=title, notes=[("", note) for note in notes])


def _whole(run: Run, name: str) -> str:
    complete = (run.path / f"{name}.csv").is_file()
    return f"{name}.csv" if complete else f"entropy_jax.load(folder).{name}"


class FitCounts:
    """Counts by status and flag. A fit that several cells share is counted once."""

    def __init__(self, run: Run) -> None:
        self.run = run
        self.statuses = [status.label for status in Status]
        self.flags = list(map(flag_labels, Flag))
        self.units: dict[Labels, Counter[str]] = {}
        short = set()
        for row in run.records("failures"):
            if row.get("precision") == "ceiling":
                short.add(tuple(row[axis] for axis in run.axes))
            counts = Counter({name: int(row.get(name, 0)) for name in self.statuses + self.flags})
            # A sweep over the count of replications lists a unit once for each count.
            key = (row["estimator"], row["cell_id"])
            self.units[key] = self.units.get(key, Counter()) | counts
        self.at_ceiling = len(short)
        self.estimators = {label: Counter[str]() for label in run.spec.estimators}
        for (label, _), counts in self.units.items():
            self.estimators[label] += counts
        self.total = sum(self.estimators.values(), Counter[str]())
        self.fits = self._fits(self.total)

    def _fits(self, counts: Counter[str]) -> int:
        return sum(counts[name] for name in self.statuses)

    @property
    def sentence(self) -> str:
        """How many fits there are, and how many failed or have each flag."""
        failed = self.fits - self.total["converged"]
        flags = ", ".join(f"{self.total[name]:,} {name}" for name in self.flags if self.total[name])
        ending = f"{failed:,} failed" if failed else "none failed"
        flagged = f"Flagged: {flags}." if flags else "None is flagged."
        if unchecked := unchecked_flags(self.run.manifest):
            flagged += f" Older code made some fits, and did not look for {flag_labels(unchecked)}."
        return f"Of {counted(self.fits, 'fit')}, {ending}. {flagged}"

    def by_estimator(self) -> Table:
        """Return each estimator's counts, with what the statuses and flags mean."""
        counts: dict[Labels, Counter[str]] = {(k,): v for k, v in self.estimators.items()}
        meanings = {status.label: status.advice for status in Status if status}
        meanings |= {flag_labels(flag): text for flag, text in _FLAGS.items()}
        notes = [f"{name}: {text}" for name, text in meanings.items() if self.total[name]]
        return self._table("failures", "Fits by status and flag", ("estimator",), counts, *notes)

    def by_cell(self) -> Table | None:
        """Return the cells with failed or flagged fits; None if there are none, or no sweep."""
        troubled = {key: one for key, one in self.units.items() if set(one) - {"converged"}}
        if not troubled or not self.run.axes:
            return None
        order = list(self.estimators)
        counts = dict(sorted(troubled.items(), key=lambda item: order.index(item[0][0])))
        title = "Cells with failed or flagged fits"
        return self._table("failures-by-cell", title, ("estimator", "cell"), counts)

    def _table(
        self, name: str, title: str, fields: Labels, counts: dict[Labels, Counter[str]], *notes: str
    ) -> Table:
        worst = sorted(counts, key=lambda row: counts[row]["converged"] - self._fits(counts[row]))
        kept = set(worst[:_MOST_FAILURE_ROWS])
        names = [one for one in self.statuses + self.flags if self.total[one] or one == "converged"]
        rows = [
            [*row, *(Entry(f"{n:,}") for n in (self._fits(own), *(own[one] for one in names)))]
            for row, own in counts.items()
            if row in kept
        ]
        if left := len(counts) - len(rows):
            more = f"{counted(left, 'row')} with no more failures than these"
            notes += (f"Left to {_whole(self.run, 'failures')}: {more}.",)
        kinds = ["", *("flag" if one in self.flags else "status" for one in names)]
        table = Table([*fields, "fits", *names], rows, len(fields), [kinds])
        return _titled(table, name, title, notes)
