import sys

import pytest
from hypothesis import given
from hypothesis import strategies as st

from entropy_jax.study.store.folder import file_name, study_name

DEVICES = {"con", "prn", "aux", "nul"} | {
    f"{a}{b}" for a in ("com", "lpt") for b in "0123456789¹²³"
}
PIECES = st.sampled_from([*sorted(DEVICES), "CON", "Aux", ".", " ", "/", ":", "tex", "x" * 119])


@given(st.lists(PIECES, max_size=3).map("".join) | st.text())
def test_every_file_name_is_allowed_on_windows(text):
    name = file_name(text)
    assert name.partition(".")[0].lower() not in DEVICES | {""}
    assert not set(name) & set('<>:"/\\|?* ')
    assert not name.endswith(".")


@pytest.mark.parametrize(
    ("text", "name"),
    [
        ("con", "con_"),
        ("AUX.1", "AUX_.1"),
        ("com1", "com1_"),
        ("control", "control"),
        ("a.aux",) * 2,
    ],
)
def test_only_the_names_of_devices_change(text, name):
    assert file_name(text) == name


@pytest.mark.parametrize(
    ("system", "name"), [("linux", "con"), ("darwin", "con"), ("win32", "con_")]
)
def test_a_study_keeps_its_folder_wherever_the_name_is_allowed(system, name, monkeypatch):
    monkeypatch.setattr(sys, "platform", system)
    assert study_name("con") == name
