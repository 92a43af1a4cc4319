"""Derived values, hypotheses, quantiles and size-adjusted power."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import entropy_jax as ej
from entropy_jax.specs.expressions import FUNCTIONS, Vocabulary, evaluate, parse
from entropy_jax.specs.slopes import Sloped, differentiate
from entropy_jax.study.plan.config import Study
from entropy_jax.study.run import compute
from entropy_jax.study.run.replay import replay
from entropy_jax.study.summary.draws import Draws
from entropy_jax.study.summary.power import adjusted_rejection
from entropy_jax.study.summary.statistics import quantile

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
AXIS = "design.coefficients.x1"
PLAIN = {
    "name": "s",
    "replications": 400,
    "design": {"kind": "linear", "n": 30, "coefficients": {"Intercept": 1, "x1": 2, "x2": -1}},
    "estimators": {"ols": {"kind": "ols"}, "robust": {"kind": "ols", "cov_type": "robust"}},
    "sweep": {AXIS: [2, 2.4]},
}
ADJUSTED = {"kind": "adjusted_rejection", "under": {AXIS: 2}}
STUDY = PLAIN | {
    "parameters": {"b": "x1", "pair": ["ratio", "Intercept"]},
    "derived": {"ratio": "b / (1 - x2)", "twice": "2*ratio", "root": "sqrt(x2 + 1)"},
    "hypotheses": {"one": "x1 = 2", "joint": "x1 + x2 = 1, Intercept = 1", "curved": "ratio = 1"},
    "statistics": [
        *("bias", "coverage", "rejection", ADJUSTED),
        {"kind": "rejection", "test": "f", "label": "f"},
        {"kind": "quantile", "level": 0.1, "of": "t"},
    ],
}


def run(study, out, **options):
    return ej.run(study, out=out, report=False, **options)


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    return run(STUDY, tmp_path_factory.mktemp("inference"))


def column(result, parameter, x1=2, estimator="ols", name="estimate"):
    table = result.replications
    own = (table.parameter == parameter) & (table.estimator == estimator) & (table[AXIS] == x1)
    return table[own][name].to_numpy()


def row(result, parameter, statistic, x1=2, estimator="ols"):
    table = result.summary.set_index([AXIS, "estimator", "parameter", "statistic"])
    return table.loc[x1, estimator, parameter, statistic]


def test_slopes_are_those_of_automatic_differentiation():
    texts = [f"{name}(a*b/3)" for name, usage in FUNCTIONS.items() if usage == "x"]
    texts += ["min(a, b, 1)", "max(a, b, 1)", "minimum(a, b) - maximum(a*a, b)", "a^b + (-a)^2"]
    texts += ["where(a > 1, sqrt(a - 1), +b)", "a % b + a // b", "a/b*a - b + (a < b or not a)"]
    points = np.random.default_rng(0).uniform(0.2, 2, (2, 12))
    parsed = [parse(text, Vocabulary()) for text in texts]

    def values(point):
        return jnp.stack([evaluate(x.over("ab"), point, x.numbers, jnp) for x in parsed])

    with jax.enable_x64(True):
        expected = np.asarray(jax.jit(jax.vmap(jax.jacfwd(values), 1, -1))(points))
    names = [Sloped(points[at], {at: 1.0}) for at in (0, 1)]
    for one, slopes in zip(parsed, expected, strict=True):
        found = differentiate(one.over("ab"), names, one.numbers)
        assert_allclose(found.value, evaluate(one.over("ab"), points, one.numbers))
        for at in (0, 1):
            assert_allclose(found.slopes.get(at, 0.0), slopes[at], atol=1e-12, err_msg=one.text)


@pytest.mark.parametrize(("label", "cov_type"), [("ols", "nonrobust"), ("robust", "HC1")])
def test_a_replication_agrees_with_statsmodels(result, label, cov_type):
    from statsmodels.formula.api import ols

    sample = pd.read_csv(replay(result.path, 7, "1", label, None).data)
    fit = ols("y ~ x1 + x2", sample).fit(cov_type=cov_type)
    _, x1, x2 = fit.params
    slopes = np.array([0, 1 / (1 - x2), x1 / (1 - x2) ** 2])
    ratio, error = x1 / (1 - x2), np.sqrt(slopes @ fit.cov_params() @ slopes)

    def found(parameter, name="estimate"):
        return column(result, parameter, 2, label, name)[7]

    assert_allclose([found("ratio"), found("ratio", "std_error")], [ratio, error])
    assert_allclose([found("twice"), found("twice", "std_error")], [2 * ratio, 2 * error])
    assert_allclose(found("curved"), 2 * stats.norm.sf(abs(ratio - 1) / error))
    for name in ("one", "joint"):
        test = fit.wald_test(STUDY["hypotheses"][name], use_f=False, scalar=True)
        assert_allclose(found(name), test.pvalue)


def test_the_summary_is_that_of_the_replications(result):
    errors = column(result, "ratio", 2.4) - 1.2
    t = errors / column(result, "ratio", 2.4, name="std_error")
    assert_allclose(row(result, "ratio", "bias", 2.4).value, errors.mean())
    assert_allclose(row(result, "ratio", "quantile", 2.4).value, np.quantile(t, 0.1))
    assert row(result, "ratio", "coverage", 2.4).value == np.mean(abs(t) < stats.norm.isf(0.025))
    assert 0.85 < row(result, "pair", "coverage").value < 0.97
    null, pvalues = column(result, "joint"), column(result, "joint", 2.4)
    assert row(result, "joint", "rejection", 2.4).value == np.mean(pvalues < 0.05)
    f = stats.chi2.isf(pvalues, 2) / 2
    assert row(result, "joint", "f", 2.4).value == np.mean(f > stats.f.isf(0.05, 2, 27))
    power = row(result, "joint", "adjusted_rejection", 2.4)
    assert power.value == np.mean(pvalues < np.sort(null)[20])
    assert power.mcse > np.sqrt(power.value * (1 - power.value) / 400)
    assert tuple(row(result, "joint", "adjusted_rejection")[["value", "mcse"]]) == (0.05, 0)


def test_a_value_that_does_not_exist_is_left_out_and_counted(result):
    exists = np.count_nonzero(column(result, "x2") > -1)
    assert 0 < row(result, "root", "bias").n_used == exists < 400


def test_adding_them_fits_nothing(result, tmp_path, monkeypatch):
    run(PLAIN, tmp_path)
    monkeypatch.setattr(compute, "compute", None)
    pd.testing.assert_frame_equal(run(STUDY, tmp_path).summary, result.summary)


def test_a_null_cell_is_read_at_its_own_count(tmp_path):
    precision = {"statistic": "rejection", "mcse": 0.02, "minimum": 100}
    study = STUDY | {"precision": precision, "common_replications": True, "replications": 1600}
    found = run(study, tmp_path)
    count = int(row(found, "one", "rejection").n_used)
    assert count < row(found, "one", "rejection", 2.4).n_used
    critical = np.sort(column(found, "one")[:count])[count // 20]
    power = np.mean(column(found, "one", 2.4) < critical)
    assert row(found, "one", "adjusted_rejection", 2.4).value == power


@pytest.mark.slow
def test_the_tests_of_gme_are_the_same_and_an_imposed_value_has_none(tmp_path):
    text = "x1*x2 = -2, Intercept = 1"
    gme = {"kind": "gme", "supports": {"default": [-9, 0, 9]}}
    estimators = {
        "own": gme | {"tests": {"h": text}},
        "held": gme | {"restrictions": "x1 + x2 = 1"},
    }
    study = STUDY | {"estimators": estimators, "replications": 40, "parameters": None}
    more = {"derived": {"sum": "x1 + x2"}, "hypotheses": {"both": text, "fixed": "sum = 1"}}
    found = run(study | more, tmp_path)
    own, wald = (column(found, name, estimator="own") for name in ("both", "h.wald"))
    assert np.isfinite(own).all()
    assert_allclose(own, wald)
    powers = (row(found, x, "adjusted_rejection", 2.4, "own") for x in ("both", "h.wald"))
    assert_allclose(*(one[["value", "mcse"]].astype(float) for one in powers))
    assert_allclose(column(found, "sum", estimator="held"), 1)
    assert row(found, "sum", "coverage", estimator="held").n_used == 0
    assert row(found, "fixed", "rejection", estimator="held").n_used == 0


def assert_honest(measures, truth):
    """Compare the errors with the spread of independent blocks, and their mean with the truth."""
    values, errors, _ = np.transpose(measures)
    assert np.sqrt(np.mean(errors**2)) == pytest.approx(values.std(ddof=1), rel=0.12)
    assert abs(values.mean() - truth) < 0.3 * values.std()


@pytest.mark.parametrize("level", [0.05, 0.5, 0.99])
def test_the_error_of_a_quantile_is_honest(level):
    blocks = np.random.default_rng(1).standard_t(8, (600, 3000))
    assert_honest([quantile(Draws({"estimate": x}), level) for x in blocks], stats.t.ppf(level, 8))


@pytest.mark.parametrize(("shared", "shift", "count"), [(0, 2, 2000), (1, 0.5, 2000), (1, 2, 700)])
def test_the_error_of_adjusted_power_is_honest(shared, shift, count):
    null, other = np.random.default_rng(2).normal(size=(2, 600, 2000))
    own = (null if shared else other)[:, :count] + shift
    own[:, ::9] = null[:, ::7] = np.nan
    found = [adjusted_rejection(a**2, b**2, 0.05) for a, b in zip(own, null, strict=True)]
    assert_honest(found, stats.ncx2.sf(stats.chi2.isf(0.05, 1), 1, shift**2))


def test_a_tail_beyond_every_draw_has_no_value():
    values = np.arange(19.0)
    assert np.isnan(quantile(Draws({"estimate": values}), 0.05).value)
    assert np.isnan(adjusted_rejection(values, values, 0.05).value)


def under(**values):
    return {"statistics": [ADJUSTED | {"under": values}]}


MISTAKES = [
    ({"derived": {"r": "x1 / x22"}}, r"derived.r: in 'x1 / x22' at character 6.*mean 'x2'"),
    ({"derived": {"r": "x1 +"}}, "expected a parameter or a number at the end"),
    ({"derived": {"r": "2*s", "s": "x1"}}, "character 3, 's' is not defined yet"),
    ({"derived": {"r": "1 + 2"}}, "there is no parameter"),
    ({"derived": {"x1": "x2"}}, "an estimator already has something named 'x1'"),
    ({"derived": {"h": "x2"}}, "hypotheses.h: derived already has"),
    ({"hypotheses": {"h": "x1"}}, "hypotheses.h: .*expected an operator or a comparison"),
    ({"hypotheses": {"h": "x1 >= 0"}}, "Only equalities"),
    ({"hypotheses": {"h": "x1 = 0, 2*x1 = 1"}}, "repeats or contradicts"),
    ({"hypotheses": {"h": "floor(x1) = 0"}}, "no slope"),
    ({"parameters": {"g": ["h", "x1"]}}, "a group holds parameters"),
    (under(x1=2), f"statistics.0.under.x1: .*whole path, {AXIS}"),
    (under(**{AXIS: 0}), "no value 0, but only 2 and 2.4"),
    (under(**{AXIS: 2}) | {"exclude": [{AXIS: 2}]}, f"needs the cell with {AXIS} = 2"),
    (
        under(**{AXIS: 2}) | {"sweep": {AXIS: [2, 3], "seed": [1, 2]}, "zip": [AXIS, "seed"]},
        "value of seed too",
    ),
    (
        {"statistics": [ADJUSTED], "precision": {"statistic": ADJUSTED["kind"], "mcse": 0.1}},
        "depends on two cells",
    ),
    ({"statistics": [ADJUSTED], "tables": {"t": {"relative_to": "ols"}}}, "has no ratios"),
    ({"statistics": [{"kind": "quantile", "level": 5}]}, "level: expected a value below 1"),
]


@pytest.mark.parametrize(("change", "message"), MISTAKES)
def test_a_mistake_is_refused_before_any_fit(change, message):
    with pytest.raises(ej.InputError, match=message):
        Study(PLAIN | {"hypotheses": {"h": "x1 = 2"}} | change)


WIDE = {"kind": "linear", "n": 200, "coefficients": {f"x{j}": 1 for j in range(1, 102)}}
SHORT = {"ols": {"kind": "ols"}, "short": {"kind": "ols", "formula": "y ~ x1"}}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"estimators": SHORT, "derived": {"r": "x1/x2"}}, "short lacks 'x2', so the summary has"),
        ({"design": WIDE, "hypotheses": {"a": "x1 = x2", "b": "x1 = 1"}}, "a: there is no test"),
        ({"hypotheses": {"h": "x1 = 0"}, "statistics": [ADJUSTED]}, "'h' is false under"),
    ],
)
def test_what_cannot_be_given_draws_one_warning(change, message):
    (warning,) = Study(PLAIN | change).warnings
    assert message in warning


def test_dickey_and_fullers_critical_value(tmp_path):
    """The published value has two decimals."""
    source = Study("dickey-fuller").document.value | {"sweep": {"design.constants.rho": [0.9, 1]}}
    found = run(source, tmp_path).summary.set_index(["design.constants.rho", "statistic"])
    critical = found.loc[1, "quantile"]
    assert critical.mcse < 0.02
    assert abs(critical.value + 2.89) < 3 * critical.mcse + 0.005
    assert found.value[1, "rejection"] > 0.25
    assert 0.05 < found.value[0.9, "adjusted_rejection"] < found.value[0.9, "rejection"] / 2
