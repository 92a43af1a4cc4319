"""Settings of the ``cointegrated`` design, and of the estimators of its regressions."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, model_validator

from entropy_jax.specs.base import Count, Name, NonNegative, Positive, Real, Share
from entropy_jax.specs.design import DESIGNS, DesignSpec, Population
from entropy_jax.specs.distributions import Correlation
from entropy_jax.specs.entropy import RestrictableEntropy
from entropy_jax.specs.errors import Caution, NoEffect, SettingError, suggest, within
from entropy_jax.specs.estimator import ESTIMATORS, EstimatorSpec, require_variables
from entropy_jax.specs.model import INTERCEPT, Equation, Model, Variable, unique
from entropy_jax.specs.supports import SupportSpec

TREND = "trend"
DETERMINISTIC = (INTERCEPT, TREND)
MAX_PASSES = 100


def with_trend(terms: tuple[str, ...]) -> tuple[str, ...]:
    """Add the trend, after the constant if that comes first."""
    return unique([*terms[: terms[0] == INTERCEPT], TREND, *terms])


def _bandwidth(given: Any) -> Any:
    number = isinstance(given, int | float) and not isinstance(given, bool)
    if given != "andrews" and not (number and 0 < given < math.inf):
        raise ValueError(f"expected a positive number or andrews, but found {given!r}.")
    return given


class _InPasses(EstimatorSpec):
    result = "entropy_jax.families.cointegration.result:CointegrationFit"

    trend: bool = False
    """Add the variable named trend to every equation."""
    deterministic: list[Name] = []
    """Terms besides Intercept and trend that are not I(1), such as dummies."""
    iterate: bool = False
    """Repeat the pass at the new residuals until the coefficients settle."""
    max_passes: Count = MAX_PASSES
    unsettled: Literal["fail", "keep"] = "fail"
    """keep uses the last pass of an iteration that has not settled, and flags the fit."""

    def model(self, base: Model) -> Model:
        """Apply ``trend``."""
        model = super().model(base)
        if self.trend:
            if TREND not in base.variables:
                problem = "there is no variable 'trend'. Make a term of that name: 1, 2, 3, …"
                raise SettingError("trend", problem)
            equations = tuple(one._replace(terms=with_trend(one.terms)) for one in model.equations)
            model = replace(model, equations=equations, exogenous=unique([*model.exogenous, TREND]))
        with within("deterministic"):
            require_variables(self.deterministic, model.regressors)
        return model

    def arguments(self, model: Model, population: Population) -> dict[str, Any]:
        """Add the settings of the iteration."""
        known = (*DETERMINISTIC, *self.deterministic)
        return super().arguments(model, population) | {
            "deterministic": tuple(Variable(name) for name in model.regressors if name in known),
            "iterate": self.iterate,
            "max_passes": np.array(self.max_passes, np.int32),
            "unsettled": self.unsettled,
        }

    def cautions(self, model: Model, population: Population) -> Iterator[Caution]:
        """Warn of settings for an iteration that is not made."""
        yield from super().cautions(model, population)
        yield from self.without_effect("max_passes unsettled", self.iterate, "without iterate")


class _FullyModified(_InPasses):
    time_series = True

    kernel: Literal["bartlett", "parzen", "quadratic-spectral"] = "bartlett"
    bandwidth: Annotated[Positive | Literal["andrews"], BeforeValidator(_bandwidth)] = "andrews"
    """S, where lag j has the kernel's weight at j/S; andrews estimates it in every pass."""
    bandwidth_power: Share | None = None
    """Multiply a fixed bandwidth by this power of the number of rows."""
    innovations: Literal["detrended", "demeaned", "from-zero"] = "detrended"
    """Differences of the detrended regressors, or demeaned differences; from-zero keeps row 1."""

    @model_validator(mode="after")
    def _check_bandwidth(self) -> Self:
        self.only_with("bandwidth_power", self.bandwidth != "andrews", "to a numeric bandwidth")
        return self

    def model(self, base: Model) -> Model:
        """Check that some regressor is integrated."""
        model = super().model(base)
        if set(model.regressors) <= {*DETERMINISTIC, *self.deterministic}:
            raise SettingError((), f"{self.kind} needs an I(1) regressor. Add one, or use ols.")
        return model

    def arguments(self, model: Model, population: Population) -> dict[str, Any]:
        """Add the settings of the long-run covariances."""
        return super().arguments(model, population) | {
            "kernel": self.kernel,
            "bandwidth": self.bandwidth,
            "bandwidth_power": self.bandwidth_power or 0.0,
            "innovations": self.innovations,
        }

    def cautions(self, model: Model, population: Population) -> Iterator[Caution]:
        """Warn of a kernel that weights no lag."""
        yield from super().cautions(model, population)
        lagged = self.bandwidth == "andrews" or self.bandwidth > 1 or self.bandwidth_power
        used = lagged or self.kernel == "quadratic-spectral"
        yield from self.without_effect(
            "kernel", used, "at a bandwidth of 1 or less, which weights no lag"
        )


class _ByEntropy(_InPasses, RestrictableEntropy):
    automatic = ("supports",)  # Least squares leaves the moments no error to clear.
    error_support: SupportSpec = SupportSpec(points=[-5, 5])
    """The support of every moment's error. These have unit variance, so a sigma is 1."""
    solver: Literal["newton", "dual", "jaxopt-lbfgs"] = "newton"  # type: ignore[assignment]
    """dual is several times faster where many passes are infeasible."""
    one_step: bool = False
    """Approximate the entropy estimate by one Newton step from the classical one."""

    @model_validator(mode="after")
    def _check_entropy(self) -> Self:
        if self.solver == "dual" and not 0 < self.weight < 1:
            raise SettingError("solver", "dual needs a weight between 0 and 1. Use newton.")
        if self.one_step and self.restrictions:
            raise SettingError("one_step", "one step cannot meet restrictions. Remove this.")
        if self.error_supports:
            raise SettingError("error_supports", "all moments share error_support. Remove this.")
        if self.error_support.scale is not None:
            problem = "the moments' errors have unit variance. Remove this."
            raise SettingError(("error_support", "scale"), problem)
        return self

    def noisy(self, model: Model) -> tuple[Equation, ...]:
        """Return one equation, since the moments are stacked into one."""
        return model.equations[:1]

    def arguments(self, model: Model, population: Population) -> dict[str, Any]:
        """Put the sigma rule on the scale of the moments."""
        arguments = super().arguments(model, population)
        unit = [
            x.with_sd(1.0).model_copy(update={"auto": False}) for x in arguments["error_support"]
        ]
        return arguments | {"error_support": unit, "one_step": self.one_step}

    def cautions(self, model: Model, population: Population) -> Iterator[Caution]:
        """Warn of settings for a solve that one step replaces."""
        yield from super().cautions(model, population)
        yield from self.without_effect(
            "solver max_iterations infeasible", not self.one_step, "with one_step"
        )


@ESTIMATORS.register
class Fm(_FullyModified):
    """Fully modified least squares for cointegrating regressions."""

    function = "entropy_jax.families.cointegration.estimate:fm"
    kind: Literal["fm"] = "fm"


@ESTIMATORS.register
class FmSur(_FullyModified):
    """Fully modified seemingly unrelated regressions."""

    function = "entropy_jax.families.cointegration.estimate:fm_sur"
    on_one_equation = "fm"
    kind: Literal["fm-sur"] = "fm-sur"


@ESTIMATORS.register
class MeOls(_ByEntropy):
    """Cross entropy in the moment form of least squares."""

    function = "entropy_jax.families.cointegration.estimate:me_ols"
    counterpart = "OLS", {"kind": "ols"}
    kind: Literal["me-ols"] = "me-ols"


@ESTIMATORS.register
class MeFm(_ByEntropy, _FullyModified):
    """Cross entropy in the moment form of fully modified least squares."""

    function = "entropy_jax.families.cointegration.estimate:me_fm"
    counterpart = "FM", {"kind": "fm"}
    kind: Literal["me-fm"] = "me-fm"


@ESTIMATORS.register
class MeFmSur(_ByEntropy, _FullyModified):
    """Cross entropy in the moment form of fully modified seemingly unrelated regressions."""

    function = "entropy_jax.families.cointegration.estimate:me_fm_sur"
    on_one_equation = "me-fm"
    counterpart = "FM-SUR", {"kind": "fm-sur"}
    kind: Literal["me-fm-sur"] = "me-fm-sur"


_MOST_SERIES = 1000


@DESIGNS.register
class Cointegrated(DesignSpec):
    """Regressions on I(1) variables, with serially correlated and endogenous errors."""

    function = "entropy_jax.families.cointegration.simulate:simulate"
    kind: Literal["cointegrated"] = "cointegrated"
    n: Count
    """Rows in each sample."""
    k: Count = 1
    """Integrated regressors in each equation."""
    equations: Count = 1
    shared_regressors: bool = False
    """Give all equations the same k regressors, in place of k each."""
    coefficients: dict[Name, Real] = {}
    """Fixed true values, by full name or term. Other slopes are drawn in each replication."""
    sum_sd: NonNegative = 0.125
    """An equation's drawn slopes sum to a normal number with mean 1 and this sd."""
    endogeneity: Correlation = 0.25
    """The correlation of an error's shock with that of each regressor in its equation."""
    error_correlation: Correlation = 0.0
    """The correlation of the shocks of two equations' errors."""
    persistence: Correlation = 0.5
    """The VAR matrix is this times the shocks' correlation matrix."""
    drift: Real = 0.0
    """The mean change of each regressor from one row to the next."""

    def _fixed(self, equation: str, term: str) -> float | None:
        return self.coefficients.get(f"{equation}.{term}", self.coefficients.get(term))

    def _model(self) -> Model:
        count, stride = self.equations, 0 if self.shared_regressors else self.k
        total = self.k + stride * (count - 1)
        if count + total > _MOST_SERIES:
            problem = f"there would be {count + total:,} series, and the limit is {_MOST_SERIES:,}."
            raise SettingError((), f"{problem} Lower k or equations.")
        responses = ["y"] if count == 1 else [f"y{number + 1}" for number in range(count)]
        integrated = [f"x{number + 1}" for number in range(total)]
        equations, known = {}, []
        for number, name in enumerate(responses):
            terms = (INTERCEPT, *integrated[number * stride :][: self.k])
            equations[name] = terms if self._fixed(name, TREND) is None else with_trend(terms)
            known += [key for term in with_trend(terms) for key in (term, f"{name}.{term}")]
        for key in self.coefficients:
            if key not in known:
                problem = f"the design has no '{key}'. {suggest(key, dict.fromkeys(known))}"
                raise SettingError(("coefficients", key), problem)
        trending = [TREND] * any(TREND in terms for terms in equations.values())
        variables = [*responses, *DETERMINISTIC, *integrated]
        return Model.system(variables, equations, [INTERCEPT, *trending, *integrated], ())

    def true_values(self) -> dict[str, float]:
        """Return the coefficients that are not drawn."""
        return {
            one.name: value or 0.0
            for one in self._model().parameters
            if (value := self._fixed(one.equation, one.term)) is not None or one.term == INTERCEPT
        }

    def _shocks(self, model: Model) -> np.ndarray:
        """Return Φ, the correlation matrix of the shocks to the errors and the regressors."""
        count = self.equations
        integrated = model.variables[count + len(DETERMINISTIC) :]
        uses = np.array([[name in one.terms for name in integrated] for one in model.equations])
        matrix = np.zeros((count + len(integrated),) * 2)
        matrix[:count, :count] = self.error_correlation
        matrix[:count, count:] = self.endogeneity * uses
        matrix[count:, :count] = self.endogeneity * uses.T
        np.fill_diagonal(matrix, 1)
        smallest, *_, largest = np.linalg.eigvalsh(matrix)
        if smallest < 1e-10:
            also = " or error_correlation" if self.error_correlation else ""
            problem = f"no shocks can have these correlations with k = {self.k}."
            raise SettingError("endogeneity", f"{problem} Move endogeneity{also} towards 0.")
        if abs(self.persistence) * largest > 1 - 1e-10:
            problem = f"the errors would not be stationary. Keep it within ±{1 / largest:.3g}."
            raise SettingError("persistence", problem)
        return matrix

    def population(self) -> Population:
        """Check the settings against each other; an error's sd is its stationary one."""
        model = self._model()
        roots, vectors = np.linalg.eigh(self._shocks(model))
        variances = vectors**2 @ (roots / (1 - (self.persistence * roots) ** 2))
        error_sd = {one.name: np.sqrt(variances[row]) for row, one in enumerate(model.equations)}
        return Population(model, self.n, tuple(one.name for one in model.parameters), error_sd)

    def cautions(self) -> Iterator[Caution]:
        """Warn of settings for several equations, or for drawn slopes, where there are none."""
        yield from super().cautions()
        several = self.equations > 1
        yield from self.without_effect(
            "shared_regressors error_correlation", several, "with one equation"
        )
        slopes = [one for one in self._model().parameters if one.term not in DETERMINISTIC]
        drawn = any(self._fixed(one.equation, one.term) is None for one in slopes)
        yield from self.without_effect("sum_sd", drawn, "when coefficients fixes every slope")
        named = [
            one
            for one in self._model().parameters
            if f"{one.equation}.{one.term}" not in self.coefficients
        ]
        for key in self.coefficients:
            if "." not in key and all(one.term != key for one in named):
                problem = "this has no effect, since each equation has a value of its own."
                yield NoEffect(("coefficients", key), f"{problem} Remove it.")

    def arguments(self) -> dict[str, Any]:
        """Return the keywords of ``simulate``."""
        model = self._model()
        shocks, terms = self._shocks(model), model.variables[self.equations :]
        fixed = np.zeros((self.equations, len(terms)))
        drawn, positions = np.zeros(fixed.shape, bool), []
        for row, equation in enumerate(model.equations):
            for term in equation.terms:
                value, column = self._fixed(equation.name, term), terms.index(term)
                fixed[row, column] = value or 0
                drawn[row, column] = value is None and term not in DETERMINISTIC
                positions.append(row * len(terms) + column)
        return {
            "factor": np.linalg.cholesky(shocks),
            "transition": self.persistence * shocks,
            "drift": self.drift,
            "fixed": fixed,
            "drawn": drawn,
            "sum_sd": self.sum_sd,
            "positions": np.array(positions, np.int32),
        }
