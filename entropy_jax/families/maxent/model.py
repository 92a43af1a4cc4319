"""What the settings of maximum entropy distributions share: a range of x, and functions of x."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from entropy_jax.specs.base import Name, NonNegative, Real, Spec
from entropy_jax.specs.errors import Caution, SettingError, suggest, within
from entropy_jax.specs.expressions import FUNCTIONS, Relation, parse_relations
from entropy_jax.specs.model import Model, OwnModel
from entropy_jax.specs.supports import SupportSpec

VARIABLE = "x"


@dataclass(frozen=True)
class TiltedModel(OwnModel):
    """A model whose own parameters tilt ``family``: a range of x and a prior on it."""

    family: tuple[Any, ...] = ()

    def anonymous(self, beside: Model | None = None) -> Self:
        """Also drop the family's numbers, which reach a fit among its keywords."""
        return replace(super().anonymous(beside), family=())


class Domain(Spec):
    """Where a variable can lie."""

    outcomes: Annotated[list[Real], Field(min_length=2, max_length=10_000)] | None = None
    """The values of a discrete variable."""
    prior: list[NonNegative] | None = None
    """One weight for each outcome; uniform by default. They are rescaled to sum to one."""
    interval: list[Real] | None = None
    """The lower and upper ends of a continuous variable, in place of outcomes."""

    @model_validator(mode="after")
    def _check_range(self) -> Self:
        require_one_range(self.outcomes, self.interval)
        self.only_with("prior", self.outcomes is not None, "with outcomes")
        if self.outcomes is None:
            check_interval(self.interval)
        else:
            check_outcomes(self.outcomes)
        if self.prior is not None and self.outcomes is not None:
            if len(self.prior) != len(self.outcomes):
                problem = f"there are {len(self.prior)} weights for {len(self.outcomes)} outcomes."
                raise SettingError("prior", f"{problem} Give one weight for each outcome.")
            if not any(self.prior):
                raise SettingError("prior", "every weight is zero. Make some positive.")
        return self

    def family(self) -> tuple[Any, ...]:
        """Return what two distributions must share for their multipliers to be comparable."""
        if self.outcomes is None:
            return tuple(self.interval or ())
        weights = np.array(self.prior or [1.0] * len(self.outcomes))
        shares = (weights / weights.sum()).round(12).tolist()
        return tuple(sorted(zip(self.outcomes, shares, strict=True)))

    def probability_names(self) -> tuple[str, ...]:
        """Return the name of each outcome's probability."""
        return tuple(f"P({repr(one + 0.0).removesuffix('.0')})" for one in self.outcomes or ())

    def range_arguments(self) -> dict[str, np.ndarray]:
        """Return the settings that are given, as arrays."""
        given = {"outcomes": self.outcomes, "prior": self.prior, "interval": self.interval}
        return {name: np.array(one, float) for name, one in given.items() if one is not None}


class Criterion(Spec):
    """What a maximum entropy distribution minimises, and how closely it meets its moments."""

    error_support: SupportSpec | None = None
    """The support of every moment's error. Without one the moments are met exactly."""
    error_supports: dict[Name, SupportSpec] = {}
    """Supports for the errors of single moments."""
    power: Real = 0.0
    """The Cressie-Read criterion: 0 is cross entropy, and -1 empirical likelihood."""

    @model_validator(mode="after")
    def _check_criterion(self) -> Self:
        if self.power and (self.error_support or self.error_supports):
            raise SettingError(
                "power", "this is for exact moments. Remove it or the error support."
            )
        return self

    def noise(self, names: Sequence[str], *, sampled: bool) -> list[SupportSpec] | None:
        """Return each moment's error support, of no width if it is exact; None if all are."""
        given: Mapping[Any, SupportSpec | None] = {None: self.error_support} | self.error_supports
        supports = {}
        for key, support in given.items():
            name = key if key is None or key in names else moment_name(key)
            with within(*(("error_support",) if key is None else ("error_supports", key))):
                if name is not None and name not in names:
                    raise SettingError((), f"there is no such moment. {suggest(name, names)}")
                if support is not None:
                    supports[name] = _applied(support, sampled)
        if not supports:
            return None
        exact = SupportSpec(points=[-1, 1]).applied(stretch=0)
        return [supports.get(name, supports.get(None, exact)) for name in names]

    def unused_noise(self, names: Sequence[str]) -> Iterator[Caution]:
        """Warn of an ``error_support`` that no moment takes."""
        shared = set(names) - {*self.error_supports, *map(moment_name, self.error_supports)}
        yield from self.without_effect("error_support", shared, "when error_supports covers all")

    def require_cross_entropy(self) -> None:
        """Refuse another criterion for a density, where its minimum may hold point masses."""
        if self.power:
            raise SettingError("power", "this applies only with outcomes. Remove it.")


def powers(count: int) -> list[str]:
    """Return the names of the first powers of x."""
    return [VARIABLE if power == 1 else f"{VARIABLE}^{power}" for power in range(1, count + 1)]


def moment_name(text: str) -> str:
    """Return the one spelling of a function of x."""
    return "".join(text.split()).replace("**", "^")


def moment_names(texts: Sequence[str]) -> list[str]:
    """Return the names of functions of x, none of which may be given twice."""
    names = [moment_name(text) for text in texts]
    for index, name in enumerate(names):
        if name in names[:index]:
            raise SettingError((), f"'{name}' is given twice. Give it once.")
    return names


def parse_moment(text: str) -> Relation:
    """Return a function of x as the left side of a relation."""
    try:
        (relation,) = parse_relations(f"{text} = 0", [VARIABLE])
    except ValueError:
        parts = f"{VARIABLE}, numbers, + - * / ^, brackets and {', '.join(FUNCTIONS)}"
        problem = f"'{text:.60}' is not a function of {VARIABLE}. Write it with {parts}."
        raise SettingError((), problem) from None
    return relation._replace(text="")


def require_one_range(outcomes: Any, interval: Any) -> None:
    """Refuse both kinds of range, or neither."""
    if (outcomes is None) == (interval is None):
        problem = "give either outcomes, such as [1, 2, 3], or an interval, such as [0, 1]."
        raise SettingError("outcomes", problem)


def check_outcomes(outcomes: Sequence[Any]) -> None:
    """Refuse an outcome that is listed twice."""
    seen = set()
    for one in outcomes:
        if one in seen:
            raise SettingError("outcomes", f"{one!r} is listed twice. List each outcome once.")
        seen.add(one)


def check_interval(interval: Any) -> tuple[float, float]:
    """Return the ends of a finite interval."""
    try:
        lower, upper = map(float, () if isinstance(interval, str) else interval)
    except (TypeError, ValueError):
        lower = upper = math.nan
    if not lower < upper:
        raise SettingError("interval", "give two numbers, with the smaller first.")
    if math.isinf(upper - lower):
        problem = "its ends must be finite. Put them where the density is negligible."
        raise SettingError("interval", problem)
    return lower, upper


def _applied(support: SupportSpec, sampled: bool) -> SupportSpec:
    if support.auto:
        raise SettingError((), "a moment has no residuals for auto to clear. Use {sigmas: 3}.")
    if support.is_sigma_rule and support.sigmas != 0:
        if not sampled:
            raise SettingError((), "the sigma rule needs a sample. Give the support's points.")
        if support.scale not in (None, "response"):
            raise SettingError("scale", "a moment's scale is its standard error. Remove this.")
    return support.applied()
