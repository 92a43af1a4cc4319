"""Studies of equations that are written with =. SciPy refits their replayed samples."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

import entropy_jax as ej
from entropy_jax.study.plan import bundled
from tests.families.nonlinear.test_written import minimum


@pytest.fixture
def replayed(tmp_path, command):
    def replay(study, count=8):
        """Run a study, and return its first sample, and the estimates from it."""
        results = ej.run(study, replications=count, out=tmp_path, progress=False, report=False)
        status, text, _ = command("replay", tmp_path, "--replication", 0)
        assert status == 0
        rows = results.replications.query("replication == 0").set_index(["estimator", "parameter"])
        return pd.read_csv(text.split("Data: ")[1].splitlines()[0].strip()), rows

    return replay


def one_cell(name):
    return dict(ej.Study(name, {"sweep": {}}).document.value)


def three_point_entropy(place):
    """Return the least Σ p log p on the points -1, 0 and 1 that has each of these means."""
    if np.abs(place).max() >= 1:
        return np.inf
    odds = (place + np.sqrt(4 - 3 * place**2)) / (2 - 2 * place)
    return np.sum(place * np.log(odds) - np.log(odds + 1 + 1 / odds))


def test_the_ces_study_gives_scipys_estimates(replayed):
    table, rows = replayed(one_cell("ces-production"))

    def errors(x):
        a, delta, rho = x
        output = a * (delta * table.K**-rho + (1 - delta) * table.L**-rho) ** (-1 / rho)
        return np.log(table.q / output).to_numpy()

    found = optimize.least_squares(errors, [1, 0.5, 1], "3-point", ftol=1e-15, xtol=1e-15)
    cov = np.linalg.inv(found.jac.T @ found.jac) * 2 * found.cost / (len(table) - 3)
    assert_allclose(rows.estimate["nls"], found.x, rtol=1e-5)
    assert_allclose(rows.std_error["nls"], np.sqrt(np.diag(cov)), rtol=1e-5)

    def entropy(x):
        place = (x - [2.5, 0.5, 1]) / [2.5, 0.5, 2]
        return three_point_entropy(place) + three_point_entropy(errors(x) / 0.5)

    assert_allclose(rows.estimate["gme"], minimum(entropy, [2, 0.4, 0.5]), rtol=1e-5)
    assert list(rows.truth["gme"]) == [2, 0.4, 0.5]


@pytest.mark.slow
def test_the_armington_study_gives_scipys_estimates(replayed):
    table, rows = replayed(one_cell("armington"))

    def share(price, delta, sigma):
        imports = delta**sigma * price ** (1 - sigma)
        return imports / (imports + (1 - delta) ** sigma)

    found = optimize.curve_fit(share, table.price, table.share, [0.5, 2], ftol=1e-14)[0]
    assert_allclose(rows.estimate["nls"], found, rtol=1e-5)


@pytest.mark.slow
def test_the_trade_study_recovers_the_elasticities_of_exact_data():
    study = ej.Study("trade-equilibrium", {"sweep": {}, "design.constants.noise": 0})
    settings = dict(study.document.value)
    settings["estimators"]["gme"]["error_support"] = [-1e-4, 0, 1e-4]
    rows = ej.run(settings, replications=4, progress=False).replications
    assert set(rows.truth) == {0.8, 1.5}
    assert_allclose(rows.estimate, rows.truth, rtol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys",
    [{"kind": "nls", "cov_type": "robust"}, {"kind": "gmm", "exogenous": ["lag(y)", "x", "z"]}],
)
def test_a_replication_is_the_fit_of_its_sample(replayed, keys):
    variables = {
        "z": "normal(0, 1)",
        "w": "uniform(0.5, 2)",
        "x": "where(z > 1.5, missing, w)",
        "y": "0.5*lag(y) + 2*w^1.5 + normal(0, 0.3)",
    }
    keys |= {"formula": "y = rho*lag(y) + a*x^b + 0.1", "start": {"rho": 0, "a": 1, "b": 1}}
    design = {"kind": "equations", "n": 60, "variables": variables}
    table, rows = replayed({"design": design, "estimators": {"own": keys}})
    fit = ej.fit(data=table, **keys)
    assert fit.dropped > 1
    assert_allclose(rows.estimate, fit.params, rtol=1e-7)
    assert_allclose(rows.std_error, fit.std_errors, rtol=1e-6)


def test_a_misspelt_column_is_refused_with_its_line(tmp_path):
    text = (
        bundled.studies()["ces-production"]
        .read_text("utf-8")
        .replace("delta*K^-rho + (1 - delta)*L^-rho) /", "delta*k^-rho) /")
    )
    line = text[: text.index("formula:")].count("\n") + 1
    (path := tmp_path / "study.yaml").write_text(text, "utf-8")
    with pytest.raises(ej.InputError, match=rf"study.yaml\D+{line}\b.*character 29.*mean 'K'"):
        ej.Study(path)
