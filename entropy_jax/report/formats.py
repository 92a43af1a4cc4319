"""Numbers and counts as text."""

import math
from collections.abc import Iterable, Mapping
from decimal import Decimal
from typing import Any

ABSENT = "–"
_SMALL_SAMPLE = 30
_MOST_DECIMALS = 7


def number(value: float, digits: int = 5) -> str:
    """Return a number to some significant digits, and a dash for one that does not exist."""
    if not math.isfinite(value):
        return ABSENT
    return f"{value:.0f}" if 10**digits <= abs(value) + 0.5 < 1e9 else f"{value + 0.0:.{digits}g}"


def fixed(value: float, decimals: int) -> str:
    """Return a statistic to some decimals, and a dash for one that does not exist."""
    return f"{value:.{decimals}f}" if abs(value) < 1e6 else number(value, 3)


def interval_ends(level: float) -> tuple[str, str]:
    """Return the headings of an interval's two ends."""
    return f"{50 * (1 - level):.6g}%", f"{50 * (1 + level):.6g}%"


def counted(count: int, noun: str) -> str:
    """Return "1 cell" or "1,200 cells"."""
    return f"{count:,} {noun}{'s' * (count != 1)}"


def spanned(counts: Iterable[int]) -> str:
    """Return "500" or "250 to 1,000"."""
    ordered = sorted(counts)
    return " to ".join(f"{count:,}" for count in dict.fromkeys([ordered[0], ordered[-1]]))


def small_sample_remark(study: Mapping[str, Any]) -> str:
    """Return a sentence on z against t, if a manifest's study has z intervals of small samples."""
    sizes = study["sweep"].get("design.n", [study["design"].get("n")])
    smallest = min((n for n in sizes if isinstance(n, int | float)), default=math.inf)
    normal = any(x["kind"] == "coverage" and x["test"] == "wald" for x in study["statistics"])
    if smallest > _SMALL_SAMPLE or not normal:
        return ""
    return (
        f"At n = {smallest:g}, z intervals cover too seldom even for OLS. For t intervals, list "
        "{kind: coverage, test: f} in statistics."
    )


def like_published(value: float, published: str) -> str:
    """Return our value with as many decimals as the published one."""
    decimals = -int(Decimal(published).as_tuple().exponent)
    if math.isnan(value):
        return "none"
    return f"{value:z.{max(decimals, 0)}f}" if abs(value) < 1e5 else f"{value:.2g}"


def _decimals(mcse: float) -> int:
    return max(1 - math.floor(math.log10(mcse)), 0)


def shared_decimals(errors: Iterable[float]) -> int | None:
    """Return the decimals that suit most values with these errors; None if there are no errors."""
    own = sorted(_decimals(error) for error in errors if 0 < error < math.inf)
    own = [decimals for decimals in own if decimals <= _MOST_DECIMALS] or own
    return own[(len(own) - 1) // 2] if own else None


def with_error(
    value: float, mcse: float, shared: int | None = None, digits: int | None = None
) -> tuple[str, str]:
    """Return "value" and "(mcse)", both to the second significant digit of the error.

    They take the ``shared`` decimals of their neighbours instead, if that leaves the error one to
    three digits, or if both are mere rounding beside those. ``digits`` decimals are used
    whatever the error.
    """
    if not math.isfinite(value):
        return ABSENT if math.isnan(value) else str(value), ""
    decimals = _decimals(mcse) if 0 < mcse < math.inf else None
    if shared is not None and (decimals is None or abs(shared - decimals) <= 1):
        decimals = shared
    if shared is not None and max(abs(value), mcse) < 10.0 ** -(shared + 1):
        decimals = shared
    if (decimals := decimals if digits is None else digits) is None:
        return f"{value:.4g}", ""
    known = math.isfinite(mcse)
    if (decimals > _MOST_DECIMALS and digits is None) or abs(value) >= 1e6:
        return f"{value:.3g}", f"({mcse:.1g})" * known
    return f"{value:z.{decimals}f}", f"({mcse:.{decimals}f})" * known
