import json
import os
import re
import subprocess
import sys
from pathlib import Path

import jsonschema
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from entropy_jax.data.document import parse_yaml

ROOT = Path(__file__).resolve().parents[2]
OLS = "data: cars.csv\nformula: y ~ x + z\nestimator: ols\n"
GME = """\
version: 1
data: cars.csv
formula: y ~ x + z
estimator:
  kind: gme
  supports: {default: [-5, 0, 5]}
  error_support: [-3, 0, 3]
"""


@pytest.fixture
def cars(tmp_path):
    numbers = np.random.default_rng(3).normal(size=(30, 4))
    frame = pd.DataFrame(numbers, columns=["x", "z", "w", "e"])
    frame["y"] = 1 + frame.x - frame.z + frame.e / 2
    (tmp_path / "work").mkdir()
    frame.to_csv(tmp_path / "work" / "cars.csv", index=False)
    return frame


@pytest.fixture
def model(cars, tmp_path):
    def write(text, encoding="utf-8"):
        (tmp_path / "work" / "m.yaml").write_text(text, encoding)
        return Path("work") / "m.yaml"

    return write


def strict(text):
    return json.loads(text, parse_constant=pytest.fail)


def test_ols_with_robust_errors_agrees_with_statsmodels(command, model, cars):
    from statsmodels.regression.linear_model import OLS as Reference

    status, out, err = command("fit", model(OLS + "cov_type: robust\n"), "--json")
    found = strict(out)
    expected = Reference(cars.y, cars.assign(one=1)[["one", "x", "z"]]).fit(cov_type="HC1")
    assert (status, err, found["status"], found["nobs"]) == (0, "", "converged", 30)
    assert list(found["params"]) == ["Intercept", "x", "z"]
    assert_allclose(list(found["params"].values()), expected.params)
    assert_allclose(list(found["std_errors"].values()), expected.bse)


def test_instruments_reach_the_estimator(command, model, cars):
    text = OLS.replace("ols", "2sls") + "exogenous: [z, w]\n"
    found = strict(command("fit", model(text), "--json")[1])
    x, z = (cars.assign(one=1)[["one", name, "z"]].to_numpy() for name in "xw")
    assert_allclose(list(found["params"].values()), np.linalg.solve(z.T @ x, z.T @ cars.y))


def test_another_file_gives_the_same_table_and_counts_dropped_rows(command, model, cars):
    clean = command("fit", model(GME))[1]
    cars.reindex(range(31)).fillna({"w": 1}).to_csv("eu.CSV", sep=";", decimal=",", index=False)
    status, out, _ = command("fit", model(GME), "--data", "eu.CSV")
    assert status == 0
    assert out.replace(" (1 row dropped for missing values)", "") == clean != out


@pytest.mark.parametrize("flags", [[], ["--json"]])
def test_no_solution(command, model, flags):
    status, out, err = command("fit", model(GME.replace("-3, 0, 3", "-0.1, 0, 0.1")), *flags)
    assert status == 1
    assert err.count("\n") == 1
    assert "line" in err
    assert strict(out)["status"] == "infeasible" if flags else out == ""


def test_missing_standard_errors_are_null_with_one_warning(command, model):
    status, out, err = command("fit", model(GME.replace("+ z", "+ I(2 * x)")), "--json")
    assert status == 0
    assert set(strict(out)["std_errors"].values()) == {None}
    assert err.startswith("warning: ")
    assert err.count("\n") == 1


@pytest.mark.parametrize("name", ["fit", "validate"])
@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("+ z", "+ zz", "m.yaml:3: formula: there is no column 'zz'.* Did you mean 'z'"),
        ("y ~", "log(y) ~", r"cars.csv, line \d+: log\(y\) has no finite value"),
        ("formula:", "formla:", "m.yaml:3: formla: .* Did you mean 'formula'"),
        ("formula: y ~ x + z", "equations:\n  a: y ~ x\n  b: x ~ q", "m.yaml:5: equations.b: "),
        ("version: 1", "exogenous: [z,\n  q]", "m.yaml:2: exogenous.1: there is no column 'q'"),
        ("version: 1", "weights: q", "m.yaml:1: weights: there is no column 'q'"),
        ("version: 1", "lags: 2", "m.yaml:1: lags: this applies only when cov_type is 'hac'"),
        ("version: 1", "cov_type: hac\nlags: 30", "m.yaml:2: lags: there are only 30 rows"),
        ("version: 1", "weights: y", r"cars.csv, line \d+: the weight is -"),
        ("kind: gme", "kind: gme\n  exogenous: [zz]", "m.yaml:6: estimator.exogenous.*no column"),
        ("{default:", "{xx: [0, 1], default:", "m.yaml:6: estimator.supports.xx: "),
        ("kind: gme", "kind: gmee", "m.yaml:5: estimator.kind: .* Did you mean 'gme'"),
        ("cars.csv", "none.csv", "m.yaml:2: data: there is no file"),
        ("cars.csv", '"C:\\data\\cars.csv"', "m.yaml:2: .* use single quotes"),
        ("cars.csv", '"C:\\Users\\cars.csv"', "m.yaml:2: .* use single quotes"),
        ("cars.csv", "{file: cars.csv, encoding: x}", "m.yaml:2: data.encoding: "),
        ("data: cars.csv", "", "data: no data file is named"),
    ],
)
def test_a_fault_gets_one_message_with_its_place(command, model, name, old, new, message):
    status, out, err = command(name, model(GME.replace(old, new)))
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert re.search(message, err)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_yaml_from_windows_editors(command, model, cars, encoding):
    cars.rename(columns={"x": "coût"}).to_csv("work/cars.csv", index=False)
    text = OLS.replace("x", "coût").replace("cars", ".\\cars").replace("\n", "\r\n")
    assert command("validate", model(text, encoding))[0] == 0


def test_yaml_in_an_unknown_code_page_is_refused_outside_comments(command, model):
    assert command("validate", model(OLS + "# цена\n", "cp1251"))[0] == 0
    assert "m.yaml:4: " in command("validate", model(OLS + "weights: цена\n", "cp1251"))[2]


def in_new_process(folder, *arguments):
    line = [sys.executable, "-X", "importtime", "-m", "entropy_jax", *arguments]
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    return subprocess.run(line, capture_output=True, text=True, env=environment, cwd=folder)


def test_a_plugin_adds_its_estimator(command, model, cars, tmp_path):
    file = model(OLS.replace("ols", "{kind: ridge, penalty: 4}"))
    plugin = ["--plugin", ROOT / "experiments" / "plugin_study.py"]
    assert "is valid" in in_new_process(tmp_path, "validate", file, *plugin).stdout
    found = strict(in_new_process(tmp_path, "fit", file, "--json", *plugin).stdout)
    x = cars.assign(one=1)[["one", "x", "z"]].to_numpy()
    expected = np.linalg.solve(x.T @ x + 4 * np.eye(3), x.T @ cars.y)
    assert_allclose(list(found["params"].values()), expected)
    assert command("fit", file, "--plugin", "none.py")[0] == 2


def test_validate_loads_no_jax(model, tmp_path):
    done = in_new_process(tmp_path, "validate", model(GME))
    assert "is valid: 3 coefficients and 30 rows." in done.stdout
    assert " pandas\n" in done.stderr
    assert " jax\n" not in done.stderr


def test_the_schema_and_the_manual_agree_with_the_settings(command):
    from entropy_jax.specs.fit import FitSpec

    schema = json.loads(command("schema", "--model")[1])
    examples = re.findall(
        r"```yaml\n(.*?)```", (ROOT / "docs/guides/data.md").read_text("utf-8"), re.S
    )
    assert examples
    for text in [OLS, GME, *examples]:
        settings = parse_yaml(text, "example")[0]
        jsonschema.validate(settings, schema)
        FitSpec.parse(settings)
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(parse_yaml(OLS + "cov_type: rbust", "example")[0], schema)
