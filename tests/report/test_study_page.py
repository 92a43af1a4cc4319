"""The report of one study: its numbers, awkward results, its bounds and its files."""

import numpy as np
import pytest

import entropy_jax as ej
from entropy_jax.core.status import Flag, Status
from entropy_jax.report import run
from entropy_jax.report.build import build_report
from entropy_jax.study.store.folder import Folder

GME = {"kind": "gme", "supports": {"default": [-5, 0, 5]}, "error_support": {"sigmas": 3}}


def fail(chunk, where, status=Status.SINGULAR):
    chunk.status[where] = status
    chunk.estimate[where] = chunk.std_error[where] = np.nan


def test_the_table_and_the_figures_show_the_summary(make_results, page, drawn):
    folder = make_results(sweep={"design.n": [80, 20, 40]})
    rows = page(folder).tables["tables/summary"]
    summary = ej.load(folder).summary
    means = summary[summary.statistic == "mean"]
    assert rows[0] == ["n", "estimator", "mean", "coverage"]
    assert [row[2] for row in rows[1:]] == [
        f"{m.value:.3f} ({m.mcse:.3f})" for m in means.itertuples()
    ]

    panel = drawn["sweep-design.n"].axes[0]
    second = means[means.estimator == "second"].sort_values("design.n")
    np.testing.assert_allclose(panel.lines[1].get_xydata(), second[["design.n", "value"]])
    band = panel.collections[1].get_paths()[0].vertices[:, 1]
    assert band.max() == pytest.approx((second.value + 1.96 * second.mcse).max())
    assert panel.lines[1].get_color() == drawn["distributions"].axes[0].lines[1].get_color()

    covered = summary.query("statistic == 'coverage' and `design.n` == 20").iloc[0]
    zipped = drawn["coverage"].axes[0]
    assert zipped.texts[0].get_text() == f"{covered.value:.1%}\n({100 * covered.mcse:.1f})"
    misses = [one[0, 0] > 0 or one[1, 0] < 0 for one in zipped.collections[0].get_segments()]
    assert np.mean(misses) == pytest.approx(1 - covered.value)
    assert misses == sorted(misses) == list(zipped.collections[0].get_colors()[:, 2] < 0.1)


def test_failures_are_counted_once_by_status_and_flag(make_results, page, drawn):
    def alter(unit, chunk):
        if unit.label == "first":
            fail(chunk, slice(7), Status.INFEASIBLE)
        chunk.flags[-3:] = Flag.AT_EDGE

    estimators = {"first": {"kind": "ols"}, "gme": GME}
    sweep = {"estimators.gme.weight": [0.2, 0.5]}
    report = page(make_results(alter=alter, estimators=estimators, sweep=sweep))
    assert "Of 600 fits, 7 failed. Flagged: 9 at_edge." in report.text
    assert report.tables["tables/failures"][1:] == [
        ["estimator", "fits", "converged", "infeasible", "at_edge"],
        ["first", "200", "193", "7", "3"],
        ["gme", "400", "400", "0", "6"],
    ]
    assert Status.INFEASIBLE.advice in report.text


def test_an_estimator_that_always_fails_and_one_without_standard_errors(make_results, page):
    def alter(unit, chunk):
        chunk.std_error[:] = np.nan
        if unit.label == "first":
            fail(chunk, slice(None))

    report = page(make_results(alter=alter, sweep={"design.n": [20, 40]}))
    assert report.tables["tables/summary"][1][2:] == ["– ", "–"]
    assert "Failed fits are left out: first, 400 of 400." in report.text
    assert "No values for first." in report.text
    assert "figures/distributions" in report.tables
    assert "figures/coverage" not in report.tables
    assert "has both a standard error and a true value" in report.text


def test_a_study_in_which_every_fit_fails(make_results, page):
    folder = make_results(alter=lambda _, chunk: fail(chunk, slice(None)), sweep={"seed": [1, 2]})
    assert "Of 800 fits, 800 failed." in page(folder).text
    assert not (folder / "figures").exists()


def test_one_replication(make_results, page):
    report = page(make_results(replications=1, sweep={"design.n": [20, 40]}))
    assert sum(tag == "img" for tag, _ in report.tags) == 3
    assert "nan" not in report.text


def test_lists_and_text_as_sweep_values(make_results, page, drawn):
    sweep = {
        "estimators.gme.supports.default": [[-5, 0, 5], {"lower": -9, "upper": 9, "count": 5}],
        "estimators.gme.error_support.scale": ["response", "residual"],
    }
    report = page(make_results(estimators={"gme": GME}, sweep=sweep))
    ticks = [
        [label.get_text() for label in drawn[f"sweep-{axis}"].axes[0].get_xticklabels()]
        for axis in sweep
    ]
    assert ticks == [["A", "B"], ["response", "residual"]]
    assert "A is [-5, 0, 5]; B is {" in report.text


def test_heavy_tails_are_cut_and_named(make_results, page, drawn):
    def alter(unit, chunk):
        if unit.label == "first" and unit.cell_id == "design.n=20":
            chunk.estimate[:10] = 1e12

    report = page(
        make_results(alter=alter, sweep={"design.n": [20, 40]}, statistics=["mean", "mse"])
    )
    density = drawn["distributions"].axes[0]
    assert np.ptp(density.get_xlim()) < 15
    assert density.texts[0].get_text() == "5% cut\nof first"
    assert all(panel.get_ylim()[1] < 3 for panel in drawn["sweep-design.n"].axes)
    assert "An arrowhead marks a value beyond its panel." in report.text


def test_a_random_truth_is_subtracted(make_results, drawn):
    def alter(_, chunk):
        shift = np.arange(len(chunk.truth))[:, None]
        chunk.truth[:] += shift
        chunk.estimate[:] += shift

    build_report(make_results(alter=alter))
    panel = drawn["distributions"].axes[0]
    assert panel.get_xlabel() == "estimate − truth"
    assert np.abs(panel.get_xlim()).max() < 6


def test_figures_use_the_replications_of_the_summary(make_results):
    def alter(unit, chunk):
        fail(chunk, slice(10) if unit.label == "first" else slice(5, 30))

    results = run.Run(make_results(alter=alter, common_replications=True))
    estimates = results.sample(results.cell({}), ["first"], ["x"])["first", "x"]["estimate"]
    assert len(estimates) == 170
    assert estimates.mean() == pytest.approx(ej.load(results.path).summary.value[0])


@pytest.mark.slow
def test_many_parameters_and_cells_give_a_bounded_page(make_results, page, drawn):
    design = {"kind": "linear", "n": 20, "coefficients": {f"x{i}": 1 for i in range(120)}}
    levels = [i / 1000 for i in range(1, 71)]
    folder = make_results(design=design, parameters=None, replications=12, sweep={"level": levels})
    report = page(folder)
    rows = report.tables["tables/summary"][1:]
    assert len(rows) == 300
    assert {row[2] for row in rows} == {"first", "second"}
    assert f"Left to summary.csv: {70 * 120 * 2 - 300:,} more rows." in report.text
    assert "Shown: 4 of 120 parameters." in report.text
    assert "Shown: 60 of 70 values." in report.text
    assert max(len(figure.axes) for figure in drawn.values()) <= 12


def test_only_the_first_replications_are_read(make_results, page, drawn):
    folder = make_results(replications=70_000, estimators={"only": {"kind": "ols"}})
    max((folder / "replications").glob("*.parquet")).write_text("never read")
    assert "Only the first 50,000 replications are drawn." in page(folder).text


@pytest.mark.parametrize("stop", [0, 50])
def test_an_interrupted_run(make_results, page, drawn, stop):
    folder = make_results(stop=stop, sweep={"design.n": [20, 40]})
    report = page(folder)
    assert f"unfinished: {4 * stop} of 800 fits are stored" in report.text
    assert len(drawn) == (4 if stop else 0)
    assert not (folder / "summary.csv").exists()


def test_a_rebuild_removes_only_its_own_stale_files(make_results, drawn):
    folder = make_results()
    Folder(folder).write("figures/old.png", "stale")
    (folder / "figures/mine.png").write_text("mine")
    build_report(folder)
    assert not (folder / "figures/old.png").exists()
    assert (folder / "summary.csv").exists()
    Folder(folder).withdraw()
    assert [path.name for path in (folder / "figures").iterdir()] == ["mine.png"]
    assert not (folder / "report.html").exists()


@pytest.mark.parametrize("name", ["report.html", "tables/summary.tex"])
def test_a_users_file_is_not_overwritten(make_results, drawn, name):
    folder = make_results()
    (folder / "tables").mkdir()
    (folder / name).write_text("mine")
    with pytest.raises(ej.InputError, match="entropy-jax did not write it"):
        build_report(folder)
    assert (folder / name).read_text() == "mine"


def test_a_folder_in_use_is_refused(make_results):
    folder = make_results()
    with Folder(folder).locked(), pytest.raises(ej.InputError, match="another run is writing"):
        build_report(folder)
