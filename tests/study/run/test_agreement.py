"""Adding to results that other code made."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest

import entropy_jax as ej
from entropy_jax.core.status import Flag
from entropy_jax.report.run import Run
from entropy_jax.report.tables.studies import FitCounts
from entropy_jax.study.run import compute, kernels
from entropy_jax.study.store import chunks
from tests.release import studies
from tests.study.run.test_running import WIDTH, snapshot
from tests.systems import linear_study

RELEASED = studies.STORED / "folders"
QUICK = "regression-sweeps"


def run(study, out, **options):
    return ej.run(study, out=out, progress=False, report=False, **options)


def age(folder, code="older"):
    """Make a folder look as if other code had written it."""
    path = folder / "manifest.json"
    path.write_text(json.dumps(json.loads(path.read_bytes()) | {"code": code}))
    return folder


def alter(monkeypatch, label, change):
    """Make one estimator give other results: ``change(chunk)`` returns the new arrays."""
    fit = kernels.fit

    def altered(task, unit, samples):
        chunk = fit(task, unit, samples)
        return chunk._replace(**change(chunk)) if unit.label == label else chunk

    monkeypatch.setattr(kernels, "fit", altered)


def released(name, tmp_path, monkeypatch):
    studies.register_plugins()
    monkeypatch.chdir(studies.INPUTS)
    study = {"name": name, "seed": 2006, "replications": 4} | studies.STUDIES[name]
    more = study | {"replications": study["replications"] + 3}
    return more, shutil.copytree(RELEASED / name, tmp_path / "old")


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=() if n == QUICK else pytest.mark.slow) for n in studies.STUDIES]
)
@pytest.mark.usefixtures("released_flags")
def test_a_folder_of_the_release_is_extended_and_equals_a_fresh_run(name, tmp_path, monkeypatch):
    study, folder = released(name, tmp_path, monkeypatch)
    before = ej.load(folder).manifest
    extended, fresh = run(study, folder), run(study, tmp_path / "fresh")
    pd.testing.assert_frame_equal(extended.replications, fresh.replications, rtol=1e-8, atol=1e-10)
    pd.testing.assert_frame_equal(extended.summary, fresh.summary, rtol=1e-6, atol=1e-8)
    assert extended.manifest["timings"]["fits"] < fresh.manifest["timings"]["fits"]
    if extended.manifest["timings"]["fits"]:
        assert [one["code"] for one in extended.manifest["earlier"]] == [before["code"]]
        assert extended.manifest["code"] == fresh.manifest["code"]


def test_a_folder_of_the_release_is_refused_if_an_estimator_has_changed(tmp_path, monkeypatch):
    study, folder = released(QUICK, tmp_path, monkeypatch)
    label = list(study["estimators"])[-1]
    alter(monkeypatch, label, lambda chunk: {"estimate": chunk.estimate * 1.0001})
    (folder / ".lock").touch()
    before = snapshot(folder)
    said = rf"In cell .+, estimator {label}, replication 0, the estimate of \S+ was \S+ and is now"
    with pytest.raises(ej.InputError, match=said):
        run(study, folder)
    assert snapshot(folder) == before


@pytest.mark.parametrize(
    ("change", "said"),
    [
        (lambda c: {"truth": c.truth + np.array([0, 1, 0])}, "truth of x1 was 2 and is now 3"),
        (lambda c: {"std_error": c.std_error * np.nan}, "std_error of Intercept was .* now nan"),
        (lambda c: {"covariance": c.covariance * [1, 1, 2]}, "covariance of x2 and x1"),
        (lambda c: {"prediction_error": c.prediction_error * 2}, "prediction_error of y"),
        (lambda c: {"status": c.status + 2}, "was converged and is now not_converged"),
        (lambda c: {"flags": c.flags + 1}, r"was converged and is now converged \(at_edge\)"),
        (lambda c: {"estimate": c.estimate[:, :2]}, "had 3 entries and now has 2"),
    ],
)
def test_an_estimator_that_gets_nothing_added_must_agree_too(tmp_path, monkeypatch, change, said):
    study = linear_study(estimators={"ols": "ols"})
    age(run(study, tmp_path).path)
    alter(monkeypatch, "ols", change)
    with pytest.raises(ej.InputError, match=said):
        run(linear_study(), tmp_path)
    unchanged = run(study | {"statistics": ["median"]}, tmp_path).manifest
    assert (unchanged["code"], unchanged["earlier"]) == ("older", [])


def test_a_flag_that_the_release_lacked_is_no_disagreement(tmp_path, monkeypatch, capsys):
    study, folder = released(QUICK, tmp_path, monkeypatch)
    label = list(study["estimators"])[-1]
    alter(monkeypatch, label, lambda chunk: {"flags": chunk.flags | int(Flag.DOMINANT_ROWS)})
    counts = run(study, folder).failures.query("estimator == @label").dominant_rows
    assert set(counts) == {3}
    assert "The counts of dominant_rows omit fits made before" in capsys.readouterr().err
    # The folder remembers it through the next upgrade too.
    run(study | {"replications": study["replications"] + 1}, age(folder))
    assert "did not look for dominant_rows" in FitCounts(Run(folder)).sentence


def test_failed_fits_do_not_stand_in_for_those_with_numbers(tmp_path, monkeypatch):
    study = ej.Study(linear_study(replications=400), {WIDTH: 0.28})
    rows = run(study, tmp_path).replications.query("estimator == 'gme' and status == 'converged'")
    assert rows.replication.min() > 8
    alter(monkeypatch, "gme", lambda chunk: {"estimate": chunk.estimate + 0.001})
    with pytest.raises(ej.InputError, match=f"replication {rows.replication.min()}, the estimate"):
        run(study, age(tmp_path), replications=410)


def test_the_check_is_told_and_made_once_even_after_a_crash(tmp_path, monkeypatch, capsys):
    def full(*_):
        raise OSError("disk full")

    age(run(linear_study(chunk_size=16), tmp_path).path)
    min((tmp_path / "replications").iterdir()).write_bytes(b"damaged")
    with monkeypatch.context() as patch, pytest.raises(OSError, match="disk full"):  # noqa: PT012
        patch.setattr(chunks, "write_chunk", full)
        run(linear_study(chunk_size=16), tmp_path)
    assert "16 stored fits, 16 of them converged" in capsys.readouterr().err
    record = run(linear_study(chunk_size=16), tmp_path).manifest
    assert not capsys.readouterr().err
    assert ([one["code"] for one in record["earlier"]], record["timings"]["fits"]) == (
        ["older"],
        16,
    )


@pytest.mark.slow
def test_the_workers_that_will_add_to_a_folder_are_those_that_check_it(tmp_path, monkeypatch):
    age(run(linear_study(), tmp_path).path)
    monkeypatch.setattr(kernels, "fit", None)
    assert run(linear_study(replications=50), tmp_path, workers=1).manifest["earlier"]


def other_rounding(monkeypatch):
    """Stand in for another processor: every sample moves by two steps in its last digit."""
    simulate = kernels.simulate

    def rounded(task):
        samples = simulate(task)
        data = compute._nudged(compute._nudged(-np.asarray(samples.data)))
        return samples._replace(data=-data)

    monkeypatch.setattr(kernels, "simulate", rounded)


@pytest.mark.slow
def test_fits_that_magnify_rounding_are_excused_but_hide_no_change(tmp_path, monkeypatch, capsys):
    fm = {"kind": "fm", "kernel": "quadratic-spectral", "bandwidth": "andrews", "iterate": True}
    study = {
        "replications": 40,
        "design": {"kind": "cointegrated", "k": 4, "n": 30},
        "sweep": {"seed": list(range(12))},
        "estimators": {"fm": fm | {"innovations": "from-zero", "unsettled": "keep"}},
    }
    assert run(study, tmp_path, dtype="float32").failures[Flag.UNSETTLED.name.lower()].all()
    other_rounding(monkeypatch)
    run(study, age(tmp_path), dtype="float32", replications=41)
    assert "that magnify rounding" in capsys.readouterr().err
    alter(monkeypatch, "fm", lambda chunk: {"estimate": chunk.estimate * 1.1})
    with pytest.raises(ej.InputError, match="other numbers"):
        run(study, age(tmp_path), dtype="float32", replications=42)


def test_code_that_has_become_erratic_is_not_excused(tmp_path, monkeypatch):
    age(run(linear_study(), tmp_path).path)
    rng = np.random.default_rng(0)
    alter(monkeypatch, "ols", lambda chunk: {"estimate": rng.normal(size=chunk.estimate.shape)})
    with pytest.raises(ej.InputError, match="other numbers"):
        run(linear_study(replications=50), tmp_path)


def test_shards_of_several_versions_merge_if_they_agree(tmp_path, monkeypatch, command):
    def merge(out):
        return command("merge", "1", "2", "--out", out, "--no-report")

    for number in (1, 2):
        age(run(linear_study(), str(number), shard=f"{number}/2").path)
    assert "note:" not in merge("alike")[2]
    assert ej.load("alike").manifest["code"] == "older"
    age(tmp_path / "2", "oldest")
    assert merge("mixed")[2].count("They agree") == 2
    assert [one["code"] for one in ej.load("mixed").manifest["earlier"]] == ["older", "oldest"]
    pd.testing.assert_frame_equal(ej.load("mixed").summary, run(linear_study(), "whole").summary)
    alter(monkeypatch, "gme", lambda chunk: {"estimate": chunk.estimate + (chunk.start >= 20)})
    status, _, said = merge("refused")
    assert (status, "replication 20, the estimate" in said) == (2, True)
    assert not (tmp_path / "refused").exists()
