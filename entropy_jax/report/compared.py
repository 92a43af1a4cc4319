"""Read the verdicts that a folder holds, paper by paper."""

import math
import re
from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from entropy_jax.papers.published import COLUMNS, bundled_papers
from entropy_jax.papers.settings import PaperSpec
from entropy_jax.report.tables.pivot import Record
from entropy_jax.specs.errors import InputError
from entropy_jax.study.store.csv_files import stream


class Compared(NamedTuple):
    """A paper, its cells with their verdicts, and those of other readings of its tables."""

    spec: PaperSpec
    cells: list[Record]
    variants: dict[str, list[Record]]

    @property
    def main_variant(self) -> str:
        """The name of the reading that ``cells`` follow; empty if it needs none."""
        return self.spec.main_variant or ""


def read_compared(folder: Path) -> list[Compared]:
    """Return the papers in a folder's ``comparison.csv`` and ``variants.csv``, if it has those."""
    cells = _cells(folder / "comparison.csv") + _cells(folder / "variants.csv")
    papers: dict[str, Compared] = {}
    for cell in cells:
        if cell["paper"] not in papers:
            papers[cell["paper"]] = Compared(bundled_papers(cell["paper"])[0].spec, [], {})
        paper = papers[cell["paper"]]
        variant = cell.get("variant") or paper.main_variant
        if variant == paper.main_variant:
            paper.cells.append(cell)
        else:
            paper.variants.setdefault(variant, []).append(cell)
    return list(papers.values())


def _cells(path: Path) -> list[Record]:
    cells: list[Record] = []
    for row in stream(path) if path.is_file() else ():
        if not set(COLUMNS) - {"n_run"} <= set(row):  # Version 0.1.0 did not write that one.
            raise InputError(f"{path}: entropy-jax did not write this. Name a results folder.")
        cells.append(row | {name: float(row[name] or "nan") for name in ("value", "mcse", "band")})
    return cells


def outcome(cell: Record) -> str:
    """Return ``match``, ``differs``, or ``weak`` for a match that noise swamps."""
    weak = cell["verdict"] == "match" and "weak" in cell["note"].split("; ")
    return "weak" if weak else str(cell["verdict"])


def tally(comparison: Iterable[Record]) -> str:
    """Return a phrase that counts the matches, and the weak ones among them."""
    counts = Counter(map(outcome, comparison))
    text = f"{counts['match'] + counts['weak']} of {counts.total()} cells match"
    return f"{text} ({counts['weak']} of them weakly)" if counts["weak"] else text


def distance(cell: Record) -> float:
    """Return ours - published in units of the cell's band."""
    gap = float(cell["value"]) - float(cell["published"])
    return gap / float(cell["band"]) if cell["band"] else math.nan


def table_name(name: str) -> str:
    """Return "Table 2" for the name 2, and "Box 2.1" for box2.1."""
    named = re.fullmatch(r"([a-z]*)(\d.*)", name)
    return f"{(named[1] or 'table').title()} {named[2]}" if named else name
