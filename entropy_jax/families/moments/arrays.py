"""What this family adds to ``entropy_jax.arrays``."""

from entropy_jax.families.moments.estimate import bmom, cressie_read, cue, el, et, fit_moments, gmm

__all__ = ["bmom", "cressie_read", "cue", "el", "et", "fit_moments", "gmm"]
