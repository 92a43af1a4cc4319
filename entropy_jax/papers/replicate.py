"""Run a paper's studies and fits, and compare them with its tables."""

import json
import sys
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from entropy_jax.papers.published import Judged, Paper, bundled_papers, labelled_results
from entropy_jax.papers.settings import StudyEntry
from entropy_jax.study.plan import bundled, units
from entropy_jax.study.plan.config import Study
from entropy_jax.study.run.machines import Progress, Threads, usable_cores
from entropy_jax.study.run.runner import Teller, run_study
from entropy_jax.study.store import manifest
from entropy_jax.study.store.csv_files import CsvTable, stream, to_csv
from entropy_jax.study.store.folder import REPORT, Folder, study_name

_COMPARISONS = ("comparison.csv", "variants.csv")


class Job(NamedTuple):
    """One study of one paper."""

    paper: Paper
    study: Study

    def compare(self, out: Path) -> list[Judged]:
        """Return the verdicts of the results in ``out``.

        The main ones are stored beside the results; failing those, the variant ones.
        """
        cells = []
        for entry in _entries(self.paper, self.study.name):
            results = labelled_results(entry, self.study, out)
            cells += self.paper.compare(entry, results)
        Folder(out).write("comparison.csv", _csv(_main(cells) or cells))
        return cells


def _main(cells: list[Judged]) -> list[Judged]:
    return [cell for cell in cells if "variant" not in cell]


def _csv(cells: list[Judged]) -> str:
    return to_csv(CsvTable(list(cells[0]), [list(cell.values()) for cell in cells]))


def _entries(paper: Paper, study: str) -> list[StudyEntry]:
    return [entry for entry in paper.spec.studies if entry.study == study]


def jobs(papers: Sequence[Paper], overrides: Mapping[str, Any]) -> list[Job]:
    """Return the papers' studies, by default at their tables' own counts of replications."""
    found = []
    for paper in papers:
        for name in dict.fromkeys(entry.study for entry in paper.spec.studies):
            cells = [cell for entry in _entries(paper, name) for cell in paper.filled(entry)]
            count = max(int(cell["replications"] or 0) for cell in cells)
            study = Study(bundled.studies()[name], {"replications": count, **overrides})
            found.append(Job(paper, study))
    return found


def job_for(study: Study) -> Job | None:
    """Return the paper that a study fills, if it is a bundled one with its own model."""
    path = bundled.studies().get(study.name)
    if path is None:
        return None
    free = dict.fromkeys(("seed", "replications", "chunk_size", "labels", "tables", "figures"))
    if Study(path).document.value | free != study.document.value | free:
        return None
    papers = (paper for paper in bundled_papers("all") if _entries(paper, study.name))
    return next((Job(paper, study) for paper in papers), None)


def _make_way(folder: Folder, cells: list[Judged]) -> None:
    """Remove the earlier comparison, and its report too if one of its values has changed."""
    paths = [folder.path / name for name in _COMPARISONS]
    old = {
        (row.get("cell"), row.get("variant")): row.get("value")
        for path in filter(Path.is_file, paths)
        for row in stream(path)
    }
    new = {(c["cell"], c.get("variant")): str(c["value"]).replace("nan", "") for c in cells}
    if any(old.get(key, value) != value for key, value in new.items()):
        folder.withdraw()
        return
    report = (REPORT, "tables/", "figures/")
    folder.remove_written(keep=tuple(name for name in folder.written() if name.startswith(report)))
    if old.keys() != new.keys() and (folder.path / REPORT).exists():
        print(
            f"{folder.path}: the earlier {REPORT} covers other tables than this run. It stays "
            f"until a new one is written, as by: entropy-jax report {folder.path}",
            file=sys.stderr,
        )


@contextmanager
def _spare_thread() -> Iterator[Executor]:
    """Yield a thread for the cores that are idle while a study ends and is summarised."""
    pool = ThreadPoolExecutor(1)
    try:
        yield pool
    finally:
        pool.shutdown(cancel_futures=True)


def _compile_ahead(study: Study, machine: Threads, pool: Executor) -> None:
    """Have the pool compile a study's programs, if they will run on this process's cores."""
    from entropy_jax.programs import devices
    from entropy_jax.study.run.ahead import compiling_ahead

    if type(machine) is Threads and usable_cores() > 1 and not devices.cards(machine.device):
        firsts = units.tasks({unit: [range(1)] for unit in study.units}, study.spec.chunk_size)
        list(compiling_ahead(firsts, pool, devices.available("cpu")[0]))


def replicate(
    papers: Sequence[Paper],
    work: Sequence[Job],
    out: Path,
    *,
    overwrite: bool,
    progress: Progress,
    tell: Teller = lambda _: None,
    machine: Threads | None = None,
) -> list[Judged]:
    """Run each job into its own folder under ``out``, and return one comparison for them all.

    The papers' fits join it. It is written to comparison.csv, the verdicts of any
    variants to variants.csv, and the numbers behind illustrations to figure-data/<paper>.json.
    """
    # These load JAX, which looking up a job must not.
    from entropy_jax.papers.fixed_fits import compare_fits
    from entropy_jax.papers.illustrations import illustrate

    folder, cells = Folder(out), []
    illustrated = {
        f"figure-data/{study_name(paper.spec.name)}.json": paper
        for paper in papers
        if paper.spec.illustrations
    }
    studies, machine = {job.study.name: job.study for job in work}, machine or Threads()

    def beside_studies() -> tuple[list[Judged], dict[str, str]]:
        fits = [cell for paper in papers for cell in compare_fits(paper)]
        return fits, {name: json.dumps(illustrate(x, studies)) for name, x in illustrated.items()}

    with folder.locked(), _spare_thread() as spare:
        folder.require_own(*_COMPARISONS, REPORT, *illustrated)
        for job in work[1:]:
            if overwrite or not (out / study_name(job.study.name) / manifest.FILE).exists():
                _compile_ahead(job.study, machine, spare)
        rest = spare.submit(beside_studies)
        for job in work:
            place = out / study_name(job.study.name)
            try:
                run_study(
                    job.study,
                    place,
                    overwrite=overwrite,
                    progress=progress,
                    tell=tell,
                    machine=machine,
                )
            except (KeyboardInterrupt, OSError):
                if (out / "comparison.csv").exists():
                    stale = "comparison.csv, and any report, still show the last finished run"
                    print(f"{out}: {stale}. Run this again to renew them.", file=sys.stderr)
                raise
            cells += job.compare(place)
        fits, files = rest.result()
        cells += fits
        order = [cell["cell"] for paper in papers for cell in paper.cells]
        cells.sort(key=lambda cell: order.index(cell["cell"]))
        main, variants = _main(cells), [cell for cell in cells if "variant" in cell]
        parts = {"comparison.csv": main, "variants.csv": variants}
        files |= {name: _csv(part) for name, part in parts.items() if part}
        _make_way(folder, cells)
        for name, content in files.items():
            folder.write(name, content)
    return main
