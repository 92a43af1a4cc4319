"""The tables and figures that a study, or a script, asks for."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import entropy_jax as ej
from entropy_jax.core.status import Status
from entropy_jax.report import terminal
from entropy_jax.report.figures.scales import best_scale, distinct_texts
from entropy_jax.report.formats import shared_decimals, with_error
from entropy_jax.report.names import Names
from entropy_jax.specs.statistics import STATISTICS
from entropy_jax.study.summary.differences import ratio
from entropy_jax.study.summary.draws import Draws
from tests.report.conftest import BASE
from tests.report.test_text import compile_latex, needs_latex

N, RHO, STRETCH = "design.n", "design.regressors.correlation", "estimators.gme.stretch"
RISK = {"rows": [N, RHO], "columns": ["estimator"], "statistics": ["rmse"]}
RISK |= {"where": {"parameter": "x1", STRETCH: 1}, "digits": 3, "relative_to": "ols"}
CURVES = {"x": RHO, "y": "rmse", "lines": "estimator", "panels": N}
CURVES |= {"where": {"parameter": "x1", STRETCH: 2}}
STUDY = {
    "design": {"kind": "linear", "n": 10, "coefficients": {"x1": 2, "x2": 2}},
    "estimators": {"ols": "ols", "gme": {"kind": "gme", "supports": {"default": [-5, 0, 5]}}},
    "parameters": ["x1", "x2"],
    "statistics": ["bias", "rmse", "coverage"],
    "sweep": {N: [10, 30], RHO: [0, 0.99, 0.999], STRETCH: [1, 2]},
    "labels": {N: "$n$", RHO: r"$\rho$", "gme": "GME"},
    "tables": {"risk": RISK},
    "figures": {"risk": CURVES},
}


def gme_fails_ten_times(unit, chunk):
    if unit.label == "gme" and unit.source.population.n == 10:
        chunk.status[:10] = Status.INFEASIBLE
        chunk.estimate[:10] = chunk.std_error[:10] = np.nan


@pytest.fixture(scope="module")
def result(make_results):
    return ej.load(make_results(alter=gme_fails_ten_times, **STUDY))


@pytest.fixture(scope="module")
def report(result, page):
    """Return the page, on which only the study's own figure is drawn."""
    with pytest.MonkeyPatch.context() as patch:
        for figure in ("sweep", "distributions", "normality", "coverage"):
            patch.setattr(f"entropy_jax.report.build.{figure}", lambda *_: None)
        patch.setattr("entropy_jax.report.build.overviews", lambda _: [])
        return page(result.path)


def test_a_table_holds_the_summarys_numbers(result):
    settings = {"rows": [RHO, N], "columns": ["estimator", STRETCH], "statistics": "bias"}
    settings |= {"where": {"parameter": "x2", N: [30, 10]}, "labels": {}}
    rows = result.summary.query("statistic == 'bias' and parameter == 'x2' and estimator == 'gme'")
    for values in ("value", "mcse", "n_used"):
        table = result.table(**settings, values=values)
        expected = rows.pivot(index=[RHO, N], columns=STRETCH, values=values)
        np.testing.assert_array_equal(table["gme"], expected.loc[table.index])
    assert table["ols"].shape == (6, 1)
    assert table.index[:2].tolist() == [(0, 30), (0, 10)]


def test_a_ratio_and_its_error_come_from_the_pairs_of_replications(result, report):
    fits = result.replications.query("parameter == 'x1' and status == 'converged'")
    fits = fits[(fits[N] == 10) & (fits[RHO] == 0.99) & (fits[STRETCH] != 2)]
    squares = (fits.pivot(index="replication", columns="estimator").estimate.dropna() - 2) ** 2
    means = squares.astype(float).mean()
    value = np.sqrt(means.gme / means.ols)
    gradient = value / 2 * np.array([1 / means.gme, -1 / means.ols])
    error = np.sqrt(gradient @ np.cov(squares.gme, squares.ols) @ gradient / 190)
    row = pd.read_csv(result.path / "tables/risk.csv").iloc[1].to_dict()
    expected = {"$n$": 10, r"$\rho$": 0.99, "ols": 1, "ols mcse": 0, "GME": value}
    assert row == pytest.approx(expected | {"GME mcse": error})
    assert result.table("risk").loc[(10, 0.99), "GME"] == round(value, 3)
    assert report.tables["tables/risk"][2] == [
        "",
        "0.99",
        "1.000",
        f"{value:.3f} ({error:.3f}) R=190",
    ]


@pytest.mark.parametrize("kind", ["mean", "rmse", "sd", "coverage", "median_absolute_error"])
def test_a_ratios_error_is_its_spread_over_many_studies(kind, monkeypatch):
    monkeypatch.setattr("entropy_jax.study.summary.differences._RESAMPLES", 4)
    statistic, rng, found = STATISTICS.parse(kind), np.random.default_rng(1), []
    for _ in range(200):
        shared, own = rng.normal(size=(2, 3000))
        pair = [
            Draws({"estimate": 2 + x, "std_error": np.ones(3000), "truth": np.full(3000, 2.0)})
            for x in (1.3 * shared + 0.4 * own, shared)
        ]
        found.append(ratio(statistic, *pair))
    first, second = (statistic.load()(draws, **statistic.arguments()).value for draws in pair)
    assert found[-1].value == pytest.approx(first / second)
    values, errors, _ = np.transpose(found)
    assert np.sqrt(np.mean(errors**2)) == pytest.approx(values.std(), rel=0.2)


def test_there_is_no_ratio_to_a_bias_that_may_be_zero(result):
    settings = {
        "statistics": "bias",
        "where": {"parameter": "x1", STRETCH: 1},
        "columns": "estimator",
    }
    bias, errors = (result.table(**settings, values=one).ols for one in ("value", "mcse"))
    relative = result.table(**settings, relative_to="ols")
    assert relative.ols.isna().tolist() == (bias.abs() < 2 * errors).tolist()
    assert "cannot be told from zero" in relative.attrs["note"]


def test_the_named_ones_lead_the_report_and_say_what_they_rest_on(result, report):
    assert list(report.tables)[:3] == ["tables/risk", "figures/risk", "tables/summary"]
    source = (result.path / "tables/risk.tex").read_text("utf-8")
    for part in (
        r"\caption{rmse of x1 relative to ols}\label{tab:risk}",
        r"$n$ & $\rho$ & ols & \multicolumn{2}{c}{GME}",
        "At stretch = 1.",
        "200 replications",
        "Failed fits are left out: GME, 30 of 1,200.",
    ):
        assert part in source
    assert (result.path / "figures/risk.pdf").read_bytes().startswith(b"%PDF")


def test_the_default_table_has_short_headers_and_each_number_once(result, report):
    header, *rows = report.tables["tables/summary"]
    assert header == ["n", "ρ", "parameter", "estimator", "stretch", "bias", "rmse", "coverage"]
    assert [row[3:5] for row in rows[:3]] == [["ols", ""], ["GME", "1"], ["", "2"]]
    assert len(rows) == 2 * 3 * 2 * 3
    printed = terminal.summary_text(result.path, [N, RHO, STRETCH])
    assert printed.split("\n\n")[0].count("ols") == 2 * 3
    for text in (printed, report.text):
        assert "At n = 10, z intervals cover too seldom" in text


def test_an_estimator_keeps_its_rows_where_anothers_setting_moves_them(make_results):
    def alter(unit, chunk):
        chunk.status[:10] = Status.INFEASIBLE * unit.cell_id.endswith("stretch=2")

    settings = STUDY | {"sweep": {STRETCH: [1, 2]}, "labels": {}, "tables": {}, "figures": {}}
    common = ej.load(make_results(alter=alter, **settings, common_replications=True))
    counts = common.table(statistics="rmse", where={"parameter": "x1"}, values="n_used")
    assert counts.rmse["ols"].to_dict() == {1: 200, 2: 190}


def test_a_figure_draws_the_summary_and_tells_its_lines_and_values_apart(result):
    figure = result.plot("risk")
    pyplot.close(figure)
    panel = figure.axes[1]
    ols, gme = panel.lines[:2]
    rows = result.summary.query("statistic == 'rmse' and parameter == 'x1' and estimator == 'gme'")
    rows = rows[(rows[N] == 30) & (rows[STRETCH] == 2)]
    np.testing.assert_array_equal(gme.get_xydata(), rows[[RHO, "value"]])
    assert ols.get_marker() != gme.get_marker()
    assert ols.get_linestyle() != gme.get_linestyle()
    places = panel.transData.transform(gme.get_xydata())[:, 0]
    assert np.diff(places).min() > 0.3 * panel.bbox.width
    assert [tick.get_text() for tick in panel.get_xticklabels()] == ["0", "0.99", "0.999"]
    assert (panel.get_title(), panel.get_xlabel()) == ("$n$ = 30", r"$\rho$")
    assert panel.get_ylim() == figure.axes[0].get_ylim()
    note = " ".join(figure.texts[0].get_text().split())
    assert "At stretch = 2." in note
    assert "GME, 190 of 200" in note


def test_a_figure_holds_an_axis_that_has_no_place_at_its_middle_and_says_so(result, tmp_path):
    settings = {"x": STRETCH, "y": "rmse", "panels": N, "where": {"parameter": "x1"}}
    figure = result.plot(**settings, path=tmp_path / "held.svg")
    assert figure.texts[0].get_text().startswith(r"At $\rho$ = 0.99.")
    rows = result.summary.query("statistic == 'rmse' and parameter == 'x1' and estimator == 'gme'")
    rows = rows[(rows[N] == 10) & (rows[RHO] == 0.99)]
    np.testing.assert_array_equal(figure.axes[0].lines[1].get_xydata(), rows[[STRETCH, "value"]])
    assert "<svg" in (tmp_path / "held.svg").read_text("utf-8")


def test_neighbours_share_their_decimals_unless_that_would_misstate_one():
    shared = shared_decimals([0.02, 0.03, 0.004, 35, 1e-9, 2e-9, 3e-9])
    pairs = [(1.23456, 0.004), (250.4, 35), (1e-15, 1e-9), (0.5, 0)]
    assert [" ".join(with_error(*pair, shared)) for pair in pairs] == [
        "1.235 (0.004)",
        "250 (35)",
        "0.000 (0.000)",
        "0.500 (0.000)",
    ]


@pytest.mark.parametrize(
    ("values", "scale"),
    [
        ([10, 20, 30], "linear"),
        ([10, 100, 1000], "log"),
        ([0, 0.01, 0.1, 1, 10], "even"),
        ([0.5, 0.9, 0.99, 0.999], "even"),
        (np.linspace(-1, 1, 200), "linear"),
        (1 - np.logspace(0, -6, 30), "even"),
    ],
)
def test_the_scale_keeps_the_values_apart(values, scale):
    assert best_scale(np.array(values, float)) == scale


def test_ticks_never_round_two_values_together_or_one_up_to_one():
    assert distinct_texts([0.9999, 0.99999, 1000], 3) == ["0.9999", "0.99999", "1000"]
    assert distinct_texts([0.5, 0.9999], 3) == ["0.5", "0.9999"]


def test_a_header_is_as_short_as_it_can_be_without_doubt():
    axes = [N, "design.errors.sd", "design.coefficients.b", STRETCH, "estimators.wide.stretch"]
    names = Names({}, {axis: [] for axis in axes})
    expected = ["n", "errors.sd", "coefficients.b", "gme.stretch", "wide.stretch"]
    assert list(map(names.field, axes)) == expected


def test_replications_have_the_axes_and_each_fit_once(result):
    fits = result.replications
    assert len(fits) == len(pd.read_parquet(result.path / "replications"))
    assert fits[STRETCH].isna().tolist() == (fits.estimator == "ols").tolist()
    own = fits.query("estimator == 'gme' and parameter == 'x1'")
    bias = own.groupby([N, RHO, STRETCH]).estimate.mean() - 2
    rows = result.summary.query("estimator == 'gme' and parameter == 'x1' and statistic == 'bias'")
    np.testing.assert_allclose(bias, rows.value)


def test_changing_them_fits_nothing(result, tmp_path):
    folder = shutil.copytree(result.path, tmp_path / "copy")
    changed = {"labels": {}, "tables": {"other": {"statistics": "bias"}}, "figures": {}}
    again = ej.run(BASE | STUDY | changed, out=folder, report=False, progress=False)
    assert again.manifest["timings"]["fits"] == 0
    assert again.table("other").shape == (36, 1)


TABLE, FIGURE = "tables.risk", "figures.risk"


@pytest.mark.parametrize(
    ("place", "change", "path", "words"),
    [
        (TABLE, {"rows": ["n"]}, ".rows", "Give its whole path, design.n."),
        (TABLE, {"columns": ["estimater"]}, ".columns", "Did you mean 'estimator'?"),
        (TABLE, {"columns": [N]}, ".columns", "has a place already"),
        (TABLE, {"statistics": ["mse"]}, ".statistics", "Add it to the study's statistics"),
        (TABLE, {"relative_to": "OLS"}, ".relative_to", "Did you mean 'ols'?"),
        (TABLE, {"where": {N: 20}}, ".where.design.n", "no value 20. It has 10 and 30."),
        (TABLE, {"where": {"parameter": "x3"}}, ".where.parameter", "no parameter 'x3'"),
        (TABLE, {"where": {"parameter": "x1"}}, "", f"since {STRETCH} varies"),
        (TABLE, {"where": {STRETCH: 1}}, "", "as in where: {parameter: x1}"),
        (TABLE, {"where": {N: 30, RHO: 0}}, ".where", "no cell has all these values"),
        (TABLE, {"caption": "$\rho$"}, ".caption", "Use single quotes"),
        (FIGURE, {"y": "rsme"}, ".y", "Did you mean 'rmse'?"),
        (FIGURE, {"where": {}}, "", "each point of a line would hold several values"),
        (FIGURE, {"x_scale": "log"}, ".x_scale", "not all numbers above zero"),
        ("tables", {"../up": {}}, ".../up", "this names a file"),
        ("tables", {"RISK": {}}, ".RISK", "the same file as 'risk'"),
        ("tables", {"differences": {}}, ".differences", "Choose another name"),
        ("figures", {"Aux": CURVES}, ".Aux", "Windows allows no file"),
        ("labels", {"ols": "GME"}, ".gme", "would look the same"),
    ],
)
def test_a_mistake_gets_one_message_with_its_line(command, tmp_path, place, change, path, words):
    study = inner = json.loads(json.dumps(BASE | STUDY | {"exclude": [{N: 30, RHO: 0}]}))
    for key in place.split("."):
        inner = inner[key]
    inner.update(change)
    text = json.dumps(study, indent=1)
    (tmp_path / "s.yaml").write_text(text)
    status, _, error = command("run", "s.yaml")
    assert (status, error.count("\n")) == (2, 1)
    assert f": {place}{path}: " in error
    assert words in error
    key = text.splitlines()[int(error.partition("s.yaml:")[2].partition(":")[0]) - 1].split('"')[1]
    assert (place + path).endswith(f".{key}")
    assert not (tmp_path / "results").exists()


def test_an_axis_that_does_not_affect_what_is_shown_needs_no_place(result):
    table = result.table(rows=N, columns=RHO, statistics="rmse", where=_ONLY_OLS)
    assert table.shape == (2, 3)
    with pytest.raises(ej.InputError, match=f"since {STRETCH} varies"):
        result.table(rows=N, columns=RHO, statistics="rmse", where=_ONLY_OLS, relative_to="gme")


_ONLY_OLS = {"estimator": "ols", "parameter": "x1"}


@needs_latex
def test_the_table_compiles_to_one_page(result, report, tmp_path):
    log = compile_latex(tmp_path, (result.path / "tables/risk.tex").read_text("utf-8"))
    assert "(1 page" in log
    assert "Overfull" not in log
