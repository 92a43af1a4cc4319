"""The report from the command line and from Python."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

import entropy_jax as ej
from entropy_jax.study.run.machines import Threads

PROBE = """
import sys
from entropy_jax.cli.main import main
try:
    main(sys.argv[1:])
except SystemExit as stop:
    heavy = ("jax", "pandas", "matplotlib", "matplotlib.pyplot", "jinja2")
    print(stop.code, *(name for name in heavy if name in sys.modules))
"""


def fresh(*arguments):
    """Run the command in a new process; the last line is its status and what it imported."""
    environment = os.environ | {"PYTHONPATH": str(Path(ej.__file__).parents[1])}
    command = [sys.executable, "-c", PROBE, *map(str, arguments)]
    done = subprocess.run(command, env=environment, capture_output=True, text=True, check=True)
    return done.stdout.splitlines()


@pytest.fixture
def finished(make_results, tmp_path):
    folder = make_results()
    study = tmp_path / "study.yaml"
    study.write_text(json.dumps(ej.load(folder).manifest["source"]))
    return study, folder


def test_report_loads_no_jax_and_rebuilds_the_same_files(finished):
    study, folder = finished
    ej.run(study, out=folder, progress=False)
    files = [folder / "report.html", *folder.glob("figures/*"), *folder.glob("tables/*")]
    before = [path.read_bytes() for path in files]
    for path in files:
        path.unlink()
    assert fresh("report", folder) == [f"Report: {folder / 'report.html'}", "0 matplotlib jinja2"]
    assert [path.read_bytes() for path in files] == before


def report_files(folder):
    paths = [*folder.glob("report.html"), *folder.glob("figures/*"), *folder.glob("tables/*")]
    return {path: path.read_bytes() for path in paths}


def test_no_report_imports_no_plotting_and_keeps_a_report_that_is_true(finished, command, drawn):
    study, folder = finished
    status, output, _ = command("run", study, "--out", folder)
    assert (status, output.splitlines()[-1]) == (0, f"Report: {folder / 'report.html'}")
    before = report_files(folder)
    assert {path.suffix for path in before} >= {".html", ".png", ".tex"}
    assert fresh("run", study, "--out", folder, "--no-report")[-2:] == [f"Results: {folder}", "0"]
    ej.run(study, out=folder, report=False, progress=False, overrides={"level": 0.05})
    assert report_files(folder) == before


@pytest.mark.parametrize("change", ["level=0.1", "statistics=[sd]", "description=other"])
def test_a_stale_report_is_removed_with_a_word(finished, command, drawn, change):
    study, folder = finished
    command("report", folder)
    status, _, error = command("run", study, "--out", folder, "--no-report", "--set", change)
    assert (status, report_files(folder)) == (0, {})
    assert error.count("stale") == 1
    assert f"entropy-jax report {folder}" in error


def test_an_interrupted_extension_leaves_no_stale_numbers(finished, command, drawn, monkeypatch):
    study, folder = finished
    command("report", folder)

    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(Threads, "execute", interrupt)
    status, _, error = command("run", study, "--out", folder, "--replications", 300)
    assert status
    assert "stale" in error
    assert not report_files(folder)
    assert not (folder / "summary.csv").exists()


def test_merging_again_keeps_the_report(finished, command, drawn, tmp_path):
    out = tmp_path / "merged"
    assert command("merge", finished[1], "--out", out)[0] == 0
    before = report_files(out)
    assert command("merge", finished[1], "--out", out, "--no-report")[::2] == (0, "")
    assert before
    assert report_files(out) == before


def test_a_folder_whose_manifest_is_gone_says_so(finished, command, tmp_path):
    study, folder = finished
    (folder / "manifest.json").unlink()
    (folder / "comparison.csv").write_text("cell\n")
    others = [["report", folder], ["replay", folder], ["merge", folder, "--out", tmp_path / "new"]]
    for arguments in [["run", study, "--out", folder], *others]:
        status, _, error = command(*arguments)
        assert (status, error.count("\n")) == (2, 1)
        assert "manifest.json is gone" in error
        assert "--overwrite" in error


def test_run_from_python_can_skip_the_report(finished):
    study, folder = finished
    ej.run(study, out=folder, report=False, progress=False)
    assert not (folder / "report.html").exists()


def test_a_folder_without_results_gets_one_message(command, make_results, tmp_path):
    status, _, error = command("report", "missing")
    assert (status, error.count("\n")) == (2, 1)
    assert not (tmp_path / "missing").exists()
    inside = make_results(out=tmp_path / "top" / "one")
    assert f"such as {inside}." in command("report", inside.parent)[2]
    (inside.parent / "comparison.csv").write_text("a,b\n1,2\n")
    assert "entropy-jax did not write this" in command("report", inside.parent)[2]


@pytest.mark.parametrize("damage", ["", "a,b\n1,2\n", "estimator,parameter\nfirst\n"])
def test_a_damaged_summary_gets_one_message(command, finished, damage):
    (finished[1] / "summary.csv").write_text(damage)
    status, _, error = command("report", finished[1])
    assert status == 2
    assert "summary.csv: this is damaged. Run the study again." in error
