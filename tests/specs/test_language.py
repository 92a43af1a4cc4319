"""The expression language against Python's own arithmetic, and on any text at all."""

import math
import random
import re

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import stats

from entropy_jax.core.relations import Restrictions
from entropy_jax.data.formulas import build
from entropy_jax.specs.design import DESIGNS
from entropy_jax.specs.errors import InputError
from entropy_jax.specs.expressions import (
    FUNCTIONS,
    Vocabulary,
    evaluate,
    parse,
    parse_equation,
    parse_relations,
)

POINT = {"a": 0.83, "b": -1.37, "c": 2.11}
PYTHON = {name: getattr(math, name) for name in FUNCTIONS if hasattr(math, name)} | {
    "abs": abs,
    "sign": lambda x: (x > 0) - (x < 0),
    "arcsinh": math.asinh,
    "logistic": lambda x: 1 / (1 + math.exp(-x)),
    "normal_cdf": lambda x: math.erfc(-x / 2**0.5) / 2,
    "min": min,
    "max": max,
    "minimum": min,
    "maximum": max,
    "where": lambda condition, a, b: a if condition else b,
}


def written(chance, depth):
    """Return text that Python reads alike. Few brackets leave much to precedence."""

    def inner():
        return written(chance, depth - 1)

    def test():
        return f"{inner()} {chance.choice(['<', '<=', '>', '>=', '==', '!='])} {inner()}"

    kind = chance.random()
    if not depth or kind < 0.1:
        return chance.choice([*POINT, "2.", ".7", "3e-1", "1.25"])
    if kind < 0.6:
        return inner() + chance.choice(["+", " - ", "*", " / ", "**", "*-", "-+"]) + inner()
    if kind < 0.7:
        return chance.choice(["-{}", "({})", "(({})//.37)", "(({})%.37)", "a//c*{}"]).format(
            inner()
        )
    if kind < 0.8:
        form = chance.choice(["{}", "not {}", "{} or not {} and {}", "({}) | ({}) & ({})"])
        return f"({form.format(*(test() for _ in range(form.count('{}'))))})"
    name = chance.choice(list(FUNCTIONS))
    return f"{name}({', '.join(inner() for _ in FUNCTIONS[name].split(','))})"


def cases(count, seed=0):
    """Yield text with its value by Python, where that is a real number of moderate size."""
    chance = random.Random(seed)
    while count:
        text = written(chance, 3)
        try:
            value = float(eval(text, PYTHON | POINT))
        except (ArithmeticError, ValueError, TypeError):
            continue
        if abs(value) < 1e6 and re.search(r"\b[abc]\b", text):
            count -= 1
            yield chance.choice([text, text.replace("**", "^")]), value


def value_of(text, xp=np):
    parsed = parse(text, Vocabulary(POINT))
    return evaluate(parsed.over(list(POINT)), xp.asarray([*POINT.values()]), parsed.numbers, xp)


def test_numpy_gives_pythons_values():
    compared = 0
    for text, expected in cases(1500):
        if not np.isnan(found := value_of(text)):  # Python can pass through a complex number.
            assert found == pytest.approx(expected, rel=1e-9, abs=1e-12), text
            compared += 1
    assert compared > 1480


def test_jax_and_restrictions_give_the_same_values():
    texts = [text for text, _ in cases(12, seed=1)] + ["logistic(a) + normal_cdf(b) + max(a, b, c)"]
    expected = list(map(value_of, texts))
    np.testing.assert_allclose(jax.jit(lambda: [value_of(x, jnp) for x in texts])(), expected)
    restrictions = Restrictions.of(parse_relations(", ".join(f"{x} = 0" for x in texts), "abc"))
    np.testing.assert_allclose(restrictions(np.array([*POINT.values()])), expected, atol=1e-14)


def test_a_formula_gives_the_same_values():
    frame = pd.DataFrame({"y": [1.0]} | {name: [value] for name, value in POINT.items()})
    for text, expected in cases(60, seed=2):
        assert build(f"y ~ 0 + I({text})", frame).values[0, 1] == pytest.approx(expected), text


def test_where_in_a_formula_needs_only_the_branch_that_it_takes():
    frame = pd.DataFrame({"y": [1.0, 2, 3], "x": [-1.0, 1, 3]})
    values = build("y ~ 0 + where(x > 0, log(x), center(x)) + normal_cdf(x)", frame).values
    np.testing.assert_allclose(values[:, 1:].T, [[-2, 0, np.log(3)], stats.norm.cdf(frame.x)])


def test_a_comparison_does_not_hide_what_is_not_a_number():
    assert np.isnan(
        [value_of(x) for x in ("log(b) > 0", "not log(b)", "where(log(b), 1, 2)")]
    ).all()


def test_the_structure_has_no_name_and_no_number():
    first = parse_equation("q = 2*`net pay`^alpha", Vocabulary())
    second = parse_equation("y=3 × x**b", Vocabulary())
    assert (first.names, first.numbers) == (("q", "net pay", "alpha"), (2.0,))
    assert {first.over(first.names): 1}[second.over(second.names)]


def test_extra_functions_take_named_and_omitted_arguments_and_know_their_places():
    parsed = parse("f(1, z=3) + f(2)", Vocabulary(functions={"f": "x, y=0, z=0"}))
    assert [parsed.written(x) for x in parsed.nodes() if x[0] == "f"] == ["f(1, z=3)", "f(2)"]
    calls = []
    evaluate(parsed.tree, [], parsed.numbers, np, {"f": lambda *given: calls.append(given) or 0})
    assert calls == [(1, None, 3), (2, None, None)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a + cc", "in 'a + cc' at character 5, there is no name 'cc'. Did you mean 'c'?"),
        ("ln(a)", "Did you mean 'log'?"),
        ("a(1 + b)", "To multiply, write a*(…)."),
        ("exp", "For the function, write exp(x)."),
        ("2 a", "at character 3, expected an operator"),
        ("where(a = 1, b, c)", "To compare two values, write =="),
        ("0 < a < 1", "Join single comparisons with 'and'"),
        ("min(a)", "min has 1 argument: write it as min(a, b, …)."),
        ("log(a, 2)", "log has 2 arguments: write it as log(x)."),
        ("log(a, base=2)", "write it as log(x)."),
        ("`a + 1", "backtick is not closed"),
        ("a == 'x'", "expected a name or a number"),
        ("a+" * 5000 + "a", "the limit of 10,000 characters"),
        ("abs(" * 101 + "a" + ")" * 101, "the limit is 100 operations"),
        ("(" * 251 + "a" + ")" * 251, "or 250 brackets"),
    ],
    ids=lambda value: value[:16],
)
def test_bad_text_is_explained(text, message):
    with pytest.raises(InputError, match=re.escape(message)):
        parse(text, Vocabulary(POINT))


def test_a_formulas_term_has_the_same_signs_and_messages():
    frame = pd.DataFrame({"y": [1.0, 2], "x": [-1.0, 1]})
    assert build("y ~ I(2×x ≥ 0)", frame).model.variables[-1] == "I(2 * x >= 0)"
    with pytest.raises(InputError, match=re.escape("in 'I(2 x)' at character 5, expected")):
        build("y ~ I(2 x)", frame)


def test_a_parameter_that_is_spelt_loosely_is_not_read_as_a_function():
    with pytest.raises(InputError, match=re.escape("Did you mean 'max(x, 0)'?")):
        parse_relations("max(x,0) = 0", ["x", "max(x, 0)"])


@pytest.mark.parametrize(
    "text",
    ["(" * 240 + "a" + ")" * 240, "-" * 480 + "a", "a^" * 480 + "a", "a*b/" * 5000 + "a"],
    ids=lambda text: text[:4],
)
def test_the_limits_allow_the_restrictions_that_pythons_stack_did(text):
    assert len(Restrictions.of(parse_relations(f"{text} = 1", "ab"))) == 1


PIECES = [
    *"ab()(),,+-*/^=<>`'\"\\.;!&|%~[]{}:1 \n\0é²٣≤−",
    "**",
    "1e",
    "1e999",
    " and ",
    "not ",
    "True",
]
PIECES += ["log(", "where(", "min(", "lag(", "normal(", "choice(", "periods=", "missing", "\ud800"]


@pytest.mark.parametrize("count", [1500, pytest.param(60_000, marks=pytest.mark.slow)])
def test_any_text_gives_a_tree_or_an_input_error(count):
    def design(text):
        variables = {"a": "normal(0, 1)", "b": "lag(y)", "y": text}
        settings = {"kind": "equations", "n": 5, "constants": {"c": 2}, "variables": variables}
        return DESIGNS.parse(settings).population()

    readers = [
        lambda text: parse(text, Vocabulary(formula=True)),
        lambda text: parse_equation(f"a = {text}", Vocabulary(POINT)),
        lambda text: Restrictions.of(parse_relations(f"{text} = a", [*POINT, "log(a)"])),
        design,
    ]
    chance, read = random.Random(3), 0
    for _ in range(count):
        text = written(chance, chance.randrange(3))
        for _ in range(chance.choice([1, 1, 2, 9])):
            place = chance.randrange(len(text) + 1)
            text = text[:place] + chance.choice(PIECES) + text[place + chance.randrange(2) :]
        for reader in readers:
            try:
                read += bool(reader(text))
            except InputError as error:
                message = str(error)
                assert message.endswith((".", "?"))
                assert "\n" not in message
    assert 0.05 < read / count / len(readers) < 0.5
