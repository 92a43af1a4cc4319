"""Discrete choices, and individuals who move among the states of a Markov chain."""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax, random

from entropy_jax.designs import draws
from entropy_jax.designs.sample import Sample
from entropy_jax.families.discrete.margins import margins


def multinomial(
    key: Array, *, rows: int, n: Array, coefficients: Array, regressors: Mapping[str, Any]
) -> Sample:
    """Draw logit choices. The columns are the categories' indicators, and then the regressors.

    ``coefficients`` ``(J, k)`` start with the base category's zeros, and with the constant's column
    if there is one.
    """
    for_regressors, for_choices = random.split(key)
    varying = _covariates(for_regressors, rows, regressors)
    constants = coefficients.shape[1] - varying.shape[1]
    terms = jnp.pad(varying, ((0, 0), (constants, 0)), constant_values=1)
    chosen = _choose(random.uniform(for_choices, (rows,)), jax.nn.softmax(terms @ coefficients.T))
    shares = (jnp.arange(rows) < n) / n
    effects = margins(coefficients, jnp.zeros(()), terms.T, shares.astype(terms.dtype)).effects
    truth = jnp.concatenate([coefficients[1:].ravel(), effects[:, constants:].ravel()])
    return Sample(jnp.concatenate([chosen, terms], axis=1), truth)


def markov(
    key: Array,
    *,
    rows: int,
    matrix: Array,
    slopes: Array,
    bases: Array,
    initial: Array,
    periods: int,
    individuals: int | None,
    shares: bool,
    regressors: Mapping[str, Any],
) -> Sample:
    """Draw transitions. The columns are the origins, the destinations and any terms.

    Covariates are drawn for each row, so with aggregate ``shares`` all individuals have the same.
    They multiply the odds of ``matrix`` by exp(``slopes``·z), and the true matrix is then the
    average over the sample's moves from each origin.
    """
    for_covariates, for_moves = random.split(key)
    count, series = len(matrix), 1 if shares else individuals or 1
    covariates = _covariates(for_covariates, (periods - 1) * series, regressors)
    uniforms = random.uniform(for_moves, (periods, individuals or 1))
    log_matrix = jnp.log(matrix)

    def advance(states: Array, period: tuple[Array, Array]) -> tuple[Array, Array]:
        matrices = jax.nn.softmax(log_matrix + jnp.einsum("kjs,is->ikj", slopes, period[0]))
        following = (states[..., None] * matrices).sum(axis=1)
        following = _choose(period[1], following) if individuals else following
        return following, observed(following)

    def observed(states: Array) -> Array:
        return states.mean(axis=0, keepdims=True) if shares else states

    first = _choose(uniforms[0], initial) if individuals else initial[None]
    by_period = covariates.reshape(periods - 1, series, slopes.shape[-1])
    later = lax.scan(advance, first, (by_period, uniforms[1:]))[1].reshape(-1, count)
    earlier = jnp.concatenate([observed(first), later[:-series]])
    columns, truth = [earlier, later], [matrix.T, matrix]
    if slopes.size:
        terms = jnp.pad(covariates, ((0, 0), (1, 0)), constant_values=1)
        weights = (earlier / earlier.sum(axis=0)).T
        tilts = jnp.pad(slopes, ((0, 0), (0, 0), (1, 0)))
        average = jax.vmap(margins, (0, 0, None, 0))(tilts, log_matrix[..., None], terms.T, weights)
        every = jnp.concatenate([log_matrix[..., None], slopes], axis=-1)
        odds = every - every[jnp.arange(count), bases][:, None]
        odds = jnp.where(matrix[..., None] > 0, odds, jnp.nan)
        columns.append(terms)
        truth = [average.probabilities.T, average.probabilities, odds, average.effects[..., 1:]]
    data = jnp.concatenate(columns, axis=1)
    return Sample(
        jnp.pad(data, ((0, rows - len(data)), (0, 0))),
        jnp.concatenate([part.ravel() for part in truth]),
    )


def _covariates(key: Array, rows: int, regressors: Mapping[str, Any]) -> Array:
    if not len(regressors["factor"]):
        return jnp.zeros((rows, 0))
    return draws.correlated(key, rows, **regressors)


def _choose(uniforms: Array, probabilities: Array) -> Array:
    """Return the indicators of the categories in which uniform numbers fall."""
    ends = jnp.cumsum(probabilities, axis=-1)
    chosen = (ends[..., :-1] <= uniforms[:, None] * ends[..., -1:]).sum(axis=-1)
    return jax.nn.one_hot(chosen, ends.shape[-1], dtype=ends.dtype)
