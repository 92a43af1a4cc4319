import functools

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import entropy_jax as ej
from entropy_jax import extend
from entropy_jax.extend.adapters import OwnTechnology
from entropy_jax.families.demand.technologies import TECHNOLOGIES
from entropy_jax.programs.binding import bind
from entropy_jax.specs.design import DESIGNS
from entropy_jax.specs.estimator import ESTIMATORS

SHARES = [0.3, 0.5, 0.2]
B = np.array([[0.25, 0.1, -0.05], [0.1, 0.2, 0.1], [-0.05, 0.1, 0.25]])
GAMMA = [[0.05, -0.02, -0.03], [-0.02, 0.06, -0.04], [-0.03, -0.04, 0.07]]
LEONTIEF = {"kind": "generalised-leontief", "coefficients": B.tolist()}
TRANSLOG = {"kind": "translog", "shares": SHARES, "gamma": GAMMA}
CES = {"kind": "ces", "shares": SHARES, "elasticity": 0.4}


def settings(technology, **more):
    inputs = ["K", "L", "E"]
    return {"kind": "factor-demand", "n": 20, "inputs": inputs, "technology": technology} | more


@functools.partial(jax.jit, static_argnums=(0, 1))
def simulate(program, rows, traced):
    return program.apply(traced, jax.random.key(1989), rows=rows)


def draw(technology, rows=32, **more):
    design = DESIGNS.parse(settings(technology, **more))
    population, (program, traced) = design.population(), bind(design.load(), design.arguments())
    data, truth = jax.device_get(simulate(program, rows, traced))
    return pd.DataFrame(data, columns=population.model.variables), pd.Series(
        truth, population.truth
    )


@pytest.mark.parametrize("elasticity", [0.0, 0.4, 1.0, 1 + 1e-12, 2.5])
def test_ces_has_one_elasticity_of_substitution(elasticity):
    data, truth = draw(CES | {"elasticity": elasticity}, errors={"sd": 1e-14})
    assert_allclose(truth[["allen.K.L", "allen.K.E", "allen.L.E"]], elasticity, atol=1e-10)
    costs = SHARES * np.exp(data.filter(like="log_price").to_numpy() * (1 - elasticity))
    assert_allclose(data.filter(like="share"), costs / costs.sum(axis=1, keepdims=True))
    assert np.isnan(truth["gamma.K.L"])


def test_the_truth_is_at_the_mean_of_the_unmasked_rows_or_where_it_is_asked_for():
    data, truth = draw(LEONTIEF, at={"E": 1.5})
    roots = np.exp(data.filter(like="log_price")[:20].mean().to_numpy() / 2)
    roots[2] = 1.5**0.5
    costs = roots * (B @ roots)
    allen = B[0, 2] * roots[0] * roots[2] * costs.sum() / (2 * costs[0] * costs[2])
    assert truth["allen.K.E"] == pytest.approx(allen)
    assert truth["price.K.E"] == pytest.approx(allen * costs[2] / costs.sum())
    assert_allclose(data.filter(like="share").sum(axis=1), 1)


def test_cost_output_and_errors_of_a_translog():
    covariance = 1e-4 * np.array([[4, 1, 0], [1, 1, -0.5], [0, -0.5, 2]])
    more = {"output": True, "cost": True, "errors": {"covariance": covariance.tolist()}}
    data, truth = draw(TRANSLOG | {"returns_to_scale": 2}, 20_000, **more)
    logs = data.filter(like="log_price").to_numpy()
    cost = ((SHARES + logs @ GAMMA / 2) * logs).sum(axis=1) + data["log_output"] / 2
    errors = data.iloc[:, :4] - np.column_stack([cost, SHARES + logs @ GAMMA])
    model = DESIGNS.parse(settings(TRANSLOG, **more)).population().model
    assert_allclose(errors.cov(), model.error_covariance, atol=1e-5)
    assert_allclose(errors.mean(), 0, atol=5e-4)
    names = ["gamma.L.E", "gamma.K.output", "L.log_price.K", "L.Intercept"]
    assert_allclose(truth[names], [-0.04, 0, -0.02, 0.5])


@pytest.fixture
def register(monkeypatch):
    monkeypatch.setattr(TECHNOLOGIES, "_classes", dict(TECHNOLOGIES.classes))
    return lambda kind: extend._decorator(TECHNOLOGIES, OwnTechnology, kind)


def test_a_users_log_cost_function(register):
    @register("mine")
    def mine(log_prices, log_output, *, power: float = 0.6):
        pairs = zip("KLE", SHARES, strict=True)
        return jnp.log(sum(a * jnp.exp(power * log_prices[name]) for name, a in pairs)) / power

    assert_allclose(draw("mine")[1].filter(like="allen.K.").iloc[1:], 0.4)
    assert DESIGNS.parse(settings("mine")).user_code[0] is mine
    assert DESIGNS.classes["factor-demand"].user_code is None
    register("half")(lambda log_prices, log_output: log_prices["K"] / 2)
    with pytest.raises(ej.InputError, match=r"^technology: the shares of half sum to 0\.5 "):
        draw("half")


@pytest.mark.parametrize(
    ("technology", "more", "message"),
    [
        (CES | {"shares": [0.5, 0.5]}, {}, "^technology.shares: give one for each of K, L, E"),
        (CES | {"shares": [0.5, 0.5, 0.5]}, {}, "they sum to 1.5"),
        (TRANSLOG | {"gamma": np.eye(3).tolist()}, {}, "the row of K sums to 1"),
        (LEONTIEF | {"coefficients": np.triu(B).tolist()}, {}, "not symmetric"),
        ("cse", {}, "Did you mean 'ces'"),
        (CES, {"at": {"output": 2}}, "^at.output: the design has no 'output'"),
        (CES, {"inputs": ["K", "K", "E"]}, "the name 'K' is taken"),
    ],
)
def test_bad_settings(technology, more, message):
    with pytest.raises(ej.InputError, match=message):
        DESIGNS.parse(settings(technology, **more)).population()


@pytest.mark.parametrize(
    ("rule", "n", "order"),
    [({"scale": 0.85}, 30, 2), ({"scale": 0.85}, 2000, 6), ({"power": 1 / 3}, 64, 4)],
)
def test_the_order_follows_a_rule_in_n(rule, n, order):
    columns = DESIGNS.parse(settings(CES, n=n)).population().model
    model = ESTIMATORS.parse({"kind": "fourier", "order": rule}).model(columns)
    assert model == columns.fourier(order)


def summary(tmp_path, design, estimators, **more):
    study = {"seed": 1989, "design": design, "estimators": estimators} | more
    rows = ej.run(study, out=tmp_path, replications=400, report=False).summary
    return rows.set_index([*more.get("sweep", ()), "estimator", "parameter", "statistic"])


def test_gls_keeps_its_size_when_the_translog_is_true(tmp_path):
    gls = {"kind": "fourier", "order": 2, "error_covariance": "population", "drop": "K"}
    rows = summary(tmp_path, settings(TRANSLOG, at={"K": 1.1}), {"gls": gls}).loc["gls"]
    for key, wanted in {
        ("translog", "rejection"): 0.05,
        ("allen.K.E", "coverage"): 0.95,
        ("gamma.K.L", "coverage"): 0.95,
        ("gamma.L.E", "bias"): 0,
    }.items():
        assert abs(rows.loc[key, "value"] - wanted) < 3 * rows.loc[key, "mcse"]


@pytest.mark.slow
def test_the_translogs_bias_stays_and_the_fourier_forms_falls(tmp_path):
    estimators = {"translog": "fourier", "fourier": {"kind": "fourier", "order": {"scale": 0.85}}}
    design = settings(LEONTIEF, log_prices={"sd": 0.5})
    rows = summary(tmp_path, design, estimators, sweep={"design.n": [30, 2000]})
    bias = rows["value"].xs(("price.K.K", "bias"), level=("parameter", "statistic")).abs()
    assert bias[2000, "translog"] > 0.9 * bias[30, "translog"] > 0.02
    assert bias[2000, "fourier"] < bias[30, "fourier"] / 3
