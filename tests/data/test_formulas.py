import tracemalloc
from itertools import combinations

import formulaic
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from entropy_jax.data.formulas import build
from entropy_jax.data.terms import parse_equation
from entropy_jax.specs.errors import InputError


@pytest.fixture
def frame():
    numbers = np.random.default_rng(5).uniform(1, 2, (24, 4))
    table = pd.DataFrame(numbers, columns=["y", "x", "z", "w"], index=range(101, 125))
    return table.assign(g=list("abc") * 8, h=["u", "v"] * 12, k=[1, 2, 3, 4] * 6)


def named(dataset):
    return pd.DataFrame(dataset.values, dataset.index, dataset.model.variables)


@pytest.mark.parametrize(
    "right",
    [
        "x + log(z) + I(x**2 / w)",
        "g * x",
        "0 + g + h",
        "g:h + x",
        "(x + z + g)**2 - z:g",
        "C(k) + np.sqrt(x):h",
        "poly(x, 3) + scale(z) + center(w)",
        "bs(x, df=5):h",
    ],
)
def test_columns_agree_with_formulaic_evaluating_python(frame, right):
    expected = formulaic.model_matrix(right, frame)
    dataset = build(f"y ~ {right}", frame)
    assert dataset.model.equations[0].terms == tuple(expected.columns)
    assert_allclose(dataset.values[:, 1:], expected.to_numpy(float), atol=1e-14)


def test_comparisons_bases_and_carets(frame):
    table = named(build("y ~ I(g == 'b') + I(k > 2 and x < 1.5) + I(x^2 + 1)", frame))
    assert_array_equal(table.iloc[:, 2], frame.g == "b")
    assert_array_equal(table.iloc[:, 3], (frame.k > 2) & (frame.x < 1.5))
    assert_allclose(table.iloc[:, 4], frame.x**2 + 1)
    terms = build("y ~ C(k, base=3)", frame).model.equations[0].terms
    assert [term[-2] for term in terms[1:]] == ["1", "2", "4"]


@pytest.mark.parametrize("name", ["yield", "unit price", "Sepal.Length", "coût", "µ", "C", "log"])
def test_awkward_names(frame, name):
    renamed = frame.rename(columns={"x": f" {name} "})
    written = f"`{name}`" if " " in name else name
    dataset = build(f"y ~ {written} + log({written})", renamed)
    assert dataset.model.variables[2:] == (name, f"log({written})")
    assert_allclose(dataset.values[:, 3], np.log(frame.x))


def test_a_dot_means_the_other_columns(frame):
    dataset = build("log(y) ~ . - g - h", frame, keep=["w"])
    assert dataset.model.variables == ("log(y)", "Intercept", "x", "z", "k")


def test_lags_are_taken_before_rows_are_dropped(frame):
    frame.loc[105, "y"] = np.nan
    table = named(build("y ~ lag(x, 2) + diff(log(z))", frame))
    assert list(frame.index.difference(table.index)) == [101, 102, 105]
    assert_array_equal(table["lag(x, 2)"], frame.x.shift(2)[table.index])
    assert_allclose(table["diff(log(z))"], np.log(frame.z).diff()[table.index])


@given(st.lists(st.tuples(st.integers(0, 23), st.sampled_from("yxzwg")), max_size=6))
def test_gaps_give_what_the_complete_rows_give(gaps):
    numbers = np.random.default_rng(1).uniform(1, 2, (24, 4))
    table = pd.DataFrame(numbers, columns=list("yxzw")).assign(g=list("abc") * 8)
    for row, column in gaps:
        table.loc[row, column] = None
    settings = {"exogenous": ["z", "g"], "keep": ["w"]}
    found = build("y ~ scale(x) + g", table, **settings)
    expected = build("y ~ scale(x) + g", table.dropna(), **settings)
    assert found.dropped == len({row for row, _ in gaps})
    assert_array_equal(found.values, expected.values)
    assert_array_equal(table.w.iloc[found.rows], table.dropna().w)


def test_a_dropped_row_brings_no_level_and_no_fault(frame):
    frame.loc[101, ["y", "x", "g"]] = [np.nan, -1.0, "rare"]
    assert build("y ~ log(x) + g", frame).model.variables[3:] == ("g[T.b]", "g[T.c]")


def test_systems_and_instruments(frame):
    equations = {"demand": "y ~ x + z", "supply": "x ~ y + w"}
    model = build(equations, frame).model
    assert model.exogenous == ("Intercept", "z", "w")
    assert model.parameters[1].name == "demand.x"
    model = build("y ~ x + z", frame, exogenous=["z", "g", "log(w)"]).model
    assert model.exogenous == ("Intercept", "z", "g[T.b]", "g[T.c]", "log(w)")
    assert model.endogenous == ("y", "x")
    with pytest.raises(InputError, match="'x' heads an equation"):
        build(equations, frame, exogenous=["x"])


def test_instruments_keep_full_rank_without_a_constant(frame):
    dataset = build("y ~ 0 + g + x + z:w", frame, exogenous=["h", "g", "w:z"])
    assert dataset.model.endogenous == ("y", "x")
    instruments = named(dataset)[list(dataset.model.exogenous)]
    assert np.linalg.matrix_rank(instruments) == instruments.shape[1] == 5


def test_new_data_get_the_fitted_transforms_and_levels(frame):
    dataset = build("y ~ scale(x) + poly(z, 2) + g:w + C(k) + I(h == 'u')", frame)
    new = frame.iloc[[7, 2, 3]].drop(columns="y").astype({"k": float})
    new.loc[104, "w"] = np.nan
    found = pd.DataFrame(dataset.regressors(new))
    assert_allclose(found[:2], named(dataset).iloc[[7, 2], 1:])
    assert found.iloc[2].isna().all()
    assert pd.DataFrame(dataset.regressors(new[2:])).isna().all(axis=None)
    with pytest.raises(InputError, match="row 108: g is 'd', which the fitted data never had"):
        dataset.regressors(new.assign(g="d"))


@pytest.mark.parametrize(
    "term",
    [
        "open('ran', 'w')",
        "I(open('ran', 'w'))",
        "{__import__('os').mkdir('ran')}",
        "np.save('ran', x)",
        "x.to_csv('ran')",
        "I(x.values)",
        "I(x[0])",
        "I((lambda: x)())",
        "I([a for a in x])",
        "I(f'{x}')",
        "C(g, base=open('ran', 'w'))",
        "I(9**9**9**9)",
        "I('a' * 10**10)",
        "poly(x, 10000000)",
        "I(" + "-" * 500 + "x)",
        "I(" + "x+" * 5000 + "x)",
    ],
    ids=lambda term: term[:30],
)
def test_a_formula_runs_no_code(frame, term, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError):
        build(f"y ~ {term}", frame)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ log(xx)", r"formula: there is no column 'xx'.* Did you mean 'x'"),
        ("y ~ log(k - 1)", r"row 101: log\(k - 1\) has no finite value, because k - 1 is 0"),
        ("y ~ I(x / (k - 2))", "row 102: .* k - 2 is 0"),
        ("y ~ ln(x)", "Did you mean 'log'"),
        ("y ~ x + x^2", r"write I\(x\*\*2\)"),
        ("y ~ x | z", "under exogenous"),
        ("x + z", "no response"),
        ("y + x ~ z", "one response"),
        ("y ~ y + x", "both sides"),
        ("y ~ 0", "nothing to estimate"),
        ("y ~ [)", "cannot be read"),
        ("y ~ not", "backticks"),
        ("y ~ x z", "cannot be read"),
        ("g ~ x", "row 101: 'g' holds 'a'"),
        ("y ~ I(k == '1')", "compares text with a number"),
        ("y ~ C(g, base='d')", "no row used has the value 'd'"),
        ("y ~ C(x > 0)", "in every row used"),
        ("y ~ lag(x, 24)", "no row is complete"),
        ("y ~ C(x):C(z):C(w):C(y)", "too many"),
    ],
)
def test_faults_are_explained(frame, formula, message):
    with pytest.raises(InputError, match=message):
        build(formula, frame)


@pytest.mark.parametrize("dtype", [object, "string"])
def test_a_stray_word_never_makes_categories(frame, dtype):
    frame["x"] = frame.x.astype(dtype)
    assert_array_equal(build("y ~ x", frame).values[:, 2], frame.x.map(float))
    frame.loc[101:115, "x"] = "."
    frame.loc[120, "x"] = "oops"
    with pytest.raises(InputError, match="row 120: 'x' holds 'oops', which is not a number"):
        build("y ~ x", frame)
    assert build("y ~ z", frame).dropped == 0
    assert "C(x)[T.oops]" in build("y ~ C(x)", frame).model.variables


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ([1.0] * 23 + [np.inf], "row 124: x is infinite"),
        ([f"{i},5" for i in range(24)], "row 101: 'x' holds '0,5'"),
        (pd.date_range("2000", periods=24), "holds dates"),
        (pd.period_range("2000", periods=24, freq="Q"), "holds dates"),
        (["north", "south"] * 11 + ["north", "South"], "row 124: 'x' holds 'South' here"),
    ],
)
def test_doubtful_columns_are_refused(frame, values, message):
    with pytest.raises(InputError, match=message):
        build("y ~ x", frame.assign(x=values))


@pytest.mark.parametrize(("rows", "width"), [(50, 2000), (200_000, 10)])
def test_large_tables(rows, width):
    numbers = np.random.default_rng(0).normal(size=(rows, width + 1))
    table = pd.DataFrame(numbers).add_prefix("x")
    if rows > width:
        tracemalloc.start()
    dataset = build("x0 ~ 0 + " + " + ".join(table.columns[1:]), table)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert_array_equal(dataset.values, numbers)
    assert peak < 3 * numbers.nbytes


@pytest.mark.parametrize(
    "right",
    [
        "(a + b + c + d + e)**8",
        "(a + b + c + d + e)**99",
        "(a * b * c * d * e)**9",
        " * ".join(["(a + b + c + d + e)"] * 9),
        f"(. - {' - '.join(f'x{i}' for i in range(30))})**5",
    ],
)
def test_only_distinct_terms_are_counted(right):
    terms = parse_equation(f"y ~ 0 + {right}", [*"yabcde", *(f"x{i}" for i in range(30))])[1]
    subsets = [one for size in range(1, 6) for one in combinations("abcde", size)]
    assert sorted(tuple(sorted(term)) for term in terms) == sorted(subsets)


@pytest.mark.parametrize(
    "right", ["(c + a + d + b)**6", "(b:a + c + a)**5 * (d + a)", "(b + a):(a + c)"]
)
def test_products_have_the_order_and_names_that_formulaic_gives(right):
    expected = [str(term) for term in formulaic.Formula(f"0 + {right}")]
    assert [":".join(term) for term in parse_equation(f"y ~ 0 + {right}", [])[1]] == expected


@pytest.mark.parametrize("right", ["(.)**9", "(.) * (.) * (.)"])
def test_a_formula_that_explodes_is_refused(right):
    with pytest.raises(InputError, match="over 100,000 terms"):
        parse_equation(f"y ~ {right}", [f"x{i}" for i in range(90)])


@given(
    names=st.lists(st.sampled_from(["y", "a", "b_1", "in", "yield", "é", "a.b", "C"]), min_size=2),
    constant=st.sampled_from(["", "0 + ", "1+"]),
    plus=st.sampled_from(["+", " + ", "  +"]),
)
def test_a_plain_sum_is_read_as_formulaic_reads_it(names, constant, plus):
    def outcome(brackets):
        formula = f"{names[0]} ~ {constant}{brackets.format(plus.join(names[1:]))}"
        try:
            return parse_equation(formula, names)
        except InputError as error:
            return str(error)

    assert outcome("{}") == outcome("({})")
