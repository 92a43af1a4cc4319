"""The pinned fits, and how their results' members become plain data."""

import inspect
import warnings
from collections.abc import Mapping

import numpy as np
import pandas as pd

import entropy_jax as ej
from tests.release.studies import INPUTS, register_plugins

DATA = pd.read_csv(INPUTS / "linear.csv")
WIDE = {"supports": {"default": [-10, 0, 10]}, "error_support": [-8, 0, 8]}
SINGLE = "y ~ x1 + x2"
APART = {"y": "y ~ x1 + x2", "x1": "x1 ~ z1 + z2"}
SYSTEM = {"y": "y ~ x1 + x2", "x1": "x1 ~ y + z1"}
SERIES = {"c1": "c1 ~ w", "c2": "c2 ~ v"}
INSTRUMENTS = {"exogenous": ["x2", "z1", "z2"]}
CURVE = {"supports": {"default": [0, 3]}, "error_support": [-1, 0, 1]}
COSTS = {
    "data": INPUTS / "berndt-wood.csv",
    "inputs": {name: {"price": f"p{name.lower()}", "share": f"s{name.lower()}"} for name in "KLEM"},
}
SHARES = {"a": [0.9, 0.74, 0.62, 0.55, 0.47, 0.44], "b": [0.1, 0.26, 0.38, 0.45, 0.53, 0.56]}
TABLE = ([[20, 60, 0], [25, 140, 45], [15, 70, 110]], [85, 230, 240], [65, 300, 190])


def fit(kind, formula=None, **settings):
    return ej.fit, {"formula": formula, "data": DATA, "kind": kind} | settings


def balance(**settings):
    return ej.balance, dict(
        zip(("prior", "row_totals", "column_totals"), TABLE, strict=True)
    ) | settings


FITS = {
    "regression-ols": fit("ols", SINGLE),
    "regression-ols-clustered": fit("ols", SINGLE, cov_type="clustered", clusters="firm"),
    "regression-gme": fit("gme", SINGLE, tests={"slope": "x2 = 0"}, **WIDE),
    "regression-gme-default": fit("gme", SINGLE, weights="count", cov_type="robust"),
    "regression-gme-continuous": fit(
        "gme",
        SINGLE,
        supports={
            "x1": {"distribution": "uniform", "lower": 0, "upper": 4},
            "x2": {"points": [-4, -1, 1], "prior": [1, 4, 1]},
            "default": {"distribution": "normal", "mean": 0, "sd": 5},
        },
        error_support={"sigmas": 4, "scale": "residual"},
        cov_type="hac",
        lags=2,
    ),
    "regression-gme-restricted": fit("gme", SINGLE, restrictions=["x1 + x2 = 1"], **WIDE),
    "regression-gme-infeasible": fit("gme", SINGLE, **WIDE | {"error_support": [-0.5, 0, 0.5]}),
    "regression-gme-widened": fit(
        "gme", SINGLE, infeasible="widen", **WIDE | {"error_support": [-0.5, 0, 0.5]}
    ),
    "regression-gme-moment": fit("gme-moment", SINGLE, **WIDE),
    "regression-gme-ar1": fit("gme-ar1", SINGLE, supports=WIDE["supports"]),
    "regression-plugin": fit("pinned-shrunk", SINGLE, penalty=2.0),
    "systems-2sls": fit("2sls", SINGLE, **INSTRUMENTS),
    "systems-3sls": fit("3sls", SYSTEM, **INSTRUMENTS),
    "systems-sur": fit("sur", APART),
    "systems-gme-sur": fit(
        "gme-sur", {"y": "y ~ x2 + z1", "x1": "x1 ~ z1 + z2"}, supports=WIDE["supports"]
    ),
    **{
        f"systems-{kind}": fit(
            kind, SYSTEM, **INSTRUMENTS, **WIDE | {"error_support": [-15, 0, 15]}
        )
        for kind in ("gme-nlp", "gme-2s", "gme-gjm", "gme-endogenous")
    },
    "cointegration-fm": fit("fm", "c1 ~ w", bandwidth=3),
    "cointegration-fm-sur": fit("fm-sur", SERIES, bandwidth=3),
    "cointegration-me-ols": fit("me-ols", "c1 ~ w", **WIDE),
    "cointegration-me-fm": fit("me-fm", "c1 ~ w", bandwidth=3, **WIDE),
    "cointegration-me-fm-sur": fit("me-fm-sur", SERIES, bandwidth=3, **WIDE),
    "nonlinear-residual": fit(
        "pinned-residual", "y ~ t", data={"y": DATA.curve, "t": DATA.t}, **CURVE
    ),
    "nonlinear-equilibrium": fit(
        "pinned-equilibrium", "y ~ t", data={"y": DATA.curve, "t": DATA.t}, **CURVE
    ),
    **{f"moments-{kind}": fit(kind, SINGLE, **INSTRUMENTS) for kind in ("el", "et", "cue", "gmm")},
    "moments-cressie-read": fit("cressie-read", SINGLE, power=-0.5, **INSTRUMENTS),
    "moments-bmom": fit("bmom", SINGLE),
    "moments-plugin": fit(
        "pinned-moments",
        "y ~ t",
        data={"y": DATA.curve, "t": DATA.t},
        start={"level": 2, "rate": 0.5},
    ),
    "discrete-gme-multinomial": fit("gme-multinomial", "mode ~ x1", error_support=[-0.3, 0, 0.3]),
    "discrete-markov-histories": fit("markov", "job ~ x2", individual="firm", time="year"),
    "discrete-markov-shares": fit(
        "markov", "a + b ~ 1", data=SHARES, error_support=[-0.05, 0, 0.05]
    ),
    "demand-translog": fit("fourier", order=0, **COSTS),
    "demand-fourier": fit("fourier", order=2, **COSTS),
    "demand-fourier-gme": fit("fourier-gme", order=2, **COSTS),
    "maxent-sample": fit("maxent", "face ~ 1", outcomes=range(1, 7), weights="count"),
    "maxent-die": (ej.maxent, {"moments": 4.5, "outcomes": range(1, 7)}),
    "maxent-impossible": (ej.maxent, {"moments": [4.5, 20], "outcomes": range(1, 7)}),
    "maxent-density": (ej.maxent, {"moments": {"x": 0.7}, "interval": (0, 2)}),
    "balancing-flows": balance(),
    "balancing-shares": balance(method="shares", row_noise=0.3, weight=0.9),
}
PICKLED = [name for name in FITS if "plugin" not in name and "nonlinear" not in name]
# For these, methods that fit again are pinned by value too. For the rest, only by signature.
IN_FULL = (
    "regression-gme",
    "systems-gme-nlp",
    "moments-el",
    "discrete-gme-multinomial",
    "demand-translog",
)
# Wording and the solver's path are free to change, so these need only exist.
UNPINNED = ("iterations", "message", "warnings", "summary", "advice")


def make(name):
    register_plugins()
    function, arguments = FITS[name]
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        return function(**arguments)


def arguments(result, method):
    """Return the keywords with which a method is called, or None if it is not called."""
    if method.startswith("plot"):
        return None
    if method in ("wald_test", "entropy_ratio_test", "likelihood_ratio_test"):
        name = result.params.index[-1]
        return {"hypothesis": f"{name} = {result.params[name] + 0.1:.2f}"}
    return {
        "bootstrap": {"replications": 8},
        "cross_validate": {"stretch": [0.5, 2], "folds": 3},
        "density": {"parameter": "x1", "points": [1.5, 2]},
        "expect": {"function": "x**2"},
        "pdf": {"x": [0.5, 1.5]},
        "cdf": {"x": [0.5, 1.5]},
        "quantile": {"probability": [0.1, 0.9]},
        "moment": {"order": 2},
    }.get(method, {})


def use(result, member):
    """Read a member, or call it if it is a method."""
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        value = getattr(result, member)
        return value(**arguments(result, member)) if inspect.ismethod(value) else value


def public(result):
    return [name for name in dir(result) if not name.startswith("_") and name not in dir(tuple)]


def plain(value):
    """Return a value as JSON data. An object becomes its fields and properties."""
    if isinstance(value, pd.DataFrame):
        columns = {str(plain(name)): plain(column.tolist()) for name, column in value.items()}
        return {"index": plain(list(value.index)), "columns": columns}
    if isinstance(value, pd.Series):
        return {"index": plain(list(value.index)), "values": plain(value.tolist())}
    if hasattr(value, "tolist"):
        return plain(value.tolist())
    if isinstance(value, float):
        return float(f"{value:.12g}") if np.isfinite(value) else str(value)
    if value is None or isinstance(value, int | str):
        return value
    if isinstance(value, ej.Fit):
        return {"params": plain(value.params)}
    if isinstance(value, Mapping):
        return {str(key): "exists" if key in UNPINNED else plain(one) for key, one in value.items()}
    if isinstance(value, list | tuple | range) and not hasattr(value, "_fields"):
        return [plain(one) for one in value]
    found = {name: getattr(value, name, None) for name in public(value)}
    return plain({name: one for name, one in found.items() if not callable(one)})


def differences(found, stored, path=""):
    """Yield each place where the stored data are missing or differ by more than 1e-8."""
    if isinstance(stored, dict) and isinstance(found, dict):
        for key, one in stored.items():
            yield from differences(found.get(key, "nothing"), one, f"{path}.{key}")
    elif isinstance(stored, list) and isinstance(found, list) and len(found) == len(stored):
        for index, pair in enumerate(zip(found, stored, strict=True)):
            yield from differences(*pair, f"{path}[{index}]")
    elif isinstance(stored, float) and isinstance(found, int | float):
        if abs(found - stored) > 1e-8 * max(abs(stored), 1):
            yield f"{path}: {found}, but the release gave {stored}"
    elif found != stored:
        yield f"{path}: {found!r}, but the release gave {stored!r}"
