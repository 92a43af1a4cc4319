"""Settings of the ``equations`` design."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from entropy_jax.specs.base import Count, Name, OneOrMore, Real, Whole
from entropy_jax.specs.data_file import DataFile, Text
from entropy_jax.specs.design import DESIGNS, DesignSpec, Population
from entropy_jax.specs.errors import Caution, SettingError
from entropy_jax.specs.registry import imported


@DESIGNS.register
class EquationsDesign(DesignSpec):
    """Variables written as expressions, with draws, lags, panels and missing values."""

    function = "entropy_jax.families.equations.simulate:simulate"
    kind: Literal["equations"] = "equations"
    n: Count | None = None
    """Rows in each sample, or for each unit. With data, all of theirs by default."""
    burn_in: Whole = 0
    """Rows that are drawn first and dropped."""
    constants: dict[Name, Real] = {}
    """Numbers by name. A sweep over them compiles nothing, and shares its random numbers."""
    variables: Annotated[dict[Name, Text], Field(min_length=1)]
    """Expressions by name. Each may use those above it, and lags of any."""
    units: Count | None = None
    """The number of independent series of n rows."""
    unit_variables: dict[Name, Text] = {}
    """Expressions by name, which are drawn once for each unit."""
    start: dict[Name, Text] = {}
    """The values of lagged variables before the first row; 0 by default."""
    fixed: Annotated[list[Name], OneOrMore] = []
    """Variables that are drawn once for all replications."""
    data: DataFile | None = None
    """A file, relative to the study, whose numeric columns are added and held fixed."""
    values: dict[Name, list[Real | None]] | None = None
    """The same, written out as lists by name."""
    truth: dict[Name, Text] = {}
    """True values by parameter name, as expressions in the constants."""

    @classmethod
    def expand(cls, given: Any) -> Any:
        """Refuse an expression that YAML has split at a comma, as it does between braces."""
        for key in ("variables", "unit_variables", "start", "truth"):
            part = given.get(key) if isinstance(given, Mapping) else None
            names = list(part) if isinstance(part, Mapping) else []
            for index, name in enumerate(names):
                text = f"{name}{part[name]}" if part else ""
                split = any(")" in str(later) for later in names[index + 1 :])
                if split and text.count("(") > text.count(")"):
                    problem = "between braces, YAML ends an entry at a comma. Put it in quotes."
                    raise SettingError((key, name), problem)
        return given

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.only_with("values", self.data is None, "without data")
        if self.data and self.data.file is None:
            raise SettingError(("data", "file"), "this setting is required. Add it.")
        return self

    @cached_property
    def _plan(self) -> Any:
        return imported("entropy_jax.families.equations.plan:Plan")(self)

    def file_of_columns(self) -> DataFile | None:
        """Return the data file."""
        return self.data

    def with_columns(self, columns: Mapping[str, list[Any]]) -> Self:
        """Return the design with the file's contents in place of its name."""
        return self.parse(self.canonical() | {"data": None, "values": columns})

    def settings_of_stream(self) -> dict[str, Any]:
        """Return the sizes alone, so that a variable keeps its draws whatever else changes."""
        return {"kind": self.kind, "n": self.n, "units": self.units}

    def population(self) -> Population:
        """Check the expressions, and describe the samples."""
        population: Population = self._plan.population
        return population

    def arguments(self) -> dict[str, Any]:
        """Return the keywords of ``simulate``."""
        return dict(self._plan.arguments)

    def cautions(self) -> Iterator[Caution]:
        """Warn of what no expression uses."""
        yield from self._plan.cautions()
