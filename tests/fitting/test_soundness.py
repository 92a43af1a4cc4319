"""Fits that a few rows or the supports decide say so, and name a remedy that works."""

import json
import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from linearmodels.datasets import wage
from numpy.testing import assert_allclose
from scipy import optimize
from statsmodels.datasets import macrodata

import entropy_jax as ej
from tests.fitting.test_failures import remedy
from tests.release.fits import COSTS

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
MACRO = macrodata.load_pandas().data
NARROW = {"supports": {"default": {"scale": "coefficient"}}}
THREE_SIGMA = NARROW | {"error_support": {"sigmas": 3}}
TREND = "tbilrate ~ year + I(year**2)"
CONSUMPTION = "realcons ~ realdpi + realgdp + tbilrate + pop"


def assert_sound(formula, table, **settings):
    fit, ols = ej.fit(formula, table, **settings), smf.ols(formula, table).fit()
    assert fit.warnings == []
    assert np.abs((fit.params - ols.params) / ols.bse).max(skipna=False) < 1.1
    assert_allclose(fit.std_errors, ols.bse, rtol=0.25)


@pytest.mark.parametrize("cov_type", ["unadjusted", "robust", "hac", "clustered"])
def test_a_row_that_carries_the_fit_is_named_and_inference_is_withheld(cov_type):
    clusters = "year" if cov_type == "clustered" else None
    fit = ej.fit("unemp ~ infl", MACRO, cov_type=cov_type, clusters=clusters, **THREE_SIGMA)
    assert fit.params["infl"] == pytest.approx(-0.044, abs=5e-4)
    [warning] = fit.warnings
    assert f"row {MACRO.unemp.idxmax()} carries the fit" in warning
    record = json.loads(json.dumps(fit.to_dict()))
    assert record["flags"] == ["dominant_rows"]
    assert {*record["std_errors"].values(), *record["pvalues"].values()} == {None}
    assert fit.conf_int().isna().all(axis=None)
    with pytest.raises(ej.FitError, match="See its warnings"):
        fit.wald_test("infl = 0")
    if cov_type == "unadjusted":
        with pytest.raises(ej.FitError, match="A few rows carry this fit"):
            fit.entropy_ratio_test("infl = 0")
        assert_sound("unemp ~ infl", MACRO, **THREE_SIGMA | remedy(warning))


def test_rows_are_judged_alike_however_often_each_counts():
    # These supports and this weight keep the solution as it is with each row counted once.
    width = 3 * MACRO.unemp.std()
    same = NARROW | {"error_support": [-width, 0, width], "weight": 500 / 501}
    fit = ej.fit("unemp ~ infl", MACRO, weights=np.full(len(MACRO), 500), **same)
    assert fit.to_dict()["flags"] == ["dominant_rows"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("formula", "settings"),
    [
        ("unemp ~ infl", {"tests": {"flat": "infl = 0"}}),
        ("unemp ~ infl", {"kind": "gme-sur"}),
        ("unemp ~ infl", {"kind": "gme-2s", "exogenous": ["tbilrate"]}),
        ("unemp ~ infl", {"kind": "gme-nlp", "exogenous": ["tbilrate"]}),
        ("unemp ~ infl", {"kind": "gme-ar1", "restrictions": "rho = 0"}),
    ],
)
def test_every_estimator_with_row_errors_withholds(formula, settings):
    errors = {"error_supports": {"reduced_form": {"sigmas": 9}}} if "exogenous" in settings else {}
    fit = ej.fit(formula, MACRO, **THREE_SIGMA, **errors, **settings)
    assert re.search("carr(y|ies) the fit", " ".join(fit.warnings))
    assert fit.std_errors[:2].isna().all()
    assert getattr(fit, "tests", pd.DataFrame()).isna().all(axis=None)


@pytest.mark.slow
def test_outliers_under_a_laplace_prior_are_not_flagged():
    errors = {"distribution": "laplace", "sd": 0.05}
    assert ej.fit("unemp ~ infl", MACRO, error_support=errors).to_dict()["flags"] == []


@pytest.mark.slow
def test_a_study_counts_such_fits_and_their_tests_are_the_ones_that_fail(run_as_shipped):
    gme = {"kind": "gme", "supports": {"default": [-50, 0, 50]}, "error_support": [-2.6, 0, 2.6]}
    design = {"kind": "linear", "n": 50, "coefficients": {"Intercept": 0, "x": 0}}
    study = {"name": "edge", "seed": 1, "replications": 4000, "design": design}
    results = run_as_shipped(study | {"estimators": {"gme": gme}})
    rows = results.replications.query("parameter == 'x' and status == 'converged'")
    flagged = rows["flags"] == "dominant_rows"
    assert results.failures.dominant_rows.item() == flagged.sum() > 100
    assert set(results.summary.n_flagged) == {(rows["flags"] != "").sum()}
    assert rows.std_error[flagged].notna().all()
    rejects = rows.estimate.abs() > 1.96 * rows.std_error
    assert rejects[rows["flags"] == ""].mean() < 0.09
    assert rejects[flagged].mean() > 0.3


@pytest.mark.parametrize("sigmas", [3, 4])
def test_the_advice_for_wages_gives_a_sound_fit(sigmas):
    formula, table = "wage ~ educ + exper + IQ", wage.load()
    fit = ej.fit(formula, table, **NARROW, error_support={"sigmas": sigmas})
    assert fit.converged == (sigmas == 4)
    [text] = fit.warnings or [fit.message]
    assert sigmas == 3 or re.search("row 703 carries the fit.*from the OLS estimate", text)
    assert_sound(formula, table, **NARROW | remedy(text))


@pytest.mark.parametrize(
    ("formula", "sigmas", "words"),
    [
        (TREND, 5, r"13\.9 standard errors.*data reject the support of Intercept, year and"),
        (CONSUMPTION, 3, r"pop to -4\.96.* 10\.0 standard errors from the OLS estimate of -13\.22"),
    ],
)
def test_supports_that_decide_the_answer_draw_a_warning(formula, sigmas, words):
    settings = NARROW | {"error_support": {"sigmas": sigmas}}
    fit, ols = ej.fit(formula, MACRO, **settings), smf.ols(formula, MACRO).fit()
    [warning] = fit.warnings
    assert re.search(words, warning)
    expected = np.c_[ols.params, ols.bse, (fit.params - ols.params) / ols.bse]
    assert_allclose(fit.unshrunk, expected, rtol=1e-5)
    assert fit.to_dict()["unshrunk"] == fit.unshrunk.to_dict("index")
    assert "Unshrunk: OLS" in str(fit.summary())
    assert_sound(formula, MACRO, **settings | remedy(warning))


@pytest.mark.slow
@pytest.mark.parametrize(("formula", "sigmas"), [(TREND, 5), (CONSUMPTION, 3)])
def test_the_default_supports_leave_those_answers_to_the_data(formula, sigmas):
    assert_sound(formula, MACRO, error_support={"sigmas": sigmas})


@pytest.mark.slow
def test_small_derivatives_do_not_reassure():
    fit = ej.fit(TREND, MACRO, **NARROW, error_support={"sigmas": 5})
    with pytest.warns(UserWarning, match="understate.*data reject"):
        found = fit.sensitivity()
    assert found.effects.abs().max(axis=None) < 0.05
    assert "Warning: Derivatives describe small changes only" in str(found.summary())


@pytest.mark.parametrize(
    "settings",
    [
        {"weights": "count"},
        {"weights": "count", "cov_type": "clustered", "clusters": "firm"},
        {"cov_type": "hac"},
        pytest.param({"restrictions": ["x1 = 2", "x2 >= -0.5"]}, marks=pytest.mark.slow),
    ],
)
def test_the_counterpart_has_the_weights_covariance_and_restrictions(gme, ols, settings):
    fit, plain = gme(**settings), ols(**settings)
    assert_allclose(fit.unshrunk.iloc[:, :2], np.c_[plain.params, plain.std_errors], atol=1e-10)
    expected = (fit.params - plain.params) / plain.std_errors.where(plain.std_errors > 1e-8)
    assert np.isfinite(fit.unshrunk.distance).all()
    assert_allclose(fit.unshrunk.distance[expected.notna()], expected.dropna(), rtol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "other", "settings"),
    [
        ("gme-moment", "ols", {}),
        ("gme-sur", "sur", {}),
        ("gme-2s", "2sls", {"exogenous": ["x2", "z1", "z2"]}),
        ("gme-nlp", "2sls", {"exogenous": ["x2", "z1", "z2"]}),
        ("me-ols", "ols", {}),
        ("me-fm", "fm", {"bandwidth": 3}),
    ],
)
def test_each_kind_is_compared_with_its_own_counterpart(data, kind, other, settings):
    supports = {"default": [-9, 0, 9], "x1": [-1.9, 0, 1.9]}
    given = {"kind": kind, "supports": supports, "weight": 0.9} | settings
    fit = ej.fit("y ~ x1 + x2", data, **given)
    plain = ej.fit("y ~ x1 + x2", data, kind=other, **settings)
    assert_allclose(fit.unshrunk.iloc[:, :2], np.c_[plain.params, plain.std_errors], rtol=1e-9)
    [warning] = [text for text in fit.warnings if "The supports pull x1" in text]
    freed = ej.fit("y ~ x1 + x2", data, **given | remedy(warning))
    assert (freed.unshrunk.distance.abs() < 0.5).all()


@pytest.mark.slow
def test_an_autocorrelation_is_freed_by_a_lower_weight():
    fit = ej.fit("unemp ~ infl", MACRO, kind="gme-ar1", **THREE_SIGMA)

    def innovations(params):
        errors = (MACRO.unemp - params[0] - params[1] * MACRO.infl).to_numpy()
        return errors - params[2] * np.r_[0, errors[:-1]]

    expected = optimize.least_squares(innovations, [5, 0, 0.9], xtol=1e-12).x
    assert_allclose(fit.unshrunk.estimate, expected, rtol=1e-4)
    changes = remedy(fit.warnings[-1])
    freed = ej.fit("unemp ~ infl", MACRO, kind="gme-ar1", **THREE_SIGMA | changes)
    assert list(changes) == ["weight"]
    assert abs(fit.unshrunk.distance["rho"]) > 4 > 0.5 > abs(freed.unshrunk.distance["rho"])


@pytest.mark.slow
def test_a_demand_system_shows_what_its_supports_hide():
    fit = ej.fit(kind="fourier-gme", order=2, **COSTS)
    [warning] = [text for text in fit.warnings if "The supports pull sin(L-E)" in text]
    freed = ej.fit(kind="fourier-gme", order=2, **COSTS, **remedy(warning))
    assert (freed.unshrunk.distance.abs() < 0.5).all()
    assert (ej.fit(kind="fourier-gme", order=0, **COSTS).unshrunk.distance.abs() < 0.5).all()


def test_collinear_columns_have_no_unshrunk_estimate(data, gme):
    fit = gme(data.assign(x2=3 - 2 * data.x1))
    assert "unshrunk" not in fit.to_dict()
    with pytest.raises(ej.InputError, match="no unshrunk counterpart"):
        _ = fit.unshrunk
