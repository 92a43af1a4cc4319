"""Write ``stored/`` with the code of the release. From this repository's root:

    git worktree add ../release d90b185
    PYTHONPATH=../release python tests/release/make.py [PART ...]

This is for pinning more cases. Never run it to make a failing test pass.
"""

import builtins
import inspect
import json
import pickle
import re
import shutil
import subprocess
import sys
import tempfile
from contextlib import nullcontext
from pathlib import Path
from unittest import mock

import jax

import entropy_jax as ej

# The release has a package called tests too, which must not hide this one.
RELEASE = Path(ej.__file__).resolve().parents[1]
sys.path.insert(0, str(Path(__file__).resolve().parents[2]))

from tests.release import fits, studies, surface  # noqa: E402
from tests.release.studies import STORED, STUDIES  # noqa: E402

COMMIT = "d90b185"
SCRIPTS = (
    "armington",
    "equilibrium",
    "float32",
    "fourier_eigenvalues",
    "marsh_tuning",
    "plugin_study",
)
REFITS = ("bootstrap", "cross_validate", "sensitivity", "entropy_ratio_test", "likelihood_ratio")
EXAMPLE = re.compile(r"```python\n.*?```\n(?:\n```text\n.*?```\n)?", re.DOTALL)


def write(name, text):
    (STORED / name).parent.mkdir(parents=True, exist_ok=True)
    (STORED / name).write_text(text, "utf-8")


def write_json(name, data):
    """Write a line for each entry of the two outer mappings."""

    def lines(value, depth):
        if depth == 2 or not isinstance(value, dict) or not value:
            return json.dumps(value, ensure_ascii=False, allow_nan=False)
        rows = [f"{' ' * depth} {json.dumps(k)}: {lines(v, depth + 1)}" for k, v in value.items()]
        return "{\n" + ",\n".join(rows) + f"\n{' ' * depth}}}"

    write(name, lines(data, 0) + "\n")


def pin_surface():
    """This comes first, before any plugin has added its kinds."""
    keys = surface.yaml_keys()
    places = {
        "designs": "design",
        "estimators": "estimators.*",
        "statistics": "statistics",
        "technologies": "design[factor-demand].technology",
    }
    kinds = {
        role: re.findall(rf"^{re.escape(place)}\[([^]]+)\]$", "\n".join(keys), re.MULTILINE)
        for role, place in places.items()
    }
    write_json("kinds.json", kinds)
    model = surface.yaml_keys("--model")
    found = {"names": surface.names(), "commands": surface.commands()}
    write_json("surface.json", found | {"study": keys, "model": model})


def pin_examples():
    for page in [RELEASE / "README.md", *RELEASE.glob("docs/*.md")]:
        if examples := EXAMPLE.findall(page.read_text("utf-8")):
            write(f"manual/{page.stem}.txt", "\n".join(examples))
    for script in SCRIPTS:
        write(f"scripts/{script}.py", (RELEASE / "experiments" / f"{script}.py").read_text("utf-8"))


def pin_outputs():
    for script in ("armington", "equilibrium", "plugin_study"):
        with tempfile.TemporaryDirectory() as scratch:
            printed = studies.python(STORED / "scripts" / f"{script}.py", Path(scratch))
        write(f"scripts/{script}.txt", printed)


def pin_folders():
    shutil.rmtree(STORED / "folders", ignore_errors=True)
    for name in STUDIES:
        studies.run(name, STORED / "folders" / name)


def pin_samples():
    for name in STUDIES:
        with tempfile.TemporaryDirectory() as scratch:
            studies.write_sample(name, STORED / "folders" / name, Path(scratch, "sample.csv"))
            write(f"samples/{name}.csv", Path(scratch, "sample.csv").read_text("utf-8"))


class WouldRefitError(Exception):
    """A method got past its checks, so the result offers it."""


def record(result, in_full):
    """Sort a result's members into those that give a value and those that only raise."""
    values, methods, errors = {}, {}, {}
    no_refit = mock.patch("entropy_jax.study.compiler.program", side_effect=WouldRefitError)
    for member in fits.public(result):
        is_method = inspect.isfunction(getattr(type(result), member, None))
        try:
            if not is_method or fits.arguments(result, member) is not None:
                with no_refit if member.startswith(REFITS) and not in_full else nullcontext():
                    values[member] = fits.use(result, member)
        except WouldRefitError:
            pass
        except (ej.InputError, ej.FitError, AttributeError) as error:
            bases = [one.__name__ for one in type(error).__mro__[:-3]]
            errors[member] = [one for one in bases if one in (*ej.__all__, *dir(builtins))]
            continue
        if is_method:
            methods[member] = surface.signature(getattr(result, member))
    return {"values": fits.plain(values), "methods": methods, "errors": errors}


def pin_fits():
    for name in fits.FITS:
        write_json(f"fits/{name}.json", record(fits.make(name), name in fits.IN_FULL))


def pin_pickles():
    """The release cannot pickle a Study, or the fit of a plugin."""
    for name in fits.PICKLED:
        (STORED / "pickles" / f"{name}.pickle").write_bytes(pickle.dumps(fits.make(name)))
    support = ej.arrays.Support.from_points
    with jax.enable_x64(True):
        rows, model = fits.DATA[["y", "x1", "x2"]].to_numpy(), ej.arrays.Model.regression(2)
        estimate = ej.arrays.gme(rows, model, support([-10, 0, 10]), support([-8, 0, 8]))
    estimate, members = jax.device_get(estimate), ["params", "cov", "std_errors", "status"]
    write_json("pickles/estimate.json", fits.plain({m: fits.use(estimate, m) for m in members}))
    (STORED / "pickles" / "estimate.pickle").write_bytes(pickle.dumps(estimate))


PARTS = {
    "surface": pin_surface,
    "examples": pin_examples,
    "outputs": pin_outputs,
    "folders": pin_folders,
    "fits": pin_fits,
    "pickles": pin_pickles,
    "samples": pin_samples,
}


def git(*arguments):
    return subprocess.check_output(["git", "-C", RELEASE, *arguments], text=True)


if __name__ == "__main__":
    if not git("rev-parse", "HEAD").startswith(COMMIT) or git("status", "--porcelain", "-uno"):
        sys.exit(f"Put a clean checkout of {COMMIT} on PYTHONPATH. {RELEASE} is not one.")
    if unknown := set(sys.argv[1:]) - set(PARTS):
        sys.exit(f"There is no part {min(unknown)}. Choose from {', '.join(PARTS)}.")
    for part, pin in PARTS.items():
        if part in (sys.argv[1:] or PARTS):
            pin()
