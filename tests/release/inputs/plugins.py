"""A user's own kinds, one for each decorator of ``entropy_jax.extend``."""

import jax.numpy as jnp
from jax import random

from entropy_jax import extend


def miss(params, y, t):
    return y - params["level"] * jnp.exp(-params["rate"] * t)


@extend.design("pinned-curve", equations={"y": "t"})
def curve(key, n, *, noise: float = 0.1):
    t, error = random.normal(key, (2, n))
    return {"y": 2 * jnp.exp(-0.5 * t) + noise * error, "t": t}, {"level": 2.0, "rate": 0.5}


@extend.estimator("pinned-shrunk")
def shrunk(data, model, row_weights, *, penalty: float = 1.0):
    (equation,) = model.equations
    y, x = data[:, model.columns([equation.response])[0]], data[:, model.columns(equation.terms)]
    inverse = jnp.linalg.inv(x.T * row_weights @ x + penalty * jnp.eye(x.shape[1]))
    return inverse @ (x.T * row_weights) @ y, inverse


@extend.statistic("pinned-absolute")
def absolute(draws):
    return abs(draws["estimate"])


@extend.nonlinear("pinned-residual", parameters=["level", "rate"])
def residual(params, row):
    return miss(params, row["y"], row["t"])


@extend.equilibrium("pinned-equilibrium", parameters=["level", "rate"], endogenous=["y"])
def equilibrium(endogenous, exogenous, params):
    return [miss(params, endogenous["y"], exogenous["t"])]


@extend.moments("pinned-moments", parameters=["level", "rate"])
def moments(params, row):
    error = miss(params, row["y"], row["t"])
    return [error, error * row["t"], error * row["t"] ** 2]


@extend.technology("pinned-technology")
def technology(log_prices, log_output, *, inner: float = 0.3):
    bundle = jnp.logaddexp(inner * log_prices["K"], inner * log_prices["E"]) / inner
    return 0.6 * bundle + 0.4 * log_prices["L"] + log_output
