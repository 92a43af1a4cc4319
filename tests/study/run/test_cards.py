"""GPUs are imitated by a plugin for JAX, which enters where its CUDA plugin does."""

import json
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace

import pytest

import entropy_jax as ej
from entropy_jax.programs import devices
from entropy_jax.study.run import machines, worker
from tests.systems import linear_study

BUSY = """
from pathlib import Path
from jax._src import hardware_utils, xla_bridge

def start():
    Path("started").touch()
    raise RuntimeError("CUDA_ERROR_DEVICE_UNAVAILABLE (busy)")

def initialize():
    hardware_utils.has_visible_nvidia_gpu = lambda: True
    xla_bridge.register_backend_factory("cuda", start, priority=500, fail_quietly=False)
"""
NO_DRIVER = "def initialize():\n    raise RuntimeError('cuInit(0) failed')\n"
RUN = ("-m", "entropy_jax", "run", "study.yaml", "--no-report")
slow = pytest.mark.slow


@pytest.fixture
def python(tmp_path):
    """Return a function that runs Python on a machine with such a card."""

    def call(card, *arguments):
        (tmp_path / "jax_plugins").mkdir(exist_ok=True)
        (tmp_path / "jax_plugins" / "card.py").write_text(card)
        (tmp_path / "study.yaml").write_text(json.dumps(linear_study(estimators={"ols": "ols"})))
        path = os.pathsep.join([str(tmp_path), str(Path(ej.__file__).parents[1])])
        environment = os.environ | {"PYTHONPATH": path, "JAX_PLATFORMS": ""}
        return subprocess.run(
            [sys.executable, *arguments],
            cwd=tmp_path,
            env=environment,
            capture_output=True,
            text=True,
        )

    return call


@pytest.mark.parametrize("options", [(), pytest.param(("--workers", "1"), marks=slow)])
def test_the_cpu_is_used_without_starting_cuda(python, tmp_path, options):
    (tmp_path / "mine.py").write_text("import jax.numpy\nWEIGHTS = jax.numpy.ones(2)\n")
    done = python(BUSY, *RUN, "--plugin", "mine.py", "--device", "cpu", *options)
    assert done.returncode == 0, done.stderr
    assert not (tmp_path / "started").exists()


@pytest.mark.parametrize(
    ("card", "options", "reason"),
    [
        pytest.param(NO_DRIVER, ("--device", "gpu"), "cuInit(0) failed", id="no driver"),
        pytest.param(BUSY, ("--device", "gpu"), "UNAVAILABLE (busy)", id="busy", marks=slow),
        pytest.param(BUSY, (), "UNAVAILABLE (busy)", id="by default", marks=slow),
        pytest.param(BUSY, ("--workers", "2"), "UNAVAILABLE (busy)", id="workers", marks=slow),
    ],
)
def test_a_card_that_fails_is_one_message_with_the_reason(python, card, options, reason):
    done = python(card, *RUN, *options)
    assert done.returncode == 2
    assert reason in done.stderr
    assert "--device cpu" in done.stderr
    assert "Traceback" not in done.stderr


def test_a_script_gets_the_cpu_beside_a_busy_card_and_the_reason_later(python):
    script = "from entropy_jax.programs.devices import available as a; print(a('cpu')); a('gpu')"
    done = python(BUSY, "-c", script)
    assert "Cpu" in done.stdout
    assert "UNAVAILABLE (busy)" in done.stderr.partition("InputError: --device gpu")[2]


@pytest.mark.parametrize(
    ("device", "allotted", "platform", "expected"),
    [
        ("gpu", "", "gpu", [{"CUDA_VISIBLE_DEVICES": card} for card in "01"]),
        (None, "3,GPU-a1", "gpu", [{"CUDA_VISIBLE_DEVICES": card} for card in ("3", "GPU-a1")]),
        (None, "3", "cpu", [{"JAX_PLATFORMS": "cpu"}]),
        ("cpu", "", "gpu", [{"JAX_PLATFORMS": "cpu"}]),
    ],
)
def test_workers_share_out_the_cards_of_the_job(
    device, allotted, platform, expected, tmp_path, monkeypatch
):
    (tmp_path / "jax_plugins").mkdir()
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", allotted)
    monkeypatch.setattr(devices, "available", lambda _: [SimpleNamespace(platform=platform)] * 2)
    monkeypatch.setattr(machines, "_processes", lambda count, _: ThreadPoolExecutor(count))
    assert machines._environments(device) == expected


def test_each_worker_sees_one_card(tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(Path(ej.__file__).parents[1]))
    cards = [{worker.VISIBLE_CARDS: card} for card in "35"]
    monkeypatch.setattr(machines, "_environments", lambda _: cards)
    sign_and_wait = f"""
import os, pathlib, time
folder, deadline = pathlib.Path({str(tmp_path)!r}), time.monotonic() + 300
(folder / str(os.getpid())).write_text(os.environ["CUDA_VISIBLE_DEVICES"])
while len(list(folder.iterdir())) < 3 and time.monotonic() < deadline:
    time.sleep(0.01)
"""
    with machines.connect(workers=3, device="gpu") as machine:
        list(machine.pool.map(exec, [sign_and_wait] * 3, [{}] * 3))
    assert sorted(path.read_text() for path in tmp_path.iterdir()) == ["3", "3", "5"]
