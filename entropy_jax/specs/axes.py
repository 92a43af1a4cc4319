"""The ways to write the values of a sweep's axis."""

from collections.abc import Mapping
from decimal import Decimal
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, create_model, model_validator

from entropy_jax.specs.base import Count, Name, Positive, Real, Spec, shown
from entropy_jax.specs.errors import SettingError, within

MAX_CELLS = 100_000
SCENARIO = "scenario"
"""The axis whose values are the names of a study's scenarios."""
_MOST_VALUES = 1_000_000

if TYPE_CHECKING:
    _Ends = Spec
else:  # A class cannot declare a field that is named after a keyword.
    _Ends = create_model("Ends", __base__=Spec, **{"from": (Real, ...), "to": (Real, ...)})


class Range(_Ends):
    """Evenly spaced numbers: {from, to, step} or {from, to, count}. Both ends are included."""

    step: Positive | None = None
    """The distance between values; 1 by default."""
    count: Annotated[Count, Field(ge=2)] | None = None
    """The number of values."""
    scale: Literal["linear", "log"] = "linear"
    """log spaces the values by equal ratios, to six significant digits."""
    round: bool = False
    """Round to whole numbers, and drop those that then repeat."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.only_with("step", self.count is None, "without count")
        first, last = self._ends()
        if first >= last:
            raise SettingError("to", "this must be above 'from'. Swap them, or write a list.")
        if self.scale == "log" and self.count is None:
            raise SettingError("count", "a log grid needs the number of its values. Add it.")
        if self.scale == "log" and first <= 0:
            raise SettingError("from", "a log grid must start above zero. Raise this.")
        if self.size > MAX_CELLS:
            many = f"{self.size:,}" if self.size < 10**15 else "far more"
            problem = f"the limit is {MAX_CELLS:,} cells, and this range has {many} values."
            raise SettingError((), f"{problem} Use fewer.")
        return self

    def _ends(self) -> tuple[Decimal, Decimal]:
        """Return the ends as they were written, so that steps of 0.1 arrive at 0.3."""
        return Decimal(repr(getattr(self, "from"))), Decimal(repr(getattr(self, "to")))  # noqa: B009

    @property
    def size(self) -> int:
        """The number of values, before any rounding."""
        first, last = self._ends()
        return self.count or int((last - first) / Decimal(repr(self.step or 1))) + 1

    def values(self) -> list[int | float]:
        """Return the numbers, the whole ones as integers."""
        (first, last), size = self._ends(), self.size
        if self.count is None:
            step = Decimal(repr(self.step or 1))
            numbers = [float(first + index * step) for index in range(size)]
        else:
            log, digits = self.scale == "log", 6 if self.scale == "log" else 12
            exact, ratio = [first], (last / first) ** (Decimal(1) / (size - 1)) if log else 1
            for index in range(1, size - 1):
                exact.append(
                    exact[-1] * ratio if log else first + (last - first) * index / (size - 1)
                )
            inner = [float(one if self.round else f"{one:.{digits}g}") for one in exact[1:]]
            numbers = [float(first), *inner, float(last)]
        if self.round:
            return list(dict.fromkeys(round(number) for number in numbers))
        return [int(one) if one.is_integer() and abs(one) < 1e15 else one for one in numbers]


def _refuse_nesting(name: str, values: Any) -> None:
    """Refuse a mapping that continues an axis's path, where a range would stand."""
    path = name
    while isinstance(values, Mapping) and values and not values.keys() & {"from", "to"}:
        key, values = next(iter(values.items()))
        path = f"{path}.{key}"
    if path != name and isinstance(values, list | Mapping):
        problem = "an axis is named by its whole dotted path, not by nested keys."
        raise SettingError((), f"{problem} Write {path}: {shown(values)}.")


def _written_out(given: Any) -> Any:
    """Replace each range by its values."""
    if not isinstance(given, Mapping):
        return given
    ranges = {}
    for name, values in given.items():
        if isinstance(values, Mapping):
            with within(name):
                _refuse_nesting(name, values)
                ranges[name] = Range.parse(values)
    if (total := sum(one.size for one in ranges.values())) > _MOST_VALUES:
        problem = f"the ranges have {total:,} values, and the limit is {MAX_CELLS:,} cells."
        raise SettingError((), f"{problem} Use fewer values, or several studies.")
    return {**given, **{name: one.values() for name, one in ranges.items()}}


_Values = Annotated[list[Any], Field(min_length=1)]
Axes = Annotated[
    dict[Name, _Values],
    BeforeValidator(_written_out, json_schema_input_type=dict[Name, _Values | Range]),
]
