"""Arrange labelled results in the rows and columns of a table."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import groupby
from typing import Any, Generic, TypeVar

from entropy_jax.report.tables.table import Entry, Labels, Table
from entropy_jax.study.plan.layouts import ESTIMATOR, PARAMETER, STATISTIC, owner

Record = Mapping[str, Any]
Item = TypeVar("Item")

_MOST_PARAMETERS = 40


def _heading(field: str, label: str) -> str:
    """Return a column's heading: a condition's value needs its name, and an estimator does not."""
    evident = field in ("", ESTIMATOR, PARAMETER, STATISTIC)
    return label if evident or not label else f"{field}={label}"


class Grid(Generic[Item]):
    """Items placed by their fields. A missing field is empty.

    They are in the order of ``rank(field, label)``, and then in that of their first appearance.
    """

    def __init__(
        self,
        items: Iterable[tuple[Record, Item]],
        rows: Sequence[str],
        columns: Sequence[str],
        rank: Callable[[str, str], int] = lambda *_: 0,
    ) -> None:
        def labels(fields: Record, names: Sequence[str]) -> Labels:
            return tuple(str(fields.get(name, "")) for name in names)

        def ordered(found: Iterable[Labels], names: Sequence[str]) -> list[Labels]:
            return _grouped(sorted(dict.fromkeys(found), key=lambda x: list(map(rank, names, x))))

        self.rows, self.columns = rows, columns
        self.cells = {(labels(own, rows), labels(own, columns)): item for own, item in items}
        self.down = ordered((row for row, _ in self.cells), rows)
        self.across = ordered((column for _, column in self.cells), columns)

    def table(
        self,
        entry: Callable[[Item], Entry],
        field: Callable[[str], str] = str,
        label: Callable[[str, str], str] = lambda _, text: text,
        heading: Callable[[str, str], str] = _heading,
    ) -> Table:
        """Return the table, given the texts for a field, a row's label and a column's heading."""
        heads = [[heading(n, one[at]) for one in self.across] for at, n in enumerate(self.columns)]
        *spanners, last = heads or [["value"]]
        shown = {place: entry(item) for place, item in self.cells.items()}
        body = [
            [*map(label, self.rows, row), *(shown.get((row, one), Entry()) for one in self.across)]
            for row in self.down
        ]
        return Table([*map(field, self.rows), *last], body, len(self.rows), spanners)


def pivot(
    entries: Iterable[tuple[Record, Entry]], rows: Sequence[str], columns: Sequence[str]
) -> Table:
    """Place entries by their fields, in order of first appearance."""
    return Grid(entries, rows, columns).table(lambda entry: entry)


def without_repeats(
    records: list[Record], fields: Sequence[str], estimators: Iterable[str]
) -> list[Record]:
    """Blank another estimator's setting, so that OLS has one row however GME's support is swept.

    ``fields`` are those of the rows, or of the lines. A setting stays if it moves any of the
    estimator's numbers, as it can through a ratio or through common replications.
    """
    for axis in fields if ESTIMATOR in fields else ():
        if (own := owner(axis, estimators)) is None:
            continue
        seen: dict[tuple, Labels] = {}
        moved = {(own, record.get("baseline")) for record in records}
        for record in records:
            names = list(record)[: list(record).index(ESTIMATOR)]  # The axes come first.
            pair = record[ESTIMATOR], record.get("baseline")
            key = (*(record[n] for n in (*names, PARAMETER, STATISTIC) if n != axis), *pair)
            numbers = record["value"], record["mcse"], record["n_used"]
            if seen.setdefault(key, numbers) != numbers or pair[1] == own:
                moved.add(pair)
        records = [
            one if (one[ESTIMATOR], one.get("baseline")) in moved else {**one, axis: ""}
            for one in records
        ]
    return records


def _grouped(labels: Iterable[Labels]) -> list[Labels]:
    """Keep labels with a common beginning together."""
    distinct = list(dict.fromkeys(labels))
    first: dict[Labels, int] = {}
    for index, label in enumerate(distinct):
        for end in range(len(label)):
            first.setdefault(label[: end + 1], index)
    return sorted(distinct, key=lambda label: [first[label[: i + 1]] for i in range(len(label))])


def measure(record: Record) -> tuple[float, float]:
    """Return a summary row's value and Monte Carlo error; NaN where there is none."""
    return float(record["value"] or "nan"), float(record["mcse"] or "nan")


def counts(record: Record) -> tuple[int, int]:
    """Return the replications that a row uses, and those that were run; 0 if that is unknown."""
    return int(record["n_used"]), int(record.get("n_run", 0))


def first_rows(
    summary: Iterable[Record], rows: Sequence[str], most: int
) -> tuple[list[Record], int]:
    """Return the records of a table's first rows, and count the rows that are left out.

    Each statistic keeps only its first parameters, so that a wide model leaves room for every
    estimator. The records are read once, and only those that are shown are held.
    """
    parameters: dict[str, set[str]] = {}
    kept: list[Record] = []
    shown = total = 0
    for _, row in groupby(summary, key=lambda record: [record[name] for name in rows]):
        total += 1
        if shown == most:
            continue
        before = len(kept)
        for record in row:
            seen = parameters.setdefault(record["statistic"], set())
            if len(seen) < _MOST_PARAMETERS or record["parameter"] in seen:
                seen.add(record["parameter"])
                kept.append(record)
        shown += len(kept) > before
    return kept, total - shown
