"""Tests and intervals from the rise in a GEL fit's divergence when equalities are imposed."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import optimize, special

from entropy_jax.core.status import Status
from entropy_jax.estimators.result import Estimate
from entropy_jax.families.moments.estimate import Held
from entropy_jax.fitting import hypotheses
from entropy_jax.fitting.hypotheses import HypothesisTest
from entropy_jax.fitting.outcome import FitError
from entropy_jax.fitting.setup import Setup
from entropy_jax.fitting.solving import bound, sample
from entropy_jax.programs.binding import fit_once
from entropy_jax.programs.compiler import run

_MOST_LINEARISATIONS = 100
_SETTLED = 1e-7  # In standard errors.
_DOUBLINGS = 15


class Profile:
    """The least divergence under equalities, measured from that of an estimate."""

    def __init__(self, setup: Setup, estimate: Estimate) -> None:
        self.setup, self.estimate = setup, estimate
        self.params, self.cov = np.asarray(estimate.params), np.asarray(estimate.cov)
        self.errors = np.sqrt(np.diagonal(self.cov))

    def test(self, hypothesis: str | Sequence[str]) -> HypothesisTest:
        """Test equalities. Nonlinear ones are linearised afresh until their fit settles."""
        fit, statistic = self.estimate, math.nan
        for _ in range(_MOST_LINEARISATIONS):
            relations, values, normals = hypotheses.linearised(self.setup, fit, hypothesis)
            before = np.asarray(fit.params)
            statistic, fit = self._held(before, normals, -values)
            if (
                math.isinf(statistic)
                or (np.abs(fit.params - before) < _SETTLED * self.errors).all()
            ):
                return hypotheses.tested("Likelihood-ratio", relations, statistic)
        raise FitError("The fit under the hypothesis did not settle. Write it in a linear form.")

    def interval(self, position: int, level: float) -> list[float]:
        """Return the nearest values on each side that the test rejects; infinite if none is."""
        critical = special.ndtri((1 + level) / 2)
        normal = np.eye(len(self.params))[[position]]

        def excess(shift: float) -> float:
            statistic = self._held(self.params, normal, np.array([shift]))[0]
            # The root is close to linear in the shift. The cap stands in for an infinite one.
            return float(min(math.sqrt(statistic), 10 * critical + 1) - critical)

        def end(side: int) -> float:
            inner, outer = 0.0, side * critical * self.errors[position]
            for _ in range(_DOUBLINGS):
                if excess(outer) > 0:
                    tolerance = _SETTLED * self.errors[position]
                    return float(optimize.brentq(excess, inner, outer, xtol=tolerance))
                inner, outer = outer, 2 * outer
            return side * math.inf

        return [self.params[position] + end(side) for side in (-1, 1)]

    def _held(
        self, params: np.ndarray, normals: np.ndarray, change: np.ndarray
    ) -> tuple[float, Estimate]:
        """Fit with ``normals @ (estimate - params) = change``; return the statistic and the fit."""
        directions = self.cov @ normals.T
        start = params + directions @ np.linalg.solve(normals @ directions, change)
        # Padded to a square, so that every hypothesis shares one program.
        held = Held(start, np.pad(normals, ((0, len(params) - len(normals)), (0, 0))))
        setup = self.setup
        fit: Estimate = run(fit_once, *bound(setup, held=held), *sample(setup))
        status = Status(int(fit.status))
        if status == Status.INFEASIBLE:
            return math.inf, fit
        if status != Status.CONVERGED:
            where = named(setup.names, start)
            raise FitError(
                f"The restricted fit from {where} is {status.label}, so it has no ratio."
            )
        statistic = 2 * float(fit.objective - self.estimate.objective)
        if statistic < -1e-6 * (1 + self.estimate.objective):
            problem = f"The divergence is lower at {named(setup.names, fit.params)}"
            raise FitError(f"{problem}: the estimate is only a local minimum, and has no ratio.")
        return max(statistic, 0.0), fit


def named(names: Sequence[str], values: object) -> str:
    """Return "a = 1, b = 2"."""
    pairs = zip(names, np.asarray(values), strict=True)
    return ", ".join(f"{name} = {value:.4g}" for name, value in pairs)
