"""The settings that least-squares estimators share."""

from typing import Any

from entropy_jax.specs.design import Population
from entropy_jax.specs.estimator import Restrictable
from entropy_jax.specs.model import Model


class LeastSquaresSpec(Restrictable):
    """Settings of an estimator that has a closed form."""

    one_solve = True
    debiased: bool = True
    """Divide error variances by n - k in place of n."""

    def arguments(self, model: Model, population: Population) -> dict[str, Any]:
        """Return the function's keywords."""
        return super().arguments(model, population) | {"debiased": self.debiased}
