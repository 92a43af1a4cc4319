import casadi
import numpy as np
import pytest
from scipy import linalg

from entropy_jax.arrays import Model, Status, Support
from entropy_jax.families.regression.sur import gme_sur
from experiments.benchmarks.primal import Primal
from tests.systems import THREE, compiled

N = 25
MODEL = Model.system(list("abcxyz"), {"a": ["x", "y"], "b": ["z"], "c": ["x", "z"]})
COLUMNS, SPANS = [[3, 4], [5], [3, 5]], [slice(0, 2), slice(2, 3), slice(3, 5)]
WIDTHS = np.array([6.0, 14.0, 9.0])
fit = compiled(gme_sur, MODEL)


def sample(seed):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(N, 3))
    errors = rng.multivariate_normal([0, 0, 0], [[1, 1.6, -0.4], [1.6, 4, 0], [-0.4, 0, 1]], N)
    return np.hstack([x @ [[1, 0, 2], [-1, 0, 0], [0, 3, 1]] + errors, x])


def standard_fit(data, width=10.0, error_widths=WIDTHS, rows=None):
    supports = Support.from_points(np.outer(np.broadcast_to(width, 5), THREE))
    errors = Support.from_points(np.outer(error_widths, THREE))
    return fit(data, supports, errors, row_weights=np.ones(N) if rows is None else rows)


def primal(data, matrix):
    """Return IPOPT's estimate with the errors mixed by ``matrix``, and its plain residuals."""

    def residuals(params, table):
        pairs = enumerate(zip(COLUMNS, SPANS, strict=True))
        return [table[:, g] - table[:, terms] @ params[span] for g, (terms, span) in pairs]

    def mixed(params, table):
        return casadi.horzsplit(casadi.horzcat(*residuals(params, table)) @ matrix.T)

    errors = [(width * THREE, None) for width in WIDTHS]
    problem = Primal(mixed, data.shape, [(10 * THREE, None)] * 5, errors)
    params, objective, solved = problem.solve(data, np.zeros(5))
    assert solved
    return params, objective, np.array(residuals(params, data))


def test_agrees_with_two_steps_of_ipopt_on_the_primal():
    data = sample(1)
    errors = primal(data, np.eye(3))[2]
    sd = np.sqrt(np.mean(errors**2, axis=1))
    root = linalg.sqrtm(errors @ errors.T / N / np.outer(sd, sd))
    matrix = np.prod(sd / WIDTHS) ** (1 / 3) * np.diag(WIDTHS) @ np.linalg.inv(root) / sd
    params, objective, _ = primal(data, matrix)
    ours = standard_fit(data)
    np.testing.assert_allclose(ours.params, params, atol=1e-6)
    assert ours.objective == pytest.approx(objective, abs=1e-7)


@pytest.mark.parametrize("seed", range(3))
def test_wide_supports_give_zellners_estimate_whatever_their_proportions(seed):
    data = sample(seed)
    y, x = data[:, :3].T.ravel(), linalg.block_diag(*(data[:, terms] for terms in COLUMNS))

    def moments(params):
        errors = (y - x @ params).reshape(3, N)
        return np.kron(errors @ errors.T / N, np.eye(N))

    weighted = x.T @ np.linalg.inv(moments(np.linalg.lstsq(x, y)[0]))
    maps = np.linalg.solve(weighted @ x, weighted)
    ours = standard_fit(data, 1e9, np.array([1e4, 3e5, 2e4]))
    np.testing.assert_allclose(ours.params, maps @ y, atol=1e-6)
    np.testing.assert_allclose(ours.cov, maps @ moments(maps @ y) @ maps.T, atol=1e-7)


def test_the_units_of_an_equation_change_nothing():
    data, unit = sample(3), np.array([1, 1, 1e5, 1, 1])
    ours = standard_fit(data * [1, 1e5, 1, 1, 1, 1], 10 * unit, WIDTHS * [1, 1e5, 1])
    np.testing.assert_allclose(ours.params / unit, standard_fit(data).params, rtol=1e-9)


def test_a_row_weight_counts_the_row_and_zero_masks_it():
    data = sample(4)
    repeated, masked = data.copy(), data.copy()
    repeated[-1], masked[-1] = data[0], np.nan
    ours = standard_fit(masked, rows=np.array([2.0, *[1] * (N - 2), 0]))
    np.testing.assert_allclose(ours.params, standard_fit(repeated).params, rtol=1e-9)
    np.testing.assert_allclose(ours.cov, standard_fit(repeated).cov, rtol=1e-7)


def test_failures_have_a_status_and_no_numbers():
    data = sample(5)
    for ours, status in [
        (standard_fit(data, error_widths=WIDTHS / 20), Status.INFEASIBLE),
        (standard_fit(data, rows=1.0 * (np.arange(N) < 2)), Status.SINGULAR),
        (standard_fit(data * [1, 1, 1, np.inf, 1, 1]), Status.NOT_FINITE),
    ]:
        assert ours.status == status
        assert np.isnan([*ours.params, ours.objective]).all()
