"""Settings of the ``table`` design, and of balancing in a study or for a user's own table."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from entropy_jax.specs.base import Count, Name, NonNegative, Real
from entropy_jax.specs.design import DESIGNS, DesignSpec, Population
from entropy_jax.specs.errors import Caution, SettingError
from entropy_jax.specs.estimator import ESTIMATORS, EstimatorSpec
from entropy_jax.specs.model import Equation, Model, OwnModel, Parameter, unique
from entropy_jax.specs.supports import SupportSpec

NOUNS = ("row", "column")


def _as_support(given: Any) -> Any:
    """Read a number as three points: zero, and that share to either side."""
    if isinstance(given, bool) or not isinstance(given, int | float):
        return given
    if not 0 <= given < float("inf"):
        raise ValueError(f"expected a share of each total, such as 0.05, but found {given}.")
    return [-given, 0, given] if given else None


Noise = Annotated[
    SupportSpec | None,
    BeforeValidator(_as_support, json_schema_input_type=float | SupportSpec | None),
]


@ESTIMATORS.register
class Balancing(EstimatorSpec):
    """Matrix balancing by flows (RAS, GRAS) or by column shares, with exact or noisy totals."""

    function = "entropy_jax.families.balancing.estimate:fit_table"
    has_observations = False
    kind: Literal["balance"] = "balance"

    method: Literal["flows", "shares"] = "flows"
    """What stays close to the prior: the cells, or each column's shares."""
    row_noise: Noise = None
    """How far a row's total may be off, as a share of it; or a support, in such shares."""
    column_noise: Noise = None
    """The same for the columns. Shares need exact column totals."""
    weight: Annotated[Real, Field(gt=0, lt=1)] = 0.5
    """The share of the objective on the cells; the totals' errors get the rest."""
    tolerance: Annotated[Real, Field(ge=1e-14, le=0.1)] | None = None
    """How closely each total is met, as a share of its row or column; 1e-10 by default."""
    max_iterations: Count = 300

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.only_with("equations exogenous", False, "to models that are written as equations")
        self.only_with("column_noise", self.method == "flows", "to balancing by flows")
        for name in ("row_noise", "column_noise"):
            support = getattr(self, name)
            if support is not None and support.is_sigma_rule:
                problem = "one total has no standard deviation."
                raise SettingError(name, f"{problem} Give a share such as 0.05, or points.")
        return self

    def model(self, base: Model) -> Model:
        """Return the design's table."""
        if not isinstance(base, TableModel):
            problem = "balance takes a table and its totals, not equations."
            advice = "Use the design 'table'; for your own, ej.balance or entropy-jax balance."
            raise SettingError("kind", f"{problem} {advice}")
        return base

    def arguments(self, model: Model, population: Population) -> dict[str, Any]:
        """Return the function's keywords."""
        noise = {"row_noise": self.row_noise, "column_noise": self.column_noise}
        settings = self.model_dump(include={"method", "weight", "tolerance"})
        settings["max_iterations"] = np.array(self.max_iterations, np.int32)
        return settings | {name: [one.applied()] for name, one in noise.items() if one is not None}

    def cautions(self, model: Any = None, population: Any = None) -> Iterator[Caution]:
        """Warn of a weight that has no errors to weigh the cells against."""
        noisy = self.row_noise or self.column_noise
        yield from self.without_effect("weight", noisy, "without row_noise or column_noise")


@dataclass(frozen=True)
class TableModel(OwnModel):
    """A model whose parameters are a table's cells, row by row."""


def _labelled(given: Any) -> Any:
    """Label a list of rows r1, r2, … and the entries of a row's list c1, c2, …."""
    if isinstance(given, list):
        given = {f"r{number}": row for number, row in enumerate(given, 1)}
    if not isinstance(given, dict):
        return given
    if len({len(row) for row in given.values() if isinstance(row, list)}) > 1:
        raise ValueError("the rows differ in length. Write 0 for an empty cell.")
    return {
        label: {f"c{j}": cell for j, cell in enumerate(row, 1)} if isinstance(row, list) else row
        for label, row in given.items()
    }


@DESIGNS.register
class TrueTable(DesignSpec):
    """A true table, seen through a perturbed prior and its row and column totals."""

    function = "entropy_jax.families.balancing.simulate:simulate"
    kind: Literal["table"] = "table"

    cells: Annotated[
        dict[Name, Annotated[dict[Name, Real], Field(min_length=1)]],
        Field(min_length=1),
        BeforeValidator(_labelled, json_schema_input_type=list | dict),
    ]
    """A list of rows, or {row: {column: value}}, in which a cell that is left out is zero."""
    prior_sd: NonNegative = 0.25
    """The sd of log(prior / truth) in each cell. The prior's mean is the truth."""
    row_sd: NonNegative = 0.0
    """The sd of each row total's normal error, as a share of the total."""
    column_sd: NonNegative = 0.0
    """The same for the columns."""
    reconcile: bool = True
    """Spread any gap between the two grand totals over the noisy totals, by their variances."""

    def _columns(self) -> tuple[str, ...]:
        return unique(column for row in self.cells.values() for column in row)

    def population(self) -> Population:
        """Describe samples whose rows hold the prior's, their totals, and the columns' totals."""
        columns = self._columns()
        names = tuple(f"{row}.{column}" for row in self.cells for column in columns)
        if len(set(names)) < len(names):
            raise SettingError("cells", "two cells have one name, row.column. Remove the dots.")
        variables = (
            *(f"prior.{column}" for column in columns),
            "row_total",
            *(f"total.{column}" for column in columns),
        )
        cells = tuple(Parameter(name, "table", name, "exogenous") for name in names)
        model = TableModel(variables, (Equation("table", "row_total", ()),), (), (), False, cells)
        return Population(model, len(self.cells), names)

    def cautions(self) -> Iterator[Caution]:
        """Warn of reconciling totals that have no errors."""
        yield from super().cautions()
        yield from self.without_effect(
            "reconcile", self.row_sd or self.column_sd, "without noisy totals"
        )

    def canonical(self) -> dict[str, Any]:
        """Add the order of the rows and columns, on which the draws depend."""
        return super().canonical() | {"order": [list(self.cells), list(self._columns())]}

    def arguments(self) -> dict[str, Any]:
        """Return the function's keywords."""
        columns = self._columns()
        table = np.array([[row.get(name, 0.0) for name in columns] for row in self.cells.values()])
        return {"table": table} | self.model_dump(exclude={"kind", "cells"})
