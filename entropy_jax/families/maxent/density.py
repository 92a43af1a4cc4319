"""A maximum entropy density on an interval.

It is the discrete solution on the nodes of a quadrature rule. A second rule integrates that
density again, and the panels on which the two disagree are cut until they agree.
"""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from entropy_jax.core.status import Status
from entropy_jax.families.maxent import checked, quadrature
from entropy_jax.families.maxent.estimate import MaxEnt
from entropy_jax.families.maxent.read import MomentProblem
from entropy_jax.families.maxent.result import MaxentResult, table
from entropy_jax.fitting.arguments import whole
from entropy_jax.report.tables.table import Table

_WANTED_ERROR = 1e-11
_SIZES = (4096, 32768)  # Nodes are padded to one of these, so that few programs are compiled.
_PARTS = 8
_MOST_ROUNDS = 60
_MOST_FAILURES = 14
_NARROWEST = 1e4 * np.finfo(float).eps  # A panel's width over its distance from zero.
_NARROWEST_SEARCHED = 1e-5  # On closer nodes, the rounding of x² would pass for a variance.
_BISECTIONS = 60


class MaxentDensity(MaxentResult):
    """A density on an interval. ``entropy_jax.maxent`` makes it."""

    _title = "Maximum entropy density"
    interval: tuple[float, float]
    quadrature_error: float
    """How far a finer rule is from the total mass, and from any moment in standard deviations."""

    def __init__(self, problem: MomentProblem, interval: tuple[float, float]) -> None:
        self._problem, self.interval = problem, interval
        lower, upper = interval
        edges = np.unique(np.r_[lower + (upper - lower) * quadrature.unit_edges()[:-1], upper])
        failures, previous = 0, np.inf
        for _ in range(_MOST_ROUNDS):
            x, weights, features, found = self._solve(edges)
            if found.status == Status.CONVERGED:
                errors = self._errors(features, found)
                error = float(errors.sum())
                largest = errors.max(initial=0, where=errors < np.inf)
                chosen = errors > max(1e-3 * largest, _WANTED_ERROR / len(errors))
            else:
                # The nodes may be too far apart where the search was piling up its mass.
                failures, error = failures + 1, np.nan
                heights = np.where(weights > 0, self._multipliers @ features, -np.inf)
                order = np.argsort(heights.reshape(-1, quadrature.NODES).max(axis=1))
                chosen = np.isin(np.arange(len(order)), order[-2:])
            narrowest = _NARROWEST_SEARCHED if np.isnan(error) else _NARROWEST
            chosen &= np.diff(edges) > narrowest * np.maximum(abs(edges[:-1]), abs(edges[1:]))
            edges = quadrature.split(edges, chosen, _PARTS)
            full = len(edges) * quadrature.NODES > _SIZES[-1]
            # A small error that no longer falls is rounding.
            done = error <= _WANTED_ERROR or 0.9 * previous < error < quadrature.ACCEPTED_ERROR
            if done or full or failures == _MOST_FAILURES or not chosen.any():
                break
            previous = error
        masses = np.reshape(found.probabilities, (-1, quadrature.NODES)).sum(axis=1)
        self.quadrature_error = error
        self._cumulative = np.r_[0, np.cumsum(masses)]
        if found.status == Status.CONVERGED and error > quadrature.ACCEPTED_ERROR:
            found = _with_status(found, Status.NOT_CONVERGED)
        super().__init__(problem, x, weights, features, found)

    def pdf(self, x: Any) -> Any:
        """Return the density at ``x``; zero outside the interval."""
        values = self._points("x", x)
        inside = (values >= self.interval[0]) & (values <= self.interval[1])
        density = np.where(np.isnan(values), np.nan, 0)
        density[inside] = self._density(values[inside])
        return density[()]

    def cdf(self, x: Any) -> Any:
        """Return the probability of ``x`` or less."""
        values = np.clip(self._points("x", x), *self.interval)
        panel = np.searchsorted(self._edges[1:-1], values, side="right")
        below = self._cumulative[panel] + self._mass(self._edges[panel], values)
        return np.where(values == self.interval[1], 1, np.minimum(below, 1))[()]

    def quantile(self, probability: Any) -> Any:
        """Return the value that has this ``probability`` below it."""
        shares = self._points("probability", probability)
        checked.number("probability", shares, lambda p: (p >= 0) & (p <= 1), "a number in [0, 1]")
        panel = np.searchsorted(self._cumulative[1:-1], shares)
        start = low = self._edges[panel]
        high, wanted = self._edges[panel + 1], shares - self._cumulative[panel]
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            enough = self._mass(start, middle) >= wanted
            low, high = np.where(enough, low, middle), np.where(enough, middle, high)
        return np.select([shares == 0, shares == 1], self.interval, high)[()]

    def moment(self, order: int, *, central: bool = False) -> float:
        """Return the mean of x^order or, if ``central``, of (x - mean)^order."""
        origin = self._masses @ self._x if central else 0
        return float(self._masses @ (self._x - origin) ** whole("order", order, 0))

    @property
    def entropy(self) -> float:
        """The differential entropy."""
        return float(-special.rel_entr(self._masses, self._widths).sum())

    def _solve(self, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, MaxEnt]:
        """Solve on Gauss's nodes, and make that solution this density."""
        x, widths = (part.ravel() for part in quadrature.gauss(edges[:-1], edges[1:]))
        weights, features = self._problem.tabulate(x)
        weights, spare = weights * widths, min(size for size in _SIZES if size >= len(x)) - len(x)
        padded = np.pad(weights, (0, spare)), np.pad(features, ((0, 0), (0, spare)))
        found = self._problem.solve(*padded)
        found = found._replace(probabilities=found.probabilities[: len(x)])
        if found.on_edge:
            found = _with_status(found, Status.INFEASIBLE)
        self._edges, self._widths, self._multipliers = edges, widths, np.asarray(found.multipliers)
        if found.status == Status.CONVERGED:
            self._log_total = special.logsumexp(self._log_kernel(x), b=widths)
        return x, weights, features, found

    def _errors(self, features: np.ndarray, found: MaxEnt) -> np.ndarray:
        """Return by how much the two rules differ on each panel."""
        nodes, widths = quadrature.check(self._edges)
        masses, x = np.asarray(found.probabilities), nodes.ravel()
        means = (features @ masses)[:, None]
        spread = np.sqrt((features - means) ** 2 @ masses)[:, None]

        def integrals(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
            standard = ((values - means) / spread)[np.asarray(found.independent)]
            terms = np.where(weights == 0, 0, np.vstack([weights, standard * weights]))
            return np.asarray(terms.reshape(len(terms), len(nodes), -1).sum(axis=-1))

        with np.errstate(all="ignore"):
            again = integrals(self._problem.features(x), self._density(x) * widths.ravel())
            errors = np.abs(again - integrals(features, masses)).max(axis=0)
        return np.where(np.isnan(errors), np.inf, errors)

    def _log_kernel(self, x: np.ndarray) -> np.ndarray:
        problem, used = self._problem, self._multipliers != 0
        weights, gaps = problem.weights(x), problem.features(x) - problem.targets[:, None]
        with np.errstate(all="ignore"):
            logs = np.log(weights) + self._multipliers[used] @ gaps[used]
        return np.where(weights == 0, -np.inf, logs)

    def _density(self, x: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore"):
            return np.asarray(np.exp(self._log_kernel(x) - self._log_total))

    def _mass(self, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        nodes, widths = quadrature.gauss(np.asarray(lower), np.asarray(upper))
        density = self._density(nodes.ravel()).reshape(nodes.shape)
        return np.asarray(np.sum(np.where(widths == 0, 0, density) * widths, axis=-1))

    def _points(self, name: str, given: Any) -> np.ndarray:
        _ = self._solution
        return np.asarray(checked.real_numbers(name, given))

    def _lacks(self) -> dict[str, str | None]:
        return {"probabilities": "A density has no probabilities. Use pdf or cdf."}

    def _explain(self) -> str:
        if np.isnan(self.quadrature_error):  # The search itself failed.
            return super()._explain()
        return (
            f"No solution: two quadrature rules still differ by {self.quadrature_error:.2g}. "
            "A function may be too rough, or the density may have a pole. A pole is resolved "
            "best at x = 0, so measure x from there."
        )

    def _facts(self) -> list[tuple[str, str]]:
        interval = "Interval", f"{self.interval[0]:.6g} to {self.interval[1]:.6g}"
        return [interval, *super()._facts(), ("Quadrature error", f"{self.quadrature_error:.0e}")]

    def _table(self) -> Table:
        shares = [0.05, 0.25, 0.5, 0.75, 0.95]
        x = self.quantile(shares)
        return table(pd.DataFrame({"quantile": x, "density": self.pdf(x)}, shares), "Probability")


def _with_status(found: MaxEnt, status: Status) -> MaxEnt:
    return found._replace(status=np.int32(status))  # type: ignore[arg-type]
