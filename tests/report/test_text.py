"""A user's labels stay text in every output."""

import shutil
import subprocess

import matplotlib as mpl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from markdown_it import MarkdownIt

from entropy_jax.report import escape
from entropy_jax.report.build import build_report
from entropy_jax.report.page import Page, Section, write_page
from entropy_jax.report.tables.latex import to_latex
from entropy_jax.report.tables.table import Entry, Table, to_markdown
from entropy_jax.study.store.folder import Folder

LABELS = ["<script>alert(1)</script>", "_a_b 5% & $x^$ | y", "=1+1", "[b]*\\input{c}#~"]
PARAMETER = "$\\beta_{ γ"
needs_latex = pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")


def markdown_cells(text):
    """Return the text of each inline part, and fail if any of it became markup."""
    tokens = MarkdownIt().enable(["table", "strikethrough"]).parse(text)
    parts = [token.children for token in tokens if token.type == "inline" and token.level > 1]
    assert {child.type for part in parts for child in part} <= {"text"}
    return ["".join(child.content for child in part) for part in parts]


def compile_latex(folder, body):
    preamble = r"\documentclass{article}\usepackage{booktabs,longtable}\textwidth=6.5in"
    (folder / "all.tex").write_text(
        f"{preamble}\\begin{{document}}{body}\\end{{document}}", "utf-8"
    )
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "all.tex"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, done.stdout
    return done.stdout


@pytest.fixture(scope="module")
def awkward(make_results, page):
    folder = make_results(
        name="<b>50% & more</b>",
        description='<img src="x">',
        estimators={label: {"kind": "ols"} for label in LABELS},
        parameters={PARAMETER: "x"},
        sweep={"design.n": [20, 40]},
        statistics=[{"kind": "mean", "label": "$m_$"}],
    )
    with mpl.rc_context({"text.usetex": True, "font.size": 30}):
        parsed = page(folder)
        assert (mpl.rcParams["text.usetex"], mpl.rcParams["font.size"]) == (True, 30)
    return folder, parsed


def test_labels_are_text_in_the_page(awkward):
    _, page = awkward
    assert [row[1] for row in page.tables["tables/summary"][1:5]] == LABELS
    assert "<b>50% & more</b>" in page.text
    assert "script" not in {tag for tag, _ in page.tags}


def test_the_page_refers_only_to_itself_and_to_files_beside_it(awkward):
    folder, page = awkward
    sources = [attributes["src"] for _, attributes in page.tags if "src" in attributes]
    assert len(sources) == 4
    assert all(source.startswith("data:image/png;base64,iVBOR") for source in sources)
    links = [attributes["href"] for _, attributes in page.tags if "href" in attributes]
    assert all(link.startswith("#") or (folder / link).stat().st_size for link in links)
    assert (folder / "figures/coverage.pdf").read_bytes().startswith(b"%PDF")


def test_labels_are_text_in_figures(awkward, drawn, tmp_path):
    build_report(shutil.copytree(awkward[0], tmp_path / "copy"))
    figure = drawn["sweep-design.n"]
    texts = [*figure.legends[0].get_texts(), figure.axes[0].title]
    assert [text.get_text() for text in texts] == [*LABELS, PARAMETER]
    assert not any(text.get_parse_math() or text.get_usetex() for text in texts)


def test_labels_are_text_in_markdown(awkward):
    cells = markdown_cells((awkward[0] / "tables/summary.md").read_text("utf-8"))
    assert {*LABELS, "$m_$"} <= set(cells)
    assert escape.markdown(PARAMETER) in (awkward[0] / "tables/summary.md").read_text("utf-8")


@given(st.text("ab1_*`[]()<>|&$~#\\!;= ", min_size=1).filter(lambda text: text == text.strip()))
def test_any_text_survives_a_markdown_table(text):
    assert markdown_cells(f"| {escape.markdown(text)} |\n|---|") == [text]


def test_latex_escapes():
    assert escape.latex("a_b 5% & $\n<γ>") == r"a\_b 5\% \& \$ \textless{}$\gamma$\textgreater{}"


@needs_latex
def test_the_tables_compile(awkward, tmp_path):
    tables = sorted((awkward[0] / "tables").glob("*.tex"))
    assert len(tables) == 3
    compile_latex(tmp_path, "".join(path.read_text("utf-8") for path in tables))


@needs_latex
@pytest.mark.parametrize("rows", [2, 70])
def test_a_wide_or_long_table_fits_its_pages(tmp_path, rows):
    entry = Entry("-0.123", "(0.004)", "-0.125", "differs", "a")
    header = ["p", "q", *(f"column {index % 7}" for index in range(14))]
    body = [[f"[{index // 2}]", f"*{index}", *[entry] * 14] for index in range(rows)]
    table = Table(header, body, 2, [["A"] * 7 + ["B"] * 7], title="T", notes=[("a", "A note.")])
    text = to_latex(table)
    assert text.count("$-$0.125") == to_markdown(table).count("-0.125") == 14 * rows
    log = compile_latex(tmp_path, text)
    assert "Overfull" not in log
    assert "too large" not in log


@needs_latex
def test_wide_labels_become_headings_if_that_saves_a_panel(tmp_path):
    header = ["the first condition", "the second condition", "estimator", *"abcdef"]
    cells = [Entry("0.123", "(0.004)")] * 6
    body = [[a, b, estimator, *cells] for a in "12" for b in "34" for estimator in "xyz"]
    text = to_latex(Table(header, body, 3, title="T"))
    assert text.count(r"\begin{tabular}") == 1
    assert text.count("{the first condition = 2, the second condition = 3}") == 1
    assert "Overfull" not in compile_latex(tmp_path, text)


def test_distinct_names_get_distinct_files_inside_the_folder(tmp_path):
    names = ["a/b", "a?b", "A-B", "a-b-2", "../../up"]
    tables = [Table(["c"], [[Entry("1")]], 0, name=name, title=name) for name in names]
    write_page(Folder(tmp_path), Page("t", [], [Section("s", tables)]))
    files = list((tmp_path / "tables").glob("*.md"))
    assert len({path.name.casefold() for path in files}) == len(names)
    assert {path.read_text().splitlines()[0] for path in files} == {f"**{n}**" for n in names}
