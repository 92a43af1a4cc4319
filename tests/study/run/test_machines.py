"""However a study is spread out or interrupted, it gives the results of one undisturbed process."""

import json
import os
import random
import signal
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pandas as pd
import psutil
import pytest

import entropy_jax as ej
from entropy_jax.study.run import machines
from tests.systems import linear_study

ROOT = Path(ej.__file__).parents[1]
pytestmark = pytest.mark.optimised
STUDY = linear_study(replications=1400, chunk_size=7)
PLUGIN = """
from entropy_jax import extend

@extend.estimator("constant-{name}")
def constant(data, model, row_weights, *, value=2.5):
    return 0 * data[0, : len(model.parameters)] + value
"""


@pytest.fixture(scope="module", autouse=True)
def _environment(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("ENTROPY_JAX_CACHE", str(tmp_path_factory.mktemp("cache")))
        patch.setenv("PYTHONPATH", str(ROOT))
        yield


def run(out, study=STUDY, **options):
    return ej.run(study, out=out, progress=False, report=False, **options)


@pytest.fixture(scope="module")
def same(tmp_path_factory):
    """Return a check that a folder holds what one process makes of the study."""
    expected = run(tmp_path_factory.mktemp("whole"))

    def check(folder):
        for table in ("replications", "summary", "failures"):
            found = getattr(ej.load(folder), table)
            pd.testing.assert_frame_equal(found, getattr(expected, table), rtol=1e-9, atol=1e-9)

    return check


@contextmanager
def process(*arguments, **options):
    with subprocess.Popen([sys.executable, *map(str, arguments)], **options) as started:
        try:
            yield started
        finally:
            started.kill()


def running(folder, *options):
    (folder / "study.yaml").write_text(json.dumps(STUDY))
    arguments = ("run", "study.yaml", "--out", "out", "--no-report", *options)
    return process("-m", "entropy_jax", *arguments, cwd=folder)


def until(condition):
    deadline = time.monotonic() + 300
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.002)


def stored(folder):
    return len(list(folder.glob("replications/[!.]*.parquet")))


def with_plugin(folder, name):
    (folder / "mine.py").write_text(PLUGIN.format(name=name))
    return linear_study(estimators={"mine": f"constant-{name}"}), [folder / "mine.py"]


def test_two_workers(tmp_path, same):
    results = run(tmp_path, workers=2)
    same(tmp_path)
    assert results.manifest["device"] == "cpu"


@pytest.mark.slow
def test_a_plugin_reaches_workers_and_one_that_cannot_is_explained(tmp_path):
    study, plugins = with_plugin(tmp_path, "local")
    results = run(tmp_path / "out", study, workers=1, plugins=plugins)
    assert set(results.replications.estimate) == {2.5}
    with pytest.raises(ej.InputError, match=r"A worker cannot build.*--plugin"):
        run(tmp_path / "other", study, workers=1)


@pytest.mark.slow
def test_four_devices_all_work(tmp_path, same):
    script = f"""
import entropy_jax as ej
from entropy_jax.study.run import kernels
used, plain = set(), kernels.simulate
def simulate(task):
    samples = plain(task)
    used.update(samples.data.devices())
    return samples
kernels.simulate = simulate
ej.run({STUDY!r}, out=".", overwrite=True, report=False, progress=False, device="cpu")
assert len(used) == 4, used
"""
    flags = os.environ["XLA_FLAGS"] + " --xla_force_host_platform_device_count=4"
    for _ in ("compiled", "from the cache"):
        with process("-c", script, cwd=tmp_path, env=os.environ | {"XLA_FLAGS": flags}) as child:
            assert child.wait() == 0
        same(tmp_path)


@pytest.mark.parametrize(
    ("kills", "options"), [(2, ()), pytest.param(2, ("--workers", 2), marks=pytest.mark.slow)]
)
@pytest.mark.slow
def test_runs_killed_at_random_points_resume(tmp_path, same, kills, options):
    out, rng = tmp_path / "out", random.Random(2014)
    for _ in range(kills):
        target = stored(out) + rng.randint(2, 60)
        with running(tmp_path, *options) as child:
            until(lambda: stored(out) >= target or child.poll() is not None)  # noqa: B023
            child.send_signal(signal.SIGSTOP)
            with pytest.raises(ej.InputError, match="another run is writing"):
                run(out)
            workers = psutil.Process(child.pid).children()
        assert child.returncode == -signal.SIGKILL
        until(lambda: not any(map(alive, workers)))  # noqa: B023
    cut = rng.choice(sorted(out.glob("replications/[!.]*.parquet")))
    cut.write_bytes(cut.read_bytes()[: cut.stat().st_size // 2])
    kept = stored(out) - 1
    assert run(out).manifest["timings"]["fits"] == 2800 - 7 * kept
    same(out)
    assert not list(out.rglob(".partial-*"))


def alive(one):
    try:
        return one.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@pytest.mark.slow
def test_a_dask_cluster_that_loses_a_worker(tmp_path, same):
    distributed = pytest.importorskip("distributed")
    private = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
    card, away = tmp_path / "scheduler.json", tmp_path / "elsewhere"
    away.mkdir()

    def dask(*arguments):
        return stack.enter_context(process("-m", "dask", *arguments, *private, cwd=away))

    with ExitStack() as stack:
        dask("scheduler", "--port", 0, "--scheduler-file", card)
        until(lambda: card.exists() and card.read_text().strip().endswith("}"))
        address = json.loads(card.read_text())["address"]
        options = ("--no-nanny", "--nthreads", 1, "--local-directory", away)
        workers = [dask("worker", address, *options) for _ in range(2)]
        with distributed.Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=300)
        with running(tmp_path, "--scheduler", address) as child:
            until(lambda: stored(tmp_path / "out") >= 30 or child.poll() is not None)
            workers[0].kill()
            assert stored(tmp_path / "out") < 400
            assert child.wait() == 0
        same(tmp_path / "out")
        study, plugins = with_plugin(tmp_path, "dask")
        results = run(tmp_path / "own", study, scheduler=address, plugins=plugins)
        assert set(results.replications.estimate) == {2.5}
        study |= {"common_draws": True, "sweep": {"design.n": [20, 25]}}
        run(tmp_path / "own", study, scheduler=address, plugins=plugins)
        study["estimators"] = {"renamed": study["estimators"]["mine"], "mine": "ols"}
        results = run(tmp_path / "own", study, scheduler=address, plugins=plugins)
        assert results.manifest["timings"]["fits"] == 2 * 40
        fresh = run(tmp_path / "fresh", study, plugins=plugins)
        pd.testing.assert_frame_equal(results.replications, fresh.replications, rtol=1e-9)
    assert not list(away.rglob("*.parquet"))


def test_a_worker_needs_neither_the_plugins_file_nor_other_code(tmp_path):
    from entropy_jax.specs.estimator import ESTIMATORS
    from entropy_jax.study.plan import plugins as loader
    from entropy_jax.study.plan.units import Task
    from entropy_jax.study.run import worker

    settings, plugins = with_plugin(tmp_path, "sent")
    loader.load_plugins(plugins)
    study = ej.Study(settings)
    shared = worker.to_send(study, plugins, None)
    plugins[0].unlink()
    del ESTIMATORS.classes["constant-sent"]
    order = worker.order_for(Task(study.units[0].source, 0, 7, (study.units[0],), 7))
    [(_, chunk)] = worker.work(shared, order)[1]
    assert chunk.estimate.tolist() == [[2.5] * 3] * 7
    older = shared._replace(study=shared.study.replace('"jax": "', '"jax": "older '))
    with pytest.raises(ej.InputError, match="other code than this machine: jax"):
        worker.work(older, order)
    del ESTIMATORS.classes["constant-sent"]


def test_a_missing_cluster_is_one_message_and_touches_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr(machines, "CONNECT_SECONDS", 0.2)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        with pytest.raises(ej.InputError, match="no Dask scheduler answers"):
            run(tmp_path / "out", scheduler=address)
        with pytest.raises(ej.InputError, match="Give one"):
            run(tmp_path / "out", scheduler=address, workers=2)
        monkeypatch.setitem(sys.modules, "distributed", None)
        with pytest.raises(ej.InputError, match=r"entropy-jax\[dask\]"):
            run(tmp_path / "out", scheduler=address)
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
def test_three_merged_shards_even_if_they_were_extended(tmp_path, same, command):
    shards = [tmp_path / str(number) for number in (3, 1, 2)]
    for shard in shards:
        run(shard, shard=f"{shard.name}/3", replications=1000)
        run(shard, shard=f"{shard.name}/3")
    for _ in ("fresh", "again"):
        assert command("merge", *shards, "--out", "whole", "--no-report")[0] == 0
        same(tmp_path / "whole")
    assert run(tmp_path / "whole").manifest["timings"]["fits"] == 0


def test_a_study_run_to_a_precision_stops_alike_in_shards(tmp_path, command):
    study = STUDY | {
        "sweep": {"design.errors.sd": [0.1, 1, 2]},
        "precision": {"statistic": "mse", "mcse": 0.02, "minimum": 14},
        "replications": 100,
    }
    whole = run("whole", study)
    assert whole.summary.groupby("design.errors.sd").n_used.max().iloc[[0, 2]].tolist() == [14, 100]
    assert run("whole", study).manifest["timings"]["fits"] == 0
    shards = [run(None, study, shard=f"{number}/2") for number in (1, 2)]
    assert [one.replications.cell_id.nunique() for one in shards] == [2, 1]
    for _ in ("fresh", "again"):
        assert command("merge", *(one.path for one in shards), "--out", "m", "--no-report")[0] == 0
    pd.testing.assert_frame_equal(ej.load("m").summary, whole.summary)
    pd.testing.assert_frame_equal(ej.load("m").replications, whole.replications)


def test_a_dry_run_writes_nothing(tmp_path, command):
    status, text, _ = command("run", "marsh-sample-size", "--replications", 10, "--dry-run")
    assert (status, text.split("Fits:")[1].split()[0]) == (0, "200")
    assert not list(tmp_path.iterdir())


def test_merge_refuses_what_is_not_one_whole_study(tmp_path, command):
    for name, shard, seed in (("a", "1/2", 7), ("b", "2/2", 7), ("c", "2/2", 8), ("d", "2/3", 7)):
        run(name, shard=shard, seed=seed, replications=14)

    def refused(*shards, out="whole"):
        status, _, message = command("merge", *shards, "--out", out)
        assert status == 2
        assert not (tmp_path / "whole").exists()
        return message

    assert "missing: 2/2" in refused("a")
    assert "both shard 1/2" in refused("a", "b", "a")
    assert "another study than a: seed was 7 and is now 8" in refused("a", "c")
    assert "is shard 2/3" in refused("a", "d")
    assert "one of the shards" in refused("a", "b", out="a")
    with pytest.raises(ej.InputError, match='--shard was "1/2" and is now "2/2"'):
        run("a", shard="2/2", replications=14)
    chunk = next(Path("b").glob("replications/*"))
    chunk.write_bytes(chunk.read_bytes()[:-9])
    assert "damaged" in refused("a", "b")
    chunk.unlink()
    assert "lacks some chunks" in refused("a", "b")
    path = Path("b", "manifest.json")
    path.write_text(json.dumps(json.loads(path.read_bytes()) | {"complete": False}))
    assert "unfinished" in refused("a", "b")


@pytest.mark.parametrize(
    "option", ["--shard=0/3", "--shard=4/3", "--shard=x", "--workers=0", "--dtype=x", "--device=x"]
)
def test_a_bad_option_is_named(command, tmp_path, option):
    status, _, message = command("run", "marsh-truncation", option)
    assert status == 2
    assert option.replace("=", " ") in message
    assert not list(tmp_path.iterdir())
