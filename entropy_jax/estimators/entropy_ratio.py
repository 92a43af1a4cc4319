"""The entropy-ratio statistics (Golan 2006, section 6.4), in NumPy or under ``jit``."""

from typing import Any

from entropy_jax.core.status import Flag
from entropy_jax.estimators.result import Entropy

UNTESTABLE = int(Flag.WIDENED | Flag.ERROR_AT_EDGE)
"""The flags of a fit whose errors are not all strictly inside the support as it was given."""


def entropy_ratios(rise: Any, weight: Any, entropy: Entropy, rows: Any) -> tuple[Any, Any]:
    """Return 2·ΔH·ξ/mean(λ²) and 2·ΔH, for the ``rise`` in the objective under a hypothesis.

    ΔH is that rise per unit of weight on the errors. It is close to ξ/2·dᵀXᵀXd for a move d of the
    coefficients, whose covariance is mean(λ²)/ξ²·(XᵀX)⁻¹. So the first statistic is close to
    Wald's, whatever the error support. ``entropy`` is that of the unrestricted fit.
    """
    unscaled = 2 * rise.clip(0) / (1 - weight)
    multipliers = entropy.error_multipliers[0] / entropy.error_support.half_width[0]
    return unscaled * entropy.stiffness[0] * rows.sum() / (multipliers**2 @ rows), unscaled
