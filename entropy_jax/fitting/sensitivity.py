"""The derivative of every estimate with respect to every support bound, prior and weight."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array, lax

from entropy_jax.core.support import Support
from entropy_jax.estimators.result import Entropy
from entropy_jax.fitting.distributions import bounds, noisy_names
from entropy_jax.fitting.outcome import FitError
from entropy_jax.fitting.setup import Setup
from entropy_jax.fitting.solving import bound, sample
from entropy_jax.programs.binding import Program
from entropy_jax.programs.compiler import run
from entropy_jax.report.fit_summary import Summarised, Summary
from entropy_jax.report.formats import fixed, number
from entropy_jax.report.tables.table import Table
from entropy_jax.specs.entropy import EntropySpec
from entropy_jax.specs.supports import SupportKind

if TYPE_CHECKING:
    from matplotlib.figure import Figure

STEP = 0.1
"""A comparable rise in each setting: this share of its support's width for a bound, else this.

An unbounded support's settings, and a uniform one's mean, rise by this share of its prior's sd.
"""
_MOST_CELLS = 10_000_000
_LOCATIONS = {SupportKind.EXPONENTIAL: "lower", SupportKind.REFLECTED_EXPONENTIAL: "upper"}


@dataclass(frozen=True, repr=False, eq=False)
class Sensitivity(Summarised):
    """How the estimates (columns) move with each support's settings and the weight (rows).

    A support's inner points move in proportion with its bounds, and its prior is rescaled to sum
    to one. All else stays, also where a rule made several supports from one setting. An
    unbounded support's settings are its mean, or its bound if it has one, and its sd.
    """

    derivatives: pd.DataFrame
    settings: pd.DataFrame
    """Each setting's ``value``, and the ``step`` that ``effects`` takes in it."""
    effects: pd.DataFrame
    """The derivatives times the steps, in ``unit``."""
    unit: str
    """``standard errors``, or ``half-widths of the support`` for a fit that lacks them."""
    continuous: bool = False
    """Whether any support is continuous."""
    warnings: tuple[str, ...] = ()
    """Why small derivatives do not show that the supports are harmless."""

    def summary(self) -> Summary:
        """Return the setting that moves each estimate the most."""
        rows = []
        for name, effects in self.effects.items():
            key = effects.abs().idxmax()
            cells = (*map(number, (*self.settings.loc[key], self.derivatives.loc[key, name])),)
            rows.append([f"{name}: {_label(key)}", *cells, fixed(effects[key], 3)])
        header = ["Estimate: strongest setting", "Value", "Step", "Derivative", "Effect"]
        note = f"An effect is the derivative times the step, in {self.unit}."
        warned = [f"Warning: {text}" for text in self.warnings]
        return Summary("Sensitivity", [], [Table(header, rows)], [note, *warned])

    def plot(
        self, path: str | os.PathLike[str] | None = None, params: Sequence[str] | None = None
    ) -> "Figure":
        """Draw the largest effects on ``params``, and save them to ``path`` if one is given."""
        from entropy_jax.report.figures.sensitivity import (
            effects_figure,  # matplotlib is slow to import.
        )

        effects = self.effects.set_axis(list(map(_label, self.effects.index)))
        return effects_figure(effects, params, self.unit, STEP, path, self.continuous)


def sensitivity(setup: Setup, entropy: Entropy, std_errors: pd.Series) -> Sensitivity:
    """Differentiate the solution by the implicit function theorem, at the supports that it used."""
    spec = setup.spec
    assert isinstance(spec, EntropySpec)
    names = [one.name for one in spec.supported(setup.model)]
    supports, errors = entropy.supports, entropy.error_support
    program, traced = bound(setup.changed(infeasible="fail"))
    if entropy.implied_supports is not None:
        supports = Support.stack([supports, entropy.implied_supports])
    error_names = [f"error of {name}" for name in noisy_names(setup)]
    rows = [*_settings(supports, names), *_settings(errors, error_names)]
    # The weight has only a one-sided derivative at 0 and at 1.
    rows.append((("objective", "weight"), spec.weight, STEP) if 0 < spec.weight < 1 else None)
    derivatives = run(_kernel, program, traced, *sample(setup), supports, errors)
    derivatives = derivatives[[row is not None for row in rows]]
    if not np.isfinite(derivatives).all():
        problem = (
            "The estimate has no derivatives here: its Hessian is singular, or it was widened."
        )
        raise FitError(f"{problem} Try a weight between 0 and 1, or a wider error_support.")

    keys, values, steps = zip(*filter(None, rows), strict=True)
    index = pd.MultiIndex.from_tuples(keys, names=["support", "setting"])
    table = pd.DataFrame(derivatives, index, setup.names)
    scale, unit = std_errors.to_numpy(), "standard errors"
    if np.isnan(scale).any():
        scale, unit = np.asarray(entropy.supports.half_width), "half-widths of the support"
    effects = table.mul(np.array(steps), axis=0) / np.where(scale > 0, scale, np.inf)
    settings = pd.DataFrame({"value": values, "step": steps}, index)
    continuous = any(one.continuous is not None for one in (supports, errors))
    return Sensitivity(table, settings, effects, unit, continuous)


def _label(key: tuple[str, str]) -> str:
    return key[1] if key == ("objective", "weight") else f"{key[0]}, {key[1]}"


def _settings(
    supports: Support, names: Sequence[str]
) -> Iterator[tuple[tuple[str, str], float, float] | None]:
    """Yield each setting's key, value and step as :func:`_moved` orders them; None for padding."""
    arrays = map(
        np.asarray, (supports.family, supports.centre, supports.half_width, supports.prior)
    )
    described = bounds(supports, names).iterrows()
    for name, (_, row), code, centre, half_width, prior in zip(
        names, described, *arrays, strict=True
    ):
        family = SupportKind(int(code))
        if family.is_bounded:
            yield (name, "lower"), row["lower"], STEP * 2 * half_width
            yield (name, "upper"), row["upper"], STEP * 2 * half_width
        else:
            yield (name, _LOCATIONS.get(family, "mean")), centre, STEP * half_width
            yield (name, "sd"), half_width, STEP * half_width
        if family == SupportKind.DISCRETE:
            for position, mass in zip(np.cumsum(prior > 0) - 1, prior, strict=True):
                yield ((name, f"prior[{position}]"), mass, STEP) if mass > 0 else None
        else:
            mean = (name, "mean"), row["prior_mean"], STEP * row["prior_sd"]
            yield mean if family == SupportKind.UNIFORM else None
            yield from [None] * (len(prior) - 1)


def _moved(supports: Support, change: Array) -> Support:
    """Add ``change`` to each support's settings, in the order of :func:`_settings`."""
    change = change.reshape(len(supports.centre), -1)
    lower, upper, prior = change[:, 0], change[:, 1], supports.prior + change[:, 2:]
    moved = replace(
        supports,
        centre=supports.centre + (upper + lower) / 2,
        half_width=supports.half_width + (upper - lower) / 2,
        prior=prior / prior.sum(axis=1, keepdims=True),
    )
    if supports.continuous is None:
        return moved
    uniform = supports.family == SupportKind.UNIFORM
    bounded = uniform | (supports.family == SupportKind.DISCRETE)
    # A tilt moves the mean at the rate of the variance.
    tilt = jnp.where(uniform, change[:, 2] * supports.half_width / supports.prior_moments()[1], 0)
    return replace(
        moved,
        centre=jnp.where(bounded, moved.centre, supports.centre + change[:, 0]),
        half_width=jnp.where(bounded, moved.half_width, supports.half_width + change[:, 1]),
        continuous=replace(supports.continuous, tilt=supports.continuous.tilt + tilt),
    )


def _kernel(
    program: Program,
    traced: list[Array],
    data: Array,
    weights: Array,
    supports: Support,
    errors: Support,
) -> Array:
    """Return ``(settings, parameters)``. Forward mode serves estimators that iterate, too."""
    weight = program.keywords(traced)["weight"]
    first, second = (one.prior.size + 2 * one.centre.size for one in (supports, errors))
    size = first + second + 1

    def params(change: Array) -> Array:
        moved = {
            "supports": _moved(supports, change[:first]),
            "error_support": _moved(errors, change[first:-1]),
            "weight": weight + change[-1],
        }
        return program(traced, data, weights, **moved).params

    def along(setting: Array) -> Array:
        direction = (jnp.arange(size) == setting).astype(data.dtype)
        slope: Array = jax.jvp(params, (jnp.zeros_like(direction),), (direction,))[1]
        return slope

    # The directions of a block share one solve, and blocks bound the memory.
    blocks = -(-size * (len(data) * errors.prior.size + supports.prior.size) // _MOST_CELLS)
    blocks = min(blocks, size)
    directions = jnp.arange(-(-size // blocks) * blocks).reshape(blocks, -1)
    return lax.map(jax.vmap(along), directions).reshape(directions.size, -1)[:size]
