"""Whether code is being traced for a CPU, which has its own forms of a few computations.

``lax.platform_dependent`` would trace the forms of every platform, and tracing is a large part of
a first run. So the choice is made in Python. Every form is right on every device, and differs from
the others only in speed and rounding.
"""

import jax

assumed = jax.make_user_context(None)
"""``with assumed("cuda"):`` traces as for that platform. JAX keeps such traces apart."""


def on_cpu() -> bool:
    """Return whether this thread's default device, or else the assumed platform, is a CPU."""
    chosen = assumed.value or jax.config.values["jax_default_device"] or jax.default_backend()
    return bool(getattr(chosen, "platform", chosen) == "cpu")
