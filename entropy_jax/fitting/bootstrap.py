"""The bootstrap: pairs, residual, wild and moving block."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from entropy_jax.core.status import Status
from entropy_jax.estimators import prediction
from entropy_jax.fitting import batches, resampling
from entropy_jax.fitting.arguments import tail, whole
from entropy_jax.fitting.intervals import number_table
from entropy_jax.fitting.outcome import FitError
from entropy_jax.fitting.setup import Setup
from entropy_jax.fitting.solving import Bound
from entropy_jax.report.fit_summary import Summarised, Summary
from entropy_jax.report.formats import interval_ends
from entropy_jax.specs.errors import InputError, SettingError
from entropy_jax.specs.nonlinear_model import NonlinearModel


@dataclass(frozen=True, repr=False, eq=False)
class Bootstrap(Summarised):
    """Estimates from resamples. One that has no solution is counted, and is never drawn again."""

    method: str
    params: pd.Series
    """The estimates from the data themselves."""
    draws: pd.DataFrame
    """The estimates from each resample that converged, by its number."""
    failures: dict[str, int]
    """How many resamples failed, by status."""
    n_flagged: int
    """How many of the draws are flagged, as for an estimate on the edge of its support."""

    @property
    def n_failed(self) -> int:
        """How many resamples failed."""
        return sum(self.failures.values())

    @property
    def cov(self) -> pd.DataFrame:
        """The covariance of the draws."""
        return self.draws.cov()

    @property
    def std_errors(self) -> pd.Series:
        """The standard deviations of the draws."""
        return self.draws.std().rename("std_error")

    @property
    def warnings(self) -> list[str]:
        """What to beware of in these results."""
        if not self.failures:
            return []
        total = self.n_failed + len(self.draws)
        return [
            f"{self.n_failed:,} of {total:,} resamples have no estimate ({_counted(self.failures)})"
            ". The results describe only the others, and may understate the spread."
        ]

    def conf_int(self, level: float = 0.95) -> pd.DataFrame:
        """Return the ``lower`` and ``upper`` ends of percentile intervals."""
        ends = self.draws.quantile([tail(level), 1 - tail(level)])
        return ends.set_axis(["lower", "upper"]).T

    def summary(self, level: float = 0.95) -> Summary:
        """Return the estimates with their bootstrap means, standard errors and intervals."""
        table = pd.concat(
            [self.params, self.draws.mean(), self.std_errors, self.conf_int(level)], axis=1
        )
        header = ["", "Estimate", "Mean", "Std. error", *interval_ends(level)]
        counts = f"{len(self.draws):,} used, {self.n_failed:,} failed, {self.n_flagged:,} flagged"
        facts = [("Method", self.method), ("Resamples", counts), ("Intervals", "percentile")]
        notes = [f"Warning: {text}" for text in self.warnings]
        return Summary("Bootstrap", facts, [number_table(header, table)], notes)


def bootstrap(
    setup: Setup,
    estimator: Bound,
    params: pd.Series,
    replications: int,
    method: str | None,
    block_length: int | None,
    seed: int,
) -> Bootstrap:
    """Fit the estimator, with any rules for its supports, to each of the resamples."""
    if block_length is not None:
        block_length = whole("block_length", block_length, 1)
    method = setup.dependence.method(method, block_length)
    count = whole("replications", replications, 2)
    generator = np.random.default_rng(whole("seed", seed, 0))
    program, traced = estimator
    shared: tuple[Any, ...] = (traced, batches.pad(setup, setup.values))
    vary: batches.Variation = batches.reweighted
    if method in ("pairs", "block"):
        draw = _row_draws(setup, generator, method, block_length)
    else:
        if not setup.predicts:
            raise InputError(setup.not_linear(f"The {method} bootstrap", "Use 'pairs' or 'block'."))
        source = _mechanism(setup, params.to_numpy())
        if source is None:
            problem = "the fitted equations cannot be solved for the endogenous variables."
            raise SettingError("method", f"{problem} Use 'pairs'.")
        rho = (
            params.to_numpy()[len(setup.model.parameters) :] if setup.spec.autocorrelated else None
        )
        draw = _error_changes(setup, generator, method, source.errors, rho)
        present = batches.pad(setup, np.ones(len(setup.values)))
        shared, vary = (*shared, source.effect, present), batches.disturbed
    fits = batches.fit_many(
        setup, program, vary, shared, lambda a, b: batches.pad(setup, draw(b - a), axis=1), count
    )

    used = fits.status == Status.CONVERGED
    failures = dict(Counter(Status(code).label for code in fits.status[~used].tolist()))
    if used.sum() < 2:
        advice = Status(int(fits.status[~used][0])).advice
        raise FitError(f"Too few resamples have an estimate ({_counted(failures)}). {advice}")
    draws = pd.DataFrame(fits.params[used], np.flatnonzero(used), params.index)
    return Bootstrap(method, params, draws, failures, int(np.count_nonzero(fits.flags)))


def _mechanism(setup: Setup, params: np.ndarray) -> prediction.Mechanism | None:
    """Return how errors move the data. In nonlinear equations they may move only the responses."""
    model, values = setup.model, setup.values
    if setup.nonlinear and isinstance(model, NonlinearModel):
        if not model.is_reduced_form:
            return None
        fitted = setup.nonlinear.fitted_values(model, values, params)
        return prediction.response_mechanism(values, model, fitted)
    try:
        return prediction.mechanism(values, setup.weights, model, params)
    except np.linalg.LinAlgError:
        return None


def _row_draws(
    setup: Setup, generator: np.random.Generator, method: str, block_length: int | None
) -> Callable[[int], np.ndarray]:
    weights, clusters, n = setup.weights, setup.clusters, len(setup.weights)
    if method == "block":
        length = block_length or round(n ** (1 / 3))
        return lambda count: resampling.block_weights(generator, count, n, length)
    if clusters is not None:
        return lambda count: weights * resampling.cluster_weights(generator, count, clusters)
    return lambda count: resampling.pairs_weights(generator, count, weights)


def _error_changes(
    setup: Setup,
    generator: np.random.Generator,
    method: str,
    errors: np.ndarray,
    rho: np.ndarray | None,
) -> Callable[[int], np.ndarray]:
    """With ``rho``, the innovations are what is drawn, and the errors are built up from them."""
    innovations = errors.copy()
    if rho is not None:
        innovations[1:, : len(rho)] -= rho * errors[:-1, : len(rho)]

    def changes(count: int) -> np.ndarray:
        if method == "wild":
            drawn = resampling.wild_errors(generator, count, innovations, setup.groups)
        else:
            drawn = resampling.redrawn_errors(generator, count, innovations)
        if rho is not None:
            for row in range(1, len(errors)):
                drawn[:, row, : len(rho)] += rho * drawn[:, row - 1, : len(rho)]
        return np.asarray(drawn - errors)

    return changes


def _counted(failures: dict[str, int]) -> str:
    return ", ".join(f"{count:,} {status}" for status, count in failures.items())
