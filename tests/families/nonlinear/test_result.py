import numpy as np
import pytest
from numpy.testing import assert_allclose

import entropy_jax as ej
from entropy_jax.specs.estimator import ESTIMATORS


@pytest.mark.slow
def test_a_residual_function_gives_the_results_of_the_same_linear_model(data, gme, monkeypatch):
    monkeypatch.setattr(ESTIMATORS, "_classes", dict(ESTIMATORS.classes))

    @ej.extend.nonlinear("line", parameters=["a", "b", "c"])
    def residual(params, row):
        return row["y"] - params["a"] - params["b"] * row["x1"] - params["c"] * row["x2"]

    own, linear = gme(kind="line", weights="count"), gme(weights="count")
    assert_allclose(own.params, linear.params)
    assert_allclose(own.residuals, linear.residuals.where(data["count"] > 0, np.nan))
    assert own.rsquared == pytest.approx(linear.rsquared)
    assert "Error of y" in str(own.summary())
    assert_allclose(own.sensitivity().derivatives, linear.sensitivity().derivatives, atol=1e-10)
    for ask in (lambda: own.predict(data), lambda: own.cross_validate()):
        with pytest.raises(ej.InputError, match="for linear models"):
            ask()
