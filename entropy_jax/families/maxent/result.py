"""What ``maxent`` returns for any variable, and for a discrete one."""

from collections.abc import Callable, Iterator
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from entropy_jax.core.status import Status
from entropy_jax.families.maxent.estimate import MaxEnt
from entropy_jax.families.maxent.explain import explain
from entropy_jax.families.maxent.read import Function, MomentProblem
from entropy_jax.fitting.intervals import number_table
from entropy_jax.fitting.outcome import Outcome
from entropy_jax.report.fit_summary import Summarised, Summary
from entropy_jax.report.formats import number
from entropy_jax.report.tables.table import Table
from entropy_jax.specs.errors import listing


class MaxentResult(Outcome[MaxEnt], Summarised):
    """A distribution that was found from its moments. Entropies are in nats."""

    _refusal = "The problem is {status}, so it has no numbers. {message}"
    _title: str
    _labels: pd.Index | None = None

    def __init__(
        self,
        problem: MomentProblem,
        x: np.ndarray,
        weights: np.ndarray,
        features: np.ndarray,
        found: MaxEnt,
    ) -> None:
        self._problem, self._x, self._features = problem, x, features
        self._prior = weights / weights.sum()
        super().__init__(found)
        if self.converged and problem.noise:
            self.message = self._departure()

    @property
    def multipliers(self) -> pd.Series:
        """Each moment's λ: the distribution is proportional to prior·exp(Σ λ·function)."""
        values = np.where(self._solution.on_edge, np.nan, self._solution.multipliers)
        return pd.Series(values, self._problem.names, name="multiplier")

    @property
    def moments(self) -> pd.DataFrame:
        """Each moment's ``target``, its ``fitted`` value, and the ``error`` that noise took up."""
        columns = {
            "target": self._problem.targets,
            "fitted": self._features @ self._masses,
            "error": self._solution.errors,
        }
        return pd.DataFrame(columns, self._problem.names)

    @property
    def entropy(self) -> float:
        """Shannon's entropy."""
        return float(special.entr(self._masses).sum())

    @property
    def cross_entropy(self) -> float:
        """The Kullback-Leibler divergence from the prior."""
        return float(special.kl_div(self._masses, self._prior).sum())

    def expect(self, function: str | Callable[[np.ndarray], Any]) -> float:
        """Return the mean of an expression in x, such as ``"log(x)"``, or of a function."""
        masses, values = self._masses, Function(("function",), function)(self._x, self._labels)
        return float(masses[masses > 0] @ values[masses > 0])

    def summary(self) -> Summary:
        """Return tables to ``print``, to show in a notebook or to write ``as_latex()``."""
        facts = [("Status", self.status)]
        if not self.converged:
            return Summary(self._title, facts, [], [self.message])
        moments = self.moments.assign(multiplier=self.multipliers)
        moments = moments if self._problem.noise else moments.drop(columns=["fitted", "error"])
        notes = [*filter(None, [self.message]), *(f"Warning: {text}" for text in self.warnings)]
        return Summary(self._title, facts + self._facts(), [table(moments), self._table()], notes)

    def _facts(self) -> list[tuple[str, str]]:
        return [
            ("Entropy", f"{number(self.entropy)} nats"),
            ("Cross entropy", f"{number(self.cross_entropy)} nats"),
        ]

    def _table(self) -> Table:
        raise NotImplementedError

    def _departure(self) -> str:
        """Say which moments the noise has moved from their targets."""
        moments = self.moments
        moved = [
            f"{name} is {target - error:.7g} in place of {target:.7g}"
            for name, target, _, error in moments.itertuples()
            if abs(error) > 1e-10 * max(abs(target), 1e-5)
        ]
        if not moved:
            return "Every moment is met."
        others = " Every other moment is met." * (len(moved) < len(moments))
        return f"Noise moved the moments from their targets: the mean of {listing(moved)}.{others}"

    def _explain(self) -> str:
        status, density = Status(int(self._found.status)), self._labels is None
        return explain(self._problem, status, self._prior, self._features, density=density)

    def _cautions(self) -> Iterator[str]:
        if self._found.on_edge:
            yield (
                "The moments are on the edge of what is attainable. This is the limiting "
                "distribution, and no finite multipliers describe it."
            )
        elif repeated := list(compress(self._problem.names, ~self._found.independent)):
            problem = "Implied by the moments before it, and so given the multiplier zero"
            yield f"{problem}: {listing(repeated)}."

    @property
    def _masses(self) -> np.ndarray:
        return np.asarray(self._solution.probabilities)


class MaxentDistribution(MaxentResult):
    """Probabilities of outcomes. ``entropy_jax.maxent`` makes it."""

    _title = "Maximum entropy distribution"

    def __init__(self, problem: MomentProblem, labels: pd.Index) -> None:
        self._labels = labels
        numeric = pd.api.types.is_numeric_dtype(labels)
        x = labels.to_numpy(float if numeric else object)
        weights, features = problem.tabulate(x, labels)
        super().__init__(problem, x, weights, features, problem.solve(weights, features))

    @property
    def probabilities(self) -> pd.Series:
        """Each outcome's probability."""
        return pd.Series(self._masses, self._labels, name="probability", copy=True)

    @property
    def divergence(self) -> float:
        """The Cressie-Read divergence from the prior; ``cross_entropy`` unless power was given."""
        return float(self._solution.divergence)

    @property
    def normalised_entropy(self) -> float:
        """The entropy over that of the prior: 1 where the moments leave the prior as it is."""
        whole = special.entr(self._prior).sum()
        return float(self.entropy / whole) if whole else np.nan

    def _facts(self) -> list[tuple[str, str]]:
        facts = super()._facts()
        if power := self._problem.power:
            size = "infinite" if np.isinf(self.divergence) else number(self.divergence)
            facts.append(("Cressie-Read", f"{size}, with power = {power:g}"))
        return facts

    def _lacks(self) -> dict[str, str | None]:
        reason = "A distribution on outcomes has no density. Use probabilities, or expect()."
        return dict.fromkeys(("pdf", "cdf", "quantile", "moment"), reason)

    def _table(self) -> Table:
        columns = {"prior": self._prior, "probability": self._masses}
        return table(pd.DataFrame(columns, self._labels), "Outcome")


def table(frame: pd.DataFrame, heading: str = "Moment") -> Table:
    """Return a frame of numbers as a summary's table."""
    return number_table([heading, *(name.capitalize() for name in frame.columns)], frame)
