"""Choose the supports' width and the weight by how well they predict rows that were held out."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np
import pandas as pd

from entropy_jax.fitting import batches, resampling
from entropy_jax.fitting.arguments import whole
from entropy_jax.fitting.outcome import FitError
from entropy_jax.fitting.setup import Setup
from entropy_jax.fitting.solving import Bound, bound
from entropy_jax.report.fit_summary import Summarised, Summary
from entropy_jax.report.formats import number
from entropy_jax.report.tables.table import Table
from entropy_jax.specs.base import plain
from entropy_jax.specs.errors import SettingError

Candidates = float | Sequence[float] | np.ndarray | None
F = TypeVar("F")

_FACTORS = 2.0 ** np.arange(-3, 4)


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


def cross_validate(
    setup: Setup,
    stretch: Candidates,
    weight: Candidates,
    folds: int,
    seed: int,
    refit: Callable[[Setup], F],
) -> CrossValidation[F]:
    """Fit every candidate to every fold in one batch. Rules for supports see no held-out row."""
    current = setup.spec.model_dump()
    axes = {
        "stretch": _axis("stretch", current["stretch"] * _FACTORS if stretch is None else stretch),
        "weight": _axis("weight", current["weight"] if weight is None else weight),
    }
    grid = [dict(zip(axes, point, strict=True)) for point in itertools.product(*axes.values())]
    fold_of = _folds(setup, whole("folds", folds, 2), whole("seed", seed, 0))
    params = _fit_folds(setup, [bound(setup.changed(**one)) for one in grid], fold_of, folds)

    losses = np.stack([_loss(setup, params[:, k], fold_of == k) for k in range(folds)], axis=1)
    sizes = np.bincount(fold_of, setup.weights)
    table = pd.DataFrame(grid, dtype=float).assign(
        mse=losses @ sizes / sizes.sum(),
        std_error=losses.std(axis=1, ddof=1) / np.sqrt(folds),
        n_failed=np.isnan(losses).sum(axis=1),
    )
    if table["n_failed"].all():
        raise FitError(
            "Every candidate failed in some fold. Widen error_support, or raise stretch."
        )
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
    if folds > groups.max() + 1:
        units = "rows" if setup.clusters is None else "clusters"
        raise SettingError("folds", f"there are only {groups.max() + 1} {units}. Use fewer folds.")
    generator = None if setup.serial else np.random.default_rng(seed)
    fold_of = np.zeros(len(used), int)
    fold_of[used] = resampling.assign_folds(generator, groups, folds)
    return fold_of


def _fit_folds(
    setup: Setup, candidates: list[Bound], fold_of: np.ndarray, folds: int
) -> np.ndarray:
    """Return ``(candidates, folds, parameters)``, NaN where a fit failed."""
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
    return params


def _loss(setup: Setup, params: np.ndarray, held: np.ndarray) -> np.ndarray:
    """Return each candidate's mean squared error on the held-out rows.

    Endogenous regressors are predicted from the instruments first; taken as they are, they would
    reward the bias of least squares. A system's equations count in units of their variances.
    """
    model, values, weights = setup.model, setup.values, setup.weights
    regressors = values[held]
    if set(model.regressors) & set(model.endogenous):
        regressors = regressors @ resampling.first_stage(values, weights * ~held, model)
    responses = values[:, model.columns(equation.response for equation in model.equations)]
    if setup.nonlinear:
        errors = responses[held] - setup.nonlinear.fitted_values(model, values, params)[:, held]
    else:
        errors = responses[held] - regressors @ resampling.coefficient_matrix(model, params)
    squares = np.average(errors**2, axis=1, weights=weights[held])
    if len(model.equations) > 1:
        squares = squares / np.diagonal(np.cov(responses.T, aweights=weights, ddof=0))
    return np.asarray(squares.mean(axis=1))
