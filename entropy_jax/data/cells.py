"""Turn columns of cells into numbers where they are numbers, and note what stays in doubt."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from entropy_jax.data.columns import matches, parse_numbers
from entropy_jax.data.numerals import Numerals, plain_numbers
from entropy_jax.specs.data_file import DataFile

UNSAVED = "#UNSAVED!"
_FAILED = r"#(?:DIV/0!|VALUE!|REF!|NUM!|NAME\?|SPILL!|UNSAVED!|##+)"
_MISSING_WORD = r"NA|N/A|n/a|#N/A|NaN|nan|NULL|null|<NA>|\.|\\N"


def typed_columns(
    names: Sequence[str],
    cells: list[Any],
    index: pd.Index,
    source: str,
    options: DataFile,
    delimiter: str | None,
) -> pd.DataFrame:
    """Return the table. ``cells`` holds each column's text, and is emptied to save memory.

    A column's decimal mark is the given one, else the one that it shows, else the one that the
    rest of the file shows. A doubt is raised only when a model uses the column.
    """
    columns: list[Any] = []
    shown = set()
    while cells:
        text = pd.Series(pd.arrays.ArrowStringArray(cells.pop(0))).str.strip()
        text = text.mask(text.isin(["", *(options.missing or ())]))
        numbers = None if options.decimal == "," else plain_numbers(text)
        # Only 1.234 can be misread, and one 0.5 or 1.25 in the column rules that out.
        if numbers is not None and not text.str.contains(".", regex=False).any():
            columns.append(numbers)
        elif numbers is not None and matches(text[:100], r".*\.(\d\d?|\d{4,})|-?0\..*").any():
            columns.append(numbers)
            shown.add(".")
        else:
            columns.append(Numerals(text))
            shown |= {columns[-1].mark()} - {None} if columns[-1].numeric else set()
    # One odd column does not make a comma-separated file one with decimal commas.
    usual = next(iter(shown)) if len(shown) == 1 and delimiter not in shown else None
    doubts = {}
    for position, (name, column) in enumerate(zip(names, columns, strict=True)):
        if isinstance(column, Numerals):
            mark = options.decimal or column.mark() or usual
            if doubt := _doubt(column, mark, delimiter, "," in shown):
                doubts[name] = f"{source}, {index.name} {index[doubt[0]]}: '{name}' {doubt[1]}"
            columns[position] = _typed(column, mark or ".", options)
    if options.missing:
        codes = parse_numbers(pd.Series(options.missing, dtype="string[pyarrow]"))[0]
        columns = [
            np.where(np.isin(one, codes), np.nan, one) if isinstance(one, np.ndarray) else one
            for one in columns
        ]
    frame = pd.DataFrame(dict(enumerate(columns)), index=index, copy=True).set_axis(names, axis=1)
    columns.clear()
    pa.default_memory_pool().release_unused()  # Or Arrow keeps the text's space during the fit.
    frame.attrs = {"source": source, "doubts": doubts}
    return frame


def _typed(column: Numerals, mark: str, options: DataFile) -> Any:
    text = column.rewritten(mark)
    numbers, words = parse_numbers(text)
    if not words.any():
        return numbers
    if 2 * words.sum() > text.count():
        text = column.text
    if options.missing is None:
        text = text.mask(matches(text, _MISSING_WORD))
    return text.str.normalize("NFC").array


def _doubt(
    column: Numerals, mark: str | None, delimiter: str | None, commas: bool
) -> tuple[int, str] | None:
    """Return the first cell that cannot be trusted, and why."""
    text = column.text
    for first in np.flatnonzero(matches(text, _FAILED))[:1]:
        if text[first] == UNSAVED:
            return first, "holds a formula with no stored result. Open the workbook and save it."
        return first, f"holds the spreadsheet error {text[first]}. Correct it, or leave it empty."
    if not column.numeric:
        return None
    if mark is None:
        for first in column.ambiguous()[:1]:
            # Beside 950, 1.234 may well be a thousand; beside 9.500 it is not.
            mixed = delimiter != "," and matches(column.bare, r"-?\d{1,3}").any()
            if commas or mixed or delimiter == ";" or matches(column.bare, ".*,.*").any():
                problem = f"holds {text[first]}, where the mark may be decimal or group thousands."
                return first, f"{problem} Set data.decimal to '.' or ','."
        return None
    odd = (column.fits["."] | column.fits[","]) & ~column.fits[mark]
    for first in np.flatnonzero(odd)[:1]:
        problem = f"holds {text[first]}, but the decimal mark is taken to be '{mark}'."
        return first, f"{problem} Write its numbers one way, or correct data.decimal."
    return None
