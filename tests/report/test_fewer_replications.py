"""Every table and figure says when a statistic uses fewer replications than were run."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import entropy_jax as ej
from entropy_jax.core.status import Status
from entropy_jax.report import terminal
from entropy_jax.report.figures.canvas import Canvas

STATISTICS = ["mean", "median", "coverage", "mean_se"]


def lose_some(unit, chunk):
    """The first has no standard error in 50 replications, and the second fails in 10 others."""
    if unit.label == "first":
        chunk.std_error[:50] = np.nan
    elif unit.label == "second":
        chunk.status[-10:] = Status.INFEASIBLE
        chunk.estimate[-10:] = chunk.std_error[-10:] = np.nan
    else:
        chunk.std_error[:] = np.nan


def test_tables_give_the_count_in_each_cell_that_uses_fewer(make_results, page, drawn):
    folder = make_results(alter=lose_some)
    parsed, text = page(folder), terminal.summary_text(folder, [])
    first, second = parsed.tables["tables/summary"][1:]
    marks = [cell.partition("R=")[2] for cell in first[1:] + second[1:]]
    assert marks == ["", "150", "190", "190"]
    differences = parsed.tables["tables/differences"][1][2:]
    assert [cell.partition("R=")[2] for cell in differences] == ["190", "140"]
    files = [(folder / f"tables/summary.{suffix}").read_text("utf-8") for suffix in ("tex", "md")]
    for shown in (text, *files):
        assert (shown.count("R=150"), shown.count("R=190")) == (1, 2)
    for shown in (text, *files, parsed.text):
        assert "fewer than the 200 that were run" in " ".join(shown.split())


def test_nothing_is_marked_if_every_replication_is_used(make_results, page, drawn):
    folder = make_results(stop=120)
    assert "R=" not in page(folder).text
    assert not any("†" in axes.get_title() for figure in drawn.values() for axes in figure.axes)


def test_every_kind_of_figure_says_so(make_results, page, monkeypatch):
    notes = {}
    monkeypatch.setattr(
        Canvas, "finish", lambda self, name, *_: notes.update({name: self.footnote})
    )
    sweep = {"design.n": [10, 20], "design.errors.sd": [1, 2]}
    page(make_results(alter=lose_some, sweep=sweep, statistics=["coverage"]))
    both = "first, 150 of 200; second, 190 of 200."
    assert {name: note.partition(": ")[2] for name, note in notes.items()} == {
        "distributions": "second, 190 of 200.",
        **dict.fromkeys(["normality", "coverage", "heat-map", "nested-loops"], both),
        **{f"sweep-{axis}": both for axis in sweep},
    }


def test_common_replications_are_the_same_for_each_statistic(make_results, page, drawn):
    folder = make_results(
        alter=lose_some,
        estimators=dict.fromkeys(["first", "second", "never"], "ols"),
        statistics=STATISTICS,
        common_replications=True,
    )
    results = ej.load(folder)
    summary = results.summary.set_index(["estimator", "statistic"])
    assert summary.n_used.tolist() == [190, 190, 140, 140] * 2 + [190, 190, 0, 0]
    rows = results.replications.query("estimator == 'second' and parameter == 'x'")
    covered = (rows.estimate[rows.replication.between(50, 189)] - 2).abs() <= 1.959964
    assert summary.value["second", "coverage"] == pytest.approx(covered.mean())
    assert len(page(folder).tables["tables/differences"]) == 4
    difference = pd.read_csv(folder / "tables/differences.csv").query("statistic == 'coverage'")
    gap = summary.value["second", "coverage"] - summary.value["first", "coverage"]
    assert difference.difference.iloc[0] == pytest.approx(gap)


def test_a_missing_test_is_withheld_from_the_other_estimator_too(make_results):
    def alter(unit, chunk):
        if unit.label == "a":
            chunk.estimate[:30, -1] = np.nan

    tested = {"kind": "gme", "tests": {"zero": "x = 0"}}
    folder = make_results(
        alter=alter,
        estimators={"a": tested, "b": tested},
        parameters=["zero.wald", "zero.unscaled_entropy_ratio"],
        statistics=["rejection"],
        common_replications=True,
    )
    assert ej.load(folder).summary.n_used.tolist() == [200, 170] * 2


@pytest.mark.slow
def test_the_printed_coverage_of_widened_fits_gives_its_count(command):
    design = {"kind": "linear", "n": 500, "coefficients": {"Intercept": 1, "x": 0.2}}
    study = {"design": design, "estimators": {"gme": {"kind": "gme", "infeasible": "widen"}}}
    Path("s.yaml").write_text(json.dumps(study | {"statistics": ["coverage"]}))
    _, output, _ = command("run", "s.yaml", "--replications", 500, "--no-report")
    count = ej.load("results/s").replications.query("parameter == 'x'").std_error.count()
    assert count < 500
    assert f"R={count}" in output
