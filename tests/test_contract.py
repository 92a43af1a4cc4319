"""What every built-in estimator promises. Each family's example.py says what to fit."""

import functools
import importlib
import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

import entropy_jax as ej
from entropy_jax.specs.estimator import ESTIMATORS

KINDS = [kind for kind, settings in ESTIMATORS.classes.items() if not settings.user_code]
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def example(kind, data):
    family = ESTIMATORS.classes[kind].__module__.split(".")[2]
    return importlib.import_module(f"tests.families.{family}.example").arguments(kind, data)


@pytest.fixture(scope="module", params=[kind for kind in KINDS if kind != "balance"])
def refit(request, data):
    """Return ej.fit with one kind's example filled in."""
    return functools.partial(ej.fit, kind=request.param, **example(request.param, data))


@pytest.fixture(scope="module")
def fit(refit):
    return refit()


def test_a_table_is_sent_to_its_own_function(data):
    with pytest.raises(ej.InputError, match=r"ej\.balance"):
        ej.fit("y ~ x1", data, kind="balance")


def test_the_record_and_the_summary_agree_with_the_fit(fit):
    record = json.loads(json.dumps(fit.to_dict(), allow_nan=False))
    assert isinstance(fit, ej.Fit)
    assert (record["status"], record["nobs"], fit.message) == ("converged", fit.nobs, "")
    assert record["params"] == fit.params.to_dict()
    assert list(record["params"]) == list(record["std_errors"]) == list(fit.cov)
    summary = fit.summary()
    for text in (str(summary), summary._repr_html_(), summary.as_latex()):
        assert str(fit.nobs) in text
    assert all(name in str(summary) for name in record["params"])


def test_the_covariance_gives_the_errors_intervals_and_tests(fit):
    assert (fit.std_errors > 0).all()
    correlation = fit.cov / np.outer(fit.std_errors, fit.std_errors)
    assert_allclose(np.diagonal(correlation), 1)
    assert_allclose(correlation, correlation.T, atol=1e-8)
    assert np.linalg.eigvalsh(correlation).min() > -1e-8
    narrow, wide = fit.conf_int(0.5), fit.conf_int(0.99)
    assert (
        np.diff([wide.lower, narrow.lower, fit.params, narrow.upper, wide.upper], axis=0) > 0
    ).all()
    name = fit.params.index[-1]
    assert fit.wald_test(f"`{name}` = 0").statistic == pytest.approx(fit.tstats[name] ** 2)


def test_it_has_every_member_that_it_offers(fit):
    offered = [name for name in dir(fit) if not name.startswith("_")]
    assert {"params", "std_errors", "summary"} <= set(offered)
    for name in offered:
        getattr(fit, name)


def test_predictions_and_residuals_add_up_to_the_responses(fit, refit):
    formula, table = refit.keywords.get("formula"), refit.keywords["data"]
    if isinstance(formula, dict):
        assert_allclose(fit.predict(table) + fit.residuals, table[list(formula)], atol=1e-10)
    elif formula == "y ~ x1 + x2" or "=" in str(formula):
        assert_allclose(fit.predict(table) + fit.residuals, table.y, atol=1e-10)
    elif hasattr(fit, "fitted_values"):  # The responses are shares, or indicators of a state.
        assert_allclose(fit.fitted_values.sum(axis=1), 1)
        assert_allclose(fit.residuals.sum(axis=1), 0, atol=2e-3)
    else:
        with pytest.raises(ej.InputError, match="no predictions"):
            fit.predict(table)


def test_a_coefficient_with_a_support_is_the_mean_of_its_probabilities(fit, refit):
    supported = "supports" in ESTIMATORS.classes[refit.keywords["kind"]].model_fields
    assert hasattr(fit, "sensitivity") == supported
    if supported:
        table = fit.probabilities.reset_index()
        means = (table.point * table.probability).groupby(table.parameter, sort=False).sum()
        assert_allclose(means, fit.params, atol=1e-8)


def test_a_weight_is_a_repeated_row_unless_the_rows_are_a_series(fit, refit):
    table = refit.keywords["data"]
    rng, repeated = np.random.default_rng(0), {}
    rows = rng.integers(len(table), size=len(table))
    if individual := refit.keywords.get("individual"):  # A history is repeated whole.
        histories = rng.choice(list(table.groupby(individual).indices.values()), 8)
        rows, repeated = histories.ravel(), {individual: np.indices(histories.shape)[0].ravel()}
    counts = np.bincount(rows, minlength=len(table))
    if ESTIMATORS.classes[refit.keywords["kind"]].time_series:
        with pytest.raises(ej.InputError, match=r"^weights: .*time series"):
            refit(weights=counts)
    else:
        assert_allclose(
            refit(weights=counts).params,
            refit(data=table.iloc[rows].assign(**repeated)).params,
            rtol=1e-6,
        )
