"""A setting either changes the result, or draws a warning or a refusal.

Every setting of every kind needs a trial in the tables here, so a new one cannot be forgotten.
"""

import functools

import jax
import numpy as np
import pytest

import entropy_jax as ej
from entropy_jax.programs.binding import bind
from entropy_jax.specs.design import DESIGNS
from entropy_jax.specs.estimator import ESTIMATORS
from entropy_jax.specs.study import StudySpec
from entropy_jax.study.plan import bundled
from entropy_jax.study.plan.config import Study
from tests.test_contract import KINDS, example

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
NARROW, WIDE = [-0.4, 0, 0.4], [-9, 0, 9]
STATED = {"supports": {"default": WIDE}}
ITERATED = {"iterate": True}


def trial(value, only="", but="", **context):
    """Return a value to try beside other settings, on the kinds that start with some words."""
    return value, tuple(only.split()) or ("",), tuple(but.split()), context


DEMAND, DISCRETE = "fourier", "gme-multinomial markov"
OWN_READERS = f"{DEMAND} {DISCRETE} maxent"
ONE = {"formula": "y ~ x1 + x2"}
FIT_KEYWORDS = {
    "weights": [trial(np.tile([1, 2], 20), but=DEMAND), trial(np.arange(1, 26), DEMAND)],
    "cov_type": [trial("robust"), trial("hac")],
    "clusters": [
        trial("firm", but=DEMAND),
        trial("count", "ols", cov_type="clustered", clusters="firm"),
    ],
    "absorb": [trial("count", but=DEMAND)],
    "lags": [trial(1), trial(1, "ols", cov_type="hac")],
}
ESTIMATOR_SETTINGS = {
    "equations": [trial({"y": "y ~ x2"}, but="gme-gjm gme-endogenous")],
    "exogenous": [trial(["x2", "z1", "z2", "count"])],
    "restrictions": [
        trial("y.x2 = 0"),
    ],
    "debiased": [trial(False, "ridge liml ols 2sls nls"), trial(True, "sur 3sls")],
    "supports": [
        trial({"default": [-3, 0, 3]}, **STATED),
        trial({"default": WIDE, "endogenous": [-3, 0, 3]}, **STATED),
        trial({"default": WIDE, "reduced_form": [-3, 0, 3]}, **STATED),
    ],
    "start": [trial({"a": 5, "b": 3, "c": -2})],
    "stretch": [trial(0.5), trial(0.5, "gme-sur", cross_validate={"stretch": [0.1, 0.2]})],
    "penalty": [trial(2), trial(2, cross_validate={"penalty": [1, 5]})],
    "fuller": [trial(1)],
    "cross_validate": [trial({"stretch": [0.1, 0.2]}), trial({"penalty": [1, 5]})],
    "bootstrap": [trial({"draws": 9})],
    "error_support": [
        trial([-20, 0, 20], but=DISCRETE),
        trial([-0.3, 0, 0.3], DISCRETE),
        trial([-0.3, 0, 0.3], DISCRETE, noise=False),
        trial([-20, 0, 20], "gme-sur", error_supports={"y": WIDE, "x1": WIDE}),
        trial([-20, 0, 20], "maxent", error_supports={"x": WIDE, "x^2": WIDE}),
    ],
    "error_supports": [
        trial({"y": [-20, 0, 20]}),
        trial({"reduced_form": [-20, 0, 20]}),
        trial({"x": WIDE}, "maxent"),
        trial({"K": WIDE}, DEMAND),
    ],
    "weight": [trial(0.2)],
    "infeasible": [
        trial("widen", but=f"me- {DEMAND}", error_support=NARROW, supports={"default": NARROW}),
        trial("widen", f"me- {DEMAND}", error_support=[-1e-4, 1e-4], supports={"default": [1, 2]}),
        trial("widen", "gme-sur gme-moment", error_support={"distribution": "normal"}),
        trial("widen", "me-ols", one_step=True),
    ],
    "solver": [
        trial("jaxopt-lbfgs", but="me-"),
        # These count passes, not steps, so a solver shows only in how far it gets.
        trial("jaxopt-lbfgs", "me-", max_iterations=2),
        trial("dual", "me-ols", one_step=True),
    ],
    "max_iterations": [trial(1), trial(1, "me-ols", one_step=True), trial(1, "gmm", **ITERATED)],
    "tests": [trial({"none": "y.x2 = 0"})],
    "reduced_forms": [trial(["x1"])],
    "covariance": [trial("joint"), trial("joint", cov_type="robust")],
    "power": [trial(-0.25)],
    "iterate": [trial(True), trial(True, "gmm", exogenous=["x2", "z1"])],
    "max_passes": [trial(1), trial(1, unsettled="keep", **ITERATED)],
    "unsettled": [trial("keep"), trial("keep", max_passes=1, **ITERATED)],
    "trend": [trial(True, formula={"y": "y ~ x2 + trend", "x1": "x1 ~ z1"})],
    "deterministic": [trial(["z2"])],
    "kernel": [trial("parzen"), trial("parzen", "fm", bandwidth=1)],
    "bandwidth": [trial(3)],
    "bandwidth_power": [trial(0.25), trial(0.25, "fm", bandwidth=1)],
    "innovations": [trial("demeaned")],
    "one_step": [trial(True)],
    "noise": [trial(False)],
    "base": [trial("out")],
    "prior": [
        trial({"in": 1, "out": 3}, "gme-multinomial"),
        trial({"in": {"in": 1, "out": 3}}, "markov"),
        trial([1, 2, 3, 9], "maxent"),
    ],
    "individual": [trial("count", time=None)],
    "time": [trial("backwards")],
    "covariates": [trial("moments"), trial("moments", formula="state ~ x2")],
    "order": [trial(1), trial(2, inputs="two")],
    "harmonics": [trial(2), trial(2, order=2, inputs="two")],
    "span": [trial(0.9), trial(0.9, order=2, inputs="two")],
    "decay": [trial(3), trial(3, order=2, inputs="two"), trial(3, order=2, inputs="two", **STATED)],
    "drop": [trial("K")],
    "error_covariance": [trial(np.eye(3))],
    "outcomes": [trial(range(5))],
    "interval": [trial([-1, 5], outcomes=None, interval=[-1, 4])],
    "moments": [trial(1)],
}
BALANCE_SETTINGS = {
    "method": [trial("shares")],
    "row_noise": [trial(0.1)],
    "column_noise": [trial(0.1), trial(0.1, method="shares")],
    "weight": [trial(0.2), trial(0.2, row_noise=0.1)],
    "tolerance": [trial(0.1)],
    "max_iterations": [trial(1)],
    "fixed": [trial({(0, 0): 2})],
}


PAIR = {"a": {"Intercept": 1, "b": 0.5, "x1": 1}, "b": {"a": 0.2, "x2": 1}}
DESIGN_EXAMPLES = {
    "linear": {"n": 6, "coefficients": {"x1": 1, "x2": 2}},
    "equations": {"n": 6, "constants": {"a": 1}, "variables": {"y": "a*normal(0, 1)"}},
    "simultaneous": {"n": 6, "equations": PAIR},
    "instrumental": {"n": 6, "concentration": 5},
    "cointegrated": {"n": 6},
    "multinomial": {"n": 60, "coefficients": {"a": {"x1": 1, "x2": 2}}},
    "markov": {"transitions": {"a": {"a": 0.5, "b": 0.5}, "b": {"a": 0.2, "b": 0.8}}}
    | {"periods": 6, "individuals": 10},
    "factor-demand": {"n": 6, "inputs": ["K", "L"]}
    | {"technology": {"kind": "ces", "shares": [0.4, 0.6], "elasticity": 0.5}},
    "tilted": {"n": 60, "outcomes": [1, 2, 3]},
    "table": {"cells": [[1, 2], [3, 4]]},
}
SLOPES = {"coefficients": {"a": {"b": {"x1": 2, "x2": 1}}}}
SCALED = DESIGN_EXAMPLES["factor-demand"]["technology"] | {"returns_to_scale": 2}
UNMIXED = {"distribution": "contaminated", "share": 0}
COLUMNS = {"x1": list(range(6)), "x2": [1, 0, 4, 2, 2, 5]}
LAGGED = {"variables": {"y": "a*lag(y) + normal(0, 1)"}}
DESIGN_SETTINGS = {
    "burn_in": [trial(3), trial(3, **LAGGED)],
    "constants": [trial({"a": 2}), trial({"a": 1, "b": 2})],
    "variables": [trial(LAGGED["variables"])],
    "units": [trial(2)],
    "unit_variables": [trial({"alpha": "normal(0, 1)"})],
    "start": [trial({"y": 5}), trial({"y": 5}, **LAGGED)],
    "fixed": [trial(["y"], variables={"y": "a*normal(0, 1)", "z": "t(3)"})],
    "data": [trial("columns.csv", values=COLUMNS)],  # A study reads the file into values.
    "values": [trial(COLUMNS)],
    "truth": [trial({"Intercept": 0})],
    "n": [trial(7)],
    "coefficients": [
        trial({"x1": 3}, "linear cointegrated"),
        trial({"x1": 3, "y.x1": 2}, "cointegrated", coefficients={"y.x1": 2}),
        trial({"a": {"x1": 3}}, "multinomial"),
        trial(SLOPES["coefficients"], "markov"),
    ],
    "regressors": [
        trial({"sd": 2}),
        trial({"correlation": 0.5}),
        trial({"correlation": 0.5}, "markov", **SLOPES),
        trial({"correlation": 0.5}, "linear", coefficients={"x1": 1}),
        trial({"mean": 1}, "linear", coefficients={"Intercept": 1}),
        trial({"values": COLUMNS | {"x3": [0] * 6}}, "linear", regressors={"values": COLUMNS}),
    ],
    "proxies": [trial({"x2": {"of": "x1", "sd": 0.1}})],
    "errors": [
        trial({"sd": 0.02}),
        trial({"ar1": 0.5}),
        trial({"truncate": 0.5}),
        trial({"distribution": "t", "df": 3}),
        trial({"heteroskedasticity": {"variable": "x1"}}),
        trial(UNMIXED | {"contaminant": {"sd": 9}}, errors=UNMIXED),
    ],
    "equations": [trial(PAIR | {"b": {"x2": 3}}, "simultaneous"), trial(2, "cointegrated")],
    "endogenous": [trial(["a", "x1"])],
    "instruments": [trial(2)],
    "concentration": [trial(9)],
    "coefficient": [trial(2)],
    "correlation": [trial(0.1)],
    "k": [trial(2)],
    "shared_regressors": [trial(True), trial(True, equations=2)],
    "error_correlation": [trial(0.3), trial(0.3, equations=2)],
    "sum_sd": [trial(1), trial(1, coefficients={"x1": 1})],
    "endogeneity": [trial(0.1)],
    "persistence": [trial(0.1)],
    "drift": [trial(1)],
    "base": [trial("other")],
    "transitions": [trial({"a": {"b": 1}, "b": {"a": 1}})],
    "periods": [trial(3)],
    "individuals": [trial(5)],
    "observe": [trial("shares")],
    "initial": [trial({"a": 1})],
    "inputs": [trial(["E", "M"])],
    "technology": [
        trial(SCALED),
        trial(SCALED, output=True),
        trial(SCALED, output=True, cost=True),
    ],
    "log_prices": [trial({"sd": 0.1}), trial({"correlation": 0.5})],
    "output": [trial(True)],
    "cost": [trial(True)],
    "at": [trial({"K": 2})],
    "outcomes": [trial([1, 5])],
    "prior": [trial([1, 1, 9])],
    "interval": [trial([0, 2], outcomes=None, interval=[0, 1])],
    "multipliers": [trial({"x": 1})],
    "cells": [trial([[1, 2], [3, 5]])],
    "prior_sd": [trial(0.1)],
    "row_sd": [trial(0.1)],
    "column_sd": [trial(0.1)],
    "reconcile": [trial(False), trial(False, row_sd=0.1)],
}
ALWAYS_REFUSED = ("endogenous", "data")  # The first, as any list but the equations' own.
STUDY = {
    "design": {"kind": "cointegrated", "n": 30},
    "estimators": {"fm": {"kind": "fm"}},
    "replications": 500,
}
# The keys of a study that can be without effect, each with a value that is.
IDLE_IN_A_STUDY = {
    "common_draws": ({"common_draws": True}, "common_draws"),
    "labels": ({"labels": {"nobody": "N"}}, "labels.nobody"),
    "derived": ({"derived": {"d": "2*x1"}, "statistics": ["risk"]}, "derived.d"),
    "hypotheses": ({"hypotheses": {"h": "x1 = 0"}, "statistics": ["bias"]}, "hypotheses"),
    "variance_reduction": ({"variance_reduction": True}, "variance_reduction"),
    "statistics": ({"statistics": ["bias", "rejection"]}, "statistics.1"),
    "parameters": (
        {"parameters": {"b": "x1", "both": ["x1", "Intercept"]}, "statistics": ["sd"]},
        "parameters.both",
    ),
    "precision": ({"precision": {"statistic": "bias", "mcse": 0.1, "minimum": 500}}, "precision"),
    "scenarios": (
        {"scenarios": {"a": {"seed": 1}, "b": {"seed": 2}}, "sweep": {"scenario": ["a"]}},
        "scenarios.b",
    ),
    "sweep": ({"sweep": {"estimators.fm.max_passes": [5, 100]}}, "sweep.estimators.fm.max_passes"),
    "design": (
        {"design": STUDY["design"] | {"error_correlation": 0.2}},
        "design.error_correlation",
    ),
    "estimators": (
        {"estimators": {"fm": {"kind": "fm", "unsettled": "keep"}}},
        "estimators.fm.unsettled",
    ),
}
# Each of these names, describes or repeats every study, or is checked against the sweep's axes.
NEVER_IDLE = {"version", "name", "description", "seed", "replications", "level", "chunk_size"}
NEVER_IDLE |= {"zip", "exclude", "common_replications", "tables", "figures"}


def same(first, second):
    """Compare two trees of numbers and labels, to within rounding."""
    (left, shape), (right, other) = jax.tree.flatten(first), jax.tree.flatten(second)
    return shape == other and all(
        a == b if isinstance(a, str) else np.shape(a) == np.shape(b) and close(a, b)
        for a, b in zip(left, right, strict=True)
    )


close = functools.partial(np.allclose, rtol=1e-10, atol=1e-13, equal_nan=True)


def verdict(run, name, value, context):
    """Say what became of a setting. ``run`` returns a result and its warnings."""
    try:
        after, warned = run(context | {name: value})
    except ej.InputError:
        return "refused"
    before, known = run(context)
    new = [text for text in warned if text not in known and name in text.partition(": ")[0]]
    if not same(before, after):
        return "wrongly warned" if any("no effect" in text for text in new) else "changed"
    return "warned" if new else "silent"


def audit(run_of, kinds, name, trials):
    """Try a setting on every kind that has it. A table that only draws refusals proves nothing."""
    found = {
        (kind, number): verdict(run_of(kind), name, value, context)
        for kind in kinds
        for number, (value, only, but, context) in enumerate(trials)
        if kind.startswith(only) and not kind.startswith(but)
    }
    assert not {key: one for key, one in found.items() if one in ("silent", "wrongly warned")}
    assert "changed" in found.values() or name in ALWAYS_REFUSED


def fitter(kind, data):
    def run(settings):
        given = (
            example(kind, data.assign(trend=np.arange(40.0), backwards=-np.arange(40))) | settings
        )
        if given.get("inputs") == "two":
            table = given["data"]
            given["data"] = table.assign(sl=1 - table.sk)
            given["inputs"] = {x: {"price": f"p{x}", "share": f"s{x}"} for x in "kl"}
        fit = ej.fit(kind=kind, **given)
        found = [fit.status]
        if fit.converged:
            found += [list(fit.params.index), fit.params.values, fit.cov.values]
            found += [fit._found.iterations, fit._details.tests, fit._details.derived]
        return found, fit.warnings

    return run


def test_every_setting_of_an_estimator_has_a_trial():
    shared = {"kind", "formula", *FIT_KEYWORDS}
    fields = {kind: set(ESTIMATORS.classes[kind].model_fields) - shared for kind in KINDS}
    assert fields.pop("balance") - {"equations", "exogenous", "bootstrap"} <= set(BALANCE_SETTINGS)
    assert set().union(*fields.values()) == set(ESTIMATOR_SETTINGS)


@pytest.mark.slow
@pytest.mark.parametrize("name", [*ESTIMATOR_SETTINGS, *FIT_KEYWORDS])
def test_an_estimators_setting_counts_or_is_called_out(name, data):
    has = [k for k in KINDS if name in {*ESTIMATORS.classes[k].model_fields, *FIT_KEYWORDS}]
    kinds = [kind for kind in has if kind != "balance"]
    audit(lambda kind: fitter(kind, data), kinds, name, (ESTIMATOR_SETTINGS | FIT_KEYWORDS)[name])


@pytest.mark.slow
@pytest.mark.parametrize("name", BALANCE_SETTINGS)
def test_a_setting_of_balancing_counts_or_is_called_out(name):
    def run(settings):
        found = ej.balance([[1, 2], [3, 9]], [5, 7], [4, 8], **settings)
        return found.table.values if found.converged else found.status, found.warnings

    audit(lambda kind: run, ["balance"], name, BALANCE_SETTINGS[name])


def sampler(kind):
    def run(settings):
        design = DESIGNS.parse({"kind": kind} | DESIGN_EXAMPLES[kind] | settings)
        population = design.population()
        program, traced = bind(design.load(), design.arguments())
        draw = jax.jit(lambda key, traced: program.apply(traced, key, rows=population.n))
        names = [*population.model.variables, *population.truth]
        return [names, draw(jax.random.key(0), traced)], list(map(str, design.cautions()))

    return run


def test_every_setting_of_a_design_or_a_study_has_a_trial():
    built_in = {kind: one for kind, one in DESIGNS.classes.items() if not one.user_code}
    assert set(built_in) == set(DESIGN_EXAMPLES)
    assert {key for one in built_in.values() for key in one.model_fields} == {
        "kind",
        *DESIGN_SETTINGS,
    }
    assert set(StudySpec.model_fields) == {*IDLE_IN_A_STUDY, *NEVER_IDLE}


@pytest.mark.slow
@pytest.mark.parametrize("name", DESIGN_SETTINGS)
def test_a_designs_setting_counts_or_is_called_out(name):
    kinds = [kind for kind in DESIGN_EXAMPLES if name in DESIGNS.classes[kind].model_fields]
    audit(sampler, kinds, name, DESIGN_SETTINGS[name])


@pytest.mark.parametrize(("change", "path"), IDLE_IN_A_STUDY.values(), ids=IDLE_IN_A_STUDY)
def test_a_study_names_a_setting_that_has_no_effect(change, path):
    (warning,) = Study(STUDY | change).warnings
    assert f"{path}: this has no effect" in warning


def test_a_setting_that_counts_in_one_cell_is_left_alone():
    sweep = {"estimators.fm.max_passes": [5], "estimators.fm.iterate": [False, True]}
    assert not Study(STUDY | {"sweep": sweep}).warnings


@pytest.mark.parametrize("name", bundled.studies())
def test_no_bundled_study_has_a_setting_without_effect(name):
    words = ("no effect", "is the same as", "exogenous: ")
    assert not [text for text in Study(name).warnings if any(one in text for one in words)]


def test_a_fit_names_the_supports_that_no_coefficient_takes(gme):
    wide = dict.fromkeys(["Intercept", "x1", "x2", "endogenous", "default"], WIDE)
    idle = [text.partition(":")[0] for text in gme(supports=wide).warnings if "no effect" in text]
    assert idle == ["supports.default", "supports.endogenous"]


@pytest.mark.slow
def test_the_other_functions_and_methods_name_theirs(gme):
    with pytest.warns(UserWarning, match="^error_support: this has no effect"):
        ej.maxent(2.5, outcomes=[1, 2, 3], error_support=WIDE, error_supports={"x": NARROW})
    with pytest.warns(UserWarning, match="^seed: this has no effect"):
        gme(cov_type="hac").cross_validate(seed=1)
    with pytest.raises(ej.InputError, match=r"^block_length: this applies only"):
        gme().bootstrap(block_length=3)
