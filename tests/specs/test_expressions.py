import math
import re

import jax
import numpy as np
import pytest
from hypothesis import given, reject, settings
from hypothesis import strategies as st

from entropy_jax.core.relations import Restrictions
from entropy_jax.specs.errors import InputError
from entropy_jax.specs.expressions import parse_relations

NAMES = ["x1", "x12", "y1.x3", "log(price)", "C(g, base=1)[T.b]", "net pay", "2019"]
VALUES = np.array([2.0, 3.0, 5.0, 7.0, 11.0, -13.0, 17.0])


@pytest.mark.parametrize(
    ("text", "kinds", "values"),
    [
        ("x1 + x12 = 1", "=", [4]),
        ("0 <= x1 ≤ 5, y1.x3 >= x1", ">= >= >=", [2, 3, 3]),
        ("x1 == x12 = 1e1", "= =", [-1, -7]),
        ("-x1^2 + 2^-1 = x12/x1/2 - x1**x12", "=", [-4 + 0.5 - 0.75 + 8]),
        ("log(price) = log (x1) * (1 - x12)", "=", [7 + 2 * math.log(2)]),
        ("C(g, base=1)[T.b] = abs(net pay); `2019` = 2019", "= =", [-2, -2002]),
    ],
)
def test_relations_are_left_minus_right(text, kinds, values):
    relations = parse_relations(text, NAMES)
    assert [relation.kind for relation in relations] == kinds.split()
    assert {relations: 1}[parse_relations(text, NAMES)]
    np.testing.assert_allclose(jax.jit(lambda p: Restrictions.of(relations)(p))(VALUES), values)


def test_a_whole_power_has_derivatives_at_zero():
    relations = parse_relations("a^2 + a^1 = 0", ["a"])
    assert jax.jit(jax.hessian(lambda p: Restrictions.of(relations)(p)[0]))(np.zeros(1)) == 2


def test_a_whole_power_has_derivatives_below_zero():
    restrictions = Restrictions.of(parse_relations("a^3 + a^-1 + a^0 = 0", ["a"]))
    assert jax.jit(jax.hessian(lambda p: restrictions(p)[0]))(np.array([-2.0])) == -12.25


def test_a_relation_that_is_not_a_number_leaves_the_others_alone():
    restrictions = Restrictions.of(parse_relations("log(a) = 1/0, a*b + a + b = 1, b = 1", "ab"))
    np.testing.assert_array_equal(restrictions(np.array([-1.0, 3.0])), [np.nan, -2, 2])


def test_a_factor_does_not_cost_a_difference_its_digits():
    restrictions = Restrictions.of(parse_relations("(a - 1e15)/3 = 0", ["a"]))
    assert restrictions(np.array([1e15 + 1]))[0] == pytest.approx(1 / 3, rel=1e-15)


def _joined(parts):
    """Return the strategy of expressions one level deeper, as text that Python can also read."""
    chain = st.lists(st.tuples(st.sampled_from("+-*/"), parts), min_size=1, max_size=4)
    chains = st.builds(lambda head, rest: f"({head}{''.join(map(''.join, rest))})", parts, chain)
    forms = st.sampled_from(["-{}", "sqrt(1+abs({}))", "({})**2", "1.5**log(2+abs({}))"])
    return chains | st.builds(str.format, forms, parts)


@settings(max_examples=12)
@given(st.lists(st.recursive(st.sampled_from([*"abc", "0.7", "3.0"]), _joined), min_size=1))
def test_any_expressions_have_the_values_that_python_gives(texts):
    point = np.array([0.83, -1.37, 2.11])
    names = dict(zip("abc", point, strict=True)) | {"sqrt": np.sqrt, "log": np.log}
    try:
        with np.errstate(all="raise"):
            expected = [eval(f"{text} - a", names) for text in texts]
    except ArithmeticError:
        reject()
    relations = parse_relations(", ".join(f"{text} = a" for text in texts), "abc")
    np.testing.assert_allclose(Restrictions.of(relations)(point), expected, rtol=1e-9, atol=1e-12)


def test_each_link_of_a_chain_keeps_its_text():
    assert [one.text for one in parse_relations("0 <= x1 <= 1", NAMES)] == ["0 <= x1", "x1 <= 1"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("y1.x33 = 0", "no parameter 'y1.x33'. Did you mean 'y1.x3'?"),
        ("log(prise) = 0", "no parameter 'log(prise)'. Did you mean 'log(price)'?"),
        ("log(x123) = 0", "no parameter 'x123'. Did you mean 'x12'?"),
        ("x1 > 0", "Write >= in place of >"),
        ("x1", "such as * or = 0, at the end"),
        ("x1 = 2 x12", "expected an operator, such as + or *, before 'x12'"),
        ("(x1 = 1", "closing bracket"),
        ("", "expected a parameter or a number at the end"),
        ("1 = 1", "names no parameter"),
        ("x1 = 1e999", "too large"),
        ("__import__('os') = 1", "there is no parameter"),
        ("(" * 2000, "nested too deeply"),
    ],
    ids=lambda value: value[:16],
)
def test_bad_text_is_explained(text, message):
    with pytest.raises(InputError, match=re.escape(message)):
        parse_relations(text, NAMES)
