"""Fits to data give what the release gave, and the results that it pickled still load."""

import builtins
import json
import pickle
import sys

import pytest

import entropy_jax as ej
from tests.release import fits, surface
from tests.release.studies import STORED

QUICK = (
    "regression-ols",
    "regression-gme-restricted",
    "regression-gme-infeasible",
    "regression-gme-widened",
    "systems-gme-2s",
    "cointegration-fm",
    "nonlinear-residual",
    "moments-gmm",
    "discrete-markov-shares",
    "demand-fourier-gme",
    "maxent-die",
    "balancing-flows",
)


def stored(name):
    return json.loads((STORED / "fits" / f"{name}.json").read_bytes())


def assert_same_values(result, values):
    found = fits.plain({member: fits.use(result, member) for member in values})
    assert list(fits.differences(found, values)) == []


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=() if n in QUICK else pytest.mark.slow) for n in fits.FITS]
)
def test_a_result_offers_what_it_did(name):
    result, released = fits.make(name), stored(name)
    assert_same_values(result, released["values"])
    for method, signature in released["methods"].items():
        surface.assert_takes_the_same_calls(getattr(result, method), signature)
    for member, caught_by in released["errors"].items():
        classes = [getattr(builtins, one, None) or getattr(ej, one) for one in caught_by]
        with pytest.raises(classes[0], match=r"\w+ \w+") as raised:
            fits.use(result, member)
        assert all(isinstance(raised.value, one) for one in classes), member
        assert "has no attribute" not in str(raised.value), f"{member} gives no explanation"


def test_every_released_kind_has_a_stored_fit():
    pinned = {
        arguments.get("kind", function.__name__)
        for name, (function, arguments) in fits.FITS.items()
        if stored(name)["values"]["status"] == "converged"
    }
    assert set(json.loads((STORED / "kinds.json").read_bytes())["estimators"]) - pinned == set()


def unpickled(name):
    content = (STORED / "pickles" / f"{name}.pickle").read_bytes()
    if sys.version_info >= (3, 15) and b"\x8c\x03ast" in content:
        pytest.skip("this Python cannot load the syntax trees that Python 3.11 pickled")
    return pickle.loads(content)


def test_a_pickled_estimate_loads():
    values = json.loads((STORED / "pickles" / "estimate.json").read_bytes())
    assert_same_values(unpickled("estimate"), values)


@pytest.mark.parametrize("name", fits.PICKLED)
def test_a_pickled_result_loads(name):
    values = stored(name)["values"]
    main = {"status", "params", "std_errors", "table", "multipliers"} & set(values)
    assert_same_values(unpickled(name), {member: values[member] for member in main})


@pytest.mark.slow
@pytest.mark.parametrize("name", fits.PICKLED)
def test_a_pickled_result_offers_all_that_it_did(name):
    assert_same_values(unpickled(name), stored(name)["values"])


@pytest.mark.parametrize(
    "found", [{}, {"a": [1.0]}, {"a": [1.0000001, "nan"]}, {"a": [1.0, 0.0]}, {"a": ["nan"] * 2}]
)
def test_a_changed_value_is_noticed(found):
    released = {"a": [1.0, "nan"]}
    assert not list(fits.differences({"a": [1 + 1e-9, "nan"], "new": 0}, released))
    assert list(fits.differences(found, released))
