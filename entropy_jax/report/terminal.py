"""Results as text tables."""

from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

from entropy_jax.core.status import Flag, Status, flag_labels
from entropy_jax.report.compared import Compared, tally
from entropy_jax.report.tables.papers import published_tables
from entropy_jax.report.tables.pivot import summary_tables
from entropy_jax.report.tables.table import to_text
from entropy_jax.study.store.csv_files import stream
from entropy_jax.study.store.manifest import read_manifest
from entropy_jax.study.summary.summarise import counted_rows, read_rows

_MOST_ROWS = 150
_MOST_WARNINGS = 10
_WIDTH = 118


def summary_text(folder: Path, axes: Sequence[str]) -> str:
    """Return a study's summary, with one column for each statistic, and then its tests."""
    study, rows = read_manifest(folder)["study"], [*axes, "estimator", "parameter"]
    read = partial(read_rows, folder, axes)
    tables = summary_tables(lambda: counted_rows(read, axes), study, rows, _MOST_ROWS)
    texts = [to_text(table, _WIDTH) for table, _, _ in tables.values()]
    hidden = sum(count for _, _, count in tables.values())
    more = f" {hidden:,} more rows are in summary.csv." if hidden > 0 else ""
    return "\n\n".join([*texts, f"Monte Carlo standard errors are in brackets.{more}"])


def failure_lines(folder: Path) -> list[str]:
    """Return a line for each estimator and cell that has failed or flagged fits."""
    names = [status.label for status in Status][1:] + list(map(flag_labels, Flag))
    lines, short = [], False
    for row in stream(folder / "failures.csv"):
        short |= row.get("precision") == "ceiling"
        counts = ", ".join(f"{int(row[name]):,} {name}" for name in names if int(row.get(name, 0)))
        where = "" if row["cell_id"] == "all" else f" at {row['cell_id']}"
        total = sum(int(row[status.label]) for status in Status)
        lines += [f"{row['estimator']}{where}: {counts}, of {total:,} fits"] if counts else []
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
