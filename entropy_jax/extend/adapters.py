"""Settings classes that present a user's plain function as a kind that a study can name."""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from entropy_jax.designs.sample import Sample
from entropy_jax.estimators.layout import prepare
from entropy_jax.estimators.result import Estimate, conclude
from entropy_jax.families.demand.technologies import TechnologySpec
from entropy_jax.families.moments.models import row_moments
from entropy_jax.families.moments.settings import OwnMomentSpec
from entropy_jax.programs.binding import Program, bind
from entropy_jax.programs.compiler import numerics
from entropy_jax.specs.base import Count
from entropy_jax.specs.design import DesignSpec, Population
from entropy_jax.specs.errors import InputError, SettingError
from entropy_jax.specs.estimator import EstimatorSpec, require_variables
from entropy_jax.specs.model import INTERCEPT, Equation, Model, OwnModel, Parameter, unique
from entropy_jax.specs.registry import Component
from entropy_jax.specs.statistics import StatisticSpec
from entropy_jax.study.summary.draws import Draws
from entropy_jax.study.summary.statistics import Measure, average


class _Own(Component):
    definition: ClassVar[Callable[..., Any]]

    def _user_keywords(self, base: type[Component]) -> dict[str, Any]:
        """Return the user's function, and the settings that it adds to those of ``base``."""
        shared = set(base.model_fields) - set(getattr(self, "plugin_settings", ()))
        own = {name: value for name, value in self if name not in shared}
        return {"definition": type(self).definition, "settings": own}


class OwnDesign(_Own, DesignSpec):
    """A design from ``simulate(key, n, *, settings) -> (columns, truth)``."""

    function = "entropy_jax.extend.adapters:simulate"
    fitted: ClassVar[tuple[Equation, ...]]
    instruments: ClassVar[tuple[str, ...] | None]

    n: Count
    """The number of rows in a sample."""

    def population(self) -> Population:
        """Trace the function, without running it, to learn the names that it returns."""
        columns, truth = self._names()
        used = unique(name for one in self.fitted for name in (one.response, *one.terms))
        variables = unique([*[INTERCEPT] * (INTERCEPT in used), *columns])
        require_variables([*used, *(self.instruments or ())], variables)
        exogenous = self.instruments
        if exogenous is not None and INTERCEPT in variables:
            exogenous = unique([INTERCEPT, *exogenous])
        linear = Model.system(variables, self.fitted, exogenous)
        coefficients = [one.name for one in linear.parameters]
        own = [
            Parameter(x, self.fitted[0].name, x, "exogenous")
            for x in truth
            if x not in coefficients
        ]
        model = OwnModel(**vars(linear), own=tuple(own))
        return Population(model, self.n, (*coefficients, *(one.name for one in own)))

    def arguments(self) -> dict[str, Any]:
        """Return the keywords of :func:`simulate`."""
        population = self.population()
        names = {"variables": population.model.variables, "parameters": population.truth}
        return self._user_keywords(OwnDesign) | names | {"n": self.n}

    def true_values(self) -> dict[str, float]:
        """Return the true values that the function states or passes on, and does not compute."""
        truth = self._traced(abstract=False)[1]
        return {name: float(x) for name, x in truth.items() if not isinstance(x, jax.core.Tracer)}

    def _traced(self, *, abstract: bool) -> Any:
        design, traced = bind(type(self).definition, self._user_keywords(OwnDesign)["settings"])
        found: list[Any] = []

        def trace(numbers: Any) -> None:
            found.append(design.apply(numbers if abstract else known, jax.random.key(0), self.n))

        with numerics():
            known = jax.tree.map(jax.device_put, traced)
            jax.eval_shape(trace, traced)
        return found[0]

    def _names(self) -> tuple[list[str], list[str]]:
        pair = found if isinstance(found := self._traced(abstract=True), tuple) else ()
        if [isinstance(part, Mapping) for part in pair] != [True, True]:
            raise SettingError((), f"{self.kind} must return two mappings: columns and truth.")
        for part, shape in zip(pair, [(self.n,), ()], strict=True):
            for name, value in part.items():
                if np.shape(value) != shape:
                    problem = f"{self.kind} gives '{name}' the shape {np.shape(value)}."
                    raise SettingError((), f"{problem} Make it {shape}.")
        return list(pair[0]), list(pair[1])


def simulate(
    key: Any,
    *,
    rows: int,
    definition: Callable[..., Any],
    n: int,
    variables: tuple[str, ...],
    parameters: tuple[str, ...],
    settings: Mapping[str, Any],
) -> Sample:
    """Draw n rows and pad them, so that the user's draws cannot depend on the padding."""
    columns, truth = definition(key, n, **settings)
    columns = {INTERCEPT: jnp.ones(n), **columns}
    data = jnp.stack([jnp.asarray(columns[name], float) for name in variables], axis=1)
    values = jnp.array([truth.get(name, jnp.nan) for name in parameters], float)
    return Sample(jnp.pad(data, ((0, rows - n), (0, 0))), values)


class OwnEstimator(_Own, EstimatorSpec):
    """An estimator from ``fit(data, model, row_weights, *, settings)``."""

    function = "entropy_jax.extend.adapters:fit"
    masks_rows = False  # One that is written only for fits to data may not look at the weights.

    def arguments(self, model: Model, population: Population) -> dict[str, Any]:
        """Return the keywords of :func:`fit`."""
        return self._user_keywords(OwnEstimator)


def fit(
    data: Any,
    model: Model,
    *,
    row_weights: Any,
    definition: Callable[..., Any],
    settings: Mapping[str, Any],
) -> Estimate:
    """Call a user's estimator. Coefficients that are not finite become a status."""
    columns, size = prepare(data, model, row_weights), len(model.parameters)
    found = definition(columns.values.T, model, row_weights=columns.weights, **settings)
    if not isinstance(found, tuple):
        found = (found, jnp.full((size, size), jnp.nan))
    shapes = [np.shape(part) for part in found[:2]]
    if shapes != [(size,), (size, size)]:
        problem = f"The estimator's function returned the shapes {shapes} for {size} parameters."
        raise InputError(f"{problem} Return params or (params, cov), in model.parameters' order.")
    if isinstance(found, Estimate):
        return found
    params, cov = (jnp.asarray(part, float) for part in found)
    return conclude(params, cov, jnp.int32(0), finite_data=columns.finite)


class OwnMoments(OwnMomentSpec):
    """An estimator from ``moments(params, row)``."""

    def model(self, base: Model) -> Model:
        """Refuse a function that asks for a name that is not there, or has too few moments."""
        model = super().model(base)
        self.moment_names(model)
        return model

    def moment_names(self, model: Model) -> tuple[str, ...]:
        """Return the moments' numbers, from 1."""
        count = _count_moments(type(self), model.variables)
        return tuple(str(number + 1) for number in range(count))


@functools.lru_cache(maxsize=64)
def _count_moments(spec: type[OwnMoments], variables: tuple[str, ...]) -> int:
    """Trace the function, without running it."""
    call = functools.partial(row_moments, spec.definition, spec.names, variables)
    with numerics():
        return int(jax.eval_shape(call, np.zeros(len(spec.names)), np.zeros(len(variables))).size)


class OwnTechnology(_Own, TechnologySpec):
    """A technology from ``log_cost(log_prices, log_output, *, settings)``."""

    function = "entropy_jax.extend.adapters:log_cost"

    def arguments(self, inputs: Sequence[str]) -> dict[str, Any]:
        """Check that the function is homogeneous, and return the keywords of :func:`log_cost`."""
        arguments = self._user_keywords(OwnTechnology) | {"inputs": tuple(inputs)}
        try:
            with numerics():
                total = float(_total_share(len(inputs), *bind(log_cost, arguments)))
        except KeyError as error:
            problem = f"{self.kind} asks for the price of {error}. Add it to the design's inputs."
            raise SettingError((), problem) from None
        if not abs(total - 1) < 1e-8:
            problem = f"the shares of {self.kind} sum to {total:.8g} at prices near one."
            raise SettingError((), f"{problem} Return the log of a linearly homogeneous cost.")
        return arguments


def log_cost(
    log_prices: Array,
    log_output: Array,
    *,
    definition: Callable[..., Any],
    inputs: tuple[str, ...],
    settings: Mapping[str, Any],
) -> Array:
    """Call a user's function, with the log prices by name."""
    value = definition(dict(zip(inputs, log_prices, strict=True)), log_output, **settings)
    if isinstance(value, Mapping | list | tuple | None) or np.shape(value) != ():
        raise SettingError((), "the function must return one number, the log of cost.")
    return jnp.asarray(value, float)


@jax.jit(static_argnums=(0, 1))
def _total_share(count: int, cost: Program, traced: list[Array]) -> Array:
    point = jnp.linspace(-0.07, 0.11, count), jnp.array(0.05)
    return jax.grad(cost.apply, 1)(traced, *point).sum()


class OwnStatistic(_Own, StatisticSpec):
    """A statistic from ``measure(draws, *, settings)``."""

    function = "entropy_jax.extend.adapters:measure"

    def arguments(self) -> dict[str, Any]:
        """Return the keywords of :func:`measure`."""
        return self._user_keywords(OwnStatistic)


def measure(draws: Draws, definition: Callable[..., Any], settings: Mapping[str, Any]) -> Measure:
    """Call a user's statistic, unless no replication succeeded."""
    count = len(draws["estimate"])
    if not count:
        return Measure(np.nan, np.nan, 0)
    found = definition(draws, **settings)
    if isinstance(found, tuple) and len(found) == 2:
        return Measure(float(found[0]), float(found[1]), count)
    if np.shape(found) != (count,):
        raise InputError("A statistic must return a value for each replication, or (value, mcse).")
    return average(np.asarray(found, float))
