import re

import numpy as np
import pandas as pd
import pytest

import entropy_jax as ej
from entropy_jax.study.plan.config import Study
from entropy_jax.study.plan.units import Task
from entropy_jax.study.run import kernels, preview

FILE = """\
replications: 24
design:
  kind: equations
  n: 30
  constants: {a: 1, b: 2, rho: 0.8}
  variables:
    x: normal(0, 1)
    seen: where(bernoulli(0.2), missing, x)
    y: a + rho*lag(y) + b*x + normal(0, 1)
  fixed: [x]
  truth: {Intercept: a, I(seen*1): b, lag(y): rho}
estimators:
  ols: {kind: ols, formula: "y ~ lag(y) + I(seen*1) + time"}
sweep:
  design.constants.rho: [0.5, 1, 1e20]
"""


def study(design=None, **more):
    own = {"kind": "equations", "n": 9, "variables": {"x": "normal(0, 1)", "y": "x + t(3)"}}
    estimators = {"ols": {"kind": "ols", "formula": "y ~ x"}}
    return Study({"design": own | (design or {}), "estimators": estimators} | more)


@pytest.fixture
def path(tmp_path):
    (tmp_path / "study.yaml").write_text(FILE)
    return tmp_path / "study.yaml"


@pytest.mark.optimised
def test_a_study_runs_counts_its_overflows_and_replays(path, tmp_path, command):
    assert not Study(path).warnings
    result = ej.run(path, out=tmp_path / "out", report=False, progress=False)
    fits = result.replications.rename(columns={"design.constants.rho": "rho"})
    assert set(fits.status[fits.rho > 1]) == {"not_finite"}
    assert set(fits.status[fits.rho <= 1]) == {"converged"}
    one = fits[(fits.rho == 0.5) & (fits.replication == 7)].set_index("parameter")
    np.testing.assert_array_equal(one.truth, [1, 0.5, 2, np.nan])
    command("replay", "out", "--replication", "7", "--out", "sample.csv")
    sample = pd.read_csv(tmp_path / "sample.csv")
    assert 0 < sample.seen.isna().sum() < 30
    fit = ej.fit("y ~ lag(y) + I(seen*1) + time", tmp_path / "sample.csv", kind="ols")
    np.testing.assert_allclose([fit.params, fit.std_errors], [one.estimate, one.std_error])


def test_constants_share_their_program_and_their_random_numbers(path):
    swept = Study(path, {"sweep": {"design.constants.rho": [0, 0.5], "seed": [1, 2]}})
    assert preview.compilations(swept) == (1, 1)
    with kernels.compiler.numerics():
        samples = {
            tuple(cell.values.values()): np.asarray(
                kernels.simulate(Task(cell.units[0].source, 0, 2, cell.units, 2)).data
            )[:, :30]
            for cell in swept.cells
        }
    x, y = ({key: data[..., column] for key, data in samples.items()} for column in (2, 4))
    np.testing.assert_allclose(y[0.5, 1][:, 1:] - 0.5 * y[0.5, 1][:, :-1], y[0, 1][:, 1:])
    assert (x[0, 1][0] == x[0, 1][1]).all()
    assert (x[0, 1] != x[0, 2]).all()
    assert (y[0, 1][0] != y[0, 1][1]).all()


def test_another_variable_keeps_the_stream_and_another_size_does_not():
    first = study().units[0].source
    more = study({"variables": {"z": "t(2)", **first.design.variables}}).units[0].source
    assert first.words == more.words != study({"n": 10}).units[0].source.words
    assert first.identity != more.identity


def test_a_file_is_read_once_and_kept(tmp_path):
    (file := tmp_path / "data.csv").write_text("land,x,net pay\na,1,5\nb,,6\nc,3,7\n")
    design = {"n": None, "data": str(file), "variables": {"y": "x*`net pay` + t(3)"}}
    first = study(design)
    population = first.units[0].source.population
    assert (population.n, population.missing) == (3, ("x", "y"))
    file.write_text("x,net pay\n1,5\n2,six\n3,7\n")
    assert Study(first).units[0].source.identity == first.units[0].source.identity
    with pytest.raises(ej.InputError, match=r"design\.data: .*line 3: 'net pay' holds 'six'"):
        study(design)
    assert (
        study(design | {"data": {"file": str(file), "skip": 3}}).units[0].source.population.n == 2
    )


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "rho*lag",
            "rh*lag",
            r":9: .*character 5, there is no name 'rh'. Did you mean 'rho'\?",
        ),
        ("x: normal(0, 1)", "x: y", r":7: .*'y' is used before .* Move 'y' above 'x'"),
        ("lag(y) + b", "y + b", r":9: .*character 9, 'y' is used before .* write lag\(y\)"),
        (
            "x: normal(0, 1)",
            "x: normal(1)",
            r":7: .*1 argument: write it as normal\(mean, sd\)",
        ),
        ("x: normal(0, 1)", "x: nromal(0, 1)", r":7: .*Did you mean 'normal'\?"),
        ("(0.2)", "(b)", r":8: .*character 17, bernoulli needs .*, but p is 2\."),
        ("(0.2)", "(rho)", r":8: .*p is 1e\+20.*In the cell design.constants.rho=1e\+20"),
        ("x: normal(0, 1)", "x: t(1/(1 - a))", r":7: .*the df of t has no finite value"),
        ("x: normal(0, 1)", "x: choice(0.3, 0.3)", r":7: .*sum to 1, but p0 is 0.3 and p1"),
        ("lag(y) + b", "lag(y, 0.5) + b", r":9: .*the lag is 0.5\. Give a whole number"),
        ("lag(y) + b", "lag(y, -1) + b", r":9: .*the lag is -1\."),
        ("lag(y) + b", "lag(lag(y, 400)) + b", r":9: .*the lag is 401\. .* from 1 to 400"),
        ("lag(y) + b", "lag(y, x) + b", r":9: .*the lag changes from row to row"),
        ("lag(y) + b", "lag(t(3)) + b", r":9: .*a draw has no past"),
        ("[x]", "[y]", r":10: .*'y' depends on 'x', .* Add 'x' to this list"),
        ("[x]", "[xx]", r":10: .*Did you mean 'x'\?"),
        ("fixed: [x]", "start: {y: x}", r":10: .*'x' changes from row to row"),
        ("fixed: [x]", "start: {yy: 1}", r":10: .*Did you mean 'y'\?"),
        ("fixed: [x]", "start: {y: normal(0, 1)}", r":10: .*Put it in quotes"),
        ("Intercept: a", "Intercept: x", r":11: .*there is no constant 'x'"),
        ("seen: where", "time: where", r":8: .*already names the column that counts the rows"),
        ("seen: where", "b: where", r":8: .*already names one of the constants"),
        ("constants.rho", "constants.roh", r":15: .*Did you mean 'rho'\?"),
        ("  n: 30\n", "", r"design\.n: this setting is required"),
        (', formula: "y ~ lag(y) + I(seen*1) + time"', "", r":13: .*implies no model"),
    ],
)
def test_a_mistake_gets_its_line_its_place_and_a_remedy(path, old, new, message):
    path.write_text(FILE.replace(old, new))
    with pytest.raises(ej.InputError, match=message):
        Study(path)


@pytest.mark.parametrize(
    ("design", "message"),
    [
        ({"variables": {f"x{i}": 1 for i in range(201)}}, "the limit is 200"),
        ({"variables": {"x": "+".join(["t(3)"] * 501)}}, "passes 500 draws"),
        ({"variables": {"x": "diff(" * 40 + "time" + ")" * 40}}, "limit of 20,000 terms"),
        ({"variables": {"x": "lag(x)"}, "burn_in": 10**8}, "drop over 10,000,000 rows"),
        ({"variables": {"pi": "t(3)"}, "truth": {"x": "pi"}}, "there is no constant 'pi'"),
        ({"units": 2**30}, "a sample would have over"),
        ({"values": {"z": [1, 2]}}, "the data have only 2 rows"),
        ({"values": {"z": [1] * 19}, "units": 2}, "do not divide among 2 units"),
    ],
)
def test_a_design_that_cannot_be_drawn_is_refused(design, message):
    with pytest.raises(ej.InputError, match=message):
        study(design)


def test_a_branch_that_the_constants_rule_out_is_not_checked():
    first = "where(rho < 1, normal(0, 1/sqrt(1 - rho^2)), 0)"
    design = {"constants": {"rho": 1}, "start": {"x": first}, "truth": {"x": "1/(1 - rho)"}}
    design["variables"] = {"x": "rho*lag(x) + t(3)", "y": "x + t(3)"}
    assert np.isnan(study(design).units[0].source.design.true_values()["x"])


@pytest.mark.parametrize(
    ("design", "more", "message"),
    [
        ({"constants": {"a": 1}}, {}, "design.constants.a: this has no effect"),
        ({"burn_in": 5}, {}, "design.burn_in: this has no effect"),
        ({"start": {"y": 1}}, {}, "design.start.y: this has no effect"),
        ({"truth": {"const": 1}}, {}, "no estimator has the parameter 'const'. Did you mean 'Int"),
        (
            {"values": {"a": [None] + [1] * 8, "b": [None] * 9}},
            {},
            "row 1 of the data has no number",
        ),
        ({"fixed": ["x", "y"]}, {}, "every replication has the same sample"),
        ({}, {"common_draws": True, "sweep": {"design.variables.x": ["t(1)", "t(2)"]}}, "anyway"),
    ],
)
def test_a_setting_without_effect_is_called_out(design, more, message):
    (warning,) = study(design, **more).warnings
    assert re.search(re.escape(message), warning)
