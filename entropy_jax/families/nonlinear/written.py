"""Estimators of equations that are written as text, as studies and fits call them."""

from collections.abc import Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from entropy_jax.estimators.by_row import by_row, equation_errors
from entropy_jax.estimators.layout import prepare, take
from entropy_jax.estimators.result import Estimate
from entropy_jax.families.nonlinear import least_squares
from entropy_jax.families.nonlinear.estimate import fit_rows
from entropy_jax.families.nonlinear.roots import root
from entropy_jax.programs.compiler import run
from entropy_jax.specs.nonlinear_model import NonlinearModel


def nls(
    data: Array,
    model: NonlinearModel,
    *,
    row_weights: Array,
    start: Array,
    numbers: Sequence[Array],
    coefficients: np.ndarray,
    max_iterations: Array,
) -> Estimate:
    """Fit by least squares. The covariance is that of a regression on the residuals' Jacobian."""
    columns = prepare(data, model, row_weights)
    constants = jnp.array(numbers, columns.values.dtype)
    residuals = by_row(columns, lambda x, row, _: equation_errors(model, x, row), constants)
    responses, start = columns.responses(model, model.equations), start.astype(constants.dtype)
    return least_squares.solve(residuals, responses, columns, start, coefficients, max_iterations)


def gme(
    data: Array,
    model: NonlinearModel,
    *,
    start: Array,
    numbers: Sequence[Array],
    supports: Any,
    error_support: Any,
    guess: Sequence[Array] = (),
    **options: Any,
) -> Estimate:
    """Fit by cross entropy. A model with unknowns is solved for them in every row."""

    def errors(params: Array, row: Array, size: Array) -> Array:
        if not model.unknowns:
            return equation_errors(model, params, row)
        return take(row, model.responses) - _solution(model, params, row, size)

    columns = {name: data[:, place] for place, name in enumerate(model.variables)}
    count, constants = len(model.parameters), jnp.array([*numbers, *guess], data.dtype)
    responses = [one.response for one in model.equations]
    given: Any = options
    return fit_rows(
        columns, errors, count, supports, error_support, responses, start, given, constants
    )


def solutions(
    model: NonlinearModel, values: np.ndarray, params: np.ndarray, guess: Sequence[float]
) -> np.ndarray:
    """Return the observed unknowns that solve each row, ``(..., n, equations)``; NaN if none do."""
    constants = np.tile([*model.numbers, *guess], (len(values), 1))
    rows = np.hstack([values, constants])
    size = np.abs(np.nan_to_num(rows)).mean(axis=0)
    flat = params.reshape(-1, params.shape[-1])
    found = run(_solutions, model.anonymous(), flat, rows, size, small=True)
    return np.asarray(found).reshape(*params.shape[:-1], len(values), -1)


def predicted(
    model: NonlinearModel, data: Array, weights: Array, params: Array, keywords: Mapping[str, Any]
) -> Array:
    """Return :func:`solutions` in traced code, from the estimator's own ``keywords``."""
    constants = jnp.array([*keywords["numbers"], *keywords["guess"]], data.dtype)
    rows = jnp.hstack([data, jnp.tile(constants, (len(data), 1))])
    return _solutions(model, params[None], rows, weights @ jnp.abs(rows) / weights.sum())[0]


def _solutions(model: NonlinearModel, params: Array, rows: Array, size: Array) -> Array:
    return jax.vmap(lambda x: jax.vmap(lambda row: _solution(model, x, row, size))(rows))(params)


def _solution(model: NonlinearModel, params: Array, row: Array, size: Array) -> Array:
    """Solve one row: its variables, then the trees' numbers, and last a guess at each unknown."""
    width, count = len(model.variables), len(model.unknowns)
    observed = [one.response for one in model.equations]
    source = [
        model.variables.index(name) if name in observed else len(row) - count + place
        for place, name in enumerate(model.unknowns)
    ]

    def conditions(unknowns: Array, given: tuple[Array, Array]) -> Array:
        row, params = given
        names = [*row[:width], *unknowns, *params]
        return jnp.stack(model.evaluate(names, list(row[width:]), jnp))

    size = take(size, source)
    found = root(conditions, (row, params), take(row, source), jnp.where(size > 0, size, 1))
    return take(found, [model.unknowns.index(name) for name in observed])
