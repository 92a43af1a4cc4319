"""What this family adds to ``entropy_jax.arrays``."""

from entropy_jax.families.systems.nlp import gme_2s, gme_nlp
from entropy_jax.families.systems.reduced_form import gme_endogenous, gme_gjm

__all__ = ["gme_2s", "gme_endogenous", "gme_gjm", "gme_nlp"]
