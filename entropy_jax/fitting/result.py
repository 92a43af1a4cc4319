"""What ``fit`` returns."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Literal

import pandas as pd

from entropy_jax.fitting import hypotheses
from entropy_jax.fitting.bootstrap import Bootstrap, bootstrap
from entropy_jax.fitting.cross_validation import (
    Candidates,
    CrossValidation,
    cross_validate,
    stretches_and_weights,
)
from entropy_jax.fitting.distributions import EntropyMeasures
from entropy_jax.fitting.hypotheses import HypothesisTest
from entropy_jax.fitting.instruments import Instrumented
from entropy_jax.fitting.outcome import warn
from entropy_jax.fitting.sensitivity import Sensitivity, sensitivity
from entropy_jax.fitting.solving import Bound, bound
from entropy_jax.fitting.summary import as_dict, summarise
from entropy_jax.report.fit_summary import Summarised, Summary
from entropy_jax.specs import resampling_rules


class Fit(EntropyMeasures, Instrumented, Summarised):
    """One model fitted to data. ``entropy_jax.fit`` makes it."""

    def summary(self, level: float = 0.95) -> Summary:
        """Return tables to ``print``, to show in a notebook or to write ``as_latex()``."""
        return summarise(self, self._setup, level)

    def to_dict(self) -> dict[str, Any]:
        """Return the main results as plain data, with None for a number that does not exist."""
        return as_dict(self, self._setup)

    def wald_test(self, hypothesis: str | Sequence[str]) -> HypothesisTest:
        """Test equalities jointly, such as ``"x1 = 0, x2/x3 = 1"``, with the fit's covariance."""
        return hypotheses.wald_test(self._setup, self._solution, self._cov, hypothesis)

    def entropy_ratio_test(
        self, hypothesis: str | Sequence[str], *, scaled: bool = True
    ) -> HypothesisTest:
        """Test equalities by the entropy that is lost when they are imposed on one equation.

        Unless ``scaled``, the statistic is twice that loss, and its size depends on error_support.
        """
        return hypotheses.entropy_ratio_test(self._setup, self._solution, hypothesis, scaled)

    def sensitivity(self) -> Sensitivity:
        """Return every estimate's derivative in every support bound, prior and the weight."""
        found = sensitivity(self._setup, self._entropy, self.std_errors)
        unshrunk = self._unshrunk
        pulls = unshrunk.cautions(self._setup, self._solution, self._cov) if unshrunk else ()
        local = "Derivatives describe small changes only, and understate what these supports do."
        found = replace(found, warnings=tuple(f"{local} {text}" for text in pulls))
        warn(found.warnings)
        return found

    def cross_validate(
        self,
        *,
        stretch: Candidates = None,
        weight: Candidates = None,
        folds: int = 5,
        seed: int = 0,
    ) -> "CrossValidation[Fit]":
        """Score every pair of ``stretch`` and ``weight`` by its error on held-out rows.

        By default the stretch runs from 1/8 to 8 times this fit's, and the weight is this fit's.
        """
        if seed and self._setup.serial:
            warn(["seed: this has no effect, since a time series is split into runs. Remove it."])
        axes = stretches_and_weights(self._setup, stretch, weight)
        return cross_validate(self._setup, axes, folds, seed, type(self))

    def bootstrap(
        self,
        replications: int = 1000,
        *,
        method: Literal["pairs", "residual", "wild", "block"] | None = None,
        block_length: int | None = None,
        seed: int = 0,
    ) -> Bootstrap:
        """Refit to resamples, all in one batch.

        The method is ``block`` for a fit with the ``hac`` covariance and ``pairs`` otherwise,
        unless it is given. Clusters are kept whole. Blocks have n^(1/3) rows by default.
        """
        result = self._bootstrap(replications, method, block_length, seed)
        warn(result.warnings)
        return result

    def _bootstrap(
        self, draws: int, method: str | None, length: int | None, seed: int
    ) -> Bootstrap:
        return bootstrap(self._setup, *self._resampled(), draws, method, length, seed)

    def _resampled(self) -> tuple[Bound, pd.Series]:
        """Return what the bootstrap fits to each resample, and its estimates from the data."""
        return bound(self._setup), self.params

    def _lacks(self) -> dict[str, str | None]:
        setup, spec = self._setup, self._setup.spec

        def needs(purpose: str, setting: str) -> str | None:
            problem = f"{purpose} needs an estimator with '{setting}', and {spec.kind} has none."
            advice = "Use an entropy estimator such as gme."
            return None if setting in type(spec).model_fields else f"{problem} {advice}"

        def breaks_rows(purpose: str) -> str | None:
            if problem := resampling_rules.breaks_series(spec, purpose):
                return f"{problem} Simulate the model in a study instead."
            return setup.breaks_groups(purpose)

        ratio = "The entropy-ratio test counts every row as free, and absorb has used some up."
        nonlinear = setup.not_linear("Cross-validation", "See its sensitivity() instead.")
        return super()._lacks() | {
            "sensitivity": needs("A sensitivity", "supports"),
            "entropy_ratio_test": needs("The entropy-ratio test", "restrictions")
            or (None if setup.absorbed is None else f"{ratio} Use wald_test.")
            or hypotheses.why_no_entropy_ratio(setup, self._found),
            "cross_validate": needs("Cross-validation", "stretch")
            or breaks_rows("Cross-validation")
            or (None if setup.predicts else nonlinear),
            "bootstrap": breaks_rows("The bootstrap"),
        }
