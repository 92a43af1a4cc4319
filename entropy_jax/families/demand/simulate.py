"""Cost shares from a known log cost function, by Shephard's lemma."""

from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, random

from entropy_jax.designs import draws
from entropy_jax.designs.sample import Sample
from entropy_jax.families.demand.elasticities import derivatives, elasticities


def simulate(
    key: Array,
    *,
    rows: int,
    n: Array,
    inputs: int,
    technology: Callable[..., Array],
    settings: Mapping[str, Any],
    is_translog: bool,
    logs: Mapping[str, Any],
    errors: Mapping[str, Any],
    completion: Array,
    spread: Array | None,
    at: Array,
) -> Sample:
    """Draw the columns of ``specs.demand.Demand``.

    ``completion`` maps the drawn errors to those of log cost, if it is observed, and every share.
    The true elasticities are those at ``at``, where NaN stands for the mean of the first n rows.
    """

    def log_cost(point: Array) -> Array:
        log_output = point[inputs] if len(point) > inputs else jnp.zeros(())
        return technology(point[:inputs], log_output, **settings)

    for_prices, for_errors = random.split(key)
    points = draws.correlated(for_prices, rows, **logs)
    noise = draws.errors(for_errors, rows, **errors) @ completion.T
    if spread is not None:
        noise = noise * jnp.exp(points @ spread)[:, None]
    levels, slopes = jax.vmap(jax.value_and_grad(log_cost))(points)
    means = jnp.column_stack([levels, slopes[:, :inputs]])[:, -len(completion) :]
    data = jnp.column_stack([means + noise, points, jnp.ones(rows)])

    point = jnp.where(jnp.isnan(at), (jnp.arange(rows) < n) @ points / n, at)
    alpha, gamma = jnp.full(len(at), jnp.nan), jnp.full((len(at), len(at)), jnp.nan)
    if is_translog:
        alpha, gamma = derivatives(log_cost, jnp.zeros_like(at))
    regressions = jnp.column_stack([alpha, gamma])[: inputs - 1].ravel()
    upper = gamma[np.triu_indices(inputs, m=len(at))]
    truth = [regressions, upper, elasticities(log_cost, point, inputs).flat()]
    return Sample(data, jnp.concatenate(truth))


def translog(
    log_prices: Array, log_output: Array, *, shares: Array, gamma: Array, returns_to_scale: Array
) -> Array:
    """Return the log cost of a translog technology."""
    return (shares + gamma @ log_prices / 2) @ log_prices + log_output / returns_to_scale


def ces(
    log_prices: Array,
    log_output: Array,
    *,
    shares: Array,
    elasticity: Array,
    returns_to_scale: Array,
) -> Array:
    """Return the log cost of a CES technology, which is Cobb-Douglas at an elasticity of one."""
    power = jnp.where(elasticity == 1, 1, 1 - elasticity)
    mean = shares @ log_prices
    # About the mean, the sum is at least one and keeps its digits as the power nears zero.
    excess = jnp.log1p(shares @ jnp.expm1(power * (log_prices - mean))) / power
    return mean + jnp.where(elasticity == 1, 0, excess) + log_output / returns_to_scale


def generalised_leontief(
    log_prices: Array, log_output: Array, *, coefficients: Array, returns_to_scale: Array
) -> Array:
    """Return the log cost of a generalised Leontief technology."""
    roots = jnp.exp(log_prices / 2)
    return jnp.log(roots @ coefficients @ roots) + log_output / returns_to_scale
