import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import entropy_jax as ej
from entropy_jax.study.run import kernels
from entropy_jax.study.store.csv_files import CsvTable, read_frame, stream, to_csv
from entropy_jax.study.store.folder import Folder
from entropy_jax.study.summary.summarise import summarise
from tests.systems import linear_study

WIDTH = "estimators.gme.error_support.sigmas"


@pytest.fixture
def run(tmp_path):
    def call(study, name="out", **options):
        return ej.run(study, out=tmp_path / name, progress=False, report=False, **options)

    return call


def estimates(results, estimator="gme", cell=None):
    rows = results.replications.query("estimator == @estimator")
    rows = rows if cell is None else rows[rows.cell_id == cell]
    return rows.pivot(index="replication", columns="parameter", values="estimate")


def snapshot(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_the_folder_has_the_documented_files_and_loads_again(run):
    results = run(linear_study(sweep={WIDTH: [3, 4]}))
    assert list(results.summary.columns) == [
        WIDTH, "estimator", "parameter", "statistic", "value", "mcse", "n_used", "n_failed",
        "n_flagged",
    ]  # fmt: skip
    table = pd.read_parquet(results.path / "replications")
    assert list(table.columns[:8]) == [
        "cell_id", "replication", "estimator", "parameter", "estimate", "std_error", "status",
        "flags",
    ]  # fmt: skip
    assert table.groupby("estimator").size().to_dict() == {"gme": 2 * 40 * 3, "ols": 40 * 3}
    assert len(results.summary.query("estimator == 'ols'")) == len(results.summary) / 2
    manifest = json.loads((results.path / "manifest.json").read_text("utf-8"))
    assert (manifest["format_version"], manifest["seed"], manifest["complete"]) == (1, 7, True)
    pd.testing.assert_frame_equal(ej.load(results.path).summary, results.summary)
    assert results.comparison is None


def test_ols_has_its_exact_sampling_properties(run):
    statistics = ["bias", "variance", "risk", "prediction_error", "size"]
    parameters = {"slope": "x1", "both": ["x1", "x2"]}
    study = linear_study(replications=8000, statistics=statistics, parameters=parameters)
    study["estimators"] = {"ols": "ols"}
    summary = run(study).summary.set_index(["parameter", "statistic"])
    exact = {
        ("slope", "bias"): 0,
        ("slope", "variance"): 1 / 16,
        ("slope", "size"): 2 * stats.t.sf(stats.norm.isf(0.025), 17),
        ("both", "risk"): 2 / 16,
        ("both", "size"): stats.f.sf(stats.chi2.isf(0.05, 2) / 2, 2, 17),
        ("y", "prediction_error"): 3 / 20,
    }
    assert set(summary.index) == set(exact)
    for row, value in exact.items():
        assert abs(summary.value[row] - value) < 3.5 * summary.mcse[row], row


def test_estimates_do_not_depend_on_chunks_order_or_other_cells(run):
    base = estimates(run(linear_study()))
    reordered = linear_study(sweep={WIDTH: [5, 3], "design.errors.sd": [2, None]}, chunk_size=7)
    reordered["estimators"] = dict(reversed(reordered["estimators"].items()))
    other = estimates(run(reordered, "other"), cell=f"design.errors.sd=null;{WIDTH}=3")
    np.testing.assert_allclose(other, base, rtol=1e-9, atol=1e-9)
    assert not np.allclose(estimates(run(linear_study(seed=8), "seed")), base)


def test_infeasible_samples_are_counted_and_never_become_numbers(run):
    study = linear_study(statistics=["mean"])
    narrow = {WIDTH: 0.45}
    results = run(study, overrides=narrow)
    failed = results.replications.query("status == 'infeasible'")
    count = failed.replication.nunique()
    assert 0 < count < 40
    assert failed.estimate.isna().all()
    row = results.summary.set_index(["estimator", "parameter"]).loc["gme", "x1"]
    assert (row.n_used, row.n_failed) == (40 - count, count)
    assert row.value == pytest.approx(estimates(results).x1.mean())
    assert results.failures.set_index("estimator").infeasible["gme"] == count

    common = run(study | {"common_replications": True}, overrides=narrow).summary
    row = common.set_index(["estimator", "parameter"]).loc["ols", "x1"]
    assert (row.n_used, row.n_failed) == (40 - count, 0)
    kept = estimates(results, "ols").drop(failed.replication)
    assert row.value == pytest.approx(kept.x1.mean())


def test_an_omitted_regressor_biases_a_shorter_model(run):
    study = linear_study(replications=500, statistics=["bias"])
    study["design"]["regressors"] = {"correlation": 0.5}
    study["estimators"] = {"short": {"kind": "ols", "equations": {"y": "y ~ x1"}}}
    row = run(study).summary.set_index("parameter").loc["x1"]
    assert abs(row.value + 1.5) < 3.5 * row.mcse


def test_regressors_from_a_file_are_held_fixed(run, tmp_path):
    x = np.random.default_rng(0).normal(size=(20, 2))
    pd.DataFrame(x, columns=["x1", "x2"]).to_csv(tmp_path / "x.csv", index=False)
    study = linear_study(replications=4000, statistics=["variance"], estimators={"ols": "ols"})
    study["design"] |= {"n": None, "regressors": {"data": str(tmp_path / "x.csv")}}
    results = run(study)
    design = np.column_stack([np.ones(20), x])
    error = results.summary.value - np.diag(np.linalg.inv(design.T @ design))
    assert (error.abs() < 3.5 * results.summary.mcse).all()
    (tmp_path / "x.csv").unlink()
    assert ej.load(results.path).study.fits == 4000


def test_extending_computes_only_what_is_new(run):
    first = linear_study(replications=15, sweep={WIDTH: [3]})
    del first["estimators"]["ols"]
    run(first)
    whole = linear_study(sweep={WIDTH: [3, 4]}, statistics=["mse"])
    extended = run(whole)
    assert extended.manifest["timings"]["fits"] == 25 + 40 + 40
    pd.testing.assert_frame_equal(extended.summary, run(whole, "direct").summary, rtol=1e-9)
    assert run(whole | {"parameters": {"b": "x1"}}).manifest["timings"]["fits"] == 0


def test_an_interrupted_run_can_be_read_and_resumed_and_a_cut_file_is_replaced(run, monkeypatch):
    study, fit = linear_study(chunk_size=7), kernels.fit

    def fail_late(task, *arguments):
        if task.start >= 21:
            raise OSError("disk full")
        return fit(task, *arguments)

    direct = run(study, "direct")
    with monkeypatch.context() as patch:
        patch.setattr(kernels, "fit", fail_late)
        with pytest.raises(OSError, match="disk full"):
            run(study)
    partial = ej.load(direct.path.with_name("out"))
    assert set(partial.summary.n_used) == {21}
    text = to_csv(summarise(partial.study, partial.path)[0])
    (partial.path / "written.csv").write_text(text, "utf-8")
    pd.testing.assert_frame_equal(partial.summary, read_frame(partial.path / "written.csv"))
    cut = next((partial.path / "replications").glob("*.parquet"))
    cut.write_bytes(cut.read_bytes()[:-20])
    resumed = run(study)
    assert resumed.manifest["timings"]["fits"] == 2 * 19 + 7
    pd.testing.assert_frame_equal(resumed.summary, direct.summary)


@pytest.mark.parametrize(
    ("overrides", "difference"),
    [
        ({"seed": 8}, "seed was 7 and is now 8"),
        ({"design.n": 30}, "design.n was 20 and is now 30"),
        ({"sweep": {"design.n": [30, 40]}, "design.errors.sd": 2}, "design.errors.sd was not set"),
    ],
)
def test_a_different_study_is_refused_and_nothing_is_touched(run, overrides, difference):
    folder = run(linear_study()).path
    before = snapshot(folder)
    with pytest.raises(ej.InputError, match=difference):
        run(linear_study(), overrides=overrides)
    assert snapshot(folder) == before


def test_overwrite_removes_only_what_a_run_wrote(run):
    folder = run(linear_study()).path
    mine = [folder / "notes.txt", folder / "details" / "mine.npz"]
    for path in mine:
        path.write_text("mine")
    assert len(run(linear_study(replications=5), overwrite=True).replications) == 2 * 5 * 3
    assert all(path.exists() for path in mine)


def test_a_strangers_file_and_a_running_study_are_left_alone(run, tmp_path):
    with Folder(tmp_path / "out").locked(), pytest.raises(ej.InputError, match="another run"):
        run(linear_study())
    (tmp_path / "out" / "summary.csv").write_text("mine")
    with pytest.raises(ej.InputError, match="did not write it"):
        run(linear_study(), overwrite=True)
    assert (tmp_path / "out" / "summary.csv").read_text() == "mine"


def test_labels_stay_text_in_file_names_and_spreadsheets(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    labels = ["=1+1", "NA", "'quoted", "007"]
    study = linear_study(name="../../up", estimators=dict.fromkeys(labels, "ols"))
    results = ej.run(study, progress=False, report=False)
    assert results.path == tmp_path / "results" / "up"
    assert list(results.summary.estimator.unique()) == labels
    assert "\n=" not in (results.path / "summary.csv").read_text()


def test_a_table_reads_the_same_with_and_without_its_file(tmp_path):
    rows = [["=a", None, 3, None, True, np.float64(0.1)], ["b", 2, "[1, 2]", None, False, np.nan]]
    table = CsvTable(["estimator", "gap", "mixed", "empty", "switch", "value"], rows)
    (tmp_path / "t.csv").write_text(to_csv(table), "utf-8")
    pd.testing.assert_frame_equal(table.frame(), read_frame(tmp_path / "t.csv"))
    assert list(table.texts()) == list(stream(tmp_path / "t.csv"))


def test_a_summary_made_as_units_finish_is_that_of_the_stored_files(tmp_path):
    study = linear_study(replications=20, chunk_size=8, sweep={"level": [0.05, 0.5]})
    results = ej.run(study, out=tmp_path, progress=False, report=False)
    from_files = to_csv(summarise(results.study, tmp_path)[0])
    assert (tmp_path / "summary.csv").read_text("utf-8") == from_files


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"design": {"kind": "table", "cells": [[1, 2], [3, 4]]}}, "nothing to estimate"),
        ({"parameters": ["x1"], "statistics": ["rejection"]}, "'parameters' selects none"),
    ],
)
def test_a_study_that_would_summarise_nothing_is_refused(settings, message):
    tested = {"kind": "gme", "tests": {"zero": "x1 = 0"}}
    estimators = {"one": "ols" if "design" in settings else tested}
    with pytest.raises(ej.InputError, match=message):
        ej.Study(linear_study(estimators=estimators, **settings))
