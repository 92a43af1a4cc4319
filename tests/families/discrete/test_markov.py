import functools

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq

from entropy_jax.core.status import Status
from entropy_jax.core.support import Support
from entropy_jax.families.discrete.chains import least_error, stationary_distribution
from entropy_jax.families.discrete.markov import markov, markov_logit
from tests.families.discrete.primal import closest

ROWS = 12
MATRIX = np.array([[0.8, 0.15, 0.05], [0.1, 0.7, 0.2], [0.0, 0.1, 0.9]])
PRIOR = np.array([[0.5, 0.3, 0.2], [0.25, 0.5, 0.25], [0.0, 0.4, 0.6]])
UNIFORM, ONES = np.full((3, 3), 1 / 3), np.ones(ROWS)
POINTS, POINT_PRIOR = np.array([-1.0, 0.0, 0.8]), np.array([0.3, 0.4, 0.3])


def shares(matrix=MATRIX, sd=0.0, seed=0, first=(0.9, 0.1, 0.0)):
    rng, path = np.random.default_rng(seed), [np.array(first)]
    for _ in range(ROWS):
        following = np.abs(path[-1] @ matrix + sd * rng.normal(size=3))
        path.append(following / following.sum())
    return np.array(path[:-1]), np.array(path[1:])


def histories(seed):
    rng = np.random.default_rng(seed)
    origins = np.arange(ROWS) % 3
    return np.eye(3)[origins], rng.multinomial(1, MATRIX[origins]) * 1.0


@functools.partial(jax.jit, static_argnames="aggregate")
def noisy(before, after, width, prior=PRIOR, weights=ONES, instruments=None, aggregate=True):
    return markov(
        before,
        after,
        shares=aggregate,
        instruments=instruments,
        prior=prior,
        error_support=Support.from_points(width * POINTS, POINT_PRIOR),
        row_weights=weights,
    )


@jax.jit
def exact(before, after, prior=UNIFORM, weights=ONES):
    return markov(before, after, shares=True, prior=prior, noise=False, row_weights=weights)


@pytest.mark.parametrize("form", ["shares", "instruments", "histories"])
def test_the_noisy_forms_solve_their_primal_problems(form):
    before, after = histories(1) if form == "histories" else shares(sd=0.02)
    covariates = np.column_stack([ONES, 100 * np.random.default_rng(1).normal(size=ROWS)])
    z = {"shares": np.eye(ROWS), "instruments": covariates, "histories": before}[form]
    width = 0.4 if form == "histories" else 0.1

    def moments(p, e):
        return z.T @ (after - before @ p - e)

    p, errors, value = closest(PRIOR, (ROWS, 3), width * POINTS, POINT_PRIOR, moments)
    given = {"instruments": z} if form == "instruments" else {}
    found = noisy(before, after, width, aggregate=form != "histories", **given)
    assert_allclose(found.params, p.ravel(), atol=1e-7)
    assert found.objective == pytest.approx(value, abs=1e-7)
    assert found.params[6] == 0
    if form == "instruments":
        # The multipliers are read off the primal's errors, and one row's covariate is then moved.
        tilts = np.vectorize(functools.partial(tilt_of, width * POINTS))(errors)
        slopes = np.linalg.lstsq(z, tilts)[0][1]
        moved = p * np.exp(1e-4 * np.outer(before.mean(axis=0), slopes))
        expected = (moved / moved.sum(axis=1, keepdims=True) - p) / 1e-4
        assert_allclose(found.details.extra.effects[..., 1], expected, rtol=1e-4, atol=1e-9)


def tilt_of(points, error):

    return brentq(lambda t: (POINT_PRIOR * np.exp(t * points)) @ (points - error), -1e3, 1e3)


@pytest.mark.parametrize("seed", range(20))
def test_shares_without_noise_recover_the_matrix(seed):
    rng = np.random.default_rng(seed)
    matrix = 0.6 * np.eye(3) + 0.4 * rng.dirichlet(np.ones(3), size=3) if seed else MATRIX
    found = exact(*shares(matrix, first=rng.dirichlet(np.ones(3))))
    assert found.status == Status.CONVERGED
    assert_allclose(found.params, matrix.ravel(), atol=1e-8)
    assert np.isnan(found.cov).all()


def test_too_few_exact_shares_give_the_matrix_closest_to_the_prior():
    before, after = shares()
    weights = np.arange(ROWS) < 2

    def moments(p, e):
        return (after - before @ p)[:2, :2]

    p = closest(PRIOR, (1,), POINTS, POINT_PRIOR, moments)[0]
    before[2:] = np.nan
    assert_allclose(exact(before, after, PRIOR, weights * 1.0).params, p.ravel(), atol=1e-7)


@pytest.mark.parametrize("seed", range(10))
def test_infeasible_agrees_with_a_linear_programme(seed):
    before, after = shares(sd=0.03, seed=seed)
    assert exact(before, after, PRIOR, ONES).status == Status.INFEASIBLE
    for rows in (1, 2, 3):
        needed = least_error(before[:rows], after[:rows], None, PRIOR > 0)
        status = exact(before, after, PRIOR, (np.arange(ROWS) < rows) * 1.0).status
        assert status == (Status.INFEASIBLE if needed > 1e-9 else Status.CONVERGED)
    needed = least_error(before, after, None, PRIOR > 0)
    narrow, wide = noisy(before, after, 0.99 * needed), noisy(before, after, 1.01 * needed / 0.8)
    assert (narrow.status, wide.status) == (Status.INFEASIBLE, Status.CONVERGED)
    assert np.isnan(narrow.params).all()


@pytest.mark.parametrize("aggregate", [True, False])
def test_masked_rows_do_not_count_and_weights_are_counts(aggregate):
    before, after = shares(sd=0.02) if aggregate else histories(2)
    weights = np.repeat([2.0, 1.0, 0.0], 4)
    rows = np.repeat(np.arange(ROWS), weights.astype(int))[::-1]
    expected = noisy(before[rows], after[rows], 0.2, aggregate=aggregate)
    before[8:] = np.nan
    found = noisy(before, after, 0.2, weights=weights, aggregate=aggregate)
    assert found.status == Status.CONVERGED
    assert_allclose(found.params, expected.params, atol=1e-9)
    assert_allclose(found.cov, expected.cov, atol=1e-9)


def test_a_million_histories_converge_to_their_shares():
    before, after = np.repeat(np.eye(3), 4, axis=0), np.tile(np.eye(4, 3), (3, 1))
    counts = np.pad(1e6 * MATRIX, ((0, 0), (0, 1))).ravel()
    found = noisy(before, after, 1e-3, UNIFORM, counts, aggregate=False)
    assert_allclose(found.params, MATRIX.ravel(), atol=1e-4)
    assert (
        noisy(before, after[::-1], 0.5, weights=counts[::-1], aggregate=False).status
        == Status.INFEASIBLE
    )


@pytest.mark.slow
def test_derivatives_are_those_of_the_solution():
    before, after = shares(sd=0.02)

    def entry(width):
        return noisy(before, after, width).params[0]

    expected = (entry(0.1 + 1e-6) - entry(0.1 - 1e-6)) / 2e-6
    assert jax.jit(jax.grad(entry))(0.1) == pytest.approx(float(expected), rel=1e-5)


@pytest.mark.slow
def test_a_logit_on_a_constant_gives_the_counts_shares():
    before, after = np.repeat(np.eye(3), 3, axis=0), np.tile(np.eye(3), (3, 1))
    solve = functools.partial(markov_logit, prior=PRIOR, noise=False)
    found = jax.jit(solve)(before, after, np.ones((9, 1)), row_weights=100 * MATRIX.ravel())
    assert_allclose(found.details.extra.average.probabilities, MATRIX, atol=1e-10)


def test_stationary_distributions():
    shares = stationary_distribution(MATRIX)
    assert_allclose(shares, np.linalg.matrix_power(MATRIX, 500)[0])
    assert_allclose(stationary_distribution(np.array([[0.0, 1.0], [1.0, 0.0]])), [0.5, 0.5])
    assert_allclose(stationary_distribution(np.array([[0.5, 0.5], [0.0, 1.0]])), [0, 1])
    assert stationary_distribution(np.eye(2)) is None
