"""Compare margins by which an auto error support could clear the largest OLS residual."""

import itertools

import jax
import numpy as np
import pandas as pd

from entropy_jax.arrays import Model, ScaledSupport, Support, gme, ols

REPLICATIONS = 1000
MARGINS = (1.05, 1.25, 1.5, 2, 3)
SIZES = (25, 100, 1000)
TRUTH = np.array([1, 0.3, -0.3])  # With errors of unit variance, R² is 0.15.
ERRORS = {
    "normal": lambda rng, shape: rng.normal(size=shape),
    "t(3)": lambda rng, shape: rng.standard_t(3, shape) / 3**0.5,
    "lognormal": lambda rng, shape: (rng.lognormal(size=shape) - np.e**0.5) / 2.1612,
}
MODEL = Model.regression(len(TRUTH))


@jax.jit
@jax.vmap
def fits(data: jax.Array, margin: jax.Array) -> tuple[jax.Array, ...]:
    """Return the estimates and standard errors of GME and of OLS, and whether the rule widened."""
    plain, unit = ols(data, MODEL), Support.from_points([-1.0, 0.0, 1.0])
    usual = 3 * data[:, 0].std(ddof=1)
    needed = margin * abs(data[:, 0] - data[:, 1:] @ plain.params).max()
    supports = ScaledSupport(unit.scaled(0.0), coefficient=5.0)
    fit = gme(data, MODEL, supports, unit.scaled(jax.numpy.maximum(usual, needed)))
    return fit.params, fit.std_errors, plain.params, plain.std_errors, needed > usual


def measures(data: np.ndarray, margin: float) -> dict[str, float]:
    """Compare GME with OLS, on the coefficient for which it does worst."""
    found = fits(data, np.full(len(data), margin, float))
    params, errors, plain, plain_errors, widened = map(np.asarray, found)
    squares = ((params - TRUTH) ** 2).mean(axis=0) / ((plain - TRUTH) ** 2).mean(axis=0)
    low, high = np.quantile(errors / plain_errors, [0.01, 0.99])
    return {
        "widened": widened.mean(),
        "distance 99%": np.quantile((abs(params - plain) / plain_errors).max(axis=1), 0.99),
        "RMSE ratio": squares.max() ** 0.5,
        "s.e. ratio 1%": low,
        "s.e. ratio 99%": high,
        "coverage": (abs(params - TRUTH) < 1.96 * errors).mean(axis=0).min(),
        "OLS coverage": (abs(plain - TRUTH) < 1.96 * plain_errors).mean(axis=0).min(),
    }


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    rng, rows = np.random.default_rng(0), {}
    for n, (name, draw) in itertools.product(SIZES, ERRORS.items()):
        x = np.dstack([np.ones((REPLICATIONS, n)), rng.normal(size=(REPLICATIONS, n, 2))])
        samples = np.dstack([x @ TRUTH + draw(rng, (REPLICATIONS, n)), x])
        rows |= {(margin, name, n): measures(samples, margin) for margin in MARGINS}
    table = pd.DataFrame(rows).T.rename_axis(["margin", "errors", "n"]).sort_index()
    print(table.to_string(float_format="%.3f"))
