"""What ``fit`` returns for the ``maxent`` estimator."""

from functools import cached_property
from typing import Any, cast

import numpy as np
import pandas as pd

from entropy_jax.core.status import Status
from entropy_jax.estimators.result import Details
from entropy_jax.families.maxent.density import MaxentDensity
from entropy_jax.families.maxent.model import check_interval
from entropy_jax.families.maxent.read import Function, MomentProblem
from entropy_jax.families.maxent.result import MaxentDistribution, table
from entropy_jax.families.maxent.settings import Maxent
from entropy_jax.fitting import covariance, diagnosis, summary
from entropy_jax.fitting.result import Fit
from entropy_jax.report.fit_summary import Summary


class MaxentFit(Fit):
    """The maximum entropy distribution of one variable. Its parameters are the multipliers."""

    _no_supports = "Multipliers have no supports. Read entropies from distribution."

    @cached_property
    def distribution(self) -> MaxentDistribution | MaxentDensity:
        """What ``entropy_jax.maxent`` gives for the sample's moments, with its own status."""
        spec, (targets, noise, *_) = self._spec, self._details.extra
        names = self._setup.names
        functions = [Function(("moments", name), name) for name in names]
        prior = None if spec.prior is None else Function(("prior",), spec.prior)
        problem = MomentProblem(names, targets, functions, prior, noise, spec.power)
        if spec.outcomes is None:
            return MaxentDensity(problem, check_interval(spec.interval))
        return MaxentDistribution(problem, self._outcomes)

    @property
    def probabilities(self) -> pd.DataFrame:
        """Each outcome's estimated ``probability`` and its ``std_error``."""
        derived = cast(Details, self._solution.details).derived
        assert derived is not None
        errors, (*_, influence, shifts) = derived.std_errors, self._details.extra
        if self._setup.cov_type != "unadjusted":
            of_moments = self._solution._replace(details=Details(influence))
            cov = covariance.covariance(self._setup, of_moments)
            errors = np.sqrt(np.maximum(np.sum(shifts @ cov * shifts, axis=1), 0))
        return pd.DataFrame({"probability": derived.values, "std_error": errors}, self._outcomes)

    @property
    def multipliers(self) -> pd.Series:
        """The same as ``params``."""
        return self.params

    def summary(self, level: float = 0.95) -> Summary:
        """Add the distribution's facts and table, and leave out R-squared."""
        plain = super().summary(level)
        if not self.converged:
            return plain
        found, tables = self.distribution, list(plain.tables)
        facts = [fact for fact in plain.facts if fact[0] != "R-squared"]
        if found.converged:
            facts += found._facts()
        if self._spec.outcomes is not None:
            tables.append(
                table(self.probabilities.rename(columns={"std_error": "std. error"}), "Outcome")
            )
        elif found.converged:
            tables.append(found._table())
        notes = [found.message] if found.converged and found.message else []
        return Summary(plain.title, facts, tables, [*notes, *plain.notes])

    def to_dict(self) -> dict[str, Any]:
        """Return the main results as plain data, with None for a number that does not exist."""
        moments = pd.Series(self._details.extra.targets, self._setup.names)
        record = super().to_dict() | {"moments": summary.as_plain(moments)}
        record.pop("rsquared", None)
        if self.converged and self._spec.outcomes is not None:
            named = self.probabilities.set_axis(self._spec.probability_names())
            record["probabilities"] = summary.as_plain(named)
        return record

    @property
    def rsquared(self) -> float:
        """NaN: a distribution has no residuals."""
        return np.nan

    @property
    def _spec(self) -> Maxent:
        return cast(Maxent, self._setup.spec)

    @property
    def _outcomes(self) -> pd.Index:
        values = np.array(self._spec.outcomes)
        whole = (values % 1 == 0).all() and np.abs(values).max() < 2**53
        return pd.Index(values.astype(int) if whole else values, name="outcome")

    def _lacks(self) -> dict[str, str | None]:
        problem = "maxent estimates a distribution, so it has no predictions or residuals."
        lacks = super()._lacks() | {"multipliers": None, "probabilities": None}
        if self._spec.outcomes is None:
            lacks["probabilities"] = "A density has no probabilities. Use distribution.pdf or .cdf."
        names = ("fitted_values", "residuals", "predict")
        return lacks | dict.fromkeys(names, f"{problem} Use distribution.")

    def _explain(self) -> str:
        setup, values = self._setup, self._responses()[:, 0]
        for name in setup.names:
            undefined = ~np.isfinite(Function((), name)(values)) & (setup.weights > 0)
            if undefined.any():
                rows = setup.rows(np.flatnonzero(undefined))
                return f"No solution: {name} is not finite in {rows}. Match another function."
        found = self.distribution
        if not found.converged:
            return " ".join([found.message, *self._strays()])
        if self._found.status == Status.NOT_FINITE and found._solution.on_edge:
            return (
                "No solution: the sample's moments are on the edge of what is attainable, where "
                "the multipliers are infinite. Give the moments an error_support, or read the "
                "limiting probabilities from the fit's distribution."
            )
        return (
            "No solution: the density is too narrow or too rough for this estimator's fixed "
            "quadrature rule. Narrow the interval, or use the fit's distribution, which adapts."
        )

    def _cautions(self) -> list[str]:
        cautions = [*self._strays(), *diagnosis.row_cautions(self._setup)]
        repeated = np.array(self._setup.names)[np.isnan(np.diagonal(self._cov))]
        for name in repeated:
            cautions.append(
                f"The moments before {name} imply it, so its multiplier is zero and has no "
                "standard error."
            )
        return cautions

    def _strays(self) -> list[str]:
        """Name the rows whose values the distribution cannot take."""
        spec, values = self._spec, self._responses()[:, 0]
        if spec.outcomes is None:
            lower, upper = check_interval(spec.interval)
            stray, where = (values < lower) | (values > upper), "in the interval"
        else:
            possible = np.array(spec.outcomes)[np.array(spec.prior or [1] * len(spec.outcomes)) > 0]
            stray, where = ~np.isin(values, possible), "among the possible outcomes"
        rows = np.flatnonzero(stray & (self._setup.weights > 0))
        if not len(rows):
            return []
        return [f"Some values are not {where}: see {self._setup.rows(rows)}."]
