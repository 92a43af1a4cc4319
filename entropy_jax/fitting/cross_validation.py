"""Choose the supports' width and the weight by how well they predict rows that were held out."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np
import pandas as pd

from entropy_jax.core.status import Status
from entropy_jax.estimators import prediction
from entropy_jax.fitting import batches
from entropy_jax.fitting.arguments import whole
from entropy_jax.fitting.outcome import FitError
from entropy_jax.fitting.setup import Setup
from entropy_jax.fitting.solving import Bound, bound
from entropy_jax.report.fit_summary import Summarised, Summary
from entropy_jax.report.formats import number
from entropy_jax.report.tables.table import Table
from entropy_jax.specs.base import plain
from entropy_jax.specs.errors import SettingError
from entropy_jax.specs.resampling import FACTORS, assign_folds, combinations, require_folds

Candidates = float | Sequence[float] | np.ndarray | None
F = TypeVar("F")


class NoCandidateError(FitError):
    """Every candidate failed in some fold. ``status`` is that of the first failure."""

    status = Status.NOT_FINITE


@dataclass(frozen=True, repr=False, eq=False)
class CrossValidation(Summarised, Generic[F]):
    """The error of prediction at each stretch and weight."""

    table: pd.DataFrame
    """``stretch, weight, mse, std_error, n_failed``. A candidate that failed a fold has no mse."""
    best: dict[str, float]
    """The settings with the smallest mse."""
    fit: F
    """The fit to all the rows, with those settings."""
    folds: int

    def summary(self) -> Summary:
        """Return the table, and say whether the grid was wide enough."""
        header = ["Stretch", "Weight", "MSE", "Std. error", "Folds failed"]
        rows = [list(map(number, row)) for row in self.table.itertuples(index=False)]
        best = ", ".join(f"{name} {value:g}" for name, value in self.best.items())
        notes = [
            f"The best {name} is at the end of those tried, so one beyond it may do better."
            for name, value in self.best.items()
            if self.table[name].nunique() > 1
            and value in self.table[name].agg(["min", "max"]).values
        ]
        facts = [("Folds", str(self.folds)), ("Best", best)]
        return Summary("Cross-validation", facts, [Table(header, rows)], notes)


def stretches_and_weights(
    setup: Setup, stretch: Candidates, weight: Candidates
) -> dict[str, list[Any]]:
    """Return the values to try, with the defaults in place of None."""
    current = setup.spec.model_dump()
    return {
        "stretch": _axis("stretch", current["stretch"] * FACTORS if stretch is None else stretch),
        "weight": _axis("weight", current["weight"] if weight is None else weight),
    }


def cross_validate(
    setup: Setup, axes: dict[str, list[Any]], folds: int, seed: int, refit: Callable[[Setup], F]
) -> CrossValidation[F]:
    """Fit every candidate to every fold in one batch. Rules for supports see no held-out row."""
    grid = list(combinations(axes))
    fold_of = _folds(setup, whole("folds", folds, 2), whole("seed", seed, 0))
    candidates = [bound(setup.changed(**one)) for one in grid]
    params, status = _fit_folds(setup, candidates, fold_of, folds)

    losses = np.stack([_loss(setup, params[:, k], fold_of == k) for k in range(folds)], axis=1)
    sizes = np.bincount(fold_of, setup.weights)
    table = pd.DataFrame(grid, dtype=float).assign(
        mse=losses @ sizes / sizes.sum(),
        std_error=losses.std(axis=1, ddof=1) / np.sqrt(folds),
        n_failed=np.isnan(losses).sum(axis=1),
    )
    if table["n_failed"].all():
        first = Status(next(filter(None, status[0].tolist()), Status.NOT_FINITE))
        advice = "Widen error_support, or raise stretch." if "stretch" in axes else first.advice
        error = NoCandidateError(f"Every candidate failed in some fold. {advice}")
        error.status = first
        raise error
    best = {name: float(value) for name, value in grid[table["mse"].idxmin()].items()}
    return CrossValidation(table, best, refit(setup.changed(**best)), folds)


def _axis(name: str, given: Any) -> list[Any]:
    values = plain(given)
    if values == []:
        raise SettingError(name, "give one or more values.")
    return values if isinstance(values, list) else [values]


def _folds(setup: Setup, folds: int, seed: int) -> np.ndarray:
    """Return each row's fold: at random, by cluster, or in runs if the errors are serial."""
    used = setup.weights > 0
    groups = np.unique(setup.groups[used], return_inverse=True)[1]
    count = int(groups.max()) + 1
    require_folds(folds, count, clustered=setup.clusters is not None)
    fold_of = np.zeros(len(used), int)
    fold_of[used] = assign_folds(count, folds, None if setup.serial else seed)[groups]
    return fold_of


def _fit_folds(
    setup: Setup, candidates: list[Bound], fold_of: np.ndarray, folds: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return ``(candidates, folds, parameters)``, NaN where a fit failed, and the statuses."""
    status = np.empty((len(candidates), folds), int)
    params = np.empty((len(candidates), folds, len(setup.names)))
    # The candidates share one program, unless a weight of 0 or 1 calls for another solver.
    for program in dict.fromkeys(one for one, _ in candidates):
        members = [index for index, (one, _) in enumerate(candidates) if one == program]
        settings = zip(*(candidates[index][1] for index in members), strict=True)
        stacked = [np.stack(leaves) for leaves in settings]
        fits = batches.fit_many(
            setup,
            program,
            batches.held_out,
            (stacked, *(batches.pad(setup, one) for one in (setup.values, setup.weights, fold_of))),
            lambda start, stop: np.stack(np.divmod(np.arange(start, stop), folds), axis=1),
            len(members) * folds,
        )
        params[members] = fits.params.reshape(len(members), folds, -1)
        status[members] = fits.status.reshape(len(members), folds)
    return params, status


def _loss(setup: Setup, params: np.ndarray, held: np.ndarray) -> np.ndarray:
    """Return each candidate's mean squared error on the held-out rows."""
    model, values, weights = setup.model, setup.values, setup.weights
    if setup.nonlinear:
        guesses = setup.nonlinear.fitted_values(model, values, params)
    else:
        guesses = prediction.predicted(values, weights * ~held, model, params)
    responses = values[:, prediction.response_columns(model)]
    return np.asarray(prediction.held_out_loss(responses, guesses, weights, held))
