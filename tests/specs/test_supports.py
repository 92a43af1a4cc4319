"""Settings give the same supports as the constructors that users call on arrays."""

import jax
import numpy as np
import pytest

from entropy_jax.arrays import Support
from entropy_jax.estimators.scaling import from_settings
from entropy_jax.specs.errors import SettingError
from entropy_jax.specs.supports import SupportSpec


def test_settings_of_every_kind_stack_as_the_constructors_do():
    given = [
        {"points": [0, 1, 5, 6], "prior": [1, 2, 3, 4]},
        {"lower": 1, "upper": 3, "stretch": 2},
        {"distribution": "normal", "mean": 2, "scale": "population", "sigmas": 2, "margin": 1},
        {"distribution": "exponential", "upper": 1, "mean": -3},
    ]
    built = [
        Support.from_points([0, 1, 5, 6], [1, 2, 3, 4]),
        Support.from_points([0, 2, 4]),
        Support.normal(2, 1 + 2 * 1.5),
        Support.exponential(1, -3),
    ]
    settings, order = [SupportSpec.parse(one).applied(1.5) for one in given], [3, 0, 1, 0, 2]
    found = from_settings([settings[i] for i in order])
    wanted = Support.stack([built[i] for i in order])
    assert found[1:] == (None,) * 4
    for ours, theirs in zip(*map(jax.tree.leaves, (found.support, wanted)), strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-15)


def test_the_samples_scales_stay_as_multiples():
    given = [{"scale": "coefficient"}, {"sigmas": 2, "margin": 1}, [0, 1]]
    found = from_settings([SupportSpec.parse(one).applied(stretch=2) for one in given])
    assert found.coefficient.tolist() == [10, 0, 0]
    assert found.response.tolist() == [0, 4, 0]
    assert found.residual is None
    assert found.support.half_width.tolist() == [0, 2, 1]


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"scale": "population"}, "needs a simulated equation"),
        (
            {"distribution": "uniform", "lower": 0, "upper": 1, "mean": 1e-9},
            "too close to the edge",
        ),
    ],
)
def test_what_cannot_be_applied_is_refused_by_the_settings(given, message):
    with pytest.raises(SettingError, match=message):
        SupportSpec.parse(given).applied()
