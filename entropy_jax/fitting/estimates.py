"""The labelled numbers that every estimator gives."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from entropy_jax.data.tables import as_rows
from entropy_jax.estimators.prediction import coefficient_matrix
from entropy_jax.estimators.result import Details, Estimate
from entropy_jax.fitting import covariance, diagnosis, shrinkage
from entropy_jax.fitting.bootstrap import Bootstrap
from entropy_jax.fitting.intervals import inference
from entropy_jax.fitting.outcome import Outcome
from entropy_jax.fitting.setup import Setup
from entropy_jax.fitting.solving import entropy_of, solve
from entropy_jax.specs.errors import InputError
from entropy_jax.specs.nonlinear_model import NonlinearModel
from entropy_jax.specs.resampling import CHOSEN


class Estimates(Outcome[Estimate]):
    """The outcome of a fit, its coefficients and its predictions.

    Results by equation have a column for each equation of a system, and are a Series otherwise.
    """

    nobs: float
    """The number of observations used: the sum of the weights."""
    dropped: int
    """The number of rows that were left out for a missing value."""
    _validated: dict[str, float] | None = None  # What the setting cross_validate chose.
    _resamples: Bootstrap | None = None  # What the setting bootstrap drew.

    def __init__(self, setup: Setup) -> None:
        estimate = solve(setup)
        self._setup, self._cov = setup, covariance.covariance(setup, estimate)
        details = estimate.details and estimate.details._replace(influence=None)
        super().__init__(estimate._replace(details=details))
        total = float(setup.weights.sum())
        self.nobs = int(total) if total.is_integer() else total
        self.dropped = setup.dataset.dropped

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Load a pickle. Those of version 0.1.0 have another name for the estimate."""
        vars(self).update({"_found" if key == "_outcome" else key: state[key] for key in state})
        vars(self).pop("_reasons", None)  # Members may have been added since.

    @property
    def params(self) -> pd.Series:
        """The estimates."""
        return self._by_parameter(self._solution.params, "estimate")

    @property
    def chosen(self) -> dict[str, float]:
        """The settings that were chosen from the data, by ``cross_validate`` or by GCV."""
        names, details = self._setup.spec.derived_names(self._setup.model), self._solution.details
        values = np.asarray(details.derived.values).tolist() if details and details.derived else []
        own = zip(names, values, strict=False)
        found = {name.removeprefix(CHOSEN): x for name, x in own if name.startswith(CHOSEN)}
        return found | (self._validated or {})

    @property
    def cov(self) -> pd.DataFrame:
        """The estimates' covariance; NaN where none exists, and a warning then says why."""
        names = self.params.index
        return pd.DataFrame(self._cov, names, names, copy=True)

    @property
    def std_errors(self) -> pd.Series:
        """The estimates' standard errors."""
        variances = np.maximum(np.diagonal(self.cov), 0)
        return self._by_parameter(np.sqrt(variances), "std_error")

    @property
    def tstats(self) -> pd.Series:
        """The estimates over their standard errors."""
        return self._inference()["tstat"]

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values for zero: from Student's t if ``debiased``, else from the normal."""
        return self._inference()["pvalue"]

    def conf_int(self, level: float = 0.95) -> pd.DataFrame:
        """Return the ``lower`` and ``upper`` ends: asymptotic, or the setting ``bootstrap``'s."""
        return self._inference(level).loc[:, ["lower", "upper"]].copy()

    @property
    def unshrunk(self) -> pd.DataFrame:
        """The ``estimate`` and ``std_error`` of the counterpart without supports, such as OLS.

        ``distance`` is this fit's estimate less that one, in those standard errors.
        """
        assert self._unshrunk is not None
        return self._unshrunk.compared(self._setup, self._solution, self._cov)

    @property
    def fitted_values(self) -> pd.Series | pd.DataFrame:
        """The regressors times the estimates, by equation."""
        return self._by_equation(self._fitted(), self._setup.dataset.index)

    @property
    def residuals(self) -> pd.Series | pd.DataFrame:
        """The responses less the fitted values, by equation."""
        return self._by_equation(self._responses() - self._fitted(), self._setup.dataset.index)

    @property
    def rsquared(self) -> float | pd.Series:
        """One less the share of the response's variance that is left in the residuals."""
        weights, responses = self._setup.weights, self._responses()
        total = weights @ (responses - weights @ responses / weights.sum()) ** 2
        left = weights[weights > 0] @ (responses - self._fitted())[weights > 0] ** 2
        shares = 1 - left / np.where(total > 0, total, np.nan)
        return float(shares[0]) if len(shares) == 1 else pd.Series(shares, self._equations)

    def predict(self, data: Any = None) -> pd.Series | pd.DataFrame:
        """Return each equation's fitted values for new rows, given all its regressors.

        ``data`` is as for ``fit``, or is one row. A row that lacks a regressor gets NaN.
        """
        if data is None:
            return self.fitted_values
        if not self._setup.predicts:
            advice = "Evaluate your function at params."
            raise InputError(self._setup.not_linear("Prediction for new rows", advice))
        model, frame = self._setup.model, self._new_rows(data)
        if self._setup.nonlinear:
            return self._by_equation(self._nonlinear_prediction(frame), frame.index)
        matrix = coefficient_matrix(model, np.asarray(self._solution.params))
        values = self._new_terms(frame, model.regressors)
        return self._by_equation(values @ matrix[model.columns(model.regressors)], frame.index)

    def _nonlinear_prediction(self, frame: pd.DataFrame) -> np.ndarray:
        """Return the fitted values. An equilibrium's search starts at the fitted data's means."""
        setup, model = self._setup, self._setup.model
        assert setup.nonlinear
        assert isinstance(model, NonlinearModel)
        values = np.tile(np.average(setup.values, 0, setup.weights), (len(frame), 1))
        if model.inputs:
            values[:, model.columns(model.inputs)] = self._new_terms(frame, model.inputs)
        fitted = setup.nonlinear.fitted_values(model, values, np.asarray(self._solution.params))
        return np.where(np.isnan(values).any(axis=1, keepdims=True), np.nan, fitted)

    def _explain(self) -> str:
        return diagnosis.failure_message(self._setup, self._found, self._unshrunk)

    def _cautions(self) -> list[str]:
        return diagnosis.cautions(self._setup, self._found, self._cov, self._unshrunk)

    def _lacks(self) -> dict[str, str | None]:
        kind, reason = self._setup.spec.kind, None
        if self._unshrunk is None:
            reason = f"This {kind} fit has no unshrunk counterpart that the data identify."
        return {"unshrunk": reason}

    @cached_property
    def _unshrunk(self) -> shrinkage.Unshrunk | None:
        return shrinkage.unshrunk(self._setup)

    @property
    def _details(self) -> Details:
        return self._found.details or Details()

    def _inference(self, level: float = 0.95) -> pd.DataFrame:
        df = covariance.degrees_of_freedom(self._setup, self._solution)
        table = inference(self.params, self.std_errors, self._setup.names, level, df)
        if self._resamples is not None:
            table[["lower", "upper"]] = self._resamples.conf_int(level).to_numpy()[: len(table)]
        return table

    def _new_rows(self, data: Any) -> pd.DataFrame:
        if self._setup.absorbed is not None:
            problem = "predict: absorb took out the groups' constants, and new rows need them."
            raise InputError(f"{problem} Fit dummies with C() in its place.")
        return as_rows(data, self._setup.dataset.index)

    def _new_terms(self, table: pd.DataFrame, terms: Sequence[str]) -> np.ndarray:
        columns = self._setup.dataset.regressors(table)
        for name in set(terms) - set(columns):
            raise InputError(f"predict: '{name}' is no regressor in the formula. Put it there.")
        return np.stack([columns[name] for name in terms], axis=1)

    @property
    def _equations(self) -> list[str]:
        return [equation.name for equation in self._setup.model.equations]

    def _responses(self) -> np.ndarray:
        model = self._setup.model
        return self._setup.values[:, model.columns(one.response for one in model.equations)]

    def _fitted(self) -> np.ndarray:
        setup, entropy = self._setup, entropy_of(self._solution)
        if setup.nonlinear and entropy is None:
            params = np.asarray(self._solution.params)
            return setup.nonlinear.fitted_values(setup.model, setup.values, params)
        if not setup.linear and entropy is not None:
            return self._masked(self._responses() - np.asarray(entropy.errors).T)
        matrix = coefficient_matrix(setup.model, np.asarray(self._solution.params))
        return np.asarray(setup.values @ matrix)

    def _masked(self, values: np.ndarray) -> np.ndarray:
        return np.where(self._setup.weights[:, None] > 0, values, np.nan)

    def _by_parameter(self, values: Any, name: str) -> pd.Series:
        return pd.Series(values, self._setup.names, name=name, copy=True)

    def _by_equation(self, values: np.ndarray, index: pd.Index) -> pd.Series | pd.DataFrame:
        return pd.DataFrame(values, index, self._equations).squeeze("columns")
