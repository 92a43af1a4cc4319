import casadi
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import linprog

from entropy_jax.core.status import Flag, Status
from entropy_jax.core.support import Support
from entropy_jax.families.balancing.estimate import balance

M, N = 6, 6
FREE = np.full((M, N), np.nan)
POINTS, WEIGHTS = np.array([-1, 0.2, 1.5]), np.array([0.3, 0.5, 0.2])
SUPPORT = Support.from_points(POINTS, WEIGHTS)
SUMS = np.vstack([np.kron(np.eye(M), np.ones(N)), np.kron(np.ones(M), np.eye(N))])


@jax.jit
def flows(prior, rows, columns, fixed=FREE, max_iterations=300):
    return balance(prior, rows, columns, fixed=fixed, max_iterations=max_iterations)


@jax.jit
def noisy_flows(prior, rows, columns, fixed, widths, weight):
    sides = SUPPORT.scaled(widths[:M]), SUPPORT.scaled(widths[M:])
    errors = dict(zip(("row_error_support", "column_error_support"), sides, strict=True))
    return balance(prior, rows, columns, fixed=fixed, weight=weight, **errors)


@jax.jit
def shares(prior, rows, columns, fixed, widths, weight):
    errors = {"row_error_support": SUPPORT.scaled(widths[:M]), "weight": weight}
    return balance(prior, rows, columns, method="shares", fixed=fixed, **errors)


def example(seed, density=0.8, negative=0.0, shape=(M, N)):
    """Return a prior, and a true table with its signs."""
    rng = np.random.default_rng(seed)
    signs = (rng.random(shape) < density) * np.where(rng.random(shape) < negative, -1, 1)
    prior = signs * rng.lognormal(size=shape)
    return prior, prior * rng.lognormal(0.2, 0.5, shape)


def totals(table):
    return table.sum(axis=1), table.sum(axis=0)


def ras(prior, rows, columns, sweeps=2000):
    table = prior.copy()
    for _ in range(sweeps):
        table *= (rows / table.sum(axis=1))[:, None]
        table *= columns / table.sum(axis=0)
    return table


def primal(method, prior, rows, columns, fixed, widths, weight):
    """Solve for the cells' ratios to the prior and the errors' probabilities with IPOPT."""
    free = np.flatnonzero(np.isnan(fixed) & (prior != 0))
    noisy, cells = np.flatnonzero(widths), prior.ravel()[free]
    wanted = np.append(rows, columns) - SUMS @ np.nan_to_num(fixed).ravel()
    if method == "flows":  # The prior is scaled as a whole to the grand total.
        centred = wanted - SUPPORT.centre * widths
        grand = centred.sum() / 2 if widths[M:].any() else centred[M:].sum()
        factor = np.roots([cells[cells > 0].sum(), -grand, cells[cells < 0].sum()]).max()
        cells = cells * factor ** np.sign(cells)
    ratios, masses = casadi.SX.sym("z", len(free)), casadi.SX.sym("w", 3, len(noisy))
    sizes = np.abs(cells) / (np.abs(cells).sum() / N if method == "flows" else columns[free % N])
    signal = casadi.dot(sizes, ratios * (casadi.log(ratios) - 1))
    noise = casadi.dot(masses, casadi.log(masses / np.tile(WEIGHTS[:, None], len(noisy))))
    gaps = SUMS[:, free] * cells @ ratios + np.diag(widths)[:, noisy] @ (masses.T @ POINTS) - wanted
    problem = {
        "x": casadi.vertcat(ratios, casadi.vec(masses)),
        "f": weight * signal + (1 - weight) * noise,
        "g": casadi.vertcat(gaps if len(noisy) else gaps[1:], casadi.sum1(masses).T - 1),
    }
    options = {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes", "tol": 1e-12}}
    solver = casadi.nlpsol("primal", "ipopt", problem, options)
    solution = solver(x0=0.5, lbx=1e-12, lbg=0, ubg=0)["x"].full().ravel()
    assert solver.stats()["success"]
    table = np.nan_to_num(fixed)
    table.flat[free] = cells * solution[: len(free)]
    return table


def test_flows_equal_a_plain_ras_loop():
    for seed in range(10):
        prior, truth = example(seed)
        found = flows(prior, *totals(truth))
        assert (found.status, found.flags) == (Status.CONVERGED, 0)
        assert_allclose(found.table, ras(prior, *totals(truth)), rtol=1e-8)


def test_a_real_table_is_updated_as_ras_updates_it(case):
    prior = case("io_germany_1995")[0].iloc[:6, 1:7].to_numpy(float)
    rows = prior.sum(axis=1) * [0.9, 1.1, 0.8, 1.2, 1.5, 1.3]
    columns = prior.sum(axis=0) * [1.0, 1.2, 0.9, 1.1, 1.4, 1.2]
    columns *= rows.sum() / columns.sum()
    assert_allclose(flows(prior, rows, columns).table, ras(prior, rows, columns), rtol=1e-8)
    problem = prior, rows, columns, FREE, np.zeros(M + N), 0.5
    assert_allclose(shares(*problem).table, primal("shares", *problem), rtol=1e-6)


@pytest.mark.parametrize(
    ("method", "negative", "row_noise", "column_noise"),
    [
        ("flows", 0.2, 0, 0),
        ("flows", 0, 0.2, 0),
        ("flows", 0.2, 0.2, 0.1),
        ("shares", 0, 0, 0),
        ("shares", 0, 0.2, 0),
    ],
)
def test_the_dual_solves_the_primal(method, negative, row_noise, column_noise):
    prior, truth = example(1, negative=negative)
    rows, columns = totals(truth)
    fixed = FREE.copy()
    fixed[0, 1], fixed[3, 3] = truth[0, 1], truth[3, 3]
    widths = np.abs(np.append(row_noise * rows, column_noise * columns))
    widths[2] = 0
    problem = prior, rows + 0.3 * widths[:M], columns, fixed, widths, 0.9
    found = (shares if method == "shares" else noisy_flows)(*problem)
    assert_allclose(found.table, primal(method, *problem), rtol=1e-6)
    assert_allclose(found.table.sum(axis=1) + found.row_errors, problem[1], rtol=1e-8)
    assert_allclose(found.table.sum(axis=0) + found.column_errors, columns, rtol=1e-8)
    assert (found.table[0, 1], found.row_errors[2]) == (truth[0, 1], 0)
    if not widths.any() and method == "flows":
        assert_allclose(flows(*problem[:4]).table, found.table, rtol=1e-8)


@pytest.mark.parametrize("solve", [noisy_flows, shares])
def test_units_and_the_priors_level_do_not_matter(solve):
    prior, truth = example(2)
    rows, columns = totals(truth)
    widths = 0.1 * np.append(rows, columns)
    usual = solve(prior, rows, columns, FREE, widths, 0.9).table
    scaled = solve(1e-7 * prior, 1e9 * rows, 1e9 * columns, FREE, 1e9 * widths, 0.9).table
    assert_allclose(scaled, 1e9 * usual, rtol=1e-8)


def test_shares_equal_flows_when_the_columns_are_of_one_size():
    prior, truth = example(3)
    rows, columns = totals(truth / truth.sum(axis=0))
    problem = prior, 1.02 * rows, columns, FREE, np.append(0.1 * rows, np.zeros(N)), 0.8
    assert_allclose(shares(*problem).table, noisy_flows(*problem).table, rtol=1e-8)


@pytest.mark.parametrize(
    ("solve", "negative"), [(flows, 0), (flows, 0.25), (noisy_flows, 0.25), (shares, 0)]
)
def test_feasibility_is_that_of_a_linear_programme(solve, negative):
    verdicts = []
    for seed in range(40):
        prior, truth = example(seed, density=0.4, negative=negative)
        rows, columns = totals(truth + example(seed + 100, density=0.15)[1])
        given = np.append(rows, columns)
        widths = 0.05 * np.abs(given) * (solve is noisy_flows)
        found = solve(prior, rows, columns, *(() if solve is flows else (FREE, widths, 0.5)))
        bounds = [(0 if x >= 0 else None, 0 if x <= 0 else None) for x in prior.ravel()]
        limits = np.append(given - POINTS[0] * widths, POINTS[-1] * widths - given)
        possible = linprog(np.zeros(M * N), np.vstack([SUMS, -SUMS]), limits, bounds=bounds).success
        assert found.status == (Status.CONVERGED if possible else Status.INFEASIBLE)
        assert np.isfinite(found.table).all() if possible else np.isnan(found.table).all()
        assert possible != (found.rows_at_fault.any() or found.columns_at_fault.any())
        verdicts.append(possible)
    assert 5 < sum(verdicts) < 35


@pytest.mark.parametrize(
    ("gap", "status", "flags"),
    [
        (1e-7, Status.INFEASIBLE, 0),
        (0, Status.CONVERGED, Flag.AT_EDGE),
        (-1e-4, Status.CONVERGED, 0),
    ],
)
def test_totals_near_the_edge_of_what_the_zeros_allow(gap, status, flags):
    prior, rows = np.ones((M, N)), np.ones(M)
    prior[:2, 2:] = 0
    rows[[0, -1]] += gap, -gap
    found = flows(prior, rows, np.ones(N))
    assert (found.status, found.flags) == (status, flags)
    if status == Status.CONVERGED:
        assert np.sum(found.table[2:, :2]) == pytest.approx(-gap, abs=1e-9)
    else:
        assert_array_equal(np.flatnonzero(found.rows_at_fault), [0, 1])


def test_zero_totals_empty_rows_and_negative_rows():
    prior, truth = example(4, density=1)
    prior[0] = truth[0] = truth[1] = truth[:, 2] = 0
    found = flows(prior, *totals(truth))
    assert (found.status, found.flags) == (Status.CONVERGED, Flag.AT_EDGE)
    rest = np.ix_([2, 3, 4, 5], [0, 1, 3, 4, 5])
    assert_allclose(found.table[rest], ras(prior[rest], *totals(truth[rest])), rtol=1e-8)

    prior[3], truth[3] = -prior[3], -truth[3]
    prior[4, 0], truth[4, 0] = -1, -truth[4, 1:].sum()
    prior[3, 2] = 0
    found = flows(prior, *totals(truth))
    assert_allclose(SUMS @ np.ravel(found.table), SUMS @ truth.ravel(), atol=1e-8)
    assert_array_equal(np.sign(found.table), np.sign(truth))
    assert_array_equal(flows(0 * prior, np.zeros(M), np.zeros(N)).table, 0)


def test_failures_have_a_status_and_no_numbers():
    prior, truth = example(5)
    rows, columns = totals(truth)
    exact = FREE, np.zeros(M + N), 0.5
    failures = [
        (flows(prior, rows * (1 + 1e-8), columns), Status.INFEASIBLE),
        (shares(prior, rows * (1 + 1e-8), columns, *exact), Status.INFEASIBLE),
        (flows(prior, rows, columns, FREE, 2), Status.NOT_CONVERGED),
        (flows(np.where(np.eye(M), np.nan, prior), rows, columns), Status.NOT_FINITE),
        (flows(prior, rows + np.inf, columns), Status.NOT_FINITE),
        (shares(-prior, rows, columns, *exact), Status.NOT_FINITE),
    ]
    for found, status in failures:
        assert found.status == status
        assert np.isnan(found.table).all()
    with pytest.raises(ValueError, match="one total for each row"):
        balance(prior, rows[1:], columns)


def test_a_nearly_decomposable_table_converges_where_ras_crawls():
    rng = np.random.default_rng(6)
    blocks = np.arange(M) // 2
    prior = rng.lognormal(size=(M, N)) * np.where(blocks[:, None] == blocks, 1, 1e-6)
    truth = rng.lognormal(size=(M, 1)) * prior * rng.lognormal(size=N)
    assert np.abs(ras(prior, *totals(truth), sweeps=10_000) / truth - 1).max() > 0.1
    found = flows(prior, *totals(truth))
    assert found.iterations < 60
    assert_allclose(found.table, truth, rtol=1e-3)


def _check_gradient(solve, negative=0.0, noise=0.0, order=1):
    prior, truth = example(7, negative=negative)
    rng = np.random.default_rng(7)
    moves, loss = rng.normal(size=(2, M, N)), rng.normal(size=(M, N))

    def outcome(step):
        moved = truth * (1 + step[1] * moves[1])
        rows, columns = totals(moved)
        problem = prior * (1 + step[0] * moves[0]), rows, columns
        problem += (jnp.asarray(FREE).at[1, 1].set(moved[1, 1]),)
        if solve is not flows:
            problem += (noise * (1 + step[2]) * abs(jnp.append(rows, columns)), 0.9 + step[2] / 10)
        return jnp.sum(loss * solve(*problem).table)

    function = outcome if order == 1 else jax.grad(outcome)
    steps = 1e-4 * np.vstack([np.zeros(3), np.eye(3), -np.eye(3)])
    derivative = jax.grad(function) if order == 1 else jax.jacfwd(function)
    values, derivatives = jax.jit(jax.vmap(lambda x: (function(x), derivative(x))))(steps)
    assert_allclose(derivatives[0], (values[1:4] - values[4:]) / 2e-4, rtol=1e-4, atol=1e-5)
    assert np.abs(derivatives[0]).max() > 0.1


@pytest.mark.slow
def test_the_gradient_under_vmap_equals_differences():
    _check_gradient(flows)


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [(flows, 0.2), (noisy_flows, 0.2, 0.2), (shares,), (shares, 0, 0.2), (flows, 0, 0, 2)],
)
def test_every_methods_derivatives_equal_differences(settings):
    _check_gradient(*settings)


@pytest.mark.slow
def test_a_large_banded_table_is_recovered():
    rng, lines = np.random.default_rng(8), np.arange(500)
    prior = (np.abs(lines[:, None] - lines) <= 3) * rng.lognormal(size=(500, 500))
    truth = rng.lognormal(size=(500, 1)) * prior * rng.lognormal(size=500)
    assert_allclose(jax.jit(balance)(prior, *totals(truth)).table, truth, rtol=1e-6)


@pytest.mark.slow
def test_float32_has_a_tolerance_to_match():
    for negative in (0, 0.2):
        prior, truth = example(9, negative=negative)
        found = jax.jit(balance)(*(np.float32(x) for x in (prior, *totals(truth))))
        assert found.table.dtype == np.float32
        assert_allclose(found.table, flows(prior, *totals(truth)).table, rtol=3e-3)
