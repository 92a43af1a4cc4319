"""Settings of the designs and estimators of simultaneous equations."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from entropy_jax.specs.base import Count, Name, NonNegative, Real
from entropy_jax.specs.design import DESIGNS, DesignSpec, Population
from entropy_jax.specs.distributions import Correlation, Errors
from entropy_jax.specs.entropy import RestrictableEntropy
from entropy_jax.specs.errors import Caution, SettingError, suggest, within
from entropy_jax.specs.estimator import ESTIMATORS, EstimatorSpec, require_variables
from entropy_jax.specs.least_squares import LeastSquaresSpec
from entropy_jax.specs.linear_design import LinearEquations, TrueEquation
from entropy_jax.specs.model import INTERCEPT, Equation, Model, Parameter, unique
from entropy_jax.specs.noise import Noise


@ESTIMATORS.register
class TwoSls(LeastSquaresSpec):
    """Two-stage least squares."""

    function = "entropy_jax.estimators.least_squares:two_sls"
    linearised = "entropy_jax.estimators.linearised:two_sls"
    uses_instruments = True
    kind: Literal["2sls"] = "2sls"


@ESTIMATORS.register
class ThreeSls(LeastSquaresSpec):
    """Three-stage least squares."""

    function = "entropy_jax.estimators.least_squares:three_sls"
    linearised = "entropy_jax.estimators.linearised:three_sls"
    on_one_equation = "2sls"
    uses_instruments = True
    kind: Literal["3sls"] = "3sls"
    debiased: bool = False


@ESTIMATORS.register
class Liml(EstimatorSpec):
    """Limited-information maximum likelihood, or Fuller's modification of it."""

    function = "entropy_jax.families.systems.liml:liml"
    result = "entropy_jax.families.systems.result:LimlFit"
    one_solve = True
    uses_instruments = True
    kind: Literal["liml"] = "liml"
    fuller: NonNegative = 0.0
    """Fuller's constant. With 1 the estimate is nearly unbiased, and unlike LIML it has moments."""
    debiased: bool = True
    """Divide error variances by n - k in place of n."""

    def arguments(self, model: Model, population: Population) -> dict[str, Any]:
        """Return the function's keywords."""
        return {"fuller": self.fuller, "debiased": self.debiased}


class _WithReducedForms(RestrictableEntropy):
    one_solve = True
    uses_instruments = True
    counterpart = "2SLS", {"kind": "2sls"}
    reduced_forms: list[Name] | None = None
    """The endogenous variables that have a reduced form and an error; by default all."""

    def model(self, base: Model) -> Model:
        """Apply ``reduced_forms``."""
        model = super().model(base)
        if not model.exogenous:
            raise SettingError("exogenous", "this estimator needs an exogenous variable. Add one.")
        if self.reduced_forms is None:
            return model
        with within("reduced_forms"):
            require_variables(self.reduced_forms, model.endogenous)
            if not self.reduced_forms:
                raise SettingError((), "name at least one endogenous variable.")
        return replace(model, reduced_forms=unique(self.reduced_forms))


class _Instrumented(_WithReducedForms):
    def model(self, base: Model) -> Model:
        """Check that every endogenous regressor has a reduced form."""
        model = super().model(base)
        for name in model.regressors:
            if name not in model.exogenous + model.reduced_forms:
                raise SettingError("reduced_forms", f"the regressor '{name}' needs one. Add it.")
        return model

    def parameters(self, model: Model) -> tuple[Parameter, ...]:
        """Add the reduced forms' coefficients."""
        return model.parameters + model.reduced_parameters

    def noisy(self, model: Model) -> tuple[Equation, ...]:
        """Add the reduced forms."""
        return model.equations + model.reduced_equations


@ESTIMATORS.register
class GmeNlp(_Instrumented):
    """GME of the structural equations and their reduced forms in one step."""

    function = "entropy_jax.families.systems.nlp:gme_nlp"
    linearised = "entropy_jax.families.systems.linearised:gme_nlp"
    kind: Literal["gme-nlp"] = "gme-nlp"
    covariance: Literal["equationwise", "joint"] = "equationwise"
    """equationwise takes the reduced forms as known; joint allows for their estimation."""

    def arguments(self, model: Model, population: Population) -> dict[str, Any]:
        """Add the kind of covariance."""
        return super().arguments(model, population) | {"covariance": self.covariance}

    def cautions(self, model: Model, population: Population) -> Iterator[Caution]:
        """Warn of a covariance that another replaces."""
        yield from super().cautions(model, population)
        own = population.cov_type == "unadjusted"
        yield from self.without_effect("covariance", own, "beside cov_type")


@ESTIMATORS.register
class Gme2s(_Instrumented):
    """GME of the reduced forms, then of the structural equations on the fitted values."""

    function = "entropy_jax.families.systems.nlp:gme_2s"
    linearised = "entropy_jax.families.systems.linearised:gme_2s"
    kind: Literal["gme-2s"] = "gme-2s"

    def restrictable(self, model: Model) -> tuple[Parameter, ...]:
        """Return the second stage's parameters."""
        return model.parameters


class _Restricted(_WithReducedForms):
    def model(self, base: Model) -> Model:
        """Check that the equations can be solved for the endogenous variables."""
        model = super().model(base)
        if len(model.endogenous) != len(model.equations):
            raise SettingError(
                "equations",
                f"{self.kind} solves the system, so it needs an equation for each of "
                f"{', '.join(model.endogenous)}. Add the missing ones, or use gme-nlp.",
            )
        return model

    def noisy(self, model: Model) -> tuple[Equation, ...]:
        """Return the reduced forms, which alone have errors."""
        return model.reduced_equations


@ESTIMATORS.register
class GmeGjm(_Restricted):
    """GME of the reduced form, restricted to the one that the structure implies."""

    function = "entropy_jax.families.systems.reduced_form:gme_gjm"
    linearised = "entropy_jax.families.systems.linearised:gme_gjm"
    kind: Literal["gme-gjm"] = "gme-gjm"

    def supported(self, model: Model) -> tuple[Parameter, ...]:
        """Add the implied reduced form's coefficients."""
        return model.parameters + model.reduced_parameters


@ESTIMATORS.register
class GmeEndogenous(_Restricted):
    """GME of a system that holds exactly, with errors on its endogenous variables."""

    function = "entropy_jax.families.systems.reduced_form:gme_endogenous"
    linearised = "entropy_jax.families.systems.linearised:gme_endogenous"
    kind: Literal["gme-endogenous"] = "gme-endogenous"

    def arguments(self, model: Model, population: Population) -> dict[str, Any]:
        """Refuse to size a support by a variable that is not observed."""
        arguments = super().arguments(model, population)
        hidden = [name for name in model.endogenous if name not in model.reduced_forms]
        if hidden and any(x.multiple and x.scale == "coefficient" for x in arguments["supports"]):
            problem = f"the data cannot suggest them, since '{hidden[0]}' is not observed."
            raise SettingError(
                "supports", f"{problem} Give each coefficient one, or add 'default'."
            )
        return arguments


@DESIGNS.register
class Simultaneous(LinearEquations):
    """A complete linear system of simultaneous equations."""

    function = "entropy_jax.designs.linear:simulate"
    kind: Literal["simultaneous"] = "simultaneous"
    equations: Annotated[dict[Name, TrueEquation], Field(min_length=1)]
    """True coefficients by equation and term. A name that heads no equation is exogenous."""
    endogenous: list[Name] | None = None
    """The endogenous variables, when they are not just the left-hand sides."""

    def _equations(self) -> Mapping[str, TrueEquation]:
        return self.equations

    def _endogenous(self) -> tuple[str, ...]:
        heads = super()._endogenous()
        names = unique([*heads, *(self.endogenous or ())])
        for name, true in self.equations.items():
            if (true.lhs or name) in (*true.coefficients, INTERCEPT):
                problem = f"'{true.lhs or name}' cannot be on both sides. Remove it from the right."
                raise SettingError(("equations", name), problem)
        terms = [term for true in self.equations.values() for term in true.coefficients]
        for name in names:
            if name == INTERCEPT or name not in (*heads, *terms):
                raise SettingError(
                    "endogenous", f"no equation has '{name}'. {suggest(name, terms)}"
                )
        if len(names) != len(self.equations):
            raise SettingError(
                "endogenous" if self.endogenous else "equations",
                f"{len(self.equations)} equations determine as many variables, but there are "
                f"{len(names)} ({', '.join(names)}). List them under endogenous.",
            )
        return names

    def canonical(self) -> dict[str, Any]:
        """Add the order of the equations, which the errors' covariance follows."""
        return super().canonical() | {"order": list(self.equations)}


@DESIGNS.register
class Instrumental(DesignSpec):
    """y on one endogenous x, with instruments z1, z2, … of a chosen strength."""

    function = "entropy_jax.designs.linear:simulate"
    kind: Literal["instrumental"] = "instrumental"

    n: Count
    """The number of rows in a sample."""
    instruments: Annotated[Count, Field(le=1000)] = 4
    """How many there are besides the constant. They are independent N(0, 1), and equally strong."""
    concentration: NonNegative
    """n·πᵀπ over the variance of x's error. The first-stage F is about 1 + this/instruments."""
    coefficient: Real = 1.0
    """The true coefficient of x. The intercept is zero."""
    correlation: Correlation = 0.5
    """The correlation of the errors of y and x."""
    errors: Errors = Errors()
    """Those of y and of x, in that order."""

    def _system(self) -> Simultaneous:
        with within("errors"):
            if self.errors.covariance is not None:
                raise SettingError("covariance", "give sd here, and correlation beside errors.")
            self.errors.population(2)  # Checks the count of standard deviations.
            sd = np.broadcast_to(self.errors.sd or 1.0, 2)
            covariance = np.outer(sd, sd) * np.where(np.eye(2), 1, self.correlation)
            errors = self.errors.model_copy(update={"sd": None, "covariance": covariance.tolist()})
            variance = errors.population(2)[1, 1]
        slope = math.sqrt(self.concentration * variance / (self.n * self.instruments))
        first_stage = {f"z{number + 1}": slope for number in range(self.instruments)}
        equations = {
            "y": TrueEquation(coefficients={INTERCEPT: 0.0, "x": self.coefficient}),
            "x": TrueEquation(coefficients={INTERCEPT: 0.0, **first_stage}),
        }
        return Simultaneous(n=self.n, equations=equations, errors=errors)

    def population(self) -> Population:
        """Describe the samples. Estimators fit the equation of y alone."""
        whole = self._system().population()
        model = Model.system(
            whole.model.variables, whole.model.equations[:1], whole.model.exogenous
        )
        own = tuple(one.name for one in model.parameters)
        return whole._replace(model=model, truth=own + whole.truth[len(own) :])

    def arguments(self) -> dict[str, Any]:
        """Return the keywords of ``designs.linear.simulate``."""
        return self._system().arguments()

    def noise_of_draws(self) -> Noise:
        """Describe the errors and the instruments."""
        return self._system().noise_of_draws()

    def cautions(self) -> Iterator[Caution]:
        """Warn of what the errors do not use."""
        return self.errors.cautions()
