import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import entropy_jax as ej

CLOSED_FORM = {
    "Intercept": {"lower": -5, "upper": 5, "count": 3, "prior": [0.2, 0.5, 0.3]},
    "x1": {"lower": 0, "upper": 3, "count": 2, "prior": [0.4, 0.6]},
    "x2": {"lower": -2, "upper": 1, "count": 3, "prior": [0.25, 0.5, 0.25]},
    "error of y": {"lower": -9, "upper": 8, "count": 3, "prior": [0.25, 0.5, 0.25]},
}
GENERAL = CLOSED_FORM | {"x2": {"lower": -2, "upper": 1, "count": 4, "prior": [0.1, 0.2, 0.3, 0.4]}}


def settings_of(supports, weight, key=(None, None), step=0.0):
    """Return an estimator's settings, with one of a sensitivity's rows moved by a step."""
    name, setting = key
    supports = {label: one | {"prior": list(one["prior"])} for label, one in supports.items()}
    if setting == "weight":
        weight += step
    elif setting in ("lower", "upper"):
        supports[name][setting] += step
    elif setting:
        supports[name]["prior"][int(setting[6:-1])] += step
    errors = {
        label.removeprefix("error of "): supports.pop(label)
        for label in list(supports)
        if label.startswith("error of ")
    }
    if len(errors) == 1:
        return {"supports": supports, "error_support": errors.popitem()[1], "weight": weight}
    return {"supports": supports, "error_supports": errors, "weight": weight}


def check(fit, supports, weight):
    found = fit(**settings_of(supports, weight)).sensitivity().derivatives
    assert len(found) == sum(2 + one["count"] for one in supports.values()) + 1
    # Fourth-order differences allow a long step, which magnifies the solver's error of 1e-9 less.
    for key, slopes in found.iterrows():
        step = 1e-2 if key[1] in ("lower", "upper") else 2e-3
        fits = [fit(**settings_of(supports, weight, key, k * step)).params for k in (-2, -1, 1, 2)]
        expected = np.array([1, -8, 8, -1]) @ np.array(fits) / (12 * step)
        noise = 1e-9 * 18 / (12 * step)
        assert_allclose(slopes, expected, rtol=1e-5, atol=noise, err_msg=str(key))


@pytest.mark.parametrize(
    ("supports", "weight"),
    [
        (CLOSED_FORM, 0.8),
        *(pytest.param(*x, marks=pytest.mark.slow) for x in [(CLOSED_FORM, 0.5), (GENERAL, 0.3)]),
    ],
)
@pytest.mark.slow
def test_every_derivative_agrees_with_finite_differences(gme, supports, weight):
    check(gme, supports, weight)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "settings",
    [
        {"restrictions": ["x1 + x2 = 1"]},
        {"restrictions": ["x1 * x2 >= -0.5"]},
        {"kind": "me-fm"},
        {"kind": "me-fm", "iterate": True},
    ],
    ids=str,
)
def test_other_estimators_of_one_equation(data, gme, settings):
    walks = data.assign(x1=data.x1.cumsum(), x2=data.x2.cumsum())
    walks["y"] += 2 * (walks.x1 - data.x1) - (walks.x2 - data.x2)
    table = walks if "kind" in settings else data
    check(lambda **moved: gme(table, **settings, **moved), CLOSED_FORM, 0.5)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["gme", "gme-nlp", "gme-2s", "gme-gjm", "gme-endogenous"])
def test_systems(data, kind):
    def fit(**settings):
        return ej.fit({"y": "y ~ x1 + x2", "x1": "x1 ~ y + z1"}, data, kind=kind, **settings)

    names = fit().sensitivity().derivatives.index.unique("support")[:-1]
    widths = {name: 20 if name.startswith("error") else 6 for name in names}
    prior = {"count": 3, "prior": [0.25, 0.5, 0.25]}
    check(fit, {name: {"lower": -w, "upper": w} | prior for name, w in widths.items()}, 0.4)


@pytest.mark.slow
def test_supports_from_a_rule_are_taken_as_they_were_used(gme):
    automatic = gme(supports={})
    written = automatic.supports[["lower", "upper"]].to_dict("index")
    expected = gme(supports=written).sensitivity().derivatives
    pd.testing.assert_frame_equal(automatic.sensitivity().derivatives, expected)


def test_effects_are_free_of_units(data, gme):
    supports = {"default": [-5, 0, 5], "x1": [-5e-3, 0, 5e-3]}
    scaled = gme(data.assign(x1=1e3 * data.x1), supports=supports).sensitivity()
    fit = gme()
    found = fit.sensitivity()
    assert_allclose(scaled.effects, found.effects, atol=1e-10)
    slopes = found.derivatives.loc["x1", "upper"]
    assert_allclose(found.effects.loc["x1", "upper"], slopes * 0.1 * 10 / fit.std_errors)


def test_a_fit_without_standard_errors_uses_its_supports_as_units(data, gme):
    with pytest.warns(UserWarning, match="collinear"):
        found = gme(data.assign(x2=data.x1)).sensitivity()
    assert np.isfinite(found.effects.to_numpy()).all()
    assert "half-widths" in str(found)


def test_the_plot_shows_the_effects(gme, ols, tmp_path):
    found = gme().sensitivity()
    axes = found.plot(tmp_path / "effects.png", params=["x2"]).axes[0]
    assert_allclose(axes.images[0].get_array(), found.effects[["x2"]])
    assert axes.get_yticklabels()[0].get_text() == "Intercept, lower"
    assert (tmp_path / "effects.png").read_bytes().startswith(b"\x89PNG")
    with pytest.raises(ej.InputError, match="Did you mean 'x2'"):
        found.plot(params=["x22"])
    with pytest.raises(ej.InputError, match="ols has none"):
        ols().sensitivity()
