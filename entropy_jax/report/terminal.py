"""Results as text tables."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from entropy_jax.core.status import Flag, Status, flag_labels
from entropy_jax.report.compared import Compared, tally
from entropy_jax.report.formats import small_sample_remark, with_error
from entropy_jax.report.tables.papers import published_tables
from entropy_jax.report.tables.pivot import (
    Grid,
    Record,
    counts,
    first_rows,
    measure,
    without_repeats,
)
from entropy_jax.report.tables.table import Entry, to_text
from entropy_jax.study.store.csv_files import stream
from entropy_jax.study.store.manifest import read_manifest
from entropy_jax.study.summary.summarise import counted_rows, read_rows

_MOST_ROWS = 150
_MOST_WARNINGS = 10
_WIDTH = 118


def summary_text(folder: Path, axes: Sequence[str]) -> str:
    """Return a study's summary, with one column for each statistic, and then its tests."""
    study, texts, hidden = read_manifest(folder)["study"], [], 0
    statistics = study["statistics"]
    of_tests = ("rejection", "adjusted_rejection")
    tests = {one.get("label", one["kind"]) for one in statistics if one["kind"] in of_tests}

    def entry(record: Record) -> Entry:
        used, run = counts(record)
        return Entry(*with_error(*measure(record)), used=used, run=run)

    for columns in (["statistic"], ["statistic", "parameter"])[: 1 + bool(tests)]:
        rows = [field for field in (*axes, "estimator", "parameter") if field not in columns]
        summary = counted_rows(lambda name: read_rows(folder, axes, name), axes)
        own = (one for one in summary if (one["statistic"] in tests) == ("parameter" in columns))
        records, left = first_rows(own, rows, _MOST_ROWS)
        if records := without_repeats(records, rows, study["estimators"]):
            grid = Grid(((one, one) for one in records), rows, columns)
            texts.append(to_text(grid.table(entry), _WIDTH))
            hidden += left
    more = f" {hidden:,} more rows are in summary.csv." if hidden > 0 else ""
    notes = f"{small_sample_remark(study)}\nMonte Carlo standard errors are in brackets.{more}"
    return "\n\n".join([*texts, notes.lstrip()])


def failure_lines(folder: Path) -> list[str]:
    """Return a line for each estimator and cell that has failed or flagged fits."""
    names = [status.label for status in Status][1:] + list(map(flag_labels, Flag))
    lines, short = [], False
    for row in stream(folder / "failures.csv"):
        short |= row.get("precision") == "ceiling"
        found = ", ".join(f"{int(row[name]):,} {name}" for name in names if int(row.get(name, 0)))
        where = "" if row["cell_id"] == "all" else f" at {row['cell_id']}"
        total = sum(int(row[status.label]) for status in Status)
        lines += [f"{row['estimator']}{where}: {found}, of {total:,} fits"] if found else []
    lines = list(dict.fromkeys(lines))
    hidden = len(lines) - _MOST_WARNINGS
    lines = lines[:_MOST_WARNINGS] + [f"{hidden:,} more are in failures.csv"] * (hidden > 0)
    ceiling = (
        "the ceiling came before the precision where the last column of failures.csv says so. "
        "Raise replications to go on."
    )
    return [ceiling] * short + lines


def paper_text(paper: Compared) -> Iterator[str]:
    """Yield the paper's tables in each variant, with our value before each published one."""
    yield f"{paper.spec.title}\nEach cell is ours [published], and * marks one that differs."
    for table in published_tables(paper):
        yield f"{table.title}: {table.tally}"
        yield to_text(table, _WIDTH)


def total_lines(papers: Sequence[Compared]) -> Iterator[str]:
    """Yield each paper's count of matches, those of its other variants, and the sum."""
    for paper in papers:
        main = f" ({paper.main_variant})" if paper.main_variant else ""
        yield f"{paper.spec.name}{main}: {tally(paper.cells)}"
        for variant, cells in paper.variants.items():
            yield f"  {variant}: {tally(cells)}"
    if len(papers) > 1:
        yield f"all: {tally(cell for paper in papers for cell in paper.cells)}"
