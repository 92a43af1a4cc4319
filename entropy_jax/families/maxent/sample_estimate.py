"""The maximum entropy distribution that has a sample's moments, as an estimator.

With exact moments and cross entropy it is maximum likelihood in the exponential family whose
sufficient statistics are those moments (Golan 2006, section 4.2).
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from entropy_jax.core.relations import Restrictions
from entropy_jax.core.status import Status
from entropy_jax.core.support import Support
from entropy_jax.estimators.result import Derived, Details, Estimate, conclude
from entropy_jax.estimators.scaling import Scales, SupportLike
from entropy_jax.families.maxent import quadrature
from entropy_jax.families.maxent.estimate import MaxEnt, maxent
from entropy_jax.specs.expressions import Relation
from entropy_jax.specs.model import Model


class SampleMoments(NamedTuple):
    """The problem that a sample posed, and what a robust covariance of the probabilities needs."""

    targets: Array
    error_support: Support | None
    influence: Array  # (n, moments): each row's effect on the targets
    shifts: Array  # (outcomes, moments): the probabilities' derivatives in the targets

    def first_rows(self, count: int) -> "SampleMoments":
        """Drop the other rows."""
        return self._replace(influence=self.influence[:count])


def sample_maxent(
    data: Array,
    model: Model,
    *,
    row_weights: Array,
    moments: Sequence[Relation],
    outcomes: Array | None = None,
    prior: Array | None = None,
    interval: Array | None = None,
    error_support: SupportLike | None = None,
    power: Array | None = None,
) -> Estimate:
    """Estimate the multipliers and, on ``outcomes``, their probabilities.

    The covariance is the delta method's, with the moments' covariance under the estimate. An error
    support that is scaled by the response is scaled by each moment's standard error.
    """
    functions, count = Restrictions.of(moments), row_weights.sum()
    values, used = data[:, model.columns([model.equations[0].response])[0]], row_weights > 0
    observed = jnp.where(used, functions(values[None]), 0)
    # Measuring from one row makes the mean of equal values exact.
    origin = observed[:, jnp.argmax(used)]
    targets = origin + (observed - origin[:, None]) @ row_weights / count
    noise = None
    if error_support is not None:
        scales = Scales(observed / jnp.sqrt(count), lambda: observed[:, None], row_weights)
        noise = scales.errors(error_support)
    if interval is not None:
        edges = quadrature.unit_edges()
        outcomes, prior = _placed(quadrature.gauss(edges[:-1], edges[1:]), interval)
    assert outcomes is not None
    features = functions(jnp.asarray(outcomes, data.dtype)[None])
    masses = jnp.ones_like(features[0]) if prior is None else jnp.asarray(prior, data.dtype)

    def solve(at: Array) -> tuple[tuple[Array, Array], MaxEnt]:
        found = maxent(masses, features, at, error_support=noise, power=power)
        return (found.multipliers, found.probabilities), found

    (slopes, shifts), found = jax.jacfwd(solve, has_aux=True)(targets)
    means = features @ found.probabilities
    centred = jnp.where(masses > 0, features - means[:, None], 0)
    root = centred * jnp.sqrt(found.probabilities / count)
    slopes = jnp.where(found.independent[:, None], slopes, jnp.nan)
    status, derived = found.status, None
    if interval is None:
        variances = jnp.sum((shifts @ (root @ root.T)) * shifts, axis=1)
        derived = Derived(found.probabilities, jnp.sqrt(jnp.maximum(variances, 0)))
    else:
        nodes, weights = _placed(quadrature.check(edges), interval)
        others = functions(nodes[None]) - means[:, None]
        total = masses @ jnp.exp(found.multipliers @ centred)
        again = weights * jnp.exp(found.multipliers @ others) / total
        misses = jnp.abs(others @ again) / jnp.sqrt(centred**2 @ found.probabilities)
        misses = jnp.append(jnp.where(found.independent, misses, 0), jnp.abs(again.sum() - 1))
        fine = (misses <= max(quadrature.ACCEPTED_ERROR, 1e3 * jnp.finfo(data.dtype).eps)).all()
        # A sample inside the interval has attainable moments, whatever the nodes can attain.
        inside = (~used | ((values >= interval[0]) & (values <= interval[1]))).all()
        coarse = jnp.where(
            status == Status.INFEASIBLE, inside, (status == Status.CONVERGED) & ~fine
        )
        status = jnp.where(coarse, jnp.int32(Status.NOT_CONVERGED), status)
    influence = jnp.where(used, observed - targets[:, None], 0).T / count
    extra = SampleMoments(targets, noise, influence, shifts)
    return conclude(
        found.multipliers,
        (slopes @ root) @ (slopes @ root).T,
        status,
        finite_data=jnp.isfinite(observed).all(),
        iterations=found.iterations,
        objective=found.divergence,
        details=Details(influence @ slopes.T, derived=derived, extra=extra),
    )


def _placed(rule: quadrature.Rule, interval: Array) -> tuple[Array, Array]:
    """Return a rule on [0, 1] as flat arrays, with its nodes moved to the interval."""
    nodes, weights = (jnp.asarray(part.ravel(), interval.dtype) for part in rule)
    return interval[0] + (interval[1] - interval[0]) * nodes, weights
