"""Which regressors are instrumented, how strongly, and what a fit says when none is."""

import json

import numpy as np
import pandas as pd
import pytest
from linearmodels.datasets import card, mroz
from linearmodels.iv import IV2SLS, IVGMM
from numpy.testing import assert_allclose

import entropy_jax as ej
from entropy_jax.data.formulas import build
from entropy_jax.specs.estimator import ESTIMATORS
from entropy_jax.study.plan.config import Study

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
CARD = card.load().assign(one=1.0)
MROZ = mroz.load().dropna(subset="lwage").assign(one=1.0)
PARENTS = ["motheduc", "fatheduc"]
INSTRUMENTED = {"2sls", "3sls", "gme-nlp", "gme-2s", "gme-gjm", "gme-endogenous"}
INSTRUMENTED |= {"gmm", "cue", "el", "et", "cressie-read", "liml"}


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


def wages(table=MROZ, kind="2sls", exogenous=("exper", *PARENTS), **more):
    return ej.fit("lwage ~ educ + exper", table, kind=kind, exogenous=exogenous, **more)


def said(fit, words):
    return [text for text in fit.warnings if words in text]


@pytest.fixture(scope="module")
def market():
    rng = np.random.default_rng(7)
    x, z, u, v = rng.normal(size=(4, 200))
    return pd.DataFrame({"x": x, "z": z, "y": np.exp((x + u) / 3), "p": np.exp((z + u + v) / 3)})


def test_the_instrumented_kinds_are_known():
    assert {k for k, one in ESTIMATORS.classes.items() if one.uses_instruments} == INSTRUMENTED


def test_2sls_without_instruments_says_that_it_is_least_squares():
    fit = ej.fit("lwage ~ educ", CARD, kind="2sls")
    assert fit.params["educ"] == pytest.approx(0.052, abs=5e-4)
    assert said(
        fit, "no regressor is endogenous, so 2sls takes them all as given, as least squares"
    )
    assert not hasattr(fit, "first_stage")


@pytest.mark.parametrize("kind", ["ols", slow("gme"), slow("gme-moment"), slow("bmom")])
def test_a_kind_that_ignores_instruments_says_so_and_does_not_list_them(kind):
    fit = ej.fit("lwage ~ educ", CARD, kind=kind, exogenous=["nearc4"])
    assert said(fit, f"exogenous: {kind} uses no instruments")
    assert said(fit, "set kind to 2sls")
    assert "nearc4" not in str(fit.summary())
    assert "first_stage" not in fit.to_dict()


def test_the_return_to_schooling_with_a_college_nearby():
    fit = ej.fit("lwage ~ educ", CARD, kind="2sls", exogenous=["nearc4"])
    other = IV2SLS(CARD.lwage, CARD.one, CARD.educ, CARD.nearc4)
    expected = other.fit(cov_type="unadjusted", debiased=True).first_stage.diagnostics.loc["educ"]
    assert fit.params["educ"] == pytest.approx(0.188, abs=5e-4)
    assert fit.first_stage.f_statistic["educ"] == pytest.approx(expected["f.stat"])
    assert fit.overidentification.empty
    assert not fit.warnings
    weak = ej.fit("lwage ~ educ", CARD.assign(odd=CARD.id % 2), kind="2sls", exogenous=["odd"])
    assert said(weak, "The instruments are weak: the first-stage F is below 10 for educ")


def test_a_study_that_compares_least_squares_with_instruments_is_not_nagged():
    design = {"kind": "instrumental", "n": 30, "concentration": 20}
    estimators = {kind: {"kind": kind} for kind in ("ols", "gme", "2sls", "el")}
    assert not Study({"design": design, "estimators": estimators}).warnings


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ({}, {"cov_type": "unadjusted"}),
        ({"cov_type": "robust"}, {"cov_type": "robust"}),
        ({"cov_type": "hac", "lags": 3}, {"cov_type": "kernel", "bandwidth": 3}),
        ({"cov_type": "clustered", "clusters": "age"}, {"cov_type": "clustered"}),
    ],
)
def test_the_first_stage_and_the_overidentification_match_linearmodels(ours, theirs):
    fit, cov_type = wages(**ours), theirs["cov_type"]
    parts = MROZ.lwage, MROZ[["one", "exper"]], MROZ.educ, MROZ[PARENTS]
    theirs = theirs | ({"clusters": MROZ.age} if "clusters" in ours else {})
    other = IV2SLS(*parts).fit(debiased=True, **theirs)
    expected, stage = other.first_stage.diagnostics.loc["educ"], fit.first_stage.loc["educ"]
    assert stage.partial_rsquared == pytest.approx(expected["partial.rsquared"])
    # With a robust covariance it reports the Wald statistic, which is df times F.
    assert stage.f_statistic * (2 if ours else 1) == pytest.approx(expected["f.stat"])
    assert stage.conditional_f == pytest.approx(stage.f_statistic)
    if ours:
        settings = {key: theirs[key] for key in theirs if key != "cov_type"}
        test = IVGMM(*parts, weight_type=cov_type, **settings).fit().j_stat
    else:
        test = other.sargan
        assert stage.pvalue == pytest.approx(expected["f.pval"], abs=1e-15)
    name = "J" if ours else "Sargan"
    assert_allclose(fit.overidentification.loc[name], [test.stat, test.df, test.pval])
    record = json.loads(json.dumps(fit.to_dict(), allow_nan=False))
    assert record["first_stage"]["educ"] == stage.to_dict()
    assert record["overidentification"][name]["statistic"] == pytest.approx(test.stat)
    assert all(word in str(fit.summary()) for word in ("First stage", name))


@pytest.mark.parametrize("cov", [{}, {"cov_type": "robust"}])
def test_weights_count_as_repeated_rows(cov):
    counts = np.tile([0, 2, 1, 1], len(MROZ) // 4)
    weighted, repeated = (
        wages(weights=counts, **cov),
        wages(MROZ.loc[MROZ.index.repeat(counts)], **cov),
    )
    assert_allclose(weighted.first_stage, repeated.first_stage)
    assert_allclose(weighted.overidentification, repeated.overidentification)


def test_two_regressors_that_the_instruments_move_alike_are_weak_together():
    table = MROZ.assign(twin=MROZ.educ + np.random.default_rng(0).normal(size=len(MROZ)))
    instruments = [*PARENTS, "huseduc"]
    fit = ej.fit("lwage ~ educ + twin", table, kind="2sls", exogenous=instruments)
    left = IV2SLS(table.educ, table.one, table.twin, table[instruments]).fit().resids
    second = IV2SLS(left, table[["one", *instruments]], None, None)
    f = second.fit(cov_type="unadjusted", debiased=True).f_statistic.stat
    assert fit.first_stage.conditional_f["educ"] == pytest.approx(f * 3 / 2)
    assert (fit.first_stage.f_statistic > 50).all()
    assert said(fit, "the conditional first-stage F is below 10 for educ")


def test_too_few_clusters_give_no_f():
    fit = wages(cov_type="clustered", clusters="city")
    assert fit.to_dict()["first_stage"]["educ"]["f_statistic"] is None
    assert said(fit, "There is no first-stage F for educ")


@pytest.mark.slow
@pytest.mark.parametrize("kind", sorted(INSTRUMENTED))
def test_every_instrumented_kind_has_the_same_first_stage(kind, data):
    formulas = {"y": "y ~ x1 + x2", "x1": "x1 ~ z1 + z2 + x2"}
    fit, plain = (ej.fit(formulas, data, kind=one) for one in (kind, "2sls"))
    pd.testing.assert_frame_equal(fit.first_stage, plain.first_stage)
    text = str(fit.summary())
    assert text.count("First stage") == text.count("Over-identification") == 1
    assert ("y.Sargan" in text) != ("J" in fit.overidentification.index)
    assert said(ej.fit("y ~ x1", data, kind=kind), "no regressor is endogenous")


def test_a_function_of_an_endogenous_variable_is_instrumented(market):
    fit = ej.fit({"a": "log(y) ~ x + p", "b": "log(p) ~ z + y"}, market, kind="2sls")
    table = market.assign(one=1.0)
    for name, left, own, inside, outside in ("ayxpz", "bpzyx"):
        other = IV2SLS(np.log(table[left]), table[["one", own]], table[inside], table[outside])
        assert_allclose(fit.params.filter(like=f"{name}."), other.fit().params)
    assert list(fit.first_stage.index) == ["a.p", "b.y"]
    assert not said(fit, "exogenous:")


@pytest.mark.parametrize(
    ("first", "second", "instruments"),
    [
        ("y ~ x + p + x:p + I(p**2)", "p ~ z + C(y > 1)", ["x", "z"]),
        ("y ~ lag(y) + diff(p)", "p ~ lag(y, -1) + lag(diff(p))", ["lag(y)", "lag(diff(p))"]),
        ("diff(y) ~ lag(y) + p", "lag(p, -1) ~ y + z", ["lag(y)", "p", "z"]),
        ("I(y / x) ~ exp(x) + p", "p ~ poly(y, 2) + z", ["exp(x)", "z"]),
        ("I(x - y) ~ x + p", "p ~ y + z", ["x", "z"]),
    ],
)
def test_only_past_values_of_an_endogenous_variable_are_instruments(
    market, first, second, instruments
):
    dataset = build({"a": first, "b": second}, market)
    assert dataset.model.exogenous == ("Intercept", *instruments)
    assert not dataset.doubts


@pytest.mark.parametrize(
    ("formula", "exogenous", "names"),
    [
        ("log(y) ~ p", ["z", "y"], "'log(y)' is endogenous, and shares its data with 'y'"),
        ("y ~ p", ["z", "z:log(p)"], "'p' is endogenous, and shares its data with 'z:log(p)'"),
        ({"a": "I(y/x) ~ p", "b": "p ~ x"}, None, "'I(y / x)' is endogenous, and shares"),
        ("y ~ x + p + x:p", ["x", "z", "x:z", "lag(p)"], None),
        ("I(y/x) ~ p", ["x"], None),
    ],
)
def test_an_instrument_made_of_an_endogenous_variable_is_doubted(market, formula, exogenous, names):
    doubts = build(formula, market, exogenous=exogenous).doubts
    assert [names in str(one) for one in doubts] == [True] * bool(names)


def test_a_fit_warns_of_a_doubtful_instrument():
    fit = wages(exogenous=["exper", "motheduc", "log(educ)"])
    assert said(fit, "exogenous: 'educ' is endogenous, and shares its data with 'log(educ)'")
