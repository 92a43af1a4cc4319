"""Settings of the built-in statistics."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import Field, create_model, model_validator

from entropy_jax.specs.base import Name, Real
from entropy_jax.specs.errors import SettingError
from entropy_jax.specs.statistics import STATISTICS, Nature, Scope, StatisticSpec


class _Tested(StatisticSpec):
    test: Literal["wald", "f"] = "wald"
    """wald refers the statistic to χ², or z; f refers it, over its k restrictions, to F, or t."""
    df: Literal["n-terms", "n-k-1"] | None = None
    """The F test's second degrees of freedom; by default the rows less the equation's terms."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.only_with("df", self.test == "f", "with test: f")
        return self


def _define(
    kind: str,
    nature: Nature,
    scopes: tuple[Scope, ...],
    summary: str,
    base: type[StatisticSpec] = StatisticSpec,
) -> None:
    """Register a statistic that has no settings but those of ``base``."""
    field: dict[str, Any] = {"kind": (Literal[kind], kind)}
    settings = create_model(
        kind.title().replace("_", ""),
        __base__=base,
        __doc__=summary,
        __module__=__name__,
        **field,
    )
    settings.function = f"entropy_jax.study.summary.statistics:{kind}"
    settings.nature, settings.scopes = nature, scopes
    STATISTICS.register(settings)


_ONE: tuple[Scope, ...] = ("parameter",)
_EITHER: tuple[Scope, ...] = ("parameter", "group")
_define("mean", "level", _ONE, "The mean of the estimates.")
_define("median", "level", _ONE, "The median of the estimates.")
_define("bias", "level", _ONE, "The mean of estimate - truth.")
_define("sd", "spread", _ONE, "The standard deviation of estimate - truth.")
_define("variance", "spread", _ONE, "The variance of estimate - truth.")
_define("mse", "spread", _ONE, "The mean squared error.")
_define("rmse", "spread", _ONE, "The root of the mean squared error.")
_define("risk", "spread", ("group",), "The mean squared error, summed over a group.")
_define("armse", "loss", ("group",), "The mean of ‖estimate - truth‖/k over a group of k.")
_define("prediction_error", "spread", ("equation",), "The mean of (fitted - true mean)² by row.")
_define("mean_se", "level", _ONE, "The mean of the standard errors.")
_define("model_se", "level", _ONE, "The root of the mean of the squared standard errors.")
_define("interval_length", "level", _ONE, "The mean length of the confidence interval.", _Tested)
_define("coverage", "share", _EITHER, "How often the confidence region holds the truth.", _Tested)
_define("size", "share", _EITHER, "How often the Wald or F test rejects the truth.", _Tested)
_define("power", "share", _EITHER, "How often the Wald or F test rejects zero.", _Tested)


@STATISTICS.register
class Rejection(_Tested):
    """How often a hypothesis, or one of an estimator's own tests, is rejected."""

    function = "entropy_jax.study.summary.statistics:rejection"
    scopes = ("test",)
    nature = "share"
    kind: Literal["rejection"] = "rejection"
    test: Literal["wald", "f"] | None = None  # type: ignore[assignment]
    """f refers a hypothesis to F, or t. By default each test has its own p-value."""


@STATISTICS.register
class AdjustedRejection(StatisticSpec):
    """Size-adjusted power: how often a test passes the critical value of a null cell."""

    function = "entropy_jax.study.summary.power:adjusted_rejection"
    scopes = ("test",)
    nature = "share"
    kind: Literal["adjusted_rejection"] = "adjusted_rejection"
    under: Annotated[dict[Name, Any], Field(min_length=1)]
    """The null cell's values of some axes of the sweep. It shares the others with each cell."""

    @property
    def null_values(self) -> Mapping[str, Any]:
        """The axes' values in the null cell."""
        return self.under


@STATISTICS.register
class ShareBetween(StatisticSpec):
    """How often the estimate lies strictly between lower and upper."""

    function = "entropy_jax.study.summary.statistics:share"
    nature = "share"
    kind: Literal["share"] = "share"
    lower: Real | None = None
    upper: Real | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        ends = [end for end in (self.lower, self.upper) if end is not None]
        if not ends or ends != sorted(set(ends)):
            raise SettingError((), "give lower, upper or both, with lower the smaller.")
        return self


_define("median_bias", "level", _ONE, "The median of estimate - truth.")
_define("mean_absolute_error", "spread", _ONE, "The mean of |estimate - truth|.")
_define("median_absolute_error", "spread", _ONE, "The median of |estimate - truth|.")
_define(
    "interdecile_range",
    "spread",
    _ONE,
    "The distance from the 10% to the 90% quantile of the estimates.",
)


@STATISTICS.register
class Quantile(StatisticSpec):
    """A quantile of the estimates, or of their t ratios about the truth."""

    function = "entropy_jax.study.summary.statistics:quantile"
    kind: Literal["quantile"] = "quantile"
    level: Annotated[Real, Field(gt=0, lt=1)]
    """The share of the replications that lie below it."""
    of: Literal["estimate", "t"] = "estimate"
    """t is (estimate - truth) / its standard error."""
