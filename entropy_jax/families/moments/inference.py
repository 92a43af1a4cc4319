"""The covariance, implied probabilities and tests of a fit to moment conditions.

The formulas are those of Newey and Smith (2004), for independent rows.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from entropy_jax.core.linalg import checked_inverse, small_product
from entropy_jax.core.status import Status
from entropy_jax.estimators.result import (
    Details,
    Estimate,
    chi_square_tests,
    conclude,
    first_failure,
)
from entropy_jax.families.moments.divergence import Divergence
from entropy_jax.families.moments.gmm_steps import GmmSolution
from entropy_jax.families.moments.models import CentredModel
from entropy_jax.families.moments.saddle import Saddle

_SOLVED = 1e-6  # A statistic below this says that the mean moments are zero.


class Implied(NamedTuple):
    """The distribution on the rows under which every moment has mean zero, and why none may exist.

    A row's probability is proportional to its weight times f′(λᵀg). The first three fields are NaN
    for a failed fit. ``last`` holds the parameters at which the search ended, and ``signs`` is
    1 or -1 for a moment that has that sign there in every row where it is not zero.
    """

    probabilities: Array  # (n,)
    multipliers: Array  # (m,)
    multiplier_cov: Array  # (m, m)
    last: Array  # (k,)
    signs: Array  # (m,)
    diverged: Array
    outside: Array | bool = False

    def first_rows(self, count: int) -> "Implied":
        """Drop the other rows."""
        return self._replace(probabilities=self.probabilities[:count])


def from_saddle(centred: CentredModel, found: Saddle, divergence: Divergence) -> Estimate:
    """Conclude a GEL fit. Its tests are J, LR and LM, and its objective is half of LR."""
    weights = centred.conditions.weights
    values = centred.conditions(found.point)
    tilt = divergence(found.multipliers @ values)
    probabilities = weights * tilt.slope / (weights @ tilt.slope)
    # Probabilities that can be negative would not give a covariance.
    shares = jnp.where(divergence.signed, weights / weights.sum(), probabilities)
    second = centred.conditions.second_moments(found.point, shares)
    precision, totals = checked_inverse(second), values @ weights
    statistics = [
        totals @ precision @ totals / weights.sum(),
        -2 * weights @ tilt.value,
        weights.sum() * found.multipliers @ second @ found.multipliers,
    ]
    return _conclude(centred, found, probabilities, shares, second, precision, statistics, 1)


def from_gmm(centred: CentredModel, found: GmmSolution) -> Estimate:
    """Conclude a GMM fit. Its one test is J, and its probabilities are linear in the moments."""
    weights = centred.conditions.weights
    values, shares = centred.conditions(found.point), weights / weights.sum()
    means, second = values @ shares, centred.conditions.second_moments(found.point, shares)
    multipliers = -checked_inverse(second) @ means
    tilted = shares * (1 + multipliers @ values)
    no = jnp.array(False)
    saddle = Saddle(found.point, multipliers, found.status, found.iterations, no, no)
    statistics = [weights.sum() * means @ found.weight @ means]
    return _conclude(
        centred, saddle, tilted / tilted.sum(), shares, second, found.weight, statistics, 0
    )


def _conclude(
    centred: CentredModel,
    found: Saddle,
    probabilities: Array,
    shares: Array,
    second: Array,
    weight: Array,
    statistics: list[Array],
    minimised: int,
) -> Estimate:
    """Finish a fit that averages by ``shares``, and whose criterion is statistic ``minimised``."""
    conditions = centred.conditions
    count, whitening = conditions.weights.sum(), conditions.whitening
    jacobian = conditions.totals(found.point, shares)[1]
    weighted = small_product(jacobian.T, weight)
    response = -small_product(checked_inverse(small_product(weighted, jacobian)), weighted)
    maps = conditions.basis @ response
    tests = jnp.maximum(jnp.stack(statistics), 0)
    spare = jacobian.shape[0] - jacobian.shape[1]

    identified = jnp.isfinite(response).all()
    if not spare:  # Short of a root, such a model stops only where its Jacobian is singular.
        identified &= (tests[minimised] < _SOLVED) | (found.status != Status.CONVERGED)
    stopped = (found.status == Status.CONVERGED) | (found.status == Status.NOT_CONVERGED)
    stopped &= ~found.diverged & ~found.outside
    status = jnp.where(stopped & ~identified, Status.SINGULAR, found.status)
    status = first_failure(centred.status, status.astype(jnp.int32))

    residual = (weight + weight @ jacobian @ response) @ whitening
    distribution = (probabilities, found.multipliers @ whitening, residual.T @ second @ residual)
    stated = jnp.where(conditions.weights > 0, centred.unwhitened(found.point), 0)
    above, below = (stated > 0).any(axis=1), (stated < 0).any(axis=1)
    kept = [jnp.where(status == Status.CONVERGED, part, jnp.nan) for part in distribution]
    params = conditions.params(found.point)
    signs = above.astype(jnp.int32) - below.astype(jnp.int32)
    return conclude(
        params,
        maps @ second @ maps.T / count,
        status,
        finite_data=centred.finite,
        iterations=found.iterations,
        objective=tests[minimised] / 2,
        details=Details(
            influence=(maps @ conditions(found.point)).T / count,
            tests=chi_square_tests(tests, spare) if spare else None,
            extra=Implied(
                kept[0], kept[1], kept[2] / count, params, signs, found.diverged, found.outside
            ),
        ),
    )
