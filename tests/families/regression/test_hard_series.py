"""Short series near a unit root, with supports that barely hold them, against a profile over ρ."""

import numpy as np
import pytest
from scipy import signal

from entropy_jax.arrays import Model, Status, Support
from entropy_jax.families.regression.autocorrelated import gme_ar1
from tests.systems import THREE, compiled

ROWS = 30
fit = compiled(gme_ar1, Model.regression(3))


def hard_series(seed):
    """Return y and three regressors, the coefficients' and errors' half-widths, and a weight."""
    rng = np.random.default_rng([15, seed])
    n, rho = rng.choice([5, 8, 15, ROWS]), rng.choice([-0.99, -0.9, 0, 0.9, 0.99, 1])
    shocks = rng.standard_t(rng.choice([3, 30]), n)
    x = np.column_stack([np.ones(n), rng.normal(size=n).cumsum(), rng.normal(size=n)])
    x[:, 2] += rng.choice([0, 1]) * np.arange(n)
    y = x @ [1, 2, -1] + signal.lfilter([1], [1, -rho], shocks)
    width = rng.choice(
        [np.abs(shocks).max() * rng.uniform(0.5, 1.2), 3 * y.std(ddof=1)], p=[0.8, 0.2]
    )
    return np.column_stack([y, x]), rng.choice([3.0, 10, 100]), width, rng.choice([0.01, 0.5])


def fitted(data, reach, width, weight):
    padded, rows = (
        np.pad(data, ((0, ROWS - len(data)), (0, 0))),
        1.0 * (np.arange(ROWS) < len(data)),
    )
    supports = Support.from_points(np.outer([reach, reach, reach, 1], THREE))
    return fit(
        padded, supports, Support.from_points(width * THREE), row_weights=rows, weight=weight
    )


def differenced(data, rho):
    """Return the data less each ρ times their lag, shape (ρ, n, columns)."""
    return data - np.reshape(rho, (-1, 1, 1)) * np.pad(data[:-1], ((1, 0), (0, 0)))


def entropy(z, margin=1e-7):
    """Return the cross entropy of three even points with the mean z, and its two derivatives.

    Within the margin of an edge, and beyond, it is a parabola.
    """
    inside = np.clip(z, margin - 1, 1 - margin)
    size, root = abs(inside), np.sqrt(4 - 3 * inside**2)
    odds = (size + root) / (2 * (1 - size))
    value = size * np.log(odds) - np.log((odds + 1 + 1 / odds) / 3)
    slope, out = np.sign(z) * np.log(odds), z - inside
    curvature = (1 - 3 * size / root) / (size + root) + 1 / (1 - size)
    return value + slope * out + curvature * out**2 / 2, slope + curvature * out, curvature


def least_objective(data, reach, width, weight, count=41):
    """Return the least objective of the feasible points on a grid of ρ; infinite if none is.

    At a given ρ the problem is convex. Damped Newton steps solve it at the whole grid at once.
    """
    rho = np.sin(np.linspace(-1.56, 1.56, count))
    star = differenced(data, rho) / width
    offset = np.pad(star[..., 0], ((0, 0), (0, 3)))
    slopes = np.concatenate([-reach * star[..., 1:], np.tile(np.eye(3), (len(rho), 1, 1))], axis=1)
    z = offset - (slopes @ (np.linalg.pinv(slopes) @ offset[..., None]))[..., 0]
    shares = np.append(np.full(len(data), 1 - weight), np.full(3, weight))
    lengths = 0.25 ** np.arange(5)[:, None, None]
    for margin in np.repeat([1e-1, 1e-2, 1e-3, 1e-4, 1e-5], 3):
        _, first, second = shares * np.array(entropy(z, margin))
        hessian = slopes.mT @ (second[..., None] * slopes)
        step = slopes @ np.linalg.solve(hessian, slopes.mT @ first[..., None])
        trials = z - lengths * step[..., 0]
        z = trials[(entropy(trials, margin)[0] @ shares).argmin(0), np.arange(len(rho))]
    values = entropy(z)[0] @ shares + weight * entropy(rho)[0]
    return np.where(abs(z).max(-1) < 1, values, np.inf).min()


def verdict(seed):
    sample = hard_series(seed)
    found = fitted(*sample)
    least = least_objective(*sample, count=41 if found.status == Status.CONVERGED else 161)
    if found.status == Status.CONVERGED:
        return "right" if found.objective <= least + 1e-6 else "local minimum"
    if found.status == Status.INFEASIBLE:
        return "right" if np.isinf(least) else "wrongly infeasible"
    return "gave up"


@pytest.mark.slow
def test_no_series_is_given_up_or_left_at_a_local_minimum():
    assert {seed: found for seed in range(3000) if (found := verdict(seed)) != "right"} == {}
