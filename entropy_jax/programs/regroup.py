"""Run a solver's loop over a large batch, without computing the samples that have finished.

The whole batch takes passes while nearly all of it is unfinished. Each pass after that gathers a
smaller block of unfinished samples, on the device. There are few sizes of block, since each is
another copy of the loop to compile, and they are large, since a GPU takes one block at a time.
"""

from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from entropy_jax.core import loops

LEAST_BATCH = 256
"""Smaller batches are left to wait for their slowest sample."""
_SMALLEST_BLOCK = 64
_MOST_SIZES = 4
_RATIO = 4
_FULL = 7 / 8  # A size serves while this share of it can be filled.


@dataclass(frozen=True)
class Regrouping:
    """A driver of :func:`~.loops.repeat`. With one size of block it is the plain loop.

    ``note`` is called on the host at each pass, with the loop's name and the block's size.
    """

    most_sizes: int = _MOST_SIZES
    note: Callable[[str, int], None] | None = None

    def __call__(self, name: str, running: Callable, advance: Callable, state: Any) -> Any:
        """Return the loop's last state. Only ``vmap`` makes it differ from ``while_loop``."""
        (test, for_test), (step, for_step) = _opened(running, state), _opened(advance, state)

        def plain(state: Any, for_test: list[Array], for_step: list[Array]) -> Any:
            return lax.while_loop(partial(test, for_test), partial(step, for_step), state)

        mappable = jax.custom_batching.custom_vmap(plain)

        @mappable.def_vmap
        def over_batch(size: int, mapped: Any, *operands: Any) -> tuple[Any, Any]:
            def spread(is_mapped: bool, leaf: Array) -> Array:
                return leaf if is_mapped else lax.broadcast(leaf, (size,))

            states = jax.tree.map(spread, mapped[0], operands[0])
            tests = _on_members(test, operands[1], mapped[1])
            steps = _on_members(step, operands[2], mapped[2])
            last = self._run(name, tests, steps, states, size)
            return last, jax.tree.map(lambda _: True, last)

        # JAX's own derivative of a custom_vmap mixes the members up unless their tangents differ.
        loop = jax.custom_jvp(lambda *operands: mappable(*operands))
        loop.defjvp(partial(jax.jvp, plain))
        return loop(state, for_test, for_step)

    def _run(self, name: str, tests: Callable, steps: Callable, states: Any, size: int) -> Any:
        def take_pass(members: Array | None, states: Any, unfinished: Array) -> tuple[Any, Array]:
            if self.note is not None:
                jax.debug.callback(partial(self.note, name, len(unfinished)))
            chosen = partial(jax.vmap(jnp.where), unfinished)
            states = jax.tree.map(chosen, steps(members, states), states)
            return states, tests(members, states)

        def on_block(block: int, carry: tuple[Any, Array]) -> tuple[Any, Array]:
            if block == size:
                return take_pass(None, *carry)
            members = jnp.argsort(~carry[1])[:block]
            new = take_pass(members, *jax.tree.map(lambda x: _gathered(x, members), carry))
            put: dict[str, Any] = {"unique_indices": True, "mode": "promise_in_bounds"}
            found: tuple[Any, Array] = jax.tree.map(
                lambda whole, part: whole.at[members].set(part, **put), carry, new
            )
            return found

        def enough(least: float, carry: tuple[Any, Array]) -> Array:
            return carry[1].sum() >= least

        smaller = (size // _RATIO**power for power in range(1, self.most_sizes))
        blocks = [size, *(block for block in smaller if block >= _SMALLEST_BLOCK)]
        carry = states, tests(None, states)
        for block in blocks:
            least = 1 if block == blocks[-1] else _FULL * block
            carry = lax.while_loop(partial(enough, least), partial(on_block, block), carry)
        return carry[0]


def _opened(function: Callable, state: Any) -> tuple[Callable, list[Array]]:
    """Return the function with the arrays that it closes over as a first argument, and those."""
    closed, shapes = jax.make_jaxpr(function, return_shape=True)(state)
    jaxpr, structure = closed.jaxpr, jax.tree.structure(shapes)

    def opened(given: list[Array], state: Any) -> Any:
        leaves = jax.core.eval_jaxpr(jaxpr, given, *jax.tree.leaves(state))
        return jax.tree.unflatten(structure, leaves)

    return opened, list(closed.consts)


def _on_members(function: Callable, given: list[Array], mapped: list[bool]) -> Callable:
    """Return the function of some members' numbers, or None for all, and of their states."""

    def apply(members: Array | None, states: Any) -> Any:
        theirs = [
            _gathered(one, members) if is_mapped and members is not None else one
            for one, is_mapped in zip(given, mapped, strict=True)
        ]
        axes = [0 if is_mapped else None for is_mapped in mapped]
        return jax.vmap(function, (axes, 0))(theirs, states)

    return apply


def _gathered(whole: Array, members: Array) -> Array:
    return whole.at[members].get(unique_indices=True, mode="promise_in_bounds")


@contextmanager
def for_batch(lanes: int) -> Iterator[None]:
    """Regroup the loops that are traced in the block, if a batch of ``lanes`` is worth it."""
    with loops.driver(loops.driver.value or (Regrouping() if lanes >= LEAST_BATCH else None)):
        yield


@contextmanager
def counting(regroup: bool = True) -> Iterator[Counter[str]]:
    """Count, as they are executed, the passes of mapped loops that are traced in the block.

    A pass counts once for each sample that it computes, whether or not that one had finished.
    """
    passes = Counter[str]()
    driver = Regrouping(
        _MOST_SIZES if regroup else 1, lambda name, size: passes.update({name: size})
    )
    with loops.driver(driver):
        yield passes
    jax.effects_barrier()
