import json
import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import entropy_jax as ej
from tests.systems import linear_study

FORMAT_1 = Path(__file__).parents[2] / "fixtures" / "format-1"
WIDTH = "estimators.gme.error_support.sigmas"


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(FORMAT_1, tmp_path / "stored")


def test_a_folder_of_format_1_opens_whole(folder, command):
    assert command("report", folder)[0] == 0
    assert "infeasible" in (folder / "report.html").read_text("utf-8")
    results = ej.load(folder)
    assert results.manifest["format_version"] == 1
    assert results.study.fits == 120
    assert len(results.replications) == 360
    assert results.failures.infeasible.sum() > 0
    stored = results.summary
    (folder / "summary.csv").unlink()
    pd.testing.assert_frame_equal(ej.load(folder).summary, stored, rtol=1e-9)


@pytest.mark.usefixtures("released_flags")
def test_todays_code_draws_and_fits_what_format_1_stored(tmp_path):
    study = linear_study(sweep={WIDTH: [0.45, 3]})
    fresh = ej.run(study, out=tmp_path, progress=False, report=False).replications
    pd.testing.assert_frame_equal(fresh, ej.load(FORMAT_1).replications, rtol=1e-7, atol=1e-9)


def test_replay_writes_the_sample_and_traces_the_solver(folder, command):
    status, text, _ = command("replay", folder, "--replication", 17, "--cell", f"{WIDTH}=3")
    assert status == 0
    data = pd.read_csv(text.split("Data: ")[1].strip())
    stored = ej.load(folder).replications.query("replication == 17 and estimator == 'ols'")
    assert len(data) == 20
    x = np.column_stack([np.ones(20), data.x1, data.x2])
    np.testing.assert_allclose(np.linalg.lstsq(x, data.y)[0], stored.estimate, rtol=1e-9)
    rows = [line.split() for line in text.splitlines() if line.startswith("  x1")]
    assert len(rows) == 2
    assert all(float(row[1]) == pytest.approx(float(row[4]), rel=1e-7) for row in rows)
    passes = np.array(re.findall(r"^ +\d+ +(\S+) +(\S+) +\S+$", text, re.MULTILINE), float)
    assert passes[-1, 0] < passes[0, 0]
    assert passes[-1, 1] < 1e-4 * passes[0, 1]


@pytest.mark.parametrize(
    ("option", "message"),
    [("--replication=40", "0 to 39"), ("--cell=3", "1 to 2"), ("--estimator=gmee", "gme")],
)
def test_replay_says_what_there_is(folder, command, option, message):
    status, _, said = command("replay", folder, option)
    assert status == 2
    assert message in said


def test_replay_refuses_another_stream(folder, command):
    path = folder / "manifest.json"
    path.write_text(json.dumps(json.loads(path.read_bytes()) | {"stream_version": 0}))
    status, _, message = command("replay", folder)
    assert (status, "random stream 0" in message) == (2, True)
