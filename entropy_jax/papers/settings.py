"""The settings of a paper: its tables, and the studies and fits whose results fill them."""

from collections.abc import Callable
from typing import Annotated, Any, Literal, Self

from pydantic import Field, WrapValidator, model_validator

from entropy_jax.specs.base import Count, Name, NonNegative, OneOrMore, Real, Spec
from entropy_jax.specs.errors import SettingError, suggest
from entropy_jax.specs.study import Estimator

Labels = dict[Name, Annotated[list[Any], OneOrMore]]
Numbers = Annotated[list[Real], Field(min_length=1)]


class TableSpec(Spec):
    """A published table. Its rows and columns are labelled by fields of its cells.

    A field is ``estimator``, ``parameter``, ``statistic``, or a name in the cell's condition.
    """

    caption: str
    rows: list[Name]
    columns: list[Name]


class PaperEntry(Spec):
    """A source of results, and the published cells that it fills."""

    tables: list[Name]
    variant: Name | None = None
    """The name of a second reading of these cells, which is judged apart from the main one."""

    @property
    def selection(self) -> dict[str, list[Any]]:
        """The values that a cell's fields must have for this entry to fill it."""
        return {"table": self.tables}


class StudyEntry(PaperEntry):
    """A bundled study, and how its summary maps to published cells."""

    study: Name
    where: Labels = {}
    """Fill only the cells of these tables whose fields have one of these values."""
    conditions: dict[Name, Name] = {}
    """The sweep axis behind each name in a cell's condition."""
    constants: dict[Name, Any] = {}
    """Conditions that hold in the whole study."""
    estimators: dict[Name, dict[Name, Any]] = {}
    """For a label that is not the published one: its estimator, and conditions of its own."""

    @property
    def selection(self) -> dict[str, list[Any]]:
        """Add ``where``."""
        return super().selection | self.where


class DistributionSpec(Spec):
    """One distribution with known moments, found by pure cross entropy."""

    prior: Annotated[list[NonNegative], Field(min_length=1)]
    features: Annotated[list[Numbers], Field(min_length=1)]
    """For each moment, its value at each outcome."""
    targets: Numbers

    @model_validator(mode="after")
    def _check(self) -> Self:
        _require_shape("features", self.features, len(self.targets), len(self.prior))
        return self


class MatrixSpec(Spec):
    """A matrix whose column shares are updated to new totals by pure cross entropy."""

    prior: list[list[NonNegative]]
    row_totals: Numbers
    column_totals: Numbers

    @model_validator(mode="after")
    def _check(self) -> Self:
        _require_shape("prior", self.prior, len(self.row_totals), len(self.column_totals))
        return self


def _require_shape(name: str, matrix: list[list[float]], rows: int, columns: int) -> None:
    if [len(row) for row in matrix] != [columns] * rows:
        raise SettingError(name, f"expected a {rows} × {columns} matrix, written row by row.")


def _file_or_columns(given: Any, check_columns: Callable[[Any], Any]) -> Any:
    return given if isinstance(given, str) else check_columns(given)


# Written so, and not as a union, an error is about the columns alone. Text is a file's name.
Data = Annotated[dict[Name, Numbers], WrapValidator(_file_or_columns)]


class FitEntry(PaperEntry):
    """A fit to fixed data: an estimator on ``data``, a ``distribution`` or a ``matrix``."""

    name: Name | None = None
    """What an illustration calls this fit."""
    labels: dict[Name, Any]
    """The estimator and conditions of the cells that this fit fills."""
    parameters: dict[Name, Name] | None = None
    """Our name for each published one; by default they are the same."""
    data: Data | None = None
    """Values by column, or the name of a CSV file relative to this one."""
    counts: list[Count] | None = None
    """How often each row was observed."""
    estimator: Estimator | None = None
    distribution: DistributionSpec | None = None
    matrix: MatrixSpec | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if sum(one is not None for one in (self.data, self.distribution, self.matrix)) != 1:
            raise SettingError((), "give exactly one of data, distribution and matrix.")
        self.only_with("counts estimator", self.data is not None, "with data")
        if self.data is not None and (self.estimator is None or not self.estimator.equations):
            raise SettingError("estimator", "give an estimator that has its own equations.")
        return self

    @property
    def selection(self) -> dict[str, list[Any]]:
        """Add ``labels``."""
        return super().selection | {name: [value] for name, value in self.labels.items()}


class Note(Spec):
    """A remark on the cells whose fields have one of these values. It changes no verdict."""

    where: Labels
    note: str


class FigureSpec(Spec):
    """The sampling distributions of a study's estimators, overlaid, with a panel per parameter."""

    name: Name
    caption: str
    study: Name
    parameters: Annotated[list[Name], Field(min_length=1), OneOrMore]
    lower: Real | None = None
    upper: Real | None = None
    """With ``lower``, the ends of a range to shade."""


class IllustrationSpec(Spec):
    """A figure of a fit's objective (curves, contours) or of a study's sample (scatter)."""

    name: Name
    caption: str
    kind: Literal["curves", "contours", "scatter"]
    xlabel: str
    ylabel: str
    fit: Name | None = None
    study: Name | None = None
    variables: Annotated[list[Name], Field(min_length=2, max_length=2)] | None = None
    """The variables on the horizontal and the vertical axis."""
    rows: Count | None = None
    """The size of the sample."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        scatter = self.kind == "scatter"
        self.only_with("study variables rows", scatter, "with kind: scatter")
        self.only_with("fit", not scatter, "to curves and contours")
        for name in ("study", "variables", "rows") if scatter else ("fit",):
            if getattr(self, name) is None:
                raise SettingError(name, f"kind: {self.kind} needs this setting. Add it.")
        return self


class PaperSpec(Spec):
    """A paper."""

    version: Literal[1] = 1
    name: Name
    title: str
    citation: str
    published: Name
    """The CSV file of published values, relative to this file."""
    tables: dict[Name, TableSpec]
    main_variant: Name | None = None
    """What to call the entries that have no ``variant``."""
    studies: list[StudyEntry] = []
    fits: list[FitEntry] = []
    figures: list[FigureSpec] = []
    illustrations: list[IllustrationSpec] = []
    notes: list[Note] = []

    @model_validator(mode="after")
    def _check_references(self) -> Self:
        known = {
            "study": [entry.study for entry in self.studies],
            "fit": [entry.name for entry in self.fits if entry.name],
        }
        for section in ("figures", "illustrations"):
            for index, figure in enumerate(getattr(self, section)):
                for key, names in known.items():
                    if (name := getattr(figure, key, None)) not in (None, *names):
                        problem = f"this paper has no {key} '{name}'. {suggest(name, names)}"
                        raise SettingError((section, index, key), problem)
        return self
