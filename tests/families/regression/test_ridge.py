"""Ridge regression against its closed form."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize_scalar

import entropy_jax as ej

FORMULA = "y ~ a + b + c"


def sample(n=20, seed=0):
    rng = np.random.default_rng(seed)
    a, b, c, e = rng.normal(size=(4, n))
    return pd.DataFrame({"a": a + 3, "b": a + 0.05 * b, "c": 10 * c, "y": 5 + a + 0.1 * c + e})


def closed_form(table, penalty, constant=True):
    """Return the matrix that takes y to the estimates, the residuals, and the spare rows."""
    x = np.column_stack([np.ones(len(table))] * constant + [table.a, table.b, table.c])
    maps = np.linalg.solve(x.T @ x + penalty * np.diag([0] * constant + [1] * 3), x.T)
    return maps, table.y.values - x @ maps @ table.y.values, len(x) - np.trace(x @ maps)


@pytest.mark.parametrize(("n", "penalty"), [(20, 0), (20, 2), (7, 300)])
def test_it_is_the_closed_form(n, penalty):
    table = sample(n)
    maps, residuals, spare = closed_form(table, penalty)
    fit = ej.fit(FORMULA, table, kind="ridge", penalty=penalty)
    assert_allclose(fit.params, maps @ table.y, rtol=1e-9)
    assert_allclose(fit.cov, maps @ maps.T * (residuals @ residuals) / spare, rtol=1e-8)
    robust = ej.fit(FORMULA, table, kind="ridge", penalty=penalty, cov_type="robust")
    # The correction for few rows rounds the degrees of freedom to six places.
    assert_allclose(robust.cov, maps * residuals**2 @ maps.T * n / spare, rtol=1e-6 / spare)


def test_only_a_penalty_serves_collinear_columns():
    table = sample().eval("b = 2*a")
    fit = ej.fit(FORMULA, table, kind="ridge", penalty=2)
    assert_allclose(fit.params, closed_form(table, 2)[0] @ table.y, rtol=1e-9)
    assert ej.fit(FORMULA, table, kind="ridge", penalty=0).status == "singular"


@pytest.mark.slow
@pytest.mark.parametrize(("n", "constant"), [(20, False), (2, True)])
def test_it_needs_neither_a_constant_nor_as_many_rows_as_terms(n, constant):
    table = sample(n)
    fit = ej.fit(FORMULA + " - 1" * (not constant), table, kind="ridge", penalty=2)
    assert_allclose(fit.params, closed_form(table, 2, constant)[0] @ table.y, rtol=1e-9)


@pytest.mark.parametrize("seed", range(3))
def test_gcv_finds_the_least_value_of_its_criterion(seed):
    table = sample(seed=seed)

    def criterion(log_penalty):
        _, residuals, spare = closed_form(table, np.exp(log_penalty))
        return residuals @ residuals / spare**2

    start = min(np.linspace(-12, 14, 200), key=criterion)
    best = minimize_scalar(criterion, (start - 0.2, start, start + 0.2), tol=1e-10).x
    fit = ej.fit(FORMULA, table, kind="ridge", penalty="gcv")
    assert_allclose(fit.params, closed_form(table, np.exp(best))[0] @ table.y, rtol=1e-5)


@pytest.mark.parametrize(
    ("penalty", "message"), [("gvc", "a number or gcv"), (-1, "a value of 0 or more")]
)
def test_a_wrong_penalty_is_refused(penalty, message):
    with pytest.raises(ej.InputError, match=f"^penalty: expected {message}"):
        ej.fit(FORMULA, sample(), kind="ridge", penalty=penalty)
