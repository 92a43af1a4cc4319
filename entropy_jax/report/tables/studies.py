"""A study's counts of failed and flagged fits."""

from collections import Counter

from entropy_jax.core.status import Flag, Status, flag_labels
from entropy_jax.report.formats import counted
from entropy_jax.report.run import Run
from entropy_jax.report.tables.table import Entry, Labels, Table
from entropy_jax.study.plan.layouts import ESTIMATOR, Layout
from entropy_jax.study.store.manifest import unchecked_flags

_MOST_FAILURE_ROWS = 100
_FLAGS = {
    Flag.AT_EDGE: "A coefficient is at the edge of its support.",
    Flag.ERROR_AT_EDGE: "An error is at the edge of its support.",
    Flag.WIDENED: "The error support was widened until the sample was feasible.",
    Flag.UNSETTLED: "The iteration did not settle, and its last pass is used.",
    Flag.DOMINANT_ROWS: "A few errors near their edge carry the fit, and its tests over-reject.",
    Flag.FAILED_RESAMPLES: "Some resamples have no estimate, and the bootstrap uses the others.",
}


def whole(run: Run, name: str) -> str:
    """Say where all the rows of the summary, or of the failures, are."""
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

    def failures_in(self, layout: Layout) -> str:
        """Say how many of the fits behind a table failed, and how many have each flag."""
        shown = {label: Counter[str]() for label in self.estimators}
        for key in {(unit.label, unit.cell_id) for cell in layout.cells for unit in cell.units}:
            if key[0] in (layout.baseline, *layout.kept[ESTIMATOR]):
                shown[key[0]] += self.units.get(key, Counter())
        failed, flagged = [], []
        for label, own in shown.items():
            name, fits = self.run.names[label], self._fits(own)
            if count := fits - own["converged"]:
                failed.append(f"{name}, {count:,} of {fits:,}")
            flagged += [f"{name}, {own[flag]:,} {flag}" for flag in self.flags if own[flag]]
        text = f"Failed fits are left out: {'; '.join(failed)}." if failed else "No fit failed."
        return f"{text} Flagged fits are kept: {'; '.join(flagged)}." if flagged else text

    def _cell(self, cell_id: str) -> str:
        """Return a ``cell_id`` in the report's names."""
        pairs = (setting.partition("=") for setting in cell_id.split(";"))
        return ", ".join(self.run.names.setting(a, text) if text else a for a, _, text in pairs)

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
            [self.run.names[row[0]], *map(self._cell, row[1:])]
            + [Entry(f"{n:,}") for n in (self._fits(own), *(own[one] for one in names))]
            for row, own in counts.items()
            if row in kept
        ]
        if left := len(counts) - len(rows):
            more = f"{counted(left, 'row')} with no more failures than these"
            notes += (f"Left to {whole(self.run, 'failures')}: {more}.",)
        kinds = ["", *("flag" if one in self.flags else "status" for one in names)]
        table = Table([*fields, "fits", *names], rows, len(fields), [kinds])
        return table._replace(name=name, title=title, notes=[("", note) for note in notes])
