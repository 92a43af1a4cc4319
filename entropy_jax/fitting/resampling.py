"""Resamples and folds, written as row weights or as new errors so that no shape changes."""

from typing import NamedTuple

import numpy as np

from entropy_jax.specs.model import Model

Generator = np.random.Generator


def pairs_weights(generator: Generator, count: int, weights: np.ndarray) -> np.ndarray:
    """Return how often each row is drawn, ``(count, n)``; a row of weight w stands for w rows."""
    if (weights == 1).all():
        return _tally(generator.integers(len(weights), size=(count, len(weights))))
    total = weights.sum()
    return generator.multinomial(round(total), weights / total, size=count).astype(float)


def cluster_weights(generator: Generator, count: int, clusters: np.ndarray) -> np.ndarray:
    """Return how often each row's cluster is drawn, ``(count, n)``."""
    return pairs_weights(generator, count, np.ones(clusters.max() + 1))[:, clusters]


def block_weights(generator: Generator, count: int, n: int, length: int) -> np.ndarray:
    """Return how often each row falls in overlapping blocks that are joined and cut to n rows."""
    starts = generator.integers(n - length + 1, size=(count, -(-n // length), 1))
    return _tally((starts + np.arange(length)).reshape(count, -1)[:, :n])


def redrawn_errors(generator: Generator, count: int, errors: np.ndarray) -> np.ndarray:
    """Return rows of the centred ``errors`` ``(n, m)``, drawn with replacement."""
    rows = generator.integers(len(errors), size=(count, len(errors)))
    return np.asarray((errors - errors.mean(axis=0))[rows])


def wild_errors(
    generator: Generator, count: int, errors: np.ndarray, clusters: np.ndarray
) -> np.ndarray:
    """Return ``errors`` ``(n, m)`` with a random sign for each cluster, ``(count, n, m)``."""
    signs = 2.0 * generator.integers(2, size=(count, clusters.max() + 1)) - 1
    return np.asarray(signs[:, clusters, None] * errors)


def assign_folds(generator: Generator | None, groups: np.ndarray, folds: int) -> np.ndarray:
    """Return each row's fold. Groups stay whole; without a generator, folds are runs of them."""
    count = groups.max() + 1
    runs = np.arange(count) * folds // count
    return np.asarray((runs if generator is None else generator.permutation(runs))[groups])


def _tally(rows: np.ndarray) -> np.ndarray:
    count, n = rows.shape
    flat = (rows + n * np.arange(count)[:, None]).ravel()
    return np.bincount(flat, minlength=count * n).reshape(count, n).astype(float)


def coefficient_matrix(model: Model, params: np.ndarray) -> np.ndarray:
    """Return ``(..., variables, equations)``, so that data @ it are the fitted values."""
    terms = model.parameters
    number = {equation.name: index for index, equation in enumerate(model.equations)}
    matrix = np.zeros((*params.shape[:-1], len(model.variables), len(number)))
    rows = model.columns(one.term for one in terms)
    matrix[..., rows, [number[one.equation] for one in terms]] = params[..., : len(terms)]
    return matrix


def first_stage(values: np.ndarray, weights: np.ndarray, model: Model) -> np.ndarray:
    """Return ``(variables, variables)``: data @ it puts fitted values in endogenous columns."""
    exogenous, endogenous = model.columns(model.exogenous), model.columns(model.endogenous)
    scaled = values * np.sqrt(weights)[:, None]
    lengths = np.linalg.norm(scaled[:, exogenous], axis=0)
    lengths[lengths == 0] = 1
    slopes = np.linalg.lstsq(scaled[:, exogenous] / lengths, scaled[:, endogenous])[0]
    matrix = np.eye(len(model.variables))
    matrix[:, endogenous] = 0
    matrix[np.ix_(exogenous, endogenous)] = slopes / lengths[:, None]
    return matrix


class Mechanism(NamedTuple):
    """A fitted model as a source of data: a change d in its errors moves the data by d @ effect."""

    errors: np.ndarray  # (n, m)
    effect: np.ndarray  # (m, variables)


def mechanism(values: np.ndarray, model: Model, params: np.ndarray) -> Mechanism | None:
    """Solve the fitted equations for the endogenous variables; None if they have no solution.

    Where equations are lacking, an endogenous regressor follows its least-squares first stage.
    """
    identity = np.eye(len(model.variables))
    responses = [equation.response for equation in model.equations]
    to_errors = identity[:, model.columns(responses)] - coefficient_matrix(model, params)
    if len(model.endogenous) > len(responses):
        unexplained = model.columns(name for name in model.endogenous if name not in responses)
        rest = identity - first_stage(values, np.ones(len(values)), model)
        to_errors = np.hstack([to_errors, rest[:, unexplained]])
    endogenous = model.columns(model.endogenous)
    try:
        inverse = np.linalg.inv(to_errors[endogenous])
    except np.linalg.LinAlgError:
        return None
    return Mechanism(values @ to_errors, inverse @ identity[endogenous])
