import jax
import numpy as np
import pytest
from scipy import stats

import entropy_jax as ej
from entropy_jax.programs import compiler
from entropy_jax.specs.design import DESIGNS
from entropy_jax.study.run import kernels
from entropy_jax.study.summary import statistics
from entropy_jax.study.summary.draws import Draws

DESIGN = {"kind": "instrumental", "n": 200, "instruments": 2, "concentration": 200}


@pytest.mark.slow
def test_a_sweep_over_the_power_compiles_once_and_the_tests_hold_their_size(tmp_path, monkeypatch):
    monkeypatch.setattr(compiler, "_programs", {})
    study = {
        "design": DESIGN,
        "estimators": {"family": {"kind": "cressie-read"}},
        "sweep": {"estimators.family.power": [-1, -0.5, 0, 1]},
        "statistics": ["median_bias", "coverage", "rejection"],
    }
    rows = ej.run(study, out=tmp_path, replications=1000, progress=False, report=False).summary
    assert sum(key[0] is kernels.fit_kernel for key in compiler._programs) == 1
    assert (rows.n_failed == 0).all()
    assert set(rows[rows.statistic == "rejection"].parameter) == {"J", "LR", "LM"}
    expected = rows.statistic.map({"median_bias": 0, "coverage": 0.95, "rejection": 0.05})
    assert ((rows.value - expected).abs() < 4 * rows.mcse).all()


def test_the_design_has_its_concentration_and_correlation():
    settings = {
        "concentration": 30,
        "correlation": -0.7,
        "coefficient": 2,
        "errors": {"sd": [1, 3]},
    }
    design = DESIGNS.parse(DESIGN | settings)
    draw = jax.jit(lambda key: design.load()(key, rows=200_000, **design.arguments()))
    data, truth = map(np.asarray, draw(jax.random.key(2006)))
    y, x, z = data[:, 0], data[:, 1], data[:, 2:]
    slopes = np.linalg.lstsq(z, x)[0]
    assert 200 * slopes @ slopes / np.var(x - z @ slopes) == pytest.approx(30, rel=0.05)
    assert np.corrcoef(y - 2 * x, x - z @ slopes)[0, 1] == pytest.approx(-0.7, abs=0.01)
    assert truth[design.population().truth.index("x")] == 2
    with pytest.raises(ej.InputError, match=r"errors\.covariance: give sd"):
        DESIGNS.parse(DESIGN | {"errors": {"covariance": [[1, 0], [0, 1]]}}).population()


@pytest.mark.parametrize(
    ("measure", "expected"),
    [
        (statistics.median_bias, 0.5),
        (statistics.median_absolute_error, np.sqrt(1.25)),
        (statistics.interdecile_range, 2 * stats.cauchy.ppf(0.9)),
    ],
)
def test_summaries_of_cauchy_estimates_and_their_errors(measure, expected):
    estimates = 1.5 + np.random.default_rng(2006).standard_cauchy((400, 2000))
    found = np.array([measure(Draws({"estimate": x, "truth": np.ones(2000)})) for x in estimates])
    assert found[:, 0].mean() == pytest.approx(expected, rel=0.01)
    assert found[:, 1].mean() == pytest.approx(found[:, 0].std(), rel=0.12)
