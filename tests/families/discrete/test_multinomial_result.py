import json

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from linearmodels.datasets import mroz
from numpy.testing import assert_allclose
from scipy import stats

import entropy_jax as ej

FORMULA = "mode ~ income + age"
MODES = ["bus", "car", "train"]


@pytest.fixture(scope="module")
def trips():
    rng = np.random.default_rng(1996)
    income, age = rng.normal(size=80), rng.normal(size=80)
    utility = (
        np.outer(income, [0, 1, -0.5]) + np.outer(age, [0, 0.3, 0.8]) + rng.gumbel(size=(80, 3))
    )
    mode = np.array(MODES)[utility.argmax(axis=1)]
    return pd.DataFrame({"mode": mode, "income": 40_000 + 9_000 * income, "age": 45 + 12 * age})


def logit(data, formula=FORMULA, **settings):
    return ej.fit(formula, data, kind="gme-multinomial", noise=False, **settings)


def oracle(trips, **options):
    regressors = sm.add_constant(trips[["income", "age"]])
    return sm.MNLogit(trips["mode"], regressors).fit(disp=0, tol=1e-13, **options)


@pytest.mark.parametrize("cov_type", ["unadjusted", "robust"])
def test_without_noise_it_is_multinomial_logit(trips, cov_type):
    fit = logit(trips, cov_type=cov_type)
    expected = oracle(trips, cov_type="HC0" if cov_type == "robust" else "nonrobust")
    assert list(fit.params.index[:4]) == [
        "car.Intercept",
        "car.income",
        "car.age",
        "train.Intercept",
    ]
    assert_allclose(fit.coefficients, expected.params, rtol=1e-8)
    assert_allclose(fit.std_errors, expected.bse.to_numpy().T.ravel(), rtol=1e-8)
    assert_allclose(fit.predict(trips), expected.predict(), atol=1e-10)
    assert_allclose(fit.prediction_table, expected.pred_table())
    assert fit.log_likelihood == pytest.approx(expected.llf)
    assert fit.entropy_ratio.statistic == pytest.approx(2 * (expected.llf + 80 * np.log(3)))
    assert fit.pseudo_rsquared == pytest.approx(1 + expected.llf / (80 * np.log(3)))
    for ours, theirs in (("average", "overall"), ("means", "mean")):
        effects, margins = fit.marginal_effects(ours), expected.get_margeff(at=theirs)
        assert_allclose(effects.effect, margins.margeff.T.ravel(), rtol=1e-7)
        assert_allclose(effects.std_error, margins.margeff_se.T.ravel(), rtol=1e-5)


def test_a_prior_leaves_logit_as_it_is_and_sets_the_null(trips):
    fit = logit(trips, prior=trips["mode"].value_counts().to_dict())
    assert_allclose(fit.params, logit(trips).params, rtol=1e-8)
    assert_allclose(fit.fitted_values, logit(trips).fitted_values, atol=1e-10)
    assert fit.pseudo_rsquared == pytest.approx(oracle(trips).prsquared)


def test_missing_values_and_a_dot(trips):
    more = pd.concat([trips, pd.DataFrame({"mode": [None, "boat"], "income": 1, "age": [1, None]})])
    fit = logit(more, "mode ~ .")
    assert (fit.nobs, fit.dropped) == (80, 2)
    assert_allclose(fit.params, logit(trips).params)
    assert fit.predict(more).iloc[-1].isna().all()


@pytest.mark.slow
def test_numeric_categories_and_another_base(trips):
    coded = trips.assign(mode=trips["mode"].map({"bus": 10, "car": 2, "train": 3}))
    fit, expected = logit(coded, base=10), logit(trips)
    assert list(fit.coefficients) == ["2", "3"]
    assert_allclose(fit.params, expected.params, rtol=1e-8)
    assert fit.wald_test("2.age = 3.age").pvalue == pytest.approx(
        expected.wald_test("car.age = train.age").pvalue
    )
    assert_allclose(logit(coded, "C(mode, base=10) ~ income + age").params, fit.params)
    assert fit.bootstrap(8).draws.shape == (8, 6)


def test_separation_says_why(trips):
    rich = (trips["mode"] == "car") & (trips.income > 45_000)
    fit = logit(trips.assign(age=rich * 1.0))
    assert fit.status == "infeasible"
    assert "would be infinite (car.age" in fit.message
    assert "income" not in fit.message
    assert set(fit.to_dict()["params"].values()) == {None}
    assert "separate" in str(fit.summary())


@pytest.mark.parametrize("cov_type", ["unadjusted", "robust"])
def test_collinear_terms_converge_without_standard_errors(trips, cov_type):
    with pytest.warns(UserWarning, match="No standard errors exist: .*collinear") as caught:
        fit = logit(trips.assign(age=2 * trips.income), cov_type=cov_type)
    expected = sm.MNLogit(trips["mode"], sm.add_constant(trips.income)).fit(disp=0, tol=1e-13)
    record = json.loads(json.dumps(fit.to_dict(), allow_nan=False))
    assert (record["status"], len(caught)) == ("converged", 1)
    assert set(record["std_errors"].values()) == {None}
    assert_allclose(fit.fitted_values, expected.predict(), atol=1e-10)
    assert fit.constants_test.pvalue == pytest.approx(expected.llr_pvalue, rel=1e-4)
    assert "Drop that term" in str(fit.summary())


def test_a_rare_outcome_on_noise_is_compared_with_constants_alone(trips):
    rare = trips.assign(mode=["car"] * 3 + ["train"] * 3 + ["bus"] * 74)
    fit, expected = logit(rare), oracle(rare)
    assert fit.constants_test.statistic == pytest.approx(expected.llr, rel=1e-5)
    assert fit.constants_test.df == expected.df_model
    assert fit.mcfadden_rsquared == pytest.approx(expected.prsquared, rel=1e-5)
    assert fit.pseudo_rsquared > 0.7
    lines = [line for line in str(fit.summary()).splitlines() if ", against " in line]
    baselines = [line.split(", against ")[1] for line in lines]
    assert baselines == ["constants alone"] * 2 + ["equal probabilities"] * 3


@pytest.mark.slow
def test_with_noise_the_test_of_the_terms_holds_its_level():
    pvalues = []
    for seed in range(200):
        rng = np.random.default_rng(seed)
        data = {"y": 1 * (rng.random(1000) < 0.02), "x": rng.normal(size=1000)}
        fit = ej.fit("y ~ x", data, kind="gme-multinomial")
        assert fit.mcfadden_rsquared < 0.1 < 0.7 < fit.pseudo_rsquared
        pvalues.append(fit.constants_test.pvalue)
    assert stats.kstest(pvalues, "uniform").pvalue > 0.01
    for formula in ("y ~ 1", "y ~ 0 + x"):
        fit = ej.fit(formula, data, kind="gme-multinomial")
        assert "constants" not in str(fit.summary())
        with pytest.raises(ej.InputError, match="needs a logit with a constant and other terms"):
            _ = fit.constants_test


@pytest.mark.parametrize(
    ("formula", "settings", "message"),
    [
        ("income ~ age", {}, "not a category's number"),
        ("mode + age ~ income", {}, "one column of categories"),
        ("mode ~ mode + age", {}, "on both sides"),
        ("mode ~ ", {}, "nothing to estimate|cannot be read"),
        ("mood ~ age", {}, "Did you mean 'mode'"),
        ("mode ~ z", {}, "Choose from mode, income, age.$"),
        ({"a": FORMULA}, {}, "fits one formula"),
        (FORMULA, {"base": "cars"}, "^base: .*Did you mean 'car'"),
        (FORMULA, {"prior": {"bus": 1, "car": 2}}, "'train' has no weight"),
        (FORMULA, {"error_support": {"sigmas": 3}}, "sigma rule"),
        (FORMULA, {"error_support": [0, 1]}, "zero must lie inside"),
        (FORMULA, {"error_support": [-1, 1], "noise": False}, "only with noise"),
        (FORMULA, {"error_support": {"distribution": "laplace", "sd": 1}}, "does not take it"),
        (FORMULA, {"exogenous": ["age"]}, "no instruments"),
    ],
)
def test_bad_input(trips, formula, settings, message):
    with pytest.raises(ej.InputError, match=message):
        ej.fit(formula, trips, kind="gme-multinomial", **settings)


def test_a_model_file(trips, command, tmp_path):
    trips.to_csv(tmp_path / "trips.csv", index=False)
    estimator = "{kind: gme-multinomial, noise: false}"
    (tmp_path / "m.yaml").write_text(
        f"data: trips.csv\nformula: {FORMULA}\nestimator: {estimator}\n"
    )
    assert "6 coefficients and 80 rows" in command("validate", "m.yaml")[1]
    status, printed, _ = command("fit", "m.yaml", "--json")
    record, effects = json.loads(printed), logit(trips).marginal_effects()
    assert (status, record["base"], record["categories"]) == (0, "bus", MODES)
    found = record["marginal_effects"]["car"]["age"]
    assert found == pytest.approx(effects.loc[("car", "age"), ["effect", "std_error"]].to_dict())
    assert "Average effect" in command("fit", "m.yaml")[1]


@pytest.mark.slow
def test_a_normal_support_penalises_the_log_odds(trips):
    support = {"distribution": "normal", "sd": 0.2}
    fit = ej.fit(FORMULA, trips, kind="gme-multinomial", error_support=support)
    x = sm.add_constant(trips[["income", "age"]]).to_numpy()
    errors = 0.2**2 * x @ fit.coefficients.to_numpy()
    assert_allclose(x.T @ fit.residuals[MODES[1:]].to_numpy(), x.T @ errors, rtol=1e-8)
    assert "normal, sd 0.2" in str(fit.summary())


@pytest.mark.slow
def test_shrinkage_is_shown_against_logit():
    table, formula = mroz.load(), "inlf ~ educ + exper + age + kidslt6"
    logit = sm.Logit.from_formula(formula, table).fit(disp=False)
    usual = ej.fit(formula, table, kind="gme-multinomial")
    assert_allclose(usual.unshrunk[["estimate", "std_error"]].T, [logit.params, logit.bse], 1e-6)
    assert not usual.warnings
    with pytest.warns(UserWarning, match=r"pull 1\.exper .* Narrow error_support"):
        wide = ej.fit(formula, table, kind="gme-multinomial", error_support=[-0.9, 0, 0.9])
    assert_allclose(
        wide.unshrunk.distance, (wide.params - logit.params.values) / logit.bse.values, 1e-5
    )
    assert not hasattr(ej.fit(formula, table, kind="gme-multinomial", noise=False), "unshrunk")
