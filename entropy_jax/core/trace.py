"""A record of the Newton loop's passes, for those who ask to see them."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from entropy_jax.core.status import Status

recorder = jax.make_user_context(None)
"""The :class:`Recorder` that code compiled now reports to, if any. It keys compiled programs."""


class Solve(NamedTuple):
    """One run of the Newton loop. A pass is its objective, largest gradient and margin."""

    passes: list[tuple[float, ...]]
    status: Status


class Recorder:
    """Its methods put callbacks into the code being traced, and these fill ``solves``."""

    def __init__(self) -> None:
        self.solves: list[Solve] = []
        self._passes: list[tuple[float, ...]] = []

    def note_pass(self, value: Array, gradient: Array, margin: Array) -> None:
        """Report one evaluation of the objective."""
        row = lax.stop_gradient(jnp.stack([value, jnp.abs(gradient).max(initial=0), margin]))
        dtype = row.dtype

        def note(raw: Array) -> None:
            self._passes.append(tuple(np.asarray(raw).ravel().view(dtype).tolist()))

        # As bytes, since the thread of the callback would round float64 to float32.
        jax.debug.callback(note, lax.bitcast_convert_type(row, jnp.uint8))

    def note_end(self, status: Array) -> None:
        """Report how a run ended."""

        def note(code: Array) -> None:
            self.solves.append(Solve(self._passes, Status(int(code))))
            self._passes = []

        jax.debug.callback(note, status)


@contextmanager
def recording() -> Iterator[list[Solve]]:
    """Record every Newton loop that this thread runs in the block, in programs of their own."""
    with recorder(Recorder()):
        yield recorder.value.solves
    jax.effects_barrier()
