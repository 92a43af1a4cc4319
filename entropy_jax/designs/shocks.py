"""Recover the shocks behind a sample of a linear design, and sum their products over the rows.

The shocks are the regressors and the errors' innovations, each rotated and scaled to be
uncorrelated and of unit size. Sums of them keep their digits however collinear the design is.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax, random

from entropy_jax.designs import draws
from entropy_jax.specs.noise import Noise


class Products(NamedTuple):
    """Sums over a sample's rows, for k shocks of the regressors and g of the errors.

    Given the regressors, ``moments`` has exactly the mean zero. Its covariance is then the mean of
    the sum of the Kronecker products of the pairs in ``spread``.
    """

    gram: Array  # (k, k)
    moments: Array  # (k, g)
    spread: list[tuple[Array, Array]]  # (k, k) and (g, g)
    squares: Array  # (g, g): the products of the errors less their mean, or zero if it is unknown


class Shocks(NamedTuple):
    """Each variable's ``loadings`` on the shocks, and the keywords of :func:`products`.

    ``live`` is the mean square of each regressor's shock: one, or zero where columns coincide.
    """

    loadings: np.ndarray
    live: np.ndarray
    arguments: dict[str, Any]


def shocks(noise: Noise) -> Shocks:
    """Return the shocks of a design."""
    given, root = noise.arguments, noise.root()
    size, count = root.shape[1], len(noise.covariance)
    units = np.linalg.norm(root, axis=0) + ~root.any(axis=0)
    _, values, axes = np.linalg.svd(np.vstack([root / units, np.zeros((size, size))]), False)
    live = values > 1e-10
    regressors = (values * live) * (axes * units).T
    factor = np.linalg.cholesky(noise.covariance)
    means = given["reduced"] + noise.mean * given["impact"].sum(axis=1)[:, None] * np.eye(1, size)
    loadings = np.block(
        [[means @ regressors, given["impact"] @ factor], [regressors, np.zeros((size, count))]]
    )
    unscale, errors = np.linalg.inv(factor), given["errors"]
    arguments = {
        "to_regressors": (live / np.where(live, values, 1))[:, None] * axes / units,
        "to_errors": np.linalg.solve(
            given["impact"] @ factor, np.hstack([np.eye(count), -given["reduced"]])
        ),
        "mean": noise.mean * unscale.sum(axis=1),
        "spread": given.get("spread"),
        "ar1": errors["ar1"],
        "truncated": "bounds" in errors,
    }
    if noise.lopsided:
        arguments["untruncated"] = errors | {"bounds": None, "ar1": None}, unscale
    return Shocks(loadings, live.astype(float), arguments)


def products(
    data: Array,
    rows: Array,
    key: Array,
    *,
    to_regressors: Array,
    to_errors: Array,
    mean: Array,
    spread: Array | None,
    ar1: Array | None,
    truncated: bool,
    untruncated: tuple[Mapping[str, Any], Array] | None = None,
    filtered: bool = False,
) -> Products:
    """Return the sums for the ``rows`` that are marked, of the sample that ``key`` drew.

    They are ``filtered`` for an estimator that removes the errors' autocorrelation.
    """
    count, n = len(to_errors), rows.sum()
    table = jnp.where(rows[:, None] > 0, data, 0).T
    regressors, errors = to_regressors @ table[count:], to_errors @ table
    scale = None if spread is None else jnp.exp(spread @ table[count + 1 :])
    errors = (errors if scale is None else errors / scale) - mean[:, None] * rows
    identity = jnp.eye(count)
    known = not truncated and scale is None
    squares = errors @ errors.T - n * identity if known else 0 * identity
    if ar1 is not None:
        errors = _innovations(errors, ar1) * rows
        if filtered:
            regressors = _innovations(regressors, ar1) * rows * jnp.sqrt(1 - ar1**2)
    # The weight of each row's innovation in the sum of the regressors times the errors.
    weights = regressors if scale is None else regressors * scale
    if ar1 is not None:
        weights = weights * jnp.sqrt(1 - ar1**2) if filtered else _passed_back(weights, ar1)
    gram = regressors @ regressors.T
    weighted = gram if weights is regressors else weights @ weights.T
    if untruncated is None:
        # The errors' own products stand in for a covariance that truncation has changed.
        covariance = errors @ errors.T / n if truncated else identity
        return Products(gram, weights @ errors.T, [(weighted, covariance)], squares)

    # The mean is unknown too. So the errors are moved to the average of the rows that were first
    # drawn, whose mean and covariance are known, and which are mostly the same rows.
    first = draws.errors(random.fold_in(random.split(key)[1], 0), len(rows), **untruncated[0])
    level = untruncated[1] @ (rows @ first / n) - mean
    errors = errors - (errors @ rows / n)[:, None] * rows
    total = weights @ rows
    common = jnp.outer(total, total) / n
    parts = [(weighted - common, errors @ errors.T / jnp.maximum(n - 1, 1)), (common, identity)]
    return Products(gram, weights @ errors.T + jnp.outer(total, level), parts, squares)


def _innovations(series: Array, ar1: Array) -> Array:
    """Undo the autocorrelation of ``draws.errors``, along the last axis."""
    later = (series[:, 1:] - ar1 * series[:, :-1]) / jnp.sqrt(1 - ar1**2)
    return jnp.concatenate([series[:, :1], later], axis=1)


def _passed_back(weights: Array, ar1: Array) -> Array:
    """Turn weights on autocorrelated errors into weights on their innovations."""

    def earlier(later: Array, own: Array) -> tuple[Array, Array]:
        return own + ar1 * later, own + ar1 * later

    summed: Array = lax.scan(earlier, 0 * weights[:, 0], weights.T, reverse=True)[1].T
    return summed * jnp.where(jnp.arange(weights.shape[1]) > 0, jnp.sqrt(1 - ar1**2), 1)
