import jax
import numpy as np
from scipy.optimize import linprog

from entropy_jax.core.status import Status
from entropy_jax.core.support import Support
from entropy_jax.families.cointegration import passes
from entropy_jax.families.cointegration.moment_form import MomentForm

SUPPORTS = Support.from_points(np.array([[-1e4, 1e4], [-0.25, 1.25], [0, 1], [-1, 3]]))
ERRORS = Support.from_points(np.array([[-5.0, 5.0]]))


def forms(count):
    rng = np.random.default_rng(3)
    for _ in range(count):
        matrix = np.triu(rng.standard_normal((4, 4)) + 3 * np.eye(4)) * 10 ** rng.uniform(0, 2)
        yield MomentForm(rng.normal(0.5, 1, 4), np.linalg.inv(matrix.T @ matrix), matrix)


def needed(form):
    """Return the least factor that admits a solution, by linear programming."""
    room, gamma = np.full((4, 1), -5.0), form.matrix @ form.params
    sides = np.block([[form.matrix, room], [-form.matrix, room]])
    bounds = [*zip(*SUPPORTS.bounds(), strict=True), (0, None)]
    return linprog(np.eye(5)[4], sides, np.r_[gamma, -gamma], bounds=bounds).fun


def test_the_least_widening_is_a_close_lower_bound():
    bound = jax.jit(passes.least_widening)
    found, true = np.array([(bound(one, SUPPORTS, ERRORS), needed(one)) for one in forms(60)]).T
    assert (found <= true * (1 + 1e-9) + 1e-9).all()
    assert np.median(found[true > 1] / true[true > 1]) > 0.9


def test_the_last_pass_does_not_change_the_solution():
    options = {"solver": "dual", "infeasible": "widen"}
    supports, errors = SUPPORTS.astype(float), ERRORS.astype(float)
    solve = jax.jit(
        lambda form, last: passes.minimise_entropy(
            form, form.params, supports, errors, options, last
        )
    )
    last = passes.Errors(errors.half_width, np.zeros(4))
    for form in forms(20):
        cold = solve(form, None)
        assert cold.carried.half_width == 5 * 2 ** np.ceil(np.log2(max(needed(form), 1)))
        for guess in (last, cold.carried):  # Of an unrelated problem, and of this one.
            warm = solve(form, guess)
            assert warm.status == cold.status == Status.CONVERGED
            assert warm.carried.half_width == cold.carried.half_width
            np.testing.assert_allclose(warm.params, cold.params, atol=1e-8)
        last = cold.carried
