"""The settings of one fit, from a model file or from the arguments of ``fit``."""

import re
from collections.abc import Mapping
from typing import Annotated, Any, NamedTuple, Self

from pydantic import Field, model_validator

from entropy_jax.specs.base import Name, OneOrMore, Spec, Version
from entropy_jax.specs.data_file import DataFile
from entropy_jax.specs.errors import SettingError
from entropy_jax.specs.estimator import ESTIMATORS, has_nonlinear
from entropy_jax.specs.model_keys import ModelKeys, check_covariance
from entropy_jax.specs.study import Estimator

_NAME_INPUTS = "Name each input's columns under inputs, as in K: {price: pk, share: sk}."


class InputColumns(Spec):
    """The columns of one input."""

    price: Name
    share: Name
    """Its share of total cost."""


class PanelColumns(Spec):
    """The columns that say whose each row is, and when."""

    unit: Name | None = None
    """By default all rows are one series."""
    time: Name | None = None
    """Numbers or dates. By default a unit's rows are consecutive periods."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.unit == self.time:
            advice = "Write {unit: firm, time: year}, or {time: year} for one series."
            raise SettingError(
                (), f"this names {'one column twice' if self.unit else 'no column'}. {advice}"
            )
        return self


class Roles(NamedTuple):
    """A table's columns of units and times. Unless they are ``required``, new rows may lack them.

    ``period`` is the step between times, once the fitted data have shown it.
    """

    unit: str | None
    time: str | None
    required: bool = True
    period: float | None = None


class FitSpec(ModelKeys):
    """One model, to be fitted to a table."""

    version: Version = 1
    description: str | None = None
    data: DataFile = DataFile()
    equations: Annotated[dict[Name, Name], Field(min_length=1)] | None = None
    """A system: formulas by name."""
    inputs: dict[Name, InputColumns] | None = None
    """A factor demand system, which takes the place of a formula: each input's price and share."""
    output: Name | None = None
    """A demand system's column of output, if the shares may depend on it."""
    cost: Name | None = None
    """A demand system's column of total cost, which adds the cost equation."""
    exogenous: Annotated[list[Name], OneOrMore] | None = None
    """Every instrument. Any other regressor is endogenous. The model's constant is implied."""
    estimator: Estimator
    panel: PanelColumns | None = None
    """The columns of units and of times. Lags then follow the time within each unit."""

    @classmethod
    def expand(cls, given: Any) -> Any:
        """Give nonlinear equations to the estimator too, since they decide its settings."""
        if not (isinstance(given, Mapping) and has_nonlinear(given)):
            return given
        own = given.get("estimator")
        own = {"kind": own} if isinstance(own, str) else own
        kind = ESTIMATORS.get(str(own.get("kind"))) if isinstance(own, Mapping) else None
        if kind is None or kind.user_code:
            return given
        written = {key: given[key] for key in ("formula", "equations") if given.get(key)}
        return {**given, "estimator": {**(own or {}), **written}}

    @property
    def row_columns(self) -> list[str]:
        """The columns that describe the rows. A row that lacks one of them is dropped."""
        places = (self.panel.unit, self.panel.time) if self.panel else ()
        return [name for name in (self.weights, self.clusters, self.absorb, *places) if name]

    @property
    def roles(self) -> Roles | None:
        """The columns that place each row, whether ``panel`` or the estimator names them."""
        own = self.estimator.panel_columns()
        if self.panel is None:
            return own and Roles(*own, required=False)
        return Roles(self.panel.unit, self.panel.time)

    @property
    def lagged(self) -> bool:
        """Whether a formula or an instrument takes values from other rows."""
        texts = [self.formula or "", *(self.equations or {}).values(), *(self.exogenous or ())]
        return any(re.search(r"\b(lag|diff)\(", text) for text in texts)

    @model_validator(mode="after")
    def _check_model(self) -> Self:
        self.only_with("output cost", self.inputs is not None, "with inputs")
        self.only_with("equations", self.formula is None, "in place of formula")
        kind, written = self.estimator.kind, self.formula or self.equations
        where = "equations" if self.equations else "formula"
        if written and self.inputs is not None:
            raise SettingError(where, "inputs take its place. Remove it.")
        if self.estimator.takes_inputs:
            if written:
                raise SettingError(where, f"{kind} takes no formula. {_NAME_INPUTS}")
            if self.inputs is None:
                raise SettingError("inputs", f"this is required. {_NAME_INPUTS}")
        elif self.inputs is not None:
            kinds = " or ".join(k for k, one in ESTIMATORS.classes.items() if one.takes_inputs)
            problem = f"{kind} fits a formula, and inputs make a demand system."
            raise SettingError(("estimator", "kind"), f"{problem} Use the kind {kinds}.")
        elif not written:
            advice = "Add it, or the equations of a system, or inputs for a demand system."
            raise SettingError("formula", f"this is required. {advice}")
        return self

    @model_validator(mode="after")
    def _check_rows(self) -> Self:
        check_covariance(self)
        if self.panel and any(self.estimator.panel_columns() or ()):
            problem = f"the settings of {self.estimator.kind} name such columns too."
            raise SettingError("panel", f"{problem} Name them in one place.")
        return self
