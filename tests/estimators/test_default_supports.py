"""The rule that picks coefficients' supports from the data."""

import numpy as np
import pandas as pd
import pytest

import entropy_jax as ej

N = 40


def table(shift=0.0):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(N, 3)), columns=["a", "b", "y"])
    return data.assign(y=1 + 2 * data.a - data.b + data.y, a=data.a + shift)


def test_the_rule_is_as_documented():
    data = table(shift=3)
    sd, mean = data.std(ddof=0), data.mean()
    level = np.sqrt((data.y**2).mean() + sd.y**2 * ((mean / sd)[["a", "b"]] ** 2).sum())
    supports = ej.fit("y ~ a + b", data).supports
    np.testing.assert_allclose(supports.upper, 5 * np.array([level, sd.y / sd.a, sd.y / sd.b]))
    np.testing.assert_allclose(supports.lower, -supports.upper)


def test_units_change_nothing_else():
    rescaled = ej.fit("y ~ a + b", table() * [1e-6, -1e5, 1e3]).params
    expected = ej.fit("y ~ a + b", table()).params * 1e3 / [1, 1e-6, -1e5]
    np.testing.assert_allclose(rescaled, expected, rtol=1e-8)


@pytest.mark.parametrize("formula", ["y ~ a + b", "y ~ 0 + a + even + odd"])
def test_a_large_mean_does_not_shrink_the_slope(formula):
    data = table(shift=2000).assign(even=np.arange(N) % 2, odd=1 - np.arange(N) % 2)
    least_squares = np.polyfit(data.a, data.y + data.b * ("b" in formula), 1)[0]
    assert ej.fit(formula, data).params["a"] == pytest.approx(least_squares, rel=0.05)


def test_collinear_columns_share_their_effect():
    data = table()
    with pytest.warns(UserWarning, match="collinear"):
        params = ej.fit("y ~ a + b", data.assign(b=10 * data.a)).params
    assert params["a"] == pytest.approx(10 * params["b"])
    assert 2 * params["a"] == pytest.approx(np.polyfit(data.a, data.y, 1)[0], rel=0.05)


def test_more_columns_than_rows():
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(30, 60))).add_prefix("x")
    with pytest.warns(UserWarning, match="No standard errors"):
        fit = ej.fit("y ~ " + " + ".join(data), data.assign(y=3 * data.x7))
    assert fit.params.drop("Intercept").abs().idxmax() == "x7"


def test_the_rule_serves_some_terms_only_when_asked():
    mixed = {"a": [0, 2, 4], "default": {"scale": "coefficient"}}
    supports = ej.fit("y ~ a + b", table(), supports=mixed).supports
    assert supports.upper["a"] == 4
    assert supports.upper["b"] == pytest.approx(5 * table().y.std() / table().b.std())
    with pytest.raises(ej.InputError, match=r"'Intercept' has no support.*scale: coefficient"):
        ej.fit("y ~ a + b", table(), supports={"a": [0, 2, 4]})


def test_a_system_scales_each_coefficient_by_its_own_term():
    data = table().assign(z=lambda d: 100 * d.a + d.b**2)
    rule = {"exogenous": ["z", "b"], "supports": {"default": {"scale": "coefficient"}}}
    upper = ej.fit("y ~ a + b", data, kind="gme-2s", **rule).supports.upper
    sd = data.std()
    np.testing.assert_allclose(upper[["a", "reduced_form.a.z"]], [5 * sd.y / sd.a, 5 * sd.a / sd.z])
