"""A paper's published cells, and the mapping of our results onto them."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from entropy_jax.data.document import Document, read_document
from entropy_jax.papers.settings import PaperEntry, PaperSpec, StudyEntry
from entropy_jax.papers.verdict import Ours, judge
from entropy_jax.specs.errors import InputError, SettingError, suggest
from entropy_jax.study.plan import bundled
from entropy_jax.study.plan.axes import value_text
from entropy_jax.study.plan.config import Study
from entropy_jax.study.store.csv_files import stream
from entropy_jax.study.summary.summarise import counted_rows, read_rows

COLUMNS = (
    "cell", "published", "value", "mcse", "band", "verdict", "note",
    "paper", "table", "estimator", "condition", "parameter", "statistic", "n_used", "n_run",
)  # fmt: skip
VARIANT_COLUMNS = (*COLUMNS, "variant")
Fields = Mapping[str, str]
Judged = dict[str, Any]
"""A row of comparison.csv or, if it has a ``variant``, of variants.csv."""


def fields_of(cell: Mapping[str, Any]) -> dict[str, str]:
    """Return a cell's estimator, parameter and statistic, with the parts of its condition."""
    condition = dict(part.split("=", 1) for part in cell["condition"].split(";") if part)
    return {name: cell[name] for name in ("estimator", "parameter", "statistic")} | condition


def _has(cell: Fields, where: Mapping[str, list[Any]], variant: str = "") -> bool:
    """Return whether each named field of a published cell has one of the given values."""
    fields = fields_of(cell) | {"table": cell["table"], "variant": variant}
    return all(fields.get(name, "") in map(value_text, values) for name, values in where.items())


@dataclass(frozen=True)
class Paper:
    """A paper's settings, and the published cells of the tables that they list."""

    document: Document
    spec: PaperSpec
    cells: tuple[Fields, ...]

    @classmethod
    def read(cls, path: Path) -> "Paper":
        """Read a paper file, and check that each listed cell is mapped exactly once."""
        document = read_document(path)
        with document.located():
            spec = PaperSpec.parse(document.value)
            records = stream(path.parent / spec.published, ["cell", "table"], "Check its columns.")
            cells = tuple(row for row in records if row["table"] in spec.tables)
            paper = cls(document, spec, cells)
            paper._check_mapping()
        return paper

    def _check_mapping(self) -> None:
        claims: Counter[tuple[str | None, str]] = Counter()
        for section in ("studies", "fits"):
            for index, entry in enumerate(getattr(self.spec, section)):
                if not (cells := self.filled(entry)):
                    problem = "this fills no published cell. Check its tables and labels."
                    raise SettingError((section, index), problem)
                claims.update((entry.variant, cell["cell"]) for cell in cells)
        for key in [*((None, cell["cell"]) for cell in self.cells), *claims]:
            if claims[key] != 1:
                place = f" in the variant '{key[0]}'" if key[0] else ""
                problem = f"{key[1]} is mapped {claims[key]} times{place}. Map it once."
                raise SettingError("studies", problem)

    def only(self, tables: Sequence[str]) -> "Paper":
        """Return the part of the paper that these tables need, without its figures."""
        for name in tables:
            if name not in self.spec.tables:
                advice = f"Choose from {', '.join(self.spec.tables)}."
                raise InputError(f"{self.spec.name} has no table '{name}'. {advice}")
        part = replace(self, cells=tuple(c for c in self.cells if c["table"] in tables))
        kept = {
            "tables": {name: one for name, one in self.spec.tables.items() if name in tables},
            "studies": [entry for entry in self.spec.studies if part.filled(entry)],
            "fits": [entry for entry in self.spec.fits if part.filled(entry)],
        }
        spec = self.spec.model_copy(update=kept | {"figures": [], "illustrations": []})
        return replace(part, spec=spec)

    def filled(self, entry: PaperEntry) -> list[Fields]:
        """Return the cells that an entry is to fill."""
        return [cell for cell in self.cells if _has(cell, entry.selection)]

    def compare(self, entry: PaperEntry, results: Iterable[tuple[Fields, Ours]]) -> list[Judged]:
        """Return a verdict for each of the entry's cells, from labelled results."""
        found: dict[frozenset[tuple[str, str]], list[Ours]] = {}
        for fields, ours in results:
            found.setdefault(frozenset(fields.items()), []).append(ours)
        variant = entry.variant or self.spec.main_variant or ""
        columns = COLUMNS if entry.variant is None else VARIANT_COLUMNS
        rows = []
        for cell in self.filled(entry):
            candidates = found.get(frozenset(fields_of(cell).items()), [])
            if len(candidates) != 1:
                problem = f"{len(candidates)} results map to {cell['cell']}. Exactly one must."
                section = "studies" if isinstance(entry, StudyEntry) else "fits"
                index = getattr(self.spec, section).index(entry)
                raise self.document.explain(SettingError((section, index), problem))
            ours = candidates[0]
            count = int(cell["replications"]) if cell["replications"] else None
            band, verdict, remark = judge(cell["published"], count, ours)
            notes = [note.note for note in self.spec.notes if _has(cell, note.where, variant)]
            row = {**cell, **ours._asdict(), "band": band, "verdict": verdict}
            row |= {"note": "; ".join(filter(None, [remark, *notes]))}
            row |= {"paper": self.spec.name, "variant": variant}
            rows.append({column: row[column] for column in columns})
        return rows


def labelled_results(entry: StudyEntry, study: Study, folder: Path) -> list[tuple[Fields, Ours]]:
    """Label each row of a study's summary as the paper would."""
    natures = {statistic.name: statistic.nature for statistic in study.spec.statistics}
    results: list[tuple[Fields, Ours]] = []
    axes = study.spec.sweep
    for row in counted_rows(partial(read_rows, folder, axes), axes):
        fields = {name: row[name] for name in ("estimator", "parameter", "statistic")}
        fields |= {name: row[axis] for name, axis in entry.conditions.items()}
        extra = entry.constants | entry.estimators.get(row["estimator"], {})
        fields |= {name: value_text(value) for name, value in extra.items()}
        value, mcse = (float(row[name] or "nan") for name in ("value", "mcse"))
        used, nature = int(row["n_used"]), natures[row["statistic"]]
        run, ratio = int(row["n_run"]), float(row.get("variance_ratio") or 1)
        results.append((fields, Ours(value, mcse, used, nature, n_run=run, variance_ratio=ratio)))
    return results


def bundled_papers(name: str) -> list[Paper]:
    """Return the named paper, or every one for ``all``."""
    known = bundled.papers()
    if name != "all" and name not in known:
        raise InputError(f"There is no paper '{name}'. {suggest(name, [*known, 'all'])}")
    return [Paper.read(path) for key, path in known.items() if name in ("all", key)]
