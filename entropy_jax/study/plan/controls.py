"""Decide which of a unit's statistics control variates can serve, with errors that hold."""

import functools
from collections.abc import Collection, Iterator
from typing import NamedTuple

from entropy_jax.specs.errors import Caution, NoEffect, listing
from entropy_jax.specs.noise import Noise
from entropy_jax.specs.study import StudySpec
from entropy_jax.study.plan.units import Source, Unit

POWERS = {"mean": 1, "bias": 1, "mse": 2, "rmse": 2, "variance": 2, "sd": 2, "risk": 2}
"""The statistics that have a control, and the power of the estimate that each one averages."""
FEWEST = 30
"""Below this many replications, too few are left to fit a control's coefficient."""


class Reach(NamedTuple):
    """The highest power of a unit's estimates that can be adjusted, and what stops the next."""

    power: int
    reason: str = ""


@functools.lru_cache(maxsize=64)
def noise_of(source: Source) -> Noise | None:
    """Return what is known of a source's samples, if its errors are independent of the rest."""
    return source.design.noise_of_draws()


@functools.lru_cache(maxsize=64)
def reach(unit: Unit) -> Reach:
    """Return what the settings allow. A mean has a standard error only if its terms have one."""
    noise, estimator, model = noise_of(unit.source), unit.estimator, unit.model
    if noise is None:
        kind = unit.source.design.kind
        return Reach(0, f"the design '{kind}' is not linear in errors that its regressors ignore")
    if estimator.linearised is None:
        return Reach(0, f"the estimator '{estimator.kind}' has no control variate")
    if unit.arguments.get("solver") == "dual":
        return Reach(0, "with more coefficients than rows, a control costs more than the fit")
    if noise.tail <= 2:
        return Reach(0, "errors that grow with a t or gamma regressor may have no variance")
    found = Reach(2)
    if not unit.arguments.get("weight"):  # Nothing holds the estimate or its control in bounds.
        exogenous = set(model.exogenous)
        longest = max(len(one.terms) for one in model.equations)
        instrumented = [one for one in model.equations if not exogenous.issuperset(one.terms)]
        if estimator.uses_instruments and any(
            len(exogenous) < len(one.terms) + 2 for one in instrumented
        ):
            return Reach(0, "with fewer than two spare instruments, the estimates have no variance")
        spare = unit.source.population.n - longest
        if noise.drawn and spare < 2:
            return Reach(0, "with fewer than two spare rows, the estimates have no variance")
        if noise.drawn and spare < 4:
            found = Reach(1, "with fewer than four spare rows, squared errors have no variance")
    if noise.tail <= 4:
        return Reach(1, "with df of 4 or less, squared errors have no variance")
    return found


def plan_controls(spec: StudySpec, units: Collection[Unit]) -> Iterator[Caution]:
    """Mark the units that need controls, and warn if the study asks for them and none does."""
    if not spec.variance_reduction:
        return
    powers = [POWERS[one.kind] for one in spec.statistics if one.kind in POWERS]
    reasons = {}
    for unit in units if powers else ():
        power, reason = reach(unit)
        unit.controlled, reasons[reason] = power >= min(powers), None
    if not any(unit.controlled for unit in units):
        cause = "; ".join(reasons) or f"it serves only {listing(list(POWERS))}"
        yield NoEffect("variance_reduction", f"this has no effect, since {cause}. Remove it.")
