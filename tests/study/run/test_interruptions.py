"""A revision or a prune that is stopped at any point loses nothing."""

import itertools
import json
import os
import shutil
import signal
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest

import entropy_jax as ej
from entropy_jax.study.run.prune import prune
from entropy_jax.study.store import chunks
from tests.study.run.test_agreement import QUICK, released, run
from tests.study.run.test_revising import GME, HEAVY, OLS, assert_alike, fitted
from tests.systems import linear_study

BEFORE = linear_study(statistics=["mse"], parameters=["x1"])
# The files that were called ols and gme are both to hold other numbers, and fewer of them.
AFTER = BEFORE | {"estimators": {"ols": GME, "gme": HEAVY}, "replications": 30}


class Killed(BaseException):
    pass


@contextmanager
def failing(number, error=Killed):
    """Fail this file operation. After a kill, so do all later ones: nothing is tidied up."""
    count = itertools.count()

    def broken(function, writes=False):
        def call(*arguments, **options):
            path = next(one for one in arguments if isinstance(one, str | Path))
            mode = options.get("mode", arguments[-1]) if function is real_open else "w"
            if str(path).endswith(".lock") or mode not in ("w", "wb", "a"):
                return function(*arguments, **options)
            at = next(count)
            if at == number and writes and mode != "a":
                with open(arguments[0 if function is real_open else 1], "wb") as file:  # noqa: PTH123
                    file.write(b"torn")
            if at == number or (at > number and error is Killed):
                raise error
            return function(*arguments, **options)

        return call

    real_open = Path.open
    with pytest.MonkeyPatch.context() as patch:
        for name in ("replace", "unlink", "rmdir", "mkdir"):
            patch.setattr(os, name, broken(getattr(os, name)))
        for owner, name in ((Path, "open"), (shutil, "copyfile")):
            patch.setattr(owner, name, broken(getattr(owner, name), writes=True))
        yield count


def wrecks(folder, action, error=Killed):
    """Yield a copy of the folder for each of the action's file operations, stopped there."""
    for number in itertools.count():
        copy = shutil.copytree(folder, folder.with_name(f"wreck-{number}"))
        with failing(number, error) as count:
            try:
                action(copy)
            except (error, ej.InputError):
                assert next(count) > number
            if next(count) <= number:
                assert number > 5
                return
        yield copy


def numbers(folder):
    """Return what the manifest's study finds in the folder, by identity and replication."""
    spans = chunks.stored_ranges(folder)
    return {
        (unit.identity, number): row.tobytes()
        for unit in ej.load(folder).study.units
        for span in spans.get(unit.key, ())
        for number, row in zip(
            span, chunks.read_chunk(folder, unit.key, span).estimate, strict=True
        )
    }


@pytest.mark.parametrize("error", [Killed, pytest.param(OSError, marks=pytest.mark.slow)])
def test_a_revision_can_be_finished_or_undone_after_any_operation(tmp_path, error):
    before = numbers(run(BEFORE, tmp_path / "out").path)
    after = numbers(run(AFTER, tmp_path / "fresh").path)
    for wreck in wrecks(tmp_path / "out", lambda folder: run(AFTER, folder), error):
        assert numbers(wreck).items() <= (before | after).items()  # Nothing has a wrong label.
        undone = run(BEFORE, shutil.copytree(wreck, tmp_path / f"undone-{wreck.name}"))
        assert (fitted(undone), numbers(undone.path)) == (0, before)
        assert fitted(run(AFTER, wreck)) in (0, 30)
        assert numbers(wreck) == after


@pytest.mark.slow
def test_pruning_an_interrupted_revision_spares_what_its_study_names(tmp_path):
    run(BEFORE, tmp_path / "out")
    studies = {40: (BEFORE, {0}), 30: (AFTER, {0, 30})}
    for wreck in wrecks(tmp_path / "out", lambda folder: run(AFTER, folder)):
        list(prune(wreck))
        study, fits = studies[ej.load(wreck).study.spec.replications]
        results = run(study, wreck)
        assert fitted(results) in fits


def test_a_prune_can_be_finished_after_any_operation(tmp_path):
    before = numbers(run(BEFORE, tmp_path / "out").path)
    after = numbers(run(AFTER, tmp_path / "out").path)
    for wreck in wrecks(tmp_path / "out", lambda folder: list(prune(folder))):
        assert numbers(wreck) == after
        undone = run(BEFORE, shutil.copytree(wreck, tmp_path / f"undone-{wreck.name}"))
        assert numbers(undone.path) == before
        list(prune(wreck))
        assert not [path for path in (wreck / "kept").rglob("*") if path.is_file()]


@pytest.mark.slow
def test_a_folder_of_the_release_survives_its_first_revision(tmp_path, monkeypatch):
    more, folder = released(QUICK, tmp_path, monkeypatch)
    before = numbers(folder)
    for wreck in wrecks(folder, lambda copy: run(more, copy, replications=3)):
        assert (fitted(run(more, wreck, replications=4)), numbers(wreck)) == (0, before)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="it has no SIGKILL")
def test_a_real_kill_in_the_middle_of_a_revision_loses_nothing(tmp_path):
    sweep = {"design.errors.sd": np.linspace(1, 2, 600).tolist()}
    study = BEFORE | {"estimators": {"ols": OLS}, "sweep": sweep}
    renamed = study | {"estimators": {"ls": OLS}}
    folder = run(study, tmp_path / "out").path
    (tmp_path / "s.yaml").write_text(json.dumps(renamed))
    command = [sys.executable, "-m", "entropy_jax", "run", tmp_path / "s.yaml", "--out", folder]
    with subprocess.Popen(command) as process:
        while process.poll() is None and len(list(folder.glob("kept/*/replications/*"))) < 100:
            time.sleep(0.001)
        process.kill()
    assert process.returncode == -signal.SIGKILL
    assert list(folder.glob("kept/*/replications/*"))
    results = run(renamed, folder)
    assert fitted(results) == 0
    assert_alike(results, run(renamed, tmp_path / "fresh"))
