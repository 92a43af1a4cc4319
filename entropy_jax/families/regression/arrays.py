"""What this family adds to ``entropy_jax.arrays``."""

from entropy_jax.families.regression.autocorrelated import gme_ar1
from entropy_jax.families.regression.estimate import gme, natural_weights
from entropy_jax.families.regression.stochastic_moments import gme_moment
from entropy_jax.families.regression.sur import gme_sur

__all__ = ["gme", "gme_ar1", "gme_moment", "gme_sur", "natural_weights"]
