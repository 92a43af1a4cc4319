"""Add rows of zero weight to a sample, so that samples of many sizes share one program."""

import math

import numpy as np
from numpy.typing import ArrayLike

from entropy_jax.estimators.result import Estimate
from entropy_jax.fitting.setup import Setup

_FEWEST_ROWS = 256
_FEWEST_DEAR_ROWS = 32  # An estimator that iterates or searches pays for each row many times.
_CHEAP = 2_000_000  # Up to this many products in a Hessian, a fit takes far less than compiling it.
_ALIGNMENT = 64  # JAX copies an array on its way to the CPU unless it starts at such an address.


def capacity(rows: int, width: int = 10, fewest: int = _FEWEST_ROWS) -> int:
    """Return the rows to pad to, where a row costs ``width`` squared.

    That is a power of two while the arithmetic is cheap, and then a :func:`near` size.
    """
    doubled = max(1 << (rows - 1).bit_length(), fewest)
    return doubled if doubled * width**2 <= _CHEAP else near(rows)


def near(rows: int) -> int:
    """Round up by under an eighth, or to a multiple of 16."""
    return rows + -rows % (1 << max(rows.bit_length() - 4, 4))


def fit_capacity(setup: Setup) -> int:
    """Return the rows that one fit of this setup is padded to."""
    (rows, variables), equations = setup.values.shape, setup.model.equations
    if not setup.spec.masks_rows:
        return rows
    # With more terms than rows an estimator runs other code, which the array's shape selects.
    if rows <= variables:
        return near(rows) if near(rows) < min(len(one.terms) for one in equations) else rows
    if getattr(setup.spec, "solver", None) == "dual":  # It has an unknown for each row.
        return near(rows)
    fewest = _FEWEST_ROWS if setup.spec.one_solve else _FEWEST_DEAR_ROWS
    return capacity(rows, max(variables, len(setup.names)), fewest)


def padded(array: ArrayLike, rows: int) -> np.ndarray:
    """Return an array of floats with zeros added below it, up to this many rows."""
    given = np.asarray(array)
    size = rows * math.prod(given.shape[1:])
    space = np.empty(size + _ALIGNMENT // 8)
    start = -space.ctypes.data % _ALIGNMENT // 8
    result = space[start : start + size].reshape(rows, *given.shape[1:])
    result[: len(given)], result[len(given) :] = given, 0
    return result


def first_rows(estimate: Estimate, count: int) -> Estimate:
    """Drop the padding from an estimate. An ``extra`` that has rows has a method of this name."""
    details = estimate.details
    if details is None:
        return estimate
    if details.influence is not None:
        details = details._replace(influence=details.influence[:count])
    if (entropy := details.entropy) is not None:
        errors, multipliers = entropy.errors[..., :count], entropy.error_multipliers[..., :count]
        entropy = entropy._replace(errors=errors, error_multipliers=multipliers)
        details = details._replace(entropy=entropy)
    if hasattr(details.extra, "first_rows"):
        details = details._replace(extra=details.extra.first_rows(count))
    return estimate._replace(details=details)
