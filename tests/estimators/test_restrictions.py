"""Restricted estimates against IPOPT on the primal problem, closed forms and other libraries."""

import functools

import casadi
import jax
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from linearmodels import IV3SLS
from scipy import optimize

import entropy_jax as ej
from entropy_jax import arrays as ea
from entropy_jax.core.relations import Restrictions
from entropy_jax.programs.binding import bind
from entropy_jax.specs.design import Population
from entropy_jax.specs.estimator import ESTIMATORS

LINE = ea.Model.system(["y", "Intercept", "x1", "x2", "x3"], {"y": ["Intercept", "x1", "x2", "x3"]})
SYSTEM = ea.Model.system(
    ["y1", "y2", "Intercept", "x1", "x2", "x3"],
    {"y1": ["Intercept", "y2", "x1"], "y2": ["Intercept", "y1", "x2", "x3"]},
)
WIDE = {"supports": {"default": [-4, 0, 4]}, "error_support": [-6, 0, 6]}
MIXED = "x1*x2 = {}, {} <= x3 <= {}"


def line(n=30, seed=0):
    rng = np.random.default_rng(seed)
    x = np.c_[np.ones(n), rng.normal(size=(n, 3))]
    return np.c_[x @ [1, 2, 0.6, -0.4] + rng.normal(size=n), x]


def system(n=40):
    rng = np.random.default_rng(0)
    x = np.c_[np.ones(n), rng.normal(size=(n, 3))]
    right = x @ np.array([[1, 2, 0, 0], [-1, 0, 2, 1.5]]).T + 0.5 * rng.normal(size=(n, 2))
    return np.c_[right @ np.linalg.inv([[1, -0.5], [0.4, 1]]).T, x]


@functools.cache
def compiled(program):
    return jax.jit(lambda data, traced: program.apply(traced, data, program.model))


def fit(data, model, kind, restrictions, **settings):
    spec = ESTIMATORS.parse({"kind": kind, "restrictions": restrictions, **settings})
    program, traced = bind(spec.load(), spec.arguments(model, Population(model, len(data))), model)
    return jax.tree.map(np.asarray, compiled(program)(data, traced))


def primal(residuals, size, count, restrict):
    """Maximise the entropy of every probability, under the supports in WIDE."""
    problem = casadi.Opti()
    p, w = problem.variable(size, 3), problem.variable(count, 3)
    params = p @ casadi.DM([-4, 0, 4])
    problem.minimize((casadi.dot(p, casadi.log(p)) + casadi.dot(w, casadi.log(w))) / 2)
    for shares in (p, w):
        problem.subject_to([casadi.sum2(shares) == 1, casadi.vec(shares) >= 1e-12])
        problem.set_initial(shares, np.tile([0.3, 0.3, 0.4], (shares.shape[0], 1)))
    problem.subject_to([residuals(params) == w @ casadi.DM([-6, 0, 6]), *restrict(params)])
    options = {"print_level": 0, "sb": "yes", "tol": 1e-12, "bound_relax_factor": 0}
    problem.solver("ipopt", {"print_time": False}, options)
    return problem.solve().value(params)


@pytest.mark.parametrize("numbers", [(1, 0, 1), (2, 0.5, 3), (0.1, 0.01, 0.02)])
def test_gme_agrees_with_the_primal_problem(numbers):
    data, (product, lower, upper) = line(), numbers
    found = fit(data, LINE, "gme", MIXED.format(*numbers), **WIDE)
    expected = primal(
        lambda b: data[:, 0] - data[:, 1:] @ b,
        4,
        len(data),
        lambda b: [b[1] * b[2] == product, b[3] >= lower, b[3] <= upper],
    )
    np.testing.assert_allclose(found.params, expected, atol=1e-7)
    assert abs(found.params[1] * found.params[2] - product) < 1e-10
    assert found.params[3] >= lower - 1e-10
    assert found.std_errors[3] == 0


@pytest.mark.slow
def test_an_idle_inequality_changes_nothing():
    free, bounded = (fit(line(), LINE, "gme", text, **WIDE) for text in ([], "x1 >= 0"))
    np.testing.assert_allclose(bounded.params, free.params, atol=1e-10)
    np.testing.assert_allclose(bounded.cov, free.cov, atol=1e-10)
    np.testing.assert_allclose(bounded.details.influence, free.details.influence, atol=1e-10)
    assert bounded.details.restriction_multipliers == 0


def test_a_bound_near_the_edge_is_met():
    found = fit(line(), LINE, "gme", "x1 >= 3.999999", **WIDE | {"error_support": [-20, 0, 20]})
    assert found.params[1] == pytest.approx(3.999999, abs=1e-10)


@pytest.mark.parametrize("numbers", [(17, 0, 1), (1, 4.001, 5), (1, 1, 0.999), (1, 3.9, 4)])
def test_restrictions_that_cannot_be_met_are_infeasible(numbers):
    found = fit(line(), LINE, "gme", MIXED.format(*numbers), **WIDE)
    assert found.status == ea.Status.INFEASIBLE
    assert np.isnan(found.params).all()


@pytest.mark.slow
def test_gme_nlp_takes_restrictions_across_equations():
    data = system(20)
    x = data[:, 2:]

    def residuals(b):
        first, second = x @ b[7:11], x @ b[11:]
        return casadi.vertcat(
            data[:, 0] - b[0] - b[1] * second - b[2] * x[:, 1],
            data[:, 1] - b[3] - b[4] * first - x[:, 2:] @ b[5:7],
            data[:, 0] - first,
            data[:, 1] - second,
        )

    found = fit(data, SYSTEM, "gme-nlp", ["y1.x1 = y2.x2", "y1.y2^2 + y2.y1^2 <= 0.2"], **WIDE)
    expected = primal(residuals, 15, 80, lambda b: [b[2] == b[5], b[1] ** 2 + b[4] ** 2 <= 0.2])
    np.testing.assert_allclose(found.params, expected, atol=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["gme-2s", "gme-gjm"])
def test_a_restricted_contrast_has_no_variance(kind):
    found = fit(system(), SYSTEM, kind, "y1.x1 = y2.x2", **WIDE)
    assert found.params[2] == pytest.approx(found.params[5], abs=1e-10)
    assert (found.std_errors > 1e-3).all()
    for rows in (found.cov, found.details.influence):
        np.testing.assert_allclose(rows[:, 2], rows[:, 5], atol=1e-12)


@pytest.mark.slow
def test_derivatives_agree_with_finite_differences():
    data, names = line(), [one.name for one in LINE.parameters]
    first, *rest = ea.parse_relations(MIXED.format(1, 0, 1), names)

    def outcome(values):
        found = ea.gme(
            data,
            LINE,
            ea.Support.from_points([-values[0], 4.0]),
            ea.Support.from_points([-6, 0, 6]),
            weight=values[1],
            restrictions=(first._replace(numbers=(values[2],)), *rest),
        )
        return found.params, found.objective, found.details.restriction_multipliers

    values, at = np.array([3.0, 0.4, 1.0]), jax.jit(outcome)
    slopes = jax.jit(jax.jacrev(outcome))(values)
    for index, step in enumerate(1e-5 * np.eye(3)):
        for slope, up, down in zip(slopes, at(values + step), at(values - step), strict=True):
            np.testing.assert_allclose(slope[..., index], (up - down) / 2e-5, atol=1e-5)
    assert slopes[1][2] == pytest.approx(at(values)[2][0])


def test_jaynes_dice(case):
    table, reference = case("sas_dice")
    names, expected = list(table.columns[1:]), reference["expected"]
    exact = [" + ".join(names) + " = 1", " + ".join(f"{x[1]}*{x}" for x in names) + " = 4"]
    model = ea.Model.system(list(table), {"y": names})
    settings = {"supports": {"default": [0, 1]}, "error_support": [-1, 1]}
    found = fit(table.to_numpy(float), model, "gme", exact, **settings)
    np.testing.assert_allclose(found.params, list(expected["coef"].values()), atol=1e-6)
    # Half of the objective is on the coefficients.
    multiplier = -2 * found.details.restriction_multipliers[0]
    assert multiplier == pytest.approx(expected["restriction_multiplier"], abs=1e-5)


def test_restricted_ols_is_ols_after_substitution():
    data = line()
    y, one, x1, x2, x3 = data.T
    found = fit(data, LINE, "ols", ["x1 + x2 = 1", "2*x2 = 2 - 2*x1"])
    expected, kept = sm.OLS(y - x2, np.c_[one, x1 - x2, x3]), np.ix_([0, 1, 3], [0, 1, 3])
    np.testing.assert_allclose(found.params[[0, 1, 3]], expected.fit().params, rtol=1e-9)
    np.testing.assert_allclose(found.cov[kept], expected.fit().cov_params(), rtol=1e-9)
    robust = found.details.influence.T @ found.details.influence
    np.testing.assert_allclose(robust[kept], expected.fit(cov_type="HC0").cov_params(), rtol=1e-8)


def test_restrictions_can_identify_collinear_columns():
    data = line()
    data[:, 2] = data[:, 2] > 0
    data[:, 3] = 1 - data[:, 2]
    found = fit(data, LINE, "ols", ["x1 + x2 = 0", "2*x2 = 0 - 2*x1"])
    expected = sm.OLS(data[:, 0], np.c_[data[:, 1], data[:, 2] - data[:, 3], data[:, 4]]).fit()
    np.testing.assert_allclose(found.params[[0, 1, 3]], expected.params, rtol=1e-9)
    np.testing.assert_allclose(np.delete(found.std_errors, 2), expected.bse, rtol=1e-9)
    assert fit(data, LINE, "ols", ["x3 = 0", "Intercept + x1 = 1"]).status == ea.Status.SINGULAR

    loose = {"supports": {"default": [-1e3, 0, 1e3]}, "error_support": [-1e3, 0, 1e3]}
    entropy = fit(data, LINE, "gme", "x1 + x2 = 0", weight=1e-6, **loose)
    undone = np.delete(entropy.std_errors, 2) * np.sqrt(30 / 27)
    np.testing.assert_allclose(undone, expected.bse, rtol=1e-4)


def test_nonlinear_least_squares_agrees_with_scipy_in_any_units():
    data = line()

    def misses(free):
        return data[:, 0] - data[:, 1:] @ [free[0], free[1], 1 / free[1], 0]

    intercept, slope = optimize.least_squares(misses, [1, 1], xtol=1e-15, ftol=1e-15).x
    for units in ([1, 1, 1, 1, 1], [1e6, 1e6, 1e1, 1e11, 1e-3]):
        found = fit(data * units, LINE, "ols", MIXED.format(1, 0, 1))
        rescaled = found.params * units[1:] / units[0]
        np.testing.assert_allclose(rescaled, [intercept, slope, 1 / slope, 0], atol=1e-7)
    assert fit(data, LINE, "ols", MIXED.format(1, 1, 0.999)).status == ea.Status.INFEASIBLE


def test_a_nonlinear_restriction_on_collinear_columns_leaves_the_saddle_between_them():
    data = line()
    data[:, 0] -= 2 * data[:, 2]
    data[:, 3] = data[:, 2] + 1e-5 * data[:, 3]
    # The data ask for x1 + x2 near 0, and (1, 1) and (-1, -1) are the closest points allowed.
    found = fit(data, LINE, "ols", MIXED.format(1, 0, 1))
    np.testing.assert_allclose(np.abs(found.params[1:3]), 1, atol=1e-3)


def test_a_restriction_keeps_longleys_digits(case):
    table = case("nist_longley")[0].assign(Intercept=1.0)
    response, dropped, *kept = table.columns
    model = ea.Model.system(list(table), {response: [dropped, *kept]})
    found = fit(table.to_numpy(float), model, "ols", f"{dropped} = 0")
    expected = sm.OLS(table[response], table[kept]).fit(method="qr")
    np.testing.assert_allclose(found.params[1:], expected.params, rtol=1e-8)
    np.testing.assert_allclose(found.std_errors[1:], expected.bse, rtol=1e-6)


@pytest.mark.slow
def test_restricted_me_ols_tends_to_restricted_ols():
    data, loose = line(), {"default": [-1e3, 1e3]}
    data[:, 2:] = data[:, 2:].cumsum(axis=0)
    found = fit(
        data, LINE, "me-ols", "x1 + x2 = 0", supports=loose, error_support=[-50, 50], weight=0
    )
    expected = fit(data, LINE, "ols", "x1 + x2 = 0")
    np.testing.assert_allclose(found.params, expected.params, atol=1e-3)
    np.testing.assert_allclose(
        found.cov / found.cov[0, 0], expected.cov / expected.cov[0, 0], atol=1e-3
    )


def test_restricted_3sls_agrees_with_linearmodels():
    table = pd.DataFrame(system(), columns=SYSTEM.variables)
    formulas = {"y1": "y1 ~ 1 + x1 + [y2 ~ x2 + x3]", "y2": "y2 ~ 1 + x2 + x3 + [y1 ~ x1]"}
    other = IV3SLS.from_formula(formulas, table)
    row = pd.DataFrame(0.0, [0], other.param_names)
    row[["y1_x1", "y2_x2"]] = 1, -1
    other.add_constraints(row)
    expected = other.fit(cov_type="unadjusted")
    order = [one.name.replace(".", "_") for one in SYSTEM.parameters]
    found = fit(table.to_numpy(), SYSTEM, "3sls", "y1.x1 = y2.x2")
    np.testing.assert_allclose(found.params, expected.params[order], rtol=1e-8)
    np.testing.assert_allclose(found.std_errors, expected.std_errors[order], rtol=1e-6)


def study(restrictions):
    design = {"kind": "linear", "n": 200, "coefficients": {"Intercept": 1, "x1": 2, "x2": 0.5}}
    estimators = {"gme": {"kind": "gme", "restrictions": restrictions}}
    return {"replications": 400, "design": design, "estimators": estimators}


@pytest.mark.slow
def test_intervals_cover_under_a_true_nonlinear_restriction(tmp_path):
    results = ej.run(study(["x1*x2 = 1"]), out=tmp_path, progress=False)
    coverage = results.summary.query("statistic == 'coverage'")
    assert (coverage.n_failed == 0).all()
    assert ((coverage.value - 0.95).abs() < 3 * np.sqrt(0.05 * 0.95 / 400)).all()
    estimates = results.replications.pivot(index="replication", columns="parameter").estimate
    relations = ea.parse_relations("x1*x2 = 1", list(estimates))
    assert np.abs(Restrictions.of(relations)(estimates.to_numpy().T)).max() < 1e-9


def test_a_misspelt_name_is_refused_with_its_place():
    with pytest.raises(ej.InputError, match=r"gme\.restrictions\.1: .*Did you mean 'x2'"):
        ej.Study(study(["x1 >= 0", "x22 = 1"]))
