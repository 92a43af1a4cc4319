import jax
import numpy as np
import pytest

from entropy_jax.core.least_squares import least_squares
from entropy_jax.core.linalg import SMALL, checked_inverse, pivoted_inverse, solve_definite
from entropy_jax.core.platform import assumed


@pytest.mark.parametrize("size", [5, SMALL + 1])
def test_solve_matches_numpy_under_nested_maps_and_marks_an_indefinite_lane(size):
    rng = np.random.default_rng(size)
    roots = rng.normal(size=(2, 3, size, 2 * size))
    matrices, right = roots @ roots.mT, rng.normal(size=(size, 2))
    expected = np.linalg.solve(matrices, right)
    matrices[1, 2, -1, -1], expected[1, 2] = -1, np.nan
    solve = jax.jit(jax.vmap(jax.vmap(lambda matrix: solve_definite(matrix, right))))
    np.testing.assert_allclose(solve(matrices), expected, rtol=1e-9)


@pytest.mark.parametrize(("size", "platform"), [(3, "cpu"), (13, "cpu"), (3, "cuda")])
def test_the_checked_inverse_matches_numpy_and_marks_singular_and_indefinite_lanes(size, platform):
    roots = np.random.default_rng(size).normal(size=(4, size, 2 * size))
    roots[1, -1] = roots[1, 0] + 1e-8 * roots[1, -1]
    matrices = roots @ roots.mT
    matrices[2, -1, -1] = -1
    with assumed(platform):
        found = np.asarray(checked_inverse(matrices))
    np.testing.assert_allclose(found[::3], np.linalg.inv(matrices[::3]), rtol=1e-9)
    assert np.isnan(found[1:3]).all()


def test_definite_solves_have_the_second_derivatives_of_the_library_ones():
    root = np.random.default_rng(0).normal(size=(3, 5))

    def curvature(solve, invert):
        def outcome(x):
            return solve(x @ x.T, x[:, :2] ** 2)[0, 1] * invert(x @ x.T)[2, 1]

        return jax.jit(jax.hessian(outcome))(root)

    expected = curvature(jax.numpy.linalg.solve, jax.numpy.linalg.inv)
    np.testing.assert_allclose(curvature(solve_definite, checked_inverse), expected, rtol=1e-8)


@pytest.mark.parametrize("size", [3, 17])
def test_the_pivoted_inverse_matches_numpy_past_zero_pivots_and_marks_a_singular_lane(size):
    matrices = np.random.default_rng(size).normal(size=(4, size, size))
    matrices[1] *= 1 - np.eye(size)
    matrices[2] = np.eye(size)[::-1]
    matrices[3, -1] = 0
    found = jax.jit(jax.vmap(pivoted_inverse))(matrices)
    np.testing.assert_allclose(found[:3], np.linalg.inv(matrices[:3]), rtol=1e-9, atol=1e-12)
    assert not np.isfinite(found[3]).all()


def test_the_pivoted_inverse_has_the_second_derivatives_of_the_library_one():
    matrix = np.random.default_rng(0).normal(size=(3, 3))
    found, expected = (
        jax.jit(jax.hessian(lambda a, invert=invert: invert(a)[0, 1]))(matrix)
        for invert in (pivoted_inverse, jax.numpy.linalg.inv)
    )
    np.testing.assert_allclose(found, expected, rtol=1e-9)


def test_least_squares_drops_the_dependent_column_and_keeps_the_fit():
    rng = np.random.default_rng(1)
    x, y = rng.normal(size=(4, 30)), rng.normal(size=(1, 30))
    x[2] = x[0] - 3 * x[1]
    basis = jax.jit(least_squares)(x, y)
    assert list(basis.independent) == [True, True, False, True]
    expected = y - np.linalg.lstsq(x.T, y.T)[0].T @ x
    np.testing.assert_allclose(basis.residuals, expected, atol=1e-12)
    np.testing.assert_allclose(y - basis.coefficients @ x, expected, atol=1e-12)
