"""A program depends on a model's structure: not on names, numbers or the count of rows."""

import re
import subprocess
import sys

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import entropy_jax as ej
from entropy_jax.fitting import padding, solving
from entropy_jax.fitting.setup import make_setup
from entropy_jax.programs import compiler
from entropy_jax.programs.binding import bind, fit_once
from entropy_jax.specs.base import plain
from entropy_jax.specs.estimator import ESTIMATORS
from entropy_jax.specs.fit import FitSpec
from entropy_jax.specs.model import Equation, Model
from tests.test_contract import KINDS, example

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
FITTED = [kind for kind in KINDS if kind != "balance"]
QUICK = ("ols", "gme", "fm")


def setup_of(kind, data, formula=None, inputs=None, exogenous=None, **settings):
    given = {"equations" if isinstance(formula, dict) else "formula": formula}
    given |= {"inputs": inputs, "exogenous": exogenous, "estimator": {"kind": kind, **settings}}
    return make_setup(FitSpec.parse(plain(given)), data)


def renamed(value):
    """Change the name of every column, equation, input and category."""
    if isinstance(value, pd.DataFrame):
        return value.rename(columns=renamed).replace({"in": "at work", "out": "idle"})
    if isinstance(value, dict):
        return {x if x in ("price", "share") else renamed(x): renamed(value[x]) for x in value}
    if isinstance(value, list):
        return list(map(renamed, value))
    return re.sub(r"[a-zA-Z]\w*", r"\g<0>_fr", value) if isinstance(value, str) else value


def signature(setup):
    program, traced = solving.bound(setup)
    return program, [one.shape for one in (*traced, *solving.sample(setup))]


@pytest.mark.parametrize("kind", FITTED)
def test_other_names_and_fewer_rows_give_the_same_program(kind, data):
    given = example(kind, data)
    if kind in ("fm", "me-fm"):
        given["deterministic"] = ["z2"]
    other = {name: renamed(value) for name, value in given.items()}
    other["data"] = other["data"].iloc[:-5]
    first, second = setup_of(kind, **given), setup_of(kind, **other)
    assert first.model != second.model
    assert signature(first) == signature(second)


@pytest.mark.parametrize(
    "kind", [pytest.param(x, marks=() if x in QUICK else pytest.mark.slow) for x in FITTED]
)
def test_neither_padding_nor_anonymity_changes_any_part_of_an_estimate(kind, data):
    setup = setup_of(kind, **example(kind, data))
    assert padding.fit_capacity(setup) > len(setup.values)
    program, traced = bind(setup.spec.load(), setup.arguments())
    named = program._replace(model=setup.model)
    exact = compiler.run(fit_once, named, traced, setup.values, setup.weights, small=True)
    found = solving.solve(setup)
    assert jax.tree.map(np.shape, found) == jax.tree.map(np.shape, exact)
    for ours, theirs in zip(*map(jax.tree.leaves, (found, exact)), strict=True):
        assert_allclose(ours, theirs, rtol=1e-7, atol=1e-9)


def test_a_loop_over_countries_windows_and_numbers_compiles_once(compilations):
    rng = np.random.default_rng(0)
    for country, rows, bound in (("fr", 30, 9), ("de", 31, 20), ("it", 229, 50.5)):
        x, noise = rng.normal(size=(2, rows))
        table = {f"gdp_{country}": 1 + x + noise, f"oil_{country}": x}
        formula = {country: f"gdp_{country} ~ oil_{country}"}
        fit = ej.fit(formula, table, supports={"default": [-bound, 0, bound]}, weight=1 / bound)
        assert (fit.nobs, len(fit.multipliers), len(fit.natural_weights)) == (rows,) * 3
        assert list(fit.params.index) == ["Intercept", f"oil_{country}"]
        assert len(compilations) == 1


@pytest.mark.slow
@pytest.mark.parametrize("kind", FITTED)
def test_no_table_of_a_result_compiles_for_other_names_and_rows(kind, data, compilations):
    def read_all(**given):
        fit = ej.fit(kind=kind, **given)
        fit.summary(), fit.to_dict()
        return [getattr(fit, name) for name in dir(fit) if not name.startswith("_")]

    given = example(kind, data)
    read_all(**given)
    compilations.clear()
    other = {name: renamed(value) for name, value in given.items()}
    read_all(**other | {"data": other["data"].iloc[:-1]})
    assert compilations == []


def test_resampling_near_sizes_compiles_once(data, compilations):
    for rows in (40, 37):
        fit = ej.fit("y ~ x1 + x2", data.iloc[:rows], kind="ols")
        assert (fit.bootstrap(8, method="wild").std_errors > 0).all()
        assert len(compilations) == 2


def test_a_users_estimator_gets_its_names_and_no_padding(data, monkeypatch):
    monkeypatch.setattr(ESTIMATORS, "_classes", dict(ESTIMATORS.classes))

    @ej.extend.estimator("plain-mean")
    def mean(data, model, row_weights):
        return data[:, model.columns(["y"])].mean(axis=0)

    assert_allclose(ej.fit("y ~ 1", data, kind="plain-mean").params, data.y.mean())


def test_one_fit_imports_only_what_it_needs(pytestconfig):
    script = """
import gc, sys, entropy_jax as ej
ej.fit("y ~ x", {"y": [1, 3, 2], "x": [0, 1, 2]}, kind="ols")
print(gc.isenabled(), *sys.modules)
"""
    output = subprocess.check_output([sys.executable, "-c", script], cwd=pytestconfig.rootpath)
    collecting, *modules = output.decode().split()
    slow = {"formulaic", "scipy.special", "scipy.stats", "matplotlib", "entropy_jax.study"}
    assert (collecting, slow & set(modules)) == ("True", set())


def test_studies_that_differ_in_names_share_their_programs(compilations, tmp_path):
    for name in ("price", "income"):
        design = {"kind": "linear", "n": 20, "coefficients": {"Intercept": 1, name: len(name)}}
        study = {"design": design, "estimators": {name: "ols"}, "replications": 4}
        ej.run(study, out=tmp_path / name, progress=False, report=False)
        assert len(compilations) == 2


def test_an_equation_matches_the_true_one_only_if_it_did_by_name():
    variables = ("q", "p", "x")
    true = Model.system(
        variables, [Equation("demand", "q", ("p",)), Equation("supply", "p", ("x",))]
    )
    own = Model.system(variables, [Equation("supply", "p", ("q",)), Equation("other", "q", ("x",))])
    known = [one[:2] for one in true.anonymous(beside=own).equations]
    first, second = own.anonymous().equations
    assert known.index(first[:2]) == 1
    assert second[:2] not in known


def test_large_samples_pay_little_for_padding():
    rows = np.unique(np.geomspace(1, 10**8, 5000).astype(int))
    sizes = np.array([padding.capacity(int(count), 10) for count in rows])
    assert (sizes >= rows).all()
    assert (sizes / rows)[rows > 20_000].max() < 1.125
    assert len(set(sizes[rows <= 10_000])) == 7


@pytest.mark.parametrize(("rows", "expected"), [(10, 16), (33, 33), (41, 41), (42, 256)])
def test_padding_never_hides_that_terms_outnumber_rows(rows, expected):
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(rows, 41))).add_prefix("x")
    assert padding.fit_capacity(setup_of("gme", table, "x0 ~ 0 + .")) == expected
