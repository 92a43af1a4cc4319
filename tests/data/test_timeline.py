import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from statsmodels.datasets import grunfeld, macrodata

from entropy_jax.data.formulas import build
from entropy_jax.fitting.setup import make_setup
from entropy_jax.specs.errors import InputError
from entropy_jax.specs.fit import FitSpec

MACRO = macrodata.load_pandas().data[["year", "quarter", "unemp", "infl"]][:24]
FIRMS = grunfeld.load_pandas().data
QUARTERS = pd.period_range("1959Q1", periods=24, freq="Q")
MONTHS = pd.period_range("2019-10", periods=24, freq="M")
SERIES = MACRO[["unemp", "infl"]].set_axis(QUARTERS)
SERIAL = [{"cov_type": "hac"}, {"estimator": "gme-ar1"}, {"estimator": "fm"}]
INDEXES = [
    QUARTERS,
    QUARTERS.to_timestamp(how="end"),
    QUARTERS.astype(str),
    MONTHS.to_timestamp().tz_localize("Europe/Paris"),
    pd.Index(range(1990, 2014), name="Year"),
    pd.MultiIndex.from_frame(MACRO[["year", "quarter"]]),
]


def setup(formula, table, **settings):
    return make_setup(FitSpec.parse({"formula": formula, "estimator": "ols"} | settings), table)


def warned(*arguments, **settings):
    return [str(one) for one in setup(*arguments, **settings).cautions()]


def test_index_levels_serve_as_columns():
    table = FIRMS.rename(columns={"capital": "the stock"}).assign(n=np.arange(220) % 3 + 1)
    settings = {"weights": "n", "cov_type": "clustered", "clusters": "firm", "estimator": "2sls"}
    settings["exogenous"] = ["the stock", "year", "C(firm)"]
    formula = "invest ~ value + year + C(firm)"
    expected = setup(formula, table, **settings)
    found = setup(formula, table.set_index(["n", "the stock", "firm", "year"]), **settings)
    assert found.model == expected.model
    for name in ("values", "weights", "clusters"):
        assert_array_equal(getattr(found, name), getattr(expected, name))


def test_a_column_comes_before_a_level_and_the_dot_takes_no_level():
    table = MACRO.set_index(["year", "quarter"])
    assert build("unemp ~ .", table).model.regressors == ("Intercept", "infl")
    assert (build("unemp ~ 0 + year", table.assign(year=7)).values[:, 1] == 7).all()
    with pytest.raises(InputError, match="Did you mean 'quarter'"):
        build("unemp ~ quartr", table)


@pytest.mark.parametrize("index", INDEXES)
def test_lags_follow_the_index_in_any_order(index):
    table = SERIES.set_axis(index)
    expected = table.assign(lag=table.infl.shift(2), change=table.infl.diff())
    for rows in (table[::-1], table.sample(frac=1, random_state=0)):
        found = setup("unemp ~ 0 + lag(infl, 2) + diff(infl)", rows)
        assert (len(found.values), found.cautions()) == (22, [])
        wanted = expected.loc[found.dataset.index, ["unemp", "lag", "change"]]
        assert_array_equal(found.values, wanted)
        new = found.dataset.regressors(rows)["lag(infl, 2)"]
        assert_array_equal(new, expected.lag[rows.index])
    (text,) = warned("unemp ~ lag(infl)", table.drop(index[5]))
    assert "skips a period" in text
    assert not warned("unemp ~ lag(infl)", table.drop(index[5]).reindex(index))


@pytest.mark.parametrize("settings", SERIAL)
def test_a_series_is_put_in_order_and_only_a_real_gap_warns(settings):
    expected = setup("unemp ~ infl", SERIES, **settings).values
    shuffled = setup("unemp ~ infl", SERIES.sample(frac=1, random_state=0), **settings)
    assert_array_equal(shuffled.values, expected)
    backwards = setup("unemp ~ infl", SERIES[::-1], **settings).values
    assert_array_equal(backwards, expected[::-1] if "cov_type" in settings else expected)

    table = SERIES.copy()
    table.iloc[-1, 0] = np.nan
    assert not warned("unemp ~ lag(infl)", table, **settings)
    table.iloc[5, 0] = np.nan
    (text,) = warned("unemp ~ lag(infl)", table, **settings)
    assert "dropping row 1960Q2 for a missing value leaves a gap" in text
    assert (
        "skips a period before row 1960Q3" in warned("unemp ~ infl", table.dropna(), **settings)[0]
    )


def test_trading_days_have_no_gaps():
    table = SERIES.set_axis(pd.bdate_range("2020-01-01", periods=24))
    assert not warned("unemp ~ lag(infl)", table, cov_type="hac")


def test_a_lag_stays_within_each_individual():
    table = FIRMS.set_index(["firm", "year"])
    found = setup("invest ~ 0 + lag(value)", table.sample(frac=1, random_state=0))
    assert (len(found.values), found.cautions()) == (209, [])
    assert_array_equal(found.values[:, 1], table.groupby("firm").value.shift()[found.dataset.index])
    (text,) = warned("invest ~ lag(value)", table, cov_type="hac")
    assert "this is a panel" in text


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (FIRMS, "'year' does not move forward at row 20"),
        (FIRMS.set_index("year"), "'year' does not move forward at row 1935"),
        (FIRMS.set_index(["year", "firm"]), "from one individual into the next"),
        (FIRMS.set_index(["firm", "year"]).rename_axis(["i", "j"]), "into the next"),
        (FIRMS[:20].assign(year=MONTHS[19::-1].astype(str)), "does not move forward at row 1"),
    ],
)
def test_rows_that_nothing_orders_keep_their_order_with_a_warning(table, message):
    found = setup("invest ~ 0 + lag(value)", table)
    assert_array_equal(found.values[:, 1], table.value.iloc[:-1])
    assert message in str(*found.cautions())
    assert not warned("invest ~ value", table)


def chain(table, formula="state ~ 1", **roles):
    return setup(formula, table, estimator={"kind": "markov"} | roles)


@pytest.mark.parametrize(
    "times",
    [
        *INDEXES[:4],
        MONTHS,
        MONTHS.to_timestamp(how="end"),
        pd.period_range("2020", periods=24, freq="W"),
        pd.Categorical(MONTHS),
        MONTHS.strftime("%Y%m").astype(int),
        QUARTERS.strftime("%Y%q").astype(int),
        [f"{one.year}M{one.month}" for one in MONTHS],
        *(QUARTERS.strftime(form) for form in ("%Y-Q%q", "%Yq%q", "Q%q %Y", "%Y:%q")),
        *(MONTHS.strftime(form) for form in ("%Y-%m", "%Ym%m", "%B %Y", "%d/%m/%Y", "%m/01/%Y")),
    ],
)
def test_markov_times_may_be_quarters_or_months(times):
    table = pd.DataFrame({"state": list("abb") * 8, "when": times}).drop(index=5)[::-1]
    starts = [row for row in range(22, -1, -1) if row not in (4, 5)]
    for given in (table, table.set_index("when")):
        found = chain(given, time="when").dataset
        assert (list(table.index[found.rows]), found.gaps) == (starts, 1)


def test_a_date_that_reads_two_ways_is_refused():
    table = pd.DataFrame({"state": list("aba"), "t": ["03/04/2020", "05/06/2020", "07/08/2020"]})
    with pytest.raises(InputError, match=r"row 0: .* order of day and month in doubt"):
        chain(table, time="t")


def test_a_chain_and_its_lags_follow_its_individuals_and_times():
    table = FIRMS.assign(state=FIRMS.invest > 50, before=FIRMS.groupby("firm").value.shift())
    table = table.sample(frac=1, random_state=0)
    roles, indexed = {"individual": "firm", "time": "year"}, table.set_index(["firm", "year"])
    expected = chain(table, "state ~ before", **roles).values
    for given, named in ((table, roles), (indexed, roles), (indexed, {})):
        found = chain(given, "state ~ lag(value)", **named)
        assert_allclose(found.values, expected)
        assert not found.cautions()
    assert "'year' does not move forward" in str(*chain(table, individual="firm").cautions())
