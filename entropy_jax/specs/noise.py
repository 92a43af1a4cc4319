"""What is known exactly about the samples of a linear design. Control variates rest on it."""

import math
from typing import Any, NamedTuple

import numpy as np

from entropy_jax.specs.distributions import Contaminant, Errors, Regressors, Shaped

_NEAR = 4  # Standard deviations, which normal errors reach too.


class Noise(NamedTuple):
    """A design whose rows of errors are independent of its regressors.

    ``arguments`` are the keywords of ``designs.linear.simulate``, and ``covariance`` is that of a
    row of errors before it is truncated, autocorrelated or scaled.
    """

    errors: Errors
    regressors: Regressors
    arguments: dict[str, Any]
    covariance: np.ndarray

    @property
    def drawn(self) -> bool:
        """Whether the regressors differ from one sample to the next."""
        return self.arguments["fixed"] is None and self.arguments["reduced"].shape[1] > 1

    @property
    def mean(self) -> float:
        """The errors' mean before truncation."""
        other = self.arguments["errors"].get("contamination")
        return float(other["share"] * other["mean"]) if other else 0.0

    @property
    def lopsided(self) -> bool:
        """Whether truncation moves the errors' mean, as it does unless they are symmetric."""
        errors = self.errors
        shifted = self.mean != 0 and errors.mixing != "sum"
        return errors.truncate is not None and (shifted or not _is_symmetric(self._shape()))

    @property
    def tail(self) -> float:
        """The order from which the errors that a control is made of have no moments."""
        scaled = self.errors.heteroskedasticity
        if scaled and scaled.strength and self.regressors.distribution in ("t", "gamma"):
            return 0  # They are multiplied by the exponential of a regressor with a long tail.
        bounded = self.errors.truncate is not None and not self.lopsided
        return math.inf if bounded else self._shape().df or math.inf

    @property
    def has_outliers(self) -> bool:
        """Whether a rare error can be much larger than normal errors ever are."""
        errors, scaled = self.errors, self.errors.heteroskedasticity
        if scaled and scaled.strength:
            return True
        if errors.truncate is not None and errors.truncate <= _NEAR:
            return False
        mixed = errors.distribution == "contaminated" and errors.share != 0
        return mixed or errors.distribution == "t" or not _is_symmetric(errors)

    def _shape(self) -> Shaped:
        """Return the part of the errors that need not be normal."""
        errors = self.errors
        if errors.distribution != "contaminated":
            return errors
        return errors.contaminant if errors.contaminant and errors.share != 0 else Contaminant()

    def root(self) -> np.ndarray:
        """Return R such that RᵀR is the mean of xxᵀ, where x is a constant and the regressors."""
        given, proxies = self.arguments["regressors"], self.arguments.get("proxies")
        if (fixed := self.arguments["fixed"]) is not None:
            return np.column_stack([np.ones(len(fixed)), fixed]) / math.sqrt(len(fixed))
        rows = np.vstack([np.full(len(given["factor"]), given["mean"]), given["factor"].T])
        if proxies:
            rows = np.vstack([rows @ proxies["sources"].T, np.diag(proxies["sd"])])
        return np.column_stack([np.eye(len(rows), 1), rows])


def _is_symmetric(shape: Shaped) -> bool:
    return shape.distribution != "gamma" and len(set(shape.shapes or ())) < 2
