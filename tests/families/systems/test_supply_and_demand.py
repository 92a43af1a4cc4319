"""Cook and Harslett's estimators, against their primal problems with probabilities as unknowns."""

import jax
import numpy as np
import pytest

from entropy_jax.arrays import Equation, Model, Status, Support, gme_endogenous, gme_nlp

casadi = pytest.importorskip("casadi")

ROWS = 10
PRIOR = np.array([0.1, 0.8, 0.1])
STRUCTURAL = np.array([[-6, -1, 0], [0, 1, 6], [0, 0.5, 3], [-6, -1, 0]])
REDUCED = np.array([[0, 0.5, 2.67]] * 2)
ERRORS = np.array([-4.0, 0, 4])
EQUATIONS = [Equation("demand", "q", ("p", "income")), Equation("supply", "q", ("p", "cost"))]


def sample(seed):
    income, cost, demand, supply = np.random.default_rng(seed).normal(size=(4, ROWS))
    p = (2 * income + 2 * cost + demand - supply) / 2.5
    return np.column_stack([-2 * p + 2 * income + demand, p, income, cost])


class Primal:
    def __init__(self):
        self.problem, self.entropy = casadi.Opti(), 0

    def unknown(self, points):
        weights = self.problem.variable(len(points), 3)
        prior = np.tile(PRIOR, (len(points), 1))
        self.problem.set_initial(weights, prior)
        self.problem.subject_to([casadi.vec(weights) >= 1e-12, casadi.sum2(weights) == 1])
        self.entropy += casadi.dot(weights, casadi.log(weights / prior))
        return casadi.sum2(weights * points)

    def errors(self):
        return self.unknown(np.tile(ERRORS, (ROWS, 1)))

    def solve(self, wanted):
        self.problem.minimize(self.entropy)
        self.problem.solver(
            "ipopt",
            {"print_time": False, "detect_simple_bounds": True},
            {"print_level": 0, "sb": "yes", "tol": 1e-11, "bound_relax_factor": 0},
        )
        solution = self.problem.solve()
        return solution.value(wanted), solution.value(self.entropy)


def ours(estimator, reduced_forms, points):
    model = Model.system(["q", "p", "income", "cost"], EQUATIONS, ["income", "cost"], reduced_forms)
    supports = Support.from_points(points, PRIOR), Support.from_points(ERRORS, PRIOR)
    return jax.jit(lambda data: estimator(data, model, *supports))


def check(estimate, expected, entropy):
    assert estimate.status == Status.CONVERGED
    np.testing.assert_allclose(estimate.params, expected, atol=1e-6)
    assert estimate.objective == pytest.approx(entropy / 2, abs=1e-8)


@pytest.mark.parametrize("observed", [["q", "p"], ["q"]])
@pytest.mark.slow
def test_the_endogenous_variables_estimator(observed):
    fit = ours(gme_endogenous, observed, STRUCTURAL)
    for data in map(sample, range(3)):
        primal, (q, p, income, cost) = Primal(), data.T
        theta = primal.unknown(STRUCTURAL)
        quantity = q - primal.errors()
        price = p - primal.errors() if "p" in observed else primal.problem.variable(ROWS)
        primal.problem.subject_to(quantity == theta[0] * price + theta[1] * income)
        primal.problem.subject_to(quantity == theta[2] * price + theta[3] * cost)
        check(fit(data), *primal.solve(theta))


def test_the_structural_estimator():
    points = np.vstack([STRUCTURAL, REDUCED])
    fit = ours(gme_nlp, ["p"], points)
    for data in map(sample, range(3)):
        primal, (q, p, income, cost) = Primal(), data.T
        theta = primal.unknown(points)
        price = theta[4] * income + theta[5] * cost
        primal.problem.subject_to(price + primal.errors() == p)
        primal.problem.subject_to(theta[0] * price + theta[1] * income + primal.errors() == q)
        primal.problem.subject_to(theta[2] * price + theta[3] * cost + primal.errors() == q)
        check(fit(data), *primal.solve(theta))
