"""Run the pinned studies, commands and scripts, both for the release and for the tests."""

import contextlib
import io
import os
import runpy
import shutil
import subprocess
import sys
from functools import cache
from pathlib import Path
from unittest import mock

import pytest
from ruamel.yaml import YAML

import entropy_jax as ej

INPUTS = Path(__file__).parent / "inputs"
STORED = Path(__file__).parent / "stored"
STUDIES = YAML(typ="safe").load(INPUTS / "studies.yaml")


@cache
def register_plugins():
    runpy.run_path(str(INPUTS / "plugins.py"))


def run(name, out):
    study = {"name": name, "seed": 2006, "replications": 4} | STUDIES[name]
    register_plugins()
    with contextlib.chdir(INPUTS):
        return ej.run(study, out=out, report=False, progress=False)


def command(*arguments):
    """Return what a successful ``entropy-jax`` command prints."""
    with (
        mock.patch.object(sys, "argv", ["entropy-jax", *map(str, arguments)]),
        contextlib.redirect_stdout(io.StringIO()) as printed,
        pytest.raises(SystemExit) as stop,
    ):
        runpy.run_module("entropy_jax", run_name="__main__")
    assert not stop.value.code
    return printed.getvalue()


def write_sample(name, folder, path):
    """Write the data of a study's replication 3, by replaying its first estimator."""
    register_plugins()
    first = next(iter(STUDIES[name]["estimators"]))
    command("replay", folder, "--replication", 3, "--estimator", first, "--out", path)


def python(script, folder):
    """Run a script in a new process, in a folder with the manual's data, and return its output."""
    (folder / "configs" / "data").mkdir(parents=True)
    for name in ("klein.csv", "berndt-wood.csv"):
        shutil.copy(INPUTS / name, folder / "configs" / "data")
    settings = {"PYTHONPATH": str(Path(ej.__file__).resolve().parents[1]), "PYTHONUTF8": "1"}
    done = subprocess.run(
        [sys.executable, script],
        cwd=folder,
        env=os.environ | settings,
        capture_output=True,
        encoding="utf-8",
    )
    assert done.returncode == 0, done.stderr
    return done.stdout
