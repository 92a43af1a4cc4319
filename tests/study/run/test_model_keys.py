"""An estimator's model keys mean in a study what they mean in a fit to the replayed sample."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

import entropy_jax as ej
from entropy_jax import extend
from entropy_jax.programs import compiler
from entropy_jax.specs.estimator import ESTIMATORS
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


def test_a_design_with_a_model_keeps_it_under_the_other_keys():
    design = LINEAR | {"regressors": {"distribution": "uniform", "mean": 3}}
    keys = {"kind": "ols", "weights": "x1", "cov_type": "robust"}
    table, _, chunk = replicated(design, keys)
    assert_allclose(chunk.std_error[0], ej.fit("y ~ x1 + x2", table, **keys).std_errors)


PANEL = {
    "kind": "equations",
    "units": 12,
    "n": 6,
    "unit_variables": {"a": "normal(0, 1)"},
    "variables": {
        "z": "normal(0, 1)",
        "e": "normal(0, 1)",
        "x": "where(bernoulli(0.1), missing, exp(z + a + e/3))",
        "w": "1 + poisson(1)",
        "g": "choice(0.2, 0.3, 0.1, 0.4) / 3 - 5",
        "y": "a + 0.5*lag(y) + z + e",
    },
}
ROLES = {"panel": {"unit": "unit", "time": "time"}}
CLUSTERED = {"cov_type": "clustered", "clusters": "unit"}
SLOW = pytest.mark.slow


@pytest.mark.parametrize(
    "settings",
    [
        {"absorb": "unit", "weights": "w"},
        {"absorb": "unit", "cov_type": "clustered", "clusters": "g"},
        pytest.param({"absorb": "unit"} | CLUSTERED, marks=SLOW),
        pytest.param({"absorb": "g", "cov_type": "robust", "debiased": False}, marks=SLOW),
        pytest.param({"cov_type": "hac", "lags": 2}, marks=SLOW),
        pytest.param({"kind": "gme", "absorb": "unit"} | CLUSTERED, marks=SLOW),
        pytest.param({"kind": "gme-ar1"}, marks=SLOW),
        pytest.param({"restrictions": "log(x) = 0.5", "cov_type": "robust"}, marks=SLOW),
        pytest.param(
            {"kind": "gmm", "exogenous": ["lag(y)", "z", "lag(z)"]} | CLUSTERED, marks=SLOW
        ),
        pytest.param(
            {"kind": "2sls", "exogenous": ["lag(y)", "z:w"], "absorb": "unit"}, marks=SLOW
        ),
    ],
    ids=str,
)
def test_a_panel_with_missing_values_is_fitted_as_its_file_is(settings):
    settings = {"kind": "ols", "formula": "y ~ lag(y) + log(x)"} | settings
    _, fit, _ = assert_as_fitted(PANEL, settings, **ROLES)
    assert fit.dropped > 12


@SLOW
def test_each_equation_of_a_system_may_be_a_formula():
    equations = {"level": "y ~ I(z + w - 1) + lag(x):w", "change": "diff(x) ~ z - 1"}
    assert_as_fitted(PANEL, {"kind": "sur", "equations": equations} | CLUSTERED, **ROLES)


def test_an_overflow_is_counted_and_only_by_those_who_read_it():
    design = {"kind": "equations", "n": 9, "variables": {"x": "normal(0, 1)", "y": "t(3)"}}
    design["variables"]["huge"] = "exp(1000 + x)"
    outcomes = {"x": "converged", "huge": "not_finite", "I(log(-abs(x)) > 0)": "not_finite"}
    for term, outcome in outcomes.items():
        assert (
            replicated(design, {"kind": "ols", "formula": f"y ~ {term}"})[2].outcome(0) == outcome
        )


def test_names_and_numbers_do_not_make_new_programs():
    formulas = ["y ~ I(z + 1) + lag(w)", "y ~ I(z + 7) + lag(w)"]
    keys = [{"formula": text, "cov_type": "hac", "lags": n} for n, text in enumerate(formulas)]
    first, second = study(PANEL, a={"kind": "ols"} | keys[0], b={"kind": "ols"} | keys[1]).units
    assert kernels.bound(first)[0] == kernels.bound(second)[0]


def test_a_study_without_the_keys_has_no_frame():
    (unit,) = study(LINEAR, ols={"kind": "ols", "equations": {"y": "x1 - 1"}}).units
    assert unit.framing is None
    assert unit.estimator.canonical() == {"kind": "ols", "equations": {"y": {"terms": ["x1"]}}}


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"formula": None}, "ols.formula: the design implies no model"),
        ({"formula": "y ~ C(g)"}, "depend on the sample.*absorb"),
        ({"formula": "y ~ poly(x, 2)"}, r"depend on the sample.*I\(x\^2\)"),
        ({"formula": "y ~ I(g == 'a')"}, "only numbers"),
        ({"formula": "y ~ lag(yy)"}, "no variable 'yy'. Did you mean 'y'"),
        ({"formula": "y ~ lag(y, 6)"}, "a series has only 6"),
        ({"formula": "y ~ 1", "absorb": "unit"}, "Add another term"),
        ({"equations": {"y": "x"}}, "only in place of formula"),
        ({"weights": "ww"}, "ols.weights: there is no variable 'ww'"),
        ({"clusters": "unit"}, "only when cov_type is 'clustered'"),
        ({"cov_type": "clustered"}, "ols.clusters: .*needs them"),
        ({"cov_type": "hac", "weights": "w"}, "ols.weights: .*time series"),
        ({"cov_type": "hac", "lags": 72}, "only 72 rows"),
        ({"exogenous": ["y"]}, "heads an equation"),
        ({"kind": "gme-ar1", "absorb": "unit"}, "cannot take out"),
        ({"kind": "gme", "tests": {"a": "x = 0"}, "cov_type": "robust"}, "one variance"),
        ({"kind": "bmom", "cov_type": "robust"}, "only its own covariance"),
    ],
)
def test_what_cannot_be_done_is_refused_before_a_run(settings, message):
    with pytest.raises(ej.InputError, match=message):
        study(PANEL, ols={"kind": "ols", "formula": "y ~ x"} | settings)


def test_a_users_setting_may_have_the_name_of_a_model_key(monkeypatch):
    monkeypatch.setattr(ESTIMATORS, "_classes", dict(ESTIMATORS.classes))

    @extend.estimator("mine")
    def mine(data, model, row_weights, *, lags=1.0, weights="equal"):
        return data[0, :3] * 0 + lags + len(weights)

    assert_allclose(replicated(LINEAR, {"kind": "mine", "lags": 2.5})[2].estimate, 7.5)


def summarised(name, folder, statistic, **overrides):
    """Return a statistic of a bundled study, at a few of its cells."""
    table = ej.run(
        Study(name, overrides=overrides), out=folder, report=False, progress=False
    ).summary
    return table[table.statistic == statistic]


def test_kendalls_bias(tmp_path):
    sweep = {"design.n": [100], "design.constants.rho": [0, 0.3, 0.6]}
    found = summarised("kendall-bias", tmp_path, "bias", sweep=sweep, tables={})
    expected = -(1 + 3 * np.array([0, 0.3, 0.6])) / 99
    # The formula leaves out terms in 1/n², of which this allows five.
    assert (abs(found.value - expected) < 3 * found.mcse + 5 / 99**2).all()
    assert (found.mcse < 0.001).all()


@SLOW
def test_nickells_bias(tmp_path):
    found = summarised("nickell-bias", tmp_path, "bias")
    found = found[found.estimator == "within"]
    rho, periods = (found[f"design.{axis}"].astype(float) for axis in ("constants.rho", "n"))
    periods -= 1
    part = (1 - (1 - rho**periods) / (periods * (1 - rho))) / (periods - 1)
    expected = -(1 + rho) * part / (1 - 2 * rho * part / (1 - rho))
    assert len(found) == 6
    assert (abs(found.value - expected) < 3 * found.mcse + 1 / (300 * periods)).all()


@SLOW
def test_clustered_errors_over_reject_as_moulton_says_unless_allowed_for(tmp_path):
    found = summarised("clustered-errors", tmp_path, "size")
    found = found[found["design.units"].astype(int) == 100]
    inflation = 1 + 9 * found["design.constants.share"].astype(float)
    expected = np.where(found.estimator == "clustered", 0.05, 2 * norm.cdf(-1.96 / inflation**0.5))
    assert len(found) == 9
    # Both rates are limits, which 100 clusters miss by a term in 1/100.
    assert (abs(found.value - expected) < 3 * found.mcse + 0.01).all()


@SLOW
def test_the_guides_study_gives_the_guides_table(tmp_path):
    page = (Path(__file__).parents[3] / "docs/guides/experiment.md").read_text("utf-8")
    blocks = re.findall(r"```yaml\n(.*?)```", page, re.DOTALL)
    (tmp_path / "demand.yaml").write_text("".join(blocks[:4]), "utf-8")
    ej.run(tmp_path / "demand.yaml", out=tmp_path / "out", progress=False)
    lines = (tmp_path / "out/tables/elasticity.md").read_text("utf-8").splitlines()
    rows = [line for line in lines if line.startswith("|")]
    assert len(rows) == 6
    assert "\n".join(rows) in page


def test_a_formula_keeps_the_designs_instruments():
    design = {"kind": "instrumental", "n": 30, "instruments": 2, "concentration": 50}
    (unit,) = study(design, iv={"kind": "2sls", "formula": "y ~ x + I(x^2) + lag(x)"}).units
    assert unit.model.endogenous == ("y", "x", "I(x ** 2)")
    assert set(unit.model.exogenous) == {"Intercept", "z1", "z2", "lag(x)"}
