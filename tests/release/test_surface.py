"""Later code may add to the release's names, arguments, flags and YAML keys, but not take away."""

import builtins
import importlib
import json

import pytest

from tests.release import surface
from tests.release.studies import STORED

RELEASED = json.loads((STORED / "surface.json").read_bytes())


@pytest.mark.parametrize("path", RELEASED["names"])
def test_a_public_name_takes_the_same_calls(path):
    found, facts = surface.find(path), RELEASED["names"][path]
    module, _, name = path.rpartition(".")
    if module in surface.MODULES:
        assert name in importlib.import_module(module).__all__
    if "signature" in facts:
        surface.assert_takes_the_same_calls(found, facts["signature"])
    if "members" in facts:
        assert set(facts["members"]) - set(surface.members(found)) == set()
    if "values" in facts:
        assert {key: int(found[key]) for key in facts["values"]} == facts["values"]
    if "base" in facts:
        assert issubclass(found, getattr(builtins, facts["base"]))


def lost(released, found):
    gone = {place: set(facts) - set(found.get(place, ())) for place, facts in released.items()}
    return {place: facts for place, facts in gone.items() if facts}


def test_every_command_keeps_its_flags():
    assert lost(RELEASED["commands"], surface.commands()) == {}


def test_a_study_keeps_its_keys_defaults_and_choices():
    assert lost(RELEASED["study"], surface.yaml_keys()) == {}


def test_a_model_file_keeps_its_keys_defaults_and_choices():
    assert lost(RELEASED["model"], surface.yaml_keys("--model")) == {}


@pytest.mark.parametrize(
    "changed",
    [
        lambda y, x=1, *, z=2: None,
        lambda x, y=0, *, z=2: None,
        lambda x, y=1: None,
        lambda x, *, y=1, z=2: None,
        lambda x, y=1, *, z=2, new: None,
    ],
)
def test_a_signature_that_breaks_a_call_is_noticed(changed):
    released = surface.signature(lambda x, y=1, *, z=2: None)
    surface.assert_takes_the_same_calls(lambda x=0, y=1, z=2, *, new=3: None, released)
    with pytest.raises(AssertionError):
        surface.assert_takes_the_same_calls(changed, released)
