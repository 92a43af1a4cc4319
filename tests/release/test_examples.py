"""The Python of the release's manual, and its example scripts, run unchanged.

In a page, a text block after a Python block is its output, and so is a comment after a print.
The benchmarks and ``solver_checks.py`` are not pinned: they reach into the solver to measure it.
"""

import ast
import re

import pytest

import entropy_jax as ej
from tests.release import studies
from tests.release.studies import STORED

BLOCK = re.compile(r"```python\n(.*?)```\n(?:\n```text\n(.*?)```)?", re.DOTALL)
PAGES = {p.stem: BLOCK.findall(p.read_text("utf-8")) for p in sorted(STORED.glob("manual/*.txt"))}
SCRIPTS = {path.stem: path for path in sorted(STORED.glob("scripts/*.py"))}
SOURCES = {f"{name}.md": "\n".join(code for code, _ in page) for name, page in PAGES.items()}
SOURCES |= {path.name: path.read_text("utf-8") for path in SCRIPTS.values()}
# Summaries now name their baseline, and show the unshrunk estimate too. The release's advice named
# a support that was feasible but gave an unsound fit, so that sentence is not pinned.
SINCE = re.compile(
    r" \(coefficients against priors\)|"
    r"Unshrunk: .*?\n\n|A distance is .*?\n|(Warning: The supports pull|Widen the) .*?would do\)\.",
    re.DOTALL,
)
# These print rounding errors or the end of a search, so only some of their words are fixed.
ENDINGS = {
    "float32": "other status",
    "fourier_eigenvalues": "Translog + Fourier on half of Q",
    "marsh_tuning": "n = 100",
}


@pytest.mark.parametrize("name", SOURCES)
def test_the_imports_of_an_example_resolve(name):
    nodes, names = list(ast.walk(ast.parse(SOURCES[name]))), {}
    for node in nodes:
        if isinstance(node, ast.Import | ast.ImportFrom) and "entropy_jax" in ast.unparse(node):
            exec(ast.unparse(node), names)
    assert names
    for node in nodes:
        if isinstance(node, ast.Attribute) and getattr(node.value, "id", None) in names:
            assert hasattr(names[node.value.id], node.attr), ast.unparse(node)


def test_an_old_path_gives_the_public_object():
    from entropy_jax.api_tune import tune
    from entropy_jax.specs.demand import Demand

    assert tune is ej.tune
    assert Demand is ej.arrays.Demand


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if page != "scaling"])  # Needs a cluster.
def test_a_page_prints_what_it_showed(page, tmp_path):
    end = "\nassert getattr(globals().get('fit'), 'converged', True)\nprint('<end of block>')\n"
    (tmp_path / "page.py").write_text("".join(code + end for code, _ in PAGES[page]), "utf-8")
    outputs = studies.python("page.py", tmp_path).split("<end of block>")[:-1]
    for (code, shown), printed in zip(PAGES[page], outputs, strict=True):
        if expected := shown or " ".join(re.findall(r"print\(.*  # (.*)", code)):
            assert SINCE.sub("", printed).split() == SINCE.sub("", expected).split()


@pytest.mark.slow
@pytest.mark.parametrize("name", SCRIPTS)
def test_a_script_prints_what_it_did(name, tmp_path):
    printed = studies.python(SCRIPTS[name], tmp_path)
    if name in ENDINGS:
        assert ENDINGS[name] in printed
    else:
        assert printed.split() == SCRIPTS[name].with_suffix(".txt").read_text("utf-8").split()
