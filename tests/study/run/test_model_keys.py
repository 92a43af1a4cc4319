"""An estimator's model keys mean in a study what they mean in a fit to the replayed sample."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import entropy_jax as ej
from entropy_jax.programs import compiler
from entropy_jax.study.plan.config import Study
from entropy_jax.study.plan.units import Task
from entropy_jax.study.run import kernels

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
LINEAR = {"kind": "linear", "n": 30, "coefficients": {"Intercept": 1, "x1": 2, "x2": -1}}


def study(design, **estimators):
    return Study({"name": "s", "replications": 2, "design": design, "estimators": estimators})


def replicated(design, settings):
    """Return the first replication's sample, its unit and its results."""
    (unit,) = study(design, one=settings).units
    task, population = Task(unit.source, 0, 1, (unit,), 1), unit.source.population
    with compiler.numerics():
        samples = kernels.simulate(task)
        chunk = kernels.fit(task, unit, samples)
    rows = np.asarray(samples.data)[0, : population.n]
    return pd.DataFrame(rows, columns=population.model.variables), unit, chunk


def assert_as_fitted(design, settings, **more):
    table, unit, chunk = replicated(design, settings)
    given = dict(settings)
    fit = ej.fit(given.pop("equations", None) or given.pop("formula"), table, **given, **more)
    size = len(fit.params)
    assert [one.name for one in unit.parameters[:size]] == list(fit.params.index)
    assert np.isfinite(fit.std_errors).all()
    assert_allclose(chunk.estimate[0, :size], fit.params, rtol=1e-7)
    assert_allclose(chunk.std_error[0, :size], fit.std_errors, rtol=1e-7)
    return table, fit, chunk


@pytest.mark.parametrize(
    "settings",
    [
        {"formula": "y ~ lag(y) + x1*x2 + I(x1^2 - 1) + diff(x2, 2)", "cov_type": "hac"},
        {"formula": "diff(y) ~ 0 + scale(x1) + lag(center(x2), -1)", "cov_type": "robust"},
    ],
)
def test_terms_are_computed_as_in_a_fit(settings):
    assert_as_fitted(LINEAR, {"kind": "ols"} | settings)


def test_a_formula_keeps_the_designs_truth_and_prediction_error():
    table, fit, chunk = assert_as_fitted(LINEAR, {"kind": "ols", "formula": "y ~ x2 + lag(x1)"})
    assert_allclose(chunk.truth[0], [1, -1, np.nan])
    misses = fit.fitted_values - (1 + 2 * table.x1 - table.x2)
    assert_allclose(chunk.prediction_error[0], (misses**2).mean())
