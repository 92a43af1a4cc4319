"""A results folder follows its study."""

import json
import re
import shutil

import pandas as pd
import pytest

import entropy_jax as ej
from entropy_jax.specs.estimator import ESTIMATORS
from entropy_jax.study.store import kept
from tests.release import studies
from tests.study.run.test_agreement import QUICK, age, alter, released, run
from tests.study.run.test_running import snapshot
from tests.systems import linear_study

OLS, GME = linear_study()["estimators"].values()
HEAVY = GME | {"weight": 0.2}
STRETCH = "estimators.entropy.stretch"
BOTH = {"design.n": [20, 25], STRETCH: [0.5, 1]}
# Each change, on top of those before it, with the fits that it takes.
REVISIONS = [
    ("the first run", {}, 80),
    ("a renamed estimator", {"estimators": {"ols": OLS, "entropy": GME}}, 0),
    ("an estimator's axis with the default", {"sweep": {STRETCH: [0.5, 1, 2]}}, 80),
    ("a design's axis with the old value", {"sweep": BOTH | {STRETCH: [0.5, 1, 2]}}, 160),
    ("a dropped sweep value", {"sweep": BOTH}, 0),
    ("a changed setting", {"estimators": {"ols": OLS, "entropy": HEAVY}}, 160),
    ("a dropped estimator", {"estimators": {"entropy": HEAVY}}, 0),
    ("the old setting and estimator again", {"estimators": {"ols": OLS, "entropy": GME}}, 0),
    ("exchanged labels", {"estimators": {"entropy": OLS, "ols": GME}, "sweep": {}}, 0),
    ("one estimator under two labels", {"estimators": {"a": GME, "b": GME}}, 0),
    ("fewer replications, and another name", {"replications": 15, "name": "other"}, 0),
    ("more than there ever were", {"replications": 50, "estimators": {"a": GME}}, 10),
    ("a swept value as the only one", {"design": linear_study()["design"] | {"n": 25}}, 10),
]  # fmt: skip


def fitted(results):
    return results.manifest["timings"]["fits"]


def assert_alike(found, fresh):
    """Compare all that two folders show, also to a reader of the Parquet files alone."""
    order = ["cell_id", "estimator", "replication", "parameter"]
    tables = (
        [pd.read_parquet(x.path / "replications").sort_values(order), x.summary, x.failures]
        for x in (found, fresh)
    )
    for pair in zip(*tables, strict=True):
        one, other = (table.reset_index(drop=True) for table in pair)
        pd.testing.assert_frame_equal(one, other, rtol=1e-8, atol=1e-10)


def test_a_study_is_taken_through_every_change(tmp_path):
    study = linear_study(statistics=["mse", "coverage"])
    for number, (step, change, fits) in enumerate(REVISIONS):
        study |= change
        revised = run(study, tmp_path / "out")
        assert (step, fitted(revised)) == (step, fits)
        assert_alike(revised, run(study, tmp_path / str(number)))


def test_the_command_and_a_dry_run_say_what_is_reused_new_and_kept(command, tmp_path):
    run(linear_study(), "results/small")
    revised = linear_study(replications=50, estimators={"ls": OLS, "gme": HEAVY})
    (tmp_path / "s.yaml").write_text(json.dumps(revised))
    said = (
        "Reused:       40 fits (40 of ls)\n"
        "New:          60 fits (10 of ls, 50 of gme)\n"
        "Kept:         40 fits that the study no longer names. To remove them: entropy-jax prune "
    )
    before = snapshot(tmp_path)
    assert said in command("run", "s.yaml", "--dry-run")[1]
    afresh = "Reused:       nothing\nNew:          100 fits (50 of ls, 50 of gme)\n"
    assert command("run", "s.yaml", "--dry-run", "--overwrite")[1].endswith(afresh)
    assert "seed was 7 and is now 8" in command("run", "s.yaml", "--dry-run", "--seed", 8)[1]
    assert snapshot(tmp_path) == before
    assert said in command("run", "s.yaml", "--no-report")[2]
    assert (
        "New:          nothing\nKept:         40 fits" in command("run", "s.yaml", "--dry-run")[1]
    )


def test_prune_removes_the_kept_work_and_nothing_else(command, tmp_path):
    run(linear_study(), "paper/out")
    folder = run(linear_study(estimators={"ols": OLS}), "paper/out").path
    mine = kept.shelves(folder)[0] / "details" / "mine.npz"
    mine.write_text("mine")
    others = {x: y for x, y in snapshot(folder).items() if "kept" not in x.parts or x == mine}
    assert "Removed" in command("prune", "paper")[1]
    assert snapshot(folder) == others
    assert "nothing to remove" in command("prune", folder)[1]
    assert fitted(run(linear_study(), folder)) == 40
    assert command("prune", "nowhere")[0] == 2
    assert not (tmp_path / "nowhere").exists()


def test_overwrite_removes_the_kept_work_too(tmp_path):
    run(linear_study(), tmp_path)
    run(linear_study(estimators={"ols": OLS}), tmp_path)
    assert fitted(run(linear_study(), tmp_path, overwrite=True)) == 80
    assert not (tmp_path / "kept").exists()


def test_other_values_of_the_same_design_are_a_revision(tmp_path):
    study = linear_study(estimators={"ols": OLS})
    run(study | {"sweep": {"design.n": [21, 22]}}, tmp_path)
    assert fitted(run(study | {"sweep": {"design.n": [23]}}, tmp_path)) == 40
    assert fitted(run(study, tmp_path, overrides={"design.n": 21})) == 0


def test_a_design_whose_regressors_change_places_has_other_samples(tmp_path):
    study = linear_study(estimators={"ols": {"kind": "ols", "equations": {"y": "y ~ x1 + x2"}}})
    run(study, tmp_path / "out")
    study["design"]["coefficients"] = {"Intercept": 1, "x2": -3, "x1": 2}
    assert_alike(run(study, tmp_path / "out"), run(study, tmp_path / "fresh"))


def test_damaged_kept_work_is_fitted_again(tmp_path):
    study = linear_study(chunk_size=16)
    first = run(study, tmp_path).summary
    run(study | {"estimators": {"ols": OLS}}, tmp_path)
    min(tmp_path.glob("kept/*/replications/*")).write_bytes(b"damaged")
    results = run(study, tmp_path)
    assert fitted(results) == 16
    pd.testing.assert_frame_equal(results.summary, first)


@pytest.mark.parametrize(("factor", "fits"), [(1, 0), (2, 40)])
def test_kept_work_of_older_code_is_reused_only_if_this_code_agrees(
    tmp_path, monkeypatch, capsys, factor, fits
):
    folder = age(run(linear_study(), tmp_path / "out").path)
    alter(monkeypatch, "gme", lambda chunk: {"estimate": factor * chunk.estimate})
    run(linear_study(estimators={"ols": OLS, "heavy": HEAVY}), folder)
    results = run(linear_study(), folder)
    assert fitted(results) == fits
    assert ("They are not reused" in capsys.readouterr().err) == bool(fits)
    assert_alike(results, run(linear_study(), tmp_path / "fresh"))


def test_a_new_label_does_not_spare_older_results_the_check(tmp_path, monkeypatch):
    age(run(linear_study(), tmp_path).path)
    alter(monkeypatch, "new", lambda chunk: {"estimate": 2 * chunk.estimate})
    renamed, before = linear_study(estimators={"ols": OLS, "new": GME}), snapshot(tmp_path)
    with pytest.raises(ej.InputError, match="estimator new, replication 0"):
        run(renamed, tmp_path, replications=41)
    assert snapshot(tmp_path) == before
    assert run(renamed, tmp_path).manifest["code"] == "older"  # Nothing is added.


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=() if n == QUICK else pytest.mark.slow) for n in studies.STUDIES]
)
def test_a_folder_of_the_release_is_renamed_and_restored_without_a_fit(name, tmp_path, monkeypatch):
    more, folder = released(name, tmp_path, monkeypatch)
    study = more | {"replications": more["replications"] - 3}
    stored = ej.load(shutil.copytree(folder, tmp_path / "stored"))
    first = next(iter(study["estimators"]))
    text = json.dumps(study).replace(f"estimators.{first}.", "estimators.renamed.")
    labels = {"renamed" if x == first else x: y for x, y in study["estimators"].items()}
    renamed = run(json.loads(text) | {"estimators": labels, "replications": 3}, folder)
    assert (fitted(renamed), "renamed" in set(renamed.replications.estimator)) == (0, True)
    back = run(study, folder)
    assert fitted(back) == 0
    pd.testing.assert_frame_equal(back.replications, stored.replications, check_exact=True)
    # Whether a precision calls for more is not known beforehand, so the new code is checked.
    assert (back.manifest["code"] == stored.manifest["code"]) == ("precision" not in study)
    assert not (folder / "kept").exists()


def test_a_study_that_runs_to_a_precision_is_revised(tmp_path):
    rule = {"statistic": "bias", "mcse": 0.05, "minimum": 10}
    study = linear_study(replications=320, precision=rule, estimators={"ols": OLS})
    first = fitted(run(study, tmp_path / "out"))
    study |= {"estimators": {"ls": OLS}, "sweep": {"design.n": [20, 12]}}
    revised, fresh = run(study, tmp_path / "out"), run(study, tmp_path / "fresh")
    assert 10 < first == fitted(fresh) - fitted(revised) < 320
    assert_alike(revised, fresh)


def test_shards_and_their_merged_folder_are_revised(command):
    def merged(study):
        fits = [fitted(run(study, f"{number}", shard=f"{number}/2")) for number in (1, 2)]
        assert command("merge", "1", "2", "--out", "all", "--no-report")[0] == 0
        return fits

    assert merged(linear_study()) == [40, 40]
    study = linear_study(estimators={"ls": OLS, "gme": HEAVY})
    assert merged(study) == [20, 20]
    assert_alike(ej.load("all"), run(study, "fresh"))
    assert fitted(run(linear_study(), "all")) == 0


def test_presentation_is_no_reason_to_fit_or_to_refuse(command):
    shown = {"labels": {"ols": "LS"}, "tables": {"risk": {"statistics": ["mse"]}}}
    shown |= {"figures": {"risk": {"x": "estimator", "y": "mse"}}}
    for number in (1, 2):
        run(linear_study(), f"{number}", shard=f"{number}/2")
    assert fitted(run(linear_study(**shown), "1", shard="1/2")) == 0
    assert command("merge", "1", "2", "--out", "all", "--no-report")[0] == 0
    assert ej.load("all").study.spec.labels == shown["labels"]
    assert fitted(run(linear_study(), "all")) == 0


@pytest.mark.slow
def test_replay_finds_a_renamed_estimators_stored_fit(command):
    run(linear_study(), "out")
    run(linear_study(estimators={"ls": OLS}, sweep={"design.n": [25, 20]}), "out")
    text = command("replay", "out", "--cell", "design.n=20", "--replication", 3)[1]
    _, estimate, _, _, stored = next(x for x in text.splitlines() if "x1" in x).split()
    assert "ls: converged; stored as converged" in text
    assert float(estimate) == pytest.approx(float(stored), rel=1e-9)


def test_a_folder_of_replications_that_are_all_kept_needs_its_manifest(tmp_path):
    run(linear_study(), tmp_path)
    run(linear_study(estimators={"ols": OLS}), tmp_path)
    shutil.rmtree(tmp_path / "replications")
    (tmp_path / "manifest.json").unlink()
    with pytest.raises(ej.InputError, match="is gone"):
        run(linear_study(), tmp_path)


PLUGIN = """
from entropy_jax import arrays, extend

@extend.estimator("scaled-in-a-revision")
def scaled(data, model, *, row_weights):
    fit = arrays.ols(data, model, row_weights=row_weights)
    return fit._replace(params={} * fit.params)
"""


@pytest.mark.slow
def test_a_plugins_estimator_is_dropped_without_its_file_and_checked_on_its_return(
    tmp_path, monkeypatch
):
    def with_plugin(factor):
        (tmp_path / "plugin.py").write_text(PLUGIN.format(factor))
        study = linear_study(estimators={"ols": OLS, "mine": "scaled-in-a-revision"})
        with monkeypatch.context() as patch:  # The kind is forgotten afterwards.
            patch.setattr(ESTIMATORS, "_classes", dict(ESTIMATORS.classes))
            results = run(study, tmp_path / "out", plugins=[tmp_path / "plugin.py"])
            means = results.summary.query("statistic == 'mean' and parameter == 'x1'").value
        assert means.iloc[1] == pytest.approx(factor * means.iloc[0])
        return fitted(results)

    assert with_plugin(0.5) == 80
    for factor, fits in [(0.5, 0), (0.25, 40), (0.5, 0)]:
        assert fitted(run(linear_study(estimators={"ols": OLS}), tmp_path / "out")) == 0
        assert with_plugin(factor) == fits


@pytest.mark.slow
def test_a_replication_follows_its_count_of_replications(command):
    def replicate(count):
        options = ["--table", "section3.4", "--replications", count, "--no-report"]
        said = command("replicate", "cook-harslett", *options)[2]
        return said, pd.read_csv("results/comparison.csv")

    first = replicate(12)[1]
    assert "entropy-jax prune" in replicate(8)[0]
    said, again = replicate(12)
    assert set(re.findall("New: +(.*)", said)) == {"nothing"}
    pd.testing.assert_frame_equal(again, first)
