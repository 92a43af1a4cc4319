"""What ``balance`` returns."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from entropy_jax.core.status import Flag, flag_labels
from entropy_jax.families.balancing.conflicts import vanished
from entropy_jax.families.balancing.estimate import Balanced
from entropy_jax.families.balancing.explain import achieved, explain
from entropy_jax.families.balancing.inputs import BalancingProblem, cell_name, text
from entropy_jax.fitting.outcome import Outcome


class Balance(Outcome[Balanced]):
    """A balanced table, or the reason why there is none.

    ``status`` is ``converged``, ``infeasible``, ``not_converged`` or ``not_finite``. Without a
    solution, ``message`` says why, ``rows_at_fault`` and ``columns_at_fault`` list the labels that
    it is about, and asking for numbers raises :class:`FitError`. With one, ``message`` says which
    totals are met, and how far noisy ones have moved.
    """

    _refusal = "{status}: {message}"

    def __init__(self, problem: BalancingProblem) -> None:
        self._problem, found = problem, problem.solve()
        self.iterations = int(found.iterations)
        self.flags = tuple(filter(None, flag_labels(int(found.flags)).split("|")))
        super().__init__(found)
        self.warnings[:0] = map(str, problem.spec.cautions())
        self.message, lines = (achieved if self.converged else explain)(problem, found)
        self.rows_at_fault, self.columns_at_fault = (
            labels[positions].tolist()
            for labels, positions in zip(problem.labels, lines, strict=True)
        )

    @property
    def table(self) -> pd.DataFrame:
        """The balanced table, with the prior's labels."""
        return pd.DataFrame(self._solution.table, *self._problem.labels, copy=True)

    @property
    def row_errors(self) -> pd.Series:
        """Each row's given total less its balanced one; zero where the total is exact."""
        return pd.Series(self._solution.row_errors, self._problem.labels[0], copy=True)

    @property
    def column_errors(self) -> pd.Series:
        """The same for the columns."""
        return pd.Series(self._solution.column_errors, self._problem.labels[1], copy=True)

    def to_dict(self) -> dict[str, Any]:
        """Return the result as plain values for JSON, with labels as text."""
        rows, columns = ([text(label) for label in labels] for labels in self._problem.labels)

        def by_label(labels: list[str], values: Any) -> dict[str, float] | None:
            return dict(zip(labels, values.tolist(), strict=True)) if self.converged else None

        lines = zip(rows, self._found.table, strict=True)
        return {
            "status": self.status,
            "message": self.message,
            "method": self._problem.spec.method,
            "iterations": self.iterations,
            "flags": list(self.flags),
            "warnings": list(self.warnings),
            "rows_at_fault": [text(label) for label in self.rows_at_fault],
            "columns_at_fault": [text(label) for label in self.columns_at_fault],
            "row_errors": by_label(rows, self._found.row_errors),
            "column_errors": by_label(columns, self._found.column_errors),
            "table": {row: by_label(columns, cells) for row, cells in lines}
            if self.converged
            else None,
        }

    def __repr__(self) -> str:
        """Give the size, the method and the outcome."""
        size = " × ".join(map(str, self._problem.prior.shape))
        return f"<Balance {size} by {self._problem.spec.method}, {self.status}: {self.message}>"

    def _cautions(self) -> Iterator[str]:
        problem, found = self._problem, self._found
        if found.flags & Flag.AT_EDGE:
            free = problem.free
            cells = np.where(free == 0, 0, found.table)
            lost = np.argwhere(vanished(free, cells, problem.tolerance))
            for row, column in lost[:1]:
                more = f", and {len(lost) - 1:,} more," * (len(lost) > 1)
                yield (
                    f"Meeting the totals drives {cell_name(problem.labels, row, column)}{more} to "
                    "zero, or to within the tolerance of it."
                )
        if found.flags & Flag.ERROR_AT_EDGE:
            yield "A total is off by all that its noise allows. Consider allowing more."
