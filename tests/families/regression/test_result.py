import json

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal

import entropy_jax as ej
from tests.systems import linear_study

TESTS = {"both": "x1 = 2, x2 = -1"}
QUIET = pytest.mark.filterwarnings("ignore:The prior counts for more")
KINDS = ["wald", "entropy_ratio", "unscaled_entropy_ratio"]


def test_natural_weights_follow_from_the_error_probabilities(gme):
    fit = gme(weights="count", error_support=[-5, 0, 5])
    chances = fit.error_probabilities["y"]
    masses = fit._setup.weights * ((chances[5] / chances[0]) ** (1 / 5)).fillna(0)
    assert_allclose(fit.natural_weights, masses / masses.sum())


@pytest.mark.slow
def test_the_tests_in_a_fit_are_those_of_its_methods(gme):
    fit, text = gme(tests=TESTS), TESTS["both"]
    plain = gme()
    expected = [
        plain.wald_test(text),
        plain.entropy_ratio_test(text),
        plain.entropy_ratio_test(text, scaled=False),
    ]
    assert list(fit.tests.index) == [f"both.{kind}" for kind in KINDS]
    assert_allclose(fit.tests, [[one.statistic, one.pvalue] for one in expected], rtol=1e-7)
    assert "both.entropy_ratio" in str(fit.summary())
    assert plain.tests.empty
    assert "tests" not in plain.to_dict()


def test_a_hypothesis_outside_the_supports_is_rejected(gme):
    record = json.loads(
        json.dumps(gme(tests={"far": "x1 = 7, x2 = -1"}).to_dict(), allow_nan=False)
    )
    assert record["tests"]["far.entropy_ratio"] == {"statistic": None, "pvalue": 0}


@pytest.mark.slow
def test_contradictory_or_imposed_equalities_are_not_tested(gme):
    assert gme(tests={"both": "x1 = 1, x1 = 2"}).tests.isna().all(axis=None)
    assert gme(tests={"x1": "x1 = 2"}, restrictions="x1 = 2").tests.isna().all(axis=None)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"tests": {"a": "x1 >= 0"}}, r"^tests\.a: .*inequality"),
        ({"tests": {"a": "x7 = 0"}}, r"^tests\.a: .*x7"),
        ({"tests": TESTS, "weight": 1}, r"^tests: .*weight below 1"),
        ({"tests": TESTS, "cov_type": "robust"}, r"^tests: .*call wald_test"),
        ({"kind": "gme-moment", "weight": 0}, r"^weight: .*between 0 and 1"),
        ({"kind": "gme-moment", "restrictions": "x1 = 0"}, r"^restrictions: .*no such setting"),
        ({"kind": "gme-ar1", "weights": "count"}, r"^weights: .*time series"),
        ({"kind": "gme-ar1", "supports": {"rho": [0, 2]}}, r"^supports\.rho: .*-1 and 1"),
    ],
)
def test_settings_that_cannot_apply_are_refused(gme, settings, message):
    with pytest.raises(ej.InputError, match=message):
        gme(**settings)


def test_a_fit_warns_when_the_prior_decides_rho(gme, data):
    series = data.assign(y=3 * data.x1 + signal.lfilter([1], [1, -0.8], data.z1))
    narrow = gme(series, kind="gme-ar1", weight=0.01)
    with pytest.warns(UserWarning, match="prior counts for more than the data in rho"):
        wide = gme(series, kind="gme-ar1")
    assert not narrow.warnings
    assert 0 < wide.params["rho"] / narrow.params["rho"] < 0.5


@QUIET
def test_rho_keeps_its_own_support_and_its_name(gme, data):
    fit = gme(kind="gme-ar1", stretch=2)
    assert fit.supports.upper.to_dict() == {"Intercept": 10, "x1": 10, "x2": 10, "rho": 1}
    narrow = gme(kind="gme-ar1", supports={"default": [-5, 0, 5], "rho": [0.5, 0.7, 0.9]})
    assert 0.5 < narrow.params["rho"] < 0.7
    assert "rho" in str(narrow.summary())
    with pytest.raises(ej.InputError, match="Rename that regressor"):
        ej.fit("y ~ rho", data.assign(rho=data.x1), kind="gme-ar1")
    with pytest.raises(ej.InputError, match="lose rho"):
        fit.bootstrap(method="pairs")


@QUIET
@pytest.mark.slow
def test_the_bootstrap_of_ar1_errors_redraws_their_innovations(gme, data):
    series = data.assign(y=data.x1 + signal.lfilter([1], [1, -0.8], data.z1))
    fit = gme(series, kind="gme-ar1")
    rho = fit.params["rho"]
    innovations = signal.lfilter([1, -rho], [1], fit.residuals)
    drawn = (innovations - innovations.mean())[np.random.default_rng(0).integers(40, size=40)]
    again = series.assign(y=fit.fitted_values + signal.lfilter([1], [1, -rho], drawn))
    assert_allclose(fit.bootstrap(4).draws.loc[0], gme(again, kind="gme-ar1").params, rtol=1e-7)


@pytest.mark.slow
@QUIET
def test_cross_validation_of_ar1_errors_holds_out_runs_of_rows(gme, data):
    halves, losses = (data[:20], data[20:]), []
    for kept, held in (halves, halves[::-1]):
        losses.append(np.mean((held.y - gme(kept, kind="gme-ar1").predict(held)) ** 2))
    found = gme(kind="gme-ar1").cross_validate(stretch=1, folds=2)
    assert found.table.mse[0] == pytest.approx(np.mean(losses))


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["gme-moment", "gme-ar1", "gme-sur"])
@QUIET
def test_sensitivities_match_finite_differences(data, kind):
    def fit(upper):
        supports = {"default": [-5, 0, 5], "y.x1": {"lower": -5, "upper": upper}}
        return ej.fit({"y": "y ~ x1", "x1": "x1 ~ z1 + z2"}, data, kind=kind, supports=supports)

    numeric = (fit(5.0001).params - fit(4.9999).params) / 2e-4
    assert_allclose(fit(5).sensitivity().derivatives.loc["y.x1", "upper"], numeric, atol=1e-8)


@pytest.mark.slow
def test_dependent_residuals_are_named_as_the_cause(data):
    fit = ej.fit({"y": "y ~ x1", "rest": "rest ~ x1"}, data.assign(rest=-data.y), kind="gme-sur")
    assert fit.status == "singular"
    assert "linearly dependent" in fit.message


@pytest.mark.slow
def test_a_study_knows_rho_and_counts_rejections(tmp_path):
    design = linear_study()["design"] | {"n": 200, "errors": {"ar1": 0.6}}
    estimators = {"ar1": {"kind": "gme-ar1"}, "gme": {"kind": "gme", "tests": {"a": "x1 = 2"}}}
    statistics = ["mean", "bias", "size", "rejection"]
    study = linear_study(design=design, estimators=estimators, statistics=statistics)
    study["replications"] = 400
    summary = ej.run(study, out=tmp_path, progress=False, report=False).summary
    value = summary.set_index(["estimator", "parameter", "statistic"]).value
    assert value["ar1", "rho", "mean"] - value["ar1", "rho", "bias"] == pytest.approx(0.6)
    assert value["gme", "a.wald", "rejection"] == value["gme", "x1", "size"]
    assert value["gme", "a.entropy_ratio", "rejection"] == pytest.approx(0.05, abs=0.035)
