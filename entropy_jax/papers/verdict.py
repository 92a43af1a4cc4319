"""Whether one of our numbers reproduces a published one."""

import math
from decimal import Decimal
from typing import NamedTuple

_BAND_WIDTH = 3


class Ours(NamedTuple):
    """Our value for a cell. ``nature`` is its statistic's; ``n_used`` is 0 without simulation.

    ``failure`` is the status of a fit to fixed data that gave no value.
    """

    value: float
    mcse: float = math.nan
    n_used: int = 0
    nature: str = "level"
    failure: str = ""
    n_run: int = 0
    variance_ratio: float = 1


class Verdict(NamedTuple):
    """``match`` or ``differs``, the band that decided it, and a note if noise swamps the cell."""

    band: float
    verdict: str
    note: str


def judge(published: str, replications: int | None, ours: Ours) -> Verdict:
    """Compare with a number as it is printed, whose trailing zeros set its last digit.

    A simulated cell's band is three standard errors of the difference, plus half a unit of that
    digit. The paper's error is ours before any variance reduction, scaled to its count of
    replications; for a share both come from the pooled proportion. Without simulation the band is
    one unit.
    """
    theirs, unit = float(published), 10.0 ** int(Decimal(published).as_tuple().exponent)
    if replications is None:
        band = unit
    elif ours.n_used == 0:
        band = math.nan
    else:
        variance = ours.mcse**2 * ours.n_used
        if ours.nature == "share":
            pooled = (ours.value * ours.n_used + theirs * replications) / (
                ours.n_used + replications
            )
            variance = pooled * (1 - pooled)
        plain = variance * ours.variance_ratio
        band = _BAND_WIDTH * math.sqrt(variance / ours.n_used + plain / replications) + unit / 2
    if ours.failure:
        return Verdict(band, "differs", ours.failure)
    swamped = replications is not None and not band <= abs(theirs)
    if swamped and ours.nature == "loss":
        return Verdict(band, "differs", "diverged")
    verdict = "match" if abs(ours.value - theirs) <= band else "differs"
    return Verdict(band, verdict, "weak" if swamped and ours.nature == "spread" else "")
