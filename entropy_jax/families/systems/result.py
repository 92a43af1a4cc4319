"""The result of LIML: a fit with its κ."""

import numpy as np
import pandas as pd

from entropy_jax.fitting.result import Fit


class LimlFit(Fit):
    """A fit by ``liml``."""

    @property
    def kappa(self) -> float | pd.Series:
        """The κ of the k-class estimate, by equation. That of 2SLS is 1."""
        details = self._solution.details
        found = np.asarray(details and details.extra)
        return float(found[0]) if len(found) == 1 else pd.Series(found, self._equations)
