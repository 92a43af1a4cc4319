"""What this family adds to ``entropy_jax.arrays``."""

from entropy_jax.families.maxent.estimate import MaxEnt, maxent

__all__ = ["MaxEnt", "maxent"]
