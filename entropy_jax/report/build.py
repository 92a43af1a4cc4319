"""Build the report of a study's folder, or of a replication's, from what it stores."""

import io
import json
from collections.abc import Iterator, Sequence
from pathlib import Path

from ruamel.yaml import YAML

from entropy_jax.report.compared import Compared, read_compared, tally
from entropy_jax.report.figures import canvas
from entropy_jax.report.figures.canvas import Picture
from entropy_jax.report.figures.coverage import coverage
from entropy_jax.report.figures.distributions import distributions, normality
from entropy_jax.report.figures.lettering import short
from entropy_jax.report.figures.overviews import overviews
from entropy_jax.report.figures.papers import against_published, from_data
from entropy_jax.report.figures.sweeps import named_figures, power_curves, sweep
from entropy_jax.report.formats import counted, spanned
from entropy_jax.report.page import Block, Facts, Fold, Page, Prose, Section, write_page
from entropy_jax.report.run import Run
from entropy_jax.report.tables.papers import differing_table, published_tables, totals_table
from entropy_jax.report.tables.studies import FitCounts
from entropy_jax.report.tables.summaries import default_tables, named_tables, paired_differences
from entropy_jax.report.tables.table import Table
from entropy_jax.specs.errors import InputError
from entropy_jax.study.store import manifest
from entropy_jax.study.store.folder import REPORT, Folder, study_name

_MOST_AXES = 6
_LONGEST_LISTING = 20_000
_RULE = (
    "A simulated cell matches if ours is within its band of the published value: three standard "
    "errors of the difference, plus half a unit of the last printed digit. For a fit to fixed data "
    "the band is one unit of that digit. A match is weak if the band is wider than the value."
)


def build_report(path: Path) -> Path:
    """Write ``report.html``, ``figures/`` and ``tables/``, and return the page's path."""
    manifest.require_beside_replications(path)
    study = (path / manifest.FILE).is_file()
    if not study and not (path / "comparison.csv").is_file():
        inside = next(iter(sorted(path.glob(f"*/{manifest.FILE}"))), None)
        example = f", such as {inside.parent}" if inside else ""
        raise InputError(
            f"{path}: there is no {manifest.FILE} or comparison.csv. "
            f"Name a folder that run, or a finished replicate, wrote{example}."
        )
    folder = Folder(path)
    with folder.locked(), canvas.styled():
        folder.require_own(REPORT)
        write_page(folder, _study_page(Run(path)) if study else _replication_page(path))
    return path / REPORT


def _study_page(run: Run) -> Page:
    fitted, papers = FitCounts(run), read_compared(run.path)
    axes = run.varied
    sweeps: list[Block] = [sweep(run, axis, 4) for axis in axes[:_MOST_AXES]]
    if len(axes) > _MOST_AXES:
        sweeps.append(Prose(canvas.left_out(_MOST_AXES, len(axes), "axes")))
    published: list[Block] = [Prose(_RULE, "key")] if papers else []
    for paper in papers:
        published += [Prose(paper.spec.citation, "citation")]
        published += [against_published([paper], "published"), *_tables(paper)]
    named: list[Block] = [*named_tables(run, fitted), *named_figures(run)]
    if missing := len(run.spec.tables) + len(run.spec.figures) - len(named):
        named.append(Prose(f"No fit gave a value for {missing} of these yet.", "warning"))
    summary: list[Block] = [*default_tables(run, fitted)]
    nothing = Prose("No fit gave an estimate to draw.")
    no_intervals = Prose("No fit in the middle cell has both a standard error and a true value.")
    return Page(
        run.spec.name,
        _introduction(run, fitted),
        [
            Section("Tables and figures", named),
            Section("Summary", summary or [Prose("No replication is stored yet.")]),
            Section("Against published", published),
            Section("Failures", [Prose(fitted.sentence), fitted.by_estimator(), fitted.by_cell()]),
            Section("Differences", [paired_differences(run, fitted)]),
            Section("Power", [*power_curves(run, 4)]),
            Section("Sweeps", [*overviews(run), *sweeps]),
            Section("Distributions", [distributions(run, 3) or nothing, normality(run, 3)]),
            Section("Coverage", [coverage(run, 4) or no_intervals]),
            Section("Settings", [_provenance(run), _listing(run)]),
        ],
    )


def _introduction(run: Run, fitted: FitCounts) -> list[Block]:
    spec, study = run.spec, run.study
    facts = {
        "Design": spec.design.kind,
        "Estimators": short(", ".join(spec.estimators), 200),
        "Cells": f"{len(study.cells):,}",
        "Replications": spanned(cell.replications for cell in run.cells.values()),
        "Seed": "swept" if "seed" in run.axes else str(spec.seed),
    }
    unfinished = (
        f"This run is unfinished: {fitted.fits:,} of {run.fits:,} fits are stored, and the "
        "page covers those. Run the study again to go on."
    )
    imprecise = (
        f"{counted(fitted.at_ceiling, 'cell')} reached the ceiling before the precision. "
        "The last column of failures.csv says which. Raise replications to go on."
    )
    return [
        Prose(spec.description, "lead") if spec.description else None,
        Prose(unfinished, "warning") if fitted.fits < run.fits else None,
        Prose(imprecise, "warning") if fitted.at_ceiling else None,
        *(Prose(str(one), "warning") for one in study.cautions),
        Facts(facts),
    ]


def _provenance(run: Run) -> Facts:
    record = run.manifest
    versions = ", ".join(f"{name} {version}" for name, version in record["versions"].items())
    return Facts(
        {"Device": record["device"] or "–", "Precision": record["precision"], "Versions": versions}
    )


def _listing(run: Run) -> Block:
    source = run.manifest["source"]
    if len(json.dumps(source)) > _LONGEST_LISTING:
        return Prose(f"The study is too long to list here. It is in {manifest.FILE}.")
    yaml, text = YAML(typ="safe", pure=True), io.StringIO()
    yaml.sort_base_mapping_type_on_output = False  # type: ignore[assignment]
    yaml.width = 100
    yaml.dump(source, text)
    return Prose(text.getvalue(), "listing")


def _tables(paper: Compared) -> Iterator[Block]:
    yield from published_tables(paper)
    if differing := differing_table(paper):
        count = counted(len(differing.rows), "cell")
        yield Fold(f"What differs, and by how much: {count}", [differing])


def _replication_page(path: Path) -> Page:
    papers = read_compared(path)
    if not papers:
        raise InputError(f"{path / 'comparison.csv'}: there are no cells. Run replicate again.")
    cells = [cell for paper in papers for cell in paper.cells]
    lead: list[Block] = [
        Prose(f"{tally(cells)}.", "lead"),
        totals_table(papers),
        against_published(papers, "replication"),
        Prose(_RULE, "key"),
    ]
    title = "Replication of " + (
        papers[0].spec.title if len(papers) == 1 else f"{len(papers)} papers"
    )
    return Page(title, lead, [_paper_section(path, paper) for paper in papers])


def _paper_section(path: Path, paper: Compared) -> Section:
    names = dict.fromkeys(entry.study for entry in paper.spec.studies)
    places = {name: path / study_name(name) for name in names}
    studies = {name: Run(at) for name, at in places.items() if (at / manifest.FILE).is_file()}
    figures = list(_redrawn(path, paper, studies))
    blocks: list[Block] = [Prose(paper.spec.citation, "citation")]
    blocks += [Prose(f"{tally(paper.cells)}."), *_tables(paper)]
    blocks += (
        [Prose("The paper's figures, from our results", "heading"), *figures] if figures else []
    )
    blocks += [Prose("The studies", "heading")] if names else []
    main = {entry.study for entry in paper.spec.studies if entry.variant is None}
    for name in names:
        absent = Prose(f"The folder of {name} is not beside this page, so it is not shown.")
        blocks.append(_outline(name, studies[name], name in main) if name in studies else absent)
    return Section(paper.spec.title, blocks)


def _redrawn(path: Path, paper: Compared, studies: dict[str, Run]) -> Sequence[Picture]:
    name, pictures = paper.spec.name, []
    source = path / "figure-data" / f"{study_name(name)}.json"
    try:
        entries = json.loads(source.read_bytes()) if source.is_file() else []
    except ValueError:
        raise InputError(f"{source}: this is damaged. Run replicate again.") from None
    pictures += [from_data(name, entry) for entry in entries]
    for one in paper.spec.figures:
        if one.study in studies:
            picture = distributions(
                studies[one.study],
                4,
                name=f"{name}-{one.name}",
                caption=f"{one.name}. {one.caption}",
                parameters=one.parameters,
                shaded=(one.lower, one.upper),
            )
            pictures += [picture] if picture else []
    return sorted(pictures, key=lambda picture: picture.name)


def _outline(name: str, run: Run, figures: bool) -> Fold:
    """Return a study's failures, and if asked one row of each kind of figure."""
    fitted = FitCounts(run)
    axis = next(iter(run.varied), None)
    troubled = set(fitted.total) - {"converged"}
    parts: list[Table | Picture | None] = [
        (fitted.by_cell() or fitted.by_estimator()) if troubled else None
    ]
    if figures:
        parts += [sweep(run, axis, 1) if axis else None]
        parts += [distributions(run, 1), coverage(run, 1)]
    named = [part._replace(name=f"{name}-{part.name}") for part in parts if part]
    full = Prose(f"For the full report, run in this folder: entropy-jax report {run.path.name}")
    return Fold(f"{name}. {fitted.sentence}", [*_introduction(run, fitted), *named, full])
