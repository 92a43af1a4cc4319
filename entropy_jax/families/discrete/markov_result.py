"""The result of ``markov``."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from entropy_jax.data.columns import Columns
from entropy_jax.families.discrete import result
from entropy_jax.families.discrete.chains import stationary_distribution
from entropy_jax.families.discrete.explain import Chain
from entropy_jax.families.discrete.margins import delta_errors
from entropy_jax.families.discrete.markov_read import missing_states, state_columns
from entropy_jax.families.discrete.model import as_label, distribution
from entropy_jax.fitting.arguments import whole
from entropy_jax.fitting.intervals import inference_table
from entropy_jax.fitting.outcome import FitError
from entropy_jax.fitting.summary import as_plain
from entropy_jax.report.fit_summary import Summary
from entropy_jax.report.formats import fixed, number
from entropy_jax.report.tables.table import Table
from entropy_jax.specs.errors import SettingError, within

_HELD = (
    "These effects move one row's covariate and hold the multipliers fixed, so their size depends "
    "on error_support. The matrix itself is the same for all values of the covariates."
)


class MarkovFit(result.DiscreteFit):
    """A transition matrix, and what follows from it.

    ``params`` are its entries, named ``origin.destination``. If moves depend on covariates as a
    logit, they are log odds against staying, named ``origin.destination.term``.
    """

    @property
    def transition_matrix(self) -> pd.DataFrame:
        """The probabilities from each row's state to each column's; for a logit, their average."""
        return self._by_move(self._matrix)

    @property
    def transition_std_errors(self) -> pd.DataFrame:
        """The standard errors of ``transition_matrix``; NaN where none exist."""
        if not self._chain.model.free:
            return self._by_move(self.std_errors.to_numpy())
        return self._by_move(delta_errors(self._extra.average.probability_slopes, self._blocks()))

    @property
    def stationary_distribution(self) -> pd.Series:
        """The shares that the matrix leaves as they are. If there are several, this raises."""
        shares = stationary_distribution(self._matrix)
        if shares is None:
            problem = (
                "Several groups of states are never left, so the long run depends on the start."
            )
            raise FitError(f"{problem} Use forecast.")
        return pd.Series(shares, self._equations, name="stationary")

    @property
    def entropy_rate(self) -> float:
        """The entropy of one move under the stationary distribution, in nats."""
        return float(self.stationary_distribution @ special.entr(self._matrix).sum(axis=1))

    @property
    def normalised_entropy(self) -> float:
        """The entropy of the matrix, over that of the prior."""
        prior = special.entr(self._chain.prior).sum()
        return float(special.entr(self._matrix).sum() / prior) if prior else np.nan

    def forecast(self, periods: int = 1, start: Any = None) -> pd.DataFrame:
        """Return the shares 0 to ``periods`` periods after ``start``.

        That is a state, or weights by state. By default it is the last period of the data.
        """
        chain, count = self._chain, whole("periods", periods, 1)
        if start is None:
            latest = chain.panel.latest & (chain.weights > 0)
            if not latest.any():
                raise SettingError("start", "the last period has no weight. Give the start.")
            path = [np.average(chain.destinations[latest], 0, chain.weights[latest])]
        else:
            weights = start.items() if isinstance(start, Mapping | pd.Series) else [(start, 1.0)]
            with within("start"):
                path = [distribution({str(as_label(k)): v for k, v in weights}, chain.states)]
        for _ in range(count):
            path.append(path[-1] @ self._matrix)
        return pd.DataFrame(path, pd.RangeIndex(count + 1, name="ahead"), self._equations)

    def predict(self, data: Any = None) -> pd.DataFrame:
        """Return the next period's probabilities, given each row's state or shares, and terms."""
        if data is None:
            return pd.DataFrame(self.fitted_values)
        chain, frame = self._chain, self._new_rows(data)
        columns, outcomes = Columns(frame, self._setup.roles), chain.panel.outcomes
        if not chain.model.shares and outcomes[0].column:
            columns.expect(outcomes[0].column, chain.states)
        rows = np.flatnonzero(~missing_states(outcomes, columns))
        origins = np.full((len(frame), len(chain.states)), np.nan)
        origins[rows] = state_columns(outcomes, chain.states, columns, rows)
        terms = self._new_terms(frame, chain.model.terms) if chain.model.free else None
        return pd.DataFrame(self._following(origins, terms), frame.index, self._equations)

    def marginal_effects(self, at: result.At | None = None, level: float = 0.95) -> pd.DataFrame:
        """Return each transition probability's derivative in each covariate.

        A logit's are the ``average`` over each origin's rows (the default), or are at their
        ``means``. Those of cross moments are at the means, and have no standard errors.
        """
        model = self._chain.model
        if model.free:
            margins = self._margins(at or "average")
            slopes = margins.effect_slopes[:, :, model.varying]
            values = margins.effects[..., model.varying]
            errors = delta_errors(slopes, self._blocks()[:, None])
        elif at in (None, "means"):
            values = self._extra.effects[..., model.varying]
            errors = np.full_like(values, np.nan)
        else:
            raise SettingError("at", "the effects of cross moments are at the 'means'. Use that.")
        levels = [self._equations, self._equations, [model.terms[i] for i in model.varying]]
        index = pd.MultiIndex.from_product(levels, names=["from", "to", "term"])
        return result.effects_frame(values, errors, index, level)

    def summary(self, level: float = 0.95) -> Summary:
        """Return the matrix and its stationary distribution, with any errors and effects."""
        model, plain = self._chain.model, super().summary(level)
        facts = [
            ("Transitions" if label == "Observations" else label, text)
            for label, text in plain.facts
            if label != "R-squared" and (label != "Covariance" or np.isfinite(self._cov).any())
        ]
        facts.append(("Data", "aggregate shares" if model.shares else "individuals' histories"))
        if model.terms:
            facts.append(("Covariates", "logit" if model.free else "cross moments"))
        facts.append(self._noise_fact(self._usual_support()))
        tables = []
        if self.converged:
            facts += self._entropy_facts()
            rows = list(zip(model.states, self._matrix, strict=True))
            if (shares := stationary_distribution(self._matrix)) is not None:
                rows.append(("Stationary", shares))
            cells = [[name, *(fixed(x, 4) for x in row)] for name, row in rows]
            tables.append(Table(["From, to", *model.states], cells))
            tables += plain.tables if np.isfinite(self._cov).any() else []
            if self._has_effects:
                title = "Average effect" if model.free else "Effect at the means"
                effects = self.marginal_effects(level=level)
                tables.append(inference_table(title, effects, level))
        notes = [_HELD] * (self.converged and self._has_effects and not model.free)
        title = f"markov fit of {model.outcome}"
        return Summary(title, facts, tables, [*notes, *plain.notes])

    def to_dict(self) -> dict[str, Any]:
        """Add the states, the matrix with its errors, the stationary distribution and effects."""
        record = super().to_dict() | {"states": self._equations, "gaps": self._chain.panel.gaps}
        if not self.converged:
            return record

        shares = stationary_distribution(self._matrix)
        record |= {
            **self._comparison(),
            "transition_matrix": as_plain(self.transition_matrix),
            "transition_std_errors": as_plain(self.transition_std_errors),
            "stationary_distribution": None
            if shares is None
            else as_plain(self.stationary_distribution),
            "normalised_entropy": as_plain(self.normalised_entropy),
        }
        if self._has_effects:
            record["marginal_effects"] = result.effects_record(self.marginal_effects())
        return record

    @cached_property
    def _chain(self) -> Chain:
        return Chain(self._setup)

    @property
    def _has_effects(self) -> bool:
        return bool(self._chain.model.free or (self._chain.model.terms and self._noisy))

    def _lacks(self) -> dict[str, str | None]:
        terms = self._chain.model.terms
        need = "noise, for their multipliers" if terms else "covariates in the formula"
        reason = None if self._has_effects else f"Marginal effects need {need}."
        return super()._lacks() | {"marginal_effects": reason}

    @property
    def _equations(self) -> list[str]:
        return list(self._chain.states)

    @property
    def _matrix(self) -> np.ndarray:
        details, count = self._solution.details, len(self._equations)
        values = details.derived.values if details and details.derived else self._solution.params
        return np.asarray(values)[: count**2].reshape(count, count)

    def _by_move(self, values: np.ndarray) -> pd.DataFrame:
        rows, columns = (pd.Index(self._equations, name=name) for name in ("from", "to"))
        return pd.DataFrame(values.reshape(len(rows), -1), rows, columns, copy=True)

    def _blocks(self) -> np.ndarray:
        """Return the covariance of each origin's (destination, term) coefficients."""
        model = self._chain.model
        count, size = len(model.states), len(model.states) * len(model.terms)
        owner, place = np.divmod(model.free, size)
        row, column = np.nonzero(owner[:, None] == owner)
        blocks = np.zeros((count, size, size))
        blocks[owner[row], place[row], place[column]] = self._cov[row, column]
        return blocks

    def _usual_support(self) -> str:
        support = getattr(self._details.extra, "error_support", None)
        return f"±{number(float(support.half_width))}" if support else "±1/√n for each origin"

    @property
    def _terms(self) -> np.ndarray:
        return self._chain.terms

    @property
    def _prior_rows(self) -> np.ndarray:
        return np.asarray(self._chain.origins @ self._chain.prior)

    def _logits(self) -> list[tuple[np.ndarray, int]]:
        return list(self._chain.logits().values())

    def _responses(self) -> np.ndarray:
        return self._chain.destinations

    def _fitted(self) -> np.ndarray:
        chain = self._chain
        return self._following(chain.origins, chain.terms if chain.model.free else None)

    def _following(self, origins: np.ndarray, terms: np.ndarray | None) -> np.ndarray:
        if terms is None:
            return np.asarray(origins @ self._matrix)
        with np.errstate(divide="ignore"):
            index = np.log(self._chain.prior) + np.tensordot(terms, self._extra.multipliers, (1, 2))
        return np.asarray(np.einsum("nk,nkj->nj", origins, special.softmax(index, axis=-1)))

    def _cautions(self) -> list[str]:
        return [*self._chain.cautions(self._found), *super()._cautions()]

    def _explain(self) -> str:
        return self._chain.failure(self._found)
