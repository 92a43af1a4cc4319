"""Read a user's data file, whatever saved it."""

import io
import os
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_list_like

from entropy_jax.data import delimited
from entropy_jax.data.columns import Columns, parse_numbers, tidy
from entropy_jax.data.grid import Grid
from entropy_jax.data.text import read_bytes
from entropy_jax.specs.data_file import DataFile
from entropy_jax.specs.errors import InputError

_SIGNATURES = {b"PK\x03\x04": "xlsx", b"PAR1": "Parquet", b"<stata_dta>": "Stata"}
_UNREAD = {
    b"\xd0\xcf\x11\xe0": "an old (.xls) or password-protected workbook",
    b"\x1f\x8b": "a compressed file",
    b"%PDF": "a PDF",
    b"$FL2": "an SPSS file",
    b"\0" * 12 + b"\xc2\xea\x81\x60": "a SAS file",
}
_EXTENSIONS = {".dta": "Stata", ".parquet": "Parquet"}
_ONLY_FOR = {
    "sheet": ("xlsx",),
    "header": ("text", "xlsx"),
    "decimal": ("text", "xlsx"),
    "delimiter": ("text",),
    "encoding": ("text",),
}


def as_table(data: Any) -> pd.DataFrame:
    """Return a DataFrame, a mapping of columns or the table in a file as a DataFrame."""
    if isinstance(data, pd.DataFrame):
        return data
    if isinstance(data, str | os.PathLike):
        return read_table(Path(data))
    if not isinstance(data, Mapping):
        wanted = "a DataFrame, a mapping of columns or a file's path"
        advice = " Pass the table as data=." * (data is None)
        raise InputError(f"data: expected {wanted}, but found {type(data).__name__}.{advice}")
    columns = {
        name: np.asarray(one) if hasattr(one, "__dlpack__") else one for name, one in data.items()
    }
    try:
        return pd.DataFrame(columns)
    except ValueError:
        raise InputError("data: give each column as one array, all of the same length.") from None


def as_rows(data: Any, index: pd.Index) -> pd.DataFrame:
    """Return new rows as a table. One row may be a Series or a mapping of single values.

    A row taken from a DataFrame keeps its label, but the names are those of the fitted ``index``.
    """
    if isinstance(data, Mapping) and not any(map(is_list_like, data.values())):
        return as_table({name: np.atleast_1d(value) for name, value in data.items()})
    if not isinstance(data, pd.Series):
        return as_table(data)
    if data.index.inferred_type != "string":
        return data.to_frame()
    row = data.to_frame().T.infer_objects()
    # Beside years, 0 is the row's number in a table that has no such index.
    counted = row.index.dtype.kind == index.dtype.kind == "i" and row.index[0] < index.min()
    if data.name is None or counted or row.index.nlevels != index.nlevels:
        return row
    return row if index.name in ("line", "row") else row.rename_axis(index.names)


def read_table(
    path: Path, options: DataFile | None = None, grid: type[Grid] = Grid
) -> pd.DataFrame:
    """Return the table in a delimited text, xlsx, Stata or Parquet file.

    The index holds the lines or rows as the file's own program numbers them. A column with words
    in it stays text: :class:`~entropy_jax.data.columns.Columns` judges it if a model uses it.
    ``grid`` finds the table among the rows of a text file or a sheet.
    """
    options = options or DataFile()
    content = read_bytes(path)
    kind = _format(path, content)
    for name, kinds in _ONLY_FOR.items():
        if kind not in kinds and getattr(options, name) is not None:
            raise InputError(f"{path}: data.{name} does not apply to {kind} files. Remove it.")
    if kind == "text":
        return delimited.read(content, str(path), options, grid)
    from entropy_jax.data import sheets  # Slow to import, and text files do not need it.

    try:
        with warnings.catch_warnings(action="ignore"):  # Of styles and other things not read.
            if kind == "xlsx":
                return sheets.read(content, str(path), options, grid)
            return _typed(content, kind, str(path), options)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # A damaged file can make these libraries raise anything.
        problem = str(error).partition("\n")[0][:100].rstrip(".") or type(error).__name__
        advice = "Save it again, or as CSV."
        raise InputError(f"{path}: this cannot be read as {kind} ({problem}). {advice}") from None


def _format(path: Path, content: bytes) -> str:
    """Go by the first bytes, because a file's name is often wrong."""
    for signature, kind in _UNREAD.items():
        if content.startswith(signature):
            raise InputError(f"{path}: this is {kind}. Save it as CSV, xlsx, Stata or Parquet.")
    for signature, kind in _SIGNATURES.items():
        if content.startswith(signature):
            return kind
    return _EXTENSIONS.get(path.suffix.lower(), "text")


def _typed(content: bytes, kind: str, source: str, options: DataFile) -> pd.DataFrame:
    """Read a format that knows its columns' types."""
    if kind == "Stata":  # As in Stata, labelled values and dates are numbers.
        frame = pd.read_stata(io.BytesIO(content), convert_categoricals=False, convert_dates=False)
    else:
        frame = pd.read_parquet(io.BytesIO(content))
        named = [name for name in frame.index.names if name and name not in frame.columns]
        frame = frame.reset_index(named) if named else frame
    frame.columns = [tidy(name) for name in frame.columns]
    frame.index = pd.RangeIndex(1, len(frame) + 1, name="row")
    if options.missing:
        numbers = pd.to_numeric(pd.Series(options.missing), errors="coerce").dropna()
        frame = frame.mask(frame.isin([*options.missing, *numbers]))
    if options.skip:
        frame = frame[~np.isin(frame.index, options.skip)]
    frame.attrs = {"source": source}
    return frame


def read_regressors(path: Path, names: Sequence[str]) -> dict[str, list[float]]:
    """Return the named columns, which must hold a number in every row."""
    columns = Columns(read_table(path))
    found = {name: columns.numbers(name) for name in names}
    for name, values in found.items():
        for first in np.flatnonzero(~np.isfinite(values))[:1]:
            raise columns.fault(first, f"'{name}' has no number. Fill it, or remove the row.")
    return {name: values.tolist() for name, values in found.items()}


def read_numeric(path: Path, options: DataFile) -> dict[str, list[float | None]]:
    """Return every column of numbers, with None where a value is missing. Text is left out."""
    columns, found = Columns(read_table(path, options)), {}
    for name in filter(None, columns.positions):
        values = columns.labels(name)
        if not isinstance(values, np.ndarray):
            numbers, words = parse_numbers(pd.Series(values, dtype="string[pyarrow]"))
            if np.isfinite(numbers).sum() > words.sum():
                columns.numbers(name)  # Refuses the word that spoils a column of numbers.
            continue
        for first in np.flatnonzero(np.isinf(values))[:1]:
            raise columns.fault(first, f"'{name}' is infinite. Correct it, or leave it empty.")
        found[name] = [None if np.isnan(value) else value for value in values.tolist()]
    if not found or not len(columns.frame):
        raise columns.fault(None, "no column holds numbers. Add the data.")
    return found
