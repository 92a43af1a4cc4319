import math

import pytest

from entropy_jax.papers.verdict import Ours, judge


def test_the_band_joins_both_errors_and_half_the_last_digit():
    band = 3 * math.hypot(0.01, 0.02) + 0.0005
    assert judge("0.200", 1000, Ours(0.2, 0.01, 4000)).band == pytest.approx(band)
    assert judge("0.200", 1000, Ours(0.2 + 0.99 * band, 0.01, 4000)).verdict == "match"
    assert judge("0.200", 1000, Ours(0.2 - 1.01 * band, 0.01, 4000)).verdict == "differs"


def test_a_share_uses_the_pooled_proportion():
    band = 3 * math.sqrt(0.002 * 0.998 * 2 / 1000) + 0.0005
    assert judge("0.004", 1000, Ours(0.0, 0.0, 1000, "share")) == (pytest.approx(band), "match", "")


def test_without_simulation_the_band_is_one_unit_of_the_last_printed_digit():
    assert judge("2.50", None, Ours(2.509)).verdict == "match"
    assert judge("2.500", None, Ours(2.509)).verdict == "differs"


def test_noise_buys_no_plain_match():
    assert judge("0.1", 1000, Ours(5.0, 4.0, 1000, "loss"))[1:] == ("differs", "diverged")
    assert judge("0.1", 1000, Ours(5.0, 4.0, 1000, "spread"))[1:] == ("match", "weak")
    assert judge("0.1", 1000, Ours(math.nan)).verdict == "differs"
