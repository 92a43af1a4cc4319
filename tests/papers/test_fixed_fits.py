"""The bundled papers' worked examples, and Klein's Model I."""

import numpy as np
import pandas as pd
import pytest
from linearmodels.system import IV3SLS
from scipy.optimize import minimize_scalar
from scipy.special import xlogy

from entropy_jax.papers.fixed_fits import compare_fits, labelled_fit
from entropy_jax.papers.illustrations import illustrate
from entropy_jax.papers.published import bundled_papers
from entropy_jax.study.plan import bundled
from entropy_jax.study.plan.config import Study

(COOK,), (MARSH,) = bundled_papers("cook-harslett"), bundled_papers("marsh")
EQUATIONS = {"Consumption": "consumption", "Investment": "investment", "PrivateWages": "labor"}
TERMS = {
    "const": "Intercept", "corpProf": "P", "corpProfLag": "P_lag", "wages": "W",
    "capitalLag": "K_lag", "gnp": "E", "gnpLag": "E_lag", "trend": "trend",
}  # fmt: skip


def cells(paper):
    return list(compare_fits(paper))


def differing(records):
    return [cell["cell"] for cell in records if cell["verdict"] != "match"]


def klein(kind):
    entry = next(entry for entry in MARSH.spec.fits if entry.labels == {"estimator": kind})
    results = labelled_fit(entry, MARSH.document.folder)
    return {(fields["parameter"], fields["statistic"]): ours.value for fields, ours in results}


def two_point_entropy(value, lower, upper):
    share = (np.asarray(value) - lower) / (upper - lower)
    return xlogy(share, 2 * share) + xlogy(1 - share, 2 * (1 - share))


@pytest.fixture(scope="module")
def figures():
    name = "cook-harslett-limited-data"
    return {figure["kind"]: figure for figure in illustrate(COOK, {name: Study(name)})}


def test_the_worked_examples_reproduce_but_for_one_rounded_number():
    records = cells(COOK)
    assert len(records) == sum(not cell["replications"] for cell in COOK.cells) == 39
    assert differing(records) == ["cook-harslett/2.1/ce/cross_entropy"]
    rounded = np.array([float(cell["published"]) for cell in records[:6]])
    assert round(xlogy(rounded, 6 * rounded).sum(), 3) == 0.177


def test_a_count_is_that_many_identical_rows():
    (ours,) = (cell["value"] for cell in cells(COOK) if "n=100" in cell["condition"])
    expected = minimize_scalar(
        lambda b: two_point_entropy(b, 0, 2) + 100 * two_point_entropy(0.5 - b, -1, 1),
        bounds=(0, 1.5),
        options={"xatol": 1e-10},
    )
    assert ours == pytest.approx(expected.x, abs=1e-7)


def test_kleins_least_squares_columns_reproduce_but_for_the_misprint():
    records = cells(MARSH)
    classical = [cell for cell in records if cell["estimator"] != "gme-nlp"]
    assert (len(records), len(classical)) == (120, 72)
    assert differing(classical) == ["marsh/6/3sls/consumption.Intercept/se"]
    assert np.isfinite([cell["value"] for cell in records]).all()


@pytest.mark.parametrize("kind", ["ols", "2sls", "3sls"])
def test_klein_agrees_with_systemfit(kind, case):
    ours, expected = klein(kind), case("klein_model_1")[1]["expected"][kind]
    # Its 2SLS divides by n, and the table's by n - k.
    correction = np.sqrt(17 / 21) if kind == "2sls" else 1
    for equation, numbers in expected.items():
        for term, value in numbers["coef"].items():
            name = f"{EQUATIONS[equation]}.{TERMS[term]}"
            assert ours[name, "estimate"] == pytest.approx(value, abs=5.1e-5)
            assert ours[name, "se"] * correction == pytest.approx(numbers["se"][term], abs=5.1e-5)


def test_klein_agrees_with_linearmodels():
    data = pd.read_csv(bundled.CONFIGS / "data" / "klein.csv")
    formulas = {
        "consumption": "C ~ 1 + P_lag + [W + P ~ G + W2 + TX + trend + K_lag + E_lag]",
        "investment": "I ~ 1 + P_lag + K_lag + [P ~ G + W2 + TX + trend + E_lag]",
        "labor": "W1 ~ 1 + E_lag + trend + [E ~ G + W2 + TX + P_lag + K_lag]",
    }
    expected, ours = IV3SLS.from_formula(formulas, data).fit(cov_type="unadjusted"), klein("3sls")
    assert len(expected.params) == 12
    for label, value in expected.params.items():
        name = label.replace("_", ".", 1)
        assert ours[name, "estimate"] == pytest.approx(value, rel=1e-7)
        assert ours[name, "se"] == pytest.approx(expected.std_errors[label], rel=1e-7)


def test_kleins_data_keep_their_identities():
    data = pd.read_csv(bundled.CONFIGS / "data" / "klein.csv")
    for gap in ("C + I + G - E", "W1 + P + TX - E", "W1 + W2 - W"):
        np.testing.assert_allclose(data.eval(gap), 0, atol=1e-9)
    np.testing.assert_allclose(np.diff(data.K_lag), data.I[:-1], atol=1e-9)


def test_the_curves_are_the_two_point_entropies(figures):
    own, error, total = figures["curves"]["lines"]
    np.testing.assert_allclose(own["y"], two_point_entropy(own["x"], 0, 2), atol=1e-9)
    sigma = np.array(total["x"])
    np.testing.assert_allclose(error["y"], two_point_entropy(0.5 - sigma, -1, 1), atol=1e-9)
    (best,) = figures["curves"]["points"]
    assert best["x"] == pytest.approx([sigma[np.argmin(total["y"])]], abs=0.01)
    assert best["y"] == pytest.approx([min(total["y"])], abs=1e-4)


def test_the_contours_have_the_papers_levels(figures):
    grid = figures["contours"]["grid"]
    heights = two_point_entropy(grid["x"], 0, 2) + two_point_entropy(grid["y"], -1, 1)[:, None]
    np.testing.assert_allclose(grid["z"], heights / 2, atol=1e-9)
    assert grid["levels"][:2] == pytest.approx([0.016, 0.032], abs=5e-4)
    (line,), points = figures["contours"]["lines"], figures["contours"]["points"]
    np.testing.assert_allclose(np.add(line["x"], line["y"]), 0.5)
    np.testing.assert_allclose([one["x"] + one["y"] for one in points], [[1, 0], [0.75, -0.25]])


def test_the_scatter_is_a_sample_of_the_design(figures):
    (sample,), (line,) = figures["scatter"]["points"], figures["scatter"]["lines"]
    assert len(sample["x"]) == 1000
    assert np.std(sample["x"]) == pytest.approx(5, abs=0.4)
    assert np.diff(line["y"]) / np.diff(line["x"]) == pytest.approx([0.25], abs=0.1)
