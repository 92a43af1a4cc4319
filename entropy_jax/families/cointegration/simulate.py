"""Cointegrating regressions whose errors and regressors' innovations follow one VAR(1)."""

import jax.numpy as jnp
from jax import Array, lax, random

from entropy_jax.designs.normal import normal
from entropy_jax.designs.sample import Sample


def simulate(
    key: Array,
    *,
    rows: int,
    factor: Array,
    transition: Array,
    drift: Array,
    fixed: Array,
    drawn: Array,
    sum_sd: Array,
    positions: Array,
) -> Sample:
    """Draw y = B·(1, t, x) + u, as in section 6 of Balcombe (2006). The columns are y, 1, t and x.

    η = (u, Δx - drift) is ``transition`` times its last value, plus ``factor`` times normal shocks,
    from η₀ = 0 and x₀ = 0. B is ``fixed``, but for the entries that ``drawn`` marks. In each
    equation those are uniform numbers, scaled to sum to a draw from N(1, ``sum_sd``²).
    ``positions`` picks the model's parameters from the flattened B.
    """
    for_shocks, for_shares, for_sums = random.split(key, 3)
    equations = len(fixed)
    shares = jnp.where(drawn, 1 - random.uniform(for_shares, fixed.shape), 0)
    sums = 1 + sum_sd * normal(for_sums, (equations, 1))
    coefficients = jnp.where(drawn, sums * shares / shares.sum(axis=1, keepdims=True), fixed)

    def advance(state: tuple[Array, Array], shock: Array) -> tuple[tuple[Array, Array], Array]:
        current = jnp.sum(transition * state[0][None], axis=1) + shock
        levels = state[1] + drift + current[equations:]
        return (current, levels), jnp.concatenate([current[:equations], levels])

    shocks = normal(for_shocks, (rows, len(factor))) @ factor.T
    origin = jnp.zeros_like(shocks[0])
    paths = lax.scan(advance, (origin, origin[equations:]), shocks)[1]
    time = jnp.arange(1, rows + 1, dtype=paths.dtype)[:, None]
    regressors = jnp.concatenate([jnp.ones_like(time), time, paths[:, equations:]], axis=1)
    responses = regressors @ coefficients.T + paths[:, :equations]
    return Sample(jnp.concatenate([responses, regressors], axis=1), coefficients.ravel()[positions])
