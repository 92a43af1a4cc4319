"""Tables of our values beside published ones."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from string import ascii_lowercase

from entropy_jax.papers.published import fields_of
from entropy_jax.report.compared import Compared, distance, outcome, table_name, tally
from entropy_jax.report.formats import ABSENT, like_published
from entropy_jax.report.tables.pivot import Record, counts, pivot
from entropy_jax.report.tables.table import Entry, Labels, Table

_REMARKS = {
    "weak": "Weak: the band is wider than the published value, so a match says little",
    "diverged": "Diverged: our value is too noisy to be compared, and counts as differing",
}


def published_tables(paper: Compared) -> Iterator[Table]:
    """Yield the tables that have cells, in the paper's layout, each before its other variants."""
    entries = [*paper.spec.studies, *paper.spec.fits]
    reread = {name for entry in entries if entry.variant for name in entry.tables}
    for name, spec in paper.spec.tables.items():
        for variant, every in [(paper.main_variant, paper.cells), *paper.variants.items()]:
            if not (cells := [cell for cell in every if cell["table"] == name]):
                continue
            main, (marks, notes) = every is paper.cells, _footnotes(cells)
            reading = f" ({variant})" if variant and (name in reread or not main) else ""
            labelled = [(fields_of(cell), _entry(cell, marks[cell["cell"]])) for cell in cells]
            yield pivot(labelled, spec.rows, spec.columns)._replace(
                name=f"{paper.spec.name}-{name}" + ("" if main else f"-{variant}"),
                title=f"{table_name(name)}{reading}. {spec.caption}",
                notes=[note for note in notes if note != ("", f"{variant.capitalize()}.")],
                tally=tally(cells),
                source=paper.spec.title,
            )


def _entry(cell: Record, marks: str) -> Entry:
    published, mcse, verdict = cell["published"], cell["mcse"], outcome(cell)
    error = like_published(mcse, published) if math.isfinite(mcse) else ""
    if error and mcse > 0 and float(error) == 0:
        error = f"{mcse:.1g}" if mcse < 1e-7 else f"{mcse:.{-math.floor(math.log10(mcse))}f}"
    hint = f"{verdict}: ours {cell['value']:.6g}, published {published}, band ±{cell['band']:.3g}"
    value = like_published(cell["value"], published)
    return Entry(value, error and f"({error})", published, verdict, marks, hint, *counts(cell))


def _footnotes(cells: Sequence[Record]) -> tuple[dict[str, str], list[tuple[str, str]]]:
    """Return each cell's letters, and the notes. One that holds for every cell needs no letter."""
    holders: dict[str, list[str]] = {}
    for cell in cells:
        for part in filter(None, cell["note"].split("; ")):
            holders.setdefault(_REMARKS.get(part, part), []).append(cell["cell"])
    merged: dict[Labels, list[str]] = {}
    for text, names in holders.items():
        merged.setdefault(tuple(names), []).append(text)
    marks: dict[str, list[str]] = {cell["cell"]: [] for cell in cells}
    notes, lettered = [], 0
    for named, parts in merged.items():
        letter = ""
        if len(named) < len(cells):
            letter = ascii_lowercase[lettered % 26] * (lettered // 26 + 1)
            lettered += 1
            for name in named:
                marks[name].append(letter)
        text = "; ".join(parts)
        notes.append((letter, f"{text[0].upper()}{text[1:].rstrip('.')}."))
    notes.sort(key=lambda note: bool(note[0]))
    return {name: ",".join(letters) for name, letters in marks.items()}, notes


def _counts(cells: Sequence[Record]) -> list[Entry]:
    found = Counter(map(outcome, cells))
    numbers = len(cells), found["match"] + found["weak"], found["weak"], found["differs"]
    return [Entry(f"{number:,}") for number in numbers]


def totals_table(papers: Sequence[Compared]) -> Table:
    """Return the counts of verdicts for each paper, for all, and for each other variant."""
    rows: dict[Labels, list[Entry]] = {}
    for paper in papers:
        rows[paper.spec.title, paper.main_variant] = _counts(paper.cells)
        for variant, cells in paper.variants.items():
            tables = dict.fromkeys(table_name(cell["table"]) for cell in cells)
            rows[paper.spec.title, f"({', '.join(tables)}: {variant})"] = _counts(cells)
    if len(papers) > 1:
        rows["All papers", ""] = _counts([cell for paper in papers for cell in paper.cells])
    other = ("", "A reading in brackets judges cells a second time, and is in no total.")
    notes = [other] * any(paper.variants for paper in papers)
    fields = ("paper", "reading")[: 1 + any(reading for _, reading in rows)]
    header = [*fields, "cells", "match", "of which weak", "differ"]
    body = [[*labels[: len(fields)], *numbers] for labels, numbers in rows.items()]
    return Table(header, body, len(fields), name="totals", title="Verdicts", notes=notes)


def differing_table(paper: Compared) -> Table | None:
    """Return the cells that differ, each with its band and its distance; None if all match."""
    cells = [cell for cell in paper.cells if cell["verdict"] == "differs"]
    if not cells:
        return None
    marks, notes = _footnotes(cells)
    fields = ("table", "estimator", "condition", "parameter", "statistic")
    rows = []
    for cell in cells:
        ours = _entry(cell, marks[cell["cell"]])._replace(published="", outcome="")
        sizes = f"{cell['band']:.2g}", f"{distance(cell):.2f}"
        numbers = [Entry(size.replace("nan", ABSENT)) for size in sizes]
        rows.append([*(cell[name] for name in fields), Entry(cell["published"]), ours, *numbers])
    header = [*fields, "published", "ours", "band", "gap in bands"]
    name, title = f"{paper.spec.name}-differing", f"{paper.spec.title}: the cells that differ"
    return Table(header, rows, len(fields), name=name, title=title, notes=notes)
