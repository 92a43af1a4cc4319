import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import entropy_jax as ej
from entropy_jax.families.balancing.simulate import simulate
from entropy_jax.specs.design import DESIGNS

CELLS = [[4, 1, 0], [2, -1, 5]]
DESIGN = {"kind": "table", "cells": CELLS, "prior_sd": 0.3}


def test_the_design_draws_what_it_says():
    arguments = DESIGNS.parse(DESIGN | {"row_sd": 0.1}).arguments()
    keys = jax.random.split(jax.random.key(2006), 20_000)
    data, truth = jax.jit(jax.vmap(lambda key: simulate(key, rows=4, **arguments)))(keys)
    prior, rows, columns = np.split(np.asarray(data)[:, :2], [3, 4], axis=2)
    assert_allclose(truth[0], np.ravel(CELLS))
    assert_allclose(prior.mean(axis=0), CELLS, rtol=0.01)
    assert np.log(prior[:, 0, 0]).std() == pytest.approx(0.3, rel=0.02)
    assert_allclose(columns[:, 1], np.tile([6, 0, 5], (len(keys), 1)))
    assert_allclose(rows.sum(axis=1), 11)
    assert rows[:, 0].var() == pytest.approx(1 / (1 / 0.5**2 + 1 / 0.6**2), rel=0.03)


def test_a_study_balances_each_sample_and_counts_those_that_cannot_be(tmp_path):
    study = {
        "design": DESIGN | {"reconcile": False},
        "replications": 16,
        "estimators": {"gras": "balance"},
        "sweep": {"design.row_sd": [0, 0.1]},
        "statistics": ["bias", "risk"],
    }
    result = ej.run(study, out=tmp_path, progress=False, report=False)
    assert result.summary.groupby("design.row_sd").n_failed.max().tolist() == [0, 16]
    fits = result.replications.query("status == 'converged'")
    tables = fits.pivot_table("estimate", "replication", "parameter").to_numpy().reshape(-1, 2, 3)
    assert_allclose(tables.sum(axis=2), np.tile([5, 6], (16, 1)))
    assert_allclose(tables.sum(axis=1), np.tile([6, 0, 5], (16, 1)), atol=1e-8)
    assert tables[:, 0, 0].std() > 0.05


def test_a_design_and_an_estimator_that_do_not_go_together_are_refused():
    linear = {"kind": "linear", "n": 9, "coefficients": {"x": 1}}
    with pytest.raises(ej.InputError, match="Use the design 'table'"):
        ej.Study({"design": linear, "estimators": {"one": "balance"}})
    with pytest.raises(ej.InputError, match="the rows differ in length"):
        ej.Study({"design": DESIGN | {"cells": [[1, 2], [3]]}, "estimators": {"one": "balance"}})


@pytest.mark.slow
def test_noise_in_the_estimator_pays_only_when_the_totals_have_it(tmp_path):
    result = ej.run("matrix-balancing", out=tmp_path, replications=300, progress=False)
    risks = result.summary.query("statistic == 'risk'")
    risks = risks.pivot_table("value", "design.row_sd", "estimator")
    for method in ("flows", "shares"):
        assert risks.loc[0, method] < risks.loc[0, f"noisy-{method}"]
        assert risks.loc[0.2, method] > risks.loc[0.2, f"noisy-{method}"]
    assert not result.summary.n_failed.any()
