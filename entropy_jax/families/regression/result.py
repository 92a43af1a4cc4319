"""The result of a GME regression: a fit with natural weights and the tests that were asked for."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from jax import Array

from entropy_jax.core.status import Flag, Status
from entropy_jax.core.support import Support
from entropy_jax.fitting.intervals import number_table
from entropy_jax.fitting.result import Fit
from entropy_jax.fitting.setup import Setup
from entropy_jax.fitting.summary import as_plain
from entropy_jax.programs.compiler import run
from entropy_jax.report.fit_summary import Summary
from entropy_jax.specs.errors import SettingError, listing


class RegressionFit(Fit):
    """A fit by ``gme``, ``gme-moment``, ``gme-ar1`` or ``gme-sur``."""

    def __init__(self, setup: Setup) -> None:
        if setup.spec.test_names(setup.model) and setup.cov_type != "unadjusted":
            problem = f"these assume errors of one variance, and this fit is {setup.cov_type}."
            raise SettingError("tests", f"{problem} Remove them, and call wald_test.")
        super().__init__(setup)

    @property
    def natural_weights(self) -> pd.Series | pd.DataFrame:
        """Each row's exp(λ)/Σexp(λ), by equation (Golan 2006, equation 6.22)."""
        with np.errstate(divide="ignore"):
            exponents = np.log(self._setup.weights)[:, None]
        entropy = self._entropy
        exponents = exponents + entropy.error_multipliers.T / entropy.error_support.half_width
        weights = np.exp(exponents - exponents.max(axis=0))
        return self._by_equation(weights / weights.sum(axis=0), self._setup.dataset.index)

    @property
    def tests(self) -> pd.DataFrame:
        """The ``statistic`` and ``pvalue`` of each test that the setting ``tests`` asks for."""
        details, names = self._solution.details, self._setup.spec.test_names(self._setup.model)
        values = np.transpose(details.tests) if details and details.tests else None
        values = None if self._found.flags & Flag.DOMINANT_ROWS else values
        return pd.DataFrame(values, list(names), ["statistic", "pvalue"], float)

    def summary(self, level: float = 0.95) -> Summary:
        """Add the tests."""
        summary = super().summary(level)
        if not self.converged or self.tests.empty:
            return summary
        table = number_table(["Test", "Statistic", "p-value"], self.tests)
        return replace(summary, tables=[*summary.tables, table])

    def to_dict(self) -> dict[str, Any]:
        """Add the tests. A statistic that is infinite is None, and has a p-value of zero."""
        record = super().to_dict()
        if self.converged and not self.tests.empty:
            record["tests"] = as_plain(self.tests)
        return record

    def _cautions(self) -> list[str]:
        setup, found = self._setup, super()._cautions()
        if not setup.spec.autocorrelated:
            return found
        # The quadratic approximation weighs the prior's curvature in ρ against the data's.
        size, weight = len(setup.model.parameters), setup.spec.model_dump()["weight"]
        variance = run(_variance_kernel, None, self._entropy.supports)[size:]
        squares = np.sum((self._responses() - self._fitted())[:-1] ** 2, axis=0)
        data = (1 - weight) * np.asarray(self._entropy.stiffness) * squares * variance
        if outweighed := [setup.names[size + i] for i in np.flatnonzero(data < weight)]:
            found.append(
                f"The prior counts for more than the data in {listing(outweighed)}, which is "
                "pulled towards the prior mean. To rely on the data, lower weight, or narrow "
                "error_support to {sigmas: 3, scale: residual}."
            )
        return found

    def _explain(self) -> str:
        if self._found.status != Status.SINGULAR:
            return super()._explain()
        problem = "the residuals of the equations are linearly dependent, or there are too few rows"
        return f"No solution: {problem}. Drop an equation, or use gme."


def _variance_kernel(_: None, supports: Support) -> Array:
    return supports.prior_moments()[1]
