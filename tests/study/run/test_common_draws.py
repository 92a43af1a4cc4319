"""Cells that make their samples from the same random numbers."""

import numpy as np
import pandas as pd
import pytest

import entropy_jax as ej
from entropy_jax.programs import compiler
from entropy_jax.study.plan.units import Task
from entropy_jax.study.run import kernels
from tests.study.run.test_agreement import run
from tests.study.run.test_revising import GME, OLS, assert_alike, fitted
from tests.systems import linear_study
from tests.test_effects import DESIGN_EXAMPLES

SLOPE = "design.coefficients.x1"


def curve(**changes):
    settings = {"estimators": {"ols": OLS}, "sweep": {SLOPE: [-2, 0, 1, 5]}, "statistics": ["risk"]}
    settings |= {"parameters": {"slopes": ["x1", "x2"]}, "common_draws": True}
    return linear_study(**settings | changes)


def samples(study):
    """Return two replications of each cell."""
    found = []
    for source in (cell.units[0].source for cell in ej.Study(study).cells):
        with compiler.numerics():
            data = kernels.simulate(Task(source, 0, 2, (), 2)).data
        found.append(np.asarray(data)[:, : source.population.n])
    return found


def test_the_risk_of_ols_is_flat_over_a_true_coefficient_and_still_right(tmp_path):
    common = run(curve(replications=2000), tmp_path / "common").summary
    np.testing.assert_allclose(common.value, common.value[0], rtol=1e-10)
    assert abs(common.value[0] - 2 / 16) < 3.5 * common.mcse[0]
    apart = run(curve(replications=2000, common_draws=False), tmp_path / "apart").summary
    assert np.ptp(apart.value) > 0.1 * apart.mcse[0]


def test_errors_are_scaled_copies_and_seeds_still_differ():
    sweep = {"seed": [1, 2], "design.errors.sd": [1, 3]}
    small, large, other, _ = (x @ [1, -1, -2, 3] for x in samples(curve(sweep=sweep)))
    np.testing.assert_allclose(large, 3 * small, atol=1e-12)
    assert not np.allclose(other, small)
    assert not np.allclose(small[0], small[1])


def sizes(kind, **settings):
    design = {"kind": kind} | DESIGN_EXAMPLES[kind] | settings
    axis = "design.periods" if kind == "markov" else "design.n"
    marks = () if kind == "linear" and not settings else pytest.mark.slow
    return pytest.param(design, axis, marks=marks, id=f"{kind}{settings or ''}")


@pytest.mark.parametrize(
    ("design", "axis"),
    [
        *(sizes(kind) for kind in DESIGN_EXAMPLES if kind != "table"),
        sizes("linear", errors={"distribution": "t", "df": 5, "truncate": 1.5}),
    ],
)
def test_a_smaller_sample_is_the_beginning_of_a_larger_one(design, axis):
    own = {"markov": "markov", "multinomial": "gme-multinomial", "factor-demand": "fourier"}
    own |= {"tilted": {"kind": "maxent", "outcomes": [1, 2, 3]}}
    estimators = {"one": own.get(design["kind"], "ols")}
    study = {"design": design, "estimators": estimators, "sweep": {axis: [20, 700]}}
    small, large = samples(study | {"common_draws": True})
    if design["kind"] == "instrumental":  # Its first stage shrinks with n, and so y and x differ.
        small, large = small[..., 2:], large[..., 2:]
    np.testing.assert_allclose(large[:, : small.shape[1]], small, rtol=1e-12, atol=1e-12)


def test_common_draws_do_not_depend_on_the_other_cells_and_are_not_taken_for_others(tmp_path):
    run(curve(common_draws=False), tmp_path / "out")
    assert fitted(run(curve(), tmp_path / "out")) == 4 * 40
    longer = curve(sweep={SLOPE: [7, 5]})
    revised = run(longer, tmp_path / "out")
    assert fitted(revised) == 40
    assert_alike(revised, run(longer, tmp_path / "fresh"))
    assert fitted(run(curve(common_draws=False), tmp_path / "out")) == 0


@pytest.mark.slow
def test_shards_and_replay_make_the_common_draws(command):
    for number in (1, 2):
        run(curve(), f"{number}", shard=f"{number}/2")
    command("merge", "1", "2", "--out", "all", "--no-report")
    assert_alike(ej.load("all"), run(curve(), "whole"))
    for cell in (2, 3):
        command("replay", "all", "--cell", cell, "--out", f"{cell}.csv")
    zero, one = (pd.read_csv(f"{cell}.csv") for cell in (2, 3))
    np.testing.assert_allclose(one.y - zero.y, zero.x1, atol=1e-12)


@pytest.mark.slow
def test_workers_make_the_common_draws(tmp_path):
    assert_alike(run(curve(), tmp_path / "a", workers=1), run(curve(), tmp_path / "b"))


@pytest.mark.parametrize("sweep", [{}, {"seed": [1, 2]}, {"estimators.ols.stretch": [1, 2]}])
def test_one_design_has_nothing_to_share(sweep):
    (warning,) = ej.Study(curve(sweep=sweep, estimators={"ols": GME})).warnings
    assert "common_draws: this has no effect" in warning
    assert not ej.Study(curve()).warnings


@pytest.mark.slow
def test_the_error_of_a_tuned_gain_allows_for_the_shared_draws():
    study = linear_study(common_draws=True, replications=100)
    twins = [{}, {SLOPE: 2.000001}]
    tuned = ej.tune(study, {"estimators.gme.stretch": (0.4, 2)}, truths=twins, max_evaluations=4)
    assert tuned.gain_mcse > 0
    assert tuned.gain_mcse == pytest.approx(tuned.by_truth.gain_mcse[0], rel=1e-3)
