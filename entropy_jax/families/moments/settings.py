"""Settings of the estimators of moment conditions."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from entropy_jax.specs.base import Count, Name, Real
from entropy_jax.specs.design import Population
from entropy_jax.specs.errors import Caution, SettingError, listing
from entropy_jax.specs.estimator import (
    ESTIMATORS,
    EstimatorSpec,
    nonlinear_form,
    own_model,
    require_names,
)
from entropy_jax.specs.model import Model
from entropy_jax.specs.nonlinear import NonlinearEstimator

Method = Literal["el", "et", "cressie-read", "cue", "gmm"]
Power = Annotated[Real, Field(ge=-2, le=2)]
DEFAULT_POWER = -0.5


class MomentSpec(EstimatorSpec):
    """What the estimators of a linear model and of a user's moment function share."""

    result = "entropy_jax.families.moments.result:MomentFit"

    max_iterations: Count = 300

    @property
    def member(self) -> str:
        """Which method of the family this is."""
        return self.kind

    def moment_names(self, model: Model) -> tuple[str, ...]:
        """Return a label for each moment: its instrument, after its equation in a system."""
        return tuple(
            f"{equation.name}.{name}" if model.qualified else name
            for equation in model.equations
            for name in model.exogenous
        )

    def test_names(self, model: Model) -> tuple[str, ...]:
        """Return the tests of over-identification; there are none without a moment to spare."""
        if len(self.moment_names(model)) == len(model.parameters):
            return ()
        return ("J",) if self.member == "gmm" else ("J", "LR", "LM")

    def arguments(self, model: Model, population: Population) -> dict[str, Any]:
        """Return the function's keywords."""
        power = getattr(self, "power", None)
        return {
            "method": self.member,
            "power": DEFAULT_POWER if power is None else power,
            "iterate": bool(getattr(self, "iterate", False)),
            "max_iterations": np.array(self.max_iterations, np.int32),
        }

    def cautions(self, model: Model, population: Population) -> Iterator[Caution]:
        """Warn of a robust covariance that is the estimator's own."""
        yield from super().cautions(model, population)
        exact = self.uses_instruments and not self.test_names(model)
        if population.cov_type == "robust" and (exact or self.member in ("gmm", "cue")):
            problem = f"this changes no standard error, since those of {self.member} are robust."
            yield Caution("cov_type", f"{problem} It applies only to a first-stage F.")


class _LinearMoments(MomentSpec):
    function = "entropy_jax.families.moments.estimate:fit_linear"
    uses_instruments = True

    def model(self, base: Model) -> Model:
        """Refuse a model with too few instruments."""
        model = super().model(base)
        require_enough_instruments(model)
        return model

    def cautions(self, model: Model, population: Population) -> Iterator[Caution]:
        """Warn of weights that do not matter, because every moment can be met exactly."""
        yield from super().cautions(model, population)
        yield from _idle_weights(self, model, population)


@ESTIMATORS.register
class El(_LinearMoments):
    """Empirical likelihood, with instruments."""

    kind: Literal["el"] = "el"


@ESTIMATORS.register
class Et(_LinearMoments):
    """Exponential tilting, with instruments."""

    kind: Literal["et"] = "et"


@ESTIMATORS.register
class CressieRead(_LinearMoments):
    """The least Cressie-Read divergence of any power, with instruments."""

    kind: Literal["cressie-read"] = "cressie-read"
    power: Power = DEFAULT_POWER
    """-1 is empirical likelihood, -0.5 Hellinger's distance, 0 exponential tilting and 1 cue."""


@ESTIMATORS.register
class Cue(_LinearMoments):
    """Continuously updated GMM."""

    kind: Literal["cue"] = "cue"


@ESTIMATORS.register
class Gmm(_LinearMoments):
    """Two-step or iterated GMM."""

    kind: Literal["gmm"] = "gmm"
    iterate: bool = False
    """Update the weight matrix until the estimate settles."""


class _NonlinearMoments(NonlinearEstimator, MomentSpec):
    function = "entropy_jax.families.moments.estimate:fit_equations"
    uses_instruments = True
    implicit = True

    def moment_names(self, model: Model) -> tuple[str, ...]:
        """Return a label for each moment: its instrument, after its equation in a system."""
        return super().moment_names(replace(model, qualified=len(model.equations) > 1))

    def model(self, base: Model) -> Model:
        """Refuse a model with too few instruments."""
        if (lacking := len(base.parameters) - len(self.moment_names(base))) > 0:
            names = listing([one.name for one in base.parameters])
            raise SettingError(
                "exogenous",
                f"the model is under-identified: it has the parameters {names}, and only the "
                f"instruments {listing(base.exogenous)}. List these and "
                f"{-(-lacking // len(base.equations))} more, such as their squares or lags.",
            )
        return base

    def arguments(self, model: Model, population: Population) -> dict[str, Any]:
        """Add the start."""
        return super().arguments(model, population) | self.starting_values(model, 0.0)

    def cautions(self, model: Model, population: Population) -> Iterator[Caution]:
        """Warn of weights that do not matter, because every moment can be met exactly."""
        yield from super().cautions(model, population)
        yield from _idle_weights(self, model, population)


@nonlinear_form
class NonlinearEl(_NonlinearMoments):
    """Empirical likelihood, of equations that are written with =."""

    kind: Literal["el"] = "el"


@nonlinear_form
class NonlinearEt(_NonlinearMoments):
    """Exponential tilting, of equations that are written with =."""

    kind: Literal["et"] = "et"


@nonlinear_form
class NonlinearCressieRead(_NonlinearMoments):
    """The least Cressie-Read divergence, of equations that are written with =."""

    kind: Literal["cressie-read"] = "cressie-read"
    power: Power = DEFAULT_POWER


@nonlinear_form
class NonlinearCue(_NonlinearMoments):
    """Continuously updated GMM, of equations that are written with =."""

    kind: Literal["cue"] = "cue"


@nonlinear_form
class NonlinearGmm(_NonlinearMoments):
    """Two-step or iterated GMM, of equations that are written with =."""

    kind: Literal["gmm"] = "gmm"
    iterate: bool = False


def _idle_weights(spec: MomentSpec, model: Model, population: Population) -> Iterator[Caution]:
    # In a fit to data, the power also sets the likelihood ratios.
    own = {"iterate", *["power"] * population.simulated} & type(spec).model_fields.keys()
    return spec.without_effect(" ".join(own), spec.test_names(model), "when exactly identified")


@ESTIMATORS.register
class Bmom(EstimatorSpec):
    """Zellner's Bayesian method of moments for a regression."""

    function = "entropy_jax.families.moments.estimate:bmom"
    kind: Literal["bmom"] = "bmom"


def require_enough_instruments(model: Model) -> None:
    """Refuse an equation with more coefficients than instruments."""
    for equation in model.equations:
        lacking = len(equation.terms) - len(model.exogenous)
        if lacking > 0:
            inside = ", ".join(name for name in equation.terms if name not in model.exogenous)
            outside = ", ".join(name for name in model.exogenous if name not in equation.terms)
            raise SettingError(
                "exogenous",
                f"equation '{equation.name}' is under-identified: each endogenous regressor "
                f"({inside}) needs an instrument from outside the equation, and there is "
                f"{f'only {outside}' if outside else 'none'}. List {lacking} more under exogenous, "
                "with every exogenous regressor.",
            )


class OwnMomentSpec(MomentSpec):
    """Settings of the estimator of a moment function."""

    function = "entropy_jax.families.moments.estimate:fit_columns"
    definition: ClassVar[Callable[..., Any]]
    names: ClassVar[tuple[str, ...]]

    method: Method = "el"
    power: Power | None = None
    """That of the method cressie-read; -0.5 by default."""
    iterate: bool | None = None
    """For the method gmm: update the weight matrix until the estimate settles."""
    start: dict[Name, Real] = {}
    """Where the search starts; by default at zero."""

    @model_validator(mode="after")
    def _check_own(self) -> Self:
        require_names(self.start, self.names, "start", "parameter")
        self.only_with("power", self.method == "cressie-read", "with method: cressie-read")
        self.only_with("iterate", self.method == "gmm", "with method: gmm")
        return self

    @property
    def member(self) -> str:
        """Which method of the family this is."""
        return self.method

    def model(self, base: Model) -> Model:
        """Keep the columns, and put the function's parameters in place of the coefficients."""
        return own_model(self.names, base, super().model(base).equations)

    def arguments(self, model: Model, population: Population) -> dict[str, Any]:
        """Add the function and the start."""
        start = np.array([self.start.get(name, 0.0) for name in self.names])
        own = {"moments": type(self).definition, "start": start}
        return super().arguments(model, population) | own
