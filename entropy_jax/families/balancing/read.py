"""Read a matrix with labels down its side and across its top.

Labels stay text: 01 is not 1, and NA is Namibia. The cells are numbers as in any data file.
"""

import re
from collections.abc import Iterable, Sequence
from itertools import zip_longest
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from entropy_jax.data.cells import typed_columns
from entropy_jax.data.columns import Columns, matches, parse_numbers, tidy
from entropy_jax.data.grid import Grid, Row, is_number
from entropy_jax.data.tables import read_table
from entropy_jax.specs.data_file import DataFile
from entropy_jax.specs.errors import InputError

CELL = "a cell"
"""What the readers' messages call the one column that all cells are read as."""

_MARGIN = re.compile(
    r"(?<![^\W_])((sub|grand|row|col|column)?(total|target|sum)s?|summe|(ins)?gesamt|totale|totaal)"
    r"(?![^\W_])",
    re.IGNORECASE,
)
_REMARK = re.compile(r"#|//|[*©]|(sources?|notes?|quelle|fuente|fonte)\s*:", re.IGNORECASE)
_REMARKS = re.compile(r"(remark|(foot)?note|comment|source|(be|an)merkung(en)?)s?", re.IGNORECASE)
_GUARD = re.compile(r"^'(?='|\s*[=+\-@])")  # What keeps a spreadsheet from running a label.


def is_margin(name: str) -> bool:
    """Return whether a label names a sum, as Total and row_target do."""
    return bool(_MARGIN.search(name))


def label(cell: str) -> str:
    """Return the label in a cell."""
    return _GUARD.sub("", tidy(cell))


class LabelledGrid(Grid):
    """The rows of a labelled table, from its header on, with each row's label first."""

    rows: list[Row]
    notes: list[str]

    @classmethod
    def read(cls, path: Path, options: DataFile) -> "LabelledGrid":
        """Find the table in a text file or a workbook."""
        found = read_table(path, options, cls).attrs
        grid = found.get("grid")
        if not isinstance(grid, cls):
            raise InputError(f"{path}: a labelled table is read from text or xlsx. Save it as CSV.")
        grid.notes = [f"{path}:{found['advice']}"] if found["advice"] else []
        return grid

    def frame(self, rows: Iterable[Row]) -> pd.DataFrame:
        """Keep the rows without the titles and notes around them. The frame has only labels."""
        kept = [(line, [cell.strip() for cell in cells]) for line, cells in rows]
        kept = [(line, cells) for line, cells in kept if any(cells) and not _is_remark(cells)]
        wide = [cells for _, cells in kept if len(_filled(cells)) > 1]
        if not wide:
            raise InputError(f"{self.source}: there is no table here. Give labels and numbers.")
        start = min(_filled(cells)[0] for cells in wide)
        kept = [(line, cells[start:] or [""]) for line, cells in kept]
        counts = np.array([len(_filled(cells[1:])) for _, cells in kept])
        first, last = np.argmax(counts >= 0.6 * counts.max()), np.flatnonzero(counts)[-1]
        # A last label without cells is an empty row if it lines up with the table, else a note.
        for line, cells in kept[last + 1 :]:
            above, previous = kept[last]
            if line > above + 1 or len(cells) < len(previous) or is_margin(previous[0]):
                break
            last += 1
        self.rows = _trimmed(kept[first : last + 1])
        frame = pd.DataFrame(columns=[*self.rows[0][1], *(cells[0] for _, cells in self.rows)])
        frame.attrs = {"grid": self, "advice": ""}
        return frame

    def matrix(self, rows: Sequence[Row] | None = None) -> pd.DataFrame:
        """Return the table under the first row: NaN where a cell is empty, and zero for a dash."""
        (line, header), *body = rows or self.rows
        body = [row for row in body if row[1] != header]
        if body and not body[0][1][0] and not any(map(is_number, body[0][1])):
            body = body[1:]  # The columns' units.
        if not body:
            raise self.fault(line, "no rows follow these labels. Add them.")
        if self.delimiter and all(len(_filled(cells)) == len(header) + 1 for _, cells in body):
            header = ["", *header]  # R gives its row names no heading.
        width = _filled(header)[-1] + 1
        body = [self._fitted(row, width, row is body[-1]) for row in body]
        used = [j for j in range(1, width) if header[j] or any(cells[j] for _, cells in body)]
        if not all(header[j] for j in used):
            raise self.fault(line, f"a column has no label. Give it one in this {self.noun}.")
        lines = [number for number, _ in body]
        index, columns = [label(cells[0]) for _, cells in body], [label(header[j]) for j in used]
        for labels, places in ((columns, [line] * len(used)), (index, lines)):
            for position in np.flatnonzero(pd.Index(labels).duplicated())[:1]:
                problem = f"the label '{labels[position]}' appears twice. Give each its own."
                raise self.fault(places[position], problem)
        values = self._numbers([cells[j] for _, cells in body for j in used], lines, columns)
        return pd.DataFrame(values, pd.Index(index, name=label(header[0]) or None), columns)

    def _fitted(self, row: Row, width: int, last: bool) -> Row:
        """Return a row at the header's width. A last one may lack the corner of the margins."""
        line, cells = row
        short = self.delimiter and 1 < len(cells) < width - (last and is_margin(cells[0]))
        if short or any(cells[width:]):
            problem = f"this has {len(cells) - 1} cells under {width - 1} labels."
            raise self.fault(line, f"{problem} Give each column a label, and each cell a place.")
        if not cells[0]:
            raise self.fault(line, "this row has no label. Give it one in the first column.")
        return line, (cells + [""] * width)[:width]

    def _numbers(self, texts: list[str], lines: list[int], columns: list[str]) -> np.ndarray:
        """Read all cells as one column, so that one decimal mark holds for the whole table."""
        cells = pd.Series(texts, dtype="string[pyarrow]")
        blank, dashes = matches(cells, ""), matches(cells, "[-–—－]+")
        column = pa.chunked_array([pa.array(cells.mask(dashes, ""), pa.large_string())])
        index = pd.Index(np.repeat(lines, len(columns)), name=self.noun)
        frame = typed_columns([CELL], [column], index, self.source, self.options, self.delimiter)
        typed = Columns(frame).series(CELL)
        values = typed.to_numpy() if typed.dtype == float else parse_numbers(typed)[0]
        for position in np.flatnonzero(~np.isfinite(values) & ~blank & ~dashes)[:1]:
            (row, place), text = divmod(position, len(columns)), texts[position][:60]
            advice = "Correct it; write 0 if there is nothing."
            if re.fullmatch(r"\([\d.,]+\)", text):
                advice = "If it is negative, write it with a minus sign."
            problem = f"'{columns[place]}' holds '{text}', which is not a number. {advice}"
            raise self.fault(lines[row], problem)
        return np.where(dashes, 0, values).reshape(len(lines), len(columns))


def _filled(cells: list[str]) -> list[int]:
    return [position for position, cell in enumerate(cells) if cell]


def _trimmed(rows: list[Row]) -> list[Row]:
    """Leave out empty columns before the labels, and columns of remarks after the numbers."""
    columns = list(zip_longest(*(cells for _, cells in rows), fillvalue=""))
    start = next((j for j, (_, *cells) in enumerate(columns) if any(cells)), 0)
    heading, *labels = columns[start]
    if heading and all(map(is_number, labels)) and not set(labels) <= set(rows[0][1]):
        start = 0  # These are cells, and it is the labels that are missing.
    ends = [j + 1 for j, (_, *cells) in enumerate(columns) if any(map(is_number, cells))]
    for end in range(max([start + 2, *ends]), len(columns)):
        if is_margin(columns[end - 1][0]) or _REMARKS.fullmatch(columns[end][0]):
            return [(line, cells[start:end] or [""]) for line, cells in rows]
    return [(line, cells[start:] or [""]) for line, cells in rows]


def _is_remark(cells: list[str]) -> bool:
    """Return whether a row is a comment or a note, and not one whose label starts like one."""
    first, *rest = filter(None, cells)
    return bool(_REMARK.match(first)) and len(rest) < 2 and not any(map(is_number, rest))
