"""The ways to write a support, and which support a parameter gets."""

import math
from collections.abc import Mapping, Sequence
from enum import IntEnum
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from entropy_jax.specs.base import Name, NonNegative, Positive, Real, Spec, shown
from entropy_jax.specs.errors import SettingError, suggest
from entropy_jax.specs.model import REDUCED_FORM, Parameter

_FORMS = "Write auto, a list of points, {points, prior}, {lower, upper}, {sigmas} or {distribution}"


class SupportKind(IntEnum):
    """The kind of a support. A reflected exponential lies below its bound."""

    DISCRETE = 0
    UNIFORM = 1
    NORMAL = 2
    LAPLACE = 3
    EXPONENTIAL = 4
    REFLECTED_EXPONENTIAL = 5

    @property
    def label(self) -> str:
        """The name that settings and tables use."""
        return self.name.lower().removeprefix("reflected_")

    @property
    def edges(self) -> tuple[float, float]:
        """The ends of the support, in half-widths from its centre."""
        if self in (SupportKind.DISCRETE, SupportKind.UNIFORM):
            return -1.0, 1.0
        lower = 0.0 if self == SupportKind.EXPONENTIAL else -math.inf
        return lower, 0.0 if self == SupportKind.REFLECTED_EXPONENTIAL else math.inf

    @property
    def is_bounded(self) -> bool:
        """Whether both ends are finite."""
        return all(map(math.isfinite, self.edges))

    @property
    def has_edge(self) -> bool:
        """Whether either end is finite."""
        return any(map(math.isfinite, self.edges))


Family = SupportKind  # Supports that an earlier release pickled give it this name.


class SupportSpec(Spec):
    """A support: a list of points, {points, prior}, {lower, upper} or the sigma rule.

    With a distribution it is continuous.
    """

    distribution: Literal["uniform", "normal", "laplace", "exponential"] | None = None
    """uniform takes both bounds; normal and laplace, mean and sd; exponential, a bound and mean.

    The sigma rule can give the width of any of them.
    """
    points: Annotated[list[Real], Field(min_length=2, max_length=101)] | None = None
    """Increasing points."""
    prior: list[Positive] | None = None
    """One weight for each point; uniform by default. They are rescaled to sum to one."""
    lower: Real | None = None
    upper: Real | None = None
    count: Annotated[int, Field(ge=2, le=101)] | None = None
    """The number of equally spaced points; 3 by default."""
    mean: Real | None = None
    """Tilt the prior exponentially to this mean; or the mean of an unbounded distribution."""
    sd: Positive | None = None
    """The standard deviation of a normal, laplace or exponential prior."""
    sigmas: NonNegative | None = None
    """The half-width is margin + sigmas × scale; 3 by default, and 5 for the coefficient scale.

    For an unbounded distribution this gives the sd.
    """
    margin: NonNegative | None = None
    scale: Literal["response", "residual", "population", "coefficient"] | None = None
    """coefficient is the natural size of a coefficient: the response's sd over its term's."""
    stretch: Positive = 1.0
    """Scale the support about its centre; an exponential one keeps its bound."""
    auto: bool = False
    """Widen the sigma rule where least squares shows that the data need more room."""

    def __setstate__(self, state: dict[Any, Any]) -> None:
        """Load a pickle, which may be older than ``auto``."""
        super().__setstate__(state | {"__dict__": {"auto": False} | state["__dict__"]})

    @classmethod
    def expand(cls, given: Any) -> Any:
        """Read a list as the points, and auto as the usual rule with leave to widen."""
        if isinstance(given, Mapping | SupportSpec):
            return given
        if isinstance(given, str) and given == "auto":
            return {"auto": True}
        if isinstance(given, list | tuple):
            return {"points": given}
        raise SettingError((), f"{shown(given)} is not a support. {_FORMS}.")

    @model_validator(mode="after")
    def _check(self) -> Self:
        bounded = self.family.is_bounded
        interval = bounded and (self.lower is not None or self.upper is not None)
        self.only_with("points prior count", self.distribution is None, "without a distribution")
        self.only_with("sd", not bounded, "with distribution: normal, laplace or exponential")
        self.only_with("lower upper", self.family.has_edge, "to a support with a bound")
        self.only_with("lower upper count", self.points is None, "without points")
        self.only_with("sigmas margin scale", self.is_sigma_rule, "to the sigma rule")
        self.only_with(
            "mean", not (bounded and self.is_sigma_rule), "with points, or lower and upper"
        )
        if self.auto and not (bounded and self.is_sigma_rule):
            raise SettingError("auto", "only a sigma rule with two ends can widen. Remove this.")
        if self.distribution == "exponential":
            self._check_exponential()
        if interval and (self.lower is None or self.upper is None or self.lower >= self.upper):
            raise SettingError((), "give both lower and upper, with lower the smaller.")
        if self.points and any(left >= right for left, right in pairwise(self.points)):
            raise SettingError((), f"the points must increase. {_reordered(self.points)}")
        size = len(self.points) if self.points else self.count or 3
        if self.prior is not None and len(self.prior) != size:
            problem = f"the prior has {len(self.prior)} weights for {size} points."
            raise SettingError((), f"{problem} Give one weight for each point.")
        if self.is_sigma_rule and self.sigmas == 0 and not self.margin:
            raise SettingError("sigmas", "the support has no width. Raise sigmas or margin.")
        centre, half_width = self._span()
        if not np.isfinite(centre + (half_width * self.stretch) ** 2):
            raise SettingError((), "the support is too wide to compute with. Narrow it.")
        if bounded and self.mean is not None and not abs(self.mean - centre) < half_width:
            raise SettingError("mean", "the mean must lie strictly inside the support.")
        return self

    def _check_exponential(self) -> None:
        if self.lower is not None and self.upper is not None:
            problem = "an exponential support has one bound. Remove lower or upper"
            raise SettingError((), f"{problem}, or use distribution: uniform with a mean.")
        if self.mean is not None and self.sd is not None:
            raise SettingError("sd", "the mean of an exponential prior sets its sd. Remove one.")
        bound, above = self._span()[0], self.upper is None
        if self.mean is not None and not (self.mean > bound if above else self.mean < bound):
            side = "above the lower" if above else "below the upper"
            problem = f"the mean must lie {side} bound, {bound:g}."
            raise SettingError("mean", f"{problem} Move it, or give the other of lower and upper.")

    @property
    def family(self) -> SupportKind:
        """The kind of support."""
        if self.distribution == "exponential" and self.upper is not None:
            return SupportKind.REFLECTED_EXPONENTIAL
        return SupportKind[(self.distribution or "discrete").upper()]

    @property
    def is_sigma_rule(self) -> bool:
        """Whether the width comes from a standard deviation."""
        if not self.family.is_bounded:
            return self.sd is None and (self.mean is None or not self.family.has_edge)
        return self.points is None and self.lower is None and self.upper is None

    def _span(self) -> tuple[np.float64, np.float64]:
        if not self.family.is_bounded:
            centre = (self.lower or self.upper if self.family.has_edge else self.mean) or 0
            distance = 0 if self.mean is None else abs(self.mean - centre)
            return np.float64(centre), np.float64(self.sd or self.margin or distance)
        if self.is_sigma_rule:
            return np.float64(0), np.float64(self.margin or 0)
        lower, *_, upper = self.points or (self.lower or 0, self.upper or 0)
        return np.float64(upper / 2 + lower / 2), np.float64(upper / 2 - lower / 2)

    @property
    def span(self) -> tuple[float, float]:
        """The centre, and the half-width before the sigma rule adds to it."""
        centre, half_width = self._span()
        return centre, self.stretch * half_width

    @property
    def multiple(self) -> float:
        """How many of its scale the sigma rule adds to the half-width, before any stretch."""
        usual = 5.0 if self.scale == "coefficient" else 3.0
        return (usual if self.sigmas is None else self.sigmas) * self.is_sigma_rule

    def points_and_prior(self) -> tuple[np.ndarray, np.ndarray, float]:
        """Return points in the right proportions, their prior, and a uniform prior's tilt.

        The points of a continuous support only hold its place among discrete ones.
        """
        size = 2 if self.distribution else self.count or 3
        points = np.array(self.points or np.linspace(-1, 1, size))
        prior = np.array(self.prior or np.ones(len(points)))
        if self.mean is None or not self.family.is_bounded:
            return points, prior, 0.0
        centre, half_width = self._span()
        mean = (self.mean - centre) / half_width
        if self.distribution:
            return points, prior, _uniform_tilt(mean)
        nodes = (points - centre) / half_width if self.points else points
        return points, _tilt(nodes, prior, mean), 0.0

    def with_sd(self, sd: float) -> Self:
        """Return this support with the sigma rule worked out, for a scale that is known."""
        margin = (self.margin or 0) + self.multiple * sd
        return self.model_copy(update={"margin": margin, "sigmas": 0}) if self.multiple else self

    def applied(self, population_sd: float | None = None, stretch: float = 1.0) -> Self:
        """Return this support as an estimator's keyword, with all but the sample allowed for."""
        self.points_and_prior()  # Refuses a mean that no prior can have.
        stretched = self.model_copy(update={"stretch": stretch * self.stretch})
        if self.scale != "population" or not self.multiple:
            return stretched
        if population_sd is None:
            problem = "'population' needs a simulated equation. Use 'response' or 'residual'."
            raise SettingError("scale", problem)
        return stretched.with_sd(population_sd)


def _reordered(points: list[float]) -> str:
    """Return advice on points that do not increase. If they fall and then rise, a minus is lost."""

    def written(values: list[float]) -> str:
        return f"[{', '.join(f'{value + 0:.12g}' for value in values)}]"

    turn = max(points.index(min(points)), 1)
    turn += points[turn : turn + 2] == [points[turn]] * 2
    signed = [-abs(point) for point in points[:turn]] + points[turn:]
    if signed == sorted(set(signed)) and points[-1] >= points[-2]:
        return f"Is a minus sign missing, as in {written(signed)}?"
    return f"Write them as {written(sorted(set(points)))}."


def _by_name(given: Any) -> Any:
    """Refuse one support where a mapping of them belongs."""
    own = isinstance(given, Mapping) and given and given.keys() <= SupportSpec.model_fields.keys()
    bare = own and any(isinstance(one, int | float) for one in given.values())
    if bare or isinstance(given, list | str):
        problem = "supports are given by name. To use this one throughout"
        raise SettingError((), f"{problem}, write {{default: {shown(given)}}}.")
    return given


Supports = Annotated[dict[Name, SupportSpec], BeforeValidator(_by_name)]


def lookup_keys(parameter: Parameter) -> list[str]:
    """Return the keys that can give a parameter its support, the most specific first."""
    role = [parameter.role] if parameter.role in ("endogenous", REDUCED_FORM) else []
    return [parameter.name, parameter.term, *role, "default"]


def assign(supports: Mapping[str, SupportSpec], wanted: Mapping[str, Sequence[str]]) -> list[str]:
    """Return, for each name in ``wanted``, the first of its keys that ``supports`` has."""
    known = dict.fromkeys(["default", *(key for keys in wanted.values() for key in keys)])
    for key in supports:
        if key not in known and key not in ("endogenous", REDUCED_FORM):
            raise SettingError(key, f"the model has no '{key}'. {suggest(key, known)}")
    chosen = []
    for name, keys in wanted.items():
        found = [key for key in keys if key in supports]
        if not found:
            advice = "Give it one, or add 'default'; auto or {scale: coefficient} uses the data."
            raise SettingError((), f"'{name}' has no support. {advice}")
        chosen.append(found[0])
    return chosen


def _uniform_tilt(mean: float) -> float:
    """Return the t for which the density proportional to exp(t·z) on [-1, 1] has this mean."""
    from scipy.optimize import brentq  # Slow to import, and seldom needed.

    size = abs(mean)
    if size < 5e-3:  # Here coth(t) - 1/t cancels, and the series of its inverse is exact.
        return mean * (3 + mean**2 * (9 / 5 + mean**2 * 297 / 175))
    if size > 1 - 1e-6:
        raise SettingError("mean", "the mean is too close to the edge. Move it inwards.")
    root = brentq(lambda t: 1 / math.tanh(t) - 1 / t - size, size, 2 / (1 - size), xtol=1e-15)
    return math.copysign(root, mean)


def _tilt(nodes: np.ndarray, prior: np.ndarray, mean: float) -> np.ndarray:
    """Return the distribution closest to ``prior`` that has the given mean."""
    from scipy.optimize import brentq  # Slow to import, and seldom needed.

    def tilted(multiplier: float) -> np.ndarray:
        masses: np.ndarray = prior * np.exp(multiplier * nodes - abs(multiplier))
        return np.asarray(masses / masses.sum())

    if not tilted(-300) @ nodes < mean < tilted(300) @ nodes:
        raise SettingError("mean", "the mean is too close to the edge. Move it inwards.")
    return tilted(brentq(lambda value: tilted(value) @ nodes - mean, -300, 300, xtol=1e-14))
