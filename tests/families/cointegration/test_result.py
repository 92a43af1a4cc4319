import numpy as np
import pytest

import entropy_jax as ej

GENERATOR = np.random.default_rng(0)
X = GENERATOR.normal(size=40).cumsum()
DATA = {"x": X, "y": 1 + 2 * X + GENERATOR.normal(size=40)}
FAR = {"default": [50, 60]}


@pytest.mark.parametrize(
    ("settings", "advice"),
    [
        ({"kind": "fm", "iterate": True, "max_passes": 2}, "Raise max_passes"),
        ({"kind": "me-ols", "one_step": True, "supports": FAR}, "Remove one_step"),
    ],
)
def test_a_failure_names_the_setting_at_fault(settings, advice):
    fit = ej.fit("y ~ x", DATA, **settings)
    assert not fit.converged
    assert advice in fit.message
