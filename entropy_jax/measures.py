"""Entropies, divergences and the bounds that follow from them, in nats unless ``base`` is given.

Distributions lie along the last axis, and other axes broadcast. Lists and arrays are checked and
give NumPy's float64. The functions also run under ``jax.jit``, ``vmap`` and ``grad``.
"""

from entropy_jax.families.maxent.entropies import (
    conditional_entropy,
    cressie_read,
    cross_entropy,
    entropy,
    entropy_rate,
    joint_entropy,
    mutual_information,
    renyi_divergence,
    renyi_entropy,
    tsallis_divergence,
    tsallis_entropy,
)
from entropy_jax.families.maxent.entropy_bounds import (
    concentration_interval,
    divergence_tail_bound,
    fano_bound,
    large_deviation,
)

__all__ = [
    "concentration_interval",
    "conditional_entropy",
    "cressie_read",
    "cross_entropy",
    "divergence_tail_bound",
    "entropy",
    "entropy_rate",
    "fano_bound",
    "joint_entropy",
    "large_deviation",
    "mutual_information",
    "renyi_divergence",
    "renyi_entropy",
    "tsallis_divergence",
    "tsallis_entropy",
]
