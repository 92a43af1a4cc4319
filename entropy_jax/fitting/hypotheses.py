"""Tests of hypotheses that are written as text."""

from collections.abc import Sequence
from dataclasses import dataclass

import jax
import numpy as np
import scipy
from jax import Array

from entropy_jax.core.relations import Restrictions
from entropy_jax.core.status import Flag, Status
from entropy_jax.estimators.entropy_ratio import UNTESTABLE, entropy_ratios
from entropy_jax.estimators.result import Estimate
from entropy_jax.estimators.wald import delta_wald
from entropy_jax.fitting.outcome import FitError
from entropy_jax.fitting.setup import Setup
from entropy_jax.fitting.solving import entropy_of, solve
from entropy_jax.programs.compiler import run
from entropy_jax.specs.entropy import equalities
from entropy_jax.specs.errors import SettingError, within
from entropy_jax.specs.expressions import Relation


@dataclass(frozen=True, repr=False)
class HypothesisTest:
    """A statistic that is asymptotically χ² with ``df`` degrees of freedom under a hypothesis."""

    name: str
    hypothesis: str
    statistic: float
    df: int

    @property
    def pvalue(self) -> float:
        """The probability of a larger statistic under the hypothesis."""
        return float(scipy.special.chdtrc(self.df, self.statistic))

    def __repr__(self) -> str:
        """Return the result on one line."""
        return f"{self.name} test of {self.hypothesis}: {self._outcome()}"

    def _outcome(self) -> str:
        return f"chi2({self.df}) = {self.statistic:.5g}, p-value = {self.pvalue:.4g}"

    def _record(self) -> dict[str, float]:
        return {"statistic": self.statistic, "df": self.df, "pvalue": self.pvalue}


def tested(name: str, relations: Sequence[Relation], statistic: float) -> HypothesisTest:
    """Return the test of these equalities."""
    written = ", ".join(one.text for one in relations)
    return HypothesisTest(name, written, float(statistic), len(relations))


def wald_test(
    setup: Setup, estimate: Estimate, cov: np.ndarray, hypothesis: str | Sequence[str]
) -> HypothesisTest:
    """Test by the delta method, which is exact for linear hypotheses."""
    relations, values, jacobian = linearised(setup, estimate, hypothesis)
    used = jacobian.any(axis=0)
    if np.isnan(cov[np.ix_(used, used)]).any():
        raise FitError("A Wald test needs a covariance, and this fit has none. See its warnings.")
    statistic, imposed = delta_wald(values, jacobian, cov)
    if np.isnan(statistic) or imposed:
        problem = (
            "its covariance is singular: a restriction fixes it, or there are too few clusters."
        )
        raise SettingError("hypothesis", f"{problem} Test fewer equalities.")
    return tested("Wald", relations, statistic)


def why_no_entropy_ratio(setup: Setup, estimate: Estimate) -> str | None:
    """Return why an estimator that takes restrictions has no entropy-ratio test, if it has none."""
    entropy = entropy_of(estimate)
    if entropy is None or entropy.errors.shape != (1, len(setup.weights)):
        return "The entropy-ratio test is for one equation in data form. Use wald_test."
    if setup.cov_type != "unadjusted":
        problem = "The entropy-ratio test assumes independent errors of one variance"
        return f"{problem}, and this fit is {setup.cov_type}. Use wald_test."
    if getattr(setup.spec, "weight", None) == 1:
        return "The entropy-ratio test needs weight on the errors. Set weight below 1."
    return None


def entropy_ratio_test(
    setup: Setup, estimate: Estimate, hypothesis: str | Sequence[str], scaled: bool
) -> HypothesisTest:
    """Fit again under the hypothesis, and compare the entropies."""
    entropy, settings = entropy_of(estimate), setup.spec.model_dump()
    assert entropy is not None
    if estimate.flags & UNTESTABLE:
        problem = "The entropy-ratio test needs every error strictly inside the support as given."
        raise FitError(f"{problem} Widen error_support.")
    if estimate.flags & Flag.DOMINANT_ROWS:
        raise FitError("A few rows carry this fit, so it has no tests. See its warnings.")

    relations = linearised(setup, estimate, hypothesis)[0]
    restrictions = [*settings["restrictions"], *(one.text for one in relations)]
    untested: dict[str, object] = {"tests": {}} if settings.get("tests") else {}
    restricted = solve(setup.changed(restrictions=restrictions, infeasible="fail", **untested))
    if restricted.status == Status.INFEASIBLE:
        problem = "The supports and the data rule the hypothesis out, so it has no entropy."
        raise FitError(f"{problem} Take it as rejected, or widen the supports.")
    if restricted.status != Status.CONVERGED:
        status = Status(int(restricted.status))
        raise FitError(f"The fit under the hypothesis is {status.label}. {status.advice}")
    rise = restricted.objective - estimate.objective
    ratio, unscaled = entropy_ratios(rise, settings["weight"], entropy, setup.weights)
    name = "Entropy-ratio" if scaled else "Unscaled entropy-ratio"
    return tested(name, relations, ratio if scaled else unscaled)


def linearised(
    setup: Setup, estimate: Estimate, hypothesis: str | Sequence[str]
) -> tuple[tuple[Relation, ...], np.ndarray, np.ndarray]:
    """Return the equalities, and their values and Jacobian at the estimate."""
    with within("hypothesis"):
        texts = [hypothesis] if isinstance(hypothesis, str) else hypothesis
        if not (isinstance(texts, Sequence) and texts and all(isinstance(t, str) for t in texts)):
            raise SettingError((), "expected text such as 'x1 + x2 = 1', or a list of it.")
        relations = tuple(one for text in texts for one in equalities(text, setup.names))
        restrictions = Restrictions.of(relations)
        values, jacobian = run(_linearise_kernel, None, restrictions, estimate.params)
        for one, value, slopes in zip(relations, values, jacobian, strict=True):
            if not (np.isfinite(value + slopes).all() and slopes.any()):
                raise SettingError((), f"'{one.text}' has no slope at the estimate. Rewrite it.")
        used = jacobian[:, jacobian.any(axis=0)]
        used = used / np.abs(used).max(axis=0)
        if np.linalg.matrix_rank(used / np.abs(used).max(axis=1)[:, None]) < len(relations):
            raise SettingError((), "one equality repeats or contradicts the others. Remove it.")
    return relations, values, jacobian


def _linearise_kernel(_: None, restrictions: Restrictions, params: Array) -> tuple[Array, Array]:
    return restrictions(params), jax.jacrev(restrictions.__call__)(params)
