"""Plugins, and the scripts that show them."""

import runpy
from pathlib import Path

import numpy as np
import pytest

import entropy_jax as ej
from entropy_jax import extend
from entropy_jax.specs.design import DESIGNS
from entropy_jax.specs.estimator import ESTIMATORS
from entropy_jax.specs.statistics import STATISTICS
from entropy_jax.study.plan.fingerprints import fingerprint
from entropy_jax.study.plan.plugins import load_plugins

SCRIPTS = Path(__file__).resolve().parents[2] / "experiments"
PLUGIN = """
import jax.numpy as jnp
from jax import random
from entropy_jax import extend

SHIFT = 1.0

@extend.design("curve", equations={"y": "x"})
def curve(key, n, *, rate=0.5):
    x, error = random.uniform(key, (2, n), minval=-1)
    return {"y": jnp.exp(rate * x) + 0.1 * error, "x": x}, {"rate": rate}

@extend.nonlinear("growth", parameters=["level", "rate"])
def growth(params, row):
    return row["y"] - params["level"] * jnp.exp(params["rate"] * row["x"])

@extend.estimator("positive")
def positive(data, model, row_weights):
    return jnp.full(2, jnp.log(row_weights @ data[:, model.columns(["x"])[0]]) + SHIFT)
"""


@pytest.fixture(autouse=True)
def _leave_no_trace(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    for registry in (DESIGNS, ESTIMATORS, STATISTICS):
        monkeypatch.setattr(registry, "_classes", dict(registry.classes))


def load(text=PLUGIN):
    Path("mine.py").write_text(text)
    load_plugins(["mine.py"])


def run(estimator, replications=64, **design):
    study = {"design": {"kind": "curve", "n": 30, **design}, "estimators": {"mine": estimator}}
    return ej.run(study, replications=replications, progress=False)


@pytest.mark.slow
def test_the_plugin_study_shows_shrinkage_beating_ols():
    results = runpy.run_path(str(SCRIPTS / "plugin_study.py"))["main"]()
    mae = results.summary.query("statistic == 'mae'").set_index(["estimator", "design.noise"]).value
    assert (mae["ridge"] < mae["ols"]).all()
    stored = results.replications.query("estimator == 'ridge' and parameter == 'x1'")
    assert (stored.estimate - 1).abs().mean() == pytest.approx(mae["ridge"].mean())


def test_a_plugin_keeps_a_name_and_a_setting_that_were_built_in_later():
    @extend.estimator("ridge")
    def constant(data, model, row_weights, *, lags: float = 0.0):
        return np.ones(len(model.parameters)) * lags

    @extend.statistic("quantile")
    def above(draws, *, null: float = 0.0):
        return draws["estimate"] - null

    study = {
        "design": {"kind": "linear", "n": 30, "coefficients": {"x": 1}},
        "estimators": {"mine": {"kind": "ridge", "lags": 7}},
        "statistics": [{"kind": "quantile", "null": 2}],
    }
    assert ej.run(study, replications=4, progress=False, report=False).summary.value.tolist() == [5]


def test_a_nonlinear_model_runs_in_a_study_against_the_designs_truth():
    load()
    estimator = {"kind": "growth", "supports": {"default": [-5, 0, 5]}}
    bias = run(estimator, rate=0.8).summary.query("statistic == 'bias'").set_index("parameter")
    assert abs(bias.value["rate"]) < 0.01
    assert np.isnan(bias.value["level"])  # The design states none.


def test_a_nonlinear_model_has_no_prediction_error():
    load()
    design = {"kind": "linear", "n": 30, "coefficients": {"Intercept": 1, "x": 0.1}}
    estimators = {"mine": {"kind": "growth", "supports": {"default": [-5, 0, 5]}}}
    study = {"design": design, "estimators": estimators, "statistics": ["prediction_error"]}
    summary = ej.run(study, replications=8, progress=False).summary
    assert (summary.n_failed[0], summary.n_used[0]) == (0, 0)


def test_failures_are_counted_and_resuming_notices_changed_code():
    load()
    assert 16 < run("positive").summary.n_failed[0] < 48
    load(f"# A remark.\n{PLUGIN}\nUNUSED = 2\n")
    assert run("positive", 80).manifest["timings"]["fits"] == 16
    load(PLUGIN.replace("+ SHIFT", "+ 2 * SHIFT - 1"))
    assert run("positive", 90).manifest["timings"]["fits"] == 10
    load(PLUGIN.replace("SHIFT = 1.0", "SHIFT = 2.0"))
    with pytest.raises(ej.InputError, match=r"estimator 'positive' was .* other numbers"):
        run("positive", 90)


def test_a_fingerprint_follows_helpers_defaults_and_arrays():
    source = (
        "import functools, jax, numpy as np\n"
        "TABLE = np.arange(5000.0) * 1\n"
        "class Rule:\n    def __call__(self): return 2\n"
        "rule = Rule()\n"
        "@jax.jit\ndef helper(x, y): return helper(x, y) if x in {'a', 'b'} else TABLE + 3\n"
        "bound = functools.partial(helper, 4)\n"
        "def f(*, a=6): return [bound(a) + rule() + 7 for _ in 'x']\n"
    )

    def digest(text):
        exec(text, namespace := {"__name__": "__main__"})
        return fingerprint(namespace["f"])

    assert digest(source) == digest(f"\n\n{source}")
    assert len({digest(source.replace(digit, "9")) for digit in "0123467"} | {digest(source)}) == 8


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("\n1 / 0", "mine.py:2: ZeroDivisionError"),
        ("def (", "mine.py: SyntaxError.*line 1"),
        (PLUGIN.replace('"positive"', '"ols"'), "mine.py:17: The estimator 'ols' is built in"),
        (PLUGIN.replace("rate=0.5", "rows=2, rate=0.5"), "'rows' cannot be the name of a setting"),
    ],
    ids=["raises", "syntax", "built-in", "reserved"],
)
def test_a_faulty_plugin_gets_one_message(text, message):
    with pytest.raises(ej.InputError, match=message):
        load(text)


def test_a_plugins_settings_are_checked_like_any_other():
    load()
    with pytest.raises(ej.InputError, match=r"design\.rat: .*Did you mean 'rate'"):
        run("ols", rat=1)
    with pytest.raises(ej.InputError, match="cannot suggest one for 'level'"):
        run("growth")
    with pytest.raises(ej.InputError, match=r"absent\.py: No such file"):
        load_plugins(["absent.py"])
    with pytest.raises(ej.InputError, match="Give the estimator a name"):
        extend.estimator(print)
