"""Users' own models, against the primal problem and the linear estimators that they nest."""

import casadi
import jax
import jax.numpy as jnp
import numpy as np
import pytest

from entropy_jax import InputError
from entropy_jax import arrays as ea

POINTS, ERRORS = np.array([[0.1, 1, 4], [0.1, 1, 3]]), np.array([-0.5, 0, 0.5])
SUPPORTS = ea.Support.from_points(POINTS), ea.Support.from_points(ERRORS)
N = 12


def primal(errors, count, unknowns=0):
    """Maximise entropy; ``errors(params, unknowns)`` also returns what must be zero."""
    problem = casadi.Opti()
    p, w, free = problem.variable(2, 3), problem.variable(count, 3), problem.variable(unknowns)
    params = casadi.sum2(p * POINTS)
    problem.minimize(casadi.dot(p, casadi.log(p)) + casadi.dot(w, casadi.log(w)))
    for shares in (p, w):
        problem.subject_to([casadi.sum2(shares) == 1, casadi.vec(shares) >= 1e-12])
        problem.set_initial(shares, 1 / 3)
    if unknowns:
        problem.set_initial(free, 1)
    found, *zeros = errors(params, free)
    problem.subject_to([found == w @ ERRORS, *(zero == 0 for zero in zeros)])
    problem.solver("ipopt", {"print_time": False}, {"print_level": 0, "sb": "yes", "tol": 1e-12})
    return problem.solve().value(params)


@pytest.fixture(scope="module")
def curve():
    rng = np.random.default_rng(0)
    x = rng.uniform(0.5, 2, N)
    return {"x": x, "y": 2 * x**0.7 + 0.1 * rng.normal(size=N)}


def power(params, row):
    return row["y"] - params["scale"] * jnp.exp(params["power"] * jnp.log(row["x"]))


def test_a_residual_function_agrees_with_the_primal_problem_on_the_rows_in_use(curve):
    weights = (np.arange(N) >= 2) * 1.0
    data = curve | {"x": np.where(weights > 0, curve["x"], np.nan)}
    found = jax.jit(
        lambda d: ea.gme_nonlinear(
            d, jax.jit(power), ["scale", "power"], *SUPPORTS, row_weights=weights
        )
    )(data)
    x, y = casadi.DM(curve["x"][2:]), curve["y"][2:]
    expected = primal(lambda b, _: [y - b[0] * x ** b[1]], N - 2)
    np.testing.assert_allclose(found.params, expected, atol=1e-8)


def test_a_linear_residual_is_gme(curve):
    def both(data):
        def line(params, row):
            return row["y"] - params["a"] - params["b"] * row["x"]

        table = jnp.stack([data["y"], jnp.ones(N), data["x"]], axis=1)
        own = ea.gme_nonlinear(data, line, ["a", "b"], *SUPPORTS)
        return own, ea.gme(table, ea.Model.regression(2), *SUPPORTS)

    own, built_in = jax.jit(both)(curve)
    for part in (lambda x: x.params, lambda x: x.cov, lambda x: x.details.influence):
        np.testing.assert_allclose(part(own), part(built_in), rtol=1e-7)


def market(y, x, params):
    demand = x["income"] * y["price"] ** -params["demand"]
    return [y["quantity"] - demand, y["quantity"] - y["price"] ** params["supply"] + x["cost"]]


@pytest.fixture(scope="module")
def fit_market():
    def fit(data, weight):
        names = ["demand", "supply"], ["quantity", "price"]
        return ea.gme_equilibrium(
            data, market, names[0], *SUPPORTS, endogenous=names[1], weight=weight
        )

    def with_slope(data, weight):
        def moved(value):
            found = fit(data, value)
            return found.params, found._replace(cov=None, details=None)

        return jax.jacfwd(moved, has_aux=True)(weight)[::-1]

    return jax.jit(with_slope)


@pytest.fixture(scope="module")
def trades():
    rng = np.random.default_rng(1)
    price, cost = rng.uniform(1, 2, N), rng.uniform(0, 0.5, N)
    quantity = price**1.5 - cost
    noisy = quantity + 0.1 * rng.normal(size=N)
    return {"quantity": noisy, "income": quantity * price**0.8, "cost": cost}


@pytest.mark.slow
def test_an_equilibrium_agrees_with_solving_everything_at_once(fit_market, trades):
    def errors(b, free):
        unknown = {"quantity": free[:N], "price": free[N:]}
        given = {name: casadi.DM(column) for name, column in trades.items()}
        return [
            given["quantity"] - free[:N],
            *market(unknown, given, {"demand": b[0], "supply": b[1]}),
        ]

    found, _ = fit_market(trades, 0.5)
    np.testing.assert_allclose(found.params, primal(errors, N, 2 * N), atol=1e-8)


@pytest.mark.slow
def test_an_equilibrium_estimate_has_exact_derivatives(fit_market, trades):
    up, down = (fit_market(trades, 0.5 + step)[0].params for step in (1e-5, -1e-5))
    np.testing.assert_allclose(fit_market(trades, 0.5)[1], (up - down) / 2e-5, rtol=1e-6)


@pytest.mark.slow
def test_a_row_without_an_equilibrium_is_a_status(fit_market, trades):
    found, _ = fit_market(trades | {"income": -1 - trades["income"]}, 0.5)
    assert found.status == ea.Status.NOT_FINITE
    assert np.isnan(found.params).all()


@pytest.mark.parametrize(
    ("residual", "message"),
    [
        (lambda params, row: params["scal"], "parameter 'scal'.*Did you mean 'scale'"),
        (lambda params, row: row["z"], "column 'z'.*Choose from x, y"),
        (lambda params, row: jnp.eye(2), r"not shape \(2, 2\)"),
    ],
)
def test_a_faulty_function_is_explained(curve, residual, message):
    with pytest.raises(InputError, match=message):
        jax.eval_shape(lambda d: ea.gme_nonlinear(d, residual, ["scale", "b"], *SUPPORTS), curve)
