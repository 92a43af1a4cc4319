"""Arrange labelled results in the rows and columns of a table."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import groupby
from typing import Any

from entropy_jax.report.formats import counted, with_error
from entropy_jax.report.tables.table import Entry, Labels, Table

Record = Mapping[str, Any]

_MOST_PARAMETERS = 40
_SELF_EVIDENT = ("", "estimator", "parameter", "statistic")


def pivot(
    entries: Iterable[tuple[Record, Entry]], rows: Sequence[str], columns: Sequence[str]
) -> Table:
    """Place entries by their fields, in order of first appearance. A missing field is empty."""

    def labels(fields: Record, names: Sequence[str]) -> Labels:
        return tuple(str(fields.get(name, "")) for name in names)

    cells = {(labels(fields, rows), labels(fields, columns)): entry for fields, entry in entries}
    down, across = _grouped(row for row, _ in cells), _grouped(column for _, column in cells)
    heads = [[_heading(name, one[depth]) for one in across] for depth, name in enumerate(columns)]
    *spanners, last = heads or [["value"]]
    body = [[*row, *(cells.get((row, column), Entry()) for column in across)] for row in down]
    return Table([*rows, *last], body, len(rows), spanners)


def _grouped(labels: Iterable[Labels]) -> list[Labels]:
    """Keep labels with a common beginning together."""
    distinct = list(dict.fromkeys(labels))
    first: dict[Labels, int] = {}
    for index, label in enumerate(distinct):
        for end in range(len(label)):
            first.setdefault(label[: end + 1], index)
    return sorted(distinct, key=lambda label: [first[label[: i + 1]] for i in range(len(label))])


def _heading(field: str, label: str) -> str:
    """Return a column's heading: a condition's value needs its name, and an estimator does not."""
    return label if field in _SELF_EVIDENT or not label else f"{field}={label}"


def measure(record: Record) -> tuple[float, float]:
    """Return a summary row's value and Monte Carlo error; NaN where there is none."""
    return float(record["value"] or "nan"), float(record["mcse"] or "nan")


def counts(record: Record) -> tuple[int, int]:
    """Return the replications that a row uses, and those that were run; 0 if that is unknown."""
    return int(record["n_used"]), int(record.get("n_run", 0))


def by_statistic(
    records: Iterable[Record], rows: Sequence[str], columns: Labels = ("statistic",)
) -> Table:
    """Return the values and Monte Carlo errors of a summary's rows."""

    def entry(record: Record) -> Entry:
        used, run = counts(record)
        hint = f"from {counted(used, 'replication')}"
        return Entry(*with_error(*measure(record)), hint=hint, used=used, run=run)

    return pivot(((record, entry(record)) for record in records), rows, columns)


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


def summary_tables(
    read: Callable[[], Iterable[Record]], study: Record, fields: Sequence[str], most: int
) -> dict[str, tuple[Table, list[Record], int]]:
    """Arrange a summary as the tables ``summary`` and ``tests``, leaving out one that is empty.

    ``study`` is the manifest's. The tests' table has a column for each test. With each table come
    its records and the count of rows that it leaves out.
    """
    of_tests = {
        one.get("label", one["kind"]) for one in study["statistics"] if one["kind"] == "rejection"
    }
    layouts: dict[str, Labels] = {"summary": ("statistic",)}
    layouts |= {"tests": ("statistic", "parameter")} if of_tests else {}
    tables = {}
    for name, columns in layouts.items():
        rows = [field for field in fields if field not in columns]
        own = (one for one in read() if (one["statistic"] in of_tests) == (name == "tests"))
        records, hidden = first_rows(own, rows, most)
        if records:
            tables[name] = by_statistic(records, rows, columns), records, hidden
    return tables
