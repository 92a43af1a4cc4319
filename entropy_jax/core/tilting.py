"""The multiplier dual of distributions under moment constraints (Golan 2006, 4.5 and 5.2).

Features are measured from their targets, and each Newton step is orthogonalised under the current
probabilities. That keeps the digits of high powers, and of a distribution far narrower than its
support.
"""

from collections.abc import Callable
from typing import NamedTuple, Protocol, Self

import jax
import jax.numpy as jnp
from jax import Array, lax

from entropy_jax.core import newton
from entropy_jax.core.least_squares import least_squares
from entropy_jax.core.newton import Local
from entropy_jax.core.support import Support

_DAMPING = 0.1
_DRIFT = 0.05


class Tilt(NamedTuple):
    """A dual at some multipliers. Its Hessian is ``root @ root.T``."""

    value: Array
    gradient: Array
    root: Array
    probabilities: Array
    errors: Array


class Dual(Protocol):
    """What :func:`minimise` asks of a dual, which is a pytree."""

    def columns(self) -> Array:
        """Return what each multiplier multiplies, ``(multipliers, ·)``."""

    def tilt(self, multipliers: Array) -> Tilt:
        """Evaluate the dual."""

    def separates(self, direction: Array) -> Array:
        """Return whether all that can be attained lies on one side of the targets."""


class Exponential(NamedTuple):
    """The dual of cross entropy: probabilities are proportional to prior·exp(λ·gaps).

    ``prior`` is ``(..., outcomes)`` for any number of distributions, whose means are added.
    ``gaps`` is ``(moments, ..., outcomes)``, and zero where the prior is. ``noise`` has a support
    for each moment's error, whose centre is already in the gaps; an exact moment's has no width.
    """

    prior: Array
    gaps: Array
    noise: Support | None = None

    @classmethod
    def of(cls, prior: Array, gaps: Array, sizes: Array, noise: Support | None = None) -> Self:
        """Return the dual, with each gap that is within the rounding of ``sizes`` set to zero.

        A target that close to an outcome's value is that value, which makes edges exact.
        """
        gaps = jnp.where(prior > 0, gaps, 0)
        rounding = jnp.abs(gaps) <= 32 * jnp.finfo(gaps.dtype).eps * sizes
        return cls(prior, gaps - lax.stop_gradient(jnp.where(rounding, gaps, 0)), noise)

    def columns(self) -> Array:
        """Return the gaps, beside the errors' half-widths."""
        gaps = self.gaps.reshape(len(self.gaps), -1)
        return gaps if self.noise is None else jnp.hstack([gaps, jnp.diag(self.noise.half_width)])

    def tilt(self, multipliers: Array) -> Tilt:
        """Evaluate the dual."""
        logits = log_or_impossible(self.prior) + jnp.tensordot(multipliers, self.gaps, 1)
        value, probabilities = jax.nn.logsumexp(logits, axis=-1).sum(), jax.nn.softmax(logits)
        own = jnp.einsum("k...m,...m->k...", self.gaps, probabilities)
        root = ((self.gaps - own[..., None]) * jnp.sqrt(probabilities)).reshape(len(own), -1)
        means = own.reshape(len(own), -1).sum(axis=1)
        if self.noise is None:
            return Tilt(value, means, root, probabilities, jnp.zeros_like(means))
        width = self.noise.half_width
        log_partition, mean, variance = self.noise.cumulants(multipliers * width)
        root = jnp.concatenate([root, jnp.diag(width * jnp.sqrt(jnp.maximum(variance, 0)))], axis=1)
        errors = width * mean
        return Tilt(value + log_partition.sum(), means + errors, root, probabilities, errors)

    def separates(self, direction: Array) -> Array:
        """Return whether all that can be attained lies on one side of the targets."""
        reach = jnp.zeros((), direction.dtype)
        if self.noise is not None:
            lower, upper = self.noise.bounds()
            ends = jnp.where(direction > 0, upper, lower) - self.noise.centre
            # An error that is unbounded on that side could always meet its moment.
            direction, ends = (jnp.where(jnp.isfinite(ends), x, 0) for x in (direction, ends))
            reach = direction @ ends
        size = jnp.tensordot(jnp.abs(direction), jnp.abs(self.gaps), 1)
        slack = newton.tolerances(size.dtype).rounding * size
        heights = jnp.tensordot(direction, self.gaps, 1) + slack
        highest = jnp.where(self.prior > 0, heights, -jnp.inf).max(axis=-1)
        return jnp.isfinite(heights).all() & (highest.sum() + reach < 0)


def log_or_impossible(prior: Array) -> Array:
    """Return the logarithm, and -inf with no derivative for a zero."""
    return jnp.where(prior > 0, jnp.log(jnp.where(prior > 0, prior, 1)), -jnp.inf)


def is_prior(weights: Array) -> Array:
    """Return whether weights on the last axis can be rescaled to distributions."""
    return (weights >= 0).all() & (weights.sum(axis=-1) > 0).all() & jnp.isfinite(weights.sum())


class Minimum(NamedTuple):
    """Where the search ended. A constraint that repeats earlier ones has the multiplier zero."""

    multipliers: Array
    independent: Array
    status: Array
    iterations: Array


def minimise(dual: Dual, max_iterations: Array | int, tolerance: float = 0.0) -> Minimum:
    """Minimise a dual. The first and second derivatives of the multipliers are implicit.

    The search also ends once every target is met to ``tolerance`` of its largest gap.
    """
    fixed = lax.stop_gradient(dual)
    columns = fixed.columns()
    limits = newton.tolerances(columns.dtype)
    sizes = jnp.abs(columns).max(axis=1)
    units = 1 / jnp.where(sizes > 0, sizes, 1)
    basis = least_squares(units[:, None] * columns, columns[:0])
    units = jnp.where(basis.independent, units, 0)
    scaled = units[:, None] * columns
    spread = scaled @ basis.orthonormal.T

    def inverse(at: Tilt) -> Callable[[Array], Array]:
        # Damping bounds the step where the mass has piled up, and shrinks with the miss.
        miss = jnp.linalg.norm(basis.transform @ (units * at.gradient))
        damping = _DAMPING * jnp.maximum(miss, tolerance**0.5)
        root = jnp.concatenate([units[:, None] * at.root, damping * spread], axis=1)
        transform = least_squares(root, root[:0]).transform
        return lambda right: (transform @ (units * right)) @ transform

    def expand(point: Array, _: Array) -> Local:
        at = fixed.tilt(units * point)
        step = -inverse(at)(at.gradient)
        decrement = -step @ (units * at.gradient)
        # On the edge of what is attainable the minimum is at infinity. There the gain vanishes
        # while each step still changes the logarithms of the probabilities that it comes from.
        drift = ((units * step) @ at.root) ** 2 @ jnp.abs(step @ scaled)
        settled = (decrement <= limits.decrement) & (drift > _DRIFT * decrement)
        settled |= (jnp.abs(units * at.gradient) < tolerance).all()
        step = jnp.where(settled | (decrement <= limits.decrement * limits.edge), 0, step)
        separated = fixed.separates(units * point)
        return Local(at.value, units * at.gradient, lambda *_: step, infeasible=separated)

    start = jnp.zeros_like(units)
    found = newton.minimise(expand, start, max_iterations=max_iterations)
    multipliers = units * found.point
    solve = inverse(fixed.tilt(multipliers))
    # These steps move nothing, but each makes one more order of derivatives exact.
    for _ in range(2):
        gradient = dual.tilt(multipliers).gradient
        multipliers = multipliers - units * solve(gradient - lax.stop_gradient(gradient))
    return Minimum(multipliers, basis.independent, found.status, found.iterations)
