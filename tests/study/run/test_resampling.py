"""Cross-validation and the bootstrap as settings of an estimator, in studies and in fits."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import entropy_jax as ej
from entropy_jax.core.status import Flag, Status
from entropy_jax.programs import compiler
from entropy_jax.study.plan.units import Task
from entropy_jax.study.run import kernels
from entropy_jax.study.run.replay import replay

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
slow = pytest.mark.slow

PANEL = {
    "kind": "equations",
    "units": 7,
    "n": 4,
    "variables": {
        "z": "normal(0, 1)",
        "e": "normal(0, 1)",
        "x": "2*z + e/2 + normal(0, 1)",
        "y": "1 + 0.5*x + e",
        "q": "2*exp(0.3*z) + e/2",
        "gappy": "where(bernoulli(0.2), missing, x)",
        "group": "poisson(5)",
        "w": "poisson(2)",
    },
}
LINEAR = {"kind": "linear", "n": 20, "coefficients": {"Intercept": 1}}
STATED = {"supports": {"default": [-5, 0, 5]}, "error_support": {"sigmas": 4}}
GME = STATED | {"kind": "gme", "cross_validate": {"stretch": [0.3, 0.6, 1, 3], "folds": 3}}
RIDGE = {"kind": "ridge", "cross_validate": {"penalty": [0, 2, 5, 10, 40], "folds": 3, "seed": 4}}
OLS = {"kind": "ols", "formula": "y ~ x"}
CLUSTERED = {"cov_type": "clustered", "clusters": "group"}
CURVE = {"formula": "q = a*exp(b*z)", "start": {"a": 1, "b": 0}}
SOLVED = {"kind": "gme-endogenous", "formula": "y - b*z = a", "endogenous": ["y"]}


def study(estimator, design=PANEL, **more):
    return ej.Study({"design": design, "estimators": {"it": estimator}, "replications": 8} | more)


def fitted(estimator, design=PANEL, start=0, stop=4, rows=None):
    """Return some replications' samples as tables, and their chunk."""
    (unit,) = study(estimator, design).units
    source = unit.source
    source.rows = rows or source.rows
    task = Task(source, start, stop, (unit,), 4)
    with compiler.numerics():
        samples = kernels.simulate(task)
        chunk = kernels.fit(task, unit, samples)
    data = np.asarray(samples.data)[: stop - start, : source.population.n]
    return [pd.DataFrame(one, columns=source.population.model.variables) for one in data], chunk


def fit_to(table, estimator):
    return ej.fit(data=table.drop(columns="Intercept", errors="ignore"), **estimator)


@pytest.mark.parametrize(
    "estimator",
    [
        RIDGE | {"formula": "y ~ gappy + z"} | CLUSTERED,
        pytest.param(RIDGE | {"formula": "y ~ gappy + z", "weights": "w"}, marks=slow),
        pytest.param(RIDGE | {"formula": "y ~ x + z", "cov_type": "hac"}, marks=slow),
        pytest.param(
            RIDGE | CLUSTERED | {"formula": "y ~ x + z", "clusters": "unit", "absorb": "unit"},
            marks=slow,
        ),
        pytest.param(GME | {"formula": "y ~ gappy", "kind": "gme-ar1"}, marks=slow),
        pytest.param(GME | {"formula": "y ~ x", "kind": "gme-nlp", "exogenous": ["z"]}, marks=slow),
        pytest.param(GME | CURVE, marks=slow),
        pytest.param(GME | SOLVED, marks=slow),
        pytest.param(
            GME | OLS | {"kind": "gme", "cross_validate": {"weight": [0, 0.9]}}, marks=slow
        ),
    ],
)
def test_a_study_chooses_as_a_fit_to_its_sample_does(estimator):
    tables, chunk = fitted(estimator)
    for table, stored, errors in zip(tables, chunk.estimate, chunk.std_error, strict=True):
        fit = fit_to(table, estimator)
        assert_allclose(stored, [*fit.params, *fit.chosen.values()], rtol=1e-6)
        assert_allclose(errors[:-1], fit.std_errors, rtol=1e-5)


@slow
def test_leaving_one_out_chooses_the_penalty_with_the_least_press():
    """Allen's PRESS needs no refit: a held-out residual is the residual over 1 - leverage."""
    penalties = [0, 1, 3, 10, 30]
    choice = {"penalty": penalties, "folds": 28}
    tables, chunk = fitted({"kind": "ridge", "formula": "y ~ x + z", "cross_validate": choice})

    def press(table, penalty):
        x = np.c_[np.ones(28), table.x, table.z]
        hat = x @ np.linalg.solve(x.T @ x + np.diag([0, penalty, penalty]), x.T)
        return np.sum(((table.y - hat @ table.y) / (1 - np.diag(hat))) ** 2)

    best = [penalties[np.argmin([press(table, x) for x in penalties])] for table in tables]
    assert chunk.estimate[:, -1].tolist() == best
    assert len(set(best)) > 1


@slow
def test_the_bundled_study_replays_and_has_the_known_risk_of_ols(tmp_path):
    path = "design.regressors.correlation"
    whole = ej.Study("cross-validation", overrides={"sweep": {path: [0.9]}, "figures": {}})
    summary = ej.run(whole, out=tmp_path, report=False, progress=False).summary
    risk = summary.query("statistic == 'risk' and parameter == 'slopes'").set_index("estimator")
    # The mean of an inverse Wishart matrix gives σ²·tr(Σ⁻¹)/(n - k - 2).
    known = 4 * (3 / (1 - 0.9) + 1 / (1 + 3 * 0.9)) / (30 - 4 - 2)
    assert abs(risk.value["ols"] - known) < 3 * risk.mcse["ols"]
    assert max(risk.value[["gme-cv", "ridge"]]) < known - 3 * max(risk.mcse)

    done = replay(tmp_path, 7, None, "gme-cv", None)
    (refit,) = done.refits
    settings = refit.unit.estimator.model_dump(exclude_unset=True) | {
        "error_support": {"sigmas": 3}
    }
    fit = ej.fit("y ~ x1 + x2 + x3 + x4", done.data, **settings)
    assert_allclose(refit.stored.estimate[0], [*fit.params, fit.chosen["stretch"]], rtol=1e-7)
    assert len(refit.solves) == 1
    plain = ej.fit("y ~ x1 + x2 + x3 + x4", done.data, **settings | {"cross_validate": None})
    method = plain.cross_validate(stretch=settings["cross_validate"]["stretch"])
    assert_allclose(method.fit.params, fit.params)


@slow
def test_a_sample_in_which_every_candidate_fails_is_a_status():
    estimator = OLS | GME | {"error_support": [-0.01, 0, 0.01]}
    tables, chunk = fitted(estimator)
    assert (chunk.status == Status.INFEASIBLE).all()
    assert np.isnan(chunk.estimate).all()
    fit = fit_to(tables[0], estimator)
    assert (fit.status, fit.to_dict()["params"]["x"]) == ("infeasible", None)
    assert "Every candidate failed" in fit.message


@slow
@pytest.mark.parametrize(
    ("estimator", "method"),
    [
        (OLS | {"formula": "y ~ gappy"}, "pairs"),
        (OLS | {"formula": "y ~ gappy"}, "residual"),
        (OLS | {"formula": "y ~ gappy"}, "block"),
        (OLS | {"weights": "w"}, "pairs"),
        (OLS | CLUSTERED, "wild"),
        (OLS | {"cov_type": "clustered", "clusters": "unit"}, "pairs"),
        (OLS | {"kind": "2sls", "exogenous": ["z"]}, "residual"),
        (OLS | STATED | {"kind": "gme-ar1"}, "residual"),
        (CURVE | {"kind": "nls"}, "wild"),
    ],
)
def test_a_study_resamples_as_a_fit_does(estimator, method):
    """Their random numbers differ. With 4,000 draws each, an interval's end errs by 0.06 sd."""
    estimator = estimator | {"bootstrap": {"draws": 4000, "method": method}}
    (table,), chunk = fitted(estimator, stop=1)
    fit = fit_to(table, estimator)
    assert_allclose(chunk.std_error[0], fit.std_errors, rtol=0.08)
    gaps = (chunk.intervals[0, 2] - fit.conf_int(0.9).T) / fit.std_errors
    assert np.abs(gaps.to_numpy()).max() < 0.25


@slow
@pytest.mark.parametrize(
    "estimator",
    [
        RIDGE | {"formula": "y ~ gappy", "weights": "w", "bootstrap": {"draws": 9}},
        OLS | CLUSTERED | {"bootstrap": {"draws": 9}},
        *(OLS | {"bootstrap": {"draws": 9, "method": x}} for x in ("residual", "wild", "block")),
    ],
)
def test_neither_padding_nor_chunks_change_a_result(estimator):
    whole, part = fitted(estimator)[1], fitted(estimator, start=2, rows=48)[1]
    for name in ("estimate", "std_error", "intervals"):
        assert_allclose(getattr(part, name), getattr(whole, name)[2:], rtol=1e-9)


def test_coverage_is_that_of_the_percentile_intervals(tmp_path):

    estimator = {"kind": "ols", "bootstrap": {"draws": 19, "method": "wild"}}
    wanted = ["coverage", "interval_length", "size", "power", "model_se"]
    more = {"replications": 500, "statistics": wanted, "level": 0.3}
    done = ej.run(study(estimator, LINEAR, **more), out=tmp_path, report=False, progress=False)
    found = done.summary.set_index("statistic")
    (details,) = (tmp_path / "details").iterdir()
    lower, upper = np.load(details)["intervals"][:, -1, :, 0].T
    expected = np.mean((lower <= 1) & (upper >= 1))
    assert_allclose(
        found.value[wanted[:4]],
        [expected, np.mean(upper - lower), 1 - expected, np.mean((lower > 0) | (upper < 0))],
    )
    # The variance of a mean of residuals with random signs is Σe²/n², whose mean is (n - 1)/n².
    assert abs(found.value["model_se"] - 19**0.5 / 20) < 3 * found.mcse["model_se"]


@slow
def test_resamples_without_an_estimate_are_flagged_and_left_out():
    rare = PANEL | {"variables": PANEL["variables"] | {"d": "(unit == 1)*(time == 1)"}}
    chunk = fitted(OLS | {"formula": "y ~ d", "bootstrap": {"draws": 30}}, rare)[1]
    assert (chunk.flags == Flag.FAILED_RESAMPLES).all()
    assert np.isfinite(chunk.std_error).all()
    assert np.isfinite(chunk.intervals).all()


def test_the_setting_of_a_fit_is_its_method(data):
    fit = ej.fit("y ~ x1 + x2", data, kind="ols", bootstrap={"draws": 50, "seed": 3})
    method = ej.fit("y ~ x1 + x2", data, kind="ols").bootstrap(50, seed=3)
    assert_allclose(fit.cov, method.cov)
    assert_allclose(fit.conf_int(0.9), method.conf_int(0.9))
    assert "pairs bootstrap, 50 draws" in str(fit.summary())
    assert fit.to_dict()["cov_type"] == "bootstrap"


def test_only_an_unusual_level_calls_for_other_results():
    def identity(estimator, level):
        return study(estimator, level=level).units[0].identity

    drawn = OLS | {"bootstrap": {}}
    assert identity(drawn, 0.05) == identity(drawn, 0.1) != identity(drawn, 0.2)
    assert identity(OLS, 0.05) == identity(OLS, 0.2)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (GME | {"cross_validate": {"folds": 29}}, "cross_validate.folds: there are only 28 rows"),
        (GME | {"cross_validate": {"penalty": 1}}, "cross_validate.penalty: the estimator has no"),
        (GME | {"cross_validate": {"stretch": [1, 0]}}, "cross_validate.stretch.1: expected a"),
        (GME | {"absorb": "unit"}, "cross_validate: this would break up the groups"),
        ({"kind": "ridge", "cross_validate": {}}, "cross_validate: give the values"),
        ({"cross_validate": {}}, "cross_validate: there is no such setting"),
        ({"kind": "fm", "bootstrap": {}}, "bootstrap: this would break up the time series"),
        ({"bootstrap": {"block_length": 3}}, "bootstrap.block_length: this applies only"),
        (CLUSTERED | {"bootstrap": {"method": "block"}}, "bootstrap.method: 'block' would split"),
        ({"weights": "w", "bootstrap": {"method": "wild"}}, "bootstrap.method: 'wild' needs rows"),
    ],
)
def test_studies_and_fits_refuse_alike(change, message):
    with pytest.raises(ej.InputError, match=f"estimators.it.{message}"):
        study(OLS | change)
    x, y = np.random.default_rng(0).normal(size=(2, 28))
    table = pd.DataFrame(
        {"x": x, "y": y} | dict.fromkeys(["unit", "group", "w"], np.arange(28) % 7)
    )
    with pytest.raises(ej.InputError, match=f"^{message}"):
        fit_to(table.assign(w=table.w + 1), OLS | change)


def test_a_setting_that_is_chosen_has_no_effect():
    (warning,) = study(OLS | GME | {"stretch": 2}).warnings
    assert "stretch: this has no effect since cross_validate chooses it" in warning
