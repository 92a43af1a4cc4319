"""Estimators of moment conditions (Golan 2006, chapter 5).

In a linear model the conditions are that each equation's error is uncorrelated with each of
``model.exogenous``. ``details.tests`` has the tests of over-identification (J, LR and LM; for GMM,
J alone), and ``details.extra`` the implied probabilities and the multipliers.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from entropy_jax.core.least_squares import least_squares
from entropy_jax.core.newton import MAX_ITERATIONS
from entropy_jax.core.status import Status
from entropy_jax.estimators.by_row import Values, equation_errors
from entropy_jax.estimators.layout import prepare, take
from entropy_jax.estimators.least_squares import ols
from entropy_jax.estimators.result import Estimate, conclude, first_failure
from entropy_jax.families.moments import gmm_steps, inference, models, saddle
from entropy_jax.families.moments.divergence import POWERS, Divergence
from entropy_jax.families.moments.models import CentredModel, MomentFunction
from entropy_jax.families.moments.settings import DEFAULT_POWER, Method
from entropy_jax.specs.model import Model
from entropy_jax.specs.nonlinear_model import NonlinearModel


class Held(NamedTuple):
    """Linear equalities: the parameters may leave ``start`` only at right angles to ``normals``."""

    start: ArrayLike  # (k,)
    normals: ArrayLike  # (equalities, k); a row of zeros holds nothing


def el(
    data: ArrayLike,
    model: Model,
    *,
    row_weights: ArrayLike | None = None,
    max_iterations: Array | int = MAX_ITERATIONS,
) -> Estimate:
    """Fit by empirical likelihood (equation 5.11), from two-stage least squares."""
    return fit_linear(data, model, "el", row_weights=row_weights, max_iterations=max_iterations)


def et(
    data: ArrayLike,
    model: Model,
    *,
    row_weights: ArrayLike | None = None,
    max_iterations: Array | int = MAX_ITERATIONS,
) -> Estimate:
    """Fit by exponential tilting: the probabilities of the rows have the greatest entropy."""
    return fit_linear(data, model, "et", row_weights=row_weights, max_iterations=max_iterations)


def cue(
    data: ArrayLike,
    model: Model,
    *,
    row_weights: ArrayLike | None = None,
    max_iterations: Array | int = MAX_ITERATIONS,
) -> Estimate:
    """Fit by continuously updated GMM, whose implied probabilities can be negative."""
    return fit_linear(data, model, "cue", row_weights=row_weights, max_iterations=max_iterations)


def cressie_read(
    data: ArrayLike,
    model: Model,
    power: ArrayLike = DEFAULT_POWER,
    *,
    row_weights: ArrayLike | None = None,
    max_iterations: Array | int = MAX_ITERATIONS,
) -> Estimate:
    """Minimise a Cressie-Read divergence. A ``power`` of -1 is EL, 0 is ET and 1 is CUE."""
    return fit_linear(data, model, "cressie-read", power, False, row_weights, max_iterations)


def gmm(
    data: ArrayLike,
    model: Model,
    *,
    iterate: bool = False,
    row_weights: ArrayLike | None = None,
    max_iterations: Array | int = MAX_ITERATIONS,
) -> Estimate:
    """Fit by two-step GMM from two-stage least squares, or ``iterate`` the weights to a limit."""
    return fit_linear(data, model, "gmm", DEFAULT_POWER, iterate, row_weights, max_iterations)


def bmom(data: ArrayLike, model: Model, *, row_weights: ArrayLike | None = None) -> Estimate:
    """Return the mean and covariance of Zellner's post-data density (section 5.5).

    They are (XᵀX)⁻¹Xᵀy and s²(XᵀX)⁻¹, and the density of greatest entropy with them is normal.
    """
    return ols(data, model, row_weights=row_weights)._replace(details=None)


def fit_moments(
    data: Mapping[str, ArrayLike],
    moments: MomentFunction,
    parameters: Sequence[str],
    start: ArrayLike = 0.0,
    *,
    method: Method = "el",
    power: ArrayLike = DEFAULT_POWER,
    iterate: bool = False,
    row_weights: ArrayLike | None = None,
    max_iterations: Array | int = MAX_ITERATIONS,
) -> Estimate:
    """Fit the model in which each entry of ``moments(params, row)`` has mean zero.

    ``data`` holds columns by name, and the function gets mappings from names to scalars. ``power``
    is for the method ``cressie-read`` and ``iterate`` for ``gmm``, whose first step has the
    identity as its weight. The estimate is the minimum that is reached from ``start``, unless
    identification is weak and a scattered start reaches a lower one; ``gmm`` tries no others.
    """
    first_step = "identity" if method == "gmm" else "scaled"
    centred = models.stated(
        data, moments, parameters, start, row_weights, first_step, max_iterations
    )
    return _solve(centred, method, power, iterate, max_iterations, None)


def fit_linear(
    data: ArrayLike,
    model: Model,
    method: Method,
    power: ArrayLike = DEFAULT_POWER,
    iterate: bool = False,
    row_weights: ArrayLike | None = None,
    max_iterations: Array | int = MAX_ITERATIONS,
    held: Held | None = None,
) -> Estimate:
    """Fit a linear model by any method. A ``held`` fit has only parameters and an objective."""
    origin = None if held is None else jnp.asarray(held.start)
    centred = models.instrumented(data, model, row_weights, origin)
    return _solve(centred, method, power, iterate, max_iterations, held)


def fit_columns(
    data: Array,
    model: Model,
    *,
    moments: MomentFunction,
    start: Array,
    row_weights: Array,
    held: Held | None = None,
    **options: Any,
) -> Estimate:
    """Call :func:`fit_moments` as studies call an estimator."""
    columns = {name: data[:, index] for index, name in enumerate(model.variables)}
    names = [one.name for one in model.parameters]
    if held is None:
        return fit_moments(columns, moments, names, start, row_weights=row_weights, **options)
    centred = models.stated(columns, moments, names, held.start, row_weights, None, 0)
    return _solve(centred, held=held, **options)


def fit_equations(
    data: Array,
    model: NonlinearModel,
    *,
    start: Array,
    numbers: Sequence[Array],
    row_weights: Array,
    held: Held | None = None,
    **options: Any,
) -> Estimate:
    """Fit nonlinear equations with instruments, from nonlinear two-stage least squares."""

    def moments(params: Values, row: Values) -> Array:
        point, values = jnp.stack([*params.values()]), jnp.stack([*row.values()])
        instruments = take(values, model.columns(model.exogenous))
        return jnp.outer(equation_errors(model, point, values), instruments).ravel()

    constants = [jnp.full(len(data), number, data.dtype) for number in numbers]
    columns = {str(place): one for place, one in enumerate([*data.T, *constants])}
    names = [one.name for one in model.parameters]
    if held is not None:
        centred = models.stated(columns, moments, names, held.start, row_weights, None, 0)
        return _solve(centred, held=held, **options)
    seen = prepare(data, model, row_weights)
    instruments = seen.take(model, model.exogenous) * jnp.sqrt(seen.weights / seen.nobs)
    basis = least_squares(instruments, instruments[:0]).transform
    weighting = jnp.kron(jnp.eye(len(model.equations), dtype=basis.dtype), basis)
    first_step = "identity" if options["method"] == "gmm" else "scaled"
    centred = models.stated(
        columns,
        moments,
        names,
        start,
        row_weights,
        first_step,
        options["max_iterations"],
        weighting,
    )
    return _solve(centred, held=None, **options)


def _solve(
    centred: CentredModel,
    method: Method,
    power: ArrayLike,
    iterate: bool,
    max_iterations: Array | int,
    held: Held | None,
) -> Estimate:
    conditions = centred.conditions
    if method == "gmm":
        steps = gmm_steps.efficient(conditions, iterate, max_iterations)
        return inference.from_gmm(centred, steps)
    divergence = Divergence(jnp.asarray(POWERS.get(method, power), conditions.origin.dtype), method)
    if held is None:
        found = saddle.solve(conditions, divergence, max_iterations=max_iterations)
        return inference.from_saddle(centred, found, divergence)

    normals = jnp.asarray(held.normals) @ conditions.basis
    fixed = least_squares(normals, normals[:0]).orthonormal
    free = jnp.eye(fixed.shape[1], dtype=fixed.dtype) - fixed.T @ fixed
    found = saddle.solve(conditions, divergence, max_iterations=max_iterations, free=free)
    tilt = divergence(found.multipliers @ conditions(found.point))
    return conclude(
        conditions.params(found.point),
        jnp.full_like(free, jnp.nan),
        first_failure(centred.status, jnp.where(found.outside, Status.INFEASIBLE, found.status)),
        finite_data=centred.finite,
        objective=-conditions.weights @ tilt.value,
    )
