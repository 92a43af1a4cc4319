"""How strong a fit's instruments are, and whether they agree with one another.

These describe the data and the model, so they are the same whichever estimator fitted it.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import scipy

from entropy_jax.estimators.sandwich import absorbed, variance_of_sum
from entropy_jax.fitting.estimates import Estimates
from entropy_jax.fitting.setup import Setup
from entropy_jax.specs.errors import listing
from entropy_jax.specs.model import Equation

WEAK = 10.0
"""Staiger and Stock's rule of thumb for the first-stage F."""
_ROUNDING = 1e-10
_STAGE = ["partial_rsquared", "f_statistic", "df", "pvalue", "conditional_f"]


class Instrumented(Estimates):
    """Estimates, and the diagnostics of their instruments if they use any."""

    @property
    def first_stage(self) -> pd.DataFrame:
        """The excluded instruments' ``partial_rsquared`` and F test, by endogenous regressor.

        ``conditional_f`` is Sanderson and Windmeijer's: it counts only what the instruments add
        after they have identified the equation's other endogenous regressors.
        """
        rows = {name: row for one in self._stages() for name, row in one.strengths()}
        return pd.DataFrame(rows.values(), list(rows), _STAGE)

    @property
    def overidentification(self) -> pd.DataFrame:
        """The ``statistic``, ``df`` and ``pvalue`` of each over-identified equation's Sargan test.

        Unless the fit's ``cov_type`` is unadjusted, it is Hansen's J with that covariance.
        """
        rows = {name: row for one in self._stages() for name, row in one.agreement()}
        return pd.DataFrame(rows.values(), list(rows), ["statistic", "df", "pvalue"])

    def _stages(self) -> Iterator["_Stage"]:
        return (_Stage(self._setup, one) for one in self._instrumented)

    @property
    def _instrumented(self) -> list[Equation]:
        setup, model = self._setup, self._setup.model
        if not (setup.spec.uses_instruments and setup.linear):
            return []
        # An endogenous variable without a reduced form may stand for one that is not observed.
        seen, instruments = {*model.exogenous, *model.reduced_forms}, set(model.exogenous)
        return [
            one for one in model.equations if seen >= {*one.terms} and {*one.terms} - instruments
        ]

    def _cautions(self) -> list[str]:
        found = super()._cautions()
        if not self._instrumented:
            return found
        table = self.first_stage
        strengths = table["conditional_f"]
        if weak := [f"{name} ({f:.3g})" for name, f in strengths.items() if f < WEAK]:
            joint = "conditional " * (len(table) > len(self._instrumented))
            found.append(
                f"The instruments are weak: the {joint}first-stage F is below {WEAK:g} for "
                f"{listing(weak)}. The estimates may lean towards least squares or the prior, and "
                "their intervals and tests may mislead. Find stronger instruments, or drop those "
                "that explain little."
            )
        if unknown := list(strengths.index[strengths.isna()]):
            found.append(
                f"There is no first-stage F for {listing(unknown)}, because there are too few "
                "rows or clusters for so many instruments. Use fewer instruments."
            )
        return found

    def _lacks(self) -> dict[str, str | None]:
        problem = f"This fit by {self._setup.spec.kind} instruments no regressor."
        reason = f"{problem} Use a kind such as 2sls, and list the instruments under exogenous."
        names = () if self._instrumented else ("first_stage", "overidentification")
        return super()._lacks() | dict.fromkeys(names, reason)


class _Stage:
    """One equation, net of its exogenous regressors. Each row is times the root of its weight."""

    def __init__(self, setup: Setup, equation: Equation) -> None:
        model, root = setup.model, np.sqrt(setup.weights)[:, None]

        def columns(names: Any) -> np.ndarray:
            values = setup.values[:, model.columns(names)] * root
            return np.asarray(values / np.maximum(np.linalg.norm(values, axis=0), 1e-300))

        endogenous = [term for term in equation.terms if term not in model.exogenous]
        included = _basis(columns(term for term in equation.terms if term not in endogenous))
        self.setup, self.prefix = setup, f"{equation.name}." * model.qualified
        self.names = [self.prefix + name for name in endogenous]
        self.excluded = _basis(_net(columns(model.exogenous), included))
        self.response = _net(columns([equation.response]), included)[:, 0]
        self.regressors = _net(columns(endogenous), included)
        self.count = setup.weights.sum() - absorbed(setup.counting)
        self.spare = self.count - included.shape[1] - self.excluded.shape[1]

    def strengths(self) -> Iterator[tuple[str, list[float]]]:
        """Yield each endogenous regressor's row of ``first_stage``."""
        count, clusters = self.excluded.shape[1], self.setup.clusters
        free = self.spare if clusters is None else clusters.max()
        for index, (name, own) in enumerate(zip(self.names, self.regressors.T, strict=True)):
            others = np.delete(self.regressors, index, axis=1)
            share = np.sum((own @ self.excluded) ** 2) / max(own @ own, _ROUNDING**2)
            plain = self._f(own, count)
            conditional = self._f(self._two_stage_residuals(own, others), count - others.shape[1])
            yield name, [share, plain, count, scipy.special.fdtrc(count, free, plain), conditional]

    def agreement(self) -> Iterator[tuple[str, list[float]]]:
        """Yield the row of ``overidentification``, if an instrument is to spare."""
        unused = self.excluded @ scipy.linalg.null_space(self.regressors.T @ self.excluded)
        errors = self._two_stage_residuals(self.response, self.regressors)
        if (df := unused.shape[1]) and self.spare > 0 and np.linalg.norm(errors) > _ROUNDING:
            name = "Sargan" if self.setup.cov_type == "unadjusted" else "J"
            statistic = self._wald(unused, errors, errors)
            yield self.prefix + name, [statistic, df, scipy.special.chdtrc(df, statistic)]

    def _two_stage_residuals(self, values: np.ndarray, regressors: np.ndarray) -> np.ndarray:
        slopes = np.linalg.lstsq(self.excluded.T @ regressors, values @ self.excluded)[0]
        return np.asarray(values - regressors @ slopes)

    def _f(self, values: np.ndarray, df: int) -> float:
        """Return the F of the excluded instruments, with the small-sample factors of ols."""
        if df <= 0 or np.linalg.norm(values) < _ROUNDING:
            return 0.0
        if self.spare <= 0:
            return np.nan
        errors, count = _net(values, self.excluded), self.setup.weights.sum()
        if self.setup.cov_type == "unadjusted":
            count = self.count
        elif self.setup.clusters is not None:
            count = (count - 1) * (1 + 1 / self.setup.clusters.max())
        exact = np.linalg.norm(errors) < _ROUNDING * np.linalg.norm(values)
        wald = np.inf if exact else self._wald(self.excluded, values, errors)
        return float(wald * self.spare / count / df)

    def _wald(self, basis: np.ndarray, values: np.ndarray, errors: np.ndarray) -> float:
        """Test that orthonormal columns explain none of ``values``, with the fit's covariance."""
        weights, moments = self.setup.weights, values @ basis
        if self.setup.cov_type == "unadjusted":
            return float(moments @ moments * self.count / (errors @ errors))
        scores = basis * (errors / np.where(weights > 0, weights, 1))[:, None]
        roots, vectors = np.linalg.eigh(variance_of_sum(self.setup.counting, scores))
        singular = roots[0] <= _ROUNDING * roots[-1]
        return np.nan if singular else float((moments @ vectors) ** 2 @ (1 / roots))


def _basis(columns: np.ndarray) -> np.ndarray:
    """Return orthonormal columns that span these, none of which is longer than one."""
    vectors, sizes, _ = np.linalg.svd(columns, full_matrices=False)
    return np.asarray(vectors[:, sizes > _ROUNDING])


def _net(values: np.ndarray, basis: np.ndarray) -> np.ndarray:
    return np.asarray(values - basis @ (basis.T @ values))
