"""What every estimator returns."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import gammaincc

from entropy_jax.core.status import Status
from entropy_jax.core.support import Support


class Entropy(NamedTuple):
    """The supports that a fit used, and where its solution lies in them.

    The multipliers are standardised, as ``Support.probabilities`` takes them. ``errors`` are in
    the data's units. An infeasible fit keeps those of the coefficients, all within their supports,
    that came closest to a solution. Where the errors belong to moments, no row has one: n is 0.
    """

    supports: Support  # (parameters,)
    error_support: Support  # (equations,), after any widening
    errors: Array  # (equations, n)
    multipliers: Array  # (parameters,)
    error_multipliers: Array  # (equations, n)
    stiffness: Array  # (equations,): ξ, the mean of φ″ in the data's units
    implied_supports: Support | None = None  # Of a reduced form whose entropy counts too.


class Derived(NamedTuple):
    """Functions of an estimate, such as elasticities, with their standard errors."""

    values: Array
    std_errors: Array


class Tests(NamedTuple):
    """The tests that an estimator makes in every fit. One that cannot be made is NaN."""

    statistics: Array
    pvalues: Array


def chi_square_tests(statistics: Array, degrees: int | list[int]) -> Tests:
    """Return the tests of statistics that are χ² with these degrees of freedom."""
    pvalues = gammaincc(jnp.array(degrees, statistics.dtype) / 2, statistics / 2)
    return Tests(statistics, jnp.where(jnp.isnan(statistics), jnp.nan, pvalues))


class Details(NamedTuple):
    """What inference needs beyond the estimate. Compiled code drops the parts that go unused.

    Row i of ``influence`` ``(n, parameters)`` is that row's contribution to estimate - truth per
    unit of row weight, so the robust covariance is the weighted sum of the rows' outer products.
    Like ``cov``, it is NaN where no covariance exists. An estimator that lacks a part has None.

    ``restriction_multipliers`` say how fast the objective rises as each restriction's right side
    does (falls, for ``<=``). That of an inequality is zero unless it binds. ``free_coefficients``
    counts, by equation, those that restricted least squares was left to choose.

    A study stores ``derived`` and ``tests`` beside the parameters. ``extra`` holds the arrays that
    only one family has, and is kept as it is when a fit fails, so that it can say why.
    """

    influence: Array | None = None
    entropy: Entropy | None = None
    restriction_multipliers: Array | None = None
    free_coefficients: Array | None = None
    derived: Derived | None = None
    tests: Tests | None = None
    extra: Any = None


class Estimate(NamedTuple):
    """One fit. Unless ``status`` is ``Status.CONVERGED``, ``params`` and ``cov`` are NaN.

    ``cov`` alone is NaN where the fit stands but no covariance exists. ``flags`` is a sum of
    :class:`~entropy_jax.core.status.Flag` values. ``objective`` is the minimised weighted cross
    entropy, and NaN for an estimator that has none.
    """

    params: Array
    cov: Array
    status: Array
    flags: Array
    iterations: Array
    objective: Array
    details: Details | None = None

    @property
    def std_errors(self) -> Array:
        """The square roots of the covariance's diagonal."""
        return jnp.sqrt(jnp.diagonal(self.cov, axis1=-2, axis2=-1))


def conclude(
    params: Array,
    cov: Array,
    status: Array,
    *,
    finite_data: Array,
    flags: Array | int = 0,
    iterations: Array | int = 0,
    objective: Array | float = jnp.nan,
    details: Details | None = None,
) -> Estimate:
    """Return the estimate, with every number of a failed fit replaced by NaN."""
    broken = ~finite_data | ((status == Status.CONVERGED) & ~jnp.isfinite(params).all())
    status = jnp.where(broken, jnp.int32(Status.NOT_FINITE), status)
    usable = status == Status.CONVERGED
    return Estimate(
        params=jnp.where(usable, params, jnp.nan),
        cov=jnp.where(usable, cov, jnp.nan),
        status=status,
        flags=jnp.where(usable, jnp.int32(flags), 0),
        iterations=jnp.int32(iterations),
        objective=jnp.where(usable, jnp.asarray(objective, params.dtype), jnp.nan),
        details=details and _blanked(details, status),
    )


def _blanked(details: Details, status: Array) -> Details:
    entropy, usable = details.entropy, status == Status.CONVERGED
    names = ("influence", "restriction_multipliers", "derived", "tests")
    parts = {name: getattr(details, name) for name in names}
    parts = jax.tree.map(lambda x: jnp.where(usable, x, jnp.nan), parts)
    if entropy is not None:
        entropy = entropy._replace(
            errors=jnp.where(usable | (status == Status.INFEASIBLE), entropy.errors, jnp.nan),
            multipliers=jnp.where(usable, entropy.multipliers, jnp.nan),
            error_multipliers=jnp.where(usable, entropy.error_multipliers, jnp.nan),
            stiffness=jnp.where(usable, entropy.stiffness, jnp.nan),
        )
    return details._replace(entropy=entropy, **parts)


def singular_unless(full_rank: Array) -> Array:
    """Return the status of a closed-form fit."""
    return jnp.where(full_rank, jnp.int32(Status.CONVERGED), jnp.int32(Status.SINGULAR))


def first_failure(first: Array, second: Array) -> Array:
    """Return the status of two stages in a row."""
    return jnp.where(first == Status.CONVERGED, second, first)
