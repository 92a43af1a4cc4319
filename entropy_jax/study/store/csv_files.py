"""CSV files in which a user's text stays text, also in a spreadsheet."""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from entropy_jax.specs.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

# A spreadsheet runs a cell that starts like this as a formula, unless an apostrophe comes first.
_FORMULA = re.compile(r"'|[\t\r\n]|\s*[=+\-@]")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_TEXT_COLUMNS = frozenset({
    "estimator", "parameter", "statistic", "cell_id", "cell", "published", "verdict", "note",
    "paper", "table", "condition", "variant",
})  # fmt: skip


class CsvTable(NamedTuple):
    """Named columns and rows of plain values. None and NaN are missing."""

    columns: list[str]
    rows: list[list[Any]]

    def texts(self) -> Iterator[dict[str, str]]:
        """Yield each row as :func:`stream` would from its file."""
        for row in self.rows:
            texts = ("" if value is None or value != value else str(value) for value in row)
            yield dict(zip(self.columns, texts, strict=True))

    def frame(self) -> "pd.DataFrame":
        """Return the rows as a frame. A column that holds any text is text throughout."""
        import pandas as pd

        frame = pd.DataFrame(self.rows, columns=self.columns, dtype=object)
        for name, column in frame.items():
            text = str if any(isinstance(value, str) for value in column) else lambda value: value
            frame[name] = [float("nan") if value is None else text(value) for value in column]
        return frame


def to_csv(table: CsvTable) -> str:
    """Return the table as CSV, with every digit of its numbers."""
    buffer = io.StringIO()
    writer = csv.writer(buffer, lineterminator="\n")
    writer.writerows([_cell(value) for value in row] for row in [table.columns, *table.rows])
    return buffer.getvalue()


def _cell(value: Any) -> Any:
    if isinstance(value, str):
        return f"'{value}" if _FORMULA.match(value) and not _NUMBER.fullmatch(value) else value
    return None if value != value else value


def read_frame(source: Path) -> "pd.DataFrame":
    """Read what :func:`to_csv` wrote."""
    import pandas as pd  # Slow to import, and a run does not need it.

    # Before 3.1 the default parser could be off in the last digit.
    older = tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1)
    frame = pd.read_csv(
        source,
        dtype=dict.fromkeys(_TEXT_COLUMNS, str),
        keep_default_na=False,
        na_values=[""],
        **({"float_precision": "round_trip"} if older else {}),
    )
    for name in frame.columns:
        if name in _TEXT_COLUMNS:
            frame[name] = frame[name].fillna("")
        if pd.api.types.is_string_dtype(frame[name].dropna()):
            frame[name] = frame[name].str.removeprefix("'")
    return frame.rename(columns=lambda name: name.removeprefix("'"))


def stream(
    path: Path, columns: Iterable[str] = (), advice: str = "Run the study again."
) -> Iterator[dict[str, str]]:
    """Yield the rows of a results CSV file as text. It must have these columns."""
    with path.open(encoding="utf-8", newline="") as file:
        try:
            rows = ([text.removeprefix("'") for text in row] for row in csv.reader(file) if row)
            names = next(rows, [])
            if missing := set(columns) - set(names):
                raise csv.Error(f"no column {missing}")
            yield from (dict(zip(names, row, strict=True)) for row in rows)
        except (ValueError, csv.Error):
            raise InputError(f"{path}: this is damaged. {advice}") from None
