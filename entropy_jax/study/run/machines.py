"""Where tasks run: on this process's threads, in local workers, or on a Dask cluster.

Only the process that holds the folder's lock writes to it. Workers return their chunks.
"""

import importlib.util
import multiprocessing
import os
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent import futures
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from entropy_jax.specs.errors import InputError
from entropy_jax.study.plan import memory
from entropy_jax.study.plan.config import Study
from entropy_jax.study.plan.limits import usable_cores
from entropy_jax.study.plan.units import Task, Unit
from entropy_jax.study.run import worker
from entropy_jax.study.store import chunks

Progress = Callable[[int], None]
"""Called with the number of fits that have just been finished, or were found stored."""
Receiver = Callable[[Unit, chunks.Chunk], None]
"""Called, in the caller's thread, with each chunk once it is computed and stored."""

CONNECT_SECONDS = 10
_MOST_ON_WINDOWS = 61  # The limit of ProcessPoolExecutor.


class Threads:
    """Runs tasks in this process: a compiled loop uses one core, and releases the GIL."""

    def __init__(self, device: str | None = None) -> None:
        self.device = device

    def check(self, study: Study) -> None:
        """Refuse a study that cannot fit in memory."""
        memory.threads_that_fit(study, 1)

    def chunk_bytes(self) -> int | None:
        """Return the size of chunk that suits the devices; None for the default."""
        from entropy_jax.programs import devices  # JAX loads only when there is work.

        return devices.chunk_bytes(self.device)

    def execute(
        self, study: Study, out: Path | None, tasks: Iterable[Task], receive: Receiver
    ) -> set[str]:
        """Compute the tasks, store them in any ``out``, and return the kinds of device used."""
        from entropy_jax.programs import devices
        from entropy_jax.study.run import ahead, compute

        def run(task: Task) -> list[tuple[Unit, chunks.Chunk]]:
            done = []
            for unit, chunk in compute.compute(task, self.device):
                if out is not None:
                    chunks.write_chunk(out, unit, chunk)
                done.append((unit, chunk))
            return done

        found = devices.available(self.device)
        wanted = max(usable_cores(), len(found)) if found[0].platform == "cpu" else 2 * len(found)
        threads = memory.threads_that_fit(study, wanted)
        pool = futures.ThreadPoolExecutor(threads)
        if threads > 1 and [device.platform for device in found] == ["cpu"]:
            tasks = ahead.compiling_ahead(tasks, pool, found[0])
        try:
            for done in _as_finished((pool.submit(run, task) for task in tasks), lambda: threads):
                for unit, chunk in done:
                    receive(unit, chunk)
        finally:
            pool.shutdown(cancel_futures=True)
        return {str(device.device_kind) for device in found}


class Workers(Threads):
    """Sends tasks to other processes, which can run ``slots()`` of them at once."""

    def __init__(
        self,
        device: str | None,
        pool: futures.Executor,
        slots: Callable[[], int],
        plugins: Sequence[Path],
        local: bool,
    ) -> None:
        super().__init__(device)
        self.pool, self.slots, self.plugins, self.local = pool, slots, plugins, local

    def check(self, study: Study) -> None:
        """Refuse a study that cannot fit in memory; of a cluster, only the summary is made here."""
        memory.threads_that_fit(study, *((1, self.slots()) if self.local else (0, 1)))

    def chunk_bytes(self) -> None:
        """Keep the default size, since this process does not see the workers' devices."""

    def execute(
        self, study: Study, out: Path | None, tasks: Iterable[Task], receive: Receiver
    ) -> set[str]:
        """Have the workers compute the tasks."""
        shared = worker.to_send(study, self.plugins, self.device)
        units, kinds = {unit.key: unit for unit in study.units}, set()
        sent = (self.pool.submit(worker.work, shared, worker.order_for(task)) for task in tasks)
        for kind, done in _as_finished(sent, self.slots):
            kinds.add(kind)
            for key, chunk in done:
                if out is not None:
                    chunks.write_chunk(out, units[key], chunk)
                receive(units[key], chunk)
        return kinds


def _as_finished(sent: Iterable[futures.Future], slots: Callable[[], int]) -> Iterator[Any]:
    """Yield the results, and draw on ``sent`` only as fast as keeps every slot busy."""
    running: set[futures.Future] = set()

    def collect(until: int) -> Iterator[Any]:
        while len(running) > until:
            for future in futures.wait(running, return_when=futures.FIRST_COMPLETED).done:
                running.remove(future)
                yield future.result()

    for future in sent:
        running.add(future)
        yield from collect(until=2 * slots())
    yield from collect(until=0)


@contextmanager
def connect(
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    device: str | None = None,
    plugins: Sequence[str | os.PathLike[str]] = (),
) -> Iterator[Threads]:
    """Yield what runs the tasks. Whatever it starts ends with the block."""
    if device not in (None, "cpu", "gpu"):
        raise InputError(f"--device {device}: choose cpu or gpu.")
    if workers is not None and (not isinstance(workers, int) or workers < 1):
        raise InputError(f"--workers {workers}: give a whole number of processes, from 1.")
    if sys.platform == "win32" and (workers or 0) > _MOST_ON_WINDOWS:
        raise InputError(
            f"--workers {workers}: Windows allows at most {_MOST_ON_WINDOWS}. Give fewer, or leave "
            "this out to use every core in threads."
        )
    if workers is not None and scheduler is not None:
        raise InputError("--workers starts local processes, and --scheduler uses others. Give one.")
    paths = [Path(plugin).resolve() for plugin in plugins]
    if scheduler is not None:
        with _cluster(scheduler) as (pool, slots):
            yield Workers(device, pool, slots, paths, local=False)
        return
    if workers is not None:
        with _processes(workers, _environments(device)) as pool:
            yield Workers(device, pool, lambda: workers, paths, local=True)
        return
    if device == "gpu":
        from entropy_jax.programs import devices

        devices.available(device)
    yield Threads(device)


def _environments(device: str | None) -> list[dict[str, str]]:
    """Return the variables that local workers take in turn: one card each, or none at all.

    JAX takes memory on every card that it sees, so a process that soon ends counts them.
    """
    if device == "cpu":
        return [worker.CPU_ONLY]
    if device is None and importlib.util.find_spec("jax_plugins") is None:
        return [{}]
    with _processes(1, [{}]) as pool:
        cards = pool.submit(worker.cards, device).result()
    return [{worker.VISIBLE_CARDS: card} for card in cards] or [worker.CPU_ONLY]


@contextmanager
def _processes(count: int, environments: list[dict[str, str]]) -> Iterator[futures.Executor]:
    context = multiprocessing.get_context("spawn")  # A fork after JAX has loaded can deadlock.
    lifeline, held = context.Pipe(duplex=False)
    arguments = (lifeline, context.Value("i", 0), environments)
    pool = futures.ProcessPoolExecutor(count, context, worker.start, arguments)
    try:
        yield pool
        pool.shutdown()
    except BrokenProcessPool:
        raise ChildProcessError(
            "A worker process ended abruptly: it was killed, it ran out of memory, or a script "
            'calls run(workers=...) outside if __name__ == "__main__"'
        ) from None
    finally:
        held.close()
        pool.shutdown(cancel_futures=True)
        lifeline.close()


@contextmanager
def _cluster(address: str) -> Iterator[tuple[futures.Executor, Callable[[], int]]]:
    try:
        import distributed
    except ImportError:
        raise InputError("--scheduler needs Dask. Install entropy-jax[dask].") from None
    try:
        if not address.strip():
            raise ValueError("the address is empty")
        client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(
            f"--scheduler {address}: no Dask scheduler answers there ({error}). "
            "Give the address that it printed, such as tcp://127.0.0.1:8786."
        ) from None
    with client:
        if not client.nthreads():
            print(f"warning: {address} has no workers yet. Waiting for them.", file=sys.stderr)
        try:
            yield client.get_executor(pure=False), lambda: max(sum(client.nthreads().values()), 1)
        except distributed.KilledWorker:
            raise ChildProcessError(
                "One task ended several Dask workers. Give them more memory, or set chunk_size"
            ) from None
        except (futures.CancelledError, distributed.client.ClosedClientError):
            raise ConnectionError(f"The Dask scheduler at {address} is gone") from None
