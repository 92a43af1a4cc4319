import functools

import jax
import numpy as np
import pytest
from arch.unitroot.cointegration import FullyModifiedOLS
from scipy import linalg, optimize, signal, special

from entropy_jax.core.status import Flag, Status
from entropy_jax.core.support import Support
from entropy_jax.estimators.least_squares import sur
from entropy_jax.families.cointegration.estimate import fm, fm_sur, me_fm, me_fm_sur, me_ols
from entropy_jax.specs.model import Model

NAMES = ("y1", "y2", "Intercept", "trend", "x1", "x2", "x3")
# The deterministic terms are not first, which the moment form must put right.
SINGLE = Model.system(NAMES, {"y1": ["x1", "x2", "Intercept", "trend"]})
SYSTEM = Model.system(NAMES, {"y1": ["x1", "Intercept", "x2"], "y2": ["Intercept", "x3"]})
ROWS, WIDTH = 50, 3.5


def sample(seed, rows=ROWS):
    rng = np.random.default_rng(seed)
    shocks = rng.normal(size=(rows, 5)) + 0.7 * rng.normal(size=(rows, 1))
    eta = signal.lfilter([1], [1, -0.4], shocks, axis=0)
    x = eta[:, 2:].cumsum(axis=0)
    y = 1 + x @ [[0.3, 0], [0.6, 0], [0, 0.8]] + eta[:, :2]
    return np.column_stack([y, np.ones(rows), np.arange(1, rows + 1), x])


def bounds(model, lower=-0.25, upper=1.25):
    return np.array([(lower, upper) if p.term[0] == "x" else (-50, 50) for p in model.parameters])


@functools.cache
def compiled(function, model, **static):
    """Return a fit with the paper's conventions: two-point supports, and regressors from zero."""
    if function is not me_ols:
        static = {"bandwidth": WIDTH, "innovations": "from-zero"} | static
    if function in (fm, fm_sur):
        return jax.jit(lambda data, **traced: function(data, model, **static, **traced))

    def fit(data, points, reach=5.0, **traced):
        supports = Support.from_points(points, [0.7, 0.3]), Support.from_points([-reach, reach])
        return function(data, model, *supports, **static, **traced)

    return jax.jit(fit)


def by_hand(data, model, params=None, corrected=True, joint=False):
    """Return b̂, its covariance and M of (5.9), from stacked matrices and a sum over lags."""
    rows, column = len(data), dict(zip(NAMES, data.T, strict=True))
    blocks = [np.column_stack([column[term] for term in one.terms]) for one in model.equations]
    z, count = linalg.block_diag(*blocks), len(blocks)
    y = np.concatenate([column[one.response] for one in model.equations])
    params = np.linalg.lstsq(z, y)[0] if params is None else params
    u = (y - z @ params).reshape(count, rows).T
    errors, bias = u.T @ u / rows, np.zeros((z.shape[1], count))
    if corrected:
        names = [name for name in model.regressors if name[0] == "x"]
        e = np.diff([column[name] for name in names], prepend=0).T
        eta = np.column_stack([u, e := e - e.mean(axis=0)])
        delta = sum((1 - j / WIDTH) * eta[: rows - j].T @ eta[j:] for j in range(4)) / rows
        omega = delta + delta.T - eta.T @ eta / rows
        g = np.linalg.solve(omega[count:, count:], omega[count:, :count])
        y, errors = y - (e @ g).T.ravel(), omega[:count, :count] - omega[:count, count:] @ g
        plus = dict(zip(names, delta[count:, :count] - delta[count:, count:] @ g, strict=True))
        bias = np.array([plus.get(one.term, np.zeros(count)) for one in model.parameters])
    lengths = np.array([block.shape[1] for block in blocks])
    errors = errors * rows / np.sqrt(np.outer(rows - lengths, rows - lengths))
    precision = np.linalg.inv(errors if joint else np.diag(np.diag(errors)))
    weighted, owner = z.T @ np.kron(precision, np.eye(rows)), np.repeat(range(count), lengths)
    estimate = np.linalg.solve(weighted @ z, weighted @ y - rows * (bias * precision[owner]).sum(1))
    maps = np.linalg.solve(weighted @ z, weighted)
    order = np.lexsort(([one.term[0] == "x" for one in model.parameters], owner))
    matrix = linalg.cholesky((weighted @ z)[np.ix_(order, order)])[:, np.argsort(order)]
    return estimate, maps @ np.kron(errors, np.eye(rows)) @ maps.T, matrix


def derivatives(params, estimate, matrix, points, reach=5):
    """Return the gradient and Hessian of the negative cross entropy, (3.11) to (3.20)."""
    errors, (lower, upper) = matrix @ (estimate - params), points.T
    fit = matrix.T @ np.log((reach + errors) / (reach - errors)) / (2 * reach)
    prior = np.log((params - lower) * 0.7 / ((upper - params) * 0.3)) / (upper - lower)
    bend = np.diag(1 / ((params - lower) * (upper - params)))
    return fit - prior, -matrix.T @ (matrix / (reach**2 - errors**2)[:, None]) - bend


def primal(estimate, matrix, points):
    """Minimise (3.8) over the probabilities, subject to γ = M·b + v."""
    size, (lower, upper) = len(estimate), points.T
    prior = np.repeat([0.3, 0.5], size)
    loadings = np.column_stack([matrix * (upper - lower), 10 * np.eye(size)])
    target = matrix @ (estimate - lower) + 5
    found = optimize.minimize(
        lambda p: (special.rel_entr(p, prior) + special.rel_entr(1 - p, 1 - prior)).sum(),
        np.concatenate([(estimate - lower) / (upper - lower), np.full(size, 0.5)]),
        jac=lambda p: special.logit(p) - special.logit(prior),
        method="SLSQP",
        bounds=[(1e-9, 1 - 1e-9)] * (2 * size),
        constraints=optimize.LinearConstraint(loadings, target, target),
        options={"ftol": 1e-14},
    )
    return lower + (upper - lower) * found.x[:size]


@pytest.mark.parametrize(
    ("ours", "theirs", "x_trend"),
    [
        ({"innovations": "detrended"}, {"bandwidth": WIDTH - 1}, None),
        (
            {"innovations": "demeaned", "kernel": "quadratic-spectral"},
            {"bandwidth": WIDTH, "diff": True, "kernel": "quadratic-spectral"},
            "ct",
        ),
    ],
)
def test_one_pass_of_fm_agrees_with_arch(ours, theirs, x_trend):
    data = sample(1)
    oracle = FullyModifiedOLS(data[:, 0], data[:, 4:6], "ct", x_trend)
    expected = oracle.fit(force_int=False, df_adjust=True, **theirs)
    found = compiled(fm, SINGLE, **ours)(data)
    np.testing.assert_allclose(found.params, expected.params, rtol=1e-9)
    np.testing.assert_allclose(found.cov, expected.cov, rtol=1e-9)


@pytest.mark.parametrize(
    ("variant", "terms"), [("none", 2), ("constant", 3), ("constant_trend", 4)]
)
def test_one_pass_of_fm_agrees_with_eviews(case, variant, terms):
    table, reference = case("eviews_fmols")
    table = table.assign(Intercept=1.0, trend=np.arange(len(table)))
    model = Model.system(list(table), {"y1": list(table)[1 : terms + 1]})
    found = jax.jit(lambda data: fm(data, model, bandwidth=7.0))(table.to_numpy())
    for ours, name in ((found.params, "coef"), (found.std_errors, "se")):
        expected = list(reference["expected"][variant][name].values())
        np.testing.assert_allclose(ours, expected, rtol=1e-6, atol=1e-6)


def test_sur_agrees_with_greene_on_grunfeld(case):
    table, reference = case("grunfeld_sur")
    wide = table.pivot(index="year", columns="firm")
    wide.columns = [f"{name} {firm}" for name, firm in wide.columns]
    wide["Intercept"], firms = 1.0, reference["expected"]["sur"]
    equations = {f"invest {one}": ["Intercept", f"value {one}", f"capital {one}"] for one in firms}
    model = Model.system(list(wide), equations)
    found = jax.jit(lambda data: sur(data, model))(wide.to_numpy())
    for ours, name in ((found.params, "coef"), (found.std_errors, "se")):
        expected = [value for firm in firms.values() for value in firm[name].values()]
        np.testing.assert_allclose(ours, expected, rtol=0, atol=5.1e-5)


@pytest.mark.parametrize("function", [fm, fm_sur])
def test_a_system_agrees_with_the_stacked_formula(function):
    params, cov, _ = by_hand(sample(2), SYSTEM, joint=function is fm_sur)
    found = compiled(function, SYSTEM)(sample(2))
    np.testing.assert_allclose(found.params, params, rtol=1e-9)
    np.testing.assert_allclose(found.cov, cov, rtol=1e-8)


@pytest.mark.parametrize(
    ("function", "model"), [(me_ols, SYSTEM), (me_fm, SINGLE), (me_fm_sur, SYSTEM)]
)
def test_one_entropy_pass_solves_the_primal_problem(function, model):
    data, points = sample(3), bounds(model)
    params, cov, matrix = by_hand(data, model, None, function is not me_ols, function is me_fm_sur)
    found = compiled(function, model)(data, points)
    assert np.abs(found.params - params).max() > 1e-2
    np.testing.assert_allclose(found.params, primal(params, matrix, points), atol=1e-6)
    np.testing.assert_allclose(found.cov, cov, rtol=1e-8)


def test_the_one_step_approximation_is_equation_8_39():
    data, points = sample(3), bounds(SINGLE)
    params, _, matrix = by_hand(data, SINGLE)
    gradient, hessian = derivatives(params, params, matrix, points)
    fit = compiled(me_fm, SINGLE, one_step=True)
    expected = params - np.linalg.solve(hessian, gradient)
    np.testing.assert_allclose(fit(data, points).params, expected, rtol=1e-8)
    outside = fit(data, bounds(SINGLE, 2, 3))
    assert outside.status == Status.NOT_FINITE
    assert np.isnan(outside.params).all()


def test_iterated_fm_is_a_fixed_point():
    found = compiled(fm, SINGLE, iterate=True)(sample(4), max_passes=100)
    assert found.iterations > 2
    assert found.flags == 0
    np.testing.assert_allclose(by_hand(sample(4), SINGLE, found.params)[0], found.params, atol=1e-6)


def test_an_unsettled_iteration_fails_unless_its_last_pass_is_kept():
    data = sample(4)
    failed = compiled(fm, SINGLE, iterate=True)(data, max_passes=2)
    assert failed.status == Status.NOT_CONVERGED
    assert np.isnan(failed.params).all()
    kept = compiled(fm, SINGLE, iterate=True, unsettled="keep")(data, max_passes=2)
    assert (kept.status, kept.flags, kept.iterations) == (Status.CONVERGED, Flag.UNSETTLED, 2)
    np.testing.assert_allclose(kept.params, by_hand(data, SINGLE, by_hand(data, SINGLE)[0])[0])


@pytest.mark.parametrize("solver", [{}, {"solver": "dual"}])
def test_iterated_me_fm_is_optimal_in_the_moment_form_of_its_own_residuals(solver):
    data, points = sample(4), bounds(SINGLE)
    found = compiled(me_fm, SINGLE, iterate=True, infeasible="widen", **solver)(data, points, 5.0)
    params, cov, matrix = by_hand(data, SINGLE, np.asarray(found.params))
    assert found.flags == 0
    np.testing.assert_allclose(found.params, primal(params, matrix, points), atol=1e-5)
    np.testing.assert_allclose(found.cov, cov, rtol=1e-5)


def test_supports_that_exclude_the_data_are_infeasible_unless_widened():
    data, points = sample(4), bounds(SINGLE, 2, 3)
    assert compiled(me_fm, SINGLE)(data, points).status == Status.INFEASIBLE
    widened = compiled(me_fm, SINGLE, iterate=True, infeasible="widen")(data, points, 0.5)
    assert widened.status == Status.CONVERGED
    assert widened.flags & Flag.WIDENED
    assert np.log2(widened.details.entropy.error_support.half_width.item() / 0.5) in range(1, 31)
    assert ((widened.params >= points[:, 0]) & (widened.params <= points[:, 1])).all()


@pytest.mark.slow
def test_me_fm_sur_approaches_fm_sur_faster_than_either_converges():
    """Theorem 1: T times the difference of the slopes tends to zero."""
    data = np.stack([sample(seed, 3200) for seed in range(24)])
    points, slopes = bounds(SYSTEM), [0, 2, 4]
    entropy, classical = compiled(me_fm_sur, SYSTEM), compiled(fm_sur, SYSTEM)

    @jax.jit
    @functools.partial(jax.vmap, in_axes=(0, None))
    def difference(one, rows):
        return (
            entropy(one, points, row_weights=rows).params - classical(one, row_weights=rows).params
        )

    gaps = [
        size * np.median(np.abs(np.asarray(difference(data, np.arange(3200) < size))[:, slopes]))
        for size in (50, 200, 800, 3200)
    ]
    assert (np.array(gaps[1:]) < 0.5 * np.array(gaps[:-1])).all()
    assert gaps[-1] < 0.05 * gaps[0]


@pytest.mark.parametrize("innovations", ["detrended", "from-zero"])
def test_masked_rows_and_units_change_nothing(innovations):
    bandwidth = "andrews" if innovations == "detrended" else 1.0
    settings = {"bandwidth": bandwidth, "bandwidth_power": 0.25, "innovations": innovations}
    fit = compiled(fm_sur, SYSTEM, iterate=True, **settings)
    plain = fit(sample(5))
    scaled = sample(5) * [1e4, 1e4, 1, 1, 1e4, 1e4, 1e4]
    padded = fit(np.vstack([scaled, np.full((14, 7), np.nan)]), row_weights=np.arange(64) < ROWS)
    assert plain.status == Status.CONVERGED
    assert padded.iterations == plain.iterations
    units = np.array([1, 1e4, 1, 1e4, 1])
    np.testing.assert_allclose(padded.params, plain.params * units, rtol=1e-8)
    np.testing.assert_allclose(padded.std_errors, plain.std_errors * units, rtol=1e-8)


def test_a_listed_term_is_treated_like_the_trend():
    renamed = [name.replace("trend", "year") for name in NAMES]
    model = Model.system(renamed, {"y1": ["x1", "x2", "Intercept", "year"]})
    found = compiled(fm, model, deterministic=("year",))(sample(1))
    np.testing.assert_allclose(found.params, by_hand(sample(1), SINGLE)[0], rtol=1e-9)


def test_faulty_data_get_a_status():
    fit, collinear, missing = compiled(me_fm, SINGLE), sample(6), sample(6)
    collinear[:, 5], missing[7, 0] = 2 * collinear[:, 4], np.nan
    assert fit(collinear, bounds(SINGLE)).status == Status.SINGULAR
    assert fit(missing, bounds(SINGLE)).status == Status.NOT_FINITE
    assert compiled(fm, SINGLE)(sample(6)[:4]).status == Status.SINGULAR


@pytest.mark.slow
def test_one_pass_has_the_derivative_of_finite_differences():
    data, direction = sample(3), sample(7) * [1, 0, 0, 0, 1, 1, 0]

    def slope(step):
        return compiled(me_fm, SINGLE)(data + step * direction, bounds(SINGLE)).params[0]

    expected = float(slope(1e-6) - slope(-1e-6)) / 2e-6
    assert jax.jit(jax.jacfwd(slope))(0.0) == pytest.approx(expected, rel=1e-5)
