import gc
import itertools
import json
import os
from importlib import metadata
from pathlib import Path

# The tests compile many small programs and run each briefly, so compile them cheaply. These flags
# reach only what a test compiles for itself: compiler.options overrides each of them.
_FLAGS = ["--xla_backend_optimization_level=0", "--xla_cpu_parallel_codegen_split_count=1"]
if metadata.version("jaxlib").startswith("0.10."):
    _FLAGS.append("--xla_cpu_use_fusion_emitters=false")
os.environ["XLA_FLAGS"] = " ".join([*_FLAGS, os.environ.get("XLA_FLAGS", "")]).strip()
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ["ENTROPY_JAX_CACHE"] = "off"
gc.set_threshold(100_000)

import jax  # noqa: E402
import pandas as pd  # noqa: E402
import pytest  # noqa: E402
from hypothesis import settings  # noqa: E402

import entropy_jax as ej  # noqa: E402
from entropy_jax.programs import compiler  # noqa: E402

jax.config.update("jax_enable_x64", True)
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")

pytest_plugins = ["tests.samples"]
CASES = Path(__file__).resolve().parents[2] / "shared" / "cases"


@pytest.fixture(autouse=True)
def _cheap_kernels(request, monkeypatch):
    """Leave kernels unoptimised too, but in slow tests, those marked optimised and subprocesses."""
    marked = any(map(request.node.get_closest_marker, ("slow", "optimised")))
    if not marked and "run_as_shipped" not in request.fixturenames:
        shipped = compiler.options
        monkeypatch.setattr(compiler, "options", lambda work="batch": shipped("small"))


@pytest.fixture
def run_as_shipped(tmp_path):
    """Return ``ej.run``, into a new folder and with the compiler's options that users get."""
    folders = (tmp_path / f"shipped-{number}" for number in itertools.count())
    return lambda study, **more: ej.run(
        study, **{"out": next(folders), "report": False, "progress": False} | more
    )


@pytest.fixture
def released_flags(monkeypatch):
    """Make studies leave out the flag that the first release did not have, to compare with it."""
    from entropy_jax.study.run import kernels

    fit = kernels.fit

    def without(*arguments):
        chunk = fit(*arguments)
        return chunk._replace(flags=chunk.flags & ~int(ej.arrays.Flag.DOMINANT_ROWS))

    monkeypatch.setattr(kernels, "fit", without)


@pytest.fixture
def case():
    """Return a function that gives a reference case's data and expected results by name."""

    def read(name):
        if not (CASES / name).is_dir():
            pytest.skip(f"the reference case {name} is not beside this checkout")
        expected = json.loads((CASES / name / "expected.json").read_text("utf-8"))
        return pd.read_csv(CASES / name / "data.csv"), expected

    return read


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    """Return a function that runs entropy-jax in an empty folder: (status, stdout, stderr)."""
    from entropy_jax.cli.main import main

    monkeypatch.chdir(tmp_path)

    def call(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return stop.value.code, *capsys.readouterr()

    return call
