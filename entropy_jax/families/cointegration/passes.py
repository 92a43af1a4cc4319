"""Solve one moment form, by inversion or by entropy."""

from dataclasses import replace
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from entropy_jax.core import concentrated, newton
from entropy_jax.core.conjugate import continued
from entropy_jax.core.status import Flag, Status
from entropy_jax.core.support import Support
from entropy_jax.estimators import entropy
from entropy_jax.estimators.entropy import Options
from entropy_jax.estimators.iteration import Pass
from entropy_jax.estimators.layout import TermGrid
from entropy_jax.estimators.linear import Regressions
from entropy_jax.estimators.result import Entropy, first_failure, singular_unless
from entropy_jax.families.cointegration.moment_form import MomentForm
from entropy_jax.specs.model import Model


class Errors(NamedTuple):
    """The moments' errors in a pass: their support's half-width, after any widening, and φ′."""

    half_width: Array
    multipliers: Array


def invert(form: MomentForm) -> Pass:
    """Return b̂ = M⁻¹γ."""
    sound = jnp.isfinite(form.params.sum() + form.cov.sum()) & (jnp.diagonal(form.cov) >= 0).all()
    none = jnp.full((), jnp.nan, form.params.dtype)
    return Pass(form.params, form.cov, singular_unless(sound), jnp.int32(0), none, jnp.int32(1))


def _pose(
    form: MomentForm, supports: Support, errors: Support, options: Options
) -> concentrated.Problem:
    grid = TermGrid(Model.regression(len(form.params)).equations)
    residuals = Regressions((form.matrix @ form.params)[None], form.matrix.T[None], grid)
    leverage = jnp.sum(form.matrix**2, axis=0) / errors.half_width**2
    return entropy.pose(residuals, supports, errors, jnp.ones_like(form.params), options, leverage)


def minimise_entropy(
    form: MomentForm,
    start: Array,
    supports: Support,
    errors: Support,
    options: Options,
    last: Errors | None,
) -> Pass:
    """Return the b of least cross entropy in γ = M·b + v: (3.21) of Balcombe (2006).

    In an iteration, the errors of the ``last`` pass only shorten the search.
    """
    problem, least = _pose(form, supports, errors, options), None
    if last is not None:
        problem = problem._replace(guess=lax.stop_gradient(last.multipliers))
        least = lax.stop_gradient(least_widening(form, supports, errors))
    solved = entropy.solve(problem, start, options, len(start), least_widening=least)
    widened = solved.entropy.error_support.half_width
    plain = invert(form)
    return plain._replace(
        params=solved.params,
        cov=solved.restrict(plain.cov),
        status=first_failure(plain.status, solved.status),
        flags=solved.flags & ~int(Flag.DOMINANT_ROWS),  # This covariance does not rest on φ″.
        objective=solved.objective,
        carried=Errors(widened, solved.entropy.error_multipliers[0]),
    )


def least_widening(form: MomentForm, supports: Support, errors: Support) -> Array:
    """Return a factor that the error support must be widened by, at least.

    Any weights on the moments give one: their sum of the errors must cover what the most favourable
    coefficients leave of their sum of γ. Those tried here pick out each coefficient, and then
    together all that lie outside their supports.
    """

    def most(support: Support, directions: Array) -> Array:
        lower, upper = support.bounds()
        furthest = jnp.where(directions > 0, upper, lower) - support.centre
        return jnp.where(directions == 0, 0, directions * furthest).sum(axis=1)

    outside = supports.half_width * supports.overshoot(supports.standardise(form.params))
    outside = outside / jnp.diagonal(form.cov)
    weights = jnp.vstack([jnp.diag(outside), outside]) @ form.cov @ form.matrix.T
    directions, room = weights @ form.matrix, most(errors, weights)
    asked = directions @ (form.params - supports.centre) - (weights * errors.centre).sum(axis=1)
    return jnp.where(room > 0, (asked - most(supports, directions)) / room, 0).max()


def step_towards_entropy(
    form: MomentForm, supports: Support, errors: Support, options: Options
) -> Pass:
    """Return one Newton step from b̂: (8.39) of Balcombe (2006).

    The entropy is not finite outside the supports, so the step must start and end inside them.
    """
    if options.get("restrictions"):
        raise ValueError("One step cannot meet restrictions. Turn one_step off.")
    point = supports.standardise(form.params)
    margin = jnp.asarray(newton.tolerances(point.dtype).last_margin, point.dtype)
    local = concentrated.expand(_pose(form, supports, errors, options), point, margin)
    moved = point + local.step(jnp.ones_like(margin), jnp.zeros_like(margin))
    inside = ((supports.reach(point) < 1) & (supports.reach(moved) < 1)).all()
    status = jnp.where(inside, jnp.int32(Status.CONVERGED), jnp.int32(Status.NOT_FINITE))
    plain = invert(form)
    return plain._replace(
        params=supports.restore(moved),
        status=first_failure(plain.status, status),
        carried=Errors(errors.half_width, jnp.zeros_like(point)),
    )


def entropy_at(last: Pass, supports: Support, errors: Support) -> Entropy:
    """Return the supports of the last pass, and where its coefficients lie in them."""
    width = last.carried.half_width
    margin = newton.tolerances(last.params.dtype).last_margin
    tilts = continued(supports, supports.standardise(last.params), margin).multiplier
    errors, no_rows = replace(errors, half_width=width), jnp.zeros((1, 0), tilts.dtype)
    return Entropy(supports, errors, no_rows, tilts, no_rows, jnp.nan * width)
