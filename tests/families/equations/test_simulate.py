import jax
import numpy as np
import pandas as pd
import pytest

from entropy_jax.programs.binding import bind
from tests.families.equations.drawing import design, draw

ARMA = {
    "d": "bernoulli(0.3)",
    "x": "lognormal(0, 0.5) + d",
    "e": "normal(0, 1 + d)",
    "u": "e + 0.4*lag(e)",
    "y": "a + rho*lag(y) - 0.1*lag(y, 3) + b*x + u",
    "growth": "diff(y)",
}
CONSTANTS = {"a": 1, "b": 2, "rho": 0.8}
PANEL = {"units": 3, "n": 4, "unit_variables": {"alpha": "normal(0, 1)"}}
DYNAMIC = {"e": "normal(0, 1)", "y": "alpha + 0.5*lag(y) + e", "before": "lag(e)"}


def test_a_dynamic_design_is_its_loop():
    table = draw(ARMA, constants=CONSTANTS, start={"y": "5*a"})
    u, y = table.e + 0.4 * table.e.shift(fill_value=0), [5, 5, 5]
    for t in range(12):
        y.append(1 + 0.8 * y[-1] - 0.1 * y[-3] + 2 * table.x[t] + u[t])
    np.testing.assert_allclose(table[["u", "y", "growth"]].T, [u, y[3:], np.diff(y[2:])])
    assert list(table.time) == list(range(1, 13))
    assert (table.Intercept == 1).all()


def test_feedback_through_a_variance_and_a_later_variable():
    variables = {"h": "0.1 + 0.2*lag(r)^2 + 0.7*lag(h)", "r": "normal(0, sqrt(h))"}
    table, z, h, r = draw(variables), draw({"r": "normal(0, 1)"}).r, 0, 0
    for t in range(12):
        h = 0.1 + 0.2 * r**2 + 0.7 * h
        r = h**0.5 * z[t]
        assert (table.h[t], table.r[t]) == pytest.approx((h, r))


def test_a_draw_by_rejection_may_depend_on_its_own_past():
    y = draw({"y": "poisson(2 + 0.5*lag(y))"}, n=4000).y
    slope, constant = np.polyfit(y[:-1], y[1:], 1)
    assert (slope, constant) == (pytest.approx(0.5, abs=0.06), pytest.approx(2, abs=0.25))


def test_a_lag_of_an_expression_is_the_expression_of_the_lags():
    table = draw({"e": "normal(0, 1)", "y": "lag(y) + 0.5*lag(diff(y)) + e", "z": "lag(2*e^2, 2)"})
    change = table.y - table.y.shift(fill_value=0)
    np.testing.assert_allclose(change, 0.5 * change.shift(fill_value=0) + table.e)
    np.testing.assert_allclose(table.z, 2 * table.e.shift(2, fill_value=0) ** 2)


def test_burn_in_drops_the_first_rows():
    whole, kept = draw(ARMA, constants=CONSTANTS), draw(ARMA, constants=CONSTANTS, n=7, burn_in=5)
    np.testing.assert_allclose(kept[list(ARMA)], whole[list(ARMA)][5:])
    assert list(kept.time) == list(range(1, 8))


def test_draws_follow_names_and_not_places_or_padding():
    first = draw({"x": "gamma(2, 1)", "e": "normal(0, 1)"})
    second = draw({"new": "normal(0, 1)", "e": "normal(0, 1)", "x": "gamma(2, 1)"}, rows=32)
    pd.testing.assert_frame_equal(second[first.columns][:12], first)
    assert not np.isin(second.new[:12], first.e).any()
    assert not second[12:].to_numpy().any()


def test_lags_stay_within_a_unit():
    table = draw(DYNAMIC, **PANEL, start={"y": "2*alpha"})
    assert list(table.unit) == [1] * 4 + [2] * 4 + [3] * 4
    assert list(table.time) == [1, 2, 3, 4] * 3
    assert table.alpha.nunique() == 3 == len(table.groupby(["unit", "alpha"]))
    earlier = table.groupby("unit")[["y", "e"]].shift()
    expected = table.alpha + 0.5 * earlier.y.fillna(2 * table.alpha) + table.e
    np.testing.assert_allclose(table[["y", "before"]].T, [expected, earlier.e.fillna(0)])
    pd.testing.assert_frame_equal(
        draw(DYNAMIC, **PANEL, start={"y": "2*alpha"}, rows=33)[:12], table
    )
    population = design(DYNAMIC, **PANEL).population()
    assert (population.n, population.periods, population.panel) == (12, 4, ("unit", "time"))


def test_fixed_variables_are_the_same_in_every_replication():
    variables = {"x": "normal(0, 1)", "y": "x + normal(0, 1)"}
    first, second = (draw(variables, key, fixed=["x"]) for key in (0, 1))
    assert (first.x == second.x).all()
    assert (first.y != second.y).all()


def test_missing_values_spread_and_an_overflow_is_not_one():
    variables = {
        "x": "where(time == 2, missing, time)",
        "sum": "x + lag(x)",
        "filled": "where(time == 2, 0, x)",
        "large": "x > 2",
        "bad": "where(time == 2, missing, sqrt(3 - time))",
        "hidden": "where(sqrt(3 - time) > 9, 0, missing)",
    }
    expected = [
        [1, np.nan, 3, 4],
        [1, np.nan, np.nan, 7],
        [1, 0, 3, 4],
        [0, np.nan, 1, 1],
        [2**0.5, np.nan, 0, np.inf],
        [np.nan, np.nan, np.nan, np.inf],
    ]
    np.testing.assert_allclose(draw(variables, n=4)[list(variables)].T, expected)
    assert design(variables | {"t": "time"}).population().missing == tuple(variables)


def test_given_columns_are_read_unit_by_unit_after_the_burn_in():
    values = {"x": [1, 2, 3, 4, None, 6], "y": [9] * 6}
    table = draw({"y": "lag(y) + x"}, values=values, units=2, n=None, burn_in=1)
    np.testing.assert_array_equal(table[["x", "y"]].T, [[2, 3, np.nan, 6], [3, 6, np.nan, np.nan]])


def lowered(variables, platform="cpu", **settings):
    spec = design(variables, **settings)
    program, traced = bind(spec.load(), spec.arguments())
    function = jax.jit(lambda key, traced: program.apply(traced, key, rows=32))
    return function.trace(jax.random.key(0), traced).lower(lowering_platforms=(platform,)).as_text()


@pytest.mark.parametrize(
    ("variables", "loops"),
    [
        ({"x": "t(3) + lag(e)", "e": "normal(0, 1)"}, 0),
        ({"x": "lag(x) + normal(0, 1)", "z": "2*x", "y": "lag(y) + z"}, 1),
    ],
)
def test_only_a_variable_that_depends_on_its_own_past_needs_a_loop(variables, loops):
    assert lowered(variables, "cuda").count("stablehlo.while") == loops


def test_draws_stay_outside_the_scan():
    schedule = design(ARMA, constants=CONSTANTS).arguments()["schedule"]
    assert [schedule.steps[place].kind for place in schedule.inside] == ["lag", "lag", "value"]


def test_the_program_has_no_name_and_no_number():
    def program(name, rho, sd, n):
        variables = {name: f"rho*lag({name}) + normal(0, {sd})"}
        spec = design(variables, constants={"rho": rho}, n=n)
        return bind(spec.load(), spec.arguments())[0]

    assert program("y", 0.5, 1, 20) == program("price", 1, 0.3, 25)
