"""Estimates under continuous supports, against closed forms, SciPy and the discrete limit."""

from functools import partial

import jax
import numpy as np
import pytest
from scipy import optimize

from entropy_jax import arrays as ea
from entropy_jax.arrays import Flag, Model, Status, Support
from experiments.benchmarks import marsh
from tests import systems
from tests.systems import compiled, regression

N, TRUTH = 20, np.array([1.0, 2.0, -3.0])
MODEL = Model.regression(3)
MEANS, SDS = np.array([0.5, -1.0, 2.0]), np.array([0.3, 4.0, 1.5])
# One of each kind. Selecting from these keeps one structure, and so one compiled program.
KINDS = ["points", "uniform", "normal", "laplace", "above", "below"]
ROWS = np.ones(N)
fit = partial(compiled(ea.gme, MODEL), weight=0.5, row_weights=ROWS)
fit_dual = compiled(ea.gme, MODEL, solver="dual")
EVERY = jax.device_get(
    Support.stack(
        [
            Support.from_points([-1, 0, 1]),
            Support.uniform(-1, 1),
            Support.normal(0, 1),
            Support.laplace(0, 1),
            Support.exponential(0, [1, -1]),
        ]
    )
)


def mixed(*chosen):
    """Return supports from (kind, centre, half-width)."""
    kinds, centres, widths = zip(*chosen, strict=True)
    one = EVERY[np.array([KINDS.index(kind) for kind in kinds])]
    centres, widths = np.array(centres, float), np.array(widths, float)
    return Support(centres, widths, one.nodes, one.prior, one.closed_form, one.continuous)


def ridge(data, means, sds, error_mean, error_sd, weight):
    y, x = data[:, 0], data[:, 1:]
    penalty = np.diag(weight / (1 - weight) * error_sd**2 / sds**2)
    return means + np.linalg.solve(x.T @ x + penalty, x.T @ (y - error_mean - x @ means))


def log_partition(kind, centre, width, t):
    """Return log E exp(t·z) from the textbook moment-generating functions."""
    s = width * t
    if kind in ("above", "below"):
        inside = 1 - s if kind == "above" else 1 + s
    elif kind == "laplace":
        inside = 1 - s**2 / 2
    elif kind == "normal":
        return centre * t + s**2 / 2
    else:
        inside = s / np.sinh(s) if kind == "uniform" else 3 / (1 + 2 * np.cosh(s))
    return centre * t - np.log(inside) if (np.real(inside) > 0).all() else np.inf + 0 * t


def by_scipy(data, supports, errors):
    """Minimise Golan's dual by BFGS, with derivatives by complex steps."""
    y, x = data[:, 0], data[:, 1:]

    def dual(t):
        signal = sum(log_partition(*one, s) for one, s in zip(supports, t @ x, strict=True))
        return signal + log_partition(*errors, t).sum() - t @ y

    def gradient(t):
        return np.array([dual(t + 1e-30j * unit).imag / 1e-30 for unit in np.eye(len(t))])

    start = np.full(len(y), 1e-3)
    rough = optimize.minimize(dual, start, jac=gradient, method="BFGS").x
    best = optimize.root(gradient, rough, tol=1e-13).x
    pairs = zip(supports, best @ x, strict=True)
    return [log_partition(*one, s + 1e-30j).imag / 1e-30 for one, s in pairs], -dual(best) / 2


def feasibility_margin(data, bounds):
    """Return the least possible largest error, by linear programming."""
    y, x, ones = data[:, 0], data[:, 1:], np.ones((len(data), 1))
    matrix, cost = np.block([[x, -ones], [-x, -ones]]), np.eye(x.shape[1] + 1)[-1]
    return optimize.linprog(cost, matrix, np.concatenate([y, -y]), bounds=[*bounds, (0, None)]).fun


@pytest.mark.parametrize("weight", [0.1, 0.5, 0.9])
def test_normal_supports_give_ridge_regression(weight):
    data = regression(1, N, TRUTH)
    ours = fit(data, Support.normal(MEANS, SDS), Support.normal(0.4, 2.0), weight=weight)
    np.testing.assert_allclose(ours.params, ridge(data, MEANS, SDS, 0.4, 2.0, weight), rtol=1e-11)


@pytest.mark.parametrize("solver", ["newton", "dual"])
def test_normal_supports_give_ridge_regression_with_more_coefficients_than_rows(solver):
    data, means, sds = (
        regression(3, 6, np.ones(15)),
        np.linspace(-1, 1, 15),
        np.geomspace(0.1, 9, 15),
    )
    wide = compiled(ea.gme, Model.regression(15), solver=solver)
    ours = wide(data, Support.normal(means, sds), Support.normal(-0.2, 0.7), weight=0.3)
    np.testing.assert_allclose(ours.params, ridge(data, means, sds, -0.2, 0.7, 0.3), rtol=1e-9)


def test_weights_of_zero_and_one_give_least_squares_and_the_prior_means():
    data, supports = regression(2, N, TRUTH), (Support.normal(MEANS, SDS), Support.normal(0.0, 2.0))
    y, x = data[:, 0], data[:, 1:]
    params, squares = np.linalg.lstsq(x, y)[:2]
    free = fit(data, *supports, weight=0.0)
    np.testing.assert_allclose(free.params, params, rtol=1e-7)
    np.testing.assert_allclose(free.cov, squares / N * np.linalg.inv(x.T @ x), rtol=1e-7)
    np.testing.assert_allclose(fit(data, *supports, weight=1.0).params, MEANS, rtol=1e-12)


@pytest.mark.parametrize(
    ("supports", "errors"),
    [
        ([("laplace", 0, 1), ("laplace", 1, 0.5), ("laplace", -1, 3)], ("laplace", 0, 1.5)),
        ([("above", 0, 2), ("above", 1, 0.5), ("below", 0, 1)], ("normal", 0, 1)),
        ([("normal", 0, 2), ("above", 2.5, 1), ("uniform", -2, 3)], ("above", -2, 2)),
        ([("points", 0, 5), ("uniform", 0.5, 1), ("laplace", 0, 2)], ("uniform", 0, 5)),
        ([("uniform", 0, 4), ("normal", 0, 1), ("below", 1, 2)], ("points", 0, 5)),
    ],
)
def test_both_forms_agree_with_scipy(supports, errors):
    data = regression(5, N, TRUTH)
    params, objective = by_scipy(data, supports, errors)
    for form in (fit, fit_dual):
        ours = form(data, mixed(*supports), mixed(errors), weight=0.5)
        np.testing.assert_allclose(ours.params, params, atol=1e-8)
        assert ours.objective == pytest.approx(objective, abs=1e-9)


def test_uniform_is_the_limit_of_many_equally_spaced_points():
    data, widths = regression(6, N, TRUTH), np.array([4.0, 3.0, 5.0])
    ours = fit(
        data, mixed(*(("uniform", 0, w) for w in widths)), mixed(("uniform", 0, 4)), weight=0.5
    )
    y, x = data[:, 0], data[:, 1:]

    def means(width, t, count):
        points = np.multiply.outer(width, np.linspace(-1, 1, count))
        masses = np.exp(t[:, None] * points)
        return (masses * points).sum(axis=1) / masses.sum(axis=1)

    def discrete(count):
        def excess(t):
            return x @ means(widths, t @ x, count) + means(4.0, t, count) - y

        return means(widths, optimize.root(excess, np.zeros(N), tol=1e-12).x @ x, count)

    gaps = [np.abs(discrete(count) - ours.params).max() for count in (101, 1001, 10001)]
    assert gaps[2] < 1e-4
    np.testing.assert_allclose(np.divide(gaps[:2], gaps[1:]), 10, rtol=0.05)


@pytest.mark.parametrize("errors", ["normal", "laplace"])
@pytest.mark.parametrize("weight", [0.0, 0.5, 1.0])
def test_unbounded_errors_are_never_infeasible(errors, weight):
    supports = mixed(("points", 0, 1), ("uniform", 0, 1), ("above", 0, 1))
    for seed, outlier in enumerate(10.0 ** np.arange(6)):
        data = regression(seed, N, TRUTH)
        data[0, 0] += outlier
        ours = fit(data, supports, mixed((errors, 0, 1)), weight=weight)
        assert ours.status == Status.CONVERGED
        assert not ours.flags & Flag.ERROR_AT_EDGE
        lower, upper = supports.bounds()
        assert ((ours.params >= lower) & (ours.params <= upper)).all()


@pytest.mark.parametrize("errors", ["points", "uniform"])
@pytest.mark.parametrize("kind", ["uniform", "normal", "laplace", "above"])
@pytest.mark.slow
def test_bounded_errors_are_infeasible_just_when_a_linear_programme_is(kind, errors):
    supports = mixed(*[(kind, 0, 2.5)] * 3)
    for seed in range(8):
        data = regression(seed, N, TRUTH)
        least = feasibility_margin(data, list(zip(*supports.bounds(), strict=True)))
        for form in (fit, fit_dual):
            verdicts = [
                form(data, supports, mixed((errors, 0, least * factor)), weight=0.5).status
                for factor in (0.3, 0.999, 1.001)
            ]
            assert verdicts == [Status.INFEASIBLE, Status.INFEASIBLE, Status.CONVERGED]


def test_masked_rows_are_free_of_an_exponential_bound():
    data, supports = regression(7, N, TRUTH), mixed(*[("uniform", 0, 4)] * 3)
    rows = (np.arange(N) < 15) * 1.0
    data[15:, 0] = -1e3
    masked = fit(data, supports, mixed(("above", 0.5, 1)), weight=0.5, row_weights=rows)
    expected, _ = by_scipy(data[:15], [("uniform", 0, 4)] * 3, ("above", 0.5, 1))
    np.testing.assert_allclose(masked.params, expected, atol=1e-8)
    whole = fit(data, supports, mixed(("above", 0.5, 1)))
    assert whole.status == Status.INFEASIBLE


@pytest.mark.slow
def test_restrictions_under_normal_supports_give_restricted_ridge_regression():
    data, names = regression(8, N, TRUTH), [one.name for one in MODEL.parameters]
    relations = ea.parse_relations(f"{names[1]} + {names[2]} = 1", names)
    restricted = compiled(ea.gme, MODEL, restrictions=relations)
    ours = restricted(data, Support.normal(MEANS, SDS), Support.normal(0.0, 1.0))
    free, row, x = ridge(data, MEANS, SDS, 0, 1, 0.5), np.array([0, 1, 1]), data[:, 1:]
    direction = np.linalg.solve(x.T @ x + np.diag(SDS**-2), row)
    expected = free + direction * (1 - row @ free) / (row @ direction)
    np.testing.assert_allclose(ours.params, expected, rtol=1e-8)


@pytest.mark.slow
def test_restrictions_are_infeasible_just_when_a_linear_programme_is():
    rng, verdicts = np.random.default_rng(2006), []
    relations = ea.parse_relations("x1 = 7, x2 >= x3", [one.name for one in MODEL.parameters])
    restricted = compiled(ea.gme, MODEL, restrictions=relations)
    for seed in range(300):
        data = regression(seed, N, TRUTH)
        drawn = [(rng.choice(KINDS), rng.normal(), 10 ** rng.uniform(0, 2)) for _ in range(4)]
        supports, errors = mixed(*drawn[:3]), mixed(drawn[3])
        y, x, (lower, upper) = data[:, 0], data[:, 1:], errors.bounds()
        matrix, ends = np.vstack([x, -x, [0, -1, 1]]), np.r_[y - lower, upper - y, 0]
        used, bounds = np.isfinite(ends), np.transpose(supports.bounds())
        found = optimize.linprog(np.zeros(3), matrix[used], ends[used], [[1, 0, 0]], [7], bounds)
        verdicts.append(Status.CONVERGED if found.success else Status.INFEASIBLE)
        assert restricted(data, supports, errors).status == verdicts[-1]
    assert len(set(verdicts)) == 2


def test_an_own_model_under_normal_supports_is_penalised_least_squares():
    rng = np.random.default_rng(0)
    x = rng.uniform(0.5, 2, 12)
    y = 2 * x**0.7 + 0.1 * rng.normal(size=12)

    def residual(params, row):
        return row["y"] - params["a"] * row["x"] ** params["b"]

    supports = Support.normal([1, 1], [2, 0.5]), Support.normal(0, 0.2)
    ours = jax.jit(lambda d: ea.gme_nonlinear(d, residual, ["a", "b"], *supports))({"x": x, "y": y})
    expected = optimize.least_squares(
        lambda p: np.r_[(y - p[0] * x ** p[1]) / 0.2, (p - 1) / [2, 0.5]], [1, 1], xtol=1e-15
    )
    np.testing.assert_allclose(ours.params, expected.x, rtol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("estimator", [ea.gme_nlp, ea.gme_2s, ea.gme_gjm, ea.gme_endogenous])
def test_systems_under_uniform_supports_are_close_to_those_with_matching_points(estimator):
    """Gauss-Legendre nodes and weights make a discrete ψ that is all but the uniform one."""
    nodes, weights = np.polynomial.legendre.leggauss(12)
    widths, error_widths = marsh.HALF_WIDTHS, 2 * np.tile(marsh.error_half_widths(), 2)
    if estimator in (ea.gme_gjm, ea.gme_endogenous):
        error_widths = error_widths[:3]
    if estimator is ea.gme_endogenous:
        widths = widths[: len(systems.MODEL.parameters)]
    solve, data = compiled(estimator, systems.MODEL), marsh.samples(1, 25)[0]
    points = [Support.from_points(w[:, None] * nodes, weights) for w in (widths, error_widths)]
    expected = solve(data, *points)
    # The errors' supports mix the two kinds, and gme-gjm joins them with the reduced forms'.
    errors = Support.stack([points[1][:1], Support.uniform(-error_widths[1:], error_widths[1:])])
    ours = solve(data, Support.uniform(-widths, widths), errors)
    assert ours.status == expected.status == Status.CONVERGED
    np.testing.assert_allclose(ours.params, expected.params, atol=1e-6)
    np.testing.assert_allclose(ours.cov, expected.cov, rtol=1e-4, atol=1e-7)
