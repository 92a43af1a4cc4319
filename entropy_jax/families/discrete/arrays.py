"""What this family adds to ``entropy_jax.arrays``."""

from entropy_jax.families.discrete.markov import markov, markov_logit
from entropy_jax.families.discrete.multinomial import gme_multinomial

__all__ = ["gme_multinomial", "markov", "markov_logit"]
