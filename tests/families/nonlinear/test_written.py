"""Equations that are written with =, against SciPy and against the linear estimators."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

import entropy_jax as ej
from entropy_jax.fitting.setup import make_setup
from entropy_jax.fitting.solving import bound
from entropy_jax.specs.fit import FitSpec

slow = pytest.mark.slow
COBB_DOUGLAS = "q = a * K^alpha * L^beta"
START = {"a": 1, "alpha": 0, "beta": 0}
SUPPORTS = {"a": [0, 10], "default": [0, 1]}
WIDE = {"supports": {"default": [-9, 0, 9]}, "error_support": [-12, 0, 12]}
LINE, LINEAR = "y = a + b*x1 + c*x2", "y ~ x1 + x2"
ZEROS = dict.fromkeys("abc", 0)


@pytest.fixture(scope="module")
def firms():
    generator = np.random.default_rng(1928)
    capital, labour = generator.lognormal(0, 0.5, (2, 30))
    output = 2 * capital**0.3 * labour**0.6 + generator.normal(0, 0.1, 30)
    return pd.DataFrame({"q": output, "K": capital, "L": labour})


def product(params, table):
    return params[0] * table.K.to_numpy() ** params[1] * table.L.to_numpy() ** params[2]


def two_point_entropy(place):
    """Return Σ p log p for values on supports of two points, scaled to -1 and 1."""
    shares = np.clip([(1 + place) / 2, (1 - place) / 2], 1e-300, None)
    return np.sum(shares * np.log(shares))


def minimum(objective, start):
    options = {"xatol": 1e-9, "fatol": 1e-14, "maxfev": 5000}
    return optimize.minimize(objective, start, method="Nelder-Mead", options=options).x


def test_nls_is_scipys_and_predicts(firms):
    fit = ej.fit(COBB_DOUGLAS, firms, kind="nls", start=START)
    params, cov = optimize.curve_fit(
        lambda table, *x: product(x, firms), np.zeros(30), firms.q, [1, 0, 0], ftol=1e-14
    )
    assert not fit.warnings
    assert_allclose(fit.params, params, rtol=1e-6)
    assert_allclose(fit.cov, cov, rtol=1e-4)
    assert_allclose(fit.residuals, firms.q - product(params, firms), atol=1e-6)
    new = pd.DataFrame({"K": [1.0, 2, np.nan], "L": [3.0, 1, 1]})
    assert_allclose(pickle.loads(pickle.dumps(fit)).predict(new), product(params, new), rtol=1e-6)


def test_gme_minimises_the_entropy(firms):
    fit = ej.fit(COBB_DOUGLAS, firms, supports=SUPPORTS, error_support=[-1, 1])

    def entropy(x):
        errors = firms.q.to_numpy() - product(x, firms)
        return two_point_entropy(x / [5, 0.5, 0.5] - 1) + two_point_entropy(errors)

    assert_allclose(fit.params, minimum(entropy, [2, 0.3, 0.6]), rtol=1e-6)
    assert_allclose(fit.predict(firms) + fit.residuals, firms.q)


@slow
@pytest.mark.parametrize("cov_type", ["unadjusted", "robust", "hac"])
def test_nls_of_a_linear_system_with_lags_is_ols(data, cov_type):
    written = {"y": "y = a + b*lag(y) + c*exp(x2/3)", "x1": "x1 = d + f*(z1 > 0)"}
    linear = {"y": "y ~ lag(y) + exp(x2/3)", "x1": "x1 ~ I(z1 > 0)"}
    fit = ej.fit(written, data, kind="nls", start=dict.fromkeys("abcdf", 0), cov_type=cov_type)
    ols = ej.fit(linear, data, kind="ols", cov_type=cov_type)
    assert (fit.nobs, fit.dropped) == (39, 1)
    assert_allclose(fit.params, ols.params, rtol=1e-8)
    assert_allclose(fit.cov, ols.cov, rtol=1e-7, atol=1e-12)
    assert_allclose(fit.pvalues, ols.pvalues, rtol=1e-6)


@slow
@pytest.mark.parametrize("kind", ["gmm", "cue", "el", "et"])
def test_moments_of_a_line_are_those_of_its_formula(data, kind):
    given = {"kind": kind, "exogenous": ["x2", "z1", "z2"]}
    fit, linear = ej.fit(LINE, data, start=ZEROS, **given), ej.fit(LINEAR, data, **given)
    assert_allclose(fit.params, linear.params, rtol=1e-6)
    assert_allclose(fit.cov, linear.cov, rtol=1e-5)
    assert_allclose(fit.overidentification, linear.overidentification, rtol=1e-5)
    assert_allclose(fit.predict(data), linear.predict(data), rtol=1e-5)
    assert str(fit.summary())
    if kind == "el":
        ours, theirs = fit.likelihood_ratio_test("b = 1"), linear.likelihood_ratio_test("x1 = 1")
        assert ours.statistic == pytest.approx(theirs.statistic, rel=1e-5)


@slow
def test_gmm_solves_an_equation_without_a_response(firms):
    text, start = "1 = a * K^alpha * L^beta / q", {"a": 2, "alpha": 0.5, "beta": 0.5}
    fit = ej.fit(text, firms, kind="gmm", exogenous=["K", "L"], start=start)
    instruments = np.stack([np.ones(30), firms.K, firms.L])
    found = optimize.fsolve(
        lambda x: instruments @ (1 - product(x, firms) / firms.q), [2, 0.5, 0.5]
    )
    assert_allclose(fit.params, found, rtol=1e-6)
    with pytest.raises(ej.InputError, match="Use 'pairs'"):
        fit.bootstrap(20, method="wild")


@slow
def test_a_line_cross_validates_and_bootstraps_as_its_formula_does(data):
    fit, linear = ej.fit(LINE, data, **WIDE), ej.fit(LINEAR, data, **WIDE)
    ours, theirs = (one.cross_validate(stretch=[0.5, 1]).table for one in (fit, linear))
    assert_allclose(ours, theirs, rtol=1e-6)
    for method in ("pairs", "residual", "wild"):
        ours, theirs = (one.bootstrap(20, method=method).draws for one in (fit, linear))
        assert_allclose(ours, theirs, atol=1e-6)
    assert_allclose(fit.sensitivity().table, linear.sensitivity().table, atol=1e-6)


@slow
def test_an_equilibrium_is_the_fit_of_its_solution():
    generator = np.random.default_rng(2015)
    income, cost = generator.lognormal(0, 0.3, (2, 20))
    price = (income * cost**1.5) ** (1 / 2.3)
    noise = generator.normal(0, 0.02, (2, 20))
    table = {"q": (price / cost) ** 1.5 + noise[0], "p": price + noise[1]}
    table = pd.DataFrame(table | {"income": income, "cost": cost})
    given = {"supports": {"default": [0, 3]}, "error_support": [-0.3, 0.3]}
    market = {"demand": "q = income * p^-d", "supply": "q = (p/cost)^s"}
    solved = "(income * cost^s)^(1/(d + s))"
    reduced = ej.fit({"q": f"q = income * ({solved})^-d", "p": f"p = {solved}"}, table, **given)
    fit = ej.fit(market, table, kind="gme-endogenous", endogenous=["q", "p"], **given)
    assert_allclose(fit.params, reduced.params[["d", "s"]], rtol=1e-7)
    new = table[["income", "cost"]] * 1.2
    assert_allclose(fit.predict(new), reduced.predict(new), rtol=1e-6)
    ours, theirs = (one.cross_validate(stretch=[0.9, 1]).table for one in (fit, reduced))
    assert_allclose(ours, theirs, rtol=1e-5)
    ours, theirs = (one.bootstrap(10, method="wild").draws[["d", "s"]] for one in (fit, reduced))
    assert_allclose(ours, theirs, rtol=1e-6)


@slow
def test_a_failure_is_a_status_with_a_remedy(firms):
    fit = ej.fit("q = a*b*K", firms, kind="nls", start={"a": 1, "b": 2})
    assert fit.status == "singular"
    assert "do not identify" in fit.message
    fit = ej.fit("q = a*K/b", firms, kind="nls", start={"a": 1, "b": 0})
    assert fit.status == "not_finite"
    assert "Change start" in fit.message


def setup(formula, table, exogenous=None, **estimator):
    key = "equations" if isinstance(formula, dict) else "formula"
    given = {key: formula, "exogenous": exogenous, "estimator": {"kind": "nls"} | estimator}
    return make_setup(FitSpec.parse(given), table)


def test_the_program_holds_no_name_and_no_number(firms):
    first = setup("q = a * K^2 + L^b + 3", firms)
    second = setup(
        "out = f * `the stock`^4 + x^g + 5", firms.set_axis(["out", "the stock", "x"], axis=1)
    )
    assert bound(first)[0] == bound(second)[0]


def test_a_parameter_without_a_start_is_named(firms):
    (caution,) = setup("q = a * K^alpha * labour", firms, start={"a": 1, "alpha": 0}).cautions()
    assert "'labour' is a parameter" in str(caution)
    assert not setup("q = k * K", firms, start={"k": 1}).cautions()


SYSTEM = {"one": "q = a*K*p", "two": "q = L/p"}
SOLVED = {"kind": "gme-endogenous", "supports": {"a": [0, 1]}}


@pytest.mark.parametrize(
    ("formula", "settings", "message"),
    [
        ("q = a * k^b", {}, "at character 9, there is no column 'k'. Did you mean 'K'"),
        ("q = a * L2", {}, "Did you mean 'L'"),
        ("q = a * K * Labour", {}, "Did you mean 'L'"),
        ("output = a * K", {}, "at character 1, there is no column 'output'"),
        ("q = a * (K + L", {}, "expected a closing bracket"),
        ("q = K + L", {}, "nothing to estimate"),
        ("q^b = a * K", {}, "needs a response on the left"),
        ("q = a * q^b", {}, "needs a response on the left"),
        ("q = lag(a*K)", {}, "at character 5, lag takes only columns"),
        ("q = a * poly(K, 2)", {}, "not one number a row"),
        ("q = a * log(K - 1)", {}, "has no finite value"),
        ("q ~ K", {}, "^formula: nls needs every equation with ="),
        ({"q": "q ~ K"}, {}, "^equations.q: nls needs every equation with ="),
        ({"q": "q = a*K", "L": "L ~ K"}, {}, "^equations.L: nls needs every equation with ="),
        ("q = a*K", {"start": {"K": 1}}, "^start.K: 'K' is a variable"),
        ("q = alpha*K", {"start": {"alfa": 1}}, "Did you mean 'alpha'"),
        ("q = a*K", {"kind": "ols"}, "ols fits only linear ones"),
        ("q = a*K^b", {"kind": "gme", "supports": {"a": [0, 1]}}, "no column is called 'b'"),
        ("q = a*K^b + c", {"kind": "gmm"}, "under-identified"),
        ("1 = a*K/q", {"kind": "gmm"}, "List the instruments"),
        (SYSTEM, SOLVED | {"endogenous": ["q"]}, "2 equations can be solved for 2"),
        (SYSTEM, SOLVED | {"endogenous": ["Q", "p"]}, "none of these is a column"),
        (SYSTEM, SOLVED | {"endogenous": ["q", "l"]}, "Did you mean 'L'"),
    ],
)
def test_bad_input_gets_one_message(firms, formula, settings, message):
    with pytest.raises(ej.InputError, match=message):
        setup(formula, firms, **settings).arguments()
