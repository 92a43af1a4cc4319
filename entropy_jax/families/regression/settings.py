"""Settings of the ``linear`` design, and of the estimators of regressions."""

from collections.abc import Mapping
from typing import Any, Literal, Self

import numpy as np
from pydantic import model_validator

from entropy_jax.specs.base import Name, NonNegative, shown
from entropy_jax.specs.design import DESIGNS, Population
from entropy_jax.specs.entropy import EntropySpec, RestrictableEntropy, equalities, unshrunk_limit
from entropy_jax.specs.errors import SettingError, within
from entropy_jax.specs.estimator import ESTIMATORS, EstimatorSpec
from entropy_jax.specs.expressions import Relation
from entropy_jax.specs.least_squares import LeastSquaresSpec
from entropy_jax.specs.linear_design import Coefficients, LinearEquations, TrueEquation
from entropy_jax.specs.model import INTERCEPT, RHO, Model, Parameter
from entropy_jax.specs.resampling import CHOSEN, CrossValidateSpec
from entropy_jax.specs.supports import SupportSpec


@ESTIMATORS.register
class Ols(LeastSquaresSpec):
    """Ordinary least squares, equation by equation."""

    function = "entropy_jax.estimators.least_squares:ols"
    linearised = "entropy_jax.estimators.linearised:ols"
    kind: Literal["ols"] = "ols"


@ESTIMATORS.register
class Sur(LeastSquaresSpec):
    """Seemingly unrelated regressions, by one step of feasible GLS."""

    function = "entropy_jax.estimators.least_squares:sur"
    linearised = "entropy_jax.estimators.linearised:sur"
    on_one_equation = "ols"
    kind: Literal["sur"] = "sur"
    debiased: bool = False


@ESTIMATORS.register
class Ridge(EstimatorSpec):
    """Ridge regression: least squares with a penalty on the squared slopes."""

    function = "entropy_jax.families.regression.ridge:ridge"
    one_solve = True
    kind: Literal["ridge"] = "ridge"
    penalty: NonNegative | Literal["gcv"] = "gcv"
    """What the sum of squared slopes is multiplied by; gcv chooses it in every sample."""
    debiased: bool = True
    """Divide error variances by n less the trace of the hat matrix, in place of n."""
    cross_validate: CrossValidateSpec | None = None
    """Choose the penalty from a list in every sample, by the error on rows that are held out."""

    @classmethod
    def expand(cls, given: Any) -> Any:
        """Name both forms of the penalty to one who wrote neither."""
        penalty = given.get("penalty") if isinstance(given, Mapping) else None
        if isinstance(penalty, str) and penalty.isalpha() and penalty != "gcv":
            raise SettingError("penalty", f"expected a number or gcv, but found {shown(penalty)}.")
        return given

    def derived_names(self, model: Model) -> tuple[str, ...]:
        """Return the name of each equation's penalty, if it is chosen."""
        if self.cross_validate:
            return self.cross_validate.names(self)
        own = [f".{one.name}" * (len(model.equations) > 1) for one in model.equations]
        return tuple(f"{CHOSEN}penalty{end}" for end in own if self.penalty == "gcv")

    def arguments(self, model: Model, population: Population) -> dict[str, Any]:
        """Return the function's keywords."""
        constant = np.array([one.term == INTERCEPT for one in model.parameters], float)
        # The candidates of a cross-validation share the program of a stated penalty.
        penalty = 0.0 if self.cross_validate and self.penalty == "gcv" else self.penalty
        return {"penalty": penalty, "constant": constant, "debiased": self.debiased}


_WIDE = 48  # Above this many coefficients, a problem with fewer rows is cheaper in its dual.
_TESTS = ("wald", "entropy_ratio", "unscaled_entropy_ratio")
REGRESSION_FIT = "entropy_jax.families.regression.result:RegressionFit"


@ESTIMATORS.register
class Gme(RestrictableEntropy):
    """Generalised maximum or cross entropy regression; GME-D on a system."""

    function = "entropy_jax.families.regression.hypotheses:gme"
    linearised = "entropy_jax.families.regression.linearised:gme"
    result = REGRESSION_FIT
    one_solve = True
    data_constraint = True
    counterpart = "OLS", {"kind": "ols"}
    kind: Literal["gme"] = "gme"
    tests: dict[Name, Name] = {}
    """Equalities to test in every fit, by label, such as {slopes: "x1 = 0, x2 = 0"}."""

    def test_names(self, model: Model) -> tuple[str, ...]:
        """Return each label's Wald test and, with one equation, its two entropy ratios."""
        kinds = _TESTS if len(model.equations) == 1 else _TESTS[:1]
        return tuple(f"{label}.{kind}" for label in self.tests for kind in kinds)

    def _hypotheses(self, model: Model) -> tuple[tuple[Relation, ...], ...]:
        if self.weight == 1 and len(model.equations) == 1:
            problem = "the entropy ratio needs weight on the errors. Set weight below 1."
            raise SettingError("tests", problem)
        found = []
        for label, text in self.tests.items():
            with within("tests", label):
                relations = equalities(text, [one.name for one in model.parameters])
            # Without their text, hypotheses that differ only in their numbers compile once.
            found.append(tuple(one._replace(text="") for one in relations))
        return tuple(found)

    def arguments(self, model: Model, population: Population) -> dict[str, Any]:
        """Add the tests, and choose the dual when there are many more coefficients than rows."""
        arguments = super().arguments(model, population)
        if self.tests:
            arguments["tests"] = self._hypotheses(model)
        wide = len(model.parameters) > max(population.n * len(model.equations), _WIDE)
        if (
            wide
            and not self.restrictions
            and self.solver == "newton"
            and 1e-3 <= self.weight <= 1 - 1e-3
        ):
            arguments["solver"] = "dual"
        return arguments


@DESIGNS.register
class Linear(LinearEquations):
    """One equation, y on exogenous regressors."""

    function = "entropy_jax.designs.linear:simulate"
    kind: Literal["linear"] = "linear"
    coefficients: Coefficients
    """True coefficients by term; the constant is Intercept."""

    def _equations(self) -> Mapping[str, TrueEquation]:
        if "y" in self.coefficients:
            raise SettingError(("coefficients", "y"), "y is the response. Rename this regressor.")
        return {"y": TrueEquation(coefficients=self.coefficients)}


_ANY_CORRELATION = SupportSpec(points=[-1, 0, 1])


@ESTIMATORS.register
class GmeMoment(EntropySpec):
    """GME regression under stochastic moments, X'(y - Xb - e) = 0."""

    function = "entropy_jax.families.regression.stochastic_moments:gme_moment"
    linearised = "entropy_jax.families.regression.linearised:gme"
    result = REGRESSION_FIT
    automatic = ("supports",)  # A residual need not lie within the error support.
    counterpart = "OLS", {"kind": "ols"}
    kind: Literal["gme-moment"] = "gme-moment"
    solver: Literal["newton"] = "newton"

    @model_validator(mode="after")
    def _check_weight(self) -> Self:
        if self.weight in (0, 1):
            problem = "gme-moment needs some weight on both sides. Use one between 0 and 1."
            raise SettingError("weight", problem)
        return self


@ESTIMATORS.register
class GmeAr1(RestrictableEntropy):
    """GME regression with AR(1) errors, whose rho has a support of its own."""

    function = "entropy_jax.families.regression.autocorrelated:gme_ar1"
    linearised = "entropy_jax.families.regression.linearised:gme_ar1"
    result = REGRESSION_FIT
    time_series = True
    autocorrelated = True
    counterpart = unshrunk_limit("least squares")
    kind: Literal["gme-ar1"] = "gme-ar1"

    @classmethod
    def expand(cls, given: Any) -> Any:
        """Keep the coefficients' default support from serving rho."""
        supports = given.get("supports") if isinstance(given, Mapping) else None
        if supports and isinstance(supports, Mapping):
            return {**given, "supports": {RHO: _ANY_CORRELATION, **supports}}
        return given

    def model(self, base: Model) -> Model:
        """Check that the name rho is free, and that its supports are those of a correlation."""
        model = super().model(base)
        if RHO in model.regressors:
            raise SettingError((), f"'{RHO}' names the autocorrelation. Rename that regressor.")
        for key in (RHO, *(one.name for one in autocorrelations(model))):
            if support := self.supports.get(key):
                reach = sum(map(abs, support.span))
                if support.is_sigma_rule or not support.family.is_bounded or reach > 1 + 1e-12:
                    problem = "an autocorrelation lies between -1 and 1. Give bounds within those."
                    raise SettingError(("supports", key), problem)
        return model

    def parameters(self, model: Model) -> tuple[Parameter, ...]:
        """Add each equation's rho."""
        return model.parameters + autocorrelations(model)

    def _stated_supports(self) -> list[str]:
        return [key for key, one in self.supports.items() if (key, one) != (RHO, _ANY_CORRELATION)]

    def _supports(self) -> Mapping[str, SupportSpec]:
        return {RHO: _ANY_CORRELATION, **super()._supports()}

    def _stretch(self, parameter: Parameter) -> float:
        return 1.0 if parameter.term == RHO else self.stretch


@ESTIMATORS.register
class GmeSur(RestrictableEntropy):
    """GME of seemingly unrelated regressions, with the errors decorrelated in a second step."""

    function = "entropy_jax.families.regression.sur:gme_sur"
    linearised = "entropy_jax.families.regression.linearised:gme_sur"
    on_one_equation = "gme"
    result = REGRESSION_FIT
    counterpart = "SUR", {"kind": "sur"}
    kind: Literal["gme-sur"] = "gme-sur"


def autocorrelations(model: Model) -> tuple[Parameter, ...]:
    """Return the first-order autocorrelation of each equation's errors, as parameters."""
    return tuple(
        Parameter(f"{one.name}.{RHO}" if model.qualified else RHO, one.name, RHO, "exogenous")
        for one in model.equations
    )
