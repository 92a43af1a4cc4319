"""The distribution closest to a prior that has given moments (Golan 2006, chapter 4 and 5.2)."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from entropy_jax.core import newton, tilting
from entropy_jax.core.status import Status
from entropy_jax.core.support import Support
from entropy_jax.estimators.pure import floats
from entropy_jax.estimators.result import first_failure
from entropy_jax.families.maxent import information
from entropy_jax.families.maxent.dual import PowerDual, face

MAX_ITERATIONS = 1000


class MaxEnt(NamedTuple):
    """A solution. Unless ``status`` is ``Status.CONVERGED``, its numbers are NaN.

    ``probabilities`` are proportional to prior·exp(t), or with ``power`` to
    prior·(1 + power·t)^(1/power), where t is ``multipliers``·(features - targets). ``errors`` are
    the targets less the moments, and ``divergence`` is that of the probabilities from the prior.

    Targets ``on_edge`` of what is attainable give the limiting distribution, which no finite
    multipliers describe: they are NaN. A moment that repeats earlier ones is not ``independent``,
    and has the multiplier zero.
    """

    probabilities: Array
    multipliers: Array
    errors: Array
    divergence: Array
    on_edge: Array
    independent: Array
    status: Array
    iterations: Array


def maxent(
    prior: ArrayLike,
    features: ArrayLike,
    targets: ArrayLike,
    *,
    error_support: Support | None = None,
    power: ArrayLike | None = None,
    max_iterations: int | Array = MAX_ITERATIONS,
) -> MaxEnt:
    """Minimise the cross entropy to ``prior``, subject to features @ p + errors = targets.

    ``prior`` is ``(outcomes,)`` and is rescaled to sum to one; ``features`` is
    ``(moments, outcomes)``. With an ``error_support``, one for all moments or one for each, the
    errors' cross entropy is added; a moment whose support has no width is exact. ``power`` puts
    the Cressie-Read divergence in place of cross entropy, for exact moments: -1 is empirical
    likelihood. Derivatives are implicit.
    """
    found = search(prior, features, targets, error_support, power, max_iterations)
    usable = found.status == Status.CONVERGED
    return found._replace(
        probabilities=jnp.where(usable, found.probabilities, jnp.nan),
        multipliers=jnp.where(usable & ~found.on_edge, found.multipliers, jnp.nan),
        errors=jnp.where(usable, found.errors, jnp.nan),
        divergence=jnp.where(usable, found.divergence, jnp.nan),
    )


def search(
    prior: ArrayLike,
    features: ArrayLike,
    targets: ArrayLike,
    error_support: Support | None = None,
    power: ArrayLike | None = None,
    max_iterations: int | Array = MAX_ITERATIONS,
) -> MaxEnt:
    """Return :func:`maxent`'s last iterate, which shows where a failed search was heading."""
    prior, features, targets = floats(prior, features, targets)
    if (prior.ndim, targets.ndim) != (1, 1) or features.shape != targets.shape + prior.shape:
        raise ValueError(
            f"The shapes are {prior.shape}, {features.shape} and {targets.shape}; give the prior "
            "as (outcomes,), features as (k, outcomes) and targets as (k,)."
        )
    if power is not None and error_support is not None:
        raise ValueError("power is for exact moments. Remove it, or error_support.")
    limits, noise, centre = newton.tolerances(prior.dtype), None, jnp.zeros_like(targets)
    valid, prior = tilting.is_prior(prior), prior / prior.sum()
    if error_support is not None:
        noise = error_support.astype(prior.dtype).broadcast(len(targets))
        centre = noise.centre
    gaps = features - (targets - centre)[:, None]
    dual = tilting.Exponential.of(prior, gaps, jnp.abs(targets)[:, None], noise)

    multipliers, independent, status, iterations = tilting.minimise(dual, max_iterations)
    gaps, at = dual.gaps, dual.tilt(multipliers)
    possible, on_edge = face(*lax.stop_gradient((dual, multipliers)))
    probabilities = jnp.where(possible, at.probabilities, 0)
    exponent = jnp.asarray(0 if power is None else power, prior.dtype)
    if power is not None:
        # Cross entropy has settled whether there is a solution, and on which outcomes.
        masses = jnp.where(possible, prior, 0)
        second = PowerDual(masses / masses.sum(), jnp.where(possible, gaps, 0), exponent)
        found = tilting.minimise(second, jnp.where(status == Status.CONVERGED, max_iterations, 1))
        probabilities = second.tilt(found.multipliers).probabilities
        multipliers = found.multipliers[1:] / (1 + exponent * found.multipliers[0])
        status, iterations = first_failure(status, found.status), iterations + found.iterations
    probabilities = probabilities / probabilities.sum()

    spread = jnp.abs(gaps) @ probabilities + (0 if noise is None else noise.half_width)
    met = (jnp.abs(gaps @ probabilities + at.errors) <= limits.step * spread).all()
    status = first_failure(status, jnp.where(met, status, jnp.int32(Status.NOT_CONVERGED)))
    status = jnp.where(valid & jnp.isfinite(gaps).all(), status, jnp.int32(Status.NOT_FINITE))
    return MaxEnt(
        probabilities,
        multipliers,
        centre + at.errors,
        information.cressie_read(probabilities, prior, exponent),
        on_edge & (status == Status.CONVERGED),
        independent,
        status,
        iterations,
    )
