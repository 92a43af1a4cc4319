"""One resample of a sample whose rows in use are traced, as row weights or as new errors.

Draws go to the rows or clusters in use by their rank, so padded and dropped rows change nothing.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax, random

from entropy_jax.estimators.sandwich import Rows


class Groups(NamedTuple):
    """The independent units: the rank of each row's cluster, or its own, among those in use."""

    rank: Array
    total: Array

    @classmethod
    def of(cls, rows: Rows) -> "Groups":
        """Rank them as a fit to the same rows does."""
        used = (rows.weights > 0).astype(jnp.int32)
        if rows.clusters is not None:
            used = jnp.zeros_like(used).at[rows.clusters].max(used)
        counts = jnp.cumsum(used, dtype=jnp.int32)
        rank = jnp.maximum(counts - 1, 0)
        return cls(rank if rows.clusters is None else rank[rows.clusters], counts[-1])

    def integers(self, key: Array, below: Array | int) -> Array:
        """Return a draw for each rank. The first ones do not depend on how many there are."""
        return random.randint(key, self.rank.shape, 0, below, jnp.int32)

    def tally(self, picks: Array) -> Array:
        """Return how often each row's unit is among as many ``picks`` as there are units."""
        counted = (jnp.arange(len(picks)) < self.total).astype(jnp.int32)
        return jnp.zeros_like(counted).at[picks].add(counted)[self.rank]


def pairs_weights(key: Array, groups: Groups, weights: Array) -> Array:
    """Draw rows or whole clusters with replacement."""
    return weights * groups.tally(groups.integers(key, groups.total))


def frequency_weights(key: Array, groups: Groups, weights: Array) -> Array:
    """Draw rows with replacement, where one of weight w stands for w rows."""

    def draw(left: Array, row: tuple[Array, ...]) -> tuple[Array, Array]:
        rank, share = row
        count = random.binomial(random.fold_in(key, rank), left, share, dtype=weights.dtype)
        return left - count, count

    later = jnp.cumsum(weights[::-1])[::-1]
    shares = jnp.where(weights > 0, jnp.minimum(weights / later, 1), 0)
    return lax.scan(draw, jnp.round(weights.sum()), (groups.rank, shares))[1]


def block_weights(key: Array, groups: Groups, weights: Array, length: Array) -> Array:
    """Draw overlapping blocks of rows, which are joined and cut to the sample's size."""
    block, within = jnp.divmod(jnp.arange(len(weights), dtype=jnp.int32), length)
    starts = groups.integers(key, groups.total - length + 1)
    drawn = weights * groups.tally(starts[block] + within)
    return jnp.where(length < groups.total, drawn, jnp.nan)


def redrawn_errors(key: Array, groups: Groups, weights: Array, errors: Array) -> Array:
    """Draw rows of the centred ``errors`` ``(n, m)`` with replacement."""
    centred = (errors - weights @ errors / weights.sum()) * weights[:, None]
    by_rank = jnp.zeros_like(errors).at[groups.rank].add(centred)
    return by_rank[groups.integers(key, groups.total)[groups.rank]]


def wild_errors(key: Array, groups: Groups, weights: Array, errors: Array) -> Array:
    """Give the ``errors`` of each row or cluster a random sign."""
    return errors * (weights > 0)[:, None] * (2 * groups.integers(key, 2) - 1)[groups.rank, None]


def innovations(errors: Array, rho: Array) -> Array:
    """Return what is new in each row of AR(1) errors."""
    return errors - rho * jnp.pad(errors[:-1], ((1, 0), (0, 0)))


def accumulated(shocks: Array, rho: Array) -> Array:
    """Undo :func:`innovations`."""
    return lax.scan(lambda last, new: (new + rho * last,) * 2, jnp.zeros_like(rho), shocks)[1]
