"""What a study does on a GPU, with the CPU standing in for one."""

import re
from types import SimpleNamespace

import jax
import numpy as np
import pytest

import entropy_jax as ej
from entropy_jax.cli import benchmark as cli
from entropy_jax.programs import compiler, devices
from entropy_jax.study.plan.units import Task
from entropy_jax.study.run import benchmark, compute, kernels
from entropy_jax.study.store.chunks import Chunk
from tests.systems import linear_study


@pytest.fixture
def card(monkeypatch):
    """Take the paths of a card, and return its memory's statistics for the test to fill."""
    statistics, crowding = {}, devices.crowding
    mock = SimpleNamespace(device_kind="Mock card", memory_stats=lambda: statistics)
    monkeypatch.setattr(devices, "cards", lambda kind: [] if kind == "cpu" else [mock])
    monkeypatch.setattr(devices, "crowding", lambda program, _: crowding(program, mock))
    return statistics


def task_of(label, count, capacity, dtype="float64"):
    units = ej.Study(linear_study(replications=count)).units
    unit = next(unit for unit in units if unit.label == label)
    return Task(unit.source, 0, count, (unit,), capacity, dtype)


def chunks_of(task):
    return [chunk for _, chunk in compute.compute(task, None)]


def test_a_chunk_is_sized_by_what_its_programs_need(card, monkeypatch):
    monkeypatch.setattr(kernels, "_lanes", lambda task: task.capacity)
    task = task_of("ols", 64, 4096)
    (whole,) = chunks_of(task)  # The card reports no limit.
    with compiler.numerics():
        programs = [kernels.prepare(task._replace(capacity=64), one) for one in (None, *task.units)]
    needed = max(
        plan.argument_size_in_bytes + plan.temp_size_in_bytes + plan.output_size_in_bytes
        for plan in (program.memory_analysis() for program in programs)
    )
    for limit, in_use, sizes in [(2, 0, [64]), (0.7, 0, [16] * 4), (9, 8.65, [16] * 4)]:
        card.update(bytes_limit=limit * needed, bytes_in_use=in_use * needed)
        found = chunks_of(task_of("ols", 64, 4096))
        assert [len(chunk.status) for chunk in found] == sizes
        np.testing.assert_allclose(np.vstack([chunk.estimate for chunk in found]), whole.estimate)


@pytest.mark.parametrize("dtype", ["float64", pytest.param("float32", marks=pytest.mark.slow)])
def test_nothing_goes_to_the_host_inside_a_regrouped_chunk(card, monkeypatch, dtype):
    task, call, programs = task_of("gme", 256, 256, dtype), compiler.call, []
    (expected,) = chunks_of(task._replace(stop=7, capacity=7))

    def guarded(kernel, static, *arrays):
        programs.append(compiler.program(kernel, static, *arrays).as_text())
        # The guard lets a CPU's arrays through, so the samples and the code are checked too.
        if kernel is kernels.fit_kernel:
            assert all(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(arrays[1]))
        with jax.transfer_guard_device_to_host("disallow_explicit"):
            return jax.block_until_ready(call(kernel, static, *arrays))

    monkeypatch.setenv("ENTROPY_JAX_CACHE", "off")
    monkeypatch.setattr(kernels, "_lanes", lambda task: task.capacity)
    monkeypatch.setattr(compiler, "call", guarded)
    (found,) = chunks_of(task)
    assert " sort(" in programs[1]
    assert not re.search(r'custom_call_target="[^"]*callback| (outfeed|send)\(', "".join(programs))
    np.testing.assert_array_equal(found.iterations[:7], expected.iterations)
    tolerance = 1e-10 if dtype == "float64" else 1e-4
    np.testing.assert_allclose(found.estimate[:7], expected.estimate, atol=tolerance)


@pytest.fixture
def quick(monkeypatch):
    monkeypatch.setattr(cli, "CASES", [("OLS", "collinearity", "ols", 10)])


def test_the_benchmark_times_a_cpu_alone(command, quick, monkeypatch, tmp_path):
    monkeypatch.setattr(devices, "cards", lambda kind: [])
    status, printed, _ = command("benchmark", "--seconds", 0.01)
    assert (status, "GPU: none" in printed, "agree" in printed) == (0, True, False)
    assert re.search(r"\| OLS \| 10 \| [\d.]+ \| [1-9][\d,]* \|\n", printed)
    assert not list(tmp_path.iterdir())
    assert command("benchmark", "--seconds", "nan")[0] == 2


def test_the_benchmark_says_whether_the_devices_agree(command, quick, card, monkeypatch):
    monkeypatch.setattr(devices, "chunk_bytes", lambda kind: None)
    status, printed, _ = command("benchmark", "--seconds", 0.01)
    assert (status, "1 × Mock card" in printed, "devices agree" in printed) == (0, True, True)
    measure = benchmark.measure

    def faulty(case, device, seconds):
        timing = measure(case, device, seconds)
        estimate = timing.fits.estimate.copy()
        estimate[5, 0] += 1e-3 * (device != "cpu")
        return timing._replace(fits=timing.fits._replace(estimate=estimate))

    monkeypatch.setattr(benchmark, "measure", faulty)
    status, printed, _ = command("benchmark", "--seconds", 0.01)
    assert (status, "DISAGREE: OLS, 1 fit." in printed) == (1, True)


def test_a_status_or_a_missing_number_is_a_difference_but_an_unsettled_fit_is_not():
    ones, codes = np.ones((4, 2)), np.zeros(4, int)
    one = Chunk(**dict.fromkeys(Chunk._fields))
    one = one._replace(estimate=ones, std_error=ones, status=codes, flags=np.array([0, 0, 0, 8]))
    other = one._replace(
        estimate=np.array([[1, 1 + 1e-9], [1, np.nan], [1, 1], [5, 5]]), status=np.eye(4)[2]
    )
    assert benchmark.compare(one, other) == (2, pytest.approx(1e-9))
