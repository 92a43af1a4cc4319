"""A program is as long for many support points, terms or restrictions as for few."""

import functools

import jax
import numpy as np
import pytest

import entropy_jax as ej
import entropy_jax.arrays as ea
from entropy_jax.core.platform import assumed
from entropy_jax.programs.binding import bind, fit_once

MODEL = ea.Model.regression(3)
NAMES = [one.name for one in MODEL.parameters]
DATA = np.random.default_rng(0).normal(size=(16, 4))


def operations(function, **arguments):
    """Count the lines of the lowered fit, which has an operation on each."""
    program, traced = bind(function, arguments, MODEL)
    lowered = jax.jit(functools.partial(fit_once, program)).lower(traced, DATA, np.ones(16))
    return lowered.as_text().count("\n")


@pytest.mark.parametrize(
    ("solver", "platform"),
    [
        ("newton", "cpu"),
        pytest.param("newton", "cuda", marks=pytest.mark.slow),
        pytest.param("dual", "cpu", marks=pytest.mark.slow),
    ],
)
def test_a_program_does_not_grow_with_the_points_of_its_supports(solver, platform):
    def size(count):
        support = ea.Support.from_points(np.linspace(-9, 9, count))
        return operations(ea.gme, supports=support, error_support=support, solver=solver)

    with assumed(platform):
        assert size(11) == size(101)


def test_a_program_does_not_grow_with_terms_or_with_restrictions():
    def size(terms, relations):
        parts = (f"{j}*x1 - x{j % 3 + 1}*x2 + exp(x3/{j + 1})" for j in range(terms))
        text = ", ".join([" + ".join(parts) + " = 1", *(f"x1 <= {j}" for j in range(relations))])
        return operations(ea.ols, restrictions=ea.parse_relations(text, NAMES))

    assert size(700, 40) <= size(2, 1)


def test_the_numbers_signs_and_parameters_of_a_restriction_compile_nothing(compilations):
    data = dict(zip(["y", *NAMES], DATA.T, strict=True))
    cases = {
        "x1 + x2^2 = 1": lambda b: b.x1 + b.x2**2 - 1,
        "-0.5*x3 - x1^3/4 = -2": lambda b: -0.5 * b.x3 - b.x1**3 / 4 + 2,
        "x2^1 >= x3 + log(20)": lambda b: b.x2 - b.x3 - np.log(20),
    }
    counts = []
    for text, gap in cases.items():
        fit = ej.fit("y ~ 0 + x1 + x2 + x3", data, kind="ols", restrictions=text)
        assert gap(fit.params) == pytest.approx(0, abs=1e-9)
        counts.append(len(compilations))
    assert counts[0] == counts[-1] > 0
