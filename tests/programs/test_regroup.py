import jax
import jax.numpy as jnp
import numpy as np
import pytest

from entropy_jax.core import loops, newton
from entropy_jax.core.status import Status
from entropy_jax.programs import compiler, regroup
from entropy_jax.programs.batches import map_batches
from entropy_jax.study.plan.units import Task
from entropy_jax.study.run import benchmark, kernels
from experiments.benchmarks import passes
from tests.programs.test_devices import BUILT_IN, unit_of


def collatz(number, odd):
    """Return the steps to one, and their sum of numbers. `odd` is shared, and `number` is not."""

    def advance(state):
        now, steps, total = state
        return jnp.where(now % 2, odd * now + 1, now // 2), steps + 1, total + now / number

    return loops.repeat("steps", lambda state: state[0] > 1, advance, (number, 0, 0.0))[1:]


def by_hand(number):
    now, path = number, []
    while now > 1:
        path.append(now)
        now = 3 * now + 1 if now % 2 else now // 2
    return len(path), sum(path) / number


@pytest.mark.parametrize("size", [256, 1111])
def test_regrouping_gives_each_member_its_own_result_in_fewer_passes(size):
    numbers = np.random.default_rng(size).permutation(size) + 1
    steps, totals = np.array([by_hand(int(number)) for number in numbers]).T
    computed = {}
    for regrouped in (False, True):
        with regroup.counting(regrouped) as counted:
            found = jax.jit(jax.vmap(collatz, (0, None)))(numbers, 3)
            np.testing.assert_array_equal(found[0], steps)
            np.testing.assert_allclose(found[1], totals, rtol=1e-12)
        computed[regrouped] = counted["steps"]
    assert computed[False] == size * steps.max()
    assert steps.sum() <= computed[True] < 0.7 * computed[False]


def test_only_a_large_batch_is_regrouped():
    def program(lanes):
        mapped = jax.jit(lambda x: map_batches(lambda one: collatz(one, 3), x, 256, lanes))
        return mapped.lower(np.arange(256)).as_text()

    assert ("stablehlo.sort" in program(8), "stablehlo.sort" in program(256)) == (False, True)


def test_a_regrouped_loop_has_forward_derivatives():
    def root(square):
        halve = lambda x: (x + square / x) / 2  # noqa: E731
        return loops.repeat("heron", lambda x: abs(x * x - square) > 1e-13 * square, halve, square)

    squares = np.geomspace(2, 1e6, 256)
    slopes = map_batches(lambda one: jax.jvp(root, (one,), (1.0,))[1], squares, 256, 256)
    np.testing.assert_allclose(slopes, 0.5 / np.sqrt(squares), rtol=1e-9)


def test_a_solve_that_is_allowed_no_iterations_makes_no_pass():
    def bowl(point, _):
        return newton.Local.convex(point @ point, 2 * point, 2 * jnp.eye(1))

    found = newton.minimise(bowl, jnp.ones(1), max_iterations=0)
    assert (found.iterations, found.status) == (0, Status.NOT_CONVERGED)


@pytest.mark.slow
@pytest.mark.parametrize("case", passes.CASES.values())
def test_three_quarters_of_a_large_batchs_newton_passes_are_useful(case):
    alone, ours, gap = passes.compare(case)
    assert gap < 1e-8
    np.testing.assert_array_equal(ours.iterations, alone.iterations)
    assert 0.75 <= alone.passes / ours.passes <= 1


@pytest.mark.slow
@pytest.mark.parametrize("kind", BUILT_IN)
def test_no_estimator_depends_on_the_regrouping(kind, monkeypatch):
    unit, found = unit_of(kind), []
    task = Task(unit.source, 0, regroup.LEAST_BATCH, (unit,), regroup.LEAST_BATCH)
    with compiler.numerics():
        samples = kernels.simulate(task)
        found.append(kernels.fit(task, unit, samples))
        monkeypatch.setattr(kernels, "_lanes", lambda task: task.capacity)
        found.append(kernels.fit(task, unit, samples))
    assert benchmark.compare(*found).differing == 0
