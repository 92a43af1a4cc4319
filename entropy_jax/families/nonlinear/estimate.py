"""Generalised cross entropy for a user's own residual function or equilibrium conditions.

Those functions see one row at a time, as mappings from names to scalars.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NoReturn, Unpack

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from entropy_jax.core import concentrated
from entropy_jax.core.support import Support
from entropy_jax.estimators import entropy
from entropy_jax.estimators.by_row import Named, Values, by_row
from entropy_jax.estimators.entropy import RestrictedOptions
from entropy_jax.estimators.layout import prepare, take
from entropy_jax.estimators.linear import linearised_estimate
from entropy_jax.estimators.result import Estimate
from entropy_jax.estimators.scaling import ScaledSupport, Scales, SupportLike
from entropy_jax.families.nonlinear.roots import root
from entropy_jax.specs.errors import InputError
from entropy_jax.specs.model import Model

_FLAT = 100.0  # So many sds of the response hold any residual where its entropy is quadratic.


def gme_nonlinear(
    data: Mapping[str, ArrayLike],
    residual: Callable[[Values, Values], Any],
    parameters: Sequence[str],
    supports: SupportLike,
    error_support: SupportLike,
    *,
    responses: Sequence[str] = (),
    start: ArrayLike | None = None,
    **options: Unpack[RestrictedOptions],
) -> Estimate:
    """Fit the model whose errors are ``residual(params, row)``: one number, or one per equation.

    ``data`` holds columns by name. ``supports`` broadcasts to ``parameters``, and
    ``error_support`` to the equations; a :class:`ScaledSupport` is sized by the columns that
    ``responses`` names, one for each equation. The estimate is the local minimum reached from
    ``start``, by default the prior means. The covariance is that of :func:`gme` with the
    residuals' Jacobian as regressors.
    """
    names = list(data)

    def errors(params: Array, row: Array, _: Array) -> Array:
        found = residual(Named("parameter", parameters, params), Named("column", names, row))
        return _vector(found, "residual", len(responses) or None)

    return fit_rows(
        data, errors, len(parameters), supports, error_support, responses, start, options
    )


def gme_equilibrium(
    data: Mapping[str, ArrayLike],
    conditions: Callable[[Values, Values, Values], Any],
    parameters: Sequence[str],
    supports: SupportLike,
    error_support: SupportLike,
    *,
    endogenous: Sequence[str],
    guess: Mapping[str, ArrayLike] | None = None,
    start: ArrayLike | None = None,
    **options: Unpack[RestrictedOptions],
) -> Estimate:
    """Fit a model in which ``conditions(endogenous, exogenous, params) = 0`` holds exactly.

    This is Cook and Harslett's estimator: the errors are the observed endogenous variables less
    those that solve the model. An endogenous variable is observed if ``data`` has it, and the other
    columns are exogenous. Each row is solved by Newton's method from its observed values, and from
    ``guess`` (by default 1) for the rest. The search avoids parameters at which a row has no
    solution; if ``start`` is such a point, the status is ``NOT_FINITE``. The other arguments are
    those of :func:`gme_nonlinear`, with an equation for each observed variable.
    """
    names, guesses = list(data), dict(guess or {})
    observed = [name for name in endogenous if name in data]
    exogenous = [name for name in names if name not in endogenous]
    if not observed or not set(guesses) <= set(endogenous):
        raise ValueError(f"data needs one of {list(endogenous)}, and guess may name only those.")
    unknown = jnp.array([guesses.get(name, 1.0) for name in endogenous])
    # Each unknown starts at its column or, if it has none, at its guess; those follow the columns.
    source = [names.index(x) if x in data else len(names) + i for i, x in enumerate(endogenous)]

    def system(values: Array, given: tuple[Array, Array]) -> Array:
        found = conditions(
            Named("endogenous variable", endogenous, values),
            Named("exogenous variable", exogenous, take(given[0], _at(names, exogenous))),
            Named("parameter", parameters, given[1]),
        )
        return _vector(found, "conditions", len(endogenous))

    def errors(params: Array, row: Array, size: Array) -> Array:
        first, size = take(row, source), take(size, source)
        solution = root(system, (row, params), first, jnp.where(size > 0, size, 1))
        return take(first - solution, _at(endogenous, observed))

    count = len(parameters)
    return fit_rows(data, errors, count, supports, error_support, observed, start, options, unknown)


def fit_columns(
    data: Array, model: Model, *, estimator: str, hidden: Sequence[str] = (), **arguments: Any
) -> Estimate:
    """Call ``gme_nonlinear`` or ``gme_equilibrium`` as studies call an estimator."""
    columns = {name: data[:, i] for i, name in enumerate(model.variables) if name not in hidden}
    function: Any = gme_nonlinear if estimator == "nonlinear" else gme_equilibrium
    estimate: Estimate = function(columns, **arguments)
    return estimate


def _at(names: Sequence[str], chosen: Sequence[str]) -> list[int]:
    return [names.index(name) for name in chosen]


def _vector(found: Any, function: str, count: int | None) -> Array:
    values = jnp.atleast_1d(jnp.asarray(found))
    if values.ndim > 1 or len(values) != (count or len(values)):
        wanted = f"{count or 'a list of'} number{'s' * (count != 1)} for a row, one per equation"
        raise InputError(f"The {function} function must return {wanted}, not shape {values.shape}.")
    return values


def fit_rows(
    data: Mapping[str, ArrayLike],
    errors: Callable[[Array, Array, Array], Array],
    count: int,
    supports: SupportLike,
    error_support: SupportLike,
    responses: Sequence[str],
    start: ArrayLike | None,
    options: RestrictedOptions,
    constants: Array | None = None,
) -> Estimate:
    """Fit ``errors(params, row, size)``, where a row ends with the ``constants``."""
    model = Model(tuple(data), (), (), (), qualified=False)
    table = jnp.stack([jnp.asarray(column) for column in data.values()], axis=1)
    columns = prepare(table, model, options.get("row_weights"))
    rows, residuals = columns.weights, by_row(columns, errors, constants)
    equations = jax.eval_shape(residuals.__call__, jnp.zeros(count, rows.dtype)).shape[0]

    for rule in (supports, error_support):
        scaled = isinstance(rule, ScaledSupport) and rule.response is not None
        if scaled and (rule is supports or not responses):
            raise ValueError("Only error_support can be scaled, and then responses must be named.")
    left = columns.take(model, responses) if responses else jnp.zeros((equations, 1), rows.dtype)
    scales = Scales(left, _no_regressors, rows)
    ranges = scales.resolve(supports, np.zeros(count, int))
    first = ranges.prior_moments()[0]
    if start is not None:
        first = jnp.where(jnp.isnan(jnp.asarray(start)), first, jnp.asarray(start, rows.dtype))

    def least_squares() -> Array:
        """Return the residuals of a fit whose entropies are too flat to bound or shrink it."""
        wide = scales.errors(ScaledSupport(Support.from_points([-1.0, 1.0]).scaled(0), _FLAT))
        light, full = jnp.asarray(_FLAT**-2 / 100, rows.dtype), jnp.ones((), rows.dtype)
        posed = concentrated.Problem(residuals, ranges, light, wide[:, None], full, rows)
        point = concentrated.solve(*jax.lax.stop_gradient((posed, first))).point
        return residuals(ranges.restore(point))

    noise = scales.errors(error_support, least_squares)
    slopes = jax.jacfwd(residuals)(first) / noise.half_width[:, None, None]
    leverage = rows @ jnp.sum(slopes**2, axis=0)
    problem = entropy.pose(residuals, ranges, noise, rows, options, leverage)
    solved = entropy.solve(problem, first, options, len(rows))
    return linearised_estimate(solved, residuals, columns, options)


def _no_regressors() -> NoReturn:
    raise ValueError("A nonlinear model has no regressors to size a support by. Give its points.")
