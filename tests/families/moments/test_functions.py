import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

import entropy_jax as ej
from entropy_jax import extend
from entropy_jax.specs.estimator import ESTIMATORS
from tests.families.moments.instrumented import INSTRUMENTS, fit, sample

DRAWS = {"x": np.random.default_rng(2006).normal(4, 2, 200)}
slow = pytest.mark.slow


def normal(params, row):
    mu, sig, x = params["mu"], params["sig"], row["x"]
    return [mu - x, sig**2 - (x - mu) ** 2, x**3 - mu * (mu**2 + 3 * sig**2)]


@pytest.fixture(autouse=True)
def registered(monkeypatch):
    monkeypatch.setattr(ESTIMATORS, "_classes", dict(ESTIMATORS.classes))
    extend.moments("normal", parameters=["mu", "sig"])(normal)


def fit_normal(data=DRAWS, **settings):
    start = {"mu": np.mean(data["x"]), "sig": np.std(data["x"], ddof=1)}
    member = {} if "method" in settings else {"method": "cressie-read", "power": -1}
    return ej.fit("x ~ 1", data, kind="normal", **{"start": start} | member | settings)


@pytest.mark.parametrize("by_name", [False, pytest.param(True, marks=slow)])
@pytest.mark.parametrize(("method", "power"), [("el", -1), ("et", 0), ("cue", 1)])
def test_the_estimates_of_the_r_package_gmm(case, method, power, by_name):
    data, reference = case("gel_normal_gmm_vignette")
    found = fit_normal(data, method=method) if by_name else fit_normal(data, power=power)
    assert_allclose(found.params, reference["expected"][method]["coef"], atol=5e-5, rtol=0)


def test_the_inference_of_the_r_package_gmm(case):
    data, reference = case("gel_normal_gmm_vignette")
    found, expected = fit_normal(data), reference["expected"]["el"]
    assert_allclose(found.std_errors, expected["se"], atol=1e-5, rtol=0)
    assert_allclose(found.multipliers, expected["lambda"], atol=1e-5, rtol=0)
    assert_allclose(found.multiplier_std_errors, expected["lambda_se"], atol=1e-5, rtol=0)
    for name, tolerance in {"LR": 1e-6, "LM": 1e-4, "J": 1e-4}.items():
        wanted = [expected[name], 1, expected[f"{name}_p"]]
        assert_allclose(found.overidentification.loc[name], wanted, atol=tolerance, rtol=0)


def test_a_start_far_outside_the_hull_reaches_the_same_estimate():
    expected = fit_normal().params
    for mu, sig in [(50, 1), (-20, 30), (0, 0)]:
        assert_allclose(fit_normal(start={"mu": mu, "sig": sig}).params.abs(), expected, rtol=1e-8)


def test_a_start_where_the_moments_have_no_slope_is_left():
    found = fit_normal(start={"mu": 4}, power=1)  # No moment has a slope in sig at zero.
    assert_allclose(found.params.abs(), fit_normal(power=1).params, rtol=1e-8)


def test_failures_say_why():
    extend.moments("idle", parameters=["mu", "sig"])(lambda p, row: normal(p | {"sig": 2.0}, row))
    stuck = ej.fit("x ~ 1", DRAWS, kind="idle", start={"mu": 4}, method="cue")
    assert stuck.status == "singular"
    assert "sig = " in stuck.message
    assert "Change start" in fit_normal(start={"mu": 1e200, "sig": 1}).message
    found = fit_normal()
    assert "R-squared" not in str(found.summary())
    with pytest.raises(ej.InputError, match="for linear models"):
        found.predict()


@pytest.mark.parametrize(
    ("function", "settings", "message"),
    [
        (lambda p, row: row["x"] - p["a"], {}, "under-identified: it has 1 moment for 2"),
        (lambda p, row: [row["z"], p["a"]], {}, "asks for the column 'z'"),
        (lambda p, row: None, {}, "must return a list of numbers"),
        (lambda p, row: jnp.eye(2), {}, "must return a list of numbers"),
        (normal, {"power": 0.5}, "power: this applies only with method: cressie-read"),
        (normal, {"start": {"c": 1}}, "start: the model has no parameter 'c'"),
    ],
)
def test_a_faulty_model_is_refused(function, settings, message):
    extend.moments("faulty", parameters=["a", "b"])(function)
    with pytest.raises(ej.InputError, match=message):
        ej.fit("x ~ 1", DRAWS, kind="faulty", **settings)


@slow
def test_two_step_gmm_starts_from_the_identity_weight():
    def values(params):
        return np.array(normal(dict(zip(["mu", "sig"], params, strict=True)), DRAWS))

    def step(root):
        tight = {"xtol": 1e-15, "ftol": 1e-15, "gtol": 1e-15, "jac": "cs"}
        return optimize.least_squares(lambda p: root @ values(p).mean(axis=1), [4, 2], **tight).x

    first = values(step(np.eye(3)))
    expected = step(np.linalg.inv(np.linalg.cholesky(first @ first.T)))
    assert_allclose(fit_normal(method="gmm").params, expected, rtol=1e-7)


@slow
def test_a_linear_model_as_a_function_has_the_same_fit_and_intervals():
    @extend.moments("line", parameters=["Intercept", "x"])
    def line(params, row):
        error = row["y"] - params["Intercept"] - params["x"] * row["x"]
        return [error, *(error * row[name] for name in INSTRUMENTS)]

    ours, theirs = fit("line", method="cressie-read"), fit("cressie-read")
    assert_allclose(ours.cov, theirs.cov, rtol=1e-8)
    assert_allclose(ours.multipliers, theirs.multipliers, atol=1e-9)
    assert_allclose(ours.likelihood_ratio_interval(), theirs.likelihood_ratio_interval(), rtol=1e-6)
    assert ej.fit("y ~ x", sample(), kind="line", exogenous=INSTRUMENTS).bootstrap(8).n_failed == 0


@slow
def test_a_moment_of_one_sign_is_named():
    @extend.moments("impossible", parameters=["mu"])
    def impossible(params, row):
        return [row["x"] - params["mu"], (row["x"] - params["mu"]) ** 2 + 1]

    found = ej.fit("x ~ 1", DRAWS, kind="impossible")
    assert found.status == "infeasible"
    assert "moment '2' never changes sign" in found.message


@slow
def test_a_moment_function_runs_in_a_study_on_padded_samples(tmp_path):
    @extend.moments("logs", parameters=["Intercept"])
    def logs(params, row):
        error = row["y"] - params["Intercept"]
        return [error, error * jnp.log(jnp.abs(row["x1"]))]  # Not finite in a row of zeros.

    study = {
        "design": {"kind": "linear", "n": 100, "coefficients": {"Intercept": 3, "x1": 0}},
        "estimators": {"own": {"kind": "logs", "method": "et"}},
        "statistics": ["bias", "rejection"],
    }
    rows = ej.run(study, out=tmp_path, replications=400, progress=False, report=False).summary
    assert (rows.n_failed == 0).all()
    assert rows.parameter.tolist() == ["Intercept", "J", "LR", "LM"]
    assert abs(rows.value[0]) < 4 * rows.mcse[0]
    assert rows.value[1:].between(0.02, 0.13).all()
