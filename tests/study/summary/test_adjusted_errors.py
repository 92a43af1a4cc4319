"""Adjusted statistics have honest errors, and every estimator that has a control gains by it."""

from dataclasses import replace

import numpy as np
import pytest

import entropy_jax as ej
from entropy_jax.specs.estimator import ESTIMATORS
from entropy_jax.study.plan.targets import targets
from entropy_jax.study.store.chunks import stored_ranges
from entropy_jax.study.summary.adjusted import adjusted
from entropy_jax.study.summary.draws import StoredUnit

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:variance_reduction")]
BLOCK, MOST_BLOCKS = 500, 2000
COLLINEAR = {
    "kind": "linear",
    "n": 30,
    "coefficients": {"Intercept": 1, "x1": 2, "x2": -3},
    "regressors": {"correlation": 0.95},
}
GME = {"kind": "gme", "supports": {"default": [-10, 0, 10]}, "infeasible": "widen"}
MARSH = ej.Study("marsh-truncation").document.value | {"sweep": {}}
SKEWED, T = {"distribution": "gamma", "shape": 2}, {"distribution": "t", "df": 5}


def linear(errors, estimator=GME):
    design = COLLINEAR | {"errors": errors}
    return {"design": design, "estimators": {"a": estimator}, "parameters": ["Intercept", "x1"]}


# The more a control gains, the longer the plain run must be for its own error not to count.
CASES = {
    "normal": (linear({}), 2_000_000, "bias mse sd"),
    "skewed": (linear(SKEWED), 600_000, "bias"),
    "skewed and truncated": (linear(SKEWED | {"truncate": 3}), 600_000, "bias mse sd"),
    "t(3)": (linear(T | {"df": 3}), 600_000, "bias"),
    "t(5), least squares": (linear(T, "ols"), 2_000_000, "mse sd"),
    "contaminated": (linear({"distribution": "contaminated"}), 600_000, "bias"),
    "truncated system": (MARSH | {"parameters": ["y1.y2", "y3.y1"]}, 500_000, "bias mse sd"),
}


@pytest.mark.parametrize(("study", "count", "statistics"), CASES.values(), ids=CASES)
def test_95_percent_intervals_cover_a_long_plain_run(study, count, statistics, run_as_shipped):
    """Replications are independent, so each block of a long run is a small run of its own."""
    settings = {"replications": count, "statistics": statistics.split(), "variance_reduction": True}
    result = run_as_shipped(study | settings)
    spec, (unit,) = result.study.spec, result.study.units
    stored = StoredUnit(result.path, unit, stored_ranges(result.path)[unit.key])
    blocks = [slice(start, start + BLOCK) for start in range(0, count, BLOCK)[:MOST_BLOCKS]]
    coverage = {}
    for target, draws in stored.draws(targets(spec, unit)):
        for statistic in spec.statistics:
            plain, hits = statistic.load(), []
            reference = plain(draws).value
            for block in blocks:
                small = replace(draws, vectors={x: v[block] for x, v in draws.vectors.items()})
                found = adjusted(statistic, unit, stored.status[block] == 0, small, plain(small))
                assert not found.reason
                hits.append(abs(found.measure.value - reference) <= 1.96 * found.measure.mcse)
            coverage[target.label, statistic.name] = float(np.mean(hits))
    print(coverage)
    assert 0.93 <= min(coverage.values()) <= max(coverage.values()) <= 0.97, coverage


@pytest.mark.parametrize(
    ("study", "parameter", "ratio"),
    [
        (linear({}), "x1", 15),
        (MARSH, "gamma21", 3),
        (MARSH | {"design": MARSH["design"] | {"n": 400}}, "gamma21", 10),
    ],
)
def test_the_variance_of_the_bias_falls_as_promised(study, parameter, ratio, run_as_shipped):
    settings = {"replications": 2000, "statistics": ["bias"], "variance_reduction": True}
    summary = run_as_shipped(study | settings).summary.set_index("parameter")
    assert summary.variance_ratio[parameter] > ratio


@pytest.mark.parametrize("kind", [x for x, one in ESTIMATORS.classes.items() if one.linearised])
def test_every_estimator_that_has_a_control_gains_by_it(kind, run_as_shipped):
    settings = ESTIMATORS.classes[kind]
    study = linear({"ar1": 0.5}, GME | {"kind": kind})
    if settings.uses_instruments or settings.on_one_equation or kind == "ols":
        own = MARSH["estimators"]["gme-nlp"] if "supports" in settings.model_fields else {}
        study = MARSH | {"estimators": {"a": own | {"kind": kind}}, "parameters": ["y1.x5"]}
    study |= {"replications": 400, "statistics": ["bias"]}
    plain, reduced = (
        run_as_shipped(study | {"variance_reduction": x}).summary for x in (False, True)
    )
    assert (reduced.variance_ratio > 3).all()
    assert (abs(reduced.value - plain.value) < 4 * plain.mcse).all()
