"""What this family adds to ``entropy_jax.arrays``."""

from entropy_jax.families.cointegration.estimate import fm, fm_sur, me_fm, me_fm_sur, me_ols

__all__ = ["fm", "fm_sur", "me_fm", "me_fm_sur", "me_ols"]
