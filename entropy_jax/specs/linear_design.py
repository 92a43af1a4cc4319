"""The settings that designs of linear equations share."""

import re
from collections.abc import Iterator, Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from entropy_jax.specs.base import Count, Name, Real, Spec
from entropy_jax.specs.design import DesignSpec, Population
from entropy_jax.specs.distributions import Errors, Proxy, Regressors
from entropy_jax.specs.errors import Caution, SettingError, suggest, within
from entropy_jax.specs.model import INTERCEPT, RHO, Equation, Model, unique
from entropy_jax.specs.noise import Noise

Coefficients = Annotated[dict[Name, Real], Field(min_length=1)]


class TrueEquation(Spec):
    """True coefficients by term. With lhs and coefficients, equations can share a left side."""

    lhs: Name | None = None
    coefficients: Coefficients

    @classmethod
    def expand(cls, given: Any) -> Any:
        """Read a mapping of numbers as the coefficients."""
        if isinstance(given, Mapping) and not {"lhs", "coefficients"} & set(given):
            return {"coefficients": given}
        return given


class LinearEquations(DesignSpec):
    """Settings of a design of one linear equation or more."""

    n: Count | None = None
    """Rows in each sample. With fixed regressors, all of theirs by default."""
    regressors: Regressors = Regressors()
    proxies: dict[Name, Proxy] = {}
    """Regressors that are noisy copies of others, such as {x4: {of: x3, sd: 0.2}}."""
    errors: Errors = Errors()

    def _equations(self) -> Mapping[str, TrueEquation]:
        raise NotImplementedError

    def _endogenous(self) -> tuple[str, ...]:
        return unique(true.lhs or name for name, true in self._equations().items())

    def _model(self) -> Model:
        equations = [
            Equation(name, true.lhs or name, tuple(true.coefficients))
            for name, true in self._equations().items()
        ]
        endogenous = self._endogenous()
        terms = {term for equation in equations for term in equation.terms}
        # Sorted, so that the draws do not depend on the order in which the terms are written.
        drawn = sorted(terms - {*endogenous, INTERCEPT}, key=_natural)
        exogenous = [INTERCEPT, *drawn] if INTERCEPT in terms else drawn
        return Model.system([*endogenous, INTERCEPT, *drawn], equations, exogenous, endogenous)

    def drawn(self) -> tuple[str, ...]:
        """Return the exogenous variables other than the constant."""
        model = self._model()
        return model.variables[len(model.equations) + 1 :]

    def _structure(self, model: Model) -> tuple[np.ndarray, np.ndarray]:
        """Return Γ⁻¹, and the reduced form on the constant and the drawn variables."""
        count = len(model.equations)
        rows = np.zeros((count, len(model.variables)))
        for row, equation, true in zip(
            rows, model.equations, self._equations().values(), strict=True
        ):
            row[model.columns(equation.terms)] = list(true.coefficients.values())
            row[model.columns([equation.response])] = -1
        gamma = -rows[:, :count]
        if np.linalg.cond(gamma) > 1e12:
            raise SettingError(
                "equations",
                "Γ is singular, so the equations do not determine the endogenous variables. "
                "Change a coefficient of an endogenous variable.",
            )
        inverse = np.linalg.inv(gamma)
        return inverse, inverse @ rows[:, count:]

    def _fixed(self, names: tuple[str, ...]) -> np.ndarray | None:
        values = self.regressors.values
        if values is None:
            return None
        for name in names:
            if name not in values:
                raise SettingError("regressors", f"there is no '{name}'. {suggest(name, values)}")
        lengths = {len(values[name]) for name in names}
        if len(lengths) != 1 or 0 in lengths:
            raise SettingError("regressors", "give every regressor the same number of values.")
        if self.n is not None and self.n > min(lengths):
            raise SettingError("n", f"the regressors have only {min(lengths)} rows. Lower n.")
        return np.array([values[name][: self.n] for name in names]).T

    def population(self) -> Population:
        """Check the settings against each other, and describe the samples."""
        self.arguments()
        model = self._model()
        count = len(model.equations)
        fixed = self._fixed(self.drawn())
        n = self.n if fixed is None else len(fixed)
        if n is None:
            raise SettingError("n", "this setting is required. Add it.")
        covariance, inverse = self.errors.population(count), self._structure(model)[0]
        names = [equation.name for equation in model.equations]
        error_sd = dict(zip(names, np.sqrt(np.diag(covariance)), strict=True))
        implied = np.sqrt(np.diag(inverse @ covariance @ inverse.T))
        for form, sd in zip(model.reduced_equations, implied, strict=True):
            heads = [one.name for one in model.equations if one.response == form.response]
            error_sd[form.name] = error_sd[heads[0]] if len(heads) == 1 else sd
        truth = [one.name for one in model.parameters + model.reduced_parameters]
        return Population(model, n, (*truth, *self._autocorrelations(model)), error_sd)

    def noise_of_draws(self) -> Noise:
        """Describe the errors and the regressors."""
        covariance = self.errors.population(len(self._equations()))
        return Noise(self.errors, self.regressors, self.arguments(), covariance)

    def cautions(self) -> Iterator[Caution]:
        """Warn of what the regressors and the errors do not use."""
        if self.regressors.values is None:  # A given "const" may well be a column of ones.
            yield from super().cautions()
        yield from (*self.regressors.cautions(self.drawn()), *self.errors.cautions())

    def _autocorrelations(self, model: Model) -> dict[str, float]:
        """Return the true rho by every name that an estimator may give it."""
        if self.errors.ar1 is None or RHO in model.variables:
            return {}
        names = [RHO, *(f"{equation.name}.{RHO}" for equation in model.equations)]
        return dict.fromkeys(names, self.errors.ar1)

    def _proxies(self, drawn: tuple[str, ...]) -> dict[str, np.ndarray]:
        if self.regressors.values is not None or self.regressors.condition_number is not None:
            problem = "these need drawn regressors, and no condition_number. Remove one or other."
            raise SettingError((), problem)
        sources, sd = np.eye(len(drawn)), np.zeros(len(drawn))
        for name, proxy in self.proxies.items():
            for path, one in (((name,), name), ((name, "of"), proxy.of)):
                if one not in drawn:
                    problem = f"'{one}' is not an exogenous variable. {suggest(one, drawn)}"
                    raise SettingError(path, problem)
            if proxy.of in self.proxies:
                problem = f"'{proxy.of}' is a proxy itself. Name a regressor that is not."
                raise SettingError((name, "of"), problem)
            sources[drawn.index(name)] = sources[drawn.index(proxy.of)]
            sd[drawn.index(name)] = proxy.sd
        return {"sources": sources, "sd": sd}

    def arguments(self) -> dict[str, Any]:
        """Return the keywords of ``designs.linear.simulate``."""
        model = self._model()
        count = len(model.equations)
        drawn = self.drawn()
        impact, reduced = self._structure(model)
        structural = [x for true in self._equations().values() for x in true.coefficients.values()]
        used = reduced if INTERCEPT in model.exogenous else reduced[:, 1:]
        arguments: dict[str, Any] = {"impact": impact, "reduced": reduced}
        arguments["fixed"] = self._fixed(drawn)
        correlations = list(self._autocorrelations(model).values())
        arguments["truth"] = np.concatenate([structural, used.ravel(), correlations])
        if self.proxies:
            with within("proxies"):
                arguments["proxies"] = self._proxies(drawn)
        with within("errors"):
            arguments["errors"] = self.errors.arguments(count)
            if (spread := self.errors.heteroskedasticity) is not None:
                if spread.variable not in drawn:
                    problem = (
                        f"this is not an exogenous variable. {suggest(spread.variable, drawn)}"
                    )
                    raise SettingError(("heteroskedasticity", "variable"), problem)
                arguments["spread"] = spread.strength * (np.array(drawn) == spread.variable)
        with within("regressors"):
            arguments["regressors"] = {
                "base": self.regressors.standard(),
                "factor": self.regressors.factor(len(drawn)),
                "mean": self.regressors.mean or 0.0,
            }
        return arguments


def _natural(name: str) -> tuple[list[Any], str]:
    """Sort x2 before x10."""
    parts = re.split(r"([0-9]+)", name)
    return [int(part) if index % 2 else part for index, part in enumerate(parts)], name
