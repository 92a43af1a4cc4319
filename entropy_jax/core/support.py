"""Supports with priors, and their log-partition function ψ."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike, DTypeLike

from entropy_jax.core.continuous import Continuous
from entropy_jax.core.elementary import log_ratio
from entropy_jax.core.points import tilted_mass, tilted_sums
from entropy_jax.specs.supports import SupportKind

_POSITIVE_SD = "mean must be finite, and sd finite and positive."


class Cumulants(NamedTuple):
    """ψ and its first two derivatives: the mean and variance of the tilted prior."""

    log_partition: Array
    mean: Array
    variance: Array


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Support:
    """An array of supports. A discrete one's points are ``centre + half_width * nodes``.

    ``nodes`` and ``prior`` have shape ``(..., M)``; the first node is -1 and the last is 1, both
    with a positive prior. Inner nodes may have a prior of zero, which pads supports of different
    sizes to one ``M``. The solver works in these units, so supports of very different widths mix
    well. ``closed_form`` promises two points, or three equally spaced ones.

    ``continuous`` is None unless some are continuous; the nodes and prior of those are not used.
    An unbounded support's ``half_width`` is its prior's standard deviation, and an exponential
    one's ``centre`` is its bound.
    """

    centre: Array
    half_width: Array
    nodes: Array
    prior: Array
    closed_form: bool = field(default=False, metadata={"static": True})
    continuous: Continuous | None = None

    @classmethod
    def from_points(
        cls, points: ArrayLike | list, prior: ArrayLike | list | None = None
    ) -> Support:
        """Build supports from increasing ``points`` of shape ``(..., M)``.

        ``prior`` is uniform by default, and is rescaled to sum to one. Both may be traced.
        """
        traced = is_traced(points, prior)
        xp = jnp if traced else np
        values = xp.asarray(points) * 1.0
        weights = xp.ones_like(values) if prior is None else xp.asarray(prior) * 1.0
        if not traced:
            _check(np.asarray(values), np.asarray(weights))
        values, weights = xp.broadcast_arrays(values, weights)
        centre = (values[..., -1] + values[..., 0]) / 2
        half_width = (values[..., -1] - values[..., 0]) / 2
        inner = (values[..., 1:-1] - centre[..., None]) / half_width[..., None]
        end = xp.ones_like(values[..., :1])
        size = values.shape[-1]
        even = size == 3 and not traced and bool(np.all(np.abs(inner) < 1e-14))
        return cls(
            centre,
            half_width,
            xp.concatenate([-end, 0 * inner if even else inner, end], axis=-1),
            weights / weights.sum(axis=-1, keepdims=True),
            closed_form=size == 2 or even,
        )

    @classmethod
    def uniform(cls, lower: ArrayLike | list, upper: ArrayLike | list) -> Support:
        """Build continuous supports with a flat prior. Arguments broadcast, and may be traced."""
        lower, upper = _floats(lower, upper)
        rule = "lower and upper must be finite, with lower the smaller."
        return _continuous(SupportKind.UNIFORM, (upper + lower) / 2, (upper - lower) / 2, rule)

    @classmethod
    def normal(cls, mean: ArrayLike | list, sd: ArrayLike | list) -> Support:
        """Build supports on the whole line, with a normal prior."""
        return _continuous(SupportKind.NORMAL, *_floats(mean, sd), _POSITIVE_SD)

    @classmethod
    def laplace(cls, mean: ArrayLike | list, sd: ArrayLike | list) -> Support:
        """Build supports on the whole line, with a Laplace prior."""
        return _continuous(SupportKind.LAPLACE, *_floats(mean, sd), _POSITIVE_SD)

    @classmethod
    def exponential(cls, bound: ArrayLike | list, mean: ArrayLike | list) -> Support:
        """Build supports on the half-line from ``bound`` through ``mean``, on either side."""
        bound, mean = _floats(bound, mean)
        sides = SupportKind.EXPONENTIAL, SupportKind.REFLECTED_EXPONENTIAL
        rule = "bound and mean must be finite, and must differ."
        built = _continuous(sides[0], bound, abs(mean - bound), rule)
        family = (sides[0] + (mean < bound) * (sides[1] - sides[0])).astype(bound.dtype)
        return replace(built, continuous=Continuous(family, 0 * family, sides))

    @staticmethod
    def stack(supports: Sequence[Support]) -> Support:
        """Join single supports or vectors of them, of any kinds, into one vector."""
        return concatenate([one if np.ndim(one.centre) else one.broadcast(1) for one in supports])

    @property
    def families(self) -> tuple[SupportKind, ...]:
        """The kinds of support that may be among these. They are known when code is traced."""
        return (SupportKind.DISCRETE,) if self.continuous is None else self.continuous.families

    @property
    def family(self) -> Array | np.ndarray:
        """The :class:`SupportKind` of each support, as a float."""
        return np.zeros(self.centre.shape) if self.continuous is None else self.continuous.family

    @property
    def points(self) -> Array:
        """The support points, shape ``(..., M)``; NaN for a continuous support."""
        return self._if_discrete(self.centre[..., None] + self.half_width[..., None] * self.nodes)

    def bounds(self) -> tuple[Array, Array]:
        """Return the lower and upper ends in the data's units. They may be infinite."""
        lower, upper = (-1, 1) if self.continuous is None else self.continuous.edges()
        return self.centre + self.half_width * lower, self.centre + self.half_width * upper

    def broadcast(self, *shape: int) -> Support:
        """Return these supports repeated to fill ``shape``."""
        size = self.nodes.shape[-1]
        return replace(
            self,
            centre=jnp.broadcast_to(self.centre, shape),
            half_width=jnp.broadcast_to(self.half_width, shape),
            nodes=jnp.broadcast_to(self.nodes, (*shape, size)),
            prior=jnp.broadcast_to(self.prior, (*shape, size)),
            continuous=jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, shape), self.continuous),
        )

    def astype(self, dtype: DTypeLike) -> Support:
        """Return these supports in JAX's arrays of one floating-point type."""
        cast: Support = jax.tree.map(lambda leaf: jnp.asarray(leaf, dtype), self)
        return cast

    def scaled(self, factor: Any) -> Support:
        """Change the units by a factor of 0 or more. No width is left at 0: the value is exact."""
        return replace(self, centre=self.centre * factor, half_width=self.half_width * factor)

    def __getitem__(self, index: object) -> Support:
        """Select along the leading axes."""
        selected: Support = jax.tree.map(lambda leaf: leaf[index], self)
        return selected

    def standardise(self, value: Array) -> Array:
        """Map values to the units in which the centre is 0 and the half-width 1."""
        return (value - self.centre) * (1 / self.half_width)

    def restore(self, standard: Array) -> Array:
        """Undo :meth:`standardise`."""
        return self.centre + self.half_width * standard

    def clip(self, standard: Array, margin: Array | float | None = None) -> Array:
        """Return the nearest standardised values that are ``margin`` or more inside the edges."""
        lower, upper = (-1, 1) if self.continuous is None else self.continuous.edges()
        if margin is None:
            return jnp.clip(standard, lower, upper)
        inset = margin - 1 if self.continuous is None else margin + lower
        return jnp.clip(standard, inset, upper - margin)

    def overshoot(self, standard: Array) -> Array:
        """Return how far standardised values lie above the upper edge, or below the lower."""
        return standard - self.clip(standard)

    def reach(self, standard: Array) -> Array:
        """Return 1 on an edge, more beyond it, and 0 from one unit inside. On [-1, 1] it is |u|."""
        if self.continuous is None:
            return abs(standard)
        lower, upper = self.continuous.edges()
        xp = _namespace(standard, lower)
        return xp.maximum(1 + xp.maximum(lower - standard, standard - upper), 0)  # type: ignore[no-any-return]

    def prior_moments(self) -> tuple[Array, Array]:
        """Return the prior's mean and variance, in the data's units."""
        if self.continuous is None:
            mean = (self.prior * self.nodes).sum(axis=-1)
            variance = (self.prior * (self.nodes - mean[..., None]) ** 2).sum(axis=-1)
        else:
            _, mean, variance = self.cumulants(jnp.zeros_like(self.centre))
        return self.restore(mean), self.half_width**2 * variance

    def largest_cross_entropy(self) -> Array:
        """Return the most that φ can be on the support: its value at the less likely end.

        That of a uniform support is taken one rounding error inside; an unbounded one has no limit.
        """
        largest = -jnp.log(jnp.minimum(self.prior[..., 0], self.prior[..., -1]))
        if self.continuous is None:
            return largest
        uniform = jnp.log(4 / jnp.finfo(largest.dtype).eps) + 2 * jnp.abs(self.continuous.tilt)
        kinds = [self.family == SupportKind.DISCRETE, self.family == SupportKind.UNIFORM]
        return jnp.select(kinds, [largest, uniform], jnp.inf)

    def tilted_masses(self, multiplier: Array) -> list[Array]:
        """Return q·exp(λz - |λ|) for each point; the shift keeps every exponent at or below 0."""
        masses = tilted_mass(self.prior, self.nodes, jnp.asarray(multiplier)[..., None])
        return list(jnp.moveaxis(masses, -1, 0))

    def probabilities(self, multiplier: Array) -> Array:
        """Return the tilted probabilities for a standardised multiplier, shape ``(..., M)``.

        They are NaN for a continuous support, which has a :meth:`density`.
        """
        masses = tilted_mass(self.prior, self.nodes, jnp.asarray(multiplier)[..., None])
        return self._if_discrete(masses / masses.sum(axis=-1, keepdims=True))

    def density(self, multiplier: Array, value: Array) -> Array:
        """Return the tilted density at ``value``, in the data's units; NaN if it is discrete."""
        standard = self.standardise(value)
        if self.continuous is None:
            return jnp.nan * (multiplier + standard)
        # Rounding must not put a support's own bounds outside it.
        lower, upper = self.bounds()
        standard = jnp.where((value >= lower) & (value <= upper), self.clip(standard), standard)
        tilt = multiplier * standard - self.cumulants(multiplier).log_partition
        return jnp.exp(self.continuous.log_prior(standard) + tilt) / self.half_width

    def cumulants(self, multiplier: Array) -> Cumulants:
        """Return ψ(λ) = log Σ q·exp(λz), ψ′ and ψ″, in standardised units."""
        if self.continuous is not None:
            discrete = replace(self, continuous=None)
            return Cumulants(*self.continuous.cumulants(multiplier, discrete.cumulants))
        # Moments about the end that the tilt favours keep their digits when the mass piles up.
        side = jnp.where(multiplier < 0, -1.0, 1.0).astype(jnp.result_type(multiplier, self.prior))
        total, first, second = tilted_sums(
            self.prior, self.nodes, multiplier, lambda z: (1, z - side, (z - side) ** 2)
        )
        first, second = first / total, second / total
        log_partition = log_ratio(total, jnp.ones_like(total)) + jnp.abs(multiplier)
        return Cumulants(log_partition, side + first, second - first**2)

    def _if_discrete(self, by_point: Array) -> Array:
        if self.continuous is None:
            return by_point
        discrete = self.family[..., None] == SupportKind.DISCRETE
        return _namespace(by_point, discrete).where(discrete, by_point, np.nan)  # type: ignore[no-any-return]


def concatenate(supports: list[Support], axis: int = 0) -> Support:
    """Join arrays of supports along a leading axis, padding them to one size."""
    xp = _namespace(*jax.tree.leaves(supports))
    size = max(support.nodes.shape[-1] for support in supports)
    closed_form = all(support.closed_form for support in supports)
    families = tuple(sorted({family for support in supports for family in support.families}))

    def kinds(one: Support) -> Continuous | None:
        if families == (SupportKind.DISCRETE,):
            return None
        if one.continuous is None:
            return Continuous(xp.zeros_like(one.centre), xp.zeros_like(one.centre), families)
        return replace(one.continuous, families=families)

    def pad(values: Array) -> Any:
        filler = xp.zeros((*values.shape[:-1], size - values.shape[-1]), values.dtype)
        return xp.concatenate([values[..., :-1], filler, values[..., -1:]], axis=-1)

    padded = [
        Support(one.centre, one.half_width, pad(one.nodes), pad(one.prior), closed_form, kinds(one))
        for one in supports
    ]
    joined: Support = jax.tree.map(lambda *leaves: xp.concatenate(leaves, axis), *padded)
    return joined


def is_traced(*given: Any) -> bool:
    """Return whether any part of the values is being transformed by JAX."""
    return any(isinstance(x, jax.core.Tracer) for x in jax.tree.leaves(given))


def _namespace(*arrays: Any) -> Any:
    """Return NumPy for its own arrays, which JAX would round unless float64 is on."""
    return jnp if any(isinstance(array, jax.Array) for array in arrays) else np


def _floats(first: Any, second: Any) -> tuple[Any, Any]:
    xp = jnp if is_traced(first, second) else np
    first, second = xp.broadcast_arrays(xp.asarray(first) * 1.0, xp.asarray(second) * 1.0)
    return first, second


def _continuous(family: SupportKind, centre: Any, half_width: Any, rule: str) -> Support:
    xp: Any = jnp if is_traced(centre, half_width) else np
    if xp is np and not (np.isfinite(centre + half_width) & (half_width > 0)).all():
        raise ValueError(f"A support's {rule}")
    ones = xp.ones_like(centre)
    nodes, prior = xp.stack([-ones, ones], axis=-1), xp.stack([ones, ones], axis=-1) / 2
    kinds = Continuous(float(family) * ones, 0 * ones, (family,))
    return Support(centre, half_width, nodes, prior, True, kinds)


def _check(points: np.ndarray, prior: np.ndarray) -> None:
    if points.ndim == 0 or points.shape[-1] < 2:
        raise ValueError("A support needs at least two points.")
    if prior.shape[-1:] != points.shape[-1:]:
        raise ValueError(f"The prior has {prior.shape[-1:]} weights for {points.shape[-1]} points.")
    if not (np.isfinite(points).all() and (np.diff(points, axis=-1) > 0).all()):
        raise ValueError("Support points must be finite and increasing.")
    if not ((prior >= 0).all() and (prior[..., [0, -1]] > 0).all() and np.isfinite(prior).all()):
        raise ValueError("Prior weights must not be negative, and must be positive at both ends.")
