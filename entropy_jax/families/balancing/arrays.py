"""What this family adds to ``entropy_jax.arrays``."""

from entropy_jax.families.balancing.estimate import Balanced, balance

__all__ = ["Balanced", "balance"]
