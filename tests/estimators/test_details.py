"""The rows' influence, and the multipliers, against what they are defined to be."""

import jax
import numpy as np
import pytest
import statsmodels.api as sm

from entropy_jax import arrays as ea

MODEL = ea.Model.system(
    ["y1", "y2", "one", "x1", "x2", "x3"],
    {"y1": ["one", "y2", "x1"], "y2": ["one", "y1", "x2", "x3"]},
)
LINE = ea.Model.regression(2)


def system(n=60):
    rng = np.random.default_rng(0)
    x = np.c_[np.ones(n), rng.normal(size=(n, 3))]
    right = x @ np.array([[1, 2, 0, 0], [-1, 0, 2, 1.5]]).T + 0.3 * rng.normal(size=(n, 2))
    return np.c_[right @ np.linalg.inv([[1, -0.5], [0.4, 1]]).T, x], rng.uniform(0.5, 2, n)


def line(n=40):
    rng = np.random.default_rng(1)
    x = np.c_[np.ones(n), rng.normal(size=n)]
    return np.c_[x @ [1, 2] + rng.normal(size=n), x]


def test_ols_influence_gives_whites_covariance():
    data = line()
    influence = jax.jit(lambda d: ea.ols(d, LINE).details.influence)(data)
    expected = sm.OLS(data[:, 0], data[:, 1:]).fit(cov_type="HC0").cov_params()
    np.testing.assert_allclose(influence.T @ influence, expected, rtol=1e-10)


def test_ols_influence_is_its_reverse_derivative_in_the_row_weights():
    data, weights = line(), np.ones(40)
    slopes = jax.jit(jax.jacrev(lambda w: ea.ols(data, LINE, row_weights=w).params))(weights)
    influence = jax.jit(lambda d: ea.ols(d, LINE).details.influence)(data)
    np.testing.assert_allclose(slopes.T, influence, atol=1e-12)


@pytest.mark.parametrize(
    "name",
    [
        *("two_sls", "three_sls", "gme", "gme_2s"),
        *(
            pytest.param(x, marks=pytest.mark.slow)
            for x in ("sur", "gme_nlp", "gme_gjm", "gme_endogenous")
        ),
    ],
)
def test_influence_is_the_effect_of_a_rows_weight(name):
    data, weights = system(4000)
    supports = [ea.Support.from_points([-half, 0, half]) for half in (20, 12)]
    supports = supports if name.startswith("gme") else []
    fit = jax.jit(lambda w: getattr(ea, name)(data, MODEL, *supports, row_weights=w))
    base, moves = fit(weights), 1e-4 * np.random.default_rng(2).normal(size=(5, len(data)))
    effects = np.array([fit(weights + move).params - base.params for move in moves])
    # The two differ by terms that vanish with n, such as the first stage's own response.
    misses = (effects - moves @ base.details.influence) / np.sqrt(np.mean(effects**2, axis=0))
    assert np.abs(misses).max() < 0.15


@pytest.mark.parametrize("solver", ["newton", "dual"])
@pytest.mark.slow
def test_multipliers_balance_at_an_edge(solver):
    data, weight = line(400), 0.2
    supports, errors = ea.Support.from_points([-1, 0, 1.2]), ea.Support.from_points([-6, 0, 6])
    fit = jax.jit(lambda d: ea.gme(d, LINE, supports, errors, weight=weight, solver=solver))(data)
    found = fit.details.entropy
    assert fit.flags == ea.Flag.AT_EDGE
    pull = (1 - weight) * found.error_multipliers[0] @ data[:, 1:] / 6
    np.testing.assert_allclose(weight * found.multipliers / 1.1, pull, rtol=1e-4)
    means = (supports.probabilities(found.multipliers) * supports.points).sum(axis=-1)
    np.testing.assert_allclose(means, fit.params, atol=1e-7)
    np.testing.assert_allclose(found.errors[0], data[:, 0] - data[:, 1:] @ fit.params, atol=1e-12)


def test_an_infeasible_fit_names_its_row_and_a_support_that_would_do():
    data, supports = line(), ea.Support.from_points([-3, 0, 3])
    data[7, 0] += 20
    fit = jax.jit(lambda half: ea.gme(data, LINE, supports, ea.Support.from_points([-half, half])))
    failed = fit(4.0)
    errors = np.abs(failed.details.entropy.errors[0])
    assert (failed.status, errors.argmax()) == (ea.Status.INFEASIBLE, 7)
    assert np.isnan(failed.details.influence).all()
    assert fit(1.001 * errors.max()).status == ea.Status.CONVERGED
