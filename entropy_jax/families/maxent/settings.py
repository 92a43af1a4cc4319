"""Settings of the ``tilted`` design and the ``maxent`` estimator."""

from collections.abc import Iterator
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from entropy_jax.families.maxent.model import (
    VARIABLE,
    Criterion,
    Domain,
    TiltedModel,
    moment_names,
    parse_moment,
    powers,
)
from entropy_jax.specs.base import Count, Name, Real
from entropy_jax.specs.design import DESIGNS, DesignSpec, Population
from entropy_jax.specs.errors import Caution, SettingError, within
from entropy_jax.specs.estimator import ESTIMATORS, EstimatorSpec
from entropy_jax.specs.model import INTERCEPT, Equation, Model, Parameter

_MOST_POWERS = 20


def _listed_moments(given: Any) -> Any:
    if isinstance(given, list | tuple):
        return given
    if isinstance(given, str):
        return [given]
    if type(given) is not int or not 1 <= given <= _MOST_POWERS:
        wanted = f"a number of powers from 1 to {_MOST_POWERS}, or a list such as [x, log(x)]"
        raise ValueError(f"expected {wanted}, but found {given!r:.60}.")
    return powers(given)


@ESTIMATORS.register
class Maxent(EstimatorSpec, Domain, Criterion):
    """The maximum entropy distribution or density that has a sample's moments."""

    function = "entropy_jax.families.maxent.sample_estimate:sample_maxent"
    result = "entropy_jax.families.maxent.sample_result:MaxentFit"
    kind: Literal["maxent"] = "maxent"
    moments: Annotated[
        list[Name],
        Field(min_length=1),
        BeforeValidator(_listed_moments, json_schema_input_type=int | str | list[str]),
    ] = [VARIABLE]
    """The functions of x, the variable, whose means are matched; or a number of powers of x."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.only_with("exogenous", False, "to regressions")
        if self.interval is not None:
            self.require_cross_entropy()
        with within("moments"):
            names = moment_names(self.moments)
            for text in self.moments:
                parse_moment(text)
        self.noise(names, sampled=True)
        return self

    def model(self, base: Model) -> Model:
        """Return the model of one variable, whose parameters are the multipliers."""
        equation, *others = super().model(base).equations
        if others or set(equation.terms) - {INTERCEPT}:
            problem = "maxent describes one variable, with no regressors."
            advice = f'Fit "{equation.response} ~ 1", and list the functions to match in moments.'
            raise SettingError("kind", f"{problem} {advice}")
        # A study takes true values from the design's equation; in no equation, none is known.
        comparable = not self.power and getattr(base, "family", None) == self.family()
        owner = equation.name if comparable else ""
        # With x as its term, a multiplier that the design lacks has the true value zero.
        names = moment_names(self.moments)
        own = tuple(Parameter(one, owner, VARIABLE, "exogenous") for one in names)
        return TiltedModel(base.variables, (equation._replace(terms=()),), (), (), False, own)

    def derived_names(self, model: Model) -> tuple[str, ...]:
        """Return the names of the outcomes' probabilities."""
        return self.probability_names()

    def arguments(self, model: Model, population: Population) -> dict[str, Any]:
        """Return the function's keywords."""
        return self.range_arguments() | {
            "moments": tuple(map(parse_moment, self.moments)),
            "error_support": self.noise(moment_names(self.moments), sampled=True),
            "power": self.power or None,
        }

    def cautions(self, model: Model, population: Population) -> Iterator[Caution]:
        """Warn of an error support that no moment takes."""
        yield from super().cautions(model, population)
        yield from self.unused_noise(moment_names(self.moments))


@DESIGNS.register
class Tilted(DesignSpec, Domain):
    """Independent draws from a maximum entropy distribution, such as a loaded die."""

    function = "entropy_jax.families.maxent.simulate:simulate"
    kind: Literal["tilted"] = "tilted"
    n: Count
    """Draws in each sample."""
    multipliers: Annotated[dict[Name, Real], Field(min_length=1)] = {VARIABLE: 0.0}
    """By function of x: probabilities are proportional to prior × exp(Σ multiplier × function)."""

    def population(self) -> Population:
        """Describe the samples. Their equation is x on a constant, whose truth is the mean."""
        with within("multipliers"):
            names = moment_names(list(self.multipliers))
            self.arguments()
        own = tuple(Parameter(name, VARIABLE, name, "exogenous") for name in names)
        equations = (Equation(VARIABLE, VARIABLE, (INTERCEPT,)),)
        model = TiltedModel(
            (VARIABLE, INTERCEPT), equations, (INTERCEPT,), (), False, own, self.family()
        )
        return Population(model, self.n, (INTERCEPT, *names, *self.probability_names()))

    def arguments(self) -> dict[str, Any]:
        """Return the keywords of ``simulate``."""
        return self.range_arguments() | {
            "moments": tuple(map(parse_moment, self.multipliers)),
            "multipliers": np.array(list(self.multipliers.values()), float),
        }
