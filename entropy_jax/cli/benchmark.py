"""The command that times this machine's GPU against its CPU."""

import platform
import sys
from collections import Counter
from importlib import metadata
from typing import Annotated

import typer

from entropy_jax import __version__
from entropy_jax.report.formats import counted
from entropy_jax.report.tables.table import Table, to_markdown
from entropy_jax.specs.errors import InputError

CASES = (
    ("GME, 4 coefficients", "collinearity", "gme", 30),
    ("GME-NLP, 3 equations", "marsh-sample-size", "gme-nlp", 100),
    ("Iterated FM, 4 inputs", "balcombe-four-inputs", "fm", 100),
)
_LONGEST = 600


def benchmark(
    seconds: Annotated[
        float, typer.Option(metavar="S", help="How long to time each study on each device.")
    ] = 4.0,
) -> None:
    """Time three studies on this machine's GPU and CPU, and check that they agree."""
    if not 0 < seconds <= _LONGEST:
        raise InputError(f"--seconds {seconds:g}: give a time above 0, and at most {_LONGEST}.")
    from entropy_jax.programs import devices
    from entropy_jax.study.run import benchmark as engine
    from entropy_jax.study.run.machines import usable_cores

    cards = Counter(str(card.device_kind) for card in devices.cards(None))
    header = ["Study", "Rows", "CPU start-up, s", "CPU fits/s"]
    if cards:
        header += ["GPU start-up, s", "GPU fits/s", "GPU / CPU", "Largest difference"]
    rows, differing = [], []
    for case in map(engine.Case._make, CASES):
        print(f"Timing {case.title}", file=sys.stderr)
        timings = [engine.measure(case, kind, seconds) for kind in ["cpu", None][: 1 + bool(cards)]]
        row = [case.title, str(case.n)]
        for timing in timings:
            row += [f"{timing.start_up:.1f}", f"{timing.per_second:,.0f}"]
        if cards:
            cpu, gpu = timings
            found = engine.compare(cpu.fits, gpu.fits)
            row += [f"{gpu.per_second / cpu.per_second:.2f}", f"{found.largest:.0e}"]
            differing += [f"{case.title}, {counted(found.differing, 'fit')}"] * bool(
                found.differing
            )
        rows.append(row)
    system = f"{platform.system()} {platform.machine()}, Python {platform.python_version()}"
    title = f"entropy-jax {__version__}, JAX {metadata.version('jax')}, {system}, float64"
    names = ", ".join(f"{count} × {name}" for name, count in cards.items())
    used = f"CPU: {counted(usable_cores(), 'core')}. GPU: {names or 'none'}."
    print(to_markdown(Table(header, rows, title=title, notes=[("", used)])))
    if differing:
        print(f"The devices DISAGREE: {'; '.join(differing)}. Run studies with --device cpu.")
        raise typer.Exit(1)
    if cards:
        print(f"The devices agree on the first {engine.COMPARED} fits of each study.")
    else:
        print("JAX finds no GPU to compare with. An NVIDIA card needs entropy-jax[cuda].")
