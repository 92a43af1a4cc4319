"""Nonlinear least squares, against the values that NIST certifies."""

from pathlib import Path

import pytest
import yaml
from numpy.testing import assert_allclose

import entropy_jax as ej

PROBLEMS = yaml.safe_load(Path(__file__).with_name("nist.yaml").read_text("utf-8"))
QUICK = ("Misra1a", "BoxBOD", "DanWood", "Rat42", "Eckerle4")


@pytest.mark.parametrize("start", [1, 2])
@pytest.mark.parametrize(
    "name", [pytest.param(x, marks=() if x in QUICK else pytest.mark.slow) for x in PROBLEMS]
)
def test_estimates_and_standard_errors_have_nine_digits(name, start):
    problem = PROBLEMS[name]
    first = {f"b{place}": x for place, x in enumerate(problem["starts"][start - 1], 1)}
    fit = ej.fit(problem["formula"], {x: problem[x] for x in "yx"}, kind="nls", start=first)
    if (name, start) == ("MGH10", 1):  # The search does not arrive from so far, and must say so.
        assert fit.status == "not_converged"
        return
    assert_allclose(fit.params[list(first)], problem["estimates"], rtol=1e-9)
    assert_allclose(fit.std_errors[list(first)], problem["std_errors"], rtol=1e-9)
