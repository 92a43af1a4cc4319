"""Settings of the ``factor-demand`` design, and of the estimators of demand systems."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, SerializeAsAny, field_validator, model_validator

from entropy_jax.families.demand.model import Demand, FourierModel
from entropy_jax.families.demand.technologies import TECHNOLOGIES, TechnologySpec, Translog
from entropy_jax.specs.base import Count, Name, NonNegative, Positive, Real, Spec
from entropy_jax.specs.design import DESIGNS, DesignSpec, Population
from entropy_jax.specs.distributions import (
    Correlation,
    DistributionName,
    Errors,
    Regressors,
    Shaped,
    definite,
)
from entropy_jax.specs.entropy import EntropySpec, unshrunk_limit
from entropy_jax.specs.errors import Caution, NoEffect, SettingError, suggest, within
from entropy_jax.specs.estimator import ESTIMATORS, EstimatorSpec
from entropy_jax.specs.model import Model
from entropy_jax.specs.supports import SupportSpec

SPAN = 0.5
DECAY = 1.0
_HIGHEST_ORDER = 10_000


class OrderRule(Spec):
    """An order that grows with the rows: the whole part of scale × ln n, or of scale × n^power."""

    scale: Annotated[Real, Field(gt=0, le=_HIGHEST_ORDER)] = 1.0
    power: Annotated[Real, Field(gt=0, le=1)] | None = None
    """Without it, the order grows as ln n."""

    def at(self, n: int) -> int:
        """Return the order for n rows."""
        growth = math.log(n) if self.power is None else n**self.power
        return math.floor(self.scale * growth + 1e-9)


def _order(given: Any) -> Any:
    if isinstance(given, dict | OrderRule):
        return OrderRule.parse(given)
    if isinstance(given, bool) or not isinstance(given, int | float) or given < 0 or given % 1:
        wanted = "a whole number of 0 or more, or a rule such as {scale: 0.8}"
        raise SettingError((), f"expected {wanted}, but found {given!r}.")
    return given


class FourierSpec(EstimatorSpec):
    """What the estimators of the Fourier flexible form share."""

    reader = "entropy_jax.families.demand.read:read"
    result = "entropy_jax.families.demand.result:DemandFit"
    takes_inputs = True

    order: Annotated[int | OrderRule, BeforeValidator(_order)] = 0
    """The greatest length of a multi-index, or a rule in n. 0 is the translog."""
    harmonics: Count | None = None
    """Take this many multiples of every elementary multi-index, however long they are."""
    span: Annotated[Real, Field(gt=0, le=1)] = SPAN
    """The share of a period that the widest log price ratio covers, and log output too."""
    drop: Name | None = None
    """The input whose coefficients follow from the others'; by default the last."""

    def model(self, base: Model) -> FourierModel:
        """Return the form of this order."""
        self.only_with("equations exogenous", False, "to models that are written as equations")
        if not isinstance(base, Demand):
            problem = f"{self.kind} needs prices and cost shares. Use the design factor-demand."
            raise SettingError("kind", problem)
        order = self.order if isinstance(self.order, int) else self.order.at(base.rows)
        centred = isinstance(self, EntropySpec)
        return base.fourier(order, harmonics=self.harmonics, drop=self.drop, centred=centred)

    def derived_names(self, model: Model) -> tuple[str, ...]:
        """Return the elasticities, and the coefficients that homogeneity implies."""
        assert isinstance(model, FourierModel)
        return model.derived

    def arguments(self, model: Model, population: Population) -> dict[str, Any]:
        """Add the span, and the point at which a design knows its elasticities."""
        assert isinstance(population.model, Demand)
        point = population.model.point or (math.nan,) * len(population.model.arguments)
        return super().arguments(model, population) | {"span": self.span, "at": np.array(point)}

    def cautions(self, model: Model, population: Population) -> Iterator[Caution]:
        """Warn of settings for Fourier terms, where there are none."""
        yield from super().cautions(model, population)
        assert isinstance(model, FourierModel)
        if model.order and not model.waves:
            problem = "this has no effect, since order 1 adds no term that moves a share."
            yield NoEffect("order", f"{problem} Use 2, or 0 for the translog.")
        own = [name for name in ("harmonics", "span", "decay") if hasattr(self, name)]
        yield from self.without_effect(" ".join(own), model.waves, "in a translog")


@ESTIMATORS.register
class Fourier(FourierSpec):
    """A translog or Fourier factor demand system, by SUR or by GLS with a known covariance."""

    function = "entropy_jax.families.demand.gls:fourier"
    kind: Literal["fourier"] = "fourier"
    error_covariance: list[list[Real]] | Literal["population"] | None = None
    """Ω, of log cost and then the shares that are kept. By default it is estimated."""
    iterate: bool = False
    """Estimate Ω again until the estimates settle, which gives maximum likelihood."""
    max_passes: Count = 1000
    unsettled: Literal["fail", "keep"] = "fail"
    """keep uses the last pass of an iteration that did not settle, and flags the fit."""

    @field_validator("error_covariance", mode="wrap")
    @classmethod
    def _one_message(cls, given: Any, check: Any) -> Any:
        try:
            return check(given)
        except ValueError:
            raise SettingError((), "expected a list of rows of numbers, or 'population'.") from None

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.only_with("error_covariance", not self.iterate, "without iterate")
        return self

    def test_names(self, model: Model) -> tuple[str, ...]:
        """Return the test of the translog, if there are Fourier terms."""
        assert isinstance(model, FourierModel)
        return ("translog",) if model.waves else ()

    def arguments(self, model: Model, population: Population) -> dict[str, Any]:
        """Add Ω or the iteration's settings."""
        assert isinstance(model, FourierModel)
        arguments = super().arguments(model, population)
        if self.iterate:
            passes = np.array(self.max_passes, np.int32)
            return arguments | {"iterate": True, "max_passes": passes, "unsettled": self.unsettled}
        if self.error_covariance is None:
            return arguments
        with within("error_covariance"):
            return arguments | {"error_covariance": self._known(model, population.model)}

    def cautions(self, model: Model, population: Population) -> Iterator[Caution]:
        """Warn of settings for an iteration that is not made."""
        yield from super().cautions(model, population)
        yield from self.without_effect("max_passes unsettled", self.iterate, "without iterate")

    def _known(self, model: FourierModel, source: Model) -> np.ndarray:
        kept = np.delete(np.arange(len(model.responses)), model.cost + model.dropped)
        if isinstance(self.error_covariance, list):
            names = ", ".join(model.responses[place] for place in kept)
            return definite(self.error_covariance, len(kept), f"equation ({names})")
        if not (isinstance(source, Demand) and source.error_covariance):
            raise SettingError((), "'population' needs a simulated design. Give the matrix.")
        return np.array(source.error_covariance)[np.ix_(kept, kept)]


@ESTIMATORS.register
class FourierGme(FourierSpec, EntropySpec):
    """A Fourier factor demand system by GME, with supports that shrink the higher-order terms."""

    function = "entropy_jax.families.demand.gme:fourier_gme"
    automatic = ("error_support",)
    # GLS also weighs the errors' correlations, so its distance would not be shrinkage alone.
    counterpart = unshrunk_limit("weighted least squares", scale="residual")
    kind: Literal["fourier-gme"] = "fourier-gme"
    error_support: SupportSpec = SupportSpec(sigmas=5, scale="residual")
    """The residual scale is that of the translog, fitted by least squares."""
    decay: Annotated[NonNegative, Field(le=10)] = DECAY
    """A Fourier term's natural size is divided by its multi-index's length to this power."""
    stretch: Positive = 1.0
    """Scale every coefficient's support about its centre. Less of it shrinks more."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        for key, support in self.supports.items():
            if support.auto:
                problem = "these supports are meant to shrink, so they do not widen."
                raise SettingError(("supports", key), f"{problem} Use scale: coefficient.")
            if support.is_sigma_rule and support.scale != "coefficient":
                problem = "a coefficient is in several equations, so no one sd can size it."
                raise SettingError(("supports", key), f"{problem} Add scale: coefficient.")
        return self

    def arguments(self, model: Model, population: Population) -> dict[str, Any]:
        """Add the decay."""
        return super().arguments(model, population) | {"decay": self.decay}

    def cautions(self, model: Model, population: Population) -> Iterator[Caution]:
        """Warn of a decay that sizes no support."""
        yield from super().cautions(model, population)
        sized = any(one.scale == "coefficient" for one in self._supports().values())
        yield from self.without_effect("decay", sized, "unless a support has scale: coefficient")


_ERROR_SD = 0.01


class LogPrices(Shaped):
    """The log prices, and log output, which have a mean of zero."""

    distribution: DistributionName = "uniform"
    sd: Positive = 0.3
    correlation: Correlation = 0.0
    """The correlation of every pair."""


class _CodeOfTechnology:
    """The design is built in, but one study's settings can name a technology that is not."""

    def __get__(self, design: "FactorDemand | None", owner: type) -> Any:
        return None if design is None else design.technology.user_code


@DESIGNS.register
class FactorDemand(DesignSpec):
    """Cost shares from a known technology, whose elasticities are the truth."""

    function = "entropy_jax.families.demand.simulate:simulate"
    user_code: ClassVar[Any] = _CodeOfTechnology()
    kind: Literal["factor-demand"] = "factor-demand"
    n: Count
    """Rows in each sample."""
    inputs: list[Name]
    technology: Annotated[SerializeAsAny[TechnologySpec], BeforeValidator(TECHNOLOGIES.parse)]
    log_prices: LogPrices = LogPrices()
    output: bool = False
    """Output varies, and is observed. Its log is drawn like one more log price."""
    cost: bool = False
    """Cost is observed, which adds its equation."""
    errors: Errors = Errors()
    """Of log cost, and of every share but the last, which gets the rest. The default sd is 0.01."""
    at: dict[Name, Positive] = {}
    """Prices and output at which elasticities are taken; by default each sample's mean logs."""

    def _columns(self) -> Demand:
        return Demand.of(self.inputs, output=self.output, cost=self.cost)

    def _errors(self) -> Errors:
        sized = self.errors.sd is not None or self.errors.covariance is not None
        return self.errors if sized else self.errors.model_copy(update={"sd": [_ERROR_SD]})

    def _completion(self) -> np.ndarray:
        """Return the matrix that adds the last share's error to the drawn ones."""
        drawn = self.cost + len(self.inputs) - 1
        return np.vstack([np.eye(drawn), -1.0 * (np.arange(drawn) >= self.cost)])

    def _point(self, model: Demand) -> tuple[float, ...]:
        for name in self.at:
            if name not in model.arguments:
                problem = f"the design has no '{name}'. {suggest(name, model.arguments)}"
                raise SettingError(("at", name), problem)
        return tuple(math.log(self.at.get(name, math.nan)) for name in model.arguments)

    def _spread(self, model: Demand) -> np.ndarray | None:
        """Return the slope of the errors' log sd in each log price."""
        varying, logs = self.errors.heteroskedasticity, model.exogenous[1:]
        if varying is None:
            return None
        if varying.variable not in logs:
            problem = f"the design has no '{varying.variable}'. {suggest(varying.variable, logs)}"
            raise SettingError(("errors", "heteroskedasticity", "variable"), problem)
        return varying.strength * (np.array(logs) == varying.variable)

    def population(self) -> Population:
        """Check the settings. Only a translog has true coefficients, besides its elasticities."""
        self._checked()
        model, completion = self._columns(), self._completion()
        covariance = completion @ self._errors().population(completion.shape[1]) @ completion.T
        model = replace(
            model,
            rows=self.n,
            error_covariance=tuple(map(tuple, covariance.tolist())),
            point=self._point(model),
        )
        pairs = zip(*np.triu_indices(len(self.inputs), m=len(model.arguments)), strict=True)
        slopes = [model.coefficient(*map(int, pair)) for pair in pairs]
        truth = (*(one.name for one in model.parameters), *slopes, *model.elasticities)
        error_sd = dict(zip(model.responses, np.sqrt(np.diag(covariance)), strict=True))
        return Population(model, self.n, truth, error_sd)

    def cautions(self) -> Iterator[Caution]:
        """Warn of returns to scale that no column shows, and of what the errors do not use."""
        yield from super().cautions()
        yield from self.errors.cautions()
        if not self.technology.user_code:
            seen, reason = self.output and self.cost, "unless output and cost are both observed"
            for one in self.technology.without_effect("returns_to_scale", seen, reason):
                yield one.under("technology")

    def true_values(self) -> dict[str, float]:
        """Return a translog's coefficients of the prices."""
        if not isinstance(self.technology, Translog):
            return {}
        model, gamma = self._columns(), self.technology.arguments(self.inputs)["gamma"]
        pairs = zip(*np.triu_indices(len(gamma)), strict=True)
        return {model.coefficient(int(i), int(j)): gamma[i, j] for i, j in pairs}

    def arguments(self) -> dict[str, Any]:
        """Return the keywords of ``simulate``."""
        return self._checked() | {"technology": self.technology.load()}

    def _checked(self) -> dict[str, Any]:
        """Return those that need no JAX."""
        model, completion, logs = self._columns(), self._completion(), self.log_prices
        with within("technology"):
            settings = self.technology.arguments(self.inputs)
        with within("log_prices"):
            spread = Regressors(sd=logs.sd, correlation=logs.correlation)
            factor = spread.factor(len(model.arguments))
        with within("errors"):
            errors = self._errors().arguments(completion.shape[1])
        return {
            "n": np.array(self.n, np.int32),
            "inputs": len(self.inputs),
            "settings": settings,
            "is_translog": isinstance(self.technology, Translog),
            "logs": {"base": logs.standard(), "factor": factor},
            "errors": errors,
            "completion": completion,
            "spread": self._spread(model),
            "at": np.array(self._point(model)),
        }
