"""Sparse tables whose cells span many orders of magnitude, and totals that are barely possible."""

import functools
import itertools

import jax
import numpy as np
import pytest

from entropy_jax.arrays import Status, Support, balance

SIDE = 7
VARIANTS = ["flows", "noisy flows", "shares", "noisy shares"]
SETS = np.array(list(itertools.product([False, True], repeat=2 * SIDE)))


def hard_table(seed, variant, side=SIDE):
    """Return a prior, the totals of the rows and then the columns, and their half-widths."""
    rng, shape = np.random.default_rng([15, seed]), (side, side)
    negative = rng.choice([0, 0.1, 0.3]) * ("flows" in variant)
    signs = (rng.random(shape) < rng.uniform(0.2, 0.9)) * rng.choice(
        [-1, 1], shape, p=[negative, 1 - negative]
    )
    lines = rng.normal(0, rng.choice([0, 1, 2]), (2, side))
    prior = signs * np.exp(
        rng.normal(0, rng.choice([1, 2, 4]), shape) + lines[0, :, None] + lines[1]
    )
    truth = prior * rng.lognormal(0, rng.choice([0.3, 1, 3]), shape)
    # Cells that all but vanish leave the totals barely possible. A changed sign may rule them out.
    truth *= np.where(
        rng.random(shape) < rng.choice([0, 0.3]), rng.choice([0, 1e-8, 1e-4, -1e-3]), 1
    )
    totals = np.append(truth.sum(axis=1), truth.sum(axis=0))
    widths = np.abs(totals) * rng.choice([1e-3, 0.05, 0.3]) * ("noisy" in variant)
    widths[side:] *= "flows" in variant and rng.random() < 0.5
    return prior, totals + widths * rng.uniform(-1.05, 1.05, 2 * side), widths


@functools.cache
def solver(variant):
    def solve(prior, totals, widths):
        side, unit = len(prior), Support.from_points([-1, 0, 1])
        settings = {"method": variant.split()[-1]}
        if "noisy" in variant:
            settings["row_error_support"] = unit.scaled(widths[:side])
        if variant == "noisy flows":
            settings["column_error_support"] = unit.scaled(widths[side:])
        return balance(prior, totals[:side], totals[side:], **settings)

    return jax.jit(solve)


def impossible(prior, totals, widths):
    """Try Gale's condition on every set of lines: what cannot flow out of a set must stay in it."""
    rows, columns = SETS[:, :SIDE], SETS[:, SIDE:]
    supply = np.append(totals[:SIDE], -totals[SIDE:])
    leaks = ((rows @ (prior > 0)) & ~columns).any(1) | ((~rows @ (prior < 0)) & columns).any(1)
    enters = ((rows @ (prior < 0)) & ~columns).any(1) | ((~rows @ (prior > 0)) & columns).any(1)
    net, room = SETS @ supply, SETS @ (widths + 1e-13 * np.abs(totals))
    return ((~leaks & (net > room)) | (~enters & (-net > room))).any()


def is_right(seed, variant):
    prior, totals, widths = hard_table(seed, variant)
    found = jax.device_get(solver(variant)(prior, totals, widths))
    if found.status != Status.CONVERGED:
        return found.status == Status.INFEASIBLE and impossible(prior, totals, widths)
    # Cells of both signs may cancel, so a line's size counts them gross, before and after.
    gross = abs(found.table) + abs(prior) * (prior < 0).any() * max(
        1, abs(totals).sum() / abs(prior).sum()
    )
    sums, size = (np.append(x.sum(axis=1), x.sum(axis=0)) for x in (found.table, gross))
    return (abs(sums - totals) <= widths + 1e-9 * size).all() and (found.table * prior >= 0).all()


@pytest.mark.slow
@pytest.mark.parametrize("seed", [7, 81, 420, 720])
def test_tiny_blocks_and_lines_are_balanced(seed):
    assert is_right(seed, "noisy flows")


@pytest.mark.slow
def test_fewer_than_one_in_5000_fails():
    failed = [(s, one) for one in VARIANTS for s in range(3000) if not is_right(s, one)]
    assert len(failed) < 3000 * len(VARIANTS) / 5000, failed
