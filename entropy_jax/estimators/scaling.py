"""Supports whose width depends on the sample, such as the three-sigma rule."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from entropy_jax.core.continuous import Continuous
from entropy_jax.core.least_squares import Basis, least_squares
from entropy_jax.core.support import Support, concatenate
from entropy_jax.estimators.layout import take
from entropy_jax.estimators.widening import at_least, room_for_coefficients, room_for_errors
from entropy_jax.specs.supports import SupportKind, SupportSpec


class ScaledSupport(NamedTuple):
    """A support whose half-width grows by multiples of its equation's standard deviations.

    ``response`` multiplies the sd of the left-hand side (divisor n - 1), and ``residual`` that of
    the least-squares residuals (divisor n - rank). ``coefficient`` multiplies the
    :func:`coefficient_scales`; settings that give no supports take five of those. An unbounded
    support's half-width is its prior's standard deviation. ``auto`` is 1 for a support that widens
    where the data need more room, or its stretch if it has one.
    """

    support: Support
    response: Array | float | None = None
    residual: Array | float | None = None
    coefficient: Array | float | None = None
    auto: Array | float | None = None


SupportLike = Support | ScaledSupport
_Shape = tuple[tuple[float, ...], tuple[float, ...], SupportKind | None, float]
"""A support's points and prior, and a continuous one's family and tilt."""


def from_settings(settings: Sequence[SupportSpec]) -> ScaledSupport:
    """Return a vector of supports in NumPy arrays, from settings that have been ``applied``."""

    def shape(one: SupportSpec) -> _Shape:
        points, prior, tilt = one.points_and_prior()
        family = one.family if one.distribution else None
        return tuple(points.tolist()), tuple(prior.tolist()), family, tilt

    # Thousands of coefficients may share one setting.
    distinct = list({id(one): one for one in settings}.values())
    places = {id(one): place for place, one in enumerate(distinct)}
    rows = [places[id(one)] for one in settings]

    def multiples(scale: str) -> Any:
        used = [one.multiple * ((one.scale or "response") == scale) for one in distinct]
        sizes = [one.auto for one in distinct] if scale == "auto" else used
        found = [one.stretch * size for one, size in zip(distinct, sizes, strict=True)]
        return np.array(found)[rows] if any(found) else None

    centre, half_width = np.array([one.span for one in distinct], float).T.take(rows, axis=1)
    shaped = _shaped(tuple(map(shape, distinct)), tuple(rows))
    support = replace(shaped, centre=centre, half_width=half_width)
    return ScaledSupport(support, *map(multiples, ScaledSupport._fields[1:]))


@lru_cache(maxsize=16)  # The cells of a sweep over widths all have the same shapes.
def _shaped(shapes: tuple[_Shape, ...], rows: tuple[int, ...]) -> Support:
    """Return supports with the nodes and priors that ``rows`` selects."""
    supports = []
    for points, prior, family, tilt in shapes:
        kind, tilts = np.array([[family or 0, tilt]], float).T
        continuous = None if family is None else Continuous(kind, tilts, (family,))
        supports.append(replace(Support.from_points([points], [*prior]), continuous=continuous))
    return concatenate(supports)[np.array(rows)]


def coefficient_scales(responses: Array, terms: Array, weights: Array) -> Array:
    """Return the natural size of each coefficient, shape ``(equations, k)``.

    Let m, s and r be a column's weighted mean, standard deviation and root mean square, and let
    L² = r(y)² + s(y)²·Σ(m(x)/s(x))², summed over the equation's varying terms. L is the size that
    an intercept needs, to offset the means. The scale is

    - s(y)/s(x) for a varying term in an equation that has a constant column;
    - L/r(x) for a constant column;
    - the larger of the two in an equation without one, where any term may carry the level.

    So a coefficient's scale has its units, and nothing is inverted: collinear columns and short
    samples do no harm. If y does not vary, r(y) stands for s(y); a column of zeros has r = 1.
    """

    def moments(columns: Array) -> tuple[Array, Array, Array, Array]:
        mean = columns @ weights / weights.sum()
        variance = (columns - mean[..., None]) ** 2 @ weights / weights.sum()
        square = mean**2 + variance
        varies = variance > jnp.finfo(mean.dtype).eps ** 1.5 * square
        square = jnp.where(square > 0, square, 1)
        return mean, jnp.where(varies, variance, square), square, varies

    _, y_variance, y_square, _ = moments(responses[:, None])
    mean, variance, square, varies = moments(terms)
    offsets = jnp.where(varies, mean**2 / variance, 0).sum(axis=1, keepdims=True)
    slope, level = y_variance / variance, (y_square + y_variance * offsets) / square
    has_constant = (~varies & (mean != 0)).any(axis=1, keepdims=True)
    return jnp.sqrt(jnp.where(varies & has_constant, slope, jnp.maximum(slope, level)))


@dataclass(frozen=True)
class Scales:
    """What the standard deviations of some equations are taken from."""

    responses: Array  # (equations, n)
    regressors: Callable[[], Array]  # (equations, k, n), built only if it is needed
    weights: Array
    terms: Callable[[], Array] | None = None  # The coefficients' columns, if not the regressors.

    def both(
        self, supports: SupportLike, owner: np.ndarray, error_support: SupportLike
    ) -> tuple[Support, Support]:
        """Return the supports of the coefficients and of the errors."""
        errors = self.errors(error_support)
        return self.resolve(supports, owner, lambda _: errors.prior_moments()[1]), errors

    def errors(self, rule: SupportLike, residuals: Callable[[], Array] | None = None) -> Support:
        """Return each equation's error support. ``auto`` clears least squares' ``residuals``."""
        support, auto = self._ruled(rule, np.arange(len(self.responses))), auto_of(rule)
        if auto is None or (residuals is None and self._is_wide()):
            return support
        found = residuals() if residuals else self.residuals()
        return at_least(support, auto * room_for_errors(found, self.weights))

    def resolve(
        self, rule: SupportLike, owner: np.ndarray, noise: Callable[[Array], Array] | None = None
    ) -> Support:
        """Return one support for each entry of ``owner``, which names its equation.

        ``auto`` allows for the variance of each equation's error prior, which ``noise`` returns
        given the residuals' sd. By default it is that of the three-sigma rule.
        """
        support, auto = self._ruled(rule, owner), auto_of(rule)
        if auto is None or self._is_wide():
            return support
        basis, responses = self._unshrunk, self.responses * jnp.sqrt(self.weights)
        sd, spare = self._sd(basis)
        variance = noise(sd) if noise else 6 * self._response_sd() ** 2
        # The stretch applies to the widened support, so it must not decide the widening.
        unit = support.half_width / jnp.where(auto > 0, auto, 1)
        spread = unit * jnp.sqrt(support.prior_moments()[1]) / support.half_width
        places = owner, _places(owner)
        ones = jnp.ones_like(basis.coefficients[:, 0])
        sizes = (ones.at[places].set(one) for one in (unit, spread))
        room = room_for_coefficients(basis, responses, sd, spare, variance, *sizes)
        return at_least(support, auto * room[places])

    def residuals(self) -> Array:
        """Return the residuals of least squares, which is in two stages if there are ``terms``."""
        root = jnp.sqrt(jnp.where(self.weights > 0, self.weights, 1))
        return self._unshrunk.residuals[:, 0] / root

    def _is_wide(self) -> bool:
        """Return whether there are more columns than rows, so least squares shows nothing."""
        return (self.terms or self.regressors)().shape[-2] > len(self.weights)

    def _ruled(self, rule: SupportLike, owner: np.ndarray) -> Support:
        rule = ScaledSupport(rule) if isinstance(rule, Support) else rule
        support, response, residual, coefficient, _ = rule
        half_width = jnp.asarray(support.half_width)
        if response is not None:
            half_width = half_width + response * take(self._response_sd(), owner)
        if residual is not None:
            added = residual * take(self._sd(self._regressed)[0], owner)
            half_width = half_width + jnp.where(residual == 0, 0, added)
        if coefficient is not None:
            sizes = coefficient_scales(
                self.responses, (self.terms or self.regressors)(), self.weights
            )
            half_width = half_width + coefficient * sizes[owner, _places(owner)]
        widened = replace(support, half_width=half_width)
        return widened.astype(self.responses.dtype).broadcast(len(owner))

    def _response_sd(self) -> Array:
        count = self.weights.sum()
        centred = self.responses - (self.responses @ self.weights / count)[:, None]
        return jnp.sqrt(centred**2 @ self.weights / (count - 1))

    @cached_property
    def _regressed(self) -> Basis:
        root = jnp.sqrt(self.weights)
        return least_squares(self.regressors() * root, (self.responses * root)[:, None])

    @cached_property
    def _unshrunk(self) -> Basis:
        if self.terms is None:
            return self._regressed
        root, instruments = jnp.sqrt(self.weights), self._regressed.orthonormal
        fitted = (self.terms() * root) @ jnp.swapaxes(instruments, 1, 2) @ instruments
        return least_squares(fitted, (self.responses * root)[:, None])

    def _sd(self, basis: Basis) -> tuple[Array, Array]:
        """Return the residuals' standard deviation, and its degrees of freedom."""
        spare = self.weights.sum() - basis.independent.sum(axis=-1, dtype=self.weights.dtype)
        return jnp.sqrt(jnp.sum(basis.residuals[:, 0] ** 2, axis=-1) / spare), spare


def auto_of(rule: SupportLike) -> Any:
    """Return a rule's ``auto``, or None if it has none."""
    return rule.auto if isinstance(rule, ScaledSupport) else None


def _places(owner: np.ndarray) -> np.ndarray:
    return np.arange(len(owner)) - np.searchsorted(owner, owner)
