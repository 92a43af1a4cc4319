import jax
import numpy as np
import pytest

from entropy_jax.estimators.wald import delta_wald

COV = np.array([[2.0, 1.0, np.nan], [1.0, 3.0, np.nan], [np.nan] * 3])


@pytest.mark.parametrize("test", [delta_wald, jax.jit(delta_wald)], ids=["numpy", "compiled"])
def test_the_statistic_ignores_unused_parameters_and_notices_an_imposed_equality(test):
    values, jacobian = np.array([1.0, -2.0]), np.array([[1.0, 1.0, 0.0], [0.0, 1.0, 0.0]])
    with jax.enable_x64(True):
        statistic, imposed = test(values, jacobian, COV)
        # The variance is [[7, 4], [4, 3]], whose inverse is [[3, -4], [-4, 7]] / 5.
        assert (float(statistic), bool(imposed)) == (pytest.approx(47 / 5), False)
        assert test(values[:1], np.array([[1.0, -1.0]]), np.ones((2, 2)))[1]
