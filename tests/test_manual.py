"""Run the manual's Python, and follow its links.

A text block after a Python block is its output, and so is a comment after a call of print.
"""

import re
import shutil
from pathlib import Path

import pytest

from entropy_jax.specs.design import DESIGNS
from entropy_jax.specs.estimator import ESTIMATORS
from entropy_jax.specs.statistics import STATISTICS
from entropy_jax.study.plan.bundled import CONFIGS

ROOT = Path(__file__).resolve().parents[1]
TEXTS = {
    path.relative_to(ROOT).as_posix(): path.read_text("utf-8")
    for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
}
INDEX = "docs/README.md"
BLOCK = re.compile(r"```python\n(.*?)```\n(?:\n```text\n(.*?)```)?", re.DOTALL)
QUICK = ("docs/start/tutorial.md", "docs/start/from-other-software.md")
NEEDS_A_CLUSTER = "docs/guides/scaling.md"
RUNNABLE = [page for page, text in TEXTS.items() if BLOCK.search(text) and page != NEEDS_A_CLUSTER]


@pytest.mark.parametrize(
    "page", [pytest.param(p, marks=() if p in QUICK else pytest.mark.slow) for p in RUNNABLE]
)
def test_the_code_runs_and_prints_what_the_page_shows(page, tmp_path, monkeypatch, capsys):
    shutil.copytree(CONFIGS / "data", tmp_path / "configs" / "data")
    monkeypatch.chdir(tmp_path)
    for registry in (DESIGNS, ESTIMATORS, STATISTICS):  # Forget the kinds that a page registers.
        monkeypatch.setattr(registry, "_classes", dict(registry.classes))
    names = {"__name__": "manual"}
    for code, shown in BLOCK.findall(TEXTS[page]):
        exec(compile(code, page, "exec"), names)
        printed = capsys.readouterr().out
        if expected := shown or " ".join(re.findall(r"print\(.*  # (.*)", code)):
            assert printed.split() == expected.split()
        assert getattr(names.get("fit"), "converged", True)


def prose(page):
    return re.sub(r"```.*?```", "", TEXTS[page], flags=re.DOTALL)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def links(page):
    """Yield each local link's target, as a path from the root, and its anchor."""
    path = ROOT / page
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose(page)):
        yield (path.parent / (file or path.name)).resolve().relative_to(ROOT).as_posix(), anchor


def test_every_link_resolves():
    broken = [
        f"{page}: {target}#{anchor}"
        for page in TEXTS
        for target, anchor in links(page)
        if not (ROOT / target).exists() or (anchor and anchor not in anchors(target))
    ]
    assert not broken


def test_the_index_lists_every_page():
    assert not set(TEXTS) - {"README.md", INDEX} - {target for target, _ in links(INDEX)}


def test_the_readme_leads_to_the_index():
    assert (INDEX, "") in links("README.md")


@pytest.mark.parametrize(
    ("registry", "place"),
    [
        (ESTIMATORS, "docs/families/"),
        (DESIGNS, "docs/families/"),
        (STATISTICS, "docs/reference/statistics.md"),
    ],
    ids=["estimators", "designs", "statistics"],
)
def test_every_built_in_kind_heads_a_row_of_a_table(registry, place):
    text = "\n".join(prose(page) for page in TEXTS if page.startswith(place))
    stubs = " ".join(re.findall(r"^\| ([^|]*)\|", text, re.MULTILINE))
    built_in = {kind for kind, settings in registry.classes.items() if not settings.user_code}
    assert built_in <= set(re.findall(r"`(.*?)`", stubs))
