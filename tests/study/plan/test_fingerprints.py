import runpy
import sys

import pytest

from entropy_jax.study.plan import plugins
from entropy_jax.study.plan.fingerprints import fingerprint

# Comprehensions, f-strings, annotations and handlers compile differently in each Python.
SOURCE = """
import dataclasses, functools, math
from os.path import join
SCALE, SHIFT = 1.5, [2]
first, second = lambda x: x + 3, lambda x: x - 10

@dataclasses.dataclass
class Rule:
    size: int = 4
    def __call__(self, x): return self.size * x

@functools.cache
def helper(x):
    def inner(y: float) -> float:
        return y * SHIFT[0]
    try:
        return [inner(x) + SCALE for _ in range(5) if x in {"a", None}]
    except ValueError:
        return f"{x!r:>{SCALE}} and {'é'} {x:.6f}", join

def f(x, *, a=7, chosen=first):
    return helper(x) + Rule()(a) + math.pi + (lambda: 8)() + chosen(x)
"""


@pytest.fixture
def define(tmp_path):
    def call(text):
        (tmp_path / "mine.py").write_text(text, "utf-8")
        plugins.load_plugins([tmp_path / "mine.py"])
        file = str(tmp_path / "mine.py")
        return next(x.f for x in list(sys.modules.values()) if vars(x).get("__file__") == file)

    return call


def test_every_python_gives_the_same_hash(define):
    """``make test-versions`` runs this in others. A new value makes users' folders refit."""
    assert fingerprint(define(SOURCE)) == "c275b0df92c61bc752ff"


def test_layout_does_not_count_and_every_edit_does(define):
    plain = fingerprint(define(SOURCE))
    spaced = SOURCE.replace("+ SCALE for", "+ (SCALE)  # Remark.\n for").replace('"a"', "'a'")
    assert fingerprint(define(f"\n\nUNUSED = 1\n{spaced}")) == plain
    edits = [(digit, "9") for digit in "12345678"] + [("=first", "=second"), ("math.pi", "math.e")]
    found = {fingerprint(define(SOURCE.replace(*edit))) for edit in edits}
    assert len(found - {plain}) == len(edits)


def test_the_hash_is_of_the_code_that_runs_and_not_of_a_later_edit(define, tmp_path):
    edited = SOURCE.replace("lambda: 8", "lambda: 88")
    loaded = define(SOURCE)
    before = fingerprint(loaded)
    (tmp_path / "mine.py").write_text(edited, "utf-8")
    assert fingerprint(loaded) == before

    script = tmp_path / "script.py"
    script.write_text(SOURCE, "utf-8")
    old = runpy.run_path(str(script))["f"]
    script.write_text(edited, "utf-8")
    assert fingerprint(old) != fingerprint(runpy.run_path(str(script))["f"])
