"""The default fit of ordinary regressions agrees with least squares, or says why it does not."""

import functools
import warnings

import numpy as np
import pytest
import statsmodels.formula.api as smf

import entropy_jax as ej
from tests.fitting.ordinary import MODELS, load

pytestmark = pytest.mark.slow
CASES = [(name, formula) for name, formulas in MODELS.items() for formula in formulas]


@functools.cache
def compared(name, formula):
    """Return the ratios to OLS's standard errors, the distance from OLS, and the warnings."""
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        fit = ej.fit(formula, load(name))
    ols = smf.ols(formula.replace("log(", "np.log("), load(name)).fit(method="qr")
    names = [term.replace("np.log(", "log(") for term in ols.params.index]
    assert fit.converged, fit.message
    assert (fit.nobs, len(fit.params)) == (ols.nobs, len(names))
    distances = abs(fit.params[names].to_numpy() - ols.params) / ols.bse
    return fit.std_errors[names].to_numpy() / ols.bse.to_numpy(), max(distances), fit.warnings


def is_explained(texts):
    return any("The supports pull" in text and "would do" in text for text in texts)


@pytest.mark.parametrize(("name", "formula"), CASES)
def test_the_default_fit_is_sound(name, formula):
    ratios, distance, texts = compared(name, formula)
    assert (abs(np.log(ratios)) < np.log(1.5)).all()
    assert distance < 2 or is_explained(texts)


def test_at_most_a_quarter_carry_a_warning():
    assert len(CASES) >= 40
    assert sum(bool(compared(*case)[2]) for case in CASES) <= len(CASES) / 4
