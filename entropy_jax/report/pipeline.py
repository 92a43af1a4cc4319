"""Take a study or a paper from its file to its report."""

import os
import sys
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from entropy_jax.papers import replicate as papers
from entropy_jax.papers.published import bundled_papers
from entropy_jax.report.compared import Compared, read_compared
from entropy_jax.report.progress import progress_bar
from entropy_jax.report.results import Results
from entropy_jax.specs.errors import InputError
from entropy_jax.study.plan.config import Study
from entropy_jax.study.plan.plugins import load_plugins
from entropy_jax.study.plan.shards import WHOLE, Shard
from entropy_jax.study.run import machines
from entropy_jax.study.run.account import Account, aligned
from entropy_jax.study.run.merge import merge as merge_shards
from entropy_jax.study.run.runner import run_study
from entropy_jax.study.store.folder import study_name

PathLike = str | os.PathLike[str]


def run(
    study: PathLike | Mapping[str, Any] | Study,
    *,
    out: PathLike | None = None,
    replications: int | None = None,
    seed: int | None = None,
    overrides: Mapping[str, Any] | None = None,
    overwrite: bool = False,
    report: bool = True,
    progress: bool = True,
    workers: int | None = None,
    scheduler: str | None = None,
    shard: str | None = None,
    device: str | None = None,
    dtype: str = "float64",
    plugins: Sequence[PathLike] = (),
) -> Results:
    """Run a study, and return its results.

    ``study`` is a YAML file, a bundled name, a mapping or a :class:`Study`. ``overrides`` replaces
    settings by dotted path. Results go to ``out``, by default ``results/<name>``; what is already
    there is not computed again, even if the study has been revised, and ``overwrite`` starts
    afresh. With ``report`` the folder also gets ``report.html``, ``figures/`` and ``tables/``.

    The work runs on this process's threads, in ``workers`` local processes, or on the Dask cluster
    of the ``scheduler`` at an address. ``shard="2/8"`` computes one part of it, for ``entropy-jax
    merge``. ``device`` is ``"cpu"`` or ``"gpu"``, and ``dtype`` may be ``"float32"``. ``plugins``
    are Python files that are run first, here and in every worker.
    """
    plugins = [plugins] if isinstance(plugins, str | os.PathLike) else plugins
    load_plugins(plugins)
    checked, part = check(study, replications, seed, overrides), Shard.parse(shard)
    for text in checked.warnings:
        warnings.warn(text, stacklevel=2)
    folder = folder_for(checked, out, part)
    fits = sum(map(len, part.shares(checked).values()))
    with (
        machines.connect(
            workers=workers, scheduler=scheduler, device=device, plugins=plugins
        ) as machine,
        progress_bar(checked.name, fits, progress) as advance,
    ):
        run_study(
            checked,
            folder,
            overwrite=overwrite,
            progress=advance,
            tell=_tell if progress else lambda _: None,
            machine=machine,
            shard=part,
            dtype=dtype,
        )
    if part == WHOLE:
        _compare(checked, folder)
        if report:
            write_report(folder)
    return Results(folder)


def folder_for(study: Study, out: PathLike | None, shard: Shard) -> Path:
    """Return the folder that :func:`run` would write to."""
    if out is not None:
        return Path(out)
    folder = Path("results", study_name(study.name))
    return folder if shard == WHOLE else folder / f"shard-{shard.number}-of-{shard.total}"


def _tell(account: Account) -> None:
    print(aligned(account.lines()), file=sys.stderr)


def check(
    study: PathLike | Mapping[str, Any] | Study,
    replications: int | None,
    seed: int | None,
    overrides: Mapping[str, Any] | None,
) -> Study:
    """Return the study that :func:`run` would run."""
    return Study(study, {**(overrides or {}), **_given(replications=replications, seed=seed)})


def merge(shards: Sequence[Path], out: Path, *, overwrite: bool) -> Results:
    """Join the folders of a study's shards, and return the results of the whole."""
    _compare(merge_shards(shards, out, overwrite=overwrite).study, out)
    return Results(out)


def _compare(study: Study, folder: Path) -> None:
    if (job := papers.job_for(study)) is not None:
        job.compare(folder)


def load(path: PathLike) -> Results:
    """Return the results that a run stored in a folder."""
    return Results(path)


def replicate(
    name: str,
    out: Path,
    *,
    tables: Sequence[str],
    replications: int | None,
    seed: int | None,
    overwrite: bool,
    workers: int | None = None,
    device: str | None = None,
) -> list[Compared]:
    """Run the studies of a bundled paper, or of ``all``, and return each paper's verdicts."""
    if tables and name == "all":
        raise InputError("--table needs one paper. Name it, as in: replicate marsh --table 1")
    chosen = [paper.only(tables) if tables else paper for paper in bundled_papers(name)]
    work = papers.jobs(chosen, _given(replications=replications, seed=seed))
    with (
        machines.connect(workers=workers, device=device) as machine,
        progress_bar(name, sum(job.study.fits for job in work), True) as advance,
    ):
        papers.replicate(
            chosen, work, out, overwrite=overwrite, progress=advance, tell=_tell, machine=machine
        )
    return read_compared(out)


def write_report(path: Path) -> Path:
    """Build the report of a study's folder, or of a replication's, and return the page's path."""
    from entropy_jax.report.build import build_report  # matplotlib is slow to import.

    return build_report(path)


def _given(**settings: int | None) -> dict[str, int]:
    return {name: value for name, value in settings.items() if value is not None}
