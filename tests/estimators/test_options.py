"""Every function in ej.arrays checks its options before it computes anything."""

import inspect
import pickle
import typing

import jax
import numpy as np
import pytest

import entropy_jax as ej
from entropy_jax import arrays

FUNCTIONS = [name for name in arrays.__all__ if not inspect.isclass(getattr(arrays, name))]
DATA, MODEL = np.random.default_rng(0).normal(size=(12, 2)), arrays.Model.regression(1)
WIDE = arrays.Support.from_points([-9, 0, 9])


def options(name):
    hints = typing.get_type_hints(getattr(arrays, name))
    if "options" in hints:
        hints |= typing.get_type_hints(typing.get_args(hints.pop("options"))[0])
    return {key: hint for key, hint in hints.items() if key not in ("return", "text")}


def test_a_capital_letter_does_not_widen_the_support():
    fit = jax.jit(lambda data: arrays.gme(data, MODEL, WIDE, WIDE, infeasible="Fail"))
    with pytest.raises(ej.InputError, match=r"^infeasible: .*'Fail'\. Did you mean 'fail'\?"):
        fit(DATA)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_every_option_refuses_a_misspelt_name_and_stray_text(name):
    function = getattr(arrays, name)
    assert pickle.loads(pickle.dumps(function)) is function
    for key in options(name):
        with pytest.raises(TypeError, match=rf"{name} has no such option\. Did you mean '{key}'"):
            function(**{key.upper(): 1})
        with pytest.raises(ej.InputError, match=rf"^{key}: .*'False'"):
            function(**{key: "False"})


@pytest.mark.parametrize(
    ("name", "key", "value", "advice"),
    [
        ("gme_nlp", "covariance", "Joint", "'joint'"),
        ("gme", "solver", "lbfgs", "jaxopt-lbfgs"),
        ("gme", "infeasible", None, "fail, widen"),
        ("gme", "restrictions", "x1 = 0", "parse_relations"),
        ("fm", "kernel", "hann", "bartlett, parzen"),
        ("fm", "bandwidth", "Andrews", "'andrews'"),
        ("fm", "deterministic", "trend", r"\['trend'\]"),
        ("fourier", "unsettled", "kept", "'keep'"),
        ("balance", "method", "share", "'shares'"),
        ("fit_moments", "method", "GMM", "'gmm'"),
    ],
)
def test_a_wrong_value_is_told_the_right_one(name, key, value, advice):
    with pytest.raises(ValueError, match=f"^{key}: .*{advice}"):
        getattr(arrays, name)(**{key: value})


def test_an_option_that_another_turns_off_draws_a_warning(recwarn):
    def trace(**given):
        jax.eval_shape(lambda data: arrays.fm(data, MODEL, bandwidth=2, **given), DATA)

    trace(max_passes=5, iterate=True)
    assert not recwarn
    with pytest.warns(UserWarning, match="^max_passes: this has no effect unless iterate is True"):
        trace(max_passes=5)
