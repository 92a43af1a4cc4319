"""Commands that run studies."""

import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from entropy_jax.cli.fit import Plugins, print_warnings
from entropy_jax.cli.replay import replay
from entropy_jax.specs.errors import InputError

if TYPE_CHECKING:
    from entropy_jax.study.summary.results import Results

Replications = Annotated[int | None, typer.Option(metavar="N", help="Replications in each cell.")]
Seed = Annotated[int | None, typer.Option(metavar="S", help="The seed of the random streams.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Discard stored results first.")]
NoReport = Annotated[bool, typer.Option("--no-report", help="Skip the figures and report.html.")]
Workers = Annotated[
    int | None, typer.Option(metavar="N", help="Local processes; by default threads.")
]


def _keep_off_the_gpu(device: str | None) -> str | None:
    """Keep JAX from starting CUDA at all, which a plugin would do as it loads.

    That cannot be undone, so ``ej.run`` does not do it to its caller's process.
    """
    if device == "cpu":
        from entropy_jax.study.run import worker

        worker.confine(worker.CPU_ONLY)
    return device


Device = Annotated[
    str | None,
    typer.Option(
        metavar="cpu|gpu", callback=_keep_off_the_gpu, help="By default a GPU if JAX finds one."
    ),
]


def run(
    study: Annotated[str, typer.Argument(help="A YAML file, or a bundled study.")],
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="By default results/<name>.")
    ] = None,
    replications: Replications = None,
    seed: Seed = None,
    settings: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="PATH=VALUE", help="Replace a setting; repeatable."),
    ] = None,
    no_report: NoReport = False,
    overwrite: Overwrite = False,
    workers: Workers = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Use this Dask cluster.")
    ] = None,
    shard: Annotated[
        str | None, typer.Option(metavar="I/N", help="Compute part I of N, for merge.")
    ] = None,
    device: Device = None,
    dtype: Annotated[
        str, typer.Option(metavar="TYPE", help="Fit in float64 or float32.")
    ] = "float64",
    plugins: Plugins = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Print the cost and what is reused, and stop.")
    ] = False,
) -> None:
    """Run a study. Running it again, even revised, reuses the stored results."""
    from entropy_jax.report import pipeline

    overrides = dict(_assignment(text) for text in settings or ())
    if dry_run:
        from entropy_jax.study.plan.shards import Shard
        from entropy_jax.study.run import preview, runner

        pipeline.load_plugins(plugins or ())
        checked = pipeline.check(study, replications, seed, overrides)
        part = Shard.parse(shard)
        folder = pipeline.folder_for(checked, out, part)
        account = runner.forecast(checked, folder, overwrite=overwrite, shard=part, dtype=dtype)
        print_warnings(checked.warnings)
        print(preview.dry_run(checked), account, sep="\n")
        return
    with warnings.catch_warnings(action="default", category=UserWarning):
        warnings.showwarning = lambda message, *_, **__: print_warnings([message])
        results = pipeline.run(
            study,
            out=out,
            replications=replications,
            seed=seed,
            overrides=overrides,
            overwrite=overwrite,
            report=False,  # The numbers are printed first, and the figures drawn after.
            workers=workers,
            scheduler=scheduler,
            shard=shard,
            device=device,
            dtype=dtype,
            plugins=plugins or (),
        )
    if results.manifest["shard"]:
        print(f"Shard {results.manifest['shard']} is done. Join the shards with entropy-jax merge.")
        print(f"Results: {results.path}")
    else:
        _show(results, no_report)


def merge(
    shards: Annotated[list[Path], typer.Argument(metavar="DIR...", help="Every shard's folder.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the whole study.")],
    no_report: NoReport = False,
    overwrite: Overwrite = False,
    plugins: Plugins = None,
) -> None:
    """Join the shards of one study."""
    from entropy_jax.report import pipeline

    pipeline.load_plugins(plugins or ())
    _show(pipeline.merge(shards, out, overwrite=overwrite), no_report)


def _show(results: "Results", no_report: bool) -> None:
    from entropy_jax.report import terminal

    print(terminal.summary_text(results.path, list(results.manifest["study"]["sweep"])))
    print_warnings(terminal.failure_lines(results.path))
    print(f"Results: {results.path}", flush=True)
    if not no_report:
        report(results.path)


def replicate(
    paper: Annotated[str, typer.Argument(help="A bundled paper, or all.")] = "all",
    out: Annotated[Path, typer.Option(metavar="DIR", help="The results folder.")] = Path("results"),
    tables: Annotated[
        list[str] | None, typer.Option("--table", metavar="T", help="Only this table; repeatable.")
    ] = None,
    replications: Replications = None,
    seed: Seed = None,
    no_report: NoReport = False,
    overwrite: Overwrite = False,
    workers: Workers = None,
    device: Device = None,
) -> None:
    """Run a paper's studies, and compare them with its tables."""
    from entropy_jax.report import pipeline, terminal

    papers = pipeline.replicate(
        paper,
        out,
        tables=tables or (),
        replications=replications,
        seed=seed,
        overwrite=overwrite,
        workers=workers,
        device=device,
    )
    for one in papers:
        print(*terminal.paper_text(one), sep="\n\n", end="\n\n")
    print(*terminal.total_lines(papers), sep="\n")
    print(f"Comparison: {out / 'comparison.csv'}", flush=True)
    if not no_report:
        report(out)


def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="What run or replicate wrote.")],
    plugins: Plugins = None,
) -> None:
    """Rebuild the tables, figures and report.html from stored results. Nothing is fitted."""
    from entropy_jax.report import pipeline

    pipeline.load_plugins(plugins or ())
    print(f"Report: {pipeline.write_report(folder)}")


def prune(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="What run or replicate wrote.")],
    plugins: Plugins = None,
) -> None:
    """Remove the stored work that the folder's study no longer names."""
    from entropy_jax.study.plan.plugins import load_plugins
    from entropy_jax.study.run import prune as engine

    load_plugins(plugins or ())
    for place, freed in engine.prune(folder):
        size = f"{freed / 1e6:,.1f} MB" if freed >= 1e5 else f"{freed:,} bytes"
        done = f"Removed {size} that the study no longer names." if freed else None
        print(f"{place}: {done or 'There is nothing to remove.'}")


def _assignment(text: str) -> tuple[str, Any]:
    from entropy_jax.data.document import parse_yaml

    path, sign, value = text.partition("=")
    if not sign:
        raise InputError(f"--set {text}: write it as dotted.path=value, such as design.n=50.")
    return path.strip(), parse_yaml(value, f"--set {path}")[0]


COMMANDS = (run, replicate, report, merge, replay, prune)
