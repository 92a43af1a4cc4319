"""Fits to stacked panels: lags that follow ``panel``, and the means that ``absorb`` takes out."""

import numpy as np
import pandas as pd
import pytest
from linearmodels import PanelOLS
from numpy.testing import assert_allclose, assert_array_equal
from statsmodels.datasets import grunfeld

import entropy_jax as ej
from entropy_jax.data.document import read_document
from entropy_jax.data.model_file import ModelFile
from entropy_jax.fitting.setup import make_setup
from entropy_jax.specs.fit import FitSpec

FIRMS = grunfeld.load_pandas().data
PANEL = {"unit": "firm", "time": "year"}
FORMULA = "invest ~ value + capital"


def setup(formula, table, **settings):
    return make_setup(FitSpec.parse({"formula": formula, "estimator": "ols"} | settings), table)


@pytest.mark.parametrize("seed", range(4))
def test_a_lag_is_the_same_units_value_so_many_periods_before(seed):
    table, count = FIRMS.sample(frac=0.7, random_state=seed), [1, 2, -1, 5][seed]
    table.iloc[3, table.columns.get_loc("year")] = np.nan
    moved = table.assign(year=table.year + count).dropna().set_index(["firm", "year"]).value
    expected = table.join(moved.rename("lag"), on=["firm", "year"]).lag
    found = setup(f"invest ~ 0 + lag(value, {count})", table, panel=PANEL)
    assert not found.cautions()
    assert_array_equal(found.dataset.index, expected.dropna().index)
    assert_array_equal(found.values[:, 1], expected.dropna())
    assert_array_equal(*found.dataset.regressors(table).values(), expected)


@pytest.mark.parametrize(
    "times",
    [
        np.arange(1950, 2010, 5),
        pd.period_range("2020Q1", periods=12, freq="Q").astype(str),
        pd.date_range("2020-01-15", periods=12, freq=pd.DateOffset(months=1)),
    ],
)
def test_a_gap_in_one_series_gives_a_missing_value(times):
    table = pd.DataFrame({"when": times, "y": np.arange(12.0) ** 2}).drop(index=5)[::-1]
    found = setup("y ~ 0 + lag(y)", table, panel={"time": "when"})
    assert list(found.dataset.index) == [11, 10, 9, 8, 7, 4, 3, 2, 1]
    assert_array_equal(found.values[:, 1], (found.dataset.index - 1) ** 2)
    assert np.isnan(found.dataset.regressors(table.loc[[0, 2]])["lag(y)"]).all()


def test_a_weekend_is_no_gap_in_trading_days():
    table = pd.DataFrame({"day": pd.bdate_range("2020-01-01", periods=20), "y": np.arange(20.0)})
    assert len(setup("y ~ lag(y)", table, panel={"time": "day"}).values) == 19


def test_a_stacked_panel_that_is_not_declared_draws_a_warning():
    table = FIRMS.rename(columns={"year": "time"})
    assert "panel: {unit: firm" in str(*setup("invest ~ lag(value)", table).cautions())
    assert not setup("invest ~ lag(value)", table.assign(time=table.capital)).cautions()


def test_a_chain_takes_its_individuals_and_times_from_panel():
    table = FIRMS.assign(large=FIRMS.invest > 50).sample(frac=0.9, random_state=0)
    own = {"kind": "markov", "individual": "firm", "time": "year"}
    found = setup("large ~ lag(value)", table, estimator="markov", panel=PANEL)
    assert_array_equal(found.values, setup("large ~ lag(value)", table, estimator=own).values)
    with pytest.raises(ej.InputError, match="Name them in one place"):
        setup("large ~ 1", table, estimator=own, panel=PANEL)
    with pytest.raises(ej.InputError, match=r"^individual: .*Did you mean 'firm'"):
        setup("large ~ 1", table, estimator=own | {"individual": "frim"})


def test_a_misspelt_unit_draws_a_warning():
    table = FIRMS.assign(firm=FIRMS.firm.mask(FIRMS.index == 3, "general motors"))
    (caution,) = setup("invest ~ lag(value)", table, panel=PANEL, absorb="firm").cautions()
    assert "row 3: 'firm' holds 'general motors' here and 'General Motors'" in str(caution)


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ({}, {}),
        ({"debiased": False}, {"debiased": False}),
        ({"cov_type": "robust"}, {"cov_type": "robust"}),
        ({"clusters": "firm"}, {"cluster_entity": True}),
        ({"clusters": "year"}, {"cluster_time": True}),
    ],
)
def test_absorb_is_the_within_estimator_of_linearmodels(ours, theirs):
    table = FIRMS.sample(frac=0.9, random_state=0)
    if "clusters" in ours:
        ours = ours | {"cov_type": "clustered"}
        theirs = theirs | {"cov_type": "clustered", "group_debias": True}
    fit = ej.fit(FORMULA, table, kind="ols", absorb="firm", **ours)
    indexed = table.set_index(["firm", "year"])
    other = PanelOLS.from_formula(f"{FORMULA} + EntityEffects", indexed).fit(**theirs)
    assert_allclose(fit.params, other.params)
    assert_allclose(fit.cov, other.cov)
    assert_allclose(fit.rsquared, other.rsquared_within)
    if "clusters" not in ours:
        assert_allclose(fit.pvalues, other.pvalues, atol=1e-12)
    assert "11 groups" in str(fit.summary())


@pytest.mark.slow
@pytest.mark.parametrize("cov_type", ["unadjusted", "robust"])
def test_absorb_is_a_dummy_for_each_group_also_with_instruments_and_weights(cov_type):
    table = FIRMS.assign(count=1 + FIRMS.year % 3)
    keys = {"kind": "2sls", "weights": "count", "cov_type": cov_type, "panel": PANEL}
    instruments = ["lag(value)", "capital"]
    fit = ej.fit("invest ~ value", table, exogenous=instruments, absorb="firm", **keys)
    other = ej.fit("invest ~ value + firm", table, exogenous=[*instruments, "firm"], **keys)
    assert_allclose(fit.conf_int(), other.conf_int().loc[["value"]])
    assert_allclose(fit.first_stage, other.first_stage)


def test_what_would_break_up_absorbed_groups_is_refused():
    fit = ej.fit(FORMULA, FIRMS, kind="ols", absorb="firm")
    with pytest.raises(ej.InputError, match="Cluster by them"):
        fit.bootstrap()
    with pytest.raises(ej.InputError, match="new rows need them"):
        fit.predict(FIRMS)
    clustered = {"cov_type": "clustered", "clusters": "firm"}
    assert hasattr(ej.fit(FORMULA, FIRMS, kind="ols", absorb="firm", **clustered), "bootstrap")


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"panel": {"time": "year"}}, "same 'year'. Name the column of units"),
        ({"panel": {"unit": "frim"}}, "^panel.unit: .*Did you mean 'firm'"),
        ({"panel": {}}, "^panel: this names no column"),
        ({"panel": {"time": "firm"}}, "is not a period"),
        ({"absorb": "frim"}, "^absorb: .*Did you mean 'firm'"),
        ({"absorb": "year"}, "'I.year / 7.' does not vary within any 'year'"),
        ({"absorb": "firm", "estimator": "el"}, "el cannot take out"),
    ],
)
def test_faults_are_named(settings, message):
    with pytest.raises(ej.InputError, match=message):
        setup("invest ~ value + I(year/7)", FIRMS, **settings)


def test_a_model_file_takes_the_keys_on_its_estimator_too(tmp_path):
    def read(text):
        (tmp_path / "m.yaml").write_text(f"data: firms.csv\n{text}")
        return ModelFile(read_document(tmp_path / "m.yaml")).settings

    FIRMS.to_csv(tmp_path / "firms.csv", index=False)
    keys = ["formula: invest ~ value", "exogenous: [capital]", "cov_type: hac", "lags: 2"]
    inside = read("\n  ".join(["estimator:", "kind: 2sls", *keys]))
    assert inside == read("\n".join(["estimator: 2sls", *keys]))
    listed = read("estimator: {kind: ols, equations: {invest: [value]}}")
    assert listed.equations == {"invest": "invest ~ 0 + value"}
    with pytest.raises(ej.InputError, match=r"m.yaml:4: estimator.lags: this applies only"):
        read("formula: a ~ b\nestimator:\n  lags: 2\n  kind: ols")
    with pytest.raises(ej.InputError, match="Give it once"):
        read("formula: a ~ b\nestimator: {kind: ols, formula: a ~ c}")
