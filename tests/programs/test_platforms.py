"""What can be checked of a GPU's programs without one: they lower, and give the CPU's numbers."""

import functools
import re

import jax
import numpy as np
import pytest

import entropy_jax as ej
from entropy_jax.core import trace
from entropy_jax.core.platform import assumed, on_cpu
from entropy_jax.programs import compiler
from entropy_jax.study.plan import bundled
from entropy_jax.study.plan.units import tasks
from entropy_jax.study.run import kernels
from entropy_jax.study.run.compute import compute
from tests.release import studies
from tests.release.test_studies import FOLDERS, assert_same

CUDA_LIBRARIES = ("cu_", "cusolver_", "cublas_")
HOST_OPERATIONS = r"stablehlo\.(?:infeed|outfeed|send|recv)\b|pinned_host"
CPU_FORMS = r"optimization_barrier|@from_uniform\b"
QUICK_STUDIES = ("loaded-die",)  # test_devices.py quickly lowers every kind of estimator.
QUICK_NUMBERS = ("regression-sweeps",)


def faults(traced, platform="cuda"):
    """Return whatever in a program would leave a CUDA device, or was written for a CPU."""
    text = traced.lower(lowering_platforms=(platform,)).as_text()
    calls = re.findall(r"custom_call @\"?([\w.$]+)", text)
    found = re.findall(f"{HOST_OPERATIONS}|{CPU_FORMS}", text)
    return {*found, *(name for name in calls if not name.startswith(CUDA_LIBRARIES))}


@pytest.fixture
def as_for_cuda(monkeypatch):
    """Trace every kernel as for CUDA, and check it. ``finish`` makes the trace callable."""

    def install(finish):
        programs = {}

        def program(kernel, static, *arrays, **_):
            shapes = tuple((leaf.shape, leaf.dtype) for leaf in jax.tree.leaves(arrays))
            if (key := (kernel, static, shapes)) not in programs:
                with assumed("cuda"):
                    traced = jax.jit(functools.partial(kernel, static)).trace(*arrays)
                    assert not faults(traced)
                    programs[key] = finish(traced)
            return programs[key]

        monkeypatch.setattr(compiler, "program", program)
        return programs

    return install


def zeros(traced):
    return lambda *_: jax.tree.map(lambda x: np.zeros(x.shape, x.dtype), traced.out_info)


def marked(names, quick):
    return [pytest.param(x, marks=() if x in quick else pytest.mark.slow) for x in names]


@pytest.mark.parametrize("name", marked(bundled.studies(), QUICK_STUDIES))
def test_a_bundled_study_lowers_for_cuda_and_stays_on_the_device(name, as_for_cuda, monkeypatch):
    monkeypatch.setattr(kernels, "_lanes", lambda task: task.capacity)  # As on a card.
    programs = as_for_cuda(zeros)
    for task in tasks({unit: [range(1)] for unit in ej.Study(name).units}):
        list(compute(task, "cpu"))
    assert len(programs) >= 2


@pytest.mark.slow
@pytest.mark.parametrize("method", ["pairs", "residual", "wild", "block"])
def test_a_bootstrap_lowers_for_cuda_and_stays_on_the_device(method, as_for_cuda, monkeypatch):
    monkeypatch.setattr(kernels, "_lanes", lambda task: task.capacity)
    programs = as_for_cuda(zeros)
    estimators = {"liml": {"kind": "liml", "bootstrap": {"method": method}}}
    design = {"kind": "instrumental", "n": 30, "concentration": 20}
    study = ej.Study({"design": design, "estimators": estimators, "replications": 1})
    for task in tasks({unit: [range(1)] for unit in study.units}):
        list(compute(task, "cpu"))
    assert len(programs) == 2


def test_the_papers_have_no_studies_but_the_bundled_ones():
    texts = [path.read_text("utf-8") for path in bundled.papers().values()]
    named = {name for text in texts for name in re.findall(r"\bstudy: ([\w-]+)", text)}
    assert named
    assert named <= bundled.studies().keys()


@pytest.mark.parametrize("name", marked(studies.STUDIES, QUICK_NUMBERS))
@pytest.mark.usefixtures("released_flags")
def test_the_forms_for_other_devices_give_the_released_results(name, as_for_cuda, tmp_path):
    programs = as_for_cuda(lambda traced: traced.lower().compile())
    fresh, stored = studies.run(name, tmp_path / "fresh"), ej.load(FOLDERS / name)
    assert programs
    assert_same(fresh.replications, stored.replications)


def test_a_callback_and_the_forms_for_a_cpu_would_be_noticed():
    def fit(data):
        support = ej.arrays.Support.from_points([-9, 0, 9])
        return ej.arrays.gme(data, ej.arrays.Model.regression(1), support, support).params

    assert on_cpu()
    with trace.recording():
        found = faults(jax.jit(fit).trace(np.ones((4, 2))), "cpu")
    assert "optimization_barrier" in found
    assert any("callback" in one for one in found)
