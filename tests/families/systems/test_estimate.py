import jax
import jax.numpy as jnp
import numpy as np
import pytest

from entropy_jax.arrays import Model, Status, Support, gme, gme_2s, gme_gjm, gme_nlp, two_sls
from entropy_jax.core import concentrated
from entropy_jax.estimators.layout import TermGrid
from entropy_jax.estimators.linear import Regressions
from entropy_jax.families.systems.instruments import Instruments
from entropy_jax.families.systems.nlp import NonlinearInParameters
from entropy_jax.families.systems.reduced_form import RestrictedReducedForm
from experiments.benchmarks import marsh, marsh_primal, marsh_scipy
from tests.systems import ERRORS, MODEL, SUPPORTS, THREE, compiled

ROWS = 25
FITS = {"nlp": compiled(gme_nlp, MODEL), "gjm": compiled(gme_gjm, MODEL)}
UNEVEN = Model.system(
    marsh.VARIABLES,
    {"y1": ["Intercept", "y2", "y3", "x3"], "y2": ["y1", "x2"], "y3": ["x4", "y1", "x6"]},
)


def padded_fit(name, data):
    rows = np.arange(ROWS) < len(data)
    padded = np.pad(data, ((0, ROWS - len(data)), (0, 0)))
    errors = ERRORS if name == "nlp" else ERRORS[:3]
    return FITS[name](padded, SUPPORTS, errors, row_weights=rows)


@pytest.mark.parametrize("n", [5, ROWS])
@pytest.mark.parametrize("name", ["nlp", "gjm"])
def test_agrees_with_ipopt_on_the_primal(name, n):
    primal, same = getattr(marsh_primal, name)(n), 0
    for data in marsh.samples(20, n):
        ours = padded_fit(name, data)
        start = marsh_scipy.ridge_start(data, marsh.error_half_widths())[: len(ours.params)]
        params, objective, solved = primal.solve(data, start)
        assert ours.status == Status.CONVERGED
        if solved and abs(ours.objective - objective) < 1e-7:
            np.testing.assert_allclose(ours.params, params, atol=1e-6)
            same += 1
    assert same >= 18  # The problems are not convex: a few samples have a second optimum.


def test_the_benchmark_baseline_gives_our_estimates_and_covariance():
    for data in marsh.samples(5, ROWS):
        ours, params = padded_fit("nlp", data), marsh_scipy.gme_nlp(data)
        np.testing.assert_allclose(ours.params, params, atol=1e-6)
        cov = marsh_scipy.nlp_covariance(data, params)
        np.testing.assert_allclose(ours.cov[:15, :15], cov, rtol=1e-4, atol=1e-7)
        gjm = padded_fit("gjm", data).params
        np.testing.assert_allclose(gjm, marsh_scipy.gme_gjm(data), atol=1e-6)


@pytest.mark.parametrize("kind", ["regressions", "nlp", "restricted"])
@pytest.mark.slow
def test_structured_steps_equal_those_of_the_autodiff_hessian(kind):
    columns = jnp.asarray(marsh.samples(1, 40)[0].T)
    grid, exogenous = TermGrid(UNEVEN.equations), Instruments.of(columns[3:])
    residuals, size = {
        "regressions": (Regressions(columns[:3], grid.terms(columns, UNEVEN.variables), grid), 9),
        "nlp": (NonlinearInParameters(jnp.tile(columns[:3], (2, 1)), exogenous, UNEVEN), 30),
        "restricted": (RestrictedReducedForm(columns[:3], exogenous, UNEVEN), 9),
    }[kind]
    supports = Support.from_points(THREE).broadcast(size)
    rows = np.linspace(0, 2, 40)
    problem = concentrated.Problem(
        residuals, supports, 1.0, Support.from_points(60 * THREE), 0.7, rows
    )
    point = np.random.default_rng(0).uniform(-0.3, 0.3, size)

    @jax.jit
    def both(point):
        local = concentrated.expand(problem, point, 0.01)
        gradient = jax.grad(concentrated.objective, 1)(problem, point, 0.01)
        hessian = jax.hessian(concentrated.objective, 1)(problem, point, 0.01)
        return local.gradient, local.step(jnp.float64(1), jnp.float64(0)), gradient, hessian

    gradient, step, expected, hessian = both(point)
    np.testing.assert_allclose(gradient, expected, rtol=1e-10)
    np.testing.assert_allclose(step, -np.linalg.solve(hessian, expected), rtol=1e-8)


def test_two_stage_gme_approaches_2sls_as_the_supports_widen():
    data = marsh.samples(1, 60)[0]
    wide = compiled(gme_2s, MODEL)(data, *(Support.from_points(w * THREE) for w in (1e9, 1e4)))
    classical = compiled(two_sls, MODEL, debiased=False)(data)
    np.testing.assert_allclose(wide.params[:15], classical.params, atol=1e-5)
    np.testing.assert_allclose(wide.cov[:15, :15], classical.cov, atol=1e-5)


def test_gme_on_a_system_fits_each_equation_alone():
    data = marsh.samples(1, 30)[0]
    supports = [Support.from_points(w * THREE) for w in (20, 15)]
    whole = compiled(gme, UNEVEN)(data, *supports)
    part = compiled(gme, Model.regression(2))(data[:, [1, 0, 4]], *supports)
    np.testing.assert_allclose(whole.params[4:6], part.params, rtol=1e-9)
    np.testing.assert_allclose(whole.cov[4:6, 4:6], part.cov, rtol=1e-8)


@pytest.mark.parametrize(
    ("estimator", "options", "errors"),
    [(gme_nlp, {"covariance": "joint"}, ERRORS), (gme_gjm, {}, ERRORS[:3])],
)
@pytest.mark.slow
def test_standard_errors_estimate_the_spread_in_large_samples(estimator, options, errors):
    wide = Support.from_points(100 * THREE)

    def one(data):
        estimate = estimator(data, MODEL, wide, errors, **options)
        return estimate.params[:15], estimate.std_errors[:15]

    params, std_errors = jax.jit(lambda all: jax.lax.map(one, all))(marsh.samples(200, 1000))
    # The sd of 200 draws is itself uncertain by 5%.
    np.testing.assert_allclose(np.mean(std_errors, axis=0), np.std(params, axis=0), rtol=0.2)
