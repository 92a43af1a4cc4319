import jax
import numpy as np
import pytest
from scipy import linalg

from entropy_jax.specs.design import DESIGNS
from entropy_jax.specs.errors import SettingError


def design(**settings):
    return DESIGNS.parse({"kind": "cointegrated", "n": 30} | settings)


def draw(spec, rows, count):
    keys = jax.random.split(jax.random.key(2006), count)
    sample = jax.jit(jax.vmap(lambda key: spec.load()(key, rows=rows, **spec.arguments())))(keys)
    return np.asarray(sample.data), np.asarray(sample.truth)


def test_errors_and_innovations_follow_the_stated_var():
    fixed = {"Intercept": 2, "y2.trend": 0.1, "x1": 0.5}
    spec = design(k=2, equations=2, error_correlation=0.3, drift=0.2, coefficients=fixed)
    population, rows = spec.population(), 100_000
    (data,), (truth,) = draw(spec, rows, 1)
    column = dict(zip(population.model.variables, data.T, strict=True))
    true = dict(zip(population.truth, truth, strict=True))
    assert (true["y1.Intercept"], true["y1.x1"], true["y2.trend"]) == (2, 0.5, 0.1)
    assert "y1.trend" not in true
    np.testing.assert_array_equal(column["trend"], np.arange(1, rows + 1))
    errors = [
        column[one.name] - sum(true[f"{one.name}.{term}"] * column[term] for term in one.terms)
        for one in population.model.equations
    ]
    eta = np.column_stack([*errors, np.diff(data[:, 4:], axis=0, prepend=0) - 0.2])
    phi = np.eye(6)
    phi[0, 1], phi[0, 2:4], phi[1, 4:] = 0.3, 0.25, 0.25
    phi = np.maximum(phi, phi.T)
    transition = np.linalg.lstsq(eta[:-1], eta[1:])[0]
    np.testing.assert_allclose(transition, 0.5 * phi, atol=0.015)
    np.testing.assert_allclose(np.cov((eta[1:] - eta[:-1] @ transition).T), phi, atol=0.02)
    stationary = linalg.solve_discrete_lyapunov(0.5 * phi, phi)
    assert population.error_sd["y2"] == pytest.approx(np.sqrt(stationary[1, 1]))


def test_drawn_slopes_are_positive_shares_of_a_normal_sum():
    truth = draw(design(k=4), 2, 20_000)[1]
    assert (truth[:, 0] == 0).all()
    assert (truth[:, 1:] > 0).all()
    np.testing.assert_allclose(truth[:, 1:].mean(axis=0), 0.25, atol=0.004)
    assert truth.sum(axis=1).std() == pytest.approx(0.125, abs=0.002)


def test_a_row_does_not_depend_on_the_rows_after_it():
    spec = design(k=2, equations=2, shared_regressors=True)
    assert spec.population().model.regressors == ("Intercept", "x1", "x2")
    np.testing.assert_allclose(draw(spec, 48, 2)[0][:, :30], draw(spec, 30, 2)[0], rtol=1e-12)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"k": 16}, "endogeneity: no shocks can have these correlations with k = 16"),
        ({"k": 4, "persistence": 0.7}, r"persistence: .* stationary. Keep it within ±0.667"),
        ({"coefficients": {"x2": 1}}, "coefficients.x2: the design has no 'x2'"),
        ({"k": 10**6}, "Lower k or equations"),
    ],
)
def test_impossible_settings_are_refused(settings, message):
    with pytest.raises(SettingError, match=message):
        design(**settings).population()
