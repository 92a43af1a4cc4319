"""What this family adds to ``entropy_jax.arrays``."""

from entropy_jax.families.nonlinear.estimate import gme_equilibrium, gme_nonlinear

__all__ = ["gme_equilibrium", "gme_nonlinear"]
