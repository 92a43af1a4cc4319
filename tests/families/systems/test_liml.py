"""LIML against linearmodels, on its real data."""

import functools

import numpy as np
import pytest
from linearmodels.datasets import card, mroz
from linearmodels.iv import IVLIML
from numpy.testing import assert_allclose

import entropy_jax as ej

MROZ = mroz, "lwage", ["exper", "expersq"], ["educ"], ["motheduc", "fatheduc", "huseduc"], "age"
CARD = card, "lwage", ["black"], ["educ", "exper"], ["nearc2", "nearc4", "south", "momdad14"], "age"
COVARIANCES = {
    "unadjusted": lambda table, by: ({}, {"cov_type": "unadjusted"}),
    "robust": lambda table, by: ({}, {"cov_type": "robust"}),
    "clustered": lambda table, by: (
        {"clusters": by},
        {"cov_type": "clustered", "clusters": table[by]},
    ),
    "hac": lambda table, by: ({"lags": 3}, {"cov_type": "kernel", "bandwidth": 3}),
}


@functools.cache
def load(source):
    return source.load().dropna(subset="lwage").assign(Intercept=1.0)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("cov_type", COVARIANCES)
@pytest.mark.parametrize("fuller", [0, 1])
@pytest.mark.parametrize("case", [MROZ, pytest.param(CARD, marks=pytest.mark.slow)])
def test_it_matches_linearmodels(case, fuller, cov_type):
    source, y, exogenous, endogenous, instruments, by = case
    table = load(source)
    ours, theirs = COVARIANCES[cov_type](table, by)
    fit = ej.fit(
        f"{y} ~ {' + '.join(exogenous + endogenous)}",
        table.drop(columns="Intercept"),
        kind="liml",
        fuller=fuller,
        exogenous=exogenous + instruments,
        cov_type=cov_type,
        **ours,
    )
    parts = (table[one] for one in (y, ["Intercept", *exogenous], endogenous, instruments))
    peer = IVLIML(*parts, fuller=fuller).fit(debiased=True, **theirs)
    assert fit.kappa == pytest.approx(peer.kappa, rel=1e-10)
    assert_allclose(fit.params, peer.params, rtol=1e-7)
    assert_allclose(fit.cov, peer.cov, rtol=1e-6)


@pytest.mark.slow
def test_each_equation_of_a_system_is_fitted_as_it_is_alone(data):
    equations = {"y": "y ~ x1 + x2", "x1": "x1 ~ y"}
    fit = functools.partial(ej.fit, data=data, kind="liml", exogenous=["x2", "z1", "z2"])
    whole, alone = fit(equations), [fit(one) for one in equations.values()]
    for name in ("params", "std_errors"):
        assert_allclose(getattr(whole, name), np.concatenate([getattr(x, name) for x in alone]))


@pytest.mark.slow
def test_fullers_constant_does_not_stand_in_for_an_instrument(data):
    assert ej.fit("y ~ x1 + x2", data, kind="liml", fuller=1, exogenous=["x2"]).status == "singular"
