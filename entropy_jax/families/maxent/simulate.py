"""Independent draws from an exponentially tilted distribution, such as a loaded die."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, random

from entropy_jax.core.relations import Restrictions
from entropy_jax.designs.sample import Sample
from entropy_jax.families.maxent import quadrature
from entropy_jax.specs.expressions import Relation

_CELLS_PER_PANEL = 128


def simulate(
    key: Array,
    *,
    rows: int,
    moments: Sequence[Relation],
    multipliers: Array,
    outcomes: Array | None = None,
    prior: Array | None = None,
    interval: Array | None = None,
) -> Sample:
    """Draw x with probabilities proportional to prior·exp(multipliers·moments(x)).

    The columns are x and a constant. The truth is the mean, the multipliers and, on ``outcomes``,
    their probabilities. On an ``interval`` the density is constant within each of 7,168 cells.
    """
    if interval is not None:
        panels = quadrature.unit_edges()
        cells = quadrature.split(panels, np.ones(len(panels) - 1, bool), _CELLS_PER_PANEL)
        edges = interval[0] + (interval[1] - interval[0]) * cells
        outcomes, prior = (edges[:-1] + edges[1:]) / 2, jnp.asarray(np.diff(cells))
    assert outcomes is not None
    logits = multipliers @ Restrictions.of(moments)(outcomes[None])
    if prior is not None:
        logits = jnp.where(prior > 0, logits + jnp.log(prior), -jnp.inf)
    probabilities = jax.nn.softmax(logits)
    cumulative, uniform = jnp.cumsum(probabilities), random.uniform(key, (rows, 2))
    chosen = jnp.searchsorted(cumulative, uniform[:, 0] * cumulative[-1], side="right")
    truth = [(probabilities @ outcomes)[None], multipliers]
    if interval is None:
        values, truth = outcomes[chosen], [*truth, probabilities]
    else:
        values = edges[chosen] + uniform[:, 1] * jnp.diff(edges)[chosen]
    # A moment that is undefined at an outcome must fail the fits, not pass for a sample.
    values = jnp.where(jnp.isfinite(cumulative[-1]), values, jnp.nan)
    return Sample(jnp.stack([values, jnp.ones_like(values)], axis=1), jnp.concatenate(truth))
