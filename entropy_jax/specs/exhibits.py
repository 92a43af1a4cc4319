"""The tables and figures that a study asks for, and the labels that they print."""

import re
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from entropy_jax.specs.base import Name, OneOrMore, Spec, Whole
from entropy_jax.specs.errors import SettingError

_FILE_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9_-]{0,59}")
_WINDOWS_DEVICE = re.compile(r"con|prn|aux|nul|(com|lpt)\d", re.IGNORECASE)
# What \alpha, \beta, \epsilon, \frac, \nu, \rho, \theta or \varphi become within double quotes.
_EATEN_COMMAND = re.compile(r"\$[^$]*[\a\b\x1b\f\n\r\t\v][a-z]")


def _wording(given: Any) -> Any:
    if isinstance(given, str) and given.count("$") > 1 and _EATEN_COMMAND.search(given):
        raise ValueError(
            "a backslash was read as an escape. Use single quotes in YAML, or r'…' in Python."
        )
    return str(given) if type(given) in (int, float) else given


Wording = Annotated[str, BeforeValidator(_wording, json_schema_input_type=str | float)]
Names = Annotated[list[Name], OneOrMore]


class Exhibit(Spec):
    """What a table and a figure share."""

    where: dict[Name, Any] = {}
    """Keep these values of an axis, estimator or parameter. A list keeps several, in its order."""
    relative_to: Name | None = None
    """Divide each statistic by this estimator's, on the same samples."""
    caption: Wording | None = None


class TableSpec(Exhibit):
    """A table. Its rows and columns are axes of the sweep, estimator, parameter and statistic."""

    rows: Names | None = None
    """From the outermost to the innermost; by default whatever else varies."""
    columns: Names | None = None
    """From the top down; by default whatever else varies."""
    statistics: Annotated[Names, Field(min_length=1)] | None = None
    """Some of the study's statistics; all by default."""
    digits: Annotated[Whole, Field(le=12)] | None = None
    """The decimals of every number; by default they follow the Monte Carlo errors."""
    errors: Literal["brackets", "note"] = "brackets"
    """Print each Monte Carlo error beside its value, or only the largest, in the note."""


class FigureSpec(Exhibit):
    """A figure of statistics against an axis of the sweep, the estimators or the parameters."""

    x: Name
    y: Annotated[Names, Field(min_length=1)]
    """One of the study's statistics, or several, which get a panel each."""
    lines: Names | None = None
    """What tells the lines apart; by default the estimator."""
    panels: Names | None = None
    """What tells the panels apart; by default whatever else varies."""
    x_scale: Literal["linear", "log", "even"] | None = None
    """even puts the values at equal distances. The default keeps them apart."""
    y_scale: Literal["linear", "log"] | None = None
    """By default log, for a spread or a loss that varies more than twentyfold."""


def _file_names(named: dict[str, Any]) -> dict[str, Any]:
    """Refuse a name that some system could not give a file of its own, or LaTeX a label."""
    seen: dict[str, str] = {}
    for name in named:
        if not _FILE_NAME.fullmatch(name):
            raise SettingError(
                name,
                "this names a file, so use up to 60 of the letters a to z, digits, - and _, "
                "starting with a letter or a digit. A title belongs in caption.",
            )
        if _WINDOWS_DEVICE.fullmatch(name):
            raise SettingError(name, "Windows allows no file of this name. Choose another.")
        if (other := seen.setdefault(name.lower(), name)) != name:
            problem = f"Windows and macOS would give this the same file as '{other}'."
            raise SettingError(name, f"{problem} Choose another name.")
    return named


def _table_names(named: dict[str, Any]) -> dict[str, Any]:
    for name in named:
        if name.lower() == "differences":
            raise SettingError(
                name, "the report writes tables/differences.csv. Choose another name."
            )
    return _file_names(named)


Tables = Annotated[dict[Name, TableSpec], AfterValidator(_table_names)]
Figures = Annotated[dict[Name, FigureSpec], AfterValidator(_file_names)]
