"""Apply an estimator's settings ``cross_validate`` and ``bootstrap`` to a fit."""

from collections.abc import Callable
from typing import Any, cast

import numpy as np

from entropy_jax.fitting.cross_validation import NoCandidateError, cross_validate
from entropy_jax.fitting.outcome import FitError
from entropy_jax.fitting.result import Fit
from entropy_jax.fitting.setup import Setup
from entropy_jax.specs.errors import within
from entropy_jax.specs.resampling import BootstrapSpec, CrossValidateSpec
from entropy_jax.specs.resampling_rules import bootstrap_of, choice_of


def resampled_fit(setup: Setup, make: Callable[[Setup], Fit]) -> Fit:
    """Return the fit with the chosen settings, which every resample then keeps."""
    choice, draws = choice_of(setup.spec), bootstrap_of(setup.spec)
    fit = make(setup) if choice is None else _chosen(setup, choice, make)
    if draws is not None and fit.converged:
        _bootstrap(fit, draws)
    return fit


def _chosen(setup: Setup, choice: CrossValidateSpec, make: Callable[[Setup], Fit]) -> Fit:
    axes, plain = choice.axes(setup.spec), setup.changed(cross_validate=None)
    try:
        with within("cross_validate"):
            found = cross_validate(plain, axes, choice.folds, choice.seed, make)
    except NoCandidateError as error:
        fit = make(plain)
        fit._found = fit._found._replace(status=cast(Any, np.int32(error.status)))
        fit.status, fit.message, fit.warnings = error.status.label, f"No solution. {error}", []
        return fit
    found.fit._validated = found.best
    return found.fit


def _bootstrap(fit: Fit, draws: BootstrapSpec) -> None:
    """Put the bootstrap's covariance, and the warnings that go with it, in place of the fit's."""
    outdated, size = fit._cautions(), len(fit.params)
    try:
        with within("bootstrap"):
            found = fit._bootstrap(draws.draws, draws.method, draws.block_length, draws.seed)
    except FitError as error:
        fit._cov = np.full((size, size), np.nan)
        fit.warnings.append(f"No standard errors exist. {error}")
        return
    fit._cov, fit._resamples = found.cov.to_numpy()[:size, :size], found
    kept = [text for text in fit.warnings if text not in outdated]
    fit.warnings = [*kept, *fit._cautions(), *found.warnings]
