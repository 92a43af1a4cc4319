"""The ``entropy-jax`` command. Each command imports what it needs, so that help is instant."""

import atexit
import gc
import sys
from typing import Annotated

import typer

from entropy_jax import __version__
from entropy_jax.cli import balance, benchmark, fit, inspect, studies
from entropy_jax.specs.errors import InputError

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for command in studies.COMMANDS:
    app.command()(command)
app.command()(fit.fit)
app.command()(balance.balance)
app.command("list")(inspect.catalogue)
app.command()(inspect.validate)
app.command()(inspect.schema)
app.command()(benchmark.benchmark)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"entropy-jax {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_print_version, is_eager=True, help="Print the version."
        ),
    ] = False,
) -> None:
    """Monte Carlo studies and fits of entropy estimators."""


def main(arguments: list[str] | None = None) -> None:
    """Run the command, and exit with 0 when done, 2 for faulty input and 1 for anything else."""
    # Importing and tracing make many objects and little garbage. Searching them takes seconds.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")  # Not every console has Γ and ±.
    try:
        app(arguments, prog_name="entropy-jax")
    except InputError as error:
        print(error, file=sys.stderr)
        sys.exit(2)
    except OSError as error:
        print(f"{error}. Finished work is kept: the same command goes on from it.", file=sys.stderr)
        sys.exit(1)
