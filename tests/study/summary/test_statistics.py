import numpy as np
import pytest

from entropy_jax.estimators.wald import wald_statistic
from entropy_jax.study.summary import statistics
from entropy_jax.study.summary.draws import Draws

THEIR_NAMES = {"sd": "empirical_se"} | {
    name: name for name in ("mean", "median", "bias", "mse", "model_se", "coverage", "power")
}


def draws(estimate, std_error=1.0, truth=0.5):
    vectors = np.broadcast_arrays(np.asarray(estimate, float), std_error, truth)
    return Draws(dict(zip(("estimate", "std_error", "truth"), vectors, strict=True)))


@pytest.mark.parametrize("name", THEIR_NAMES)
def test_agrees_with_rsimsum(case, name):
    data, reference = case("mc_summary_misim")
    expected = reference["expected"][THEIR_NAMES[name]]
    for method, rows in data.groupby("method"):
        ours = getattr(statistics, name)(draws(rows.b, rows.se.to_numpy()))
        assert ours.n_used == 1000
        assert ours.value == pytest.approx(expected["value"][method], abs=5.1e-5)
        if "mcse" in expected and name != "sd":
            assert ours.mcse == pytest.approx(expected["mcse"][method], abs=5.1e-5)


@pytest.mark.parametrize(
    "name",
    ["mean", "median", "sd", "variance", "mse", "rmse", "armse", "mean_se", "model_se",
     "interval_length", "coverage", "size", "power"],
)  # fmt: skip
def test_the_monte_carlo_error_is_the_spread_over_repeated_studies(name):
    rng = np.random.default_rng(0)
    # Laplace errors, for which the normal-theory error of an sd is 37% too small.
    studies = [
        getattr(statistics, name)(draws(rng.laplace(0.6, 1, 1000), rng.uniform(1, 2, 1000)))
        for _ in range(600)
    ]
    values, errors, _ = np.array(studies).T
    assert errors.mean() == pytest.approx(values.std(), rel=0.1)


def test_a_missing_standard_error_keeps_its_estimate():
    sample = draws([0.5, 1.5, 9.0, 1.0], np.array([1, 1, 1, np.nan]))
    assert statistics.mean(sample)[::2] == (3, 4)
    assert statistics.coverage(sample)[::2] == (2 / 3, 3)
    assert statistics.interval_length(sample).value == pytest.approx(2 * 1.959964)
    assert statistics.share(sample, 0.5, 2)[::2] == (0.5, 4)


@pytest.mark.parametrize("name", ["mean", "median", "sd", "rmse", "size", "model_se"])
def test_no_replications_give_no_number(name):
    ours = getattr(statistics, name)(draws([]))
    assert ours.n_used == 0
    assert np.isnan(ours[:2]).all()


def test_wald_statistic_is_the_quadratic_form_or_nan():
    cov = np.array([[[2, 1], [1, 3]], [[1, 1], [1, 1]], [[1, 0], [0, np.nan]]])
    np.testing.assert_allclose(wald_statistic(np.array([1, -2]), cov), [3, np.nan, np.nan])


def test_a_missing_estimate_is_left_out_and_not_counted():
    some = draws([-1.5, np.nan, 1.5, 3.5])
    assert statistics.mean_absolute_error(some)[::2] == (2, 3)
    assert statistics.median(some)[::2] == (1.5, 3)
    assert statistics.share(some, 0, None)[::2] == (2 / 3, 3)
    assert statistics.interdecile_range(some).n_used == 3
