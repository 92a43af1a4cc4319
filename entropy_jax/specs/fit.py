"""The settings of one fit, from a model file or from the arguments of ``fit``."""

import re
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import Field, field_validator, model_validator

from entropy_jax.specs.base import Name, OneOrMore, Spec, Version, Whole
from entropy_jax.specs.data_file import DataFile
from entropy_jax.specs.errors import SettingError, one_of
from entropy_jax.specs.estimator import ESTIMATORS
from entropy_jax.specs.study import Estimator

CovType = Literal["unadjusted", "robust", "clustered", "hac"]
_NAME_INPUTS = "Name each input's columns under inputs, as in K: {price: pk, share: sk}."


class InputColumns(Spec):
    """The columns of one input."""

    price: Name
    share: Name
    """Its share of total cost."""


class FitSpec(Spec):
    """One model, to be fitted to a table."""

    version: Version = 1
    description: str | None = None
    data: DataFile = DataFile()
    formula: Name | None = None
    """One equation, such as log(price) ~ mpg + weight."""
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
    weights: Name | None = None
    """The column that says how many times each row counts."""
    cov_type: CovType = "unadjusted"
    clusters: Name | None = None
    """The column that groups the rows, for the clustered covariance."""
    lags: Whole | None = None
    """The lags of the hac covariance."""

    @property
    def row_columns(self) -> list[str]:
        """The columns that describe the rows. A row that lacks one of them is dropped."""
        return [name for name in (self.weights, self.clusters) if name]

    @property
    def lagged(self) -> bool:
        """Whether a formula or an instrument takes values from other rows."""
        texts = [self.formula or "", *(self.equations or {}).values(), *(self.exogenous or ())]
        return any(re.search(r"\b(lag|diff)\(", text) for text in texts)

    @field_validator("cov_type", mode="before")
    @classmethod
    def _known(cls, given: Any) -> Any:
        one_of((), given, get_args(CovType))
        return given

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
    def _check_covariance(self) -> Self:
        for name, user in (("clusters", "clustered"), ("lags", "hac")):
            if getattr(self, name) is not None and self.cov_type != user:
                problem = f"this applies only when cov_type is '{user}'."
                raise SettingError(name, f"{problem} Set that too.")
        if self.cov_type == "clustered" and self.clusters is None:
            raise SettingError(
                "clusters", "the clustered covariance needs them. Name their column."
            )
        return self
