"""Weak instruments and barely more rows than moments, against a grid over every line."""

import jax
import numpy as np
import pytest
from scipy import ndimage

from entropy_jax.arrays import Model, Status, cressie_read, fit_moments
from tests.systems import compiled

SHAPES = {"weak": ([50, 100], 8), "short": ([15, 20, 30], 4), "tiny": ([6, 7, 8, 10], 4)}
POWERS = [-1.0, 0.0, 1.0, -0.5]


def hard_sample(seed, shape, concentrations=(0, 1, 2, 4, 8)):
    """Return the columns y, x, a constant and the instruments, and a power."""
    rng, (sizes, count) = np.random.default_rng([15, seed]), SHAPES[shape]
    n, tails, correlation = rng.choice(sizes), rng.choice([4, 100]), rng.choice([0.5, 0.9])
    z, (u, v) = rng.standard_t(tails, (n, count)), rng.standard_t(tails, (2, n))
    x = z.sum(axis=1) * np.sqrt(rng.choice(concentrations) / (n * count))
    x += correlation * u + np.sqrt(1 - correlation**2) * v
    y = x + u * (1 + rng.choice([0, 1]) * abs(z[:, 0]))
    return np.column_stack([y, x, np.ones(n), z]), POWERS[seed % len(POWERS)]


def program(count):
    names = ["y", "x", "one", *(f"z{index}" for index in range(count))]
    return compiled(cressie_read, Model.system(names, {"y": ["one", "x"]}, names[2:]))


PROGRAMS = {count: program(count) for count in (4, 8)}


def fitted(data, power):
    count, rows = data.shape[1] - 3, np.arange(30 if data.shape[1] == 7 else 100) < len(data)
    padded = np.pad(data, ((0, len(rows) - len(data)), (0, 0)))
    return PROGRAMS[count](padded, power, row_weights=1.0 * rows)


def divergences(errors, z, power):
    """Return half of LR for each row of ``errors``; infinite if no probabilities are found."""

    def conjugate(v):
        if power == 1:
            return v + v * v / 2, 1 + v, np.ones_like(v)
        if power == 0:
            return (slope := np.exp(v)) - 1, slope, slope
        room = np.where(power * v > -1, 1 + power * v, np.nan)
        if power == -1:
            return -np.log(room), 1 / room, 1 / room**2
        return 2 / room - 2, 1 / room**2, 1 / (room * room * room)

    m, result = z.shape[1], np.full(len(errors), np.inf)
    pairs = (z[:, :, None] * z[:, None]).reshape(len(z), -1)
    left, v = np.arange(len(errors)), np.zeros_like(errors)
    for _ in range(30):
        e, (_, slope, curvature) = errors[left], conjugate(v)
        hessian, gradient = ((curvature * e * e) @ pairs).reshape(-1, m, m), (slope * e) @ z
        hessian *= 1 + 1e-13 * np.eye(m)
        move = -np.linalg.solve(hessian, gradient[..., None])[..., 0] @ z.T * e
        done = abs(move).max(axis=1) < 1e-4
        result[left[done]] = -conjugate((v + move)[done])[0].sum(axis=1)
        v += (
            move
            if power == 1
            else move / np.maximum(1, 1.5 * (move * curvature / slope).max(axis=1))[:, None]
        )
        going = ~done & ((v.max(axis=1) > 0) & (v.min(axis=1) > -500) | (power == 1))
        left, v = left[going], v[going]
        if not len(left):
            break
    return result


def least_divergence(data, power):
    """Search a grid over the lines' angle and height, and zoom in on its four lowest hollows."""
    n, z = len(data), data[:, 2:]
    plane = np.linalg.qr(data[:, :2] - data[:, :2].mean(axis=0))[0].T * np.sqrt(n)

    def at(points):
        angle, height = points.reshape(-1, 2).T
        errors = np.column_stack([np.cos(angle), np.sin(angle)]) @ plane + height[:, None]
        return divergences(errors, z, power).reshape(points.shape[:-1])

    angles, heights = (32, 5) if n >= 50 else (48, 11) if n >= 15 else (64, 25)
    axes = np.arange(angles) * np.pi / angles, np.linspace(-1, 1, heights) * 3 / np.sqrt(n)
    grid = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
    values = at(grid)
    hollows = np.where(values == ndimage.minimum_filter(values, 3), values, np.inf).ravel()
    best = grid.reshape(-1, 2)[np.argsort(hollows)[: min(4, np.isfinite(hollows).sum())]]
    stencil = (np.indices((3, 3)).reshape(2, -1).T - 1) * (grid[1, 1] - grid[0, 0])
    for level in range(1, 6):
        trials = best[:, None] + stencil / 2**level
        values = at(trials)
        best = trials[np.arange(len(best)), values.argmin(axis=1)]
    return values.min(initial=np.inf)


def verdict(found, least):
    if found.status == Status.CONVERGED:
        return "right" if found.objective <= least + 1e-6 else "local minimum"
    if np.isinf(least):
        return "right"
    return "wrongly infeasible" if found.status == Status.INFEASIBLE else "gave up"


def wrong(shape, seeds):
    samples = {seed: hard_sample(seed, shape) for seed in seeds}
    verdicts = {s: verdict(fitted(*one), least_divergence(*one)) for s, one in samples.items()}
    return {seed: found for seed, found in verdicts.items() if found != "right"}


@pytest.mark.parametrize("seed", [7, 18, 61, 68])
@pytest.mark.slow
def test_the_lowest_minimum_is_not_the_one_nearest_to_2sls(seed):
    assert wrong("short", [seed]) == {}


@pytest.mark.slow
@pytest.mark.parametrize(("shape", "count"), [("weak", 1000), ("short", 1000)])
def test_no_sample_is_given_up_or_left_at_a_local_minimum(shape, count):
    assert wrong(shape, range(count)) == {}


@pytest.mark.slow
def test_with_barely_more_rows_than_moments_an_island_is_found_but_not_always_the_best():
    assert list(wrong("tiny", range(100)).values()) in (["local minimum"] * n for n in range(3))


@pytest.mark.slow
def test_a_moment_function_is_searched_too_in_a_batch_over_what_it_closes_over():
    def lowest(data):
        def moments(params, row):
            error = row["y"] - params["a"] - params["b"] * row["x"] + data[0, 0]
            return [error * row[name] for name in "cdefg"]

        return fit_moments(dict(zip("yxcdefg", data.T, strict=True)), moments, "ab", method="cue")

    samples = [hard_sample(seed, "short")[0] for seed in range(300)]
    samples = np.stack([data for data in samples if len(data) == 30])
    found = jax.jit(jax.vmap(lambda data: lowest(data).objective))(samples)
    assert (found <= np.array([least_divergence(data, 1.0) for data in samples]) + 1e-6).all()
