"""Statistics adjusted by control variates, with their Monte Carlo errors.

A control has the mean zero, so any multiple of it can be taken from a statistic's terms. The
multiple is fitted on the even replications for the odd ones, and the reverse. So it does not depend
on the terms that it adjusts: their mean stays unbiased, and their spread gives its error.
"""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from entropy_jax.specs.errors import listing
from entropy_jax.specs.statistics import StatisticSpec
from entropy_jax.study.plan.controls import FEWEST, POWERS, reach
from entropy_jax.study.plan.units import Unit
from entropy_jax.study.summary.draws import Draws
from entropy_jax.study.summary.statistics import Measure, Moment, average

LARGEST_RATIO = 1e12
"""A control can match an estimator to rounding. Its error is then not given as less than that."""
JUMP = 5
"""How many standard deviations a rare outlier may move an estimate, by way of a support's edge.

A run may hold no such jump, and then cannot tell what it misses. So only a part of the control is
taken off, and the noise that stays is as much as one jump would add.
"""


class Adjusted(NamedTuple):
    """A statistic, and the plain one's squared error over its own; or the reason it is plain."""

    measure: Measure
    ratio: float = math.nan
    reason: str = ""


def adjusted(
    statistic: StatisticSpec, unit: Unit, used: np.ndarray, draws: Draws, plain: Measure
) -> Adjusted:
    """Adjust a unit's ``plain`` statistic of the draws, which hold the replications ``used``."""
    power, moment = POWERS.get(statistic.kind), statistic.load()
    if power is None or not isinstance(moment, Moment):
        return Adjusted(plain)
    if reason := _obstacle(unit, power, used):
        return Adjusted(plain, reason=reason)
    if not plain.n_used:
        return Adjusted(plain, reason="some true values are unknown")
    if "square_control" not in draws.vectors or not np.isfinite(draws["square_control"]).all():
        return Adjusted(plain, reason="some parameters have no control")
    if not plain.mcse > 0:
        return Adjusted(plain, reason="some estimates do not vary")
    part = 1 - reach(unit).jumps * JUMP / math.sqrt(len(used))
    found = _adjusted(moment, power, draws, part)
    if not (math.isfinite(found.mcse) and (power == 1 or found.value > 0)):
        return Adjusted(plain, reason="the controls are too noisy for so few replications")
    found = found.root() if moment.root else found
    error = max(found.mcse, plain.mcse / math.sqrt(LARGEST_RATIO))
    return Adjusted(found._replace(mcse=error), (plain.mcse / error) ** 2)


def _obstacle(unit: Unit, power: int, used: np.ndarray) -> str:
    """Return what keeps a unit's statistics of this power plain; empty if nothing does."""
    if power > (limit := reach(unit)).power:
        return limit.reason
    if not used.all():
        return "some fits are left out, so the rest are a selected sample"
    return f"there are fewer than {FEWEST} replications" if len(used) < FEWEST else ""


def _adjusted(moment: Moment, power: int, draws: Draws, part: float) -> Measure:
    """Return the statistic before any root is taken."""
    terms = moment.terms(draws)
    linear = [draws["control"]] if "control" in draws.vectors else []  # A group has none.
    if power == 1:
        return controlled_mean(terms, linear, part)
    squares = [draws["square_control"], *linear]
    if moment.reduce is average:
        return controlled_mean(terms, squares)
    centre = controlled_mean(terms, linear)
    found = controlled_mean((terms - centre.value) ** 2, squares)
    # The mean square is about an estimate of the mean, which is too near by this much.
    return found._replace(value=found.value + centre.mcse**2)


def controlled_mean(terms: np.ndarray, controls: Sequence[np.ndarray], part: float = 1) -> Measure:
    """Return the mean of the terms, less a ``part`` of what controls with the mean zero explain."""
    left = terms.astype(float)
    for own, other in ((0, 1), (1, 0)):
        slopes = part * _slopes(terms[other::2], [one[other::2] for one in controls])
        for slope, control in zip(slopes, controls, strict=True):
            left[own::2] -= slope * control[own::2]
    return average(left)


def _slopes(terms: np.ndarray, controls: Sequence[np.ndarray]) -> np.ndarray:
    """Regress the terms on a constant and the controls. One that adds nothing gets no weight."""
    centred = np.array([one - one.mean() for one in controls])
    gram = centred @ centred.T
    if not np.isfinite(gram).all():
        return np.full(len(controls), np.nan)
    size = np.sqrt(gram.diagonal()) + (gram.diagonal() == 0)
    moments = centred @ (terms - terms.mean()) / size
    return np.asarray(np.linalg.lstsq(gram / np.outer(size, size), moments, 1e-10)[0] / size)


def explanation(reasons: Iterable[tuple[str, str]]) -> str:
    """Return the one warning for these pairs of a reason and an estimator's label."""
    labels: dict[str, list[str]] = {}
    for reason, label in sorted(reasons):
        labels.setdefault(reason, []).append(label)
    causes = "; ".join(f"for {listing(names)}, {reason}" for reason, names in labels.items())
    return (
        "variance_reduction: some statistics are the plain ones, and their variance_ratio is "
        f"empty: {causes}."
    )
