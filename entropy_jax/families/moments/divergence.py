"""The member of the Cressie-Read family that an estimator of moment conditions minimises."""

from dataclasses import dataclass, field

import jax
import jax.numpy as jnp
from jax import Array

from entropy_jax.core.cressie_read import PowerConjugate, power_conjugate
from entropy_jax.core.elementary import log_ratio

POWERS = {"el": -1.0, "et": 0.0, "cue": 1.0}


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Divergence:
    """One member of the family. A ``form`` that is in ``POWERS`` has cheaper code of its own."""

    power: Array
    form: str = field(metadata={"static": True})

    @property
    def signed(self) -> Array:
        """Whether probabilities may be negative. Only the quadratic divergence is defined there."""
        return self.power == 1

    def __call__(self, index: Array) -> PowerConjugate:
        """Return the conjugate and its derivatives at each v in ``index``."""
        if self.form == "el":
            room = jnp.where(index < 1, 1 - index, jnp.nan)
            slope = 1 / room
            return PowerConjugate(log_ratio(jnp.ones_like(room), room), slope, slope * slope)
        if self.form == "et":
            slope = jnp.exp(index)
            return PowerConjugate(slope - 1, slope, slope)
        quadratic = PowerConjugate(index * (1 + index / 2), 1 + index, jnp.ones_like(index))
        if self.form == "cue":
            return quadratic
        both = zip(quadratic, power_conjugate(self.power, index), strict=True)
        return PowerConjugate(*(jnp.where(self.signed, *pair) for pair in both))
