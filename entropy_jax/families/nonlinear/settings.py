"""Settings of the estimators of a user's residual function or equilibrium conditions."""

from collections.abc import Callable
from typing import Any, ClassVar, Self

import numpy as np
from pydantic import model_validator

from entropy_jax.specs.base import Name, Real
from entropy_jax.specs.design import Population
from entropy_jax.specs.entropy import RestrictableEntropy, unshrunk_limit
from entropy_jax.specs.errors import SettingError
from entropy_jax.specs.estimator import own_model, require_names
from entropy_jax.specs.model import Equation, Model


class OwnSpec(RestrictableEntropy):
    """What the estimators of a residual function and of equilibrium conditions share."""

    function = "entropy_jax.families.nonlinear.estimate:fit_columns"
    automatic = ("error_support",)
    counterpart = unshrunk_limit("least squares")
    definition: ClassVar[Callable[..., Any]]
    names: ClassVar[tuple[str, ...]]

    start: dict[Name, Real] = {}
    """Where the search starts; by default at the prior means."""

    @model_validator(mode="after")
    def _check_own(self) -> Self:
        require_names(self.start, self.names, "start", "parameter")
        require_names(self.supports, (*self.names, "default"), "supports", "parameter")
        for name in self.names:
            support = self.supports.get(name, self.supports.get("default"))
            if support is None or support.is_sigma_rule:
                problem = f"the data cannot suggest one for '{name}' in a nonlinear model."
                raise SettingError("supports", f"{problem} Give its points, or lower and upper.")
        for support in (self.error_support, *self.error_supports.values()):
            if support.scale == "residual":
                problem = "a nonlinear model has no least-squares residuals. Use 'response'."
                raise SettingError(("error_support", "scale"), problem)
        return self

    def arguments(self, model: Model, population: Population) -> dict[str, Any]:
        """Add the parameters' names and the start, in which NaN stands for a prior mean."""
        start = np.array([self.start.get(name, np.nan) for name in self.names])
        return super().arguments(model, population) | {"parameters": self.names, "start": start}


class NonlinearSpec(OwnSpec):
    """Settings of the estimator of a residual function."""

    def model(self, base: Model) -> Model:
        """Keep the equations' responses, which size the error supports."""
        return own_model(self.names, base, super().model(base).equations)

    def arguments(self, model: Model, population: Population) -> dict[str, Any]:
        """Add the function."""
        return super().arguments(model, population) | {
            "estimator": "nonlinear",
            "residual": type(self).definition,
            "responses": tuple(equation.response for equation in model.equations),
        }


class EquilibriumSpec(OwnSpec):
    """Settings of the estimator of equilibrium conditions."""

    unknowns: ClassVar[tuple[str, ...]]

    observed: list[Name] | None = None
    """The endogenous variables that have an error; by default all that the data have."""
    guess: dict[Name, Real] = {}
    """Where the solution of each row starts, for variables that are not observed; by default 1."""

    def model(self, base: Model) -> Model:
        """Make an equation of each observed variable."""
        self.only_with("equations exogenous", False, "to models that are written as equations")
        require_names(self.guess, self.unknowns, "guess", "endogenous variable")
        present = [name for name in self.unknowns if name in base.variables]
        require_names(self.observed or (), present, "observed", "endogenous column")
        observed = [name for name in present if self.observed is None or name in self.observed]
        if not observed:
            problem = f"none of {', '.join(self.unknowns)} is observed. Include one or more."
            raise SettingError((), problem)
        return own_model(self.names, base, (Equation(name, name, ()) for name in observed))

    def arguments(self, model: Model, population: Population) -> dict[str, Any]:
        """Add the function and its unknowns."""
        return super().arguments(model, population) | {
            "estimator": "equilibrium",
            "conditions": type(self).definition,
            "endogenous": self.unknowns,
            "hidden": tuple(name for name in self.unknowns if name not in model.endogenous),
            "guess": dict(self.guess),
        }
