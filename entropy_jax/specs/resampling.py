"""The settings ``cross_validate`` and ``bootstrap``, and the rules that fits and studies share."""

import itertools
from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Literal, NamedTuple, get_args

import numpy as np
from pydantic import Field

from entropy_jax.specs.base import Count, NonNegative, OneOrMore, Positive, Share, Spec, Whole
from entropy_jax.specs.errors import SettingError, one_of

Method = Literal["pairs", "residual", "wild", "block"]
CHOSEN = "chosen."
"""How the name of a derived value begins that is a setting chosen in each sample."""
FACTORS = 2.0 ** np.arange(-3, 4)
"""The multiples of an estimator's stretch that are tried by default."""

_Some = Field(min_length=1, max_length=1000)


class CrossValidateSpec(Spec):
    """Values to try. The combination that best predicts held-out rows is used."""

    stretch: Annotated[list[Positive], _Some, OneOrMore] | None = None
    """With no values at all, this runs from 1/8 to 8 times the estimator's own."""
    weight: Annotated[list[Share], _Some, OneOrMore] | None = None
    penalty: Annotated[list[NonNegative], _Some, OneOrMore] | None = None
    """Those of ridge."""
    folds: Annotated[Count, Field(ge=2)] = 5
    seed: Whole = 0
    """That of the split into folds."""

    def axes(self, estimator: Spec) -> dict[str, list[float]]:
        """Return the values of each setting that is chosen."""
        given = self.model_dump(exclude={"folds", "seed"}, exclude_none=True)
        own = type(estimator).model_fields
        for name in given:
            if name not in own:
                problem = f"the estimator has no '{name}' to choose."
                raise SettingError(("cross_validate", name), f"{problem} Remove it.")
        if not given and "stretch" not in own:
            raise SettingError("cross_validate", "give the values, as in {penalty: [0.1, 1, 10]}.")
        return given or {"stretch": (vars(estimator)["stretch"] * FACTORS).tolist()}

    def names(self, estimator: Spec) -> tuple[str, ...]:
        """Return what a study calls the values that were chosen."""
        return tuple(CHOSEN + name for name in self.axes(estimator))


class BootstrapSpec(Spec):
    """Standard errors and percentile intervals from refits to resamples."""

    draws: Annotated[Count, Field(ge=2, le=100_000)] = 199
    method: Method | None = None
    """By default block under the hac covariance, residual with AR(1) errors, and else pairs."""
    block_length: Count | None = None
    """The rows in a block; by default the cube root of their number."""
    seed: Whole = 0


def combinations(axes: Mapping[str, list[Any]]) -> Iterator[dict[str, Any]]:
    """Yield the candidates. Of two that predict equally well, the earlier is chosen."""
    return (dict(zip(axes, point, strict=True)) for point in itertools.product(*axes.values()))


def assign_folds(count: int, folds: int, seed: int | None) -> np.ndarray:
    """Return the fold of each of ``count`` rows or clusters. With no seed, folds are runs."""
    runs = np.arange(count) * folds // count
    return runs if seed is None else np.random.default_rng(seed).permutation(runs)


def require_folds(folds: int, count: int, *, clustered: bool) -> None:
    """Refuse more folds than there are rows or clusters."""
    if folds > count:
        units = "clusters" if clustered else "rows"
        raise SettingError("folds", f"there are only {count} {units}. Use fewer folds.")


class Dependence(NamedTuple):
    """What ties a sample's rows together, and so decides how they may be resampled."""

    cov_type: str
    autocorrelated: bool
    weighted: bool
    rows: int

    def method(self, given: str | None, block_length: int | None) -> str:
        """Return the bootstrap's method, or refuse one that would break these ties."""
        default = "residual" if self.autocorrelated else "block" if self.cov_type == "hac" else None
        method = (default or "pairs") if given is None else given
        one_of("method", method, get_args(Method))
        if self.autocorrelated and method in ("pairs", "block"):
            problem = f"'{method}' would part rows from those before them, and so lose rho."
            raise SettingError("method", f"{problem} Use 'residual' or 'wild'.")
        if block_length is not None and method != "block":
            problem = "this applies only to the method 'block'."
            raise SettingError("block_length", f"{problem} Remove it.")
        if self.weighted and method != "pairs":
            problem = f"'{method}' needs rows that each count once."
            raise SettingError("method", f"{problem} Use 'pairs'.")
        if self.cov_type == "clustered" and method not in ("pairs", "wild"):
            problem = f"'{method}' would split the clusters."
            raise SettingError("method", f"{problem} Use 'pairs' or 'wild'.")
        if method == "block" and (block_length or 1) >= self.rows:
            problem = f"there are only {self.rows} rows."
            raise SettingError("block_length", f"{problem} Use shorter blocks.")
        return method


class Resampling(NamedTuple):
    """What decides the code of a study's resampling. With no ``method`` there is no bootstrap."""

    method: str | None = None
    draws: int = 0
    weighted: bool = False
    autocorrelated: bool = False
    chooses: bool = False  # The derived values are chosen settings, which have no interval.
    predictor: str | None = None  # Names what predicts from equations that have to be solved.
