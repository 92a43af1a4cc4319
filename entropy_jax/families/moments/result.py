"""What ``fit`` returns for moment conditions."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, cast

import numpy as np
import pandas as pd

from entropy_jax.core.status import Status
from entropy_jax.estimators.result import Details, Estimate
from entropy_jax.families.moments.inference import Implied
from entropy_jax.families.moments.likelihood_ratio import Profile, named
from entropy_jax.families.moments.settings import MomentSpec
from entropy_jax.fitting.arguments import tail
from entropy_jax.fitting.hypotheses import HypothesisTest
from entropy_jax.fitting.identification import explain_singularity
from entropy_jax.fitting.outcome import FitError
from entropy_jax.fitting.result import Fit
from entropy_jax.report.fit_summary import Summary
from entropy_jax.specs.errors import one_of, quoted

_TEST_COLUMNS = ["statistic", "df", "pvalue"]


class MomentFit(Fit):
    """A fit by ``el``, ``et``, ``cressie-read``, ``cue`` or ``gmm``, or of a moment function."""

    @property
    def implied_probabilities(self) -> pd.Series:
        """The probabilities of the rows under which every moment has mean zero."""
        values = _implied(self._solution).probabilities
        return pd.Series(values, self._setup.dataset.index, name="probability", copy=True)

    @property
    def multipliers(self) -> pd.Series:
        """Each moment's λ: a row's probability is ∝ (1 + power × λᵀg)^(1/power)."""
        values = _implied(self._solution).multipliers
        return pd.Series(values, self._moment_names, name="multiplier", copy=True)

    @property
    def multiplier_std_errors(self) -> pd.Series:
        """The standard errors of the multipliers, which are all zero in the population."""
        variances = np.maximum(np.diagonal(_implied(self._solution).multiplier_cov), 0)
        return pd.Series(np.sqrt(variances), self._moment_names, name="std_error")

    @property
    def overidentification(self) -> pd.DataFrame:
        """The ``statistic``, ``df`` and ``pvalue`` of J, LR and LM; empty if exactly identified."""
        tests = cast(Details, self._solution.details).tests
        if tests is None:
            return pd.DataFrame(columns=_TEST_COLUMNS)
        columns = (tests.statistics, len(self._moment_names) - len(self.params), tests.pvalues)
        names = list(self._spec.test_names(self._setup.model))
        return pd.DataFrame(dict(zip(_TEST_COLUMNS, columns, strict=True)), names)

    def likelihood_ratio_test(self, hypothesis: str | Sequence[str]) -> HypothesisTest:
        """Test equalities, such as ``"x1 = 0, x2/x3 = 1"``, by the rise in the divergence.

        The statistic is infinite if no probabilities on the rows can meet the hypothesis.
        """
        return Profile(self._setup, self._solution).test(hypothesis)

    def likelihood_ratio_interval(
        self, level: float = 0.95, parameters: str | Sequence[str] | None = None
    ) -> pd.DataFrame:
        """Return the ``lower`` and ``upper`` ends of the values that the test does not reject.

        It is the piece of that set around the estimate. Under weak instruments an end can be
        infinite. An interval that needs a restricted fit which fails is NaN, with a warning.
        """
        tail(level)
        profile, names = Profile(self._setup, self._solution), self._setup.names
        chosen = [parameters] if isinstance(parameters, str) else list(parameters or names)
        ends = []
        for name in chosen:
            one_of("parameters", name, names)
            try:
                ends.append(profile.interval(names.index(name), level))
            except FitError as error:
                warnings.warn(f"{name} has no interval. {error}", stacklevel=2)
                ends.append([math.nan, math.nan])
        return pd.DataFrame(ends, chosen, ["lower", "upper"])

    @property
    def rsquared(self) -> float | pd.Series:
        """As for any fit; NaN for a moment function, which has no residuals."""
        return super().rsquared if self._setup.predicts else math.nan

    def summary(self, level: float = 0.95) -> Summary:
        """Return the usual tables, with the method and the count of moments."""
        summary, setup = super().summary(level), self._setup
        facts = [fact for fact in summary.facts if setup.predicts or fact[0] != "R-squared"]
        facts.insert(2, ("Method", self._method()))
        facts.insert(3, ("Moments", f"{len(self._moment_names)} for {len(setup.names)} parameters"))
        if not self.converged:
            return replace(summary, facts=facts)
        if setup.cov_type == "unadjusted":
            own = "the estimator's own, which allows for heteroskedasticity"
            facts = [(label, own if label == "Covariance" else text) for label, text in facts]
        notes = list(summary.notes)
        if not self._spec.test_names(setup.model):
            notes.insert(0, "The model is exactly identified, so its moments cannot be tested.")
        elif self._dependent:
            notes.insert(0, "The tests of over-identification need independent rows: none is made.")
        return replace(summary, facts=facts, notes=notes)

    def to_dict(self) -> dict[str, Any]:
        """Add the ``multipliers``, and the tests under ``overidentification`` where they hold."""
        record = super().to_dict()
        if self.converged:
            record["multipliers"] = self.multipliers.to_dict()
            tests = None if self._dependent else self.overidentification.to_dict("index")
            record["overidentification"] = tests
        return record

    @property
    def _spec(self) -> MomentSpec:
        return cast(MomentSpec, self._setup.spec)

    @property
    def _moment_names(self) -> list[str]:
        return list(self._spec.moment_names(self._setup.model))

    @property
    def _dependent(self) -> bool:
        return self._setup.cov_type in ("clustered", "hac")

    def _method(self) -> str:
        settings = self._setup.arguments()
        return {
            "el": "empirical likelihood",
            "et": "exponential tilting",
            "cue": "continuously updated GMM",
            "cressie-read": f"Cressie-Read, power {settings['power']:g}",
            "gmm": "iterated GMM" if settings["iterate"] else "two-step GMM",
        }[self._spec.member]

    def _lacks(self) -> dict[str, str | None]:
        setup = self._setup

        def independence(purpose: str) -> str | None:
            problem = f"{purpose} assumes independent rows, and this fit is {setup.cov_type}."
            return f"{problem} Use wald_test, conf_int or bootstrap." if self._dependent else None

        no_ratio = independence("A likelihood ratio")
        if self._spec.member == "gmm":
            no_ratio = "gmm has no likelihood. Use wald_test, or fit by el, et or cue."
        lacks = super()._lacks() | {
            "multipliers": None,
            "multiplier_std_errors": independence("The multipliers' covariance"),
            "overidentification": independence("A test of over-identification"),
            "likelihood_ratio_test": no_ratio,
            "likelihood_ratio_interval": no_ratio,
            "entropy_ratio_test": "The entropy-ratio test is for estimators with supports. "
            "Use likelihood_ratio_test or wald_test.",
        }
        if setup.predicts:
            return lacks
        reason = setup.not_linear("A fitted value or residual", "Evaluate your function at params.")
        return lacks | dict.fromkeys(("fitted_values", "residuals", "predict"), reason)

    def _explain(self) -> str:
        setup, implied = self._setup, _implied(self._found)
        other = "" if setup.linear else " another start,"
        if self._found.status == Status.NOT_FINITE and not setup.linear:
            return "No solution: the moments or their slopes are not finite at start. Change start."
        if self._found.status == Status.SINGULAR:
            return f"No solution: {self._singularity(implied)}"
        if self._found.status == Status.INFEASIBLE or implied.outside:
            signed = [
                name for name, sign in zip(self._moment_names, implied.signs, strict=True) if sign
            ]
            culprit = f"moment {quoted(signed[:1])}" if signed else "a combination of the moments"
            doubt = " With so few rows it may have missed a solution."
            return (
                "No solution: zero is outside the convex hull of the moments wherever the search "
                "went, so no probabilities on the rows give them a mean of zero there."
                f"{doubt * (self.status != 'infeasible')} It came closest at "
                f"{named(setup.names, implied.last)}, where {culprit} never changes sign. Try"
                f"{other} fewer moments or more rows, or cue or gmm, which need no probabilities."
            )
        if implied.diverged:
            cause = "instruments are too weak" if setup.linear else "moments say too little"
            return (
                f"No solution: the divergence keeps falling as the estimates run off to infinity. "
                f"The {cause} to bound them. Try{other} gmm, or an entropy estimator with supports."
            )
        advice = "" if setup.linear else " Or change start."
        return f"No solution. {Status(int(self._found.status)).advice}{advice}"

    def _singularity(self, implied: Implied) -> str:
        setup, count = self._setup, len(self._moment_names)
        rows = np.count_nonzero(setup.weights)
        if setup.linear and (
            found := explain_singularity(setup.values, setup.weights, setup.model)
        ):
            return f"{found}. Change the model."
        if rows <= count:
            return f"there are {rows} rows for {count} moments. Use fewer moments than rows."
        if setup.linear:
            cause = "as when a dummy marks a single row, or equations share their errors"
            return f"the moments are collinear at the estimate, {cause}. Change the model."
        return (
            f"at {named(setup.names, implied.last)} the moments are collinear, or do not move with "
            "every parameter. Remove a moment or parameter that repeats others, or change start."
        )


def _implied(estimate: Estimate) -> Implied:
    return cast(Implied, cast(Details, estimate.details).extra)
