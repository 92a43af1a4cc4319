import casadi
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize

from entropy_jax.arrays import Flag, Model, Status, Support
from entropy_jax.families.regression.stochastic_moments import gme_moment
from tests.systems import THREE, compiled, regression

N, TRUTH = 20, np.array([1.0, 2.0, -3.0])
MODEL = Model.regression(3)
fit = compiled(gme_moment, MODEL)
seeds = st.integers(0, 10**6)


def symmetric(half_width, count=None):
    return Support.from_points(np.multiply.outer(np.broadcast_to(half_width, count or ()), THREE))


def standard_fit(data, width=10.0, error_width=6.0, weight=0.5, rows=None, limit=300):
    options = {"row_weights": np.ones(N) if rows is None else rows, "max_iterations": limit}
    return fit(data, symmetric(width, 3), symmetric(error_width), weight=weight, **options)


def primal(y, x, support, errors, weight):
    """Solve (6.5a) for its probabilities with IPOPT; return β, the errors and the objective."""
    problem, objective, means = casadi.Opti(), 0, []
    for count, (points, prior), share in [
        (x.shape[1], support, weight),
        (len(y), errors, 1 - weight),
    ]:
        masses = np.tile(np.divide(prior, np.sum(prior)), (count, 1))
        chances = problem.variable(*masses.shape)
        problem.set_initial(chances, masses)
        problem.subject_to([casadi.vec(chances) >= 0, casadi.sum2(chances) == 1])
        objective += share * casadi.sum1(casadi.sum2(chances * casadi.log(chances / masses)))
        means.append(chances @ np.array(points, float))
    basis = np.linalg.svd(x, full_matrices=False)[0][:, : np.linalg.matrix_rank(x)]
    problem.subject_to(basis.T @ (y - x @ means[0] - means[1]) == 0)
    problem.minimize(objective)
    options = {"print_level": 0, "sb": "yes", "tol": 1e-11, "bound_relax_factor": 0}
    problem.solver("ipopt", {"print_time": 0, "detect_simple_bounds": True}, options)
    solution = problem.solve()
    return (*map(solution.value, means), solution.value(objective))


@pytest.mark.parametrize("weight", [0.1, 0.5, 0.95])
@pytest.mark.parametrize("collinear", [False, True])
def test_agrees_with_ipopt_on_the_primal(weight, collinear):
    support, errors = ([-6, -1, 0, 2, 9], [1, 2, 5, 2, 1]), ([-7, -1, 0, 5], [1, 3, 3, 1])
    data = regression(1, N, TRUTH)
    data[:, 3] = 2 * data[:, 2] if collinear else data[:, 3]
    ours = fit(data, Support.from_points(*support), Support.from_points(*errors), weight=weight)
    params, noise, objective = primal(data[:, 0], data[:, 1:], support, errors, weight)
    np.testing.assert_allclose(ours.params, params, atol=1e-6)
    np.testing.assert_allclose(ours.details.entropy.errors[0], noise, atol=1e-6)
    assert ours.objective == pytest.approx(objective, abs=1e-8)
    assert np.isnan(ours.cov).all() == np.isnan(ours.details.influence).all() == collinear


@pytest.mark.slow
def test_a_system_with_more_coefficients_than_rows_is_its_equations_one_by_one():
    data = np.random.default_rng(2).normal(size=(4, 8))
    terms = {"a": list("cdefgh"), "b": list("de")}
    ours = compiled(gme_moment, Model.system(list("abcdefgh"), terms))(
        data, symmetric(2.0), symmetric(np.array([3.0, 5.0]), 2)
    )
    expected = [
        primal(y, x, (2 * THREE, [1] * 3), (width * THREE, [1] * 3), 0.5)[0]
        for y, x, width in [(data[:, 0], data[:, 2:], 3), (data[:, 1], data[:, 3:5], 5)]
    ]
    np.testing.assert_allclose(ours.params, np.concatenate(expected), atol=1e-6)
    assert np.isnan(ours.std_errors).tolist() == [True] * 6 + [False] * 2


@given(seeds, st.sampled_from([(1e6, 6.0), (10.0, 1e-5)]))
def test_tends_to_ols_as_the_supports_widen_or_that_of_the_errors_shrinks(seed, widths):
    data = regression(seed, N, TRUTH)
    ours, x = standard_fit(data, *widths), data[:, 1:]
    params, squares, *_ = np.linalg.lstsq(x, data[:, 0])
    inverse = np.linalg.inv(x.T @ x)
    np.testing.assert_allclose(ours.params, params, atol=1e-7)
    np.testing.assert_allclose(ours.cov, squares / N * inverse, atol=1e-7)
    influence = (data[:, 0] - x @ params)[:, None] * x @ inverse
    np.testing.assert_allclose(ours.details.influence, influence, atol=1e-7)


@given(seeds, st.floats(-6, 6))
def test_units_and_row_order_change_nothing(seed, power):
    data, unit = regression(seed, N, TRUTH), np.array([1, 10.0**power, 1])
    moved = np.random.default_rng(seed).permutation(data) * [1, *unit]
    ours = standard_fit(moved, width=10 / unit)
    np.testing.assert_allclose(ours.params * unit, standard_fit(data).params, rtol=1e-9)


@given(seeds)
def test_a_column_in_huge_units_under_the_same_support_is_not_shrunk(seed):
    data = regression(seed, N, TRUTH)
    ours = standard_fit(data * [1, 1, 1, 1e9])
    expected = standard_fit(data, width=np.array([10, 10, 1e6]))
    np.testing.assert_allclose(ours.params * [1, 1, 1e9], expected.params, atol=1e-4)


@given(seeds)
def test_a_row_weight_counts_the_row_and_zero_masks_it(seed):
    data = regression(seed, N, TRUTH)
    repeated, masked = data.copy(), data.copy()
    repeated[-1], masked[-1] = data[0], np.nan
    ours = standard_fit(masked, rows=np.array([2.0, *[1] * (N - 2), 0]))
    np.testing.assert_allclose(ours.params, standard_fit(repeated).params, rtol=1e-9)
    np.testing.assert_allclose(ours.cov, standard_fit(repeated).cov, rtol=1e-7)


def least_error_bound(data, width, bounds=None):
    """Return the least possible largest error under the moments, by linear programming."""
    y, x, ones = data[:, 0], data[:, 1:], np.ones((N, 1))
    within = np.block([[0 * x, np.eye(N), -ones], [0 * x, -np.eye(N), -ones]])
    moments = np.column_stack([x.T @ x, x.T, np.zeros(3)])
    limits = (bounds or [(-width, width)] * 3) + [(None, None)] * (N + 1)
    cost = np.eye(N + 4)[-1]
    return optimize.linprog(cost, within, np.zeros(2 * N), moments, x.T @ y, limits).fun


@given(seeds, st.sampled_from([0.1, 0.99, 0.9999, 1.0001, 1.01, 2]))
def test_infeasible_exactly_when_a_linear_programme_says_so(seed, factor):
    data = regression(seed, N, TRUTH)
    ours = standard_fit(data, 1.5, factor * least_error_bound(data, 1.5))
    assert ours.status == (Status.CONVERGED if factor > 1 else Status.INFEASIBLE)
    assert np.isfinite(ours.params).all() if factor > 1 else np.isnan(ours.params).all()


@pytest.mark.slow
def test_normal_supports_give_ridge_regression():
    data = regression(3, N, TRUTH)
    ours, x = fit(data, Support.normal(0, 0.5), Support.normal(0, 2)), data[:, 1:]
    expected = np.linalg.solve(x.T @ x + 16 * np.eye(3), x.T @ data[:, 0])
    np.testing.assert_allclose(ours.params, expected, rtol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("factor", [0.1, 0.9, 0.99, 1.01, 1.1, 3])
def test_infeasible_on_unbounded_supports_when_a_linear_programme_says_so(factor):
    supports = Support.stack(
        [Support.normal(0, 1), Support.laplace(0, 1), Support.exponential(0, 1)]
    )
    for seed in range(10):
        data = regression(seed, N, TRUTH)
        least = least_error_bound(data, None, [(None, None), (None, None), (0, None)])
        ours = fit(data, supports, symmetric(factor * least))
        assert ours.status == (Status.CONVERGED if factor > 1 else Status.INFEASIBLE)


@pytest.mark.slow
def test_widening_doubles_the_error_support_and_says_so():
    data = regression(6, N, TRUTH)
    narrow = 0.3 * least_error_bound(data, 1.5)
    ours = compiled(gme_moment, MODEL, infeasible="widen")(data, symmetric(1.5), symmetric(narrow))
    assert ours.flags & Flag.WIDENED
    np.testing.assert_allclose(ours.params, standard_fit(data, 1.5, 4 * narrow).params, rtol=1e-9)


def test_a_truth_outside_the_support_converges_to_the_edge_and_is_flagged():
    ours = standard_fit(regression(7, N, TRUTH), width=2.5, rows=np.full(N, 1e4))
    assert (ours.status, ours.flags) == (Status.CONVERGED, Flag.AT_EDGE)
    assert ours.params[2] == pytest.approx(-2.5, abs=1e-9)


def test_failures_have_a_status_and_no_numbers():
    data = regression(9, N, TRUTH)
    for ours, status in [
        (standard_fit(data, limit=1), Status.NOT_CONVERGED),
        (standard_fit(data, weight=0.0), Status.NOT_FINITE),
        (standard_fit(data, weight=1.0), Status.NOT_FINITE),
        (standard_fit(data * [1, 1, np.inf, 1]), Status.NOT_FINITE),
    ]:
        assert ours.status == status
        assert np.isnan([*ours.params, ours.objective]).all()


@pytest.mark.slow
def test_implicit_derivatives_match_finite_differences():
    data = regression(10, N, TRUTH)

    def slope(settings):
        upper, prior, weight, shift, width = settings
        support = Support.from_points(jnp.array([-8, upper]), jnp.array([1, prior]))
        moved = jnp.asarray(data).at[0, 2].add(shift)
        return gme_moment(moved, MODEL, support, Support.from_points(width * THREE), weight=weight)

    both = jax.jit(jax.value_and_grad(lambda settings: slope(settings).params[1]))
    at = np.array([5.0, 2.0, 0.4, 0.0, 6.0])
    numeric = [(both(at + step)[0] - both(at - step)[0]) / 2e-5 for step in 1e-5 * np.eye(5)]
    np.testing.assert_allclose(both(at)[1], numeric, rtol=1e-6)
