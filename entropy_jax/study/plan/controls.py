"""Decide which of a unit's statistics control variates can serve, with errors that hold."""

import functools
from collections.abc import Collection, Iterator
from typing import NamedTuple

from entropy_jax.specs.errors import Caution, NoEffect, listing
from entropy_jax.specs.frame import CONSTANT
from entropy_jax.specs.model import INTERCEPT
from entropy_jax.specs.noise import Noise
from entropy_jax.specs.study import StudySpec
from entropy_jax.study.plan.units import Source, Unit

POWERS = {"mean": 1, "bias": 1, "mse": 2, "rmse": 2, "variance": 2, "sd": 2, "risk": 2}
"""The statistics that have a control, and the power of the estimate that each one averages."""
FEWEST = 30
"""Below this many replications, too few are left to fit a control's coefficient."""


class Reach(NamedTuple):
    """The highest power of a unit's estimates that can be adjusted, and what stops the next.

    ``jumps`` says that a rare sample can move the estimate far from where its control expects it.
    """

    power: int
    reason: str = ""
    jumps: bool = False


@functools.lru_cache(maxsize=64)
def noise_of(source: Source) -> Noise | None:
    """Return what is known of a source's samples, if its errors are independent of the rest."""
    return source.design.noise_of_draws()


@functools.lru_cache(maxsize=64)
def reach(unit: Unit) -> Reach:
    """Return what the settings allow. A mean has a standard error only if its terms have one."""
    noise, estimator = noise_of(unit.source), unit.estimator
    if noise is None:
        kind = unit.source.design.kind
        return Reach(0, f"the design '{kind}' is not linear in errors that its regressors ignore")
    if _transforms(unit):
        return Reach(0, "transformed terms, weights or absorb change the design's variables")
    if estimator.linearised is None:
        return Reach(0, f"the estimator '{estimator.kind}' has no control variate")
    if unit.arguments.get("solver") == "dual":
        return Reach(0, "with more coefficients than rows, a control costs more than the fit")
    if noise.tail <= 2:
        return Reach(0, "errors that grow with a t or gamma regressor may have no variance")
    limits = [] if unit.arguments.get("weight") else list(_unshrunk(unit, noise))
    edges = any(one.family.has_edge for one in unit.arguments.get("error_support", ()))
    if edges and noise.has_outliers:
        reason = "rare errors at the edge of their support dominate the squared errors"
        limits.append(Reach(1, reason, jumps=True))
    if noise.tail <= 4:
        limits.append(Reach(1, "with df of 4 or less, squared errors have no variance"))
    return min(limits, key=lambda one: (one.power, not one.jumps), default=Reach(2))


def _transforms(unit: Unit) -> bool:
    """Return whether the estimator gets anything but some of the design's variables as they are."""
    if unit.framing is None or not unit.framing.frame.changes_data:
        return False
    frame, own = unit.framing.frame, unit.source.population.model.variables
    plain = {name: ("name", place) for place, name in enumerate(own)}
    return (frame.weights, frame.absorb) != (None, None) or any(
        tree not in (None, plain.get(name), CONSTANT if name == INTERCEPT else None)
        for name, tree in zip(unit.model.variables, frame.columns, strict=True)
    )


def _unshrunk(unit: Unit, noise: Noise) -> Iterator[Reach]:
    """Yield the limits of an estimator that no prior holds in bounds.

    Its estimates have about as many moments as it has instruments, or drawn rows, to spare.
    """
    exogenous, spare = set(unit.model.exogenous), []
    for equation in unit.model.equations:
        if unit.estimator.uses_instruments and not exogenous.issuperset(equation.terms):
            spare.append(("instruments", len(exogenous) - len(equation.terms)))
        if noise.drawn:
            spare.append(("rows", unit.source.population.n - len(equation.terms)))
    for noun, count in spare:
        if count < 2:
            yield Reach(0, f"with fewer than two spare {noun}, the estimates have no variance")
        elif count < 4:
            yield Reach(1, f"with fewer than four spare {noun}, squared errors have no variance")


def plan_controls(spec: StudySpec, units: Collection[Unit]) -> Iterator[Caution]:
    """Mark the units that need controls, and warn if the study asks for them and none does."""
    if not spec.variance_reduction:
        return
    powers = [POWERS[one.kind] for one in spec.statistics if one.kind in POWERS]
    reasons: dict[str, None] = {}
    for unit in units if powers else ():
        power, reason, _ = reach(unit)
        unit.controlled, reasons[reason] = power >= min(powers), None
    if not any(unit.controlled for unit in units):
        cause = "; ".join(reasons) or f"it serves only {listing(list(POWERS))}"
        yield NoEffect("variance_reduction", f"this has no effect, since {cause}. Remove it.")
