"""Control variates: exact where a closed form exists, and the same however a study is run."""

import math
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import entropy_jax as ej
from entropy_jax.report.pipeline import merge
from entropy_jax.study.plan.config import Study
from entropy_jax.study.plan.controls import POWERS, reach
from entropy_jax.study.run import kernels
from entropy_jax.study.run.preview import compilations
from entropy_jax.study.store import chunks
from entropy_jax.study.summary.adjusted import controlled_mean

DESIGN = {"kind": "linear", "n": 20, "coefficients": {"Intercept": 1, "x1": 2}}
STUDY = {
    "design": DESIGN,
    "estimators": {"ols": "ols"},
    "replications": 400,
    "statistics": [*POWERS, "coverage"],
    "variance_reduction": True,
}
X = np.linspace(-1, 2, 20)
FIXED = DESIGN | {"regressors": {"values": {"x1": X.tolist()}}}
WEIGHTS = np.linalg.pinv(np.column_stack([np.ones(20), X]))


def run(out, shard=None, **changes):
    return ej.run(STUDY | changes, out=out, shard=shard, report=False, progress=False)


def rows(result, statistic):
    return result.summary[result.summary.statistic == statistic]


def assert_same(first, second):
    """The ratio of a control that is exact, and so its bias, are all rounding."""
    pd.testing.assert_frame_equal(first.summary, second.summary, rtol=1e-7, atol=1e-11)


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    return run(tmp_path_factory.mktemp("whole"))


def test_least_squares_gets_its_exact_moments_under_every_kind_of_error(tmp_path):
    errors = {
        "distribution": "contaminated",
        "share": 0.2,
        "contaminant": {"mean": 3, "sd": 2},
        "ar1": 0.6,
        "heteroskedasticity": {"variable": "x1", "strength": 0.4},
    }
    found = run(tmp_path, design=FIXED | {"errors": errors})
    scaled, lags = WEIGHTS * np.exp(0.4 * X), np.abs(np.subtract.outer(*[np.arange(20)] * 2))
    bias = scaled.sum(axis=1) * 0.6
    variance = np.diag(scaled @ 0.6**lags @ scaled.T) * (0.8 + 0.2 * (4 + 9) - 0.6**2)
    mse = variance + bias**2
    exact = {"bias": bias, "mean": bias + np.array([1, 2]), "variance": variance, "mse": mse}
    exact |= {"sd": np.sqrt(variance), "rmse": np.sqrt(mse)}
    for name, value in exact.items():
        np.testing.assert_allclose(rows(found, name).value, value, rtol=1e-8)
    risk = rows(found, "risk").iloc[0]
    assert abs(risk.value - mse.sum()) < 3 * risk.mcse


@pytest.mark.slow
def test_truncating_a_skewed_error_moves_its_mean_and_the_controls_allow_for_that(tmp_path):
    errors = {"distribution": "contaminated", "contaminant": {"mean": 4, "sd": 1}, "truncate": 2.5}
    found = run(tmp_path, design=FIXED | {"errors": errors}, replications=4000)
    reach = 2.5 * math.sqrt(1 + 0.09 * 16)
    parts = ((0.9, stats.norm()), (0.1, stats.norm(4)))
    mass, first, second = (
        sum(w * one.expect(lambda x, k=k: x**k, 0.4 - reach, 0.4 + reach) for w, one in parts)
        for k in range(3)
    )
    mean, variance = first / mass, second / mass - (first / mass) ** 2
    for name, exact in (("bias", [mean, 0]), ("variance", variance * (WEIGHTS**2).sum(axis=1))):
        one = rows(found, name)
        assert (abs(one.value - exact) < 3 * one.mcse).all()
        assert (one.variance_ratio > 1.2).all()
    assert 0.4 - mean > 20 * rows(found, "bias").mcse.iloc[0]


def test_the_ratio_is_that_of_the_squared_errors_and_nothing_else_changes(whole, tmp_path):
    plain = run(tmp_path, variance_reduction=False)
    before, after = plain.summary, whole.summary
    assert list(after.columns) == [*before.columns, "variance_ratio"]
    served = after.statistic != "coverage"
    np.testing.assert_allclose(
        after.variance_ratio[served], (before.mcse / after.mcse)[served] ** 2
    )
    assert (after.variance_ratio[served] > 5).all()
    assert after.variance_ratio[~served].isna().all()
    pd.testing.assert_frame_equal(after[~served][before.columns], before[~served])
    pd.testing.assert_frame_equal(whole.replications, plain.replications)
    with np.load(next((tmp_path / "details").iterdir())) as details:
        assert "controls" not in details


def test_the_mean_squared_error_with_drawn_regressors_is_the_textbook_one(whole):
    slope = rows(whole, "mse").iloc[1]
    assert abs(slope.value - 1 / 17) < 3 * slope.mcse < 0.1 / 17


def test_shards_and_resuming_give_the_same_summary(whole, tmp_path):
    shards = [run(tmp_path / str(number), f"{number}/3").path for number in (1, 2, 3)]
    assert_same(merge(shards, tmp_path / "merged", overwrite=False), whole)
    run(tmp_path / "resumed", replications=111)
    assert_same(run(tmp_path / "resumed"), whole)


@pytest.mark.slow
def test_workers_chunks_and_padding_give_the_same_summary(tmp_path):
    errors = {"distribution": "contaminated", "contaminant": {"mean": 4}, "truncate": 2, "ar1": 0.5}
    study = STUDY | {"design": DESIGN | {"errors": errors}}
    alone = ej.run(study, out=tmp_path / "a", report=False).summary
    study |= {"chunk_size": 37, "sweep": {"design.n": [20, 70]}}
    padded = ej.run(study, out=tmp_path / "b", report=False, workers=1).summary
    padded = padded[padded.pop("design.n") == 20]
    pd.testing.assert_frame_equal(padded, alone, rtol=1e-9)


@pytest.mark.slow
def test_a_formula_that_picks_among_the_variables_has_its_controls(tmp_path):
    design = DESIGN | {"coefficients": {"x1": 2, "x2": 0, "x3": 1}}
    found = run(
        tmp_path, design=design, estimators={"a": {"kind": "gme", "formula": "y ~ 0 + x3 + x1"}}
    )
    assert (rows(found, "bias").variance_ratio > 10).tolist() == [True, True]


def test_the_preview_counts_the_program_of_the_controls():
    assert compilations(Study(STUDY | {"estimators": {"a": "ols", "b": "gme"}})) == (1, 3)


def test_switching_it_on_or_off_fits_nothing_and_loses_nothing(whole, tmp_path, monkeypatch):
    plain = run(tmp_path, variance_reduction=False).summary
    tables = {path: path.read_bytes() for path in (tmp_path / "replications").iterdir()}
    monkeypatch.delattr(kernels, "fit")
    assert_same(run(tmp_path), whole)
    monkeypatch.delattr(kernels, "control")
    pd.testing.assert_frame_equal(run(tmp_path, variance_reduction=False).summary, plain)
    assert_same(run(tmp_path), whole)
    assert tables == {path: path.read_bytes() for path in (tmp_path / "replications").iterdir()}


def test_precision_stops_on_the_adjusted_error_also_in_a_folder_that_was_plain(tmp_path):
    goal = {"replications": 6400, "precision": {"statistic": "mse", "mcse": 0.002, "minimum": 100}}
    plain = run(tmp_path / "a", **goal, variance_reduction=False).summary
    fresh = run(tmp_path / "b", **goal)
    assert fresh.failures.precision.tolist() == ["reached"]
    assert rows(fresh, "mse").mcse.max() <= 0.002
    assert 4 * fresh.summary.n_used.max() <= plain.n_used.max()
    assert_same(run(tmp_path / "a", **goal), fresh)


def test_one_failed_fit_leaves_the_plain_statistics_and_one_warning(tmp_path):
    unit = run(tmp_path).study.units[0]
    chunk = chunks.read_chunk(tmp_path, unit.key, range(400))
    chunk.status[7], chunk.estimate[7] = 1, np.nan
    chunks.write_chunk(tmp_path, unit, chunk)
    with pytest.warns(UserWarning, match="for ols, some fits are left out") as caught:
        found = run(tmp_path).summary
    assert len(caught) == 1
    assert found.pop("variance_ratio").isna().all()
    pd.testing.assert_frame_equal(found, run(tmp_path, variance_reduction=False).summary)


def test_one_warning_gives_every_reason(tmp_path):
    with pytest.warns(UserWarning, match="fewer than 30 rep.*fewer than four spare") as caught:
        found = run(tmp_path, sweep={"design.n": [5, 20], "replications": [29, 400]}).summary
    assert len(caught) == 1
    adjusted = found[found.variance_ratio.notna()]
    assert set(adjusted.replications) == {400}
    assert set(adjusted[adjusted["design.n"] == 5].statistic) == {"mean", "bias"}


T3 = {"distribution": "t", "df": 3}
SKEWED = {"distribution": "gamma", "shape": 2}
INSTRUMENTAL = {"kind": "instrumental", "n": 50, "concentration": 20}
GROWING = {"heteroskedasticity": {"variable": "x1"}}


@pytest.mark.parametrize(
    ("design", "estimator", "power", "words"),
    [
        ({"kind": "cointegrated", "n": 30}, "ols", 0, "the design 'cointegrated'"),
        (DESIGN, "el", 0, "the estimator 'el'"),
        (DESIGN, {"kind": "ols", "formula": "y ~ I(x1**2)"}, 0, "transformed terms"),
        (DESIGN, {"kind": "ols", "weights": "x1"}, 0, "weights"),
        (DESIGN, {"kind": "ols", "formula": "y ~ x1", "cov_type": "robust"}, 2, ""),
        (DESIGN | {"n": 3}, "ols", 0, "spare rows"),
        (DESIGN | {"n": 3}, "gme", 2, ""),
        (INSTRUMENTAL | {"instruments": 2}, "2sls", 0, "spare instruments"),
        (INSTRUMENTAL | {"instruments": 3}, "2sls", 1, "four spare instruments"),
        (INSTRUMENTAL | {"instruments": 5}, "2sls", 2, ""),
        (INSTRUMENTAL | {"instruments": 1}, "gme-nlp", 2, ""),
        (DESIGN | {"errors": T3}, "ols", 1, "df of 4"),
        (DESIGN | {"errors": SKEWED}, "ols", 2, ""),
        (DESIGN | {"errors": SKEWED}, "gme", 1, "edge of their support"),
        (DESIGN | {"errors": SKEWED | {"truncate": 3}}, "gme", 2, ""),
        (DESIGN | {"errors": {"distribution": "contaminated", "contaminant": T3}}, "ols", 1, "df"),
        (DESIGN | {"errors": T3 | {"truncate": 3}}, "ols", 2, ""),
        (DESIGN | {"errors": GROWING, "regressors": T3}, "ols", 0, "grow with"),
    ],
)
def test_a_statistic_is_adjusted_only_if_its_error_can_be_trusted(design, estimator, power, words):
    study = Study(STUDY | {"design": design, "estimators": {"a": estimator}})
    found = reach(study.units[0])
    assert (found.power, study.units[0].controlled) == (power, power > 0)
    assert words in found.reason
    said = [text for text in study.warnings if "variance_reduction: this has no effect" in text]
    assert [words in text for text in said] == [True] * (power == 0)


def test_statistics_that_have_no_control_draw_a_warning():
    (warning,) = Study(STUDY | {"statistics": ["median"]}).warnings
    assert "it serves only mean" in warning


def test_fitting_the_multiple_on_the_other_half_adds_no_bias():
    """With such skewed terms, a multiple from the same 30 replications would bias the mean."""
    controls = np.random.default_rng(0).exponential(size=(2000, 30)) - 1
    with warnings.catch_warnings(action="error"):
        found = np.array([controlled_mean(one**2, [one, 0 * one, one]).value for one in controls])
    assert abs(found.mean() - 1) < 3 * stats.sem(found) < 0.05
