"""Settings for the errors and the exogenous variables of a design."""

from collections.abc import Iterator, Sequence
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from entropy_jax.specs.base import Name, NonNegative, OneOrMore, Positive, Real, Share, Spec
from entropy_jax.specs.errors import Caution, NoEffect, SettingError, SeveralValuesError, within

DistributionName = Literal["normal", "t", "uniform", "gamma", "beta"]
Correlation = Annotated[Real, Field(gt=-1, lt=1)]


class Shaped(Spec):
    """A family of distributions, with the setting that gives it its shape."""

    distribution: str = "normal"
    df: Annotated[Real, Field(gt=2)] | None = None
    """Degrees of freedom of t; above 2, so that its standard deviation exists."""
    shape: Positive | None = None
    """The shape of gamma, whose skewness is 2/√shape."""
    shapes: Annotated[list[Positive], Field(min_length=2, max_length=2)] | None = None
    """The two shapes of beta."""

    @model_validator(mode="after")
    def _check_shape(self) -> Self:
        for name, family in (("df", "t"), ("shape", "gamma"), ("shapes", "beta")):
            self.only_with(name, self.distribution == family, f"with distribution: {family}")
            if self.distribution == family and getattr(self, name) is None:
                raise SettingError(name, f"the {family} distribution needs this setting. Add it.")
        return self

    def standard(self) -> dict[str, Any]:
        """Return the family and its parameter, as ``designs.draws.standard`` takes them."""
        family = "normal" if self.distribution == "contaminated" else self.distribution
        return {
            "family": family,
            "parameter": np.array(self.df or self.shape or self.shapes or 0.0),
        }


class Contaminant(Shaped):
    """What contaminates normal errors. It is independent across equations."""

    distribution: DistributionName = "normal"
    mean: Real = 0.0
    sd: Positive | None = None
    """By default three times each equation's own."""


class Heteroskedasticity(Spec):
    """Multiply each row of errors by exp(strength × variable)."""

    variable: Name
    strength: Real = 0.5


class Errors(Shaped):
    """The errors of a design. Their mean is zero, unless a contaminant has another."""

    distribution: Literal[DistributionName, "contaminated"] = "normal"
    sd: Annotated[list[Positive], OneOrMore] | None = None
    """One standard deviation, or one for each equation; 1 by default."""
    covariance: list[list[Real]] | None = None
    """The covariance across equations, in place of sd."""
    share: Share | None = None
    """How much contamination; 0.1 by default."""
    contaminant: Contaminant | None = None
    mixing: Literal["mixture", "sum"] | None = None
    """mixture (the default) replaces that share of the rows; sum is a weighted sum in each row."""
    truncate: Annotated[Real, Field(ge=0.5)] | None = None
    """Redraw a row until every entry is within this many standard deviations of its mean."""
    heteroskedasticity: Heteroskedasticity | None = None
    ar1: Correlation | None = None
    """First-order autocorrelation. The variance stays as it is set."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.only_with("sd", self.covariance is None, "without covariance")
        contaminated = self.distribution == "contaminated"
        self.only_with("share contaminant mixing", contaminated, "with distribution: contaminated")
        return self

    def cautions(self) -> Iterator[Caution]:
        """Warn of contamination that is described and never drawn."""
        for one in self.without_effect("contaminant mixing", self.share != 0, "when share is 0"):
            yield one.under("errors")

    def _base(self, equations: int) -> np.ndarray:
        if self.covariance is not None:
            with within("covariance"):
                return definite(self.covariance, equations, "equation")
        if self.sd is not None and len(self.sd) not in (1, equations):
            each = f", or one for each of {equations} equations" * (equations > 1)
            raise SeveralValuesError("sd", f"expected one value{each}, but found {len(self.sd)}.")
        return np.eye(equations) * np.square(self.sd or 1.0)

    def _contaminant_sd(self, base: np.ndarray) -> np.ndarray:
        given = self.contaminant.sd if self.contaminant else None
        return np.full(len(base), given) if given else 3 * np.sqrt(np.diag(base))

    def population(self, equations: int) -> np.ndarray:
        """Return the covariance before truncation and heteroskedasticity."""
        base = self._base(equations)
        if self.distribution != "contaminated":
            return base
        share, power = 0.1 if self.share is None else self.share, 2 if self.mixing == "sum" else 1
        other = np.diag(self._contaminant_sd(base) ** 2)
        shift = self.contaminant.mean if self.contaminant and power == 1 else 0
        between = share * (1 - share) * shift**2
        return np.asarray((1 - share) ** power * base + share**power * other + between)

    def arguments(self, equations: int) -> dict[str, Any]:
        """Return the keywords of ``designs.draws.errors``."""
        base = self._base(equations)
        arguments = {"base": self.standard(), "factor": np.linalg.cholesky(base), "ar1": self.ar1}
        if self.distribution == "contaminated":
            arguments["contamination"] = {
                "base": (self.contaminant or Contaminant()).standard(),
                "mean": (self.contaminant or Contaminant()).mean,
                "sd": self._contaminant_sd(base),
                "share": 0.1 if self.share is None else self.share,
                "summed": self.mixing == "sum",
            }
        if self.truncate is not None:
            arguments["bounds"] = self.truncate * np.sqrt(np.diag(self.population(equations)))
        return arguments


class Regressors(Shaped):
    """The exogenous variables: redrawn in each replication, or given and held fixed."""

    distribution: DistributionName = "normal"
    mean: Real | None = None
    sd: Positive | None = None
    correlation: Correlation | None = None
    """The correlation of every pair."""
    condition_number: Annotated[Real, Field(ge=1, le=1e7)] | None = None
    """Sets the correlation so that the population's singular values have this ratio."""
    data: Name | None = None
    """A data file, relative to the study, with a column for each variable."""
    values: dict[Name, list[Real]] | None = None
    """The same, written out."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        drawn = self.data is None and self.values is None
        self.only_with("mean sd correlation condition_number", drawn, "to drawn regressors")
        self.only_with("condition_number", self.correlation is None, "without correlation")
        self.only_with("data", self.values is None, "without values")
        if not drawn and self.distribution != "normal":
            raise SettingError("distribution", "this applies only to drawn regressors. Remove it.")
        return self

    def cautions(self, names: Sequence[str]) -> Iterator[Caution]:
        """Warn of what does not apply to a design whose regressors have these names."""
        own = "distribution mean sd correlation data"
        found = [*self.without_effect(own, names, "without a regressor")]
        found += self.without_effect("correlation", len(names) != 1, "with one regressor")
        unused = "this has no effect, since no equation has it. Remove it."
        found += (
            NoEffect(("values", one), unused) for one in self.values or () if one not in names
        )
        yield from (one.under("regressors") for one in found)

    def factor(self, count: int) -> np.ndarray:
        """Return the lower Cholesky factor of the regressors' covariance."""
        correlation = self.correlation or 0.0
        if self.condition_number is not None:
            if count < 2:
                raise SettingError("condition_number", "this needs two or more regressors.")
            ratio = self.condition_number**2
            correlation = (ratio - 1) / (ratio + count - 1)
        if 1 + (count - 1) * correlation <= 0:
            problem = f"{count} regressors need a correlation above {-1 / (count - 1):.3g}."
            raise SettingError("correlation", problem)
        matrix = correlation + (1 - correlation) * np.eye(count)
        return (self.sd or 1.0) * np.linalg.cholesky(matrix)


class Proxy(Spec):
    """A regressor that is another one plus independent normal noise."""

    of: Name
    sd: NonNegative
    """The standard deviation of the noise. At 0 the two regressors are identical."""


def definite(rows: list[list[float]], size: int, unit: str) -> np.ndarray:
    """Return a covariance matrix, after checking its shape, symmetry and definiteness."""
    if len(rows) != size or any(len(row) != size for row in rows):
        raise SettingError((), f"expected a {size} × {size} matrix, with one row per {unit}.")
    matrix = np.array(rows)
    if not np.allclose(matrix, matrix.T, rtol=1e-12, atol=0):
        raise SettingError((), "the matrix is not symmetric. Mirror it about the diagonal.")
    variances = np.diag(matrix)
    if (variances <= 0).any() or (
        np.linalg.eigvalsh(matrix / np.sqrt(np.outer(variances, variances)))[0] < 1e-14
    ):
        smallest = np.linalg.eigvalsh(matrix)[0]
        raise SettingError(
            (),
            f"the covariance is not positive definite (its smallest eigenvalue is {smallest:.3g}). "
            "Raise the variances or shrink the covariances.",
        )
    return matrix
