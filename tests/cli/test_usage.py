"""What typer prints for us, which has gone wrong with some pairs of typer and click."""

import pytest


@pytest.mark.parametrize("name", ["run", "fit", "report", "replay", "validate", "balance"])
def test_a_missing_argument_is_a_usage_error(name, command):
    status, _, message = command(name)
    assert (status, "Missing argument" in message) == (2, True)


def test_help_shows_the_defaults_plainly(command):
    status, text, _ = command("run", "--help")
    assert (status, " [default: float64]" in " ".join(text.split())) == (0, True)
