import numpy as np
import pytest
from scipy import stats

import entropy_jax as ej
from entropy_jax.estimators.scaling import from_settings
from entropy_jax.papers.published import bundled_papers
from entropy_jax.papers.replicate import jobs
from entropy_jax.specs.design import DESIGNS
from entropy_jax.specs.errors import SettingError
from entropy_jax.specs.estimator import ESTIMATORS
from entropy_jax.specs.statistics import STATISTICS
from entropy_jax.study.summary.draws import Draws

POPULATION = DESIGNS.parse({"kind": "cointegrated", "n": 30, "k": 2}).population()
ENTROPY = {"kind": "me-fm", "supports": {"default": [-9, 9]}}


def arguments(settings):
    spec = ESTIMATORS.parse(settings)
    return spec.arguments(spec.model(POPULATION.model), POPULATION)


def measure(settings, draws):
    spec = STATISTICS.parse(settings)
    return spec.load()(draws, **spec.arguments())


@pytest.mark.parametrize(("df", "spare"), [(None, 6), ("n-terms", 6), ("n-k-1", 7)])
def test_f_tests_use_the_stated_degrees_of_freedom(df, spare):
    wald = 4 * stats.f.ppf((np.arange(1000) + 0.5) / 1000, 4, spare)
    draws = Draws({"wald_truth": wald, "wald_zero": wald}, size=4, n=12, terms=6, level=0.1)
    for kind, expected in (("size", 0.1), ("power", 0.1), ("coverage", 0.9)):
        assert measure({"kind": kind, "test": "f", "df": df}, draws).value == expected
    assert measure("size", draws).value > 0.2


def test_one_restriction_gives_the_t_interval():
    draws = Draws({"std_error": np.ones(3)}, n=12, terms=2)
    length = measure({"kind": "interval_length", "test": "f"}, draws).value
    assert length == pytest.approx(2 * stats.t.ppf(0.975, 10))


def test_an_f_test_without_spare_rows_has_no_value():
    found = measure({"kind": "size", "test": "f"}, Draws({"wald_truth": np.ones(3)}, n=4, terms=4))
    assert np.isnan(found.value)
    assert found.n_used == 0


def test_degrees_of_freedom_need_an_f_test():
    with pytest.raises(SettingError, match="df: this applies only with test: f"):
        STATISTICS.parse({"kind": "size", "df": "n-k-1"})


def test_a_sigma_of_the_moments_is_one():
    given = arguments(ENTROPY | {"error_support": {"sigmas": 4, "margin": 1}})["error_support"]
    rule = from_settings(given)
    assert (rule.support.half_width.tolist(), rule.response) == ([5], None)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"kind": "fm", "bandwidth": 0}, "bandwidth: expected a positive number or andrews"),
        ({"kind": "fm", "bandwidth": "auto"}, "bandwidth: expected a positive number or andrews"),
        ({"kind": "fm", "bandwidth_power": 0.25}, "only to a numeric bandwidth"),
        ({"kind": "fm", "deterministic": ["x3"]}, "deterministic: there is no variable 'x3'"),
        ({"kind": "fm", "deterministic": ["x1", "x2"]}, r"needs an I\(1\) regressor"),
        (ENTROPY | {"error_support": {"scale": "residual"}}, "unit variance"),
        (ENTROPY | {"error_supports": {"y": [-3, 3]}}, "all moments share error_support"),
        (ENTROPY | {"solver": "dual", "weight": 0}, "dual needs a weight between 0 and 1"),
    ],
)
def test_faulty_settings_are_refused(settings, message):
    with pytest.raises(SettingError, match=message):
        arguments(settings)


@pytest.mark.optimised
@pytest.mark.slow
def test_fm_removes_the_bias_and_the_size_distortion_of_ols(tmp_path):
    study = {
        "seed": 2006,
        "replications": 1000,
        "design": {"kind": "cointegrated", "n": 500, "equations": 2, "endogeneity": 0.5},
        "estimators": {"ols": "ols", "fm-sur": {"kind": "fm-sur", "trend": True}},
        "statistics": ["bias", {"kind": "size", "test": "f"}],
    }
    summary = ej.run(study, out=tmp_path / "out").summary
    value = summary.set_index(["estimator", "parameter", "statistic"]).value
    assert abs(value["fm-sur", "y2.x2", "bias"]) < 0.5 * value["ols", "y2.x2", "bias"]
    assert value["fm-sur", "y2.x2", "size"] < 0.12 < 0.2 < value["ols", "y2.x2", "size"]
    assert abs(value["fm-sur", "y1.trend", "bias"]) < 1e-3


def test_both_readings_of_the_paper_cover_every_cell():
    (paper,) = bundled_papers("balcombe")
    for variant in (None, "as printed"):
        entries = [entry for entry in paper.spec.studies if entry.variant == variant]
        assert sum(len(paper.filled(entry)) for entry in entries) == 96
    assert all(len(job.study.cells) == 4 for job in jobs([paper], {}))


@pytest.mark.slow
def test_the_calibrated_study_reproduces_table_1(tmp_path):
    comparison = ej.run("balcombe-one-input", out=tmp_path / "out").comparison
    assert (comparison.verdict == "match").sum() >= 46
    assert comparison.note.str.contains("calibrated").all()
