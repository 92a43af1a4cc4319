import json
import re

import numpy as np
import pandas as pd
import pytest
from ruamel.yaml import YAML

import entropy_jax as ej


def remedy(message):
    [settings] = re.findall(r"\(([^()]*) would do", message)
    return YAML(typ="safe").load(settings.replace(" with ", "\n"))


def prints_no_nan(fit):
    summary = fit.summary()
    texts = str(summary), summary._repr_html_(), summary.as_latex(), json.dumps(fit.to_dict())
    return not re.search(r"\b(nan|inf)\b", " ".join(texts), re.IGNORECASE)


@pytest.mark.parametrize("support", [{"sigmas": 1}, [-6, 0, 6]])
def test_an_infeasible_fit_names_the_row_and_a_support_that_would_do(data, gme, support):
    table = data.assign(y=data.y + 60 * (data.index == 17)).set_axis(range(1980, 2020))
    fit = gme(table, error_support=support)
    assert fit.status == "infeasible"
    assert "row 1997 needs an error of" in fit.message
    assert gme(table, **remedy(fit.message)).warnings == []
    assert prints_no_nan(fit)
    assert fit.to_dict()["params"] == {"Intercept": None, "x1": None, "x2": None}
    for ask in (lambda: fit.params, fit.conf_int, fit.predict, fit.bootstrap, fit.sensitivity):
        with pytest.raises(ej.FitError, match=r"infeasible.*row 1997"):
            ask()


def test_narrow_coefficient_supports_get_their_own_remedy(data, gme):
    table = data.assign(y=data.y + 100)
    found = remedy(gme(table).message)
    assert list(found) == ["stretch"]
    assert gme(table, **found).params["Intercept"] == pytest.approx(101, abs=0.5)


def test_a_masked_row_is_not_blamed(data, gme):
    table = data.assign(y=data.y + 60 * (data.index == 17) + 900 * (data.index == 3))
    fit = gme(table, error_support=[-6, 0, 6], weights=data.index != 3)
    assert "row 17 needs" in fit.message


def test_collinear_columns_are_named(data, gme, ols):
    table = data.assign(x2=3 - 2 * data.x1)
    fit = ols(table)
    assert fit.status == "singular"
    assert "'x2' is a combination of 'Intercept' and 'x1'" in fit.message
    assert "'x2' is zero in every row" in ols(data.assign(x2=0)).message
    assert "2 rows for 3 coefficients" in ols(weights=data.index < 2, cov_type="robust").message

    with pytest.warns(UserWarning, match="No standard errors exist.*'x2' is a comb") as issued:
        fit = gme(table)
    assert fit.converged
    assert [str(one.message) for one in issued] == fit.warnings
    assert len(issued) == 1
    assert set(fit.to_dict()["std_errors"].values()) == {None}
    assert prints_no_nan(fit)
    with pytest.raises(ej.FitError, match="needs a covariance"):
        fit.wald_test("x1 = 0")


def test_under_identification_is_named(data):
    def message(table, exogenous):
        return ej.fit("y ~ x1 + x2", table, kind="2sls", exogenous=exogenous).message

    assert re.search(r"under-identified.*'x1' and 'x2'.*only 'z1'", message(data, ["z1"]))
    twice = message(data.assign(z2=2 * data.z1), ["z1", "z2"])
    assert "instruments are collinear: 'z2' is a multiple of 'z1'" in twice
    others = np.c_[np.ones(40), data.x1, data.x2]
    useless = data.z2 - others @ np.linalg.lstsq(others, data.z2)[0]
    assert "do not move 'x1' and 'x2'" in message(data.assign(z2=useless), ["z1", "z2"])


def test_shares_that_add_up_are_named(data):
    table = data.assign(rest=1 - data.y)
    fit = ej.fit({"a": "y ~ x1", "b": "rest ~ x1"}, table, kind="sur")
    assert "errors are collinear: 'b' is a multiple of 'a'" in fit.message


def test_a_constant_response_is_named(data, gme):
    assert "'y' does not vary" in gme(data.assign(y=2.0)).message


@pytest.mark.filterwarnings("ignore:The supports pull")
def test_an_estimate_near_its_edge_draws_a_warning(gme):
    assert gme().warnings == []
    with pytest.warns(UserWarning, match=r"x1 = 1\.\d+ \(upper bound 1\.5\)"):
        fit = gme(supports={"default": [-5, 0, 5], "x1": [-1.5, 0, 1.5]}, weight=0.1)
    assert "Warning: Near the edge" in str(fit.summary())


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"kind": "gmee"}, "^kind: .*Did you mean 'gme'"),
        ({"suports": {}}, "^suports: .*Did you mean 'supports'"),
        ({"supports": {"x11": [0, 1]}}, "^supports.x11: .*Did you mean 'x1'"),
        ({"error_support": {"scale": "population"}}, "^error_support.scale: "),
        ({"cov_type": "cluster"}, "Did you mean 'clustered'"),
        ({"cov_type": "clustered"}, "^clusters: .*needs them"),
        ({"clusters": "firm"}, "^clusters: .*only when"),
        ({"cov_type": "clustered", "clusters": "frim"}, "^clusters: .*Did you mean 'firm'"),
        ({"cov_type": "clustered", "clusters": [1] * 40}, "one cluster"),
        ({"cov_type": "hac", "lags": -1}, "^lags: expected a value of 0 or more"),
        ({"cov_type": "hac", "lags": 40}, "only 40 rows"),
        ({"cov_type": "hac", "weights": "count"}, "^weights: .*time series"),
        ({"weights": [1, 2]}, "40 values"),
        ({"weights": [1] * 39 + [-1]}, "row 39: the weight is -1"),
        ({"weights": [0] * 40}, "weight of zero"),
        ({"weights": "firm"}, "not a number"),
        ({"weights": pd.Series(1, range(1, 41))}, "index is not the data's"),
        ({"table": np.ones((3, 3))}, "^data: expected a DataFrame"),
        ({"table": {"y": [1, 2], "x1": [1]}}, "same length"),
        ({"table": {"y": [1], "x1": [1], "X2": [1]}}, "no column 'x2'.*Did you mean 'X2'"),
    ],
)
def test_wrong_input_gets_one_message(gme, settings, message):
    with pytest.raises(ej.InputError, match=message):
        gme(**settings)
