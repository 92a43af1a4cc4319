"""The release's folders open whole, and its seeds give the same samples and estimates."""

import json
import shutil

import pandas as pd
import pytest

import entropy_jax as ej
from tests.release import studies
from tests.release.studies import STORED, STUDIES

FOLDERS = STORED / "folders"
# The other studies run every built-in kind between them, so rerunning these is a slow test.
VARIANTS = ("regression-restrictions", "regression-supports", "systems-market", "maxent-density")
# One study of each family runs with the compiler's options that users get.
AS_SHIPPED = (
    "regression-sweeps",
    "systems-simultaneous",
    "cointegration-one-equation",
    "nonlinear-plugins",
    "moments-plugin",
    "discrete-multinomial",
    "demand-translog",
    "maxent-die",
    "balancing-table",
)
MARKS = dict.fromkeys(VARIANTS, pytest.mark.slow) | dict.fromkeys(AS_SHIPPED, pytest.mark.optimised)
every_study = pytest.mark.parametrize("name", STUDIES)


@pytest.fixture
def folder(name, tmp_path):
    studies.register_plugins()
    return shutil.copytree(FOLDERS / name, tmp_path / "stored")


def assert_same(found, stored, tolerance=1e-8):
    """Compare the columns that the release had. Later code may add others."""
    pd.testing.assert_frame_equal(
        found[list(stored)], stored, rtol=tolerance, atol=tolerance / 100, check_categorical=False
    )


@every_study
def test_a_stored_folder_opens_whole(name, folder):
    results = ej.load(folder)
    assert results.study.name == name
    assert results.manifest["seed"] == 2006
    order = ["cell_id", "estimator", "replication", "parameter"]
    chunks = pd.read_parquet(folder / "replications").sort_values(order, ignore_index=True)
    assert_same(results.replications.sort_values(order, ignore_index=True), chunks)
    summary, failures = results.summary, results.failures
    assert summary.value.notna().any()
    assert_same(summary, pd.read_csv(folder / "summary.csv")[["value", "mcse", "n_used"]])

    (folder / "summary.csv").unlink()
    (folder / "failures.csv").unlink()
    assert_same(ej.load(folder).summary, summary)
    assert_same(ej.load(folder).failures, failures)


def test_every_family_has_a_study_that_runs_as_shipped():
    assert set(AS_SHIPPED) <= set(STUDIES)
    assert {name.partition("-")[0] for name in AS_SHIPPED} == {n.partition("-")[0] for n in STUDIES}


@pytest.mark.parametrize("name", [pytest.param(n, marks=MARKS.get(n, ())) for n in STUDIES])
@pytest.mark.usefixtures("released_flags")
def test_the_same_seed_gives_the_same_results(name, folder, tmp_path):
    fresh, stored = studies.run(name, tmp_path / "fresh"), ej.load(folder)
    assert_same(fresh.replications, stored.replications)
    assert_same(fresh.failures, stored.failures)
    # Monte Carlo errors are differences of four estimates, which lose some digits.
    assert_same(fresh.summary, stored.summary, tolerance=1e-6)


@pytest.mark.slow
@every_study
def test_replay_draws_the_same_sample(name, folder, tmp_path):
    studies.write_sample(name, folder, tmp_path / "sample.csv")
    stored = pd.read_csv(STORED / "samples" / f"{name}.csv")
    assert_same(pd.read_csv(tmp_path / "sample.csv"), stored, tolerance=1e-10)


@pytest.mark.parametrize(
    "name",
    [pytest.param(n, marks=() if n == "regression-sweeps" else pytest.mark.slow) for n in STUDIES],
)
def test_a_stored_folder_gives_a_report(name, folder):
    studies.command("report", folder)
    page = (folder / "report.html").read_text("utf-8")
    assert all(label in page for label in STUDIES[name]["estimators"])


def test_every_released_kind_has_stored_results():
    pinned = {"designs": set(), "estimators": set(), "statistics": set(), "technologies": set()}
    for name in STUDIES:
        study = json.loads((FOLDERS / name / "manifest.json").read_bytes())["study"]
        rows = pd.read_parquet(FOLDERS / name / "replications").query("status == 'converged'")
        summary = pd.read_csv(FOLDERS / name / "summary.csv").dropna(subset="value")
        pinned["designs"].add(study["design"]["kind"])
        pinned["technologies"].add(study["design"].get("technology", {}).get("kind"))
        pinned["estimators"] |= {study["estimators"][label]["kind"] for label in rows.estimator}
        pinned["statistics"] |= {
            one["kind"]
            for one in study["statistics"]
            if one.get("label", one["kind"]) in set(summary.statistic)
        }
    released = json.loads((STORED / "kinds.json").read_bytes())
    assert {role: set(released[role]) - pinned[role] for role in pinned} == {
        role: set() for role in released
    }
