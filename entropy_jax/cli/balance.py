"""The command that balances a labelled table."""

import json
import sys
import warnings
from pathlib import Path
from typing import Annotated, Any

import typer

import entropy_jax
from entropy_jax.specs.errors import InputError, SettingError

_NOT_CSV = (".xlsx", ".xls", ".parquet", ".dta", ".json")


def _file(text: str) -> Any:
    return typer.Option(metavar="FILE", help=text)


def _option(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text)


def balance(
    table: Annotated[
        Path, typer.Argument(help="A CSV or xlsx table, labelled in its first row and column.")
    ],
    row_totals: Annotated[
        Path | None, _file("Totals by label; by default the table's last column, Total.")
    ] = None,
    column_totals: Annotated[
        Path | None, _file("Totals by label; by default the table's last row, Total.")
    ] = None,
    method: Annotated[
        str, _option("NAME", "flows (RAS, GRAS), or shares (each column's coefficients).")
    ] = "flows",
    fixed: Annotated[
        Path | None, _file("A labelled table of known cells, empty elsewhere.")
    ] = None,
    row_noise: Annotated[
        str | None,
        _option("SHARE|FILE", "How far row totals may be off, such as 0.05; or that by label."),
    ] = None,
    column_noise: Annotated[str | None, _option("SHARE|FILE", "The same for the columns.")] = None,
    weight: Annotated[float, _option("W", "With noise, the objective's share on the cells.")] = 0.5,
    tolerance: Annotated[float, _option("T", "How closely each total is met.")] = 1e-10,
    max_iterations: Annotated[int, _option("N", "Give up after this many.")] = 300,
    decimal: Annotated[str | None, _option("MARK", "'.' or ',', where that is in doubt.")] = None,
    encoding: Annotated[str | None, _option("NAME", "Of text that is not Unicode.")] = None,
    sheet: Annotated[str | None, _option("NAME", "The table's sheet in a workbook.")] = None,
    out: Annotated[Path | None, _file("Write the CSV here, not to standard output.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
) -> None:
    """Balance a table to new row and column totals."""
    from entropy_jax.families.balancing import totals as margins
    from entropy_jax.families.balancing.read import LabelledGrid
    from entropy_jax.specs.data_file import DataFile

    noises = {"row_noise": _share_or_path(row_noise), "column_noise": _share_or_path(column_noise)}
    files = {
        "prior": table,
        "row_totals": row_totals or table,
        "column_totals": column_totals or table,
        "fixed": fixed,
    } | noises
    inputs = {name: path for name, path in files.items() if isinstance(path, Path)}
    if out is not None:
        _check_destination(out, list(inputs.values()))
    try:
        text = DataFile.parse({"decimal": decimal, "encoding": encoding})
        options = text.model_copy(update={"sheet": sheet})
        prior, *totals, notes = margins.read_with_totals(
            table, options, (row_totals, column_totals)
        )
        given: dict[str, Any] = {"fixed": fixed and LabelledGrid.read(fixed, text).matrix()}
        for (name, noise), labels in zip(noises.items(), prior.axes, strict=True):
            given[name] = margins.read_vector(noise, text, labels) if name in inputs else noise
        given |= {"method": method, "weight": weight, "tolerance": tolerance}
        # JAX is loaded only here, so that a fault in a file need not wait for it.
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            result = entropy_jax.balance(prior, *totals, max_iterations=max_iterations, **given)
    except SettingError as error:
        name = str(error.path[0])
        place = inputs.get(name, f"--{name.replace('_', '-')}")
        raise InputError(f"{place}: {error.problem}") from None
    except InputError as error:
        raise InputError(_with_flags(str(error))) from None

    result.warnings[:0] = map(_with_flags, notes)
    if result.converged and (out is not None or not as_json):
        _write(result.table, out)
    if as_json:
        print(json.dumps(result.to_dict(), indent=2, allow_nan=False))
    for note in result.warnings:
        print(f"warning: {note}", file=sys.stderr)
    if not result.converged:
        print(f"{result.status}: {result.message}", file=sys.stderr)
        raise typer.Exit(1)
    if row_noise or column_noise:
        print(result.message, file=sys.stderr)


def _share_or_path(given: str | None) -> Any:
    if given is None:
        return None
    try:
        return float(given[:-1]) / 100 if given.endswith("%") else float(given)
    except ValueError:
        return Path(given)


def _with_flags(message: str) -> str:
    """Name this command's options where a reader's message names a model file's."""
    from entropy_jax.families.balancing.read import CELL

    for name in ("decimal", "encoding", "sheet"):
        message = message.replace(f" data.{name}", f" --{name}")
    return message.replace(f"'{CELL}'", CELL)


def _check_destination(out: Path, inputs: list[Path]) -> None:
    if out.suffix.lower() in _NOT_CSV:
        raise InputError(f"--out {out}: the table is written as CSV. End the name with .csv.")
    if out.exists() and any(path.exists() and out.samefile(path) for path in inputs):
        raise InputError(f"--out {out}: this is one of the inputs. Name another file.")


def _write(table: Any, out: Path | None) -> None:
    from entropy_jax.programs.atomic import atomic
    from entropy_jax.study.store.csv_files import CsvTable, to_csv

    lines = zip(table.index, table.to_numpy().tolist(), strict=True)
    rows = [[label, *cells] for label, cells in lines]
    content = to_csv(CsvTable([table.index.name or "", *table.columns], rows))
    if out is None:
        if hasattr(sys.stdout, "reconfigure"):
            sys.stdout.reconfigure(encoding="utf-8")  # A label must not lose a letter.
        print(content, end="")
        return
    try:
        if out.exists() and not out.is_file():  # A pipe or a device is written to, not replaced.
            out.write_bytes(content.encode())
        else:
            with atomic(out.resolve()) as temporary:
                temporary.write_bytes(content.encode())
    except OSError as error:
        problem = f"cannot write here ({str(error.strerror).lower()})"
        raise InputError(f"--out {out}: {problem}. Name another file.") from None
