"""A fitted model as a predictor of held-out rows, and as a source of new data.

A fit computes these in NumPy and a study in JAX, so ``xp`` is ``numpy`` or ``jax.numpy``.
"""

from typing import Any, NamedTuple

import numpy as np

from entropy_jax.core.least_squares import least_squares
from entropy_jax.core.linalg import pivoted_inverse
from entropy_jax.specs.model import Model


def response_columns(model: Model) -> list[int]:
    """Return the position of each equation's response."""
    return model.columns(equation.response for equation in model.equations)


def coefficient_matrix(model: Model, params: Any, xp: Any = np) -> Any:
    """Return ``(..., variables, equations)``, so that data @ it are the fitted values."""
    terms = model.parameters
    number = {equation.name: index for index, equation in enumerate(model.equations)}
    index = np.full((len(model.variables), len(number)), -1, np.int32)
    rows = model.columns(one.term for one in terms)
    index[rows, [number[one.equation] for one in terms]] = np.arange(len(terms))
    return xp.where(index >= 0, params[..., np.maximum(index, 0)], 0.0)


def first_stage(values: Any, weights: Any, model: Model, xp: Any = np) -> Any:
    """Return ``(variables, variables)``: data @ it puts fitted values in endogenous columns."""
    identity = np.eye(len(model.variables), dtype=values.dtype)
    exogenous, endogenous = (
        np.array(model.columns(names), np.int32) for names in (model.exogenous, model.endogenous)
    )
    scaled = values * xp.sqrt(weights)[:, None]
    given, explained = scaled[:, exogenous], scaled[:, endogenous]
    if xp is np or not exogenous.size:
        lengths = xp.linalg.norm(given, axis=0)
        lengths = xp.where(lengths > 0, lengths, 1)
        slopes = xp.linalg.lstsq(given / lengths, explained)[0] / lengths[:, None]
    else:
        slopes = least_squares(given.T, explained.T).coefficients.T
    others = identity - identity[:, endogenous] @ identity[endogenous]
    return others + identity[:, exogenous] @ slopes @ identity[endogenous]


def predicted(values: Any, training: Any, model: Model, params: Any, xp: Any = np) -> Any:
    """Return a linear model's ``(..., n, equations)`` predictions, from rows of these weights.

    Endogenous regressors are predicted from the instruments first; taken as they are, they would
    reward the bias of least squares.
    """
    if set(model.regressors) & set(model.endogenous):
        values = values @ first_stage(values, training, model, xp)
    return values @ coefficient_matrix(model, params, xp)


def held_out_loss(responses: Any, predictions: Any, weights: Any, held: Any, xp: Any = np) -> Any:
    """Return the mean squared error on the ``held`` rows.

    A system's equations count in units of their variances.
    """
    own = xp.where(held, weights, 0)
    squares = own @ xp.where(own[:, None] > 0, responses - predictions, 0) ** 2 / own.sum()
    if responses.shape[1] > 1:
        centred = responses - weights @ responses / weights.sum()
        squares = squares / (weights @ centred**2 / weights.sum())
    return squares.mean(axis=-1)


class Mechanism(NamedTuple):
    """A fitted model as a source of data: a change d in its errors moves the data by d @ effect."""

    errors: Any  # (n, m)
    effect: Any  # (m, variables)


def mechanism(values: Any, weights: Any, model: Model, params: Any, xp: Any = np) -> Mechanism:
    """Solve the fitted linear equations for the endogenous variables.

    Where equations are lacking, an endogenous regressor follows its least-squares first stage. With
    no solution, NumPy raises ``LinAlgError`` and JAX gives an effect that is not finite.
    """
    identity = np.eye(len(model.variables), dtype=values.dtype)
    responses = [equation.response for equation in model.equations]
    to_errors = identity[:, model.columns(responses)] - coefficient_matrix(model, params, xp)
    if len(model.endogenous) > len(responses):
        unexplained = model.columns(name for name in model.endogenous if name not in responses)
        rest = identity - first_stage(values, weights, model, xp)
        to_errors = xp.hstack([to_errors, rest[:, np.array(unexplained)]])
    endogenous = np.array(model.columns(model.endogenous))
    invert = np.linalg.inv if xp is np else pivoted_inverse
    return Mechanism(values @ to_errors, invert(to_errors[endogenous]) @ identity[endogenous])


def response_mechanism(values: Any, model: Model, fitted: Any) -> Mechanism:
    """Return that of equations whose errors move only their own responses."""
    responses = np.array(response_columns(model))
    identity = np.eye(len(model.variables), dtype=values.dtype)
    return Mechanism(values[:, responses] - fitted, identity[responses])
