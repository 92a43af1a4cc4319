import json

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats

import entropy_jax as ej
from entropy_jax.families.maxent.maxent import maxent

FACES = np.arange(1, 7)
COUNTS = np.array([3, 8, 9, 14, 30, 36])
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def fit(counts=COUNTS, faces=FACES, **settings):
    data = {"face": faces, "count": counts}
    settings = {"outcomes": FACES, "moments": 2} | settings
    return ej.fit("face ~ 1", data, kind="maxent", weights="count", **settings)


@pytest.mark.slow
def test_it_is_maximum_likelihood_in_the_log_linear_model():
    found, terms = fit(), np.vander(FACES, 3, increasing=True)
    poisson = sm.GLM(COUNTS, terms, sm.families.Poisson()).fit(tol=1e-12)
    assert_allclose(found.params, poisson.params[1:], rtol=1e-8)
    assert_allclose(found.cov, poisson.cov_params()[1:, 1:], rtol=1e-6)
    p = poisson.mu / 100
    assert_allclose(found.probabilities.probability, p)
    assert_allclose(found.distribution.probabilities, p)
    slopes = p[:, None] * (terms - p @ terms)[:, 1:]
    assert_allclose(found.probabilities.std_error**2, np.diag(slopes @ found.cov.values @ slopes.T))
    assert found.wald_test("x^2 = 0").statistic == pytest.approx(found.tstats["x^2"] ** 2)

    robust = fit(cov_type="robust")
    spread = np.cov(terms[:, 1:].T, fweights=COUNTS, ddof=0)
    assert_allclose(robust.cov, 100 * found.cov.values @ spread @ found.cov.values)
    variances = np.diag(slopes @ robust.cov.values @ slopes.T)
    assert_allclose(robust.probabilities.std_error**2, variances)
    with pytest.raises(ej.InputError, match="no predictions"):
        found.predict()


def test_failures_say_why():
    outside = fit(faces=FACES + 3)
    assert outside.status == "infeasible"
    assert "from 1 to 6" in outside.message
    assert "not among the possible outcomes: see rows 3, 4 and 5" in outside.message
    edge = fit([0, 0, 0, 0, 3, 7])
    assert edge.status == "not_finite"
    assert "multipliers are infinite" in edge.message
    assert_allclose(edge.distribution.probabilities, [0, 0, 0, 0, 0.3, 0.7])
    assert json.loads(json.dumps(edge.to_dict(), allow_nan=False))["params"]["x"] is None


def test_a_model_file(command, tmp_path):
    rows = "".join(f"{face},{count}\n" for face, count in zip(FACES, COUNTS, strict=True))
    (tmp_path / "die.csv").write_text(f"face,count\n{rows}")
    (tmp_path / "die.yaml").write_text(
        "version: 1\ndata: die.csv\nformula: face ~ 1\nweights: count\n"
        "estimator: {kind: maxent, outcomes: [1, 2, 3, 4, 5, 6], moments: [x, x**2]}\n"
    )
    status, printed, _ = command("fit", "die.yaml", "--json")
    record = json.loads(printed)
    assert (status, record["nobs"], record["moments"]["x"]) == (0, 100, pytest.approx(4.68))
    assert record["params"] == pytest.approx(fit().params.to_dict())
    assert record["probabilities"]["P(6)"]["std_error"] == fit().probabilities.std_error[6]
    assert "Outcome" in command("fit", "die.yaml")[1]


@pytest.mark.slow
def test_a_study_of_a_loaded_die_recovers_its_truth(tmp_path):
    study = {
        "seed": 2006,
        "design": {"kind": "tilted", "n": 200, "outcomes": [1, 2, 3], "multipliers": {"x": 0.6}},
        "estimators": {"me": {"kind": "maxent", "outcomes": [1, 2, 3], "moments": 2}},
        "statistics": ["bias", "coverage"],
    }
    summary = ej.run(study, replications=400, out=tmp_path, report=False).summary
    summary = summary.set_index(["statistic", "parameter"])
    assert list(summary.loc["bias"].index) == ["x", "x^2", "P(1)", "P(2)", "P(3)"]
    for name, expected in {"bias": 0, "coverage": 0.95}.items():
        assert (abs(summary.value[name] - expected) < 3.5 * summary.mcse[name]).all()


@pytest.mark.slow
def test_noise_repeats_and_the_bootstrap():
    noisy, values = fit(moments=1, error_support={"sigmas": 3}), np.repeat(FACES, COUNTS)
    reach = 3 * stats.sem(values)
    given = maxent(values.mean(), outcomes=FACES, error_support=[-reach, 0, reach])
    assert_allclose(noisy.params, given.multipliers)
    repeated = fit(moments=["x", "2*x"])
    assert repeated.std_errors.isna().tolist() == [False, True]
    assert "imply it" in repeated.warnings[0]
    for power in (0, -1):
        found = fit(100 * COUNTS, power=power, cov_type="robust")
        assert_allclose(found.bootstrap(2000).std_errors, found.std_errors, rtol=0.06)


@pytest.mark.slow
def test_a_density_is_the_normal_likelihood_and_its_design_agrees(tmp_path):
    x = np.random.default_rng(2006).normal(1, 2, 50)
    settings = {"kind": "maxent", "moments": 2, "interval": [-30, 30]}
    found = ej.fit("y ~ 1", {"y": x}, **settings)
    assert_allclose(found.params, [x.mean() / x.var(), -0.5 / x.var()])
    assert found.std_errors["x^2"] == pytest.approx(np.sqrt(0.5 / 50) / x.var())
    assert found.distribution.cdf(0) == pytest.approx(stats.norm.cdf(0, x.mean(), x.std()))
    for scale in (1e-2, 1e-5):
        narrow = ej.fit("y ~ 1", {"y": 1 + scale * x}, **settings)
        assert (narrow.status, narrow.distribution.status) == ("not_converged", "converged")
    design = {"kind": "tilted", "n": 1000, "interval": [-30, 30], "multipliers": {"x**2": -0.1}}
    study = {"design": design, "estimators": {"me": settings}, "statistics": ["coverage"]}
    summary = ej.run(study, replications=1000, out=tmp_path, report=False).summary
    assert len(summary) == 2
    assert (abs(summary.value - 0.95) < 3.5 * summary.mcse).all()


@pytest.mark.parametrize(
    ("formula", "settings", "message"),
    [
        ("face ~ count", {}, 'Fit "face ~ 1"'),
        ("face ~ 1", {"moments": 0}, "moments: expected a number of powers"),
        ("face ~ 1", {"moments": ["face"]}, "'face' is not a function of x"),
        ("face ~ 1", {"prior": [1, 2]}, "2 weights for 6 outcomes"),
        ("face ~ 1", {"interval": [0, 7]}, "give either"),
        ("face ~ 1", {"error_support": {"scale": "residual"}}, "its standard error"),
    ],
)
def test_bad_settings(formula, settings, message):
    with pytest.raises(ej.InputError, match=message):
        ej.fit(formula, {"face": FACES, "count": COUNTS}, kind="maxent", outcomes=FACES, **settings)
