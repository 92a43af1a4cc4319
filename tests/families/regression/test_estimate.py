import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize

from entropy_jax.arrays import Flag, Model, ScaledSupport, Status, Support, gme
from experiments.benchmarks.primal import Primal, regression_residuals
from tests.systems import THREE, compiled, regression

N, TRUTH = 20, np.array([1.0, 2.0, -3.0])
MODEL = Model.regression(3)
fit = compiled(gme, MODEL)
seeds = st.integers(0, 10**6)


def symmetric(half_width, count=None):
    return Support.from_points(np.multiply.outer(np.broadcast_to(half_width, count or ()), THREE))


def standard_fit(data, width=10.0, error_width=6.0, weight=0.5, rows=None):
    rows = np.ones(N) if rows is None else rows
    return fit(data, symmetric(width, 3), symmetric(error_width), weight=weight, row_weights=rows)


def least_error_bound(data, width):
    """Return the least possible largest error, by linear programming."""
    y, x, ones = data[:, 0], data[:, 1:], np.ones((len(data), 1))
    limits = [(-width, width)] * x.shape[1] + [(0, None)]
    matrix, cost = np.block([[x, -ones], [-x, -ones]]), np.eye(x.shape[1] + 1)[-1]
    return optimize.linprog(cost, matrix, np.concatenate([y, -y]), bounds=limits).fun


@pytest.mark.parametrize("weight", [0.1, 0.5, 0.95])
@pytest.mark.parametrize(
    ("support", "errors"),
    [
        (([-10, 0, 10], None), ([-6, 0, 6], None)),
        (([-6, -1, 0, 2, 9], [1, 2, 5, 2, 1]), ([-7, -1, 0, 5], [1, 3, 3, 1])),
    ],
)
def test_agrees_with_ipopt_on_the_primal(support, errors, weight):
    primal = Primal(regression_residuals, (N, 4), [support] * 3, [errors], weight)
    for seed in range(5):
        data = regression(seed, N, TRUTH)
        ours = fit(data, Support.from_points(*support), Support.from_points(*errors), weight=weight)
        params, objective, solved = primal.solve(data, np.zeros(3))
        assert solved
        np.testing.assert_allclose(ours.params, params, atol=1e-6)
        assert ours.objective == pytest.approx(objective, abs=1e-8)


@pytest.mark.parametrize("solver", ["newton", "dual"])
def test_more_coefficients_than_rows(solver):
    data = regression(3, 6, np.linspace(-1, 1, 15))
    primal = Primal(regression_residuals, data.shape, [([-2, 0, 2], None)] * 15, [([-3, 3], None)])
    wide = compiled(gme, Model.regression(15), solver=solver)
    ours = wide(data, symmetric(2.0), Support.from_points([-3, 3]))
    params, objective, _ = primal.solve(data, np.zeros(15))
    np.testing.assert_allclose(ours.params, params, atol=1e-6)
    assert ours.objective == pytest.approx(objective, abs=1e-8)
    assert np.isnan(ours.cov).all()
    assert wide(data * [1e3, *[1] * 15], symmetric(2.0), Support.from_points([-3, 3])).status == 1


@pytest.mark.parametrize("weight", [0.0, 0.5])
def test_identical_columns_share_their_coefficient_and_have_no_covariance(weight):
    data = regression(4, N, np.array([1.0, 4.0, 0.0]))
    data[:, 3] = data[:, 2]
    ours = standard_fit(data, weight=weight)
    assert ours.status == Status.CONVERGED
    assert ours.params[1] == pytest.approx(ours.params[2], abs=1e-6)
    assert ours.params[1] == pytest.approx(2, abs=0.4)
    assert np.isnan(ours.cov).all()


@given(seeds)
def test_wide_supports_approach_ols(seed):
    data = regression(seed, N, TRUTH)
    ours = standard_fit(data, width=1e9, error_width=1e4)
    params, squares, *_ = np.linalg.lstsq(data[:, 1:], data[:, 0])
    np.testing.assert_allclose(ours.params, params, atol=1e-6)
    cov = squares / N * np.linalg.inv(data[:, 1:].T @ data[:, 1:])
    np.testing.assert_allclose(ours.cov, cov, atol=1e-6)


@given(seeds, st.floats(-6, 6))
def test_units_and_row_order_change_nothing(seed, power):
    data, unit = regression(seed, N, TRUTH), np.array([1, 10.0**power, 1])
    moved = np.random.default_rng(seed).permutation(data) * [1, *unit]
    ours = standard_fit(moved, width=10 / unit)
    np.testing.assert_allclose(ours.params * unit, standard_fit(data).params, rtol=1e-9)


@given(seeds)
def test_a_row_weight_counts_the_row_and_zero_masks_it(seed):
    data = regression(seed, N, TRUTH)
    repeated, masked = data.copy(), data.copy()
    repeated[-1], masked[-1] = data[0], np.nan
    ours = standard_fit(masked, rows=np.array([2.0, *[1] * (N - 2), 0]))
    np.testing.assert_allclose(ours.params, standard_fit(repeated).params, rtol=1e-9)
    np.testing.assert_allclose(ours.cov, standard_fit(repeated).cov, rtol=1e-7)


@pytest.mark.parametrize(("weight", "near"), [(0.0, 1e-9), (1.0, 1 - 1e-9)])
@pytest.mark.parametrize("width", [10.0, 2.5])
def test_the_end_weights_are_limits_that_keep_both_bounds(weight, near, width):
    data = regression(5, N, TRUTH)
    ours = standard_fit(data, width, weight=weight)
    primal = Primal(
        regression_residuals, (N, 4), [(width * THREE, None)] * 3, [(6 * THREE, None)], near
    )
    assert ours.status == Status.CONVERGED
    np.testing.assert_allclose(ours.params, primal.solve(data, np.zeros(3))[0], atol=1e-6)
    assert np.abs(data[:, 0] - data[:, 1:] @ ours.params).max() <= 6 + 1e-8


@given(seeds)
def test_a_weight_of_zero_is_bounded_least_squares_when_a_weak_push_meets_a_bound(seed):
    data = regression(seed, N, TRUTH)
    data[:, 3] = data[:, 2] + 1e-3 * data[:, 3]
    ours = standard_fit(data, width=3.0, error_width=1e3, weight=0.0)
    bounded = optimize.lsq_linear(data[:, 1:], data[:, 0], (-3, 3), method="bvls")
    np.testing.assert_allclose(ours.params, bounded.x, atol=1e-3)


@given(seeds, st.sampled_from([0.5, 0.99, 0.9999, 1.0001, 1.01, 1.2]), st.sampled_from([2.0, 10.0]))
def test_infeasible_exactly_when_a_linear_programme_says_so(seed, factor, width):
    data = regression(seed, N, TRUTH)
    ours = standard_fit(data, width, factor * least_error_bound(data, width))
    assert ours.status == (Status.CONVERGED if factor > 1 else Status.INFEASIBLE)
    assert np.isfinite(ours.params).all() if factor > 1 else np.isnan(ours.params).all()


def test_widening_doubles_the_error_support_and_says_so():
    data = regression(6, N, TRUTH)
    narrow = 0.3 * least_error_bound(data, 10)
    ours = compiled(gme, MODEL, infeasible="widen")(data, symmetric(10.0), symmetric(narrow))
    assert ours.flags & Flag.WIDENED
    np.testing.assert_allclose(ours.params, standard_fit(data, 10.0, 4 * narrow).params, rtol=1e-9)


def test_a_truth_outside_the_support_converges_to_the_edge_and_is_flagged():
    data = regression(7, 5000, np.array([0.0, 2.0]))
    rule = ScaledSupport(Support(0.0, 0.0, THREE, np.ones(3) / 3, True), response=3.0)
    ours = compiled(gme, Model.regression(2))(data, symmetric(1.0), rule)
    assert (ours.status, ours.flags) == (Status.CONVERGED, Flag.AT_EDGE)
    assert 1 - 1e-9 <= ours.params[1] <= 1
    assert abs(ours.params[0]) < 0.1


def test_an_outlier_held_at_the_edge_is_flagged_and_has_no_standard_errors():
    data = regression(8, 5000, np.array([0.0, 2.0]), sd=0.5)
    data[0] = [5, 1, 0]
    ours = compiled(gme, Model.regression(2))(data, symmetric(9.0), symmetric(4.0))
    assert (ours.status, ours.flags) == (Status.CONVERGED, Flag.ERROR_AT_EDGE)
    assert ours.params[0] == pytest.approx(1, abs=1e-8)
    assert np.isnan(ours.cov).all()


def test_failures_have_a_status_and_no_numbers():
    data = regression(9, N, TRUTH)
    stopped = fit(data, symmetric(10.0), symmetric(4.0), max_iterations=1)
    data[3, 2] = np.inf
    for ours, status in [(stopped, Status.NOT_CONVERGED), (standard_fit(data), Status.NOT_FINITE)]:
        assert ours.status == status
        assert np.isnan([*ours.params, ours.objective]).all()


def test_implicit_derivatives_match_finite_differences():
    data = regression(10, N, TRUTH)

    @jax.jit
    def slope(settings):
        upper, inner, prior, weight, shift = settings
        support = Support.from_points(jnp.array([-8, inner, upper]), jnp.array([1, prior, 1]))
        moved = jnp.asarray(data).at[0, 0].add(shift)
        return gme(moved, MODEL, support, symmetric(6.0), weight=weight).params[1]

    at = np.array([5.0, 1.0, 2.0, 0.4, 0.0])
    numeric = [(slope(at + step) - slope(at - step)) / 2e-5 for step in 1e-5 * np.eye(5)]
    np.testing.assert_allclose(jax.jit(jax.grad(slope))(at), numeric, rtol=1e-6)


@pytest.mark.slow
def test_lbfgs_gives_the_same_answers():
    second = compiled(gme, MODEL, solver="jaxopt-lbfgs")
    data = regression(11, N, TRUTH)
    ours = second(data, symmetric(10.0), symmetric(6.0))
    np.testing.assert_allclose(ours.params, standard_fit(data).params, atol=1e-6)
    assert second(data, symmetric(10.0), symmetric(0.2)).status == Status.INFEASIBLE


def test_float32_warns_and_is_close():
    from entropy_jax.estimators.layout import _warn_about_precision

    data = regression(12, N, TRUTH)
    _warn_about_precision.cache_clear()
    with pytest.warns(UserWarning, match="float32"):
        single = fit(data.astype(np.float32), symmetric(10.0), symmetric(6.0))
    assert single.params.dtype == np.float32
    np.testing.assert_allclose(single.params, standard_fit(data).params, atol=1e-4)
