"""The known technologies of the ``factor-demand`` design."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np

from entropy_jax.specs.base import NonNegative, Positive, Real
from entropy_jax.specs.errors import SettingError
from entropy_jax.specs.registry import Component, Registry


class TechnologySpec(Component):
    """Settings of a technology. Its function is ``(log_prices, log_output, **arguments)``.

    That returns log cost, for a vector of log prices in the order of the design's inputs.
    """

    def arguments(self, inputs: Sequence[str]) -> dict[str, Any]:
        """Check the settings against the inputs, and return the function's keywords."""
        raise NotImplementedError


TECHNOLOGIES: Registry[TechnologySpec] = Registry("technology")


class _Homothetic(TechnologySpec):
    returns_to_scale: Positive = 1.0
    """Cost grows as output to the power of one over this."""

    def arguments(self, inputs: Sequence[str]) -> dict[str, Any]:
        """Return the returns to scale."""
        return {"returns_to_scale": self.returns_to_scale}


@TECHNOLOGIES.register
class Translog(_Homothetic):
    """log c = αᵀr + rᵀΓr/2, for log prices r."""

    function = "entropy_jax.families.demand.simulate:translog"
    kind: Literal["translog"] = "translog"
    shares: list[Positive]
    """α: the shares where every price is one."""
    gamma: list[list[Real]] | None = None
    """Γ: symmetric, with rows that sum to zero. Without it the technology is Cobb-Douglas."""

    def arguments(self, inputs: Sequence[str]) -> dict[str, Any]:
        """Check homogeneity and symmetry."""
        gamma = np.zeros((len(inputs),) * 2)
        if self.gamma is not None:
            gamma = _symmetric("gamma", self.gamma, inputs)
        for name, total in zip(inputs, gamma.sum(axis=1), strict=True):
            if abs(total) > 1e-9:
                problem = f"the row of {name} sums to {total:.6g}, so cost is not homogeneous."
                raise SettingError("gamma", f"{problem} Make every row sum to zero.")
        return super().arguments(inputs) | {"shares": _shares(self.shares, inputs), "gamma": gamma}


@TECHNOLOGIES.register
class Ces(_Homothetic):
    """c = (Σ αᵢ·pᵢ^(1-σ))^(1/(1-σ)): every Allen elasticity between two inputs is σ."""

    function = "entropy_jax.families.demand.simulate:ces"
    kind: Literal["ces"] = "ces"
    shares: list[Positive]
    """α: the shares where every price is one."""
    elasticity: NonNegative
    """σ, the elasticity of substitution."""

    def arguments(self, inputs: Sequence[str]) -> dict[str, Any]:
        """Check the shares."""
        own = {"shares": _shares(self.shares, inputs), "elasticity": self.elasticity}
        return super().arguments(inputs) | own


@TECHNOLOGIES.register
class GeneralisedLeontief(_Homothetic):
    """c = Σ bᵢⱼ·√(pᵢpⱼ)."""

    function = "entropy_jax.families.demand.simulate:generalised_leontief"
    kind: Literal["generalised-leontief"] = "generalised-leontief"
    coefficients: list[list[Real]]
    """B: symmetric. Its rows' sums are the inputs' costs where every price is one."""

    def arguments(self, inputs: Sequence[str]) -> dict[str, Any]:
        """Check symmetry, and that every input is used."""
        matrix = _symmetric("coefficients", self.coefficients, inputs)
        for name, total in zip(inputs, matrix.sum(axis=1), strict=True):
            if total <= 0:
                problem = f"the demand for {name} is {total:.6g} where every price is one."
                raise SettingError("coefficients", f"{problem} Make its row's sum positive.")
        return super().arguments(inputs) | {"coefficients": matrix}


def _shares(shares: list[float], inputs: Sequence[str]) -> np.ndarray:
    if len(shares) != len(inputs):
        raise SettingError("shares", f"give one for each of {', '.join(inputs)}.")
    if abs(sum(shares) - 1) > 1e-9:
        raise SettingError("shares", f"they sum to {sum(shares):.10g}. Make them sum to one.")
    return np.array(shares)


def _symmetric(name: str, rows: list[list[float]], inputs: Sequence[str]) -> np.ndarray:
    if [len(row) for row in rows] != [len(inputs)] * len(inputs):
        raise SettingError(name, f"give a row and a column for each of {', '.join(inputs)}.")
    matrix = np.array(rows)
    if not np.allclose(matrix, matrix.T, rtol=1e-12, atol=0):
        raise SettingError(name, "the matrix is not symmetric. Mirror it about the diagonal.")
    return matrix
