import json

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import entropy_jax as ej

STATES = ["idle", "school", "work"]
MATRIX = np.array([[0.5, 0.2, 0.3], [0.15, 0.6, 0.25], [0.2, 0.2, 0.6]])
ROLES = {"kind": "markov", "individual": "id", "time": "year"}
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture(scope="module")
def panel():
    """Sixty people over five censuses, in no order, with rows and states missing."""
    rng, rows = np.random.default_rng(2006), []
    for person in range(60):
        state = rng.integers(3)
        for year in range(2000, 2025, 5):
            x = rng.normal()
            rows.append((f"p{person}", year, STATES[state], x))
            state = np.argmax(np.log(MATRIX[state]) + x * np.eye(3)[2] + rng.gumbel(size=3))
    table = pd.DataFrame(rows, columns=["id", "year", "state", "x"]).sample(280, random_state=0)
    table.loc[table.index[:5], "state"] = None
    return table


@pytest.fixture(scope="module")
def moves(panel):
    later = panel.assign(year=panel.year - 5)[["id", "year", "state"]]
    return panel.merge(later, on=["id", "year"], suffixes=("", "_next")).dropna()


def series(count=8):
    path = [np.array([0.9, 0.1, 0.0]) @ np.linalg.matrix_power(MATRIX, t) for t in range(count)]
    return pd.DataFrame(path, columns=STATES)


def test_histories_without_noise_give_the_shares_of_the_counts(panel, moves):
    fit = ej.fit("state ~ 1", panel, noise=False, **ROLES)
    counts = pd.crosstab(moves.state, moves.state_next)
    shares = counts.div(counts.sum(axis=1), axis=0)
    assert (fit.nobs, fit.dropped) == (len(moves), 5)
    assert_allclose(fit.transition_matrix, shares, rtol=1e-13)
    assert fit.params["idle.work"] == pytest.approx(shares.loc["idle", "work"])
    errors = np.sqrt((shares * (1 - shares)).div(counts.sum(axis=1), axis=0))
    assert_allclose(fit.transition_std_errors, errors)
    robust = ej.fit("state ~ 1", panel, noise=False, cov_type="robust", **ROLES)
    assert_allclose(robust.cov, fit.cov, atol=1e-15)
    years = panel.dropna().sort_values("year").groupby("id").year.diff()
    assert f"{(years > 5).sum()} were left out" in fit.warnings[0]

    assert_allclose(fit.forecast(2, "work").loc[2], (shares @ shares).loc["work"])
    last = moves[moves.year == 2015].state_next.value_counts(normalize=True)[STATES]
    assert_allclose(fit.forecast().loc[0], last)
    assert_allclose(fit.forecast(99).loc[99], fit.stationary_distribution)
    assert_allclose(fit.predict({"state": ["work", None]}), [shares.loc["work"], [np.nan] * 3])
    assert fit.wald_test("idle.work = school.work").df == 1


@pytest.mark.parametrize(
    "periods",
    [
        ["2019Q3", "2019Q4", "2020Q1", "2020Q2", "2020Q3"],
        ["2019-11", "2019-12", "2020-01", "2020-02", "2020-03"],
        pd.date_range("2020-01-31", periods=5, freq="ME"),
        pd.Categorical(list("edcba"), list("edcba"), ordered=True),
    ],
)
def test_periods_may_be_dates(panel, periods):
    dated = panel.assign(year=pd.Series(periods).iloc[(panel.year - 2000) // 5].array)
    expected = ej.fit("state ~ 1", panel, noise=False, **ROLES)
    assert_allclose(ej.fit("state ~ 1", dated, noise=False, **ROLES).params, expected.params)


def test_covariates_without_noise_give_a_logit_for_each_origin(panel, moves):
    fit, likelihoods = ej.fit("state ~ x", panel, noise=False, **ROLES), np.zeros(2)
    for origin, rows in moves.groupby("state"):
        order = [origin, *(state for state in STATES if state != origin)]
        codes = rows.state_next.map(order.index)
        expected = sm.MNLogit(codes, sm.add_constant(rows.x)).fit(disp=0, tol=1e-13)
        likelihoods += expected.llf, expected.llnull
        names = [f"{origin}.{state}.{term}" for state in order[1:] for term in ("Intercept", "x")]
        assert_allclose(fit.params[names], expected.params.to_numpy().T.ravel(), rtol=1e-8)
        assert_allclose(fit.std_errors[names], expected.bse.to_numpy().T.ravel(), rtol=1e-8)
        effects, margins = fit.marginal_effects().loc[origin].loc[order], expected.get_margeff()
        assert_allclose(effects.effect, margins.margeff[0], rtol=1e-7)
        assert_allclose(effects.std_error, margins.margeff_se[0], rtol=1e-5)
        assert_allclose(fit.predict(rows)[order], expected.predict(), atol=1e-10)
        assert_allclose(fit.transition_matrix.loc[origin, order], expected.predict().mean(axis=0))
    assert (fit.transition_std_errors > 0).all().all()
    assert fit.constants_test.statistic == pytest.approx(likelihoods @ [2, -2], rel=1e-5)
    assert fit.mcfadden_rsquared == pytest.approx(1 - likelihoods[0] / likelihoods[1], rel=1e-5)
    assert "on 6 df" in str(fit.summary())
    json.dumps(fit.to_dict(), allow_nan=False)

    sorted_out = panel.assign(x=panel.x.where(panel.state != "work", 0.0))
    with pytest.warns(UserWarning, match="moves from 'work' have no standard errors: .*collinear"):
        partial = ej.fit("state ~ x", sorted_out, noise=False, **ROLES)
    lost = fit.params.index.str.startswith("work.")
    assert (len(partial.warnings) - len(fit.warnings), partial.constants_test.df) == (1, 4)
    assert partial.std_errors[lost].isna().all()
    assert_allclose(partial.std_errors[~lost], fit.std_errors[~lost])
    assert_allclose(partial.transition_matrix, fit.transition_matrix)
    json.dumps(partial.to_dict(), allow_nan=False)
    staying = moves[(moves.state == "school") & (moves.state_next == "school")]
    marked = panel.assign(x=panel.x.where(panel.state != "school", panel.x.isin(staying.x) * 1.0))
    message = ej.fit("state ~ x", marked, noise=False, **ROLES).message
    assert "from 'school', the regressors separate" in message


@pytest.mark.slow
@pytest.mark.parametrize("formula", ["state ~ 1", "state ~ x"])
def test_an_absorbing_state(panel, formula):
    ended = panel.assign(state=panel.state.mask((panel.year == 2020) & (panel.x > 0), "dead"))
    fit = ej.fit(formula, ended, **ROLES)
    assert_allclose(fit.transition_matrix.loc["dead"], 0.25)
    assert fit.transition_std_errors.isna().sum(axis=1).tolist() == [4, 0, 0, 0]
    assert "No transition starts from 'dead'" in fit.warnings[1]
    fit = ej.fit(
        formula, ended, prior={"dead": {"dead": 1}}, cov_type="clustered", clusters="id", **ROLES
    )
    assert_allclose(fit.stationary_distribution, [1, 0, 0, 0])
    assert (fit.transition_std_errors.loc["dead"] == 0).all()
    assert len(fit.warnings) == 1


def test_exact_shares_and_why_none_may_fit():
    def fit(table, **settings):
        return ej.fit("idle + school + work ~ 1", table, kind="markov", noise=False, **settings)

    found = fit(200 * series())
    assert_allclose(found.transition_matrix, MATRIX, atol=1e-8)
    assert set(found.to_dict()["std_errors"].values()) == {None}
    assert [text[:24] for text in found.warnings] == ["No standard errors exist"]
    assert "prior alone" not in found.warnings[0]
    assert "prior alone" in fit(series(), weights=np.arange(8) < 2).warnings[0]
    rounded = fit(series().round(2))
    assert rounded.status == "infeasible"
    assert "7 equations for each state, and they disagree. The closest needs" in rounded.message
    assert "prior rules out" in fit(series(), prior={"idle": {"idle": 1, "work": 1}}).message
    runaway = 0.2 + 0.01 * np.outer(1.3 ** np.arange(8), [1, 0, -1])
    assert "negative probability" in fit(pd.DataFrame(runaway, columns=STATES)).message


@pytest.mark.slow
def test_noisy_shares_and_their_cross_moments():
    table = series().round(2).assign(x=np.sin(np.arange(8)))
    fit = ej.fit("idle + school + work ~ 1", table, kind="markov", error_support=[-1e-4, 0, 1e-4])
    width = float(fit.message.split(", 0, ")[1].split("]")[0])
    fit = ej.fit("idle + school + work ~ 1", table, kind="markov", error_support=[-width, 0, width])
    assert fit.residuals.abs().max().max() < width
    fit = ej.fit("idle + school + work ~ x", table, kind="markov")
    assert_allclose(fit.marginal_effects().effect.groupby("from").sum(), 0, atol=1e-14)
    assert "Effect at the means" in str(fit.summary())


@pytest.mark.parametrize(
    ("formula", "settings", "message"),
    [
        ("state ~ 1", {"individual": None}, "same 'year'. Name the column of individuals"),
        ("state ~ 1", {"individual": "person"}, "^individual: there is no column"),
        ("state ~ 1", {"time": "id"}, "'id' holds 'p0', which is not a period"),
        ("state ~ 1", {"individual": "x"}, "no individual has rows in two consecutive"),
        ("state ~ 1", {"prior": {"idle": {"idle": 1}}}, r"^row \d+: .*prior rules out"),
        ("state ~ 1", {"prior": {"idle": {"wrok": 1}}}, "^prior.idle: .*Did you mean 'work'"),
        ("state ~ 1", {"prior": {"idle": {"work": 0}}}, "a positive weight"),
        ("state ~ 1", {"covariates": "logit"}, "only to a model with covariates"),
        ("x + year ~ 1", {}, "Shares cannot be negative"),
        ("year + abs(x) ~ x", {"covariates": "logit"}, "needs individuals' histories"),
    ],
)
def test_bad_input(panel, formula, settings, message):
    with pytest.raises(ej.InputError, match=message):
        ej.fit(formula, panel, **ROLES | settings)


def test_a_model_file(panel, moves, command, tmp_path):
    panel.to_csv(tmp_path / "panel.csv", index=False)
    estimator = "{kind: markov, individual: id, time: year, noise: false}"
    (tmp_path / "m.yaml").write_text(
        f"data: panel.csv\nformula: state ~ 1\nestimator: {estimator}\n"
    )
    assert f"9 coefficients and {len(moves)} rows" in command("validate", "m.yaml")[1]
    status, printed, warned = command("fit", "m.yaml", "--json")
    record = json.loads(printed)
    assert (status, record["states"], "left out" in warned) == (0, STATES, True)
    expected = (moves[moves.state == "idle"].state_next == "work").mean()
    assert record["transition_matrix"]["idle"]["work"] == pytest.approx(expected)
    assert "Stationary" in command("fit", "m.yaml")[1]
