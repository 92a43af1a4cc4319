"""Most tests fit y ~ x1 + x2 to 40 rows, so that they share a few compiled programs."""

import numpy as np
import pandas as pd
import pytest

import entropy_jax as ej
from entropy_jax.study.plan.bundled import CONFIGS


@pytest.fixture(scope="session")
def data():
    rng = np.random.default_rng(2006)
    z1, z2, x2, shock, noise = rng.normal(size=(5, 40))
    x1 = z1 + z2 + 0.5 * x2 + shock
    return pd.DataFrame(
        {
            "y": 1 + 2 * x1 - x2 + noise + 0.5 * shock,
            "x1": x1,
            "x2": x2,
            "z1": z1,
            "z2": z2,
            "firm": np.repeat(list("abcdefgh"), 5),
            "count": rng.integers(0, 4, 40),
        }
    )


@pytest.fixture(scope="session")
def gme(data):
    """Return a function that fits by GME, with fixed coefficient supports unless told otherwise."""

    def fit(table=data, **settings):
        return ej.fit("y ~ x1 + x2", table, **{"supports": {"default": [-5, 0, 5]}} | settings)

    return fit


@pytest.fixture(scope="session")
def ols(data):
    return lambda table=data, **settings: ej.fit("y ~ x1 + x2", table, kind="ols", **settings)


@pytest.fixture(scope="session")
def klein():
    """Return the formulas, data and instruments of Klein's Model I."""
    return {
        "formula": {
            "consumption": "C ~ W + P + P_lag",
            "investment": "I ~ P + P_lag + K_lag",
            "wages": "W1 ~ E + E_lag + trend",
        },
        "data": pd.read_csv(CONFIGS / "data" / "klein.csv"),
        "exogenous": ["G", "TX", "W2", "trend", "K_lag", "P_lag", "E_lag"],
    }
