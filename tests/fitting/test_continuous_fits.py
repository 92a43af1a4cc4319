"""What a fit and a study report under continuous supports."""

import json

import numpy as np
import pytest
from scipy import stats

import entropy_jax as ej
from entropy_jax.programs import compiler
from entropy_jax.programs.binding import bind
from entropy_jax.specs.errors import SettingError
from entropy_jax.tuning.coordinates import Coordinates
from entropy_jax.tuning.risk import Risk
from tests.systems import linear_study

SUPPORTS = {
    "Intercept": {"distribution": "normal", "mean": 3, "sd": 2},
    "x1": {"distribution": "uniform", "lower": 0, "upper": 5, "mean": 1.5},
    "x2": [-5, 0, 5],
}
ERRORS = {"distribution": "exponential", "lower": -4, "sd": 4}


@pytest.fixture(scope="module")
def refit(gme):
    def fit(errors=None, weight=0.5, **changes):
        supports = SUPPORTS | {name: SUPPORTS[name] | one for name, one in changes.items()}
        return gme(supports=supports, error_support=ERRORS | (errors or {}), weight=weight)

    return fit


@pytest.fixture(scope="module")
def fit(refit):
    return refit()


def test_tables_describe_each_prior(fit):
    table = fit.supports
    assert list(table["distribution"]) == ["normal", "uniform", "discrete"]
    expected = [[-np.inf, np.inf, 3], [0, 5, 1.5], [-5, 5, 0]]
    np.testing.assert_allclose(table[["lower", "upper", "prior_mean"]], expected, atol=1e-12)
    assert list(fit.error_supports.iloc[0]) == [-4, np.inf, 0, 4, "exponential"]
    assert set(fit.probabilities.index.get_level_values("parameter")) == {"x2"}
    assert list(fit.entropy_by_coefficient.isna()) == [True, True, False]
    assert np.isnan([fit.normalised_entropy, fit.normalised_error_entropy]).all()
    with pytest.raises(AttributeError, match="Every error's support is continuous"):
        _ = fit.error_probabilities


def test_the_summary_and_the_record_have_no_false_number_or_warning(fit):
    assert not fit.warnings
    lines = [line.split() for line in str(fit.summary()).splitlines()]
    described = next(line for line in lines if line[:2] == ["Intercept", "normal"])
    assert described[4:6] == ["3", "2"]
    assert not any(word in ("nan", "inf") for line in lines for word in line)
    record = json.loads(json.dumps(fit.to_dict(), allow_nan=False))
    assert record["supports"]["Intercept"]["upper"] is record["normalised_entropy"] is None


def test_a_density_has_the_estimate_as_its_mean(fit):
    points = np.array([-1.0, 0.5, 4])
    expected = stats.norm([3, fit.params["Intercept"]], 2).pdf(points[:, None])
    np.testing.assert_allclose(fit.density("Intercept", points), expected, rtol=1e-10)
    table = fit.density("x1")
    means = np.trapezoid(table.mul(table.index, axis=0), table.index, axis=0)
    np.testing.assert_allclose(means, [1.5, fit.params["x1"]], rtol=1e-3)
    assert (fit.density("x1", [-0.1, 5.1]) == 0).all(axis=None)
    for arguments, message in [
        (["x2"], "is discrete"),
        (["x"], "no parameter"),
        (["x1", "a"], "finite"),
    ]:
        with pytest.raises(SettingError, match=message):
            fit.density(*arguments)


@pytest.mark.slow
def test_sensitivities_agree_with_refitting(fit, refit):
    found = fit.sensitivity()
    assert list(found.settings.loc["x1"].index) == ["lower", "upper", "mean"]
    moves = {
        ("Intercept", "mean"): lambda h: refit(Intercept={"mean": 3 + h}),
        ("Intercept", "sd"): lambda h: refit(Intercept={"sd": 2 + h}),
        ("x1", "mean"): lambda h: refit(x1={"mean": 1.5 + h}),
        ("x1", "upper"): lambda h: refit(x1={"upper": 5 + h, "mean": 1.5 + 0.3 * h}),
        ("error of y", "lower"): lambda h: refit({"lower": -4 + h}),
        ("error of y", "sd"): lambda h: refit({"sd": 4 + h}),
        ("objective", "weight"): lambda h: refit(weight=0.5 + h),
    }
    for key, moved in moves.items():
        expected = (moved(1e-4).params - moved(-1e-4).params) / 2e-4
        np.testing.assert_allclose(found.derivatives.loc[key], expected, rtol=1e-5, atol=1e-9)


def test_an_estimate_near_a_bound_draws_a_warning(refit):
    with pytest.warns(UserWarning, match=r"x1 = 0\.99\d* \(upper bound 1\)"):
        refit(x1={"upper": 1, "mean": 0.5}, errors={"lower": -6}, weight=0.01)


@pytest.mark.slow
def test_advice_under_a_sign_that_the_data_reject(gme):
    supports = {"default": {"distribution": "exponential", "mean": 1}}
    failed = gme(supports=supports, error_support={"distribution": "exponential", "sd": 1})
    assert failed.status == "infeasible"
    assert "the error support ends at 0" in failed.message
    assert "(error_support: auto would do). The coefficients' supports then" in failed.message
    mended = gme(supports=supports, error_support="auto")
    assert (mended.status, mended.to_dict()["flags"]) == ("converged", [])
    assert "The data reject the support of x2" in " ".join(mended.warnings)


@pytest.mark.slow
def test_the_sigma_rule_and_stretch_set_the_sd_of_an_unbounded_prior(gme, data):
    errors = {"distribution": "exponential", "lower": -4, "sigmas": 2, "margin": 1, "stretch": 3}
    fit = gme(supports=SUPPORTS, error_support=errors, stretch=2)
    sd = 3 * (1 + 2 * data["y"].std())
    assert list(fit.error_supports.iloc[0, :4]) == pytest.approx([-4, np.inf, sd - 4, sd])
    assert list(fit.supports.loc["Intercept", ["prior_mean", "prior_sd"]]) == [3, 4]


def study(**changes):
    estimator = {
        "kind": "gme",
        "supports": {
            "x1": {"distribution": "uniform", "lower": 0, "upper": 5, "mean": 1.5},
            "default": {"distribution": "laplace", "mean": 0.5, "sd": 2},
        },
        "error_support": {"distribution": "normal", "sigmas": 1, "scale": "population"},
    }
    return ej.Study(linear_study(estimators={"gme": estimator}, **changes))


def test_a_sweep_over_their_numbers_is_one_program():
    sweep = {
        "estimators.gme.supports.default.sd": [1, 2],
        "estimators.gme.supports.x1.mean": [2.5, 4],
        "estimators.gme.error_support.sigmas": [1, 2],
    }
    units = study(sweep=sweep).units
    bound = [bind(u.estimator.load(), u.arguments) for u in units]
    assert len(units) == 8
    assert len({(static, *(x.shape for x in traced)) for static, traced in bound}) == 1


@pytest.mark.slow
def test_the_gradient_that_tunes_them_agrees_with_differences_of_whole_fits():
    tuned, prefix = study(), "estimators.gme.supports"
    cube = Coordinates(tuned, {f"{prefix}.default.sd": (0.1, 9), f"{prefix}.x1.mean": (1, 4)})
    with compiler.numerics():
        risk = Risk(tuned.units[0], ["x1", "x2"], range(40), keep=True)
        found = risk.with_gradient(cube.estimator(cube.start), cube.differences(cube.start))
        losses = [
            [risk.losses(cube.estimator(cube.start + h)).mean() for h in (step, -step)]
            for step in 1e-4 * np.eye(2)
        ]
    np.testing.assert_allclose(found[1:], np.subtract(*np.transpose(losses)) / 2e-4, rtol=1e-5)
