"""One over-identified regression, so that the tests of moment conditions share their programs."""

import numpy as np
import pandas as pd
from scipy import optimize

import entropy_jax as ej

INSTRUMENTS = ["z1", "z2", "z3"]
ROWS = 60


def sample(seed=2006, strength=0.6):
    rng = np.random.default_rng(seed)
    z, (u, v) = rng.normal(size=(ROWS, 3)), rng.normal(size=(2, ROWS))
    x = strength * z.sum(axis=1) + 0.5 * u + v
    y = 1 + 2 * x + u * (1 + 0.3 * np.abs(z[:, 0]))
    return pd.DataFrame(z, columns=INSTRUMENTS).assign(y=y, x=x, one=1.0)


def fit(kind, data=None, **settings):
    data = sample() if data is None else data
    return ej.fit("y ~ x", data, kind=kind, exogenous=INSTRUMENTS, **settings)


def moments(data, params):
    errors = (data.y - params[0] - params[1] * data.x).to_numpy()
    return data[["one", *INSTRUMENTS]].to_numpy() * errors[:, None]


def inside_hull(values):
    """Return whether some probabilities give the columns a mean of zero."""
    matrix = np.vstack([values.T, np.ones(len(values))])
    return optimize.nnls(matrix, np.eye(len(matrix))[-1])[1] < 1e-9


def primal(data, power, start, slope=None):
    """Minimise the divergence over the parameters and every row's probability, by SLSQP."""
    n = len(data)

    def divergence(unknowns):
        ratios = unknowns[2:]
        if power == -1:
            return -np.log(ratios).sum(), np.r_[0, 0, -1 / ratios]
        if power == 0:
            return ratios @ np.log(ratios), np.r_[0, 0, np.log(ratios) + 1]
        value = (ratios ** (power + 1) - 1).sum() / (power * (power + 1))
        return value, np.r_[0, 0, ratios**power / power]

    z, x = data[["one", *INSTRUMENTS]].to_numpy(), data[["one", "x"]].to_numpy()
    y = data.y.to_numpy()

    def constraints(unknowns):
        ratios = unknowns[2:]
        return np.r_[(ratios * (y - x @ unknowns[:2])) @ z, ratios.sum() - n]

    found = optimize.minimize(
        divergence,
        np.r_[start, np.ones(n)],
        jac=True,
        method="SLSQP",
        bounds=[(None, None), (slope, slope)] + [(1e-12, None)] * n,
        constraints={"type": "eq", "fun": constraints},
        options={"ftol": 1e-13, "maxiter": 300},
    )
    assert np.abs(constraints(found.x)).max() < 1e-7
    return found.x[:2], found.x[2:] / n, found.fun
