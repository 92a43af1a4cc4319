import casadi
import numpy as np
import pytest
from scipy import optimize, signal

from entropy_jax.arrays import Model, Status, Support
from entropy_jax.families.regression.autocorrelated import gme_ar1
from experiments.benchmarks.primal import Primal
from tests.systems import THREE, compiled, regression

N, TRUTH = 30, np.array([1.0, 2.0])
fit = compiled(gme_ar1, Model.regression(2))


def sample(seed, rho=0.6):
    data = regression(seed, N, TRUTH)
    mean = data[:, 1:] @ TRUTH
    data[:, 0] = mean + signal.lfilter([1], [1, -rho], data[:, 0] - mean)
    return data


def standard_fit(data, widths=(10, 10, 1), error_width=6.0, weight=0.5, rows=None):
    supports = Support.from_points(np.outer(widths, THREE))
    errors, rows = Support.from_points(error_width * THREE), np.ones(N) if rows is None else rows
    return fit(data, supports, errors, weight=weight, row_weights=rows)


def innovations(params, data):
    errors = data[:, 0] - data[:, 1:] @ params[:2]
    return [casadi.vertcat(errors[0], errors[1:] - params[2] * errors[:-1])]


@pytest.mark.parametrize("weight", [0.2, 0.5])
def test_agrees_with_ipopt_on_the_primal(weight):
    supports = [(width * THREE, None) for width in (10, 10, 1)]
    primal = Primal(innovations, (N, 3), supports, [(6 * THREE, None)], weight)
    for seed, rho in enumerate([-0.7, 0, 0.6, 0.95]):
        data = sample(seed, rho)
        params, objective, solved = primal.solve(data, np.zeros(3))
        ours = standard_fit(data, weight=weight)
        assert solved
        np.testing.assert_allclose(ours.params, params, atol=1e-6)
        assert ours.objective == pytest.approx(objective, abs=1e-8)


def test_without_weight_on_the_coefficients_a_wide_error_support_gives_least_squares():
    data = sample(1)

    def errors(params):
        return signal.lfilter([1, -params[2]], [1], data[:, 0] - data[:, 1:] @ params[:2])

    best = optimize.least_squares(errors, np.zeros(3), "3-point", xtol=1e-14, ftol=1e-14)
    ours = standard_fit(data, error_width=1e4, weight=0.0)
    np.testing.assert_allclose(ours.params, best.x, atol=1e-6)
    cov = np.mean(best.fun**2) * np.linalg.inv(best.jac.T @ best.jac)
    np.testing.assert_allclose(ours.cov, cov, atol=1e-6)


def test_a_masked_row_ends_a_series_and_the_next_row_starts_one():
    data, gap = sample(2), np.full((1, 3), np.nan)
    first, second = data[:12], data[12:28]
    arranged = [np.vstack([first, gap, second, gap]), np.vstack([gap, second, gap, first])]
    one, other = (standard_fit(x, rows=np.isfinite(x[:, 0]) * 1.0) for x in arranged)
    assert one.status == Status.CONVERGED
    np.testing.assert_allclose(one.params, other.params, rtol=1e-9)
    np.testing.assert_allclose(one.cov, other.cov, rtol=1e-7)


@pytest.mark.slow
def test_one_support_serves_the_coefficients_of_a_system_and_leaves_each_rho_its_own():
    one, other = sample(3), sample(4, -0.5)
    model = Model.system(list("abcdef"), {"a": ["b", "c"], "d": ["e", "f"]})
    supports, errors = Support.from_points(10 * THREE), Support.from_points(6 * THREE)
    ours = compiled(gme_ar1, model)(np.hstack([one, other]), supports, errors)
    apart = np.concatenate([standard_fit(one).params, standard_fit(other).params])
    np.testing.assert_allclose(ours.params, apart[[0, 1, 3, 4, 2, 5]], rtol=1e-8)


def test_failures_have_a_status_and_no_numbers():
    data = sample(5)
    for ours, status in [
        (standard_fit(data, error_width=0.2), Status.INFEASIBLE),
        (standard_fit(data * [1, 1, np.inf]), Status.NOT_FINITE),
    ]:
        assert ours.status == status
        assert np.isnan([*ours.params, ours.objective]).all()
