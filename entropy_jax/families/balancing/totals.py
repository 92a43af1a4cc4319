"""Read a labelled table's totals: from its own margins, or from files of numbers by label."""

from collections.abc import Collection, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from entropy_jax.data.grid import is_number
from entropy_jax.families.balancing.read import CELL, LabelledGrid, is_margin, label
from entropy_jax.families.balancing.settings import NOUNS
from entropy_jax.specs.data_file import DataFile
from entropy_jax.specs.errors import InputError


class WithTotals(NamedTuple):
    """A table without its margins, its totals, and what its user should know of the reading."""

    table: pd.DataFrame
    row_totals: pd.Series
    column_totals: pd.Series
    notes: list[str]


def read_vector(path: Path, options: DataFile, labels: Collection[str]) -> pd.Series:
    """Return numbers by label, from two columns with or without a heading, or from two rows."""
    grid, known = LabelledGrid.read(path, options), set(labels)
    rows = grid.rows
    across, down = (
        sum(label(cell) in known for cell in cells)
        for cells in (rows[0][1], [cells[0] for _, cells in rows])
    )
    if len(rows) == 2 and across > down:
        (_, names), (line, values) = rows
        names = [""] * (len(values) - len(names)) + names
        rows = [(line, list(pair)) for pair in zip(names, values, strict=False) if any(pair)]
    if not any(is_number(cell) for _, cells in rows for cell in cells[2:]):
        rows = [(line, cells[:2]) for line, cells in rows]  # The rest are remarks.
    if any(any(cells[2:]) for _, cells in rows[:1]):
        raise grid.fault(rows[0][0], "expected two columns: labels, and one number for each.")

    def is_heading(position: int) -> bool:
        name, value = [*rows[position][1], ""][:2]
        spare = position == 0 and len(rows) > len(known)  # A heading may be a year.
        return label(name) not in known and (spare or not name or not is_number(value))

    first = next((position for position in range(len(rows)) if not is_heading(position)), 0)
    return grid.matrix([(rows[0][0], ["", CELL]), *rows[first:]]).iloc[:, 0]


def read_with_totals(path: Path, options: DataFile, files: Sequence[Path | None]) -> WithTotals:
    """Read a table, and the totals of its rows and columns from ``files`` or else its margins.

    An empty cell is zero. A margin is the last column or row, with a label such as Total.
    """
    grid, others = LabelledGrid.read(path, options), options.model_copy(update={"sheet": None})
    whole, labels, totals, notes = grid.matrix(), [], [], grid.notes
    for index, file in zip(whole.axes, files, strict=True):
        given = None if file is None else _without_sum(read_vector(file, others, index), index)
        listed = given is not None and index[-1] in given.index
        labels.append(index[:-1] if is_margin(index[-1]) and not listed else index)
        totals.append(given)
    for axis, (noun, other) in enumerate((NOUNS, NOUNS[::-1])):
        last = whole.axes[1 - axis][-1]
        if totals[axis] is None and last in labels[1 - axis]:
            raise InputError(
                f"{path}: the {noun} totals are missing, as the last {other} is '{last}'. Add a "
                f"last {other} labelled Total, or name a file in --{noun}-totals."
            )
        if totals[axis] is None:
            totals[axis] = whole.xs(last, axis=1 - axis)[labels[axis]]
        elif last not in labels[1 - axis]:
            notes.append(f"The {other} '{last}' of {path} is taken for old totals, and left out.")
        for name in [name for name in labels[axis] if is_margin(name)][:1]:
            notes.append(
                f"The {noun} '{name}' is balanced like any other. If it is a sum, remove it."
            )
    return WithTotals(whole.loc[labels[0], labels[1]].fillna(0), totals[0], totals[1], notes)


def _without_sum(totals: pd.Series, labels: pd.Index) -> pd.Series:
    """Drop a last entry that is the grand total."""
    name, value = totals.index[-1], totals.iloc[-1]
    adds_up = np.isnan(value) or np.isclose(totals.iloc[:-1].sum(), value, rtol=1e-2)
    return totals.iloc[:-1] if is_margin(name) and (name not in labels or adds_up) else totals
