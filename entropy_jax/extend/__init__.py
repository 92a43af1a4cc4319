"""Register your own designs, estimators, models and statistics; see docs/guides/extending.md.

Each decorator makes a ``kind`` that studies and fits can name, and returns the function unchanged.
A function's keyword-only arguments become its settings. Floats among them are traced, so a sweep
over them compiles once.
"""

import inspect
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, Literal, TypeVar

from pydantic import Field, create_model

from entropy_jax.extend import adapters
from entropy_jax.families.demand.technologies import TECHNOLOGIES
from entropy_jax.families.nonlinear.settings import EquilibriumSpec, NonlinearSpec
from entropy_jax.specs.base import Real
from entropy_jax.specs.built_in import LATER_KINDS
from entropy_jax.specs.design import DESIGNS
from entropy_jax.specs.errors import InputError, within
from entropy_jax.specs.estimator import ESTIMATORS, EstimatorSpec, FittedEquation
from entropy_jax.specs.model import Equation
from entropy_jax.specs.model_keys import MODEL_KEYS
from entropy_jax.specs.registry import Component, Registry
from entropy_jax.specs.statistics import STATISTICS

__all__ = ["design", "equilibrium", "estimator", "moments", "nonlinear", "statistic", "technology"]

F = TypeVar("F", bound=Callable[..., Any])
_RESERVED = ("regressors", "rows", "restrictions")


def design(
    kind: str,
    *,
    equations: Mapping[str, str | Sequence[str]],
    exogenous: Sequence[str] | None = None,
) -> Callable[[F], F]:
    """Register ``simulate(key, n, *, settings) -> (columns, truth)``, two mappings by name.

    ``equations`` are those that estimators fit by default, such as ``{"y": "x1 + x2"}``.
    ``exogenous`` lists the instruments: by default every column that heads no equation.
    """
    parsed = []
    for name, given in equations.items():
        with within(kind, "equations", name):
            fitted = FittedEquation.parse(given)
        parsed.append(Equation(name, fitted.lhs or name, tuple(fitted.terms)))
    if not parsed:
        raise InputError(f"{kind}: give one or more equations, such as {{'y': 'x1 + x2'}}.")
    instruments = None if exogenous is None else tuple(exogenous)
    return _decorator(
        DESIGNS, adapters.OwnDesign, kind, fitted=tuple(parsed), instruments=instruments
    )


def estimator(kind: str) -> Callable[[F], F]:
    """Register ``fit(data, model, row_weights, *, settings)``, an estimator of linear equations.

    It returns an ``Estimate``, or ``(params, cov)``, or ``params`` alone, in the order of
    ``model.parameters``. Rows with a weight of zero must not count.
    """
    return _decorator(ESTIMATORS, adapters.OwnEstimator, kind)


def nonlinear(kind: str, *, parameters: Sequence[str]) -> Callable[[F], F]:
    """Register the cross entropy estimator of ``residual(params, row)``; see ``gme_nonlinear``."""
    return _decorator(ESTIMATORS, NonlinearSpec, kind, names=_distinct(kind, parameters))


def equilibrium(
    kind: str, *, parameters: Sequence[str], endogenous: Sequence[str]
) -> Callable[[F], F]:
    """Register the estimator of ``conditions(endogenous, exogenous, params) = 0``.

    See ``gme_equilibrium``.
    """
    names, unknowns = _distinct(kind, parameters), _distinct(kind, endogenous)
    return _decorator(ESTIMATORS, EquilibriumSpec, kind, names=names, unknowns=unknowns)


def moments(kind: str, *, parameters: Sequence[str]) -> Callable[[F], F]:
    """Register the estimator of ``moments(params, row)``, whose entries have mean zero.

    Its ``method`` is ``el``, ``et``, ``cressie-read``, ``cue`` or ``gmm``; see ``fit_moments``.
    """
    return _decorator(ESTIMATORS, adapters.OwnMoments, kind, names=_distinct(kind, parameters))


def statistic(kind: str) -> Callable[[F], F]:
    """Register ``measure(draws, *, settings)``, a summary of one parameter's replications.

    ``draws`` has the vectors ``estimate``, ``std_error``, ``truth`` and ``error``. Return a vector
    to have it averaged, with its Monte Carlo error, or else the pair ``(value, mcse)``.
    """
    return _decorator(STATISTICS, adapters.OwnStatistic, kind)


def technology(kind: str) -> Callable[[F], F]:
    """Register ``log_cost(log_prices, log_output, *, settings)`` for the factor-demand design.

    ``log_prices`` is a mapping by input, and cost must be linearly homogeneous in the prices.
    """
    return _decorator(TECHNOLOGIES, adapters.OwnTechnology, kind)


def _distinct(kind: str, names: Sequence[str]) -> tuple[str, ...]:
    if isinstance(names, str) or not names or len(set(names)) < len(names):
        raise InputError(f"{kind}: expected a list of different names, but found {names!r}.")
    return tuple(names)


def _decorator(
    registry: Registry[Any], base: type[Component], kind: str, **facts: Any
) -> Callable[[F], F]:
    if not isinstance(kind, str) or not kind:
        raise InputError(f'Give the {registry.noun} a name, as in @extend.{registry.noun}("mine").')

    def register(function: F) -> F:
        known = registry.classes.get(kind)
        if known is not None and known.user_code is None and kind not in LATER_KINDS:
            raise InputError(f"The {registry.noun} '{kind}' is built in. Choose another name.")
        takes_settings = not issubclass(base, NonlinearSpec | EquilibriumSpec | adapters.OwnMoments)
        taken = {*dir(base), *base.model_fields, *_RESERVED} - {*MODEL_KEYS, "bootstrap"}
        fields = _settings(kind, function, taken) if takes_settings else {}
        own = tuple(fields)
        fields["kind"] = (Literal[kind], kind)
        summary = inspect.getdoc(function) or f"A {registry.noun} from a plugin."
        settings = create_model(kind, __base__=base, __doc__=summary, **fields)
        settings.user_code = (function, facts)
        shared = {"plugin_settings": own} if issubclass(base, EstimatorSpec) else {}
        for name, value in {"definition": staticmethod(function), **shared, **facts}.items():
            setattr(settings, name, value)
        registry.register(settings, replace=True)
        return function

    return register


def _settings(kind: str, function: Callable[..., Any], taken: Iterable[str]) -> dict[str, Any]:
    """Return a field for each keyword-only argument, typed by its annotation or its default."""
    fields = {}
    for name, argument in inspect.signature(function, eval_str=True).parameters.items():
        if argument.kind is not argument.KEYWORD_ONLY or name == "row_weights":
            continue
        if name in taken or name.startswith("_"):
            raise InputError(f"{kind}: '{name}' cannot be the name of a setting. Rename it.")
        required, wanted = argument.default is argument.empty, argument.annotation
        if wanted is argument.empty:
            wanted = Any if required or argument.default is None else type(argument.default)
        default = ... if required else argument.default
        fields[name] = (Real if wanted is float else wanted, Field(default, validate_default=True))
    return fields
