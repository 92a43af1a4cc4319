"""The command that regenerates one replication."""

import sys
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from entropy_jax.cli.fit import Plugins
from entropy_jax.report.tables.table import Table, to_text

if TYPE_CHECKING:
    from entropy_jax.study.run.replay import Refit


def replay(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="What run wrote.")],
    replication: Annotated[int, typer.Option(metavar="N", help="Its number, from 0.")] = 0,
    cell: Annotated[
        str | None, typer.Option(metavar="ID", help="A cell_id, or a cell's number from 1.")
    ] = None,
    estimator: Annotated[
        str | None, typer.Option(metavar="LABEL", help="By default all of them.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE.csv", help="By default in DIR/replay/.")
    ] = None,
    plugins: Plugins = None,
) -> None:
    """Regenerate one replication, write its data, and refit it with the solver's trace."""
    from entropy_jax.study.plan.plugins import load_plugins
    from entropy_jax.study.run import replay as engine

    load_plugins(plugins or ())
    done = engine.replay(folder, replication, cell, estimator, out)
    if done.changes:
        print(f"warning: other code made these results: {done.changes}.", file=sys.stderr)
    values = "".join(f", {path} = {value}" for path, value in done.cell.values.items())
    print(f"Replication {done.replication}{values}")
    for refit in done.refits:
        before = "not stored" if refit.stored is None else f"stored as {refit.stored.outcome(0)}"
        print(f"\n{refit.unit.label}: {refit.fresh.outcome(0)}; {before}")
        print(textwrap.indent("\n".join(_details(refit)), "  "))
    print(f"\nData: {done.data}")


def _details(refit: "Refit") -> Iterator[str]:
    """Yield a table of each solve's passes, and then the estimates or why there are none."""
    from entropy_jax.core.status import Status
    from entropy_jax.study.summary.delta import calculated_columns

    fresh, stored = refit.fresh, refit.stored
    for number, solve in enumerate(refit.solves, 1):
        yield f"Solve {number}: {solve.status.label}"
        passes = [
            [str(index), f"{value:.13g}", f"{gradient:.3g}", f"{margin:.0e}"]
            for index, (value, gradient, margin) in enumerate(solve.passes, 1)
        ]
        yield to_text(Table(["pass", "objective", "gradient", "margin"], passes, stub=0))
    if fresh.status[0] != Status.CONVERGED:
        yield Status(fresh.status[0]).advice
        return
    columns = {"estimate": fresh.estimate, "std_error": fresh.std_error, "truth": fresh.truth}
    if stored is not None:
        columns["stored"] = stored.estimate
    rows = [
        [parameter.name, *(f"{values[0, index]:.10g}" for values in columns.values())]
        for index, parameter in enumerate(refit.unit.parameters)
    ]
    chunks = [fresh] if stored is None else [fresh, stored]
    calculated = (calculated_columns(refit.unit, chunk) for chunk in chunks)
    for (name, own), *before in zip(*calculated, strict=True):
        found = [*own.values(), *(one["estimate"] for _, one in before)]
        rows.append([name, *(f"{values[0]:.10g}" for values in found)])
    yield to_text(Table(["parameter", *columns], rows))
