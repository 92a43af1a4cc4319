"""Read an estimator's model keys against a design: its model, and the frame that feeds it."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from entropy_jax.specs import resampling_rules
from entropy_jax.specs.design import Population
from entropy_jax.specs.errors import Caution, SettingError, within
from entropy_jax.specs.estimator import EstimatorSpec, is_linear, require_variables, sandwich_of
from entropy_jax.specs.frame import Frame
from entropy_jax.specs.least_squares import LeastSquaresSpec
from entropy_jax.specs.model import Model, OwnModel
from entropy_jax.specs.model_keys import (
    MODEL_KEYS,
    ModelKeys,
    check_covariance,
    refuse_covariance,
    refuse_weights,
)
from entropy_jax.specs.nonlinear import NonlinearEstimator
from entropy_jax.specs.operations import Tree
from entropy_jax.specs.resampling import CHOSEN

_NONE = ModelKeys.model_construct()


class Framing(NamedTuple):
    """A frame with its traced numbers.

    ``rows`` are those left for the coefficients and errors of a sample with no missing value.
    ``clusters`` is their count, where the settings tell it.
    """

    frame: Frame
    numbers: tuple[float, ...]
    rows: int
    clusters: int | None = None


class Fitted(NamedTuple):
    """What an estimator fits to a design's samples. With no ``framing``, it sees them whole."""

    model: Model
    arguments: dict[str, Any]
    framing: Framing | None
    cautions: list[Caution]


def fitted(estimator: EstimatorSpec, population: Population, design: str) -> Fitted:
    """Return the model of an estimator on the design of this kind, or raise a ``SettingError``."""
    keys, base = _keys(estimator), population.model
    columns: dict[str, Tree] = {}
    numbers: list[float] = []
    cautions: list[Caution] = []
    reader, lost = estimator, 0
    if isinstance(estimator, NonlinearEstimator):
        from entropy_jax.study.plan.terms import read_nonlinear  # It loads pandas.

        base, columns, numbers, lost, doubts = read_nonlinear(estimator, keys, population)
        cautions += doubts if estimator.uses_instruments else ()
    elif _has_terms(estimator, keys, population):
        from entropy_jax.study.plan.terms import read_terms  # It loads pandas.

        if estimator.takes_inputs or (estimator.reader and type(base) not in (Model, OwnModel)):
            problem = f"{estimator.kind} takes its model from the design. Remove this."
            raise SettingError("absorb" if keys.absorb else _written(estimator, keys), problem)
        base, columns, numbers, lost, doubts = read_terms(estimator, keys, population)
        listed = None if estimator.exogenous is None else list(base.exogenous)
        reader = estimator.model_copy(update={"equations": None, "exogenous": listed})
        cautions += doubts if estimator.uses_instruments else ()
    model = reader.model(base)
    if not estimator.parameters(model):
        if not base.equations:
            raise SettingError("formula", "the design implies no model. Add one, such as y ~ x.")
        problem = f"the design '{design}' gives it nothing to estimate."
        raise SettingError("kind", f"{problem} Choose the design's own estimator.")
    population = population._replace(cov_type=keys.cov_type)
    arguments = reader.arguments(model, population)
    cautions += reader.cautions(model, population)
    cautions += resampling_rules.cautions(estimator, keys.cov_type)
    if not columns and population.missing:
        columns = {name: ("name", place) for place, name in enumerate(base.variables)}
    if not columns and all(getattr(keys, x) == getattr(_NONE, x) for x in MODEL_KEYS[1:]):
        return Fitted(model, arguments, None, cautions)
    framing = _framing(estimator, keys, population, model, columns, numbers, lost)
    _check(estimator, keys, model, arguments, framing)
    return Fitted(model, arguments, framing, [*cautions, *_cautions(estimator, model, framing)])


def _keys(estimator: EstimatorSpec) -> ModelKeys:
    """Return the model keys, but for any whose name a user's estimator has for its own setting."""
    names = (name for name in MODEL_KEYS if name not in estimator.plugin_settings)
    keys = ModelKeys.model_construct(**{name: getattr(estimator, name) for name in names})
    if keys.formula and estimator.equations:
        raise SettingError("equations", "this applies only in place of formula. Remove it.")
    check_covariance(keys)
    return keys


def _written(estimator: EstimatorSpec, keys: ModelKeys) -> str:
    return "formula" if keys.formula else "equations" if estimator.equations else "exogenous"


def _has_terms(estimator: EstimatorSpec, keys: ModelKeys, population: Population) -> bool:
    """Return whether the keys need more than to pick among the design's own variables."""
    base, equations = population.model, estimator.equations or {}
    if keys.formula or keys.absorb or (equations and not base.equations):
        return True
    names = [*(estimator.exogenous or ())]
    names += [name for one in equations.values() for name in (one.lhs or "", *one.terms)]
    return any(set(name) & set("(:*`") for name in set(names) - set(base.variables))


def _framing(
    estimator: EstimatorSpec,
    keys: ModelKeys,
    population: Population,
    model: Model,
    columns: dict[str, Tree],
    numbers: list[float],
    lost: int,
) -> Framing:
    variables, unit = population.model.variables, (population.panel or [None])[0]
    units = population.n // (population.periods or population.n)

    def place(key: str, name: str | None) -> int | None:
        with within(key):
            require_variables([name] if name else [], variables)
        return variables.index(name) if name else None

    read = {*model.regressors, *model.exogenous, *model.endogenous, *model.reduced_forms}
    if not is_linear(model):
        read = set(model.variables)  # A function of the row may read any column.
    serial = estimator.time_series or keys.cov_type == "hac"
    frame = Frame(
        sandwich_of(estimator, model, keys.cov_type),
        tuple(columns[name] if name in read else None for name in model.variables if columns),
        tuple(population.model.columns(population.missing)),
        place("design", unit),
        place("weights", keys.weights),
        place("absorb", keys.absorb),
        place("clusters", keys.clusters),
        serial=serial,
    )
    rows = max(population.n - units * lost, 0)
    if keys.lags is not None and keys.lags >= rows:
        raise SettingError("lags", f"there are only {rows} rows. Use fewer lags.")
    if keys.absorb and keys.absorb == unit:
        rows -= units
    clusters = units if keys.clusters and keys.clusters == unit else None
    return Framing(frame, (-1 if keys.lags is None else keys.lags, *numbers), rows, clusters)


def _check(
    estimator: EstimatorSpec,
    keys: ModelKeys,
    model: Model,
    arguments: dict[str, Any],
    framing: Framing,
) -> None:
    if framing.frame.serial and keys.weights:
        raise refuse_weights(estimator.kind if estimator.time_series else "the hac covariance")
    if keys.absorb:
        estimator.require_absorbing(model)
    if keys.cov_type != "unadjusted":
        if "tests" in arguments:
            problem = f"these assume errors of one variance, and this fit is {keys.cov_type}."
            raise SettingError("tests", f"{problem} Remove them, and state hypotheses.")
        if not _has_influence(estimator, model, arguments):
            raise refuse_covariance(estimator.kind)


def _has_influence(estimator: EstimatorSpec, model: Model, arguments: dict[str, Any]) -> bool:
    """Trace the estimator, without running it, to learn whether it gives each row's influence."""
    if isinstance(estimator, LeastSquaresSpec):  # These all do, and JAX is slow to import.
        return True
    import jax

    from entropy_jax.programs.binding import bind

    program, traced = bind(estimator.load(), arguments, model)
    if program not in _INFLUENCE:
        rows = 2 * (len(model.variables) + len(estimator.parameters(model)))
        data = np.zeros((rows, len(model.variables)))
        with jax.enable_x64(True):
            details = jax.eval_shape(program.__call__, traced, data, data[:, 0]).details
        _INFLUENCE[program] = details is not None and details.influence is not None
    return _INFLUENCE[program]


_INFLUENCE: dict[Any, bool] = {}


def _cautions(estimator: EstimatorSpec, model: Model, framing: Framing) -> Iterator[Caution]:
    frame, cov_type = framing.frame, framing.frame.sandwich.cov_type
    if frame.serial and frame.unit is not None:
        reader = estimator.kind if estimator.time_series else "the hac covariance"
        yield Caution(
            "kind" if estimator.time_series else "cov_type",
            f"{reader} reads the panel as one series, which runs on from each unit into the next. "
            "Remove units from the design, or use the clustered covariance.",
        )
    derives = any(not name.startswith(CHOSEN) for name in estimator.derived_names(model))
    if cov_type != "unadjusted" and derives and not resampling_rules.bootstrap_of(estimator):
        problem = f"the values that {estimator.kind} derives have only its own standard errors"
        yield Caution("cov_type", f"{problem}, so with this they have none.")
    if cov_type in ("clustered", "hac") and estimator.test_names(model):
        problem = f"the tests that {estimator.kind} makes assume independent rows"
        yield Caution("cov_type", f"{problem}, and this changes only the standard errors.")
