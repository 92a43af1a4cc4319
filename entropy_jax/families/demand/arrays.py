"""What this family adds to ``entropy_jax.arrays``."""

from entropy_jax.families.demand.fourier_form import Scaling as FourierScaling
from entropy_jax.families.demand.fourier_form import terms as fourier_terms
from entropy_jax.families.demand.gls import fourier
from entropy_jax.families.demand.gme import fourier_gme
from entropy_jax.families.demand.model import Demand

__all__ = ["Demand", "FourierScaling", "fourier", "fourier_gme", "fourier_terms"]
