"""Sums over a support's points, in code that does not grow with their number."""

from collections.abc import Callable, Sequence
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from entropy_jax.core.platform import on_cpu

Parts = Callable[[Any], Sequence[Any]]
"""Some functions of a node, evaluated together."""

_MOST_WRITTEN_OUT = 7


def tilted_mass(prior: Array, node: Array, multiplier: Array) -> Array:
    """Return q·exp(λz - |λ|); the shift keeps every exponent at or below 0."""
    return prior * jnp.exp(multiplier * node - jnp.abs(multiplier))


def tilted_sums(prior: Array, nodes: Array, multiplier: Array, parts: Parts) -> list[Any]:
    """Return Σ q·exp(λz - |λ|)·f(z) over the last axis of ``prior`` and ``nodes``, for each f.

    A few points are written out, which fuses them with the code around. A CPU loops over more, so
    that it holds one point's terms at a time; other devices fuse the terms into a reduction.
    """

    def terms(weight: Array, node: Array) -> list[Array]:
        mass = tilted_mass(weight, node, multiplier)
        return [mass * part for part in parts(node)]

    def add(totals: list[Any], point: tuple[Array, Array]) -> tuple[list[Any], None]:
        return [total + term for total, term in zip(totals, terms(*point), strict=True)], None

    count, totals = nodes.shape[-1], [0.0] * len(parts(0.0))
    if count <= _MOST_WRITTEN_OUT:
        for index in range(count):
            totals, _ = add(totals, (prior[..., index], nodes[..., index]))
        return totals
    shape = jnp.broadcast_shapes(prior.shape[:-1], nodes.shape[:-1], jnp.shape(multiplier))
    if not on_cpu():
        spread = (jnp.moveaxis(jnp.broadcast_to(x, (*shape, count)), -1, 0) for x in (prior, nodes))
        return [term.sum(axis=0) for term in terms(*spread)]
    zero = jnp.zeros(shape, jnp.result_type(prior, nodes, multiplier))
    points = jnp.moveaxis(prior, -1, 0), jnp.moveaxis(nodes, -1, 0)
    return lax.scan(add, [zero] * len(totals), points)[0]
