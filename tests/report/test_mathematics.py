"""Mathematics between dollar signs: only the safe kind gets through, and it can always be set."""

import random
import re

import pytest
from matplotlib.mathtext import MathTextParser

import entropy_jax as ej
from entropy_jax.report import escape
from entropy_jax.report.figures.lettering import mathtext
from entropy_jax.report.tables.latex import to_latex
from entropy_jax.report.tables.table import Entry, Table
from entropy_jax.specs import mathematics
from tests.report.conftest import BASE
from tests.report.test_text import compile_latex, needs_latex

UNSAFE = [
    r"$\input{secret}$",
    r"$^^5cinput$",
    r"$x}$",
    r"${x$",
    r"$a_b_c$",
    r"$x^$",
    r"$a&b$",
    "$5%$",
    r"$\\$",
    "$" + "{" * 99 + "x" + "}" * 99 + "$",
]


def random_labels(count):
    """Return every known symbol, and random strings of them, of commands and of hostile text."""
    known = [*mathematics._CHARACTERS, *mathematics._SYNONYMS]
    commands = [*mathematics._ACCENTS, *mathematics._UPRIGHT, r"\sqrt", r"\mathbf", r"\frac"]
    pieces = [*"{}{}__^^' ab1<>[]!:$\\%", "{a}", "{a b}", r"\alpha", r"\log", r"\,", *commands]
    rng = random.Random(0)
    labels = [f"$a{one} b$" for one in known] + [f"${one}{{a}}{{b}}$" for one in commands]
    labels += ["".join(rng.choices(pieces, k=rng.randint(1, 6))).join("$$") for _ in range(count)]
    return [escape.worded(rng.choice(["", "\\", "_ "]) + one) for one in labels]


def test_a_formula_in_each_format():
    label = escape.worded(r"5% of $\hat\beta_{1} ≤ x^2$")
    assert escape.latex(label) == r"5\% of $\hat{\beta}_{1}\leq x^{2}$"
    assert escape.markdown(label) == r"5% of $\hat{\beta}_{1}\leq x^{2}$"
    page = "5% of <var>β̂</var><sub>1</sub> ≤ <var>x</var><sup>2</sup>"
    assert " ".join(escape.hypertext(label).split()) == page
    assert escape.typed(label) == r"5% of $\hat\beta_{1} ≤ x^2$"


@pytest.mark.parametrize("label", UNSAFE)
def test_anything_else_stays_text_and_draws_a_warning(label):
    assert escape.worded(label) == label
    (warning,) = ej.Study(BASE | {"labels": {"first": label}}).warnings
    assert "labels.first" in warning
    assert "is printed as text" in warning


def test_prices_are_text():
    assert escape.worded("from $5 to $10") == "from $5 to $10"
    assert not ej.Study(BASE | {"labels": {"first": "from $5 to $10"}}).warnings


def test_a_name_cannot_fence_its_own_commands():
    assert escape.latex("\ufdd0\\input{a}\ufdd1") == r"\textbackslash{}input\{a\}"


def test_a_page_gets_no_tag_but_those_of_a_formula():
    labels = [*random_labels(2000), escape.worded("$<script>alert(1)</script>$")]
    tags = {tag for one in labels for tag in re.findall("</?([^>]*)>", escape.hypertext(one))}
    assert tags == {"var", "sub", "sup", "b"}


@pytest.mark.parametrize("count", [100, pytest.param(5000, marks=pytest.mark.slow)])
def test_matplotlib_sets_whatever_gets_through(count):
    fenced = [one for one in random_labels(count) if escape.FENCED.search(one)]
    assert len(fenced) > 100 + count / 20
    for label in fenced:
        assert MathTextParser("path").parse(mathtext(label)).width >= 0


@needs_latex
def test_latex_sets_whatever_gets_through(tmp_path):
    labels = [*random_labels(3000), *UNSAFE]
    table = Table(["label", "x"], [[one, Entry("1")] for one in labels], title=labels[0])
    assert "Output written" in compile_latex(tmp_path, to_latex(table))


def test_points_are_padded_into_line():
    rows = [["a", Entry("12", "(3)")], ["b", Entry("-0.125", "(0.004)")], ["c", Entry("1.5")]]
    lines = to_latex(Table(["", "x"], rows)).splitlines()
    assert [line for line in lines if line[:2] in ("a ", "b ", "c ")] == [
        r"a & 12\phantom{.000} & (3) \\",
        r"b & $-$0.125 & (0.004) \\",
        r"c & 1.5\phantom{00} & \\",
    ]
