"""A table to be balanced: a perturbed prior, and totals that may be noisy."""

import jax.numpy as jnp
from jax import Array

from entropy_jax.designs.normal import normal
from entropy_jax.designs.sample import Sample


def simulate(
    key: Array,
    *,
    rows: int,
    table: Array,
    prior_sd: Array,
    row_sd: Array,
    column_sd: Array,
    reconcile: bool,
) -> Sample:
    """Draw a prior and totals. A row holds the prior's row, its total and the columns' totals.

    Each cell of the prior is the true one times a lognormal factor with mean one, so signs and
    zeros are the truth's. Reconciled errors are normal given that the two grand totals agree.
    """
    m, n = table.shape
    draws = normal(key, (m * n + m + n,))
    prior = table * jnp.exp(prior_sd * draws[: m * n].reshape(m, n) - prior_sd**2 / 2)
    totals = jnp.append(table.sum(axis=1), table.sum(axis=0))
    side = jnp.where(jnp.arange(m + n) < m, 1.0, -1.0)
    sd = jnp.where(side > 0, row_sd, column_sd) * jnp.abs(totals)
    errors = sd * draws[m * n :]
    if reconcile:
        errors -= side * sd**2 * (side @ errors) / jnp.where(sd.any(), sd @ sd, 1)
    totals += errors
    data = jnp.concatenate([prior, totals[:m, None], jnp.tile(totals[None, m:], (m, 1))], axis=1)
    return Sample(jnp.pad(data, ((0, rows - m), (0, 0))), table.ravel())
