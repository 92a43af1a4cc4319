"""Supports that widen where the data need it, and fits to nearly collinear columns."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from linearmodels.iv import IV2SLS
from scipy.optimize import curve_fit

import entropy_jax as ej
from entropy_jax.specs.estimator import ESTIMATORS
from entropy_jax.specs.schema import study_schema
from entropy_jax.study.plan.bundled import CONFIGS
from tests.fitting.ordinary import load

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
slow = pytest.mark.slow
RULES = {"supports": {"default": {"scale": "coefficient"}}, "error_support": {"sigmas": 3}}
WAGE = "wage ~ educ + exper + IQ"
QUADRATIC = "year + I(year**2)"
MACRO = load("macrodata")


def assert_near(fit, reference, distance=1.0):
    names = reference.params.index
    errors = reference.std_errors if hasattr(reference, "std_errors") else reference.bse
    assert (abs(fit.params[names] - reference.params) / errors).max(skipna=False) < distance
    np.testing.assert_allclose(fit.std_errors[names], errors, rtol=0.2)


def sample(outlier=0.0, n=203):
    rng = np.random.default_rng(0)
    (a, b), error = rng.normal(size=(2, n)), rng.uniform(-2, 2, n)
    error[0] += outlier
    return pd.DataFrame({"y": 1 + a - b + error, "a": a, "b": b})


def test_the_error_support_clears_the_largest_residual_and_says_so():
    data = sample(outlier=12)
    fit, ols = ej.fit("y ~ a + b", data), smf.ols("y ~ a + b", data).fit()
    usual, needed = 3 * data.y.std(), 1.5 * abs(ols.resid).max()
    assert fit.error_supports.upper["y"] == pytest.approx(needed)
    assert_near(fit, ols)
    assert f"largest residual: y from ±{usual:.4g} to ±{needed:.4g}" in str(fit.summary())
    moved = {"y": pytest.approx({"from": usual, "to": needed})}
    assert fit.to_dict()["widened"] == {"supports": {}, "error_supports": moved}


def test_a_fit_with_nothing_wrong_keeps_the_plain_rules():
    fit = ej.fit("y ~ a + b", sample())
    np.testing.assert_allclose(fit.params, ej.fit("y ~ a + b", sample(), **RULES).params, 1e-12)
    assert "widened" not in str(fit.summary())


def test_rows_without_weight_do_not_widen_and_weights_count_rows():
    data = sample(outlier=1e6)
    masked = ej.fit("y ~ a + b", data, weights=np.arange(len(data)) > 0)
    assert masked.error_supports.upper["y"] == pytest.approx(3 * data.y[1:].std())
    data, counts = sample(outlier=12), 1 + 3 * (np.arange(203) < 50)
    residuals = smf.ols("y ~ a + b", data.loc[data.index.repeat(counts)]).fit().resid
    upper = ej.fit("y ~ a + b", data, weights=counts).error_supports.upper["y"]
    assert upper == pytest.approx(1.5 * abs(residuals).max())


def test_collinear_columns_stay_shrunk_unless_the_data_tell_them_apart():
    data = sample()
    close = data.assign(b=data.a + 1e-2 * data.b, y=data.y + data.b)
    weak = ej.fit("y ~ a + b", close)
    assert weak.to_dict()["widened"]["supports"] == {}
    assert weak.params["a"] == pytest.approx(weak.params["b"], abs=0.5)
    clear = close.assign(y=data.y)  # The slopes are now 101 and -100.
    assert_near(ej.fit("y ~ a + b", clear), smf.ols("y ~ a + b", clear).fit())


@pytest.mark.parametrize("response", ["unemp", "tbilrate"])
def test_a_quadratic_trend_is_found(response):
    formula = f"{response} ~ {QUADRATIC}"
    fit, ols = ej.fit(formula, MACRO), smf.ols(formula, MACRO).fit()
    assert_near(fit, ols)
    assert fit.rsquared == pytest.approx(ols.rsquared, abs=0.01)
    assert list(fit.to_dict()["widened"]["supports"]) == list(fit.params.index)
    assert "clearly show: Intercept from ±" in str(fit.summary())


def test_a_stretch_scales_the_widened_supports():
    one, half = (ej.fit(f"unemp ~ {QUADRATIC}", MACRO, stretch=x).supports for x in (1, 0.5))
    np.testing.assert_allclose(half.upper, one.upper / 2)


@pytest.mark.parametrize(
    "terms", [QUADRATIC, pytest.param(f"{QUADRATIC} + I(year**3)", marks=slow)]
)
@pytest.mark.slow
def test_a_trend_converges_with_an_error_on_its_edge(terms):
    fit = ej.fit(f"unemp ~ {terms}", MACRO, **RULES)
    assert fit.converged
    assert abs(fit.residuals).max() == pytest.approx(3 * MACRO.unemp.std())


@slow
@pytest.mark.parametrize("cov_type", ["nonrobust", "HC0"])
def test_a_cubic_trend_matches_least_squares_on_centred_years(cov_type):
    data = MACRO.assign(t=MACRO.year - 1984)
    data = data.assign(y=data.tbilrate + 1e-3 * data.t**3)
    ols = smf.ols("y ~ t + I(t**2) + I(t**3)", data).fit(cov_type=cov_type)
    ours = {"nonrobust": "unadjusted", "HC0": "robust"}[cov_type]
    fit = ej.fit(f"y ~ {QUADRATIC} + I(year**3)", data, cov_type=ours)
    assert fit.params.iloc[-1] == pytest.approx(ols.params.iloc[-1], abs=ols.bse.iloc[-1] / 2)
    assert fit.std_errors.iloc[-1] == pytest.approx(ols.bse.iloc[-1], rel=0.1)
    assert fit.bootstrap(300).n_failed == 0


@slow
def test_columns_of_very_different_scales_change_only_the_units():
    units = np.array([1, 1e-12, 1e15])
    data = MACRO.assign(a=units[1] * MACRO.year, b=units[2] * MACRO.year**2)
    found, plain = ej.fit("unemp ~ a + b", data), ej.fit(f"unemp ~ {QUADRATIC}", data)
    np.testing.assert_allclose(found.params * units, plain.params, rtol=1e-6)
    np.testing.assert_allclose(found.std_errors * units, plain.std_errors, rtol=1e-6)


@slow
@pytest.mark.parametrize(
    ("data", "formula", "settings"),
    [
        ("macrodata", "unemp ~ infl", {}),
        ("macrodata", f"tbilrate ~ {QUADRATIC}", {"error_support": {"sigmas": 5}}),
        ("macrodata", f"tbilrate ~ {QUADRATIC}", {"kind": "gme-moment"}),
        ("macrodata", f"tbilrate ~ {QUADRATIC}", {"kind": "me-ols"}),
        ("macrodata", "realcons ~ realdpi + realgdp + tbilrate + pop", {}),
        ("lm.mroz", "lwage ~ educ + exper + expersq", {}),
        ("lm.wage", WAGE, {"kind": "gme-sur"}),
        ("lm.wage", WAGE, {"error_support": {"sigmas": 2}, "infeasible": "widen"}),
        ("lm.wage", WAGE, {"error_support": {"sigmas": 3}, "infeasible": "widen"}),
    ],
)
def test_a_fit_lies_near_least_squares(data, formula, settings):
    assert_near(ej.fit(formula, load(data), **settings), smf.ols(formula, load(data)).fit())


@slow
@pytest.mark.parametrize("kind", ["gme-nlp", "gme-2s"])
def test_an_instrumented_fit_lies_near_two_stage_least_squares(kind):
    data = load("lm.mroz").dropna(subset="lwage")
    exogenous = ["exper", "fatheduc", "motheduc"]
    fit = ej.fit("lwage ~ exper + educ", data, kind=kind, exogenous=exogenous)
    two_stage = IV2SLS.from_formula("lwage ~ 1 + exper + [educ ~ fatheduc + motheduc]", data)
    assert_near(fit, two_stage.fit(cov_type="unadjusted"))
    first = smf.ols("educ ~ exper + fatheduc + motheduc", data).fit()
    upper = fit.error_supports.upper["reduced_form.educ"]
    assert upper == pytest.approx(1.5 * abs(first.resid).max())


@slow
@pytest.mark.parametrize("kind", ["gme-gjm", "gme-endogenous"])
def test_a_complete_system_clears_its_reduced_forms(kind):
    data = load("lm.mroz").dropna(subset="lwage")
    system = {"hours": "hours ~ lwage + nwifeinc + educ", "lwage": "lwage ~ hours + exper + educ"}
    fit = ej.fit(system, data, kind=kind)
    assert fit.converged
    form = smf.ols("lwage ~ nwifeinc + educ + exper", data).fit()
    upper = fit.error_supports.upper["reduced_form.lwage"]
    assert upper == pytest.approx(1.5 * abs(form.resid).max())


@slow
def test_an_outlier_that_decorrelation_enlarges_is_cleared():
    data = sample()
    other = data.y - data.a + data.b + 0.05 * np.random.default_rng(1).normal(size=len(data))
    data = data.assign(y=data.y + data.b, w=other + 0.1 * data.b + 4 * (data.index == 0))
    system = {"y": "y ~ a", "w": "w ~ b"}
    assert_near(ej.fit(system, data, kind="gme-sur"), ej.fit(system, data, kind="sur"))


@slow
def test_autocorrelated_errors_are_cleared():
    data = sample(outlier=15)
    fit = ej.fit("y ~ a + b", data, kind="gme-ar1")
    assert_near(fit, smf.ols("y ~ a + b", data).fit())


@slow
def test_a_demand_system_clears_the_translogs_residuals():
    data = pd.concat([pd.read_csv(CONFIGS / "data" / "berndt-wood.csv")] * 4, ignore_index=True)
    data.loc[0, ["sk", "sl"]] += [0.08, -0.08]
    inputs = {name: {"price": f"p{name}", "share": f"s{name}"} for name in "klem"}
    settings = {"data": data, "kind": "fourier-gme", "inputs": inputs, "order": 1}
    assert not ej.fit(**settings, error_support={"sigmas": 5, "scale": "residual"}).converged
    fit = ej.fit(**settings)
    assert len(fit.to_dict()["widened"]["error_supports"]) == 2
    assert np.isfinite(fit.std_errors).all()


@slow
def test_a_nonlinear_model_clears_the_residuals_of_nonlinear_least_squares(monkeypatch):
    monkeypatch.setattr(ESTIMATORS, "_classes", dict(ESTIMATORS.classes))

    @ej.extend.nonlinear("power", parameters=["level", "power"])
    def residual(params, row):
        return row["wage"] - params["level"] * row["educ"] ** params["power"]

    data = load("lm.wage")
    vague = {"level": [-1e4, 1e4], "power": [-20, 20]}  # So that the prior does not pull.
    fit = ej.fit("wage ~ educ", data, kind="power", supports=vague, start={"level": 50, "power": 1})
    params, cov = curve_fit(lambda x, a, b: a * x**b, data.educ, data.wage, [100, 1])
    largest = abs(data.wage - params[0] * data.educ ** params[1]).max()
    assert fit.error_supports.upper["wage"] == pytest.approx(1.5 * largest, rel=1e-3)
    assert (abs(fit.params - params) < np.sqrt(np.diagonal(cov))).all()


@slow
def test_refits_widen_for_themselves():
    data = load("lm.wage")
    fit, ols = ej.fit(WAGE, data), smf.ols(WAGE, data).fit()
    for method in ("pairs", "wild"):
        draws = fit.bootstrap(200, method=method)
        assert draws.n_failed == 0
        np.testing.assert_allclose(draws.std_errors, ols.HC0_se, rtol=0.25)
    assert not fit.cross_validate().table.n_failed.any()
    ratio = fit.entropy_ratio_test("IQ = 3").statistic
    assert ratio == pytest.approx(ols.f_test("IQ = 3").fvalue, rel=0.15)
    settings = fit.sensitivity().settings.value
    assert settings["error of wage", "upper"] == pytest.approx(fit.error_supports.upper["wage"])


@slow
def test_a_study_gets_auto_only_by_asking(tmp_path):
    design = {"kind": "linear", "n": 500, "coefficients": {"Intercept": 1, "x": 0.1}}
    study = {
        "replications": 100,
        "design": design,
        "estimators": {
            "plain": "gme",
            "auto": {"kind": "gme", "error_support": "auto", "supports": {"default": "auto"}},
            "named": {"kind": "gme", "error_supports": {"y": "auto"}},
            "swept": {"kind": "gme"},
        },
        "sweep": {"estimators.swept.error_support": ["auto", {"sigmas": 2}]},
    }
    found = ej.run(study, out=tmp_path, report=False).replications
    failed = (found.status != "converged").groupby(found.estimator).mean()
    assert failed["auto"] == failed["named"] == 0 < failed["plain"]
    assert failed["swept"] == 0.5
    assert {"const": "auto"} in study_schema()["$defs"]["SupportSpec"]["anyOf"]


def test_only_a_sigma_rule_can_widen():
    with pytest.raises(ej.InputError, match=r"error_support.auto: only a sigma rule"):
        ej.fit("y ~ a", sample(), error_support={"points": [-1, 1], "auto": True})
