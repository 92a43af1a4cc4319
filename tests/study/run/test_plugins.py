"""A plugin's neighbours, on workers that outlive a run and in the session that edits them."""

import os
import shutil
import sys

import pytest

import entropy_jax as ej
from entropy_jax.specs.estimator import ESTIMATORS
from entropy_jax.study.plan import plugins
from entropy_jax.study.run import worker
from tests.release import studies
from tests.systems import linear_study

PLUGIN = """
from entropy_jax import extend
from my_package import constants

@extend.estimator("neighbourly")
def constant(data, model, row_weights):
    return 0 * data[0, : len(model.parameters)] + constants.VALUE
"""
STUDY = linear_study(replications=4, estimators={"mine": "neighbourly"})


@pytest.fixture(autouse=True)
def _clean():
    yield
    plugins.forget_imports()
    ESTIMATORS.classes.pop("neighbourly", None)


def project(folder, value):
    """Write a plugin and its neighbour, whose edits change neither its size nor its time."""
    (folder / "my_package").mkdir(parents=True, exist_ok=True)
    (folder / "my_package" / "constants.py").write_text(f"VALUE = {value}.0\n")
    os.utime(folder / "my_package" / "constants.py", (1e9, 1e9))
    (folder / "mine.py").write_text(PLUGIN)
    return [folder / "mine.py"]


def estimates(out, paths, **options):
    results = ej.run(STUDY, out=out, plugins=paths, report=False, progress=False, **options)
    return set(results.replications.estimate)


def test_an_edited_neighbour_is_imported_again(tmp_path):
    assert estimates(tmp_path / "a", project(tmp_path, 1)) == {1}
    assert estimates(tmp_path / "b", project(tmp_path, 2)) == {2}


def test_a_worker_with_another_neighbour_or_none_gives_advice_about_that(tmp_path):
    paths = project(tmp_path, 1)
    plugins.load_plugins(paths)
    sent = worker.to_send(ej.Study(STUDY), paths, None)
    project(tmp_path, 2)
    with pytest.raises(ej.InputError, match=r"'neighbourly' was .* are not sent") as refusal:
        worker.work(sent, {})
    assert "Install" not in str(refusal.value)
    shutil.rmtree(tmp_path / "my_package")
    with pytest.raises(ej.InputError, match=r"cannot run .*mine\.py: No module .* are not sent"):
        worker.work(sent, {})


@pytest.mark.slow
def test_a_dask_worker_follows_an_edit_and_another_project(tmp_path):
    distributed = pytest.importorskip("distributed")
    private = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(
        n_workers=1, threads_per_worker=1, local_directory=tmp_path, **private
    ) as cluster:
        for value, name in enumerate(["one", "one", "other"]):
            plugins.forget_imports()  # As in a new command.
            paths = project(tmp_path / name, value)
            shutil.rmtree(tmp_path / name / "my_package" / "__pycache__", ignore_errors=True)
            out = tmp_path / str(value)
            assert estimates(out, paths, scheduler=cluster.scheduler_address) == {value}


@pytest.mark.skipif(sys.version_info[:2] != (3, 11), reason="the release hashed 3.11's bytecode")
@pytest.mark.parametrize("name", ["nonlinear-plugins", "demand-plugin"])
def test_the_releases_hashes_are_not_taken_for_an_edit(name, tmp_path, capsys):
    folder = shutil.copytree(studies.STORED / "folders" / name, tmp_path / "out")
    made = ej.load(folder).manifest["code"]
    manifest = studies.run(name, folder).manifest
    assert (manifest["code"], manifest["timings"]["fits"]) == (made, 0)
    assert "other code" not in capsys.readouterr().err
