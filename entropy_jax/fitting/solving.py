"""Compile and run a setup's estimator, and the small kernels that results need."""

from typing import Any

import numpy as np

from entropy_jax.estimators.result import Entropy, Estimate
from entropy_jax.fitting.padding import first_rows, fit_capacity, padded
from entropy_jax.fitting.setup import Setup
from entropy_jax.programs.binding import Program, bind, fit_once
from entropy_jax.programs.compiler import run

Bound = tuple[Program, list[np.ndarray]]
"""An estimator's program, and its numeric settings."""

_SMALL_VALUES = 20_000  # Below this, optimising the code of one fit takes longer than it saves.


def bound(setup: Setup, **added: Any) -> Bound:
    """Bind the estimator just as a study does, with any ``added`` keywords."""
    return bind(setup.spec.load(), setup.arguments() | added, setup.model)


def solve(setup: Setup, values: np.ndarray | None = None, /, **added: Any) -> Estimate:
    """Fit the setup's data, or other ``values``, and return the estimate as NumPy arrays."""
    data, weights = sample(setup, values)
    small = data.size <= _SMALL_VALUES
    estimate: Estimate = run(fit_once, *bound(setup, **added), data, weights, small=small)
    return estimate if len(data) == len(setup.weights) else first_rows(estimate, len(setup.weights))


def sample(setup: Setup, values: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
    """Return the setup's data, or other ``values``, and the row weights, both padded."""
    rows = fit_capacity(setup)
    return padded(setup.values if values is None else values, rows), padded(setup.weights, rows)


def has_row_errors(setup: Setup, entropy: Entropy) -> bool:
    """Return whether the errors are those of the rows, rather than of moments."""
    return entropy.errors.shape[-1] == len(setup.weights)


def entropy_of(estimate: Estimate) -> Entropy | None:
    """Return an estimate's supports and multipliers, if it has any."""
    return None if estimate.details is None else estimate.details.entropy
