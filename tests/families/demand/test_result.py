import json
import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import entropy_jax as ej
from entropy_jax.study.plan.bundled import CONFIGS

INPUTS = {name: {"price": f"p{name.lower()}", "share": f"s{name.lower()}"} for name in "KLEM"}
SHARES = ["sk", "sl", "se", "sm"]
pytestmark = pytest.mark.filterwarnings("ignore:The fitted cost function")


@pytest.fixture(scope="module")
def table():
    return pd.read_csv(CONFIGS / "data" / "berndt-wood.csv")


def demand(data, kind="fourier", inputs=INPUTS, **settings):
    return ej.fit(data=data, inputs=inputs, kind=kind, **settings)


def test_the_two_step_translog_is_greenes(case):
    data, expected = case("berndt_wood_translog")
    fit = demand(data)
    estimates = pd.concat([fit.params, fit.implied["estimate"]])
    errors = pd.concat([fit.std_errors, fit.implied["std_error"]])
    assert len(estimates) == len(expected["expected"]["coef"])
    for short, value in expected["expected"]["coef"].items():
        name = ".".join(["alpha" if short[0] == "b" else "gamma", *short[1:].upper()])
        assert estimates[name] == pytest.approx(value, abs=5.1e-6)
        assert errors[name] == pytest.approx(expected["expected"]["se"][short], abs=1e-5)


def test_the_command_gives_the_translogs_closed_forms(command, table):
    status, out, _ = command("fit", CONFIGS / "data" / "berndt-wood.yaml", "--json")
    record = json.loads(out)
    assert (status, record["nobs"], record["translog_test"]) == (0, 25, None)
    known = record["params"] | {name: one["estimate"] for name, one in record["implied"].items()}
    gamma = np.array(
        [[known.get(f"gamma.{i}.{j}", known.get(f"gamma.{j}.{i}")) for j in INPUTS] for i in INPUTS]
    )
    logs = np.log(table[["pk", "pl", "pe", "pm"]]).mean().to_numpy()
    shares = np.array([known[f"alpha.{name}"] for name in INPUTS]) + gamma @ logs
    allen = 1 + (gamma - np.diag(shares)) / np.outer(shares, shares)
    assert_allclose(pd.DataFrame(record["allen"]).T, allen)
    assert_allclose(pd.DataFrame(record["price_elasticities"]).T, allen * shares)
    assert record["regularity"] == {"rows": 25, "monotone": 25, "concave": 25}
    assert "9 coefficients" in command("validate", CONFIGS / "data" / "berndt-wood.yaml")[1]


def test_predictions_elasticities_and_checks_at_other_points(table):
    fit = demand(table)
    assert_allclose(fit.fitted_values + fit.residuals, table[SHARES])
    new = table.assign(pk=table.pk.where(table.year != 1950) * np.where(table.year < 1960, 1, 0.1))
    shares = fit.predict(new)
    assert shares.loc[3].isna().all()
    assert_allclose(shares.dropna().sum(axis=1), 1)
    prices = {name: new.loc[5, one["price"]] for name, one in INPUTS.items()}
    assert_allclose(fit.elasticities(prices)["estimate"][:4], shares.loc[5])
    checks = fit.regularity(new.fillna(1))
    assert checks["monotone"].tolist() == (table.year < 1960).tolist()
    # A translog is concave where Γ + ssᵀ - diag(s) is, which a share of 0.03 is too small for.
    assert not fit.regularity(table.assign(pk=0.4 * table.pm))["concave"].any()
    with pytest.raises(ej.InputError, match=r"^at\.K: expected a positive number"):
        fit.elasticities({"K": 0})
    with pytest.raises(ej.InputError, match="This fit is a translog"):
        fit.translog_test()


def test_robust_errors_of_the_test_and_the_elasticities_follow_the_fits(table):
    fit = demand(table, order=2, cov_type="robust")
    waves = [f"{name} = 0" for name in fit.params.index[9:]]
    assert fit.translog_test().df == 12
    assert fit.translog_test().statistic == pytest.approx(fit.wald_test(waves).statistic, rel=1e-5)
    total = fit.cov.iloc[:3, :3].to_numpy().sum() ** 0.5
    assert fit.implied.loc["alpha.M", "std_error"] == pytest.approx(total)
    with pytest.warns(UserWarning, match="The price of K over L is outside the data's range"):
        fit.elasticities({"K": 9})


def test_the_plot_shows_the_elasticity_at_each_price(table, tmp_path):
    fit = demand(table)
    figure = fit.plot_elasticity("allen.K.E", "E", tmp_path / "curve.png")
    price, value = figure.axes[0].lines[0].get_xydata()[17]
    assert value == pytest.approx(fit.elasticities({"E": price}).loc["allen.K.E", "estimate"])
    assert (tmp_path / "curve.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("change", "settings", "message"),
    [
        (
            lambda d: d.assign(pe=d.pe.mask(d.year == 1950, 0)),
            {},
            "row 3: 'pe' is 0, and the price",
        ),
        (lambda d: d.assign(pk=np.log(d.pk)), {}, "must be positive.*Give levels, not logs"),
        (lambda d: d.assign(cost=-d.cost), {"cost": "cost"}, "cost must be positive"),
        (lambda d: d.assign(sl=d.sl + 0.003 * (d.year == 1949)), {}, "row 2: .* sum to 1.00299"),
        (lambda d: d.assign(**100 * d[SHARES]), {}, "look like percentages"),
        (lambda d: d, {"inputs": {k: INPUTS[k] for k in "KLE"}}, "List every input"),
        (lambda d: d, {"order": 6}, "^order: order 6 has 155 parameters, too many .* 75 obs"),
        (lambda d: d[:3], {}, "too many to identify.*Add rows"),
        (lambda d: d, {"order": 10**9}, "^order: .* over 2,000 Fourier terms"),
        (lambda d: d, {"order": 1.5}, "^order: expected a whole number"),
        (lambda d: d, {"output": "pk"}, "^output: 'pk' is also inputs.K.price"),
        (lambda d: d.drop(columns="se"), {}, "^inputs.E.share: there is no column 'se'"),
        (lambda d: d, {"drop": "X"}, "^drop: there is no input 'X'"),
        (lambda d: d, {"error_covariance": [[1]]}, r"3 × 3 matrix.*\(K, L, E\)"),
        (lambda d: d, {"error_covariance": "population"}, "needs a simulated design"),
        (lambda d: d, {"kind": "gme"}, "^kind: gme fits a formula"),
        (lambda d: d, {"formula": "sk ~ pk"}, "^formula: inputs take its place"),
        (lambda d: d, {"inputs": None, "formula": "sk ~ pk"}, "^formula: fourier takes no formula"),
        (lambda d: d, {"inputs": None, "output": "cost"}, "^output: this applies only with inputs"),
    ],
)
def test_bad_input_gets_one_clear_message(table, change, settings, message):
    with pytest.raises(ej.InputError, match=message):
        demand(change(table), **settings)


def test_shares_may_miss_one_by_their_rounding(table):
    rounded = table.assign(**table[SHARES].round(2))
    assert (rounded[SHARES].sum(axis=1) - 1).abs().max() > 0.009
    assert demand(rounded).converged


def test_prices_in_proportion_are_named(table):
    fit = demand(table.assign(pe=2 * table.pm))
    assert fit.status == "singular"
    assert re.search("cannot identify gamma.E.E.*move in proportion", fit.message)
    assert json.loads(json.dumps(fit.to_dict()))["allen"] is None
    assert fit.message[:30] in str(fit.summary())


@pytest.mark.slow
def test_gme_fits_more_terms_than_observations_and_shrinks_to_the_translog(table):
    fit = demand(table[:12], "fourier-gme", order=4)
    assert fit.converged
    assert len(fit.params) > 3 * 12
    widths = fit.supports["upper"]
    assert widths["cos(2*K-2*L)"] < widths["cos(K-L)"] / 2
    tight = {"alpha": [-10, 0, 10], "gamma": [-10, 0, 10], "fourier": [-1e-8, 0, 1e-8]}
    narrow = demand(table[:12], "fourier-gme", order=4, supports=tight)
    assert_allclose(narrow.allen, demand(table[:12], "fourier-gme").allen, atol=1e-4)
    assert np.isfinite(fit.sensitivity().effects).all(axis=None)


@pytest.mark.slow
def test_the_bootstrap_holds_the_point_and_the_scaling(table):
    fit = demand(table)
    draws = fit.bootstrap(8).draws
    rows = np.random.default_rng(0).integers(25, size=25)
    mean = {name: np.exp(np.log(table[one["price"]]).mean()) for name, one in INPUTS.items()}
    refit = demand(table.iloc[rows]).elasticities(mean)["estimate"]
    assert_allclose(draws.loc[0, refit.index], refit, rtol=1e-7)
