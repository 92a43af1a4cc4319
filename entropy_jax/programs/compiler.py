"""Compile each kernel once for each set of shapes and options, whichever thread asks first."""

import dataclasses
import functools
import sys
import threading
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from typing import Any, Literal
from weakref import WeakValueDictionary

import jax
import jaxlib
from jax import lax

from entropy_jax.core import trace
from entropy_jax.programs import cache, devices

Work = Literal["batch", "large", "small"]
"""A ``batch`` of small fits keeps to one core, and a ``large`` problem may use them all. A
``small`` one is a moment's work: it compiles several times sooner, and runs that much slower."""

MOST_PROGRAMS = 64
"""A program holds about 15 MB and 200 memory maps, of the 65,530 that Linux allows a process."""

_programs: dict[Hashable, Any] = {}  # In the order of their last use.
_locks: WeakValueDictionary[Hashable, threading.Lock] = WeakValueDictionary()
_bookkeeping = threading.Lock()
_tracing = threading.RLock()
"""Tracing holds the GIL. Threads that take turns at it compile while the next one traces."""


@contextmanager
def numerics() -> Iterator[None]:
    """Set what results depend on, for this thread alone: float64, and padding-proof draws.

    Products keep every digit too. Recent GPUs would multiply float32 with only three.
    """
    with (
        jax.enable_x64(True),
        jax.default_matmul_precision("highest"),
        jax.threefry_partitionable(True),
        jax.numpy_rank_promotion("allow"),
        jax.numpy_dtype_promotion("standard"),
    ):
        yield


def call(kernel: Callable[..., Any], static: Hashable, *arrays: Any, work: Work = "batch") -> Any:
    """Return ``kernel(static, *arrays)``, compiled for that kind of work."""
    return program(kernel, static, *arrays, work=work)(*arrays)


def run(kernel: Callable[..., Any], static: Any, *arrays: Any, small: bool | None = None) -> Any:
    """Call a kernel, compiled once for its shapes and in float64, and return NumPy arrays.

    A single problem says whether it is ``small``; otherwise the kernel is a batch of fits.
    """
    work: Work = "batch" if small is None else "small" if small else "large"
    with numerics():
        return jax.device_get(call(kernel, static, *arrays, work=work))


def program(
    kernel: Callable[..., Any], static: Hashable, *arrays: Any, work: Work = "batch"
) -> Any:
    """Return the compiled kernel for arrays, or ``ShapeDtypeStruct``s, like these."""
    leaves, structure = jax.tree.flatten(arrays)
    shapes, device = tuple((leaf.shape, _name(leaf.dtype)) for leaf in leaves), devices.current()
    chosen, recorder = tuple(options(work).items()), trace.recorder.value
    key = (kernel, static, structure, shapes, device.platform, device.id, recorder, chosen)
    with _bookkeeping:
        if (found := _programs.pop(key, None)) is not None:
            _programs[key] = found
            return found
        building = _locks.setdefault(key, threading.Lock())
    with building:
        if (found := _programs.get(key)) is None:
            bound = functools.partial(kernel, static)
            bound.__name__ = getattr(kernel, "__name__", "program")  # type: ignore[attr-defined]
            found = _build(key, jax.jit(bound), arrays, dict(chosen))
            _keep(key, found)
    return found


_name = functools.cache(str)  # NumPy takes longer to name a type than to call a small program.


def _keep(key: Hashable, compiled: Any) -> None:
    """Hold a program. When there are too many, drop the quarter that has been idle the longest."""
    with _bookkeeping:
        _programs[key] = compiled
        if len(_programs) <= MOST_PROGRAMS:
            return
        for idle in list(_programs)[: len(_programs) - MOST_PROGRAMS * 3 // 4]:
            del _programs[idle]
    with _tracing:  # JAX keeps about 2 MB of traces for each program, and can drop only all.
        jax.clear_caches()


def _build(key: Hashable, jitted: Any, arrays: tuple[Any, ...], chosen: dict[str, Any]) -> Any:
    def lower() -> Any:
        with _tracing:
            return jitted.lower(*arrays)

    lowered = None
    try:
        description = _describe(key)
    except _ForeignCodeError:
        # A user's function can change under one name, so only its trace identifies it.
        lowered = lower()
        description = f"{lowered.as_text()}{lowered.in_tree}{lowered.out_tree}{chosen}"
    # A program that reports its passes calls back into this process, and is no use to another.
    entry = None if trace.recorder.value else cache.entry(description)
    compiled = cache.load(entry) if entry else None
    if compiled is None:
        compiled = compile_lowered(lowered or lower(), chosen)
        if entry:
            cache.store(entry, compiled)
    return compiled


class _ForeignCodeError(Exception):
    """A static value holds something that this package's source does not pin down."""


def _describe(value: Any) -> str:
    """Return text that identifies a static value in any process."""
    if value is None or isinstance(value, str | int | float):
        return repr(value)
    if isinstance(value, jax.tree_util.PyTreeDef):
        node = value.node_data() or (None, None)
        return _describe((getattr(node[0], "__name__", None), node[1], value.children()))
    if isinstance(value, tuple | list):
        return f"{type(value).__name__}({','.join(map(_describe, value))})"
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        fields = [
            getattr(value, field.name) for field in dataclasses.fields(value) if field.compare
        ]
        return _describe((type(value), fields))
    module, name = getattr(value, "__module__", None) or "", getattr(value, "__qualname__", "")
    if module.startswith("entropy_jax.") and getattr(sys.modules[module], name, None) is value:
        return f"{module}:{name}"
    raise _ForeignCodeError


def options(work: Work = "batch") -> dict[str, Any]:
    """Return the compiler's options for this thread's device. They override ``XLA_FLAGS``."""
    if devices.current().platform != "cpu":
        return {}
    # XLA would drop the barriers of core.elementary, and cannot hoist a loop that has one.
    skipped = ["cse_barrier_expander", "small-while-loop-hoisting"]
    if work == "batch":  # It would also split tiny loops over cores that other batches are using.
        skipped.append("cpu-parallel-task-assigner")
    # The first three speed up the loops. The rest cut the time to compile several times over.
    wanted: dict[str, Any] = {
        "xla_disable_hlo_passes": ",".join(skipped),
        "xla_cpu_prefer_vector_width": 512,
        "xla_cpu_scheduler_type": "CPU_SCHEDULER_TYPE_MEMORY_OPTIMIZED",
        "xla_backend_optimization_level": 0 if work == "small" else 1,
        "xla_cpu_parallel_codegen_split_count": 1 if work == "small" else 2,
    }
    if jaxlib.__version__.startswith("0.10."):
        wanted["xla_cpu_use_fusion_emitters"] = False
    return wanted


def compile_lowered(lowered: Any, chosen: dict[str, Any]) -> Any:
    """Compile with those of the options that this version of XLA knows; they come and go."""
    try:
        return lowered.compile(chosen)
    except jax.errors.JaxRuntimeError:
        known = _accepted(tuple(chosen.items()))
        if known == chosen:
            raise
    return lowered.compile(known)


@functools.cache
def _accepted(options: tuple[tuple[str, Any], ...]) -> dict[str, Any]:
    def loop(start: jax.Array) -> jax.Array:
        return lax.while_loop(lambda x: x > 1, lambda x: lax.optimization_barrier(x / 2), start)

    probe = jax.jit(loop).lower(0.0)

    def known(some: dict[str, Any]) -> bool:
        try:
            probe.compile(some)
        except jax.errors.JaxRuntimeError:
            return False
        return True

    if known(dict(options)):
        return dict(options)
    return {name: value for name, value in options if known({name: value})}
