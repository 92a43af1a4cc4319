"""What one distribution adds to the tilting dual: other criteria, and targets on an edge."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from entropy_jax.core import newton
from entropy_jax.core.cressie_read import power_conjugate
from entropy_jax.core.least_squares import least_squares
from entropy_jax.core.tilting import Exponential, Tilt


class PowerDual(NamedTuple):
    """The dual of Cressie and Read: probabilities are prior·(1 + power·(η + λ·gaps))^(1/power).

    η, which makes them sum to one, is the first multiplier. The targets must be attainable.
    """

    prior: Array
    gaps: Array
    power: Array

    def columns(self) -> Array:
        """Return what each multiplier multiplies."""
        return jnp.concatenate([(self.prior > 0)[None].astype(self.gaps.dtype), self.gaps])

    def tilt(self, multipliers: Array) -> Tilt:
        """Evaluate the dual. For a negative power it is NaN where a base is not positive."""
        columns = self.columns()
        terms = power_conjugate(self.power, multipliers @ columns)
        probabilities = self.prior * terms.slope
        gradient = (columns @ probabilities).at[0].add(-1)
        root = columns * jnp.sqrt(self.prior * terms.curvature)
        value = self.prior @ terms.value - multipliers[0]
        return Tilt(value, gradient, root, probabilities, jnp.zeros_like(gradient[1:]))

    def separates(self, direction: Array) -> Array:
        """Return false: the targets are known to be attainable."""
        return jnp.zeros((), bool)


def face(dual: Exponential, multipliers: Array) -> tuple[Array, Array]:
    """Return which outcomes the targets leave possible, and whether they lie on an edge.

    On an edge the outcomes that keep their mass span fewer directions than all the outcomes do.
    Multipliers that cancel each other in nearly every digit are as good as infinite too.
    """
    limits, at = newton.tolerances(dual.gaps.dtype), dual.tilt(multipliers)
    lost = jnp.abs(multipliers) @ jnp.abs(dual.gaps) @ at.probabilities > 0.1 / limits.edge
    heavy = (at.probabilities > limits.edge) | (at.probabilities > 1e-3 * dual.prior)
    columns = jnp.where(dual.prior > 0, dual.gaps + at.errors[:, None], 0)
    weights = jnp.sqrt(jnp.maximum(at.probabilities, limits.edge))
    if dual.noise is not None:
        width, count = dual.noise.half_width, len(dual.prior)
        columns = jnp.where(jnp.abs(columns) <= 10 * limits.edge * width[:, None], 0, columns)
        columns = jnp.concatenate([columns, jnp.diag(width)], axis=1)
        heavy = jnp.append(heavy, jnp.diagonal(at.root[:, count:]) ** 2 > limits.edge * width**2)
        weights = jnp.append(weights, jnp.ones_like(width))
    kept = jnp.where(heavy, columns, 0)
    relations = least_squares(kept * weights, kept * weights).coefficients
    sizes = jnp.maximum(jnp.abs(columns), jnp.abs(kept).max(axis=1, keepdims=True))
    slack = limits.edge**0.75 * (sizes + jnp.abs(relations) @ sizes)
    spanned = heavy | (jnp.abs(columns - relations @ columns) <= slack).all(axis=0)
    return spanned[: len(dual.prior)] & (dual.prior > 0), ~spanned.all() | lost
