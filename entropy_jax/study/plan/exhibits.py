"""Check a study's tables, figures and labels before anything is fitted."""

from collections.abc import Iterator, Mapping, Sequence

from entropy_jax.specs.errors import Caution, NoEffect, Path, SettingError, suggest, within
from entropy_jax.specs.mathematics import BETWEEN_DOLLARS, formula
from entropy_jax.specs.study import StudySpec
from entropy_jax.study.plan.layouts import Contents
from entropy_jax.study.plan.units import Cell


def check_exhibits(spec: StudySpec, cells: Sequence[Cell]) -> list[Caution]:
    """Refuse a table or figure that cannot be made, and return the cautions about wording."""
    contents = Contents(spec, cells)
    wordings: dict[Path, str | None] = {("labels", k): text for k, text in spec.labels.items()}
    for name, table in spec.tables.items():
        with within("tables", name):
            contents.table(table)
        wordings["tables", name, "caption"] = table.caption
    for name, figure in spec.figures.items():
        with within("figures", name):
            contents.figure(figure)
        wordings["figures", name, "caption"] = figure.caption
    return [*label_cautions(contents, spec.labels), *wording_cautions(wordings)]


def label_cautions(contents: Contents, labels: Mapping[str, str]) -> Iterator[Caution]:
    """Warn of labels for what the study lacks, and refuse one label for two rivals."""
    if not labels:
        return
    values = contents.values
    named = {field: texts for field, texts in values.items() if not contents.numbers(field, texts)}
    for texts in named.values():
        printed: dict[str, str] = {}
        for text in texts:
            if (other := printed.setdefault(labels.get(text, text), text)) != text:
                problem = f"'{other}' and '{text}' would look the same. Give each its own label."
                raise SettingError(("labels", text if text in labels else other), problem)
    known = [*values, *(text for texts in named.values() for text in texts)]
    known += [one.name for unit in contents.cells[0].units for one in unit.parameters]
    for name in labels:
        if name not in known:
            problem = "this has no effect, since no axis, estimator, parameter or statistic has"
            yield NoEffect(("labels", name), f"{problem} this name. {suggest(name, known)}")


def wording_cautions(wordings: Mapping[Path, str | None]) -> Iterator[Caution]:
    """Warn of mathematics that will be printed as it was typed."""
    for path, text in wordings.items():
        for match in BETWEEN_DOLLARS.finditer(text or ""):
            try:
                formula(match[1])
            except ValueError as error:
                problem = f"{match[0]} is printed as text, not as mathematics, since {error}."
                yield Caution(path, f"{problem} Use letters, Greek, _, ^ and the common symbols.")
