"""Settings that are allowed, and probably mistakes."""

import subprocess
import sys
import warnings
from functools import partial
from pathlib import Path

import jax
import pytest

import entropy_jax as ej
from entropy_jax.report.build import build_report
from entropy_jax.specs.design import DESIGNS
from entropy_jax.study.plan import bundled
from entropy_jax.study.plan.config import Study

LINEAR = {"kind": "linear", "n": 20, "coefficients": {"Intercept": 1, "x": 5}}
NARROW = {"supports": {"default": [-2, 0, 2]}}
FILE = """\
replications: 4
level: 0.95
design:
  kind: linear
  n: 10
  coefficients:
    intercept: 5
estimators: {ols: ols}
sweep: {design.n: [10, 12]}
"""


def cautions(design, estimator="ols", **settings):
    return Study({"design": design, "estimators": {"e": estimator}, **settings}).warnings


@pytest.mark.parametrize("name", ["intercept", "const", "Constant", "_cons", "(Intercept)", "1"])
def test_another_name_for_the_constant(name):
    (text,) = cautions(LINEAR | {"coefficients": {name: 5, "x": 1}})
    assert text.startswith(f"design.coefficients.{name}: '{name}' is drawn at random")
    assert text.endswith("write Intercept.")


def test_the_constant_in_every_design_that_names_regressors():
    system = {"kind": "simultaneous", "n": 9, "equations": {"a": {"const": 1}, "b": {"const": 2}}}
    choice = {"kind": "multinomial", "n": 9, "coefficients": {"car": {"const": 1}}}
    chain = {"kind": "markov", "periods": 3, "individuals": 9}
    chain["transitions"] = {"a": {"a": 0.5, "b": 0.5}, "b": {"a": 0.5, "b": 0.5}}
    chain["coefficients"] = {"a": {"b": {"const": 1}}}
    for design, kind in [(system, "ols"), (choice, "gme-multinomial"), (chain, "markov")]:
        (text,) = cautions(design, kind)
        assert ".const: 'const' is drawn" in text
    with pytest.raises(ej.InputError, match="Did you mean 'Intercept'"):
        cautions({"kind": "cointegrated", "n": 20, "coefficients": {"const": 1}})
    with pytest.raises(ej.InputError, match="Did you mean 'Intercept'"):
        cautions(LINEAR, {"kind": "ols", "equations": {"y": ["Constant", "x"]}})


def test_ordinary_names_and_a_given_column_of_ones_draw_none():
    assert not cautions(LINEAR | {"coefficients": dict.fromkeys(["cons", "interest", "cost"], 1)})
    ones = {"coefficients": {"const": 1}, "regressors": {"values": {"const": [1] * 20}}}
    assert not cautions(LINEAR | ones)


def test_a_swept_level_is_blamed_on_its_axis():
    (text,) = cautions(LINEAR, sweep={"level": [0.05, 0.9], "design.n": [10, 20]})
    assert text.startswith("sweep.level:")
    assert text.endswith("For 90% intervals, write 0.1.")


def test_each_caution_is_shown_once_wherever_a_study_is_read(command, monkeypatch):
    Path("s.yaml").write_text(FILE)
    texts = Study("s.yaml").warnings
    assert [text.split(": ")[:2] for text in texts] == [
        ["s.yaml:2", "level"],
        ["s.yaml:7", "design.coefficients.intercept"],
    ]
    for arguments in ["validate s.yaml", "run s.yaml --dry-run", "run s.yaml --no-report"]:
        status, _, error = command(*arguments.split())
        shown = [line for line in error.splitlines() if line.startswith("warning")]
        assert (status, shown) == (0, [f"warning: {text}" for text in texts])
    with pytest.warns(UserWarning, match="s.yaml") as caught:
        results = ej.run("s.yaml", report=False, progress=False)
    assert [str(one.message) for one in caught] == texts
    for figure in ("sweep", "distributions", "normality", "coverage"):
        monkeypatch.setattr(f"entropy_jax.report.build.{figure}", lambda *_: None)
    page = build_report(results.path).read_text("utf-8")
    assert page.count("For 95% intervals, write 0.05.") == 1


def test_the_cautions_of_the_bundled_studies_are_brief_and_load_no_jax():
    code = (
        "import sys; from entropy_jax.study.plan import bundled, config\n"
        "print(max(len(config.Study(name).warnings) for name in bundled.studies()))\n"
        "print('jax' in sys.modules)"
    )
    root = Path(ej.__file__).parents[1]
    done = subprocess.run([sys.executable, "-c", code], cwd=root, capture_output=True, text=True)
    most, loaded = done.stdout.split()
    assert bundled.studies()
    assert int(most) <= 3
    assert loaded == "False"


def test_a_level_given_for_a_coverage():
    fit = ej.fit("y ~ x", {"y": [1, 2, 4, 3, 6], "x": [1, 2, 3, 5, 4]}, kind="ols")
    entropies = partial(ej.measures.concentration_interval, 1.37, 100, 6, 1)
    for method in (fit.conf_int, fit.summary, lambda level: entropies(level=level)):
        with warnings.catch_warnings(record=True, action="default") as caught:
            method(0.9)
            method(0.05)
        (one,) = caught
        assert "these are 5% intervals. For 95% intervals, pass 0.95." in str(one.message)
        assert one.filename == __file__


def test_a_true_value_outside_its_support_warns_once_for_all_cells():
    sweep = {"design.coefficients.x": [1, 2, 3, 4], "design.n": [10, 20]}
    (text,) = cautions(LINEAR, {"kind": "gme", **NARROW}, sweep=sweep)
    assert text.startswith("estimators.e.supports: the true value of x, 3, is outside its support")
    assert "from -2 to 2 (first in the cell design.coefficients.x=3;design.n=10)" in text


@pytest.mark.parametrize(
    ("settings", "outside"),
    [
        (NARROW | {"stretch": 3}, False),
        ({}, False),
        ({"supports": {"default": {"distribution": "normal", "sd": 0.1}}}, False),
        ({"supports": {"default": {"distribution": "exponential", "lower": 2, "sd": 1}}}, True),
        ({"supports": {"default": {"sigmas": 3, "scale": "population"}}}, True),
    ],
)
def test_each_form_of_support(settings, outside):
    assert len(cautions(LINEAR, {"kind": "gme", **settings})) == outside


def test_true_values_in_other_families():
    equations = {"a": {"b": 0.9, "x": 1}, "b": {"a": 0.9, "z": 1}}
    system = {"kind": "simultaneous", "n": 20, "equations": equations}
    assert "reduced_form.a.x, 5.26316," in cautions(system, {"kind": "gme-nlp", **NARROW})[0]
    serial = LINEAR | {"errors": {"ar1": -0.5}}
    supports = {"default": [-9, 9], "rho": [0, 1]}
    assert "rho, -0.5," in cautions(serial, {"kind": "gme-ar1", "supports": supports})[0]
    walks = {"kind": "cointegrated", "n": 30, "k": 2, "coefficients": {"x2": 4}}
    assert "x2, 4," in cautions(walks, {"kind": "me-fm", **NARROW})[0]
    translog = {"kind": "translog", "shares": [0.5, 0.5], "gamma": [[0.1, -0.1], [-0.1, 0.1]]}
    demand = {"kind": "factor-demand", "n": 30, "inputs": ["K", "L"], "technology": translog}
    fourier = {"kind": "fourier-gme", "supports": {"default": [-1, 1], "gamma.K.K": [-0.05, 0.05]}}
    assert "gamma.K.K, 0.1," in cautions(demand, fourier)[0]


def test_the_true_values_of_a_users_design(monkeypatch):
    monkeypatch.setattr(DESIGNS, "_classes", dict(DESIGNS.classes))

    @ej.extend.design("steep", equations={"y": ["x", "z"]})
    def steep(key, n, *, slope=1.0):
        x, z = jax.random.normal(key, (2, n))
        return {"y": slope * x + 9 * z[0] * z, "x": x, "z": z}, {"x": slope, "z": 9 * z[0]}

    design, estimator = {"kind": "steep", "n": 9}, {"kind": "gme", **NARROW}
    assert not cautions(design, estimator)
    assert "x, 7," in cautions(design | {"slope": 7.0}, estimator)[0]
