"""Settings of the estimators of nonlinear equations: as text, or as a user's function."""

from collections.abc import Callable, Collection, Iterable
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from entropy_jax.specs.base import Count, Name, Real
from entropy_jax.specs.design import Population
from entropy_jax.specs.entropy import RestrictableEntropy, unshrunk_limit
from entropy_jax.specs.errors import SettingError
from entropy_jax.specs.estimator import ESTIMATORS, nonlinear_form, own_model, require_names
from entropy_jax.specs.model import Equation, Model
from entropy_jax.specs.nonlinear import NonlinearEstimator, lookalike
from entropy_jax.specs.nonlinear_model import NonlinearModel
from entropy_jax.specs.registry import imported

_WRITTEN = "entropy_jax.families.nonlinear.written"


def _require_supports(spec: RestrictableEntropy, names: Iterable[str]) -> None:
    """Refuse the supports that only a linear model can size."""
    for name in names:
        support = spec.supports.get(name, spec.supports.get("default"))
        if support is None or support.is_sigma_rule:
            problem = f"the data cannot suggest one for '{name}' in a nonlinear model."
            advice = "Give its points, or lower and upper."
            if isinstance(spec, NonlinearEstimator):
                advice += f" It is a parameter because no column is called '{name}'."
            raise SettingError("supports", f"{problem} {advice}")
    for support in (spec.error_support, *spec.error_supports.values()):
        if support.scale == "residual":
            problem = "a nonlinear model has no least-squares residuals. Use 'response'."
            raise SettingError(("error_support", "scale"), problem)


@ESTIMATORS.register
@nonlinear_form
class Nls(NonlinearEstimator):
    """Nonlinear least squares, of equations that are written with =."""

    function = f"{_WRITTEN}:nls"
    kind: Literal["nls"] = "nls"
    debiased: bool = True
    """Divide error variances by n - k in place of n."""
    max_iterations: Count = 1000

    def arguments(self, model: Model, population: Population) -> dict[str, Any]:
        """Return the function's keywords. A shared parameter counts in its first equation."""
        owners = [one.equation for one in model.parameters]
        counts = [owners.count(one.name) * self.debiased for one in model.equations]
        return self.starting_values(model, 0.0) | {
            "coefficients": np.array(counts, float),
            "max_iterations": np.array(self.max_iterations, np.int32),
        }


class _WrittenEntropy(NonlinearEstimator, RestrictableEntropy):
    function = f"{_WRITTEN}:gme"
    automatic = ("error_support",)
    counterpart = unshrunk_limit("least squares")

    def declared(self) -> dict[str, str]:
        """Add the parameters that have a support of their own."""
        return super().declared() | {x: "supports" for x in self.supports if x != "default"}

    def model(self, base: Model) -> Model:
        """Refuse a parameter without a support."""
        _require_supports(self, (one.name for one in base.parameters))
        return base

    def arguments(self, model: Model, population: Population) -> dict[str, Any]:
        """Add the start, in which NaN stands for a prior mean."""
        return super().arguments(model, population) | self.starting_values(model, np.nan)


@nonlinear_form
class NonlinearGme(_WrittenEntropy):
    """Generalised maximum or cross entropy, of equations that are written with =."""

    kind: Literal["gme"] = "gme"


@nonlinear_form
class NonlinearGmeEndogenous(_WrittenEntropy):
    """GME of equations with = that hold exactly, with errors on the endogenous variables."""

    predictor = f"{_WRITTEN}:predicted"
    kind: Literal["gme-endogenous"] = "gme-endogenous"
    endogenous: Annotated[list[Name], Field(min_length=1)]
    """The variables that the equations are solved for."""
    observed: Annotated[list[Name], Field(min_length=1)] | None = None
    """The endogenous variables that have an error; by default all that the data have."""
    guess: dict[Name, Real] = {}
    """Where the solution of each row starts, for variables that are not observed; by default 1."""

    def unknowns(self, columns: Collection[str]) -> dict[str, bool]:
        """Refuse a system that is not square, or in which nothing is observed."""
        names, count = dict.fromkeys(self.endogenous), len(self.texts())
        if not len(names) == len(self.endogenous) == count:
            problem = f"{count} equation{'s' * (count > 1)} can be solved for {count} different"
            raise SettingError("endogenous", f"{problem} variables. List that many.")
        present = [name for name in names if name in columns]
        require_names(self.observed or (), present, "observed", "endogenous column")
        if not present:
            raise SettingError("endogenous", "none of these is a column. Observe one or more.")
        observed = self.observed or present
        latent = [name for name in names if name not in observed]
        require_names(self.guess, latent, "guess", "unobserved variable")
        for name in (name for name in latent if name not in (*present, *self.guess)):
            others = [one for one in columns if one not in names]
            if meant := lookalike(name, others, used=others):
                problem = f"there is no column '{name}'. Did you mean '{meant}'?"
                raise SettingError("endogenous", f"{problem} If it is unobserved, give it a guess.")
        return {name: name in observed for name in names}

    def arguments(self, model: Model, population: Population) -> dict[str, Any]:
        """Add the guesses."""
        return super().arguments(model, population) | {"guess": self._guesses()}

    def fitted_values(self, model: Model, values: np.ndarray, params: np.ndarray) -> np.ndarray:
        """Solve the equations in every row."""
        assert isinstance(model, NonlinearModel)
        return np.asarray(imported(f"{_WRITTEN}:solutions")(model, values, params, self._guesses()))

    def _guesses(self) -> tuple[float, ...]:
        return tuple(self.guess.get(name, 1.0) for name in self.endogenous)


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
        _require_supports(self, self.names)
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
