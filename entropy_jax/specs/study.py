"""The settings of a study, as its YAML file holds them."""

from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, SerializeAsAny, model_validator

from entropy_jax.specs.axes import SCENARIO, Axes
from entropy_jax.specs.base import Count, Name, Positive, Real, Spec, Version, Whole
from entropy_jax.specs.design import DESIGNS, DesignSpec
from entropy_jax.specs.errors import Caution, SettingError, suggest
from entropy_jax.specs.estimator import ESTIMATORS, EstimatorSpec
from entropy_jax.specs.exhibits import Figures, Tables, Wording
from entropy_jax.specs.statistics import STATISTICS, StatisticSpec

Design = Annotated[SerializeAsAny[DesignSpec], BeforeValidator(DESIGNS.parse)]
Estimator = Annotated[SerializeAsAny[EstimatorSpec], BeforeValidator(ESTIMATORS.parse)]
Statistic = Annotated[SerializeAsAny[StatisticSpec], BeforeValidator(STATISTICS.parse)]
DEFAULT_STATISTICS = ("mean", "bias", "sd", "mse", "coverage", "size", "power", "rejection")


def _selection(given: Any) -> Any:
    """Read a list of parameters as keeping their names, and check what each label selects."""
    if isinstance(given, list) and all(isinstance(name, str) for name in given):
        return {name: name for name in given}
    for label, names in given.items() if isinstance(given, Mapping) else ():
        group = names if isinstance(names, list) else [names]
        if not group or not all(isinstance(name, str) for name in group):
            raise SettingError(str(label), "expected a parameter's name, or a list of names.")
        if len(set(group)) < len(group):
            raise SettingError(str(label), "a parameter appears twice. Give each one once.")
    return given


Selection = Annotated[
    dict[Name, str | list[str]],
    Field(min_length=1),
    BeforeValidator(_selection, json_schema_input_type=dict[str, str | list[str]] | list[str]),
]


def _nested(given: Any) -> Any:
    """Read one list of names as the only group."""
    flat = given and isinstance(given, list) and all(isinstance(name, str) for name in given)
    return [given] if flat else given


Zipped = Annotated[
    list[Annotated[list[Name], Field(min_length=2)]],
    BeforeValidator(_nested, json_schema_input_type=list[list[str]] | list[str]),
]


class Repetition(Spec):
    """The settings outside the design and the estimators that a sweep can vary."""

    seed: Whole = 0
    replications: Count = 1000
    level: Annotated[Real, Field(gt=0, lt=1)] = 0.05
    """The significance level of tests; intervals have the confidence 1 - level."""

    def cautions(self) -> Iterator[Caution]:
        """Yield a warning if the level looks like a confidence."""
        if (level := self.level) > 0.5:
            yield Caution(
                "level",
                f"this is the significance level, so tests reject a true value {100 * level:g}% of "
                f"the time, and intervals cover it {100 * (1 - level):g}% of the time. "
                f"For {100 * level:g}% intervals, write {1 - level:g}.",
            )


class Precision(Spec):
    """Run each cell until a statistic is this precise. The study's replications are the ceiling."""

    statistic: Name
    """One of the study's statistics."""
    mcse: Positive
    """The largest Monte Carlo standard error, for every estimator and parameter of the cell."""
    minimum: Annotated[Count, Field(ge=2)] = 250
    """The count of replications at the first check. It doubles from one check to the next."""


class StudySpec(Repetition):
    """A Monte Carlo study."""

    version: Version = 1
    name: Name = "study"
    description: str | None = None
    design: Design
    estimators: Annotated[dict[Name, Estimator], Field(min_length=1)]
    """Settings by label."""
    parameters: Selection | None = None
    """Select and rename parameters; all by default. A list names a group."""
    derived: dict[Name, Name] = {}
    """Functions of the parameters by label, such as {ratio: x1 / x2}, for every estimator."""
    hypotheses: dict[Name, Name] = {}
    """Equalities by label, such as {slopes: "x1 = 0, x2 = 0"}, for a Wald test in every fit."""
    sweep: Axes = {}
    """A list or a range of values, by dotted path. The axes are crossed, unless they are zipped."""
    zip: Zipped = []
    """Lists of axes that move together: their first values, then their second, and so on."""
    scenarios: dict[Name, dict[Name, Any]] = {}
    """Named sets of values by dotted path. Their names are the values of the axis scenario."""
    exclude: list[Annotated[dict[Name, Any], Field(min_length=1)]] = []
    """Cells to leave out: those that have all of an entry's values. A list means any of them."""
    precision: Precision | None = None
    statistics: Annotated[list[Statistic], Field(min_length=1)] = Field(
        default_factory=lambda: [STATISTICS.parse(kind) for kind in DEFAULT_STATISTICS]
    )
    common_replications: bool = False
    """Summarise only the replications in which every estimator succeeded."""
    common_draws: bool = False
    """Make every cell's samples from the same random numbers, so that curves are smooth."""
    variance_reduction: bool = False
    """Use control variates, which give means and squared errors smaller Monte Carlo errors."""
    chunk_size: Count | None = None
    """Replications per compiled call and per file. It changes no result."""
    labels: dict[Name, Wording] = {}
    """What the report prints for an axis, estimator, parameter, statistic or scenario."""
    tables: Tables = {}
    """Tables for a paper, by the names of their files."""
    figures: Figures = {}
    """Figures for a paper, by the names of their files."""

    @classmethod
    def expand(cls, given: Any) -> Any:
        """Make the scenarios the first axis, unless the sweep places them."""
        if not isinstance(given, Mapping):
            return given
        scenarios, sweep = given.get("scenarios"), given.get("sweep", {})
        named = scenarios and isinstance(scenarios, Mapping)
        if named and isinstance(sweep, Mapping) and SCENARIO not in sweep:
            given = {**given, "sweep": {SCENARIO: list(scenarios or ()), **sweep}}
        return given

    @model_validator(mode="after")
    def _check(self) -> Self:
        names = [statistic.name for statistic in self.statistics]
        for index, name in enumerate(names):
            if name in names[:index]:
                problem = f"'{name}' is listed twice. Remove one, or give it a label."
                raise SettingError(("statistics", index), problem)
        if self.precision and (name := self.precision.statistic) not in names:
            problem = f"'{name}' is not among the study's statistics. {suggest(name, names)}"
            raise SettingError(("precision", "statistic"), problem)
        return self
