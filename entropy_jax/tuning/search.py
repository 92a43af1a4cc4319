"""Minimise over the unit cube, where some points are inadmissible and only a trial shows which."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import Bounds, minimize

Objective = Callable[[np.ndarray], tuple[float, np.ndarray] | None]
"""Returns a value and its gradient, or None at an inadmissible point."""

_BISECTIONS = 5


class _InterruptError(Exception):
    """The search met an inadmissible point, or has used all its evaluations."""


class BoxSearch:
    """L-BFGS-B in a box that shrinks away from each inadmissible point that it meets.

    A line search cannot slide along an unknown wall, but it can along a bound. ``best`` is always
    a point that was tried and found admissible.
    """

    def __init__(
        self, objective: Objective, admissible: Callable[[np.ndarray], bool], start: np.ndarray
    ) -> None:
        self.objective, self.admissible = objective, admissible
        self.best, self.least, self.evaluations = start, np.inf, 0
        self.lower, self.upper = np.zeros(len(start)), np.ones(len(start))

    def run(self, most: int) -> bool:
        """Search with at most so many gradients, and return whether the search converged."""

        def evaluate(point: np.ndarray) -> tuple[float, np.ndarray]:
            found = self.objective(point) if self.evaluations < most else None
            self.evaluations = min(self.evaluations + 1, most)
            if found is None:
                raise _InterruptError(point.copy())
            if found[0] < self.least:
                self.best, self.least = point.copy(), found[0]
            return found

        while True:
            box, options = Bounds(self.lower, self.upper), {"ftol": 1e-6, "gtol": 1e-4}
            try:
                result = minimize(
                    evaluate, self.best, jac=True, method="L-BFGS-B", bounds=box, options=options
                )
            except _InterruptError as interrupt:
                if self.evaluations == most:
                    return False
                self._shrink(interrupt.args[0] - self.best)
            else:
                return bool(result.success)

    def _shrink(self, step: np.ndarray) -> None:
        """Bound each coordinate whose part of the step is inadmissible alone, or else them all."""
        alone = [move for move in np.diag(step) if move.any()]
        for move in [one for one in alone if not self.admissible(self.best + one)] or [step]:
            good, bad = 0.0, 1.0
            for _ in range(_BISECTIONS):
                share = (good + bad) / 2
                fine = self.admissible(self.best + share * move)
                good, bad = (share, bad) if fine else (good, share)
            wall = self.best + good * move
            self.lower = np.where(move < 0, wall, self.lower)
            self.upper = np.where(move > 0, wall, self.upper)
