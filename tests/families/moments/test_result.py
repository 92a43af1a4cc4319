import json

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from linearmodels.iv import IVGMM, IVGMMCUE
from linearmodels.system import IVSystemGMM
from numpy.testing import assert_allclose
from scipy import stats

import entropy_jax as ej
from entropy_jax.programs import compiler
from tests.families.moments.instrumented import (
    INSTRUMENTS,
    ROWS,
    fit,
    inside_hull,
    moments,
    primal,
    sample,
)

DATA = sample()
PARTS = (DATA.y, DATA.one, DATA.x, DATA[INSTRUMENTS])
slow = pytest.mark.slow


@pytest.mark.parametrize("power", [-2.0, -1.0, -0.5, 0.0, 0.5, 2.0])
def test_cressie_read_solves_the_primal_problem(power):
    found = fit("cressie-read", power=power)
    params, probabilities, _ = primal(DATA, power, [1, 2])
    assert_allclose(found.params, params, atol=1e-5)
    assert_allclose(found.implied_probabilities, probabilities, atol=1e-6)


def test_el_solves_the_primal_problem_and_its_multipliers_give_its_probabilities():
    found, (params, probabilities, value) = fit("el"), primal(DATA, -1, [1, 2])
    assert_allclose(found.params, params, atol=1e-6)
    assert found.overidentification.statistic["LR"] == pytest.approx(2 * value, abs=1e-8)
    rebuilt = 1 / (ROWS * (1 - moments(DATA, params) @ found.multipliers.to_numpy()))
    assert_allclose(rebuilt, probabilities, atol=1e-6)


@pytest.mark.parametrize(
    ("kind", "power"), [("el", -1.0), pytest.param("et", 0.0, marks=slow), ("cue", 1.0)]
)
def test_cressie_read_has_the_named_members_as_limits(kind, power):
    named, at = fit(kind), fit("cressie-read", power=power)
    assert_allclose(at.params, named.params, rtol=1e-11)
    assert_allclose(at.cov, named.cov, rtol=1e-9)
    assert_allclose(at.overidentification, named.overidentification, rtol=1e-9)
    for gap in (1e-12, -1e-9, 1e-6, -1e-4, 1e-3):
        near = fit("cressie-read", power=power + gap)
        assert_allclose(near.params, named.params, atol=abs(gap) + 1e-11, rtol=0)


def test_every_power_shares_one_program():
    fit("cressie-read")
    compiled = set(compiler._programs)
    assert all(fit("cressie-read", power=power).converged for power in (-1, 0, 0.25, 1))
    assert set(compiler._programs) == compiled


@pytest.mark.parametrize("iterate", [False, pytest.param(True, marks=slow)])
def test_gmm_equals_linearmodels(iterate):
    theirs = IVGMM(*PARTS).fit(iter_limit=500 if iterate else 2, tol=1e-22)
    ours = fit("gmm", iterate=iterate)
    assert_allclose(ours.params, theirs.params, rtol=1e-9)
    assert_allclose(ours.cov, theirs.cov, rtol=1e-8)
    expected = [[theirs.j_stat.stat, 2, theirs.j_stat.pval]]
    assert_allclose(ours.overidentification, expected, rtol=1e-8)
    assert_allclose(ours.implied_probabilities @ moments(DATA, ours.params.values), 0, atol=1e-12)


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ({"cov_type": "robust"}, {"cov_type": "robust"}),
        ({"cov_type": "hac", "lags": 3}, {"cov_type": "kernel", "bandwidth": 3}),
        (
            {"cov_type": "clustered", "clusters": np.arange(ROWS) // 4},
            {"cov_type": "clustered", "clusters": np.arange(ROWS) // 4},
        ),
    ],
)
def test_the_other_covariances_equal_linearmodels(ours, theirs):
    found = fit("gmm", **ours)
    factor = 15 / 14 if "clusters" in ours else 1
    assert_allclose(found.cov, factor * IVGMM(*PARTS).fit(**theirs).cov, rtol=1e-8)


def test_cue_equals_linearmodels():
    options = {"method": "Nelder-Mead", "options": {"xatol": 1e-10, "fatol": 1e-14}}
    theirs, ours = IVGMMCUE(*PARTS, center=False).fit(opt_options=options), fit("cue")
    assert_allclose(ours.params, theirs.params, atol=1e-6)
    assert_allclose(ours.cov, theirs.cov, rtol=1e-5)
    assert_allclose(ours.overidentification.statistic, theirs.j_stat.stat, rtol=1e-9)


@slow
def test_a_system_equals_linearmodels_and_its_el_meets_every_moment():
    data = sample().assign(w=sample(1).y)
    formulas, z = {"a": "y ~ x", "b": "w ~ z1 + x"}, data[["one", *INSTRUMENTS]]
    equations = {
        "a": (data.y, data[["one"]], data[["x"]], data[INSTRUMENTS]),
        "b": (data.w, data[["one", "z1"]], data[["x"]], data[["z2", "z3"]]),
    }
    theirs = IVSystemGMM(equations).fit()
    ours = ej.fit(formulas, data, kind="gmm", exogenous=INSTRUMENTS)
    assert_allclose(ours.params, theirs.params, rtol=1e-8)
    assert ours.overidentification.statistic["J"] == pytest.approx(theirs.j_stat.stat)
    tilted = ej.fit(formulas, data, kind="el", exogenous=INSTRUMENTS)
    weighted = tilted.residuals.mul(tilted.implied_probabilities, axis=0)
    assert_allclose(z.T @ weighted, 0, atol=1e-10)
    loads = z.to_numpy() @ tilted.multipliers.to_numpy().reshape(2, 4).T
    slopes = (loads.T * tilted.implied_probabilities.to_numpy()) @ data[["one", "x"]].to_numpy()
    assert_allclose(slopes, 0, atol=1e-10)


def test_bmom_has_the_moments_of_least_squares_and_a_normal_density():
    ours, theirs = ej.fit("y ~ x", DATA, kind="bmom"), sm.OLS(DATA.y, DATA[["one", "x"]]).fit()
    assert_allclose(ours.cov, theirs.cov_params(), rtol=1e-10)
    assert_allclose(ours.conf_int().T, stats.norm.interval(0.95, theirs.params, theirs.bse))
    with pytest.raises(ej.InputError, match="only its own covariance"):
        ej.fit("y ~ x", DATA, kind="bmom", cov_type="robust")


@pytest.mark.parametrize("kind", ["el", "cue", "gmm"])
def test_weights_count_rows_and_units_do_not_matter(kind):
    counts = np.r_[np.full(20, 2), np.ones(20, int), np.zeros(20, int)]
    repeated = fit(kind, DATA.iloc[np.repeat(np.arange(ROWS), counts)])
    moved = DATA.assign(y=1e6 * DATA.y + 1e9, x=1e-4 * DATA.x, z1=1e5 * DATA.z1 + 1e7)
    weighted = fit(kind, moved, weights=counts)
    assert weighted.params["x"] == pytest.approx(1e10 * repeated.params["x"], rel=1e-9)
    assert weighted.std_errors["x"] == pytest.approx(1e10 * repeated.std_errors["x"], rel=1e-8)
    assert_allclose(weighted.overidentification, repeated.overidentification, rtol=1e-8)


@slow
def test_likelihood_ratios_are_those_of_the_primal_problem():
    found, least = fit("el"), primal(DATA, -1, [1, 2])[2]
    test = found.likelihood_ratio_test("x = 1.8")
    assert test.statistic == pytest.approx(2 * (primal(DATA, -1, [1, 1.8], 1.8)[2] - least))
    for end in found.likelihood_ratio_interval(0.9, "x").loc["x"]:
        rise = primal(DATA, -1, [1, end], end)[2] - least
        assert 2 * rise == pytest.approx(stats.chi2.ppf(0.9, 1), abs=1e-5)
    linear = found.likelihood_ratio_test("x = 1.5*Intercept").statistic
    assert found.likelihood_ratio_test("x/Intercept = 1.5").statistic == pytest.approx(linear)
    impossible = found.likelihood_ratio_test("x = 2, Intercept = 100")
    assert (impossible.statistic, impossible.df, impossible.pvalue) == (np.inf, 2, 0)


@slow
def test_an_interval_can_be_unbounded_under_irrelevant_instruments():
    ends = fit("el", sample(strength=0)).likelihood_ratio_interval(0.999, "x")
    assert ends.loc["x"].tolist() == [-np.inf, np.inf]


def test_the_summary_and_the_record_show_the_tests():
    found = fit("el")
    record = json.loads(json.dumps(found.to_dict(), allow_nan=False))
    assert list(record["multipliers"]) == ["Intercept", *INSTRUMENTS]
    assert list(record["overidentification"]) == ["J", "LR", "LM"]
    for test in record["overidentification"].values():
        assert test["pvalue"] == pytest.approx(stats.chi2.sf(test["statistic"], test["df"]))
        assert f"{test['statistic']:.4f}" in str(found.summary())


def test_what_needs_independent_rows_or_a_likelihood_is_refused():
    found = fit("el", cov_type="clustered", clusters=np.arange(ROWS) // 4)
    assert found.to_dict()["overidentification"] is None
    assert "need independent rows" in str(found.summary())
    for name in ("overidentification", "likelihood_ratio_interval"):
        with pytest.raises(ej.InputError, match="assumes independent rows"):
            getattr(found, name)
    with pytest.raises(ej.InputError, match="gmm has no likelihood"):
        fit("gmm").likelihood_ratio_test("x = 2")


def beyond_the_hull():
    """Return data in which x is an instrument too, and no line's errors change sign thrice.

    A cubic in x with the errors' roots then has their sign, which parts zero from the moments.
    """
    x = np.linspace(-1, 1, ROWS)
    return pd.DataFrame({"y": np.exp(2 * x), "x": x, "z1": x, "z2": x**2, "z3": x**3})


@pytest.mark.parametrize("power", [None, -2.0, -0.5, 0.0, 0.5, 2.0])
@pytest.mark.slow
def test_zero_outside_the_hull_is_infeasible(power):
    settings = {"kind": "el"} if power is None else {"kind": "cressie-read", "power": power}
    found = fit(data=beyond_the_hull(), **settings)
    assert found.status == "infeasible"
    assert "zero is outside the convex hull of the moments" in found.message
    assert found.to_dict()["params"] == {"Intercept": None, "x": None}


@slow
def test_the_hull_binds_et():
    assert fit("et", beyond_the_hull()).status == "infeasible"


def test_the_hull_does_not_bind_the_quadratic_members():
    signed = fit("cue", beyond_the_hull())
    assert signed.implied_probabilities.min() < 0
    assert_allclose(fit("cressie-read", beyond_the_hull(), power=1.0).params, signed.params)


@pytest.mark.parametrize("power", [-1.0, 0.0])
@pytest.mark.slow
def test_a_start_outside_the_hull_is_no_failure(power):
    few, outside = np.arange(ROWS) < 9, 0
    for seed in range(40):
        data = sample(seed)
        z, x = data[few][["one", *INSTRUMENTS]].to_numpy(), data[few][["one", "x"]].to_numpy()
        start = np.linalg.lstsq(z @ np.linalg.lstsq(z, x)[0], data.y[few])[0]
        if not inside_hull(moments(data[few], start)):
            outside += 1
            found = fit("cressie-read", data, power=power, weights=few.astype(int))
            assert_allclose(
                found.implied_probabilities @ moments(data, found.params.values), 0, atol=1e-9
            )
    assert outside >= 3


@pytest.mark.parametrize("kind", ["el", "cue"])
def test_an_estimate_at_infinity_is_a_status(kind):
    # The errors of the best fit become the regressor, so the best line is now vertical.
    found = fit(kind, DATA.assign(y=DATA.x, x=fit(kind).residuals))
    assert found.status == "not_converged"
    assert "run off to infinity" in found.message


def test_under_identification_is_explained():
    with pytest.raises(ej.InputError, match=r"exogenous: .*under-identified.*\(x, z1\).*only z2"):
        ej.fit("y ~ x + z1", DATA, kind="el", exogenous=["z2"])
    assert "instruments are collinear" in fit("el", DATA.assign(z3=DATA.z1)).message
    assert "identity" in fit("el", DATA.assign(y=1 + DATA.x)).message
    assert fit("el", weights=(np.arange(ROWS) < 4).astype(int)).status == "singular"
    assert fit("el", max_iterations=1).status == "not_converged"


@slow
def test_an_exactly_identified_fit_is_instrumental_variables():
    ours = ej.fit("y ~ x", DATA, kind="el", exogenous=["z1"])
    theirs = IVGMM(DATA.y, DATA.one, DATA.x, DATA.z1).fit()
    assert_allclose(ours.params, theirs.params, rtol=1e-10)
    assert_allclose(ours.cov, theirs.cov, rtol=1e-9)
    assert_allclose(ours.implied_probabilities, 1 / ROWS)
    assert ours.overidentification.empty
    assert "exactly identified" in str(ours.summary())
