"""Choose the rows that each sample is padded to. Sizes with the same rows share their programs."""

from collections import Counter
from collections.abc import Collection

from entropy_jax.study.plan.units import Source, Unit

# Within these limits, padding adds less to an estimator's fits than one compilation takes.
_MOST_ROWS = 512
_MOST_VARIABLES = 16
_MOST_FITS = 10_000


def share_rows(units: Collection[Unit]) -> None:
    """Pad near sizes to the largest among them, and likewise all small ones of a short study."""
    small = [unit for unit in units if unit.source.population.n <= _MOST_ROWS]
    short = _is_short(small)
    groups: dict[int, list[Source]] = {}
    for source in dict.fromkeys(unit.source for unit in units):
        n = source.population.n
        groups.setdefault(_rounded(max(n, _MOST_ROWS) if short else n), []).append(source)
    for group in groups.values():
        largest = max(source.population.n for source in group)
        for source in group:
            source.rows = max(largest + -largest % 16, 32)


def _rounded(n: int) -> int:
    """Round up, so that sizes are near up to 32, and then when they differ by under a quarter."""
    step = 1 << max(n.bit_length() - 3, 4)
    return max(-(-n // step) * step, 32)


def _is_short(units: Collection[Unit]) -> bool:
    fits = Counter[str]()
    for unit in units:
        fits[unit.label] += unit.replications
    return max(fits.values(), default=0) <= _MOST_FITS and all(map(_is_quick, units))


def _is_quick(unit: Unit) -> bool:
    return (
        unit.estimator.one_solve
        and len(unit.source.population.model.variables) <= _MOST_VARIABLES
        and unit.arguments.get("solver", "newton") == "newton"
        and not unit.arguments.keys() & {"restrictions", "tests"}
    )
