import functools
import re
from contextlib import suppress

import jax
import numpy as np
import pandas as pd
import pytest

import entropy_jax as ej
from entropy_jax.core.platform import assumed
from entropy_jax.programs import compiler
from entropy_jax.specs.estimator import ESTIMATORS
from entropy_jax.study.plan import bundled, memory
from entropy_jax.study.plan.units import Task
from entropy_jax.study.run import kernels
from tests.systems import linear_study

BUILT_IN = [kind for kind, settings in ESTIMATORS.classes.items() if not settings.user_code]
SYSTEM = {
    "kind": "simultaneous",
    "n": 20,
    "equations": {"y1": {"y2": 0.2, "x1": 1}, "y2": {"y1": 0.3, "x2": 1, "x3": 1}},
}


def run(out, study, **options):
    return ej.run(study, out=out, progress=False, report=False, **options)


def unit_of(kind):
    """Return the estimator on a small design, or else as a bundled study has it."""
    for design in (linear_study()["design"], SYSTEM):
        for settings in ({}, {"supports": {"default": [-5, 0, 5]}}):
            with suppress(ej.InputError):
                estimators = {"one": {"kind": kind, **settings}}
                return ej.Study(linear_study(design=design, estimators=estimators)).units[0]
    units = (unit for name in bundled.studies() for unit in ej.Study(name).units)
    return next(unit for unit in units if unit.estimator.kind == kind)


@pytest.mark.parametrize(
    "kind",
    [pytest.param(x, marks=() if x in ("ols", "gme") else pytest.mark.slow) for x in BUILT_IN],
)
def test_every_estimators_chunk_lowers_for_cuda_without_host_callbacks(kind, monkeypatch):
    modules = []

    class LoweredError(Exception):
        pass

    def export(kernel, static, *arrays):
        jitted = jax.jit(functools.partial(kernel, static))
        modules.append(jax.export.export(jitted, platforms=["cuda"])(*arrays).mlir_module())
        if kernel is kernels.fit_kernel:
            raise LoweredError
        return jax.tree.map(lambda x: np.zeros(x.shape, x.dtype), jitted.eval_shape(*arrays))

    monkeypatch.setattr(compiler, "call", export)
    monkeypatch.setattr(kernels, "_lanes", lambda task: task.capacity)
    unit = unit_of(kind)
    task = Task(unit.source, 0, 64, (unit,), 64)
    with compiler.numerics(), assumed("cuda"):
        samples = kernels.simulate(task)
        with pytest.raises(LoweredError):
            kernels.fit(task, unit, samples)
    assert len(modules) == 2
    targets = re.findall(r"custom_call @([\w.$]+)", "".join(modules))
    assert not [name for name in targets if "callback" in name or "lapack" in name]
    assert not rough_products("".join(modules))


def rough_products(module):
    """Return the matrix products that a GPU may compute in TF32."""
    products = re.findall(r"stablehlo\.dot_general.*", module)
    return [line for line in products if "[HIGHEST, HIGHEST]" not in line]


def test_array_functions_and_their_gradients_multiply_in_full_precision():
    def fit(data):
        return ej.arrays.ols(data, ej.arrays.Model.regression(2)).params[0]

    data = np.ones((10, 3))
    assert rough_products(jax.jit(lambda x: x.T @ x).lower(data).as_text())
    module = jax.jit(jax.value_and_grad(fit)).lower(data).as_text()
    assert "dot_general" in module
    assert not rough_products(module)


@pytest.mark.skipif(jax.default_backend() == "gpu", reason="this machine has a GPU")
def test_a_missing_gpu_is_a_clear_error(command, tmp_path):
    status, _, message = command("run", "marsh-truncation", "--device", "gpu")
    assert (status, "finds no GPU" in message) == (2, True)
    assert not list(tmp_path.iterdir())


def test_chunks_are_halved_when_memory_runs_out(tmp_path, monkeypatch):
    study = linear_study(chunk_size=28)
    expected, simulate, room = run(tmp_path / "a", linear_study(chunk_size=7)), kernels.simulate, 7

    def cramped(task):
        if task.capacity > room:
            raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory allocating 9 bytes")
        return simulate(task)

    monkeypatch.setattr(kernels, "simulate", cramped)
    pd.testing.assert_frame_equal(run(tmp_path / "b", study).replications, expected.replications)
    room = 0
    with pytest.raises(ej.InputError, match="One replication with n = 20 does not fit"):
        run(tmp_path / "c", study)


def test_a_study_that_cannot_fit_is_refused_with_the_estimate(tmp_path, monkeypatch):
    monkeypatch.setattr(memory, "usable_bytes", lambda: 2 * 10**9)
    with pytest.raises(ej.InputError, match=r"needs about [\d,.]+ GB.*has 2\.0 GB"):
        run(tmp_path / "out", linear_study(), overrides={"design.n": 50_000_000})
    assert not (tmp_path / "out").exists()
    assert 1 <= memory.threads_that_fit(ej.Study(linear_study(), {"design.n": 10**6}), 64) < 64


def test_float32_is_close_recorded_and_never_mixed(tmp_path):
    study = linear_study(chunk_size=7)
    double, single = run(tmp_path / "a", study), run(tmp_path / "b", study, dtype="float32")
    assert single.manifest["precision"] == "float32"
    estimates = single.replications.estimate
    np.testing.assert_array_equal(estimates, estimates.astype(np.float32))
    np.testing.assert_allclose(estimates, double.replications.estimate, atol=1e-4)
    with pytest.raises(ej.InputError, match='--dtype was "float32" and is now "float64"'):
        run(tmp_path / "b", study)
