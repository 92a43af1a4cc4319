"""The result of ``gme-multinomial``."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from entropy_jax.core.status import Status
from entropy_jax.families.discrete import result
from entropy_jax.families.discrete.margins import delta_errors
from entropy_jax.families.discrete.model import ChoiceModel
from entropy_jax.families.discrete.settings import GmeMultinomial
from entropy_jax.fitting.hypotheses import HypothesisTest
from entropy_jax.fitting.intervals import inference_table
from entropy_jax.fitting.summary import as_plain
from entropy_jax.report.fit_summary import Summary
from entropy_jax.report.formats import fixed, number
from entropy_jax.specs.model import INTERCEPT


class MultinomialFit(result.DiscreteFit):
    """Log odds against a base category, named ``category.term``, and what follows from them."""

    @property
    def coefficients(self) -> pd.DataFrame:
        """``params`` with a row for each term and a column for each category but the base."""
        model = self._model
        others = [equation.name for equation in model.equations]
        values = self.params.to_numpy().reshape(len(others), -1).T
        return pd.DataFrame(values, list(model.exogenous), others, copy=True)

    def predict(self, data: Any = None) -> pd.DataFrame:
        """Return each category's probability, for the fitted rows or new ones."""
        if data is None:
            return pd.DataFrame(self.fitted_values)
        frame = self._new_rows(data)
        probabilities = self._probabilities_at(self._new_terms(frame, self._model.exogenous))
        return pd.DataFrame(probabilities, frame.index, self._equations)

    def marginal_effects(self, at: result.At = "average", level: float = 0.95) -> pd.DataFrame:
        """Return each probability's derivative in each regressor, with delta-method errors.

        They are the ``average`` over the rows, or are taken at the regressors' ``means``.
        """
        model, margins = self._model, self._margins(at)
        free = np.repeat(np.arange(len(model.categories)) != model.base, len(model.exogenous))
        errors = delta_errors(margins.effect_slopes[:, model.varying][..., free], self._cov)
        terms = [model.exogenous[index] for index in model.varying]
        index = pd.MultiIndex.from_product([self._equations, terms], names=["category", "term"])
        return result.effects_frame(margins.effects[:, model.varying], errors, index, level)

    @property
    def normalised_entropy(self) -> float:
        """The entropy of the rows' probabilities, over that of the prior."""
        entropies = special.entr(self._fitted()).sum(axis=1)
        mean = np.average(entropies, weights=self._setup.weights)
        return float(mean / special.entr(self._prior).sum())

    @property
    def entropy_ratio(self) -> HypothesisTest:
        """Twice the cross entropy of the fit: a test that the prior gives every probability."""
        statistic = 2 * max(float(self._solution.objective), 0.0)
        free = result.rank(self._terms[self._setup.weights > 0]) * (len(self._equations) - 1)
        return HypothesisTest("Entropy-ratio", "the prior", statistic, free)

    @property
    def log_likelihood(self) -> float:
        """The sum of the log probabilities of the observed categories."""
        counts = self._responses() * self._setup.weights[:, None]
        return float(special.xlogy(counts, self._fitted()).sum())

    @property
    def prediction_table(self) -> pd.DataFrame:
        """Counts of the rows by their observed category and their likeliest one."""
        names = self._equations
        likeliest = np.eye(len(names))[self._fitted().argmax(axis=1)]
        counts = (self._responses().T * self._setup.weights) @ likeliest
        return pd.DataFrame(
            counts, pd.Index(names, name="observed"), pd.Index(names, name="predicted")
        )

    def summary(self, level: float = 0.95) -> Summary:
        """Return the coefficients, the average marginal effects and the diagnostics."""
        model, plain = self._model, super().summary(level)
        facts = [fact for fact in plain.facts if fact[0] != "R-squared"]
        facts += [
            ("Base category", model.categories[model.base]),
            self._noise_fact(f"±{number(self.nobs**-0.5)}"),
        ]
        tables = list(plain.tables)
        if self.converged:
            correct = np.trace(self.prediction_table) / self.nobs
            facts += [
                ("Log likelihood", number(self.log_likelihood)),
                *self._entropy_facts(),
                ("Pseudo R-squared", fixed(self.pseudo_rsquared, 4) + self._against),
                ("Entropy ratio", result.outcome(self.entropy_ratio) + self._against),
                ("Correctly predicted", f"{correct:.1%}"),
            ]
            if model.varying.size:
                effects = self.marginal_effects(level=level)
                tables.append(inference_table("Average effect", effects, level))
        title = f"{self._setup.spec.kind} fit of {model.outcome}"
        return replace(plain, title=title, facts=facts, tables=tables)

    def to_dict(self) -> dict[str, Any]:
        """Add the categories, the marginal effects and the diagnostics."""
        model, record = self._model, super().to_dict()
        record |= {"categories": self._equations, "base": model.categories[model.base]}
        if not self.converged:
            return record
        return record | {
            **self._comparison(),
            "marginal_effects": result.effects_record(self.marginal_effects()),
            "marginal_effects_at_means": result.effects_record(self.marginal_effects("means")),
            "log_likelihood": as_plain(self.log_likelihood),
            "normalised_entropy": self.normalised_entropy,
            "pseudo_rsquared": self.pseudo_rsquared,
            "entropy_ratio": self.entropy_ratio._record(),
        }

    @property
    def _model(self) -> ChoiceModel:
        assert isinstance(self._setup.model, ChoiceModel)
        return self._setup.model

    @property
    def _prior(self) -> np.ndarray:
        assert isinstance(self._setup.spec, GmeMultinomial)
        return self._setup.spec.prior_shares(self._model)

    @property
    def _equations(self) -> list[str]:
        return list(self._model.categories)

    @property
    def _terms(self) -> np.ndarray:
        return self._setup.values[:, len(self._equations) :]

    @property
    def _prior_rows(self) -> np.ndarray:
        return self._prior

    def _logits(self) -> list[tuple[np.ndarray, int]]:
        return [(self._setup.weights > 0, len(self._equations))]

    def _responses(self) -> np.ndarray:
        return self._setup.values[:, : len(self._equations)]

    def _fitted(self) -> np.ndarray:
        return self._probabilities_at(self._terms)

    def _probabilities_at(self, terms: np.ndarray) -> np.ndarray:
        index = np.log(self._prior) + terms @ self._extra.multipliers.T
        return np.asarray(special.softmax(index, axis=1))

    def _cautions(self) -> list[str]:
        found = super()._cautions()
        if np.isnan(self._found.cov).any():
            reason = result.collinearity(self._model.exogenous, self._terms, self._setup.weights)
            found.append(f"No standard errors exist: {reason}")
        if INTERCEPT not in self._model.exogenous and np.ptp(self._prior) > 0:
            found.append("Without an intercept, the log odds are the prior's plus these terms.")
        return found

    def _explain(self) -> str:
        model, weights, status = self._model, self._setup.weights, Status(int(self._found.status))
        if status == Status.INFEASIBLE:
            divergence = np.delete(self._details.extra.divergence, model.base, axis=0)
            reason = result.separation(self._setup.names, divergence, self._terms, weights)
            return f"No solution: {reason}"
        return f"No solution. {status.advice}"
