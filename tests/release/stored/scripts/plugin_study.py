"""Compare ridge regression with OLS and GME on a design of our own, by a statistic of our own.

Run this file, or give it to ``entropy-jax run STUDY.yaml --plugin`` to use its kinds from YAML.
"""

import jax.numpy as jnp
from jax import random

import entropy_jax as ej
from entropy_jax import extend


@extend.design("proxies", equations={"y": "x1 + x2"})
def proxies(key, n, *, noise: float = 0.3):
    """Two regressors that are noisy copies of one factor."""
    factor, first, second, error = random.normal(key, (4, n))
    x1, x2 = factor + noise * first, factor + noise * second
    truth = {"Intercept": 1.0, "x1": 1.0, "x2": 0.5}
    y = truth["Intercept"] + truth["x1"] * x1 + truth["x2"] * x2 + error
    return {"y": y, "x1": x1, "x2": x2}, truth


@extend.estimator("ridge")
def ridge(data, model, row_weights, *, penalty: float = 1.0):
    """Ridge regression."""
    (equation,) = model.equations
    y, x = data[:, model.columns([equation.response])[0]], data[:, model.columns(equation.terms)]
    weighted = x.T * row_weights
    return jnp.linalg.solve(weighted @ x + penalty * jnp.eye(x.shape[1]), weighted @ y)


@extend.statistic("mae")
def mae(draws):
    """Average the absolute errors."""
    return abs(draws["error"])


STUDY = {
    "name": "proxies",
    "seed": 1970,
    "replications": 2000,
    "design": {"kind": "proxies", "n": 20},
    "estimators": {"ols": "ols", "ridge": {"kind": "ridge", "penalty": 2}, "gme": "gme"},
    "sweep": {"design.noise": [0.03, 0.1, 0.3]},
    "parameters": ["x1"],
    "statistics": ["bias", "mae"],
}


def main():
    """Print the summary, and return the results."""
    results = ej.run(STUDY)
    table = results.summary.pivot(index=["statistic", "design.noise"], columns="estimator")
    print(table["value"].round(3))
    return results


if __name__ == "__main__":
    main()
