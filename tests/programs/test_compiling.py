import gc
import os
import subprocess
import sys
import weakref
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import jax
import numpy as np
import pytest

import entropy_jax as ej
from entropy_jax.programs import cache, compiler
from tests.conftest import _FLAGS
from tests.systems import linear_study

LEVEL = "xla_backend_optimization_level"
KERNELS = ("simulate_kernel", "fit_kernel")


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("ENTROPY_JAX_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


def scale(factor, x):
    return factor * x


def call_afresh(factor=3):
    compiler._programs.clear()
    with compiler.numerics():
        return compiler.call(scale, factor, np.arange(3.0)).tolist()


def test_a_sweep_over_numbers_and_near_sizes_compiles_each_kernel_once(compilations, tmp_path):
    sweep = {
        "design.n": [10, 30, 90],
        "design.errors.sd": [1, 2],
        "estimators.gme.supports.default": [[-9, 0, 9], {"lower": -5, "upper": 8, "mean": 1}],
        "estimators.gme.weight": [0, 0.5, 1],
        "estimators.gme.error_support.sigmas": [3, 4],
    }
    study = linear_study(sweep=sweep, replications=9)
    del study["estimators"]["ols"]
    ej.run(study, out=tmp_path, progress=False, report=False)
    assert len(compilations) == len(KERNELS)
    ej.run(
        study, out=tmp_path, progress=False, report=False, replications=17, seed=1, overwrite=True
    )
    assert len(compilations) == len(KERNELS)


def test_a_stored_program_is_loaded_and_another_is_not_mistaken_for_it(compilations, folder):
    assert call_afresh() == call_afresh() == [0, 3, 6]
    assert len(compilations) == 1
    assert call_afresh(4) == [0, 4, 8]
    assert all(path.stat().st_mode & 0o077 == 0 for path in [folder, *folder.iterdir()])


def test_a_program_is_not_served_for_other_options(compilations, folder, monkeypatch):
    def call():
        with compiler.numerics():
            compiler.call(scale, 3, np.arange(3.0))

    before = compiler.options()
    call(), call()
    monkeypatch.setattr(compiler, "options", lambda _: before | {LEVEL: 1 - before[LEVEL]})
    call(), call()
    assert len(compilations) == len(list(folder.iterdir())) == 2


def test_a_study_run_as_shipped_is_optimised(run_as_shipped, monkeypatch):
    monkeypatch.setattr(compiler, "_programs", {})
    run_as_shipped(linear_study(estimators={"ols": "ols"}, replications=2))
    assert [dict(key[-1])[LEVEL] for key in compiler._programs] == [1, 1]
    flags = {flag[2:].split("=")[0] for flag in _FLAGS}
    assert flags <= compiler.options().keys()


@pytest.mark.parametrize("damage", [lambda x: b"", lambda x: x[:-9], lambda x: x[:99] + x[:98:-1]])
def test_a_damaged_entry_is_replaced(compilations, folder, damage):
    call_afresh()
    (entry,) = folder.iterdir()
    entry.write_bytes(damage(entry.read_bytes()))
    assert call_afresh() == call_afresh() == [0, 3, 6]
    assert len(compilations) == 2


def test_a_folder_that_others_can_write_to_is_not_used(compilations, folder):
    call_afresh()
    folder.chmod(0o777)
    assert call_afresh() == [0, 3, 6]
    assert len(compilations) == 2


def test_a_folder_that_cannot_be_made_or_written_is_harmless(compilations, folder, monkeypatch):
    def read_only(*arguments, **options):
        raise PermissionError

    folder.write_text("a file")
    assert call_afresh() == [0, 3, 6]
    folder.unlink()
    monkeypatch.setattr(Path, "touch", read_only)
    assert call_afresh() == [0, 3, 6]
    assert not list(folder.iterdir())


def test_the_least_recently_used_entries_go_first(compilations, folder, monkeypatch):
    call_afresh(2)
    (old,) = folder.iterdir()
    os.utime(old, (0, 0))
    monkeypatch.setattr(cache, "MAX_BYTES", 2.5 * old.stat().st_size)
    call_afresh(3), call_afresh(4)
    assert len(list(folder.iterdir())) == 2
    assert not old.exists()


@pytest.mark.slow
def test_a_new_process_runs_a_study_from_the_cache_without_tracing(folder, tmp_path):
    study = linear_study(estimators={"gjm": {"kind": "gme-gjm", "supports": {"default": [-9, 9]}}})
    script = f"""
import sys, warnings, jax, entropy_jax as ej
warnings.filterwarnings("ignore", ".*no regressor is endogenous")
events = []
jax.monitoring.register_event_duration_secs_listener(lambda *a, **k: events.append(str(k)))
results = ej.run({study!r}, out=sys.argv[1], progress=False, report=False, overwrite=True)
print(any("kernel" in event for event in events), results.summary.value.sum())
"""
    command, root = [sys.executable, "-c", script, tmp_path / "out"], Path(ej.__file__).parents[1]
    cold, warm = (
        subprocess.run(command, capture_output=True, text=True, check=True, cwd=root)
        for _ in range(2)
    )
    assert warm.stdout == cold.stdout.replace("True", "False") != cold.stdout
    assert warm.stderr == ""


def test_an_option_that_xla_does_not_know_is_left_out(compilations, monkeypatch):
    known = compiler.options()
    monkeypatch.setattr(compiler, "options", lambda _: known | {"xla_cpu_no_such_option": True})
    assert call_afresh() == [0, 3, 6]


def test_a_process_holds_only_the_programs_that_it_used_last(compilations, monkeypatch):
    def call(factor):
        return compiler.run(scale, factor, np.ones(1)).item()

    cleared = []
    monkeypatch.setattr(compiler, "MOST_PROGRAMS", 4)
    monkeypatch.setattr(jax, "clear_caches", lambda: cleared.append(True))
    assert call(2) == 2
    first = weakref.ref(*compiler._programs.values())
    for factor in range(3, 12):
        assert (call(factor), call(100)) == (factor, 100)
        assert len(compiler._programs) <= 4
    gc.collect()
    assert len(compilations) == 11  # The one in constant use was never compiled again.
    assert (first(), len(compiler._locks), len(cleared)) == (None, 0, 4)
    assert call(2) == 2


def test_threads_that_ask_together_compile_once(compilations):
    with ThreadPoolExecutor(4) as pool:
        found = pool.map(lambda _: compiler.run(scale, 7, np.ones(1)).item(), range(8))
    assert (list(found), len(compilations)) == ([7] * 8, 1)
