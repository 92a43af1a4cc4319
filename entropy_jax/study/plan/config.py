"""Load and check a study, from a file, a bundled name or a mapping."""

import os
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

from entropy_jax.data.document import Document, read_document
from entropy_jax.specs.base import plain, shown
from entropy_jax.specs.design import DesignSpec
from entropy_jax.specs.errors import InputError, SettingError, SeveralValuesError, suggest
from entropy_jax.specs.study import StudySpec
from entropy_jax.study.plan import bundled, paths, sweep
from entropy_jax.study.plan.axes import SWEEPABLE
from entropy_jax.study.plan.exhibits import check_exhibits
from entropy_jax.study.plan.inference import plan_inference
from entropy_jax.study.plan.nulls import false_nulls, null_cells
from entropy_jax.study.plan.targets import check_selection, unused_choices
from entropy_jax.study.plan.truth import excluded_truths, unclaimed_truths
from entropy_jax.study.plan.units import Unit


class Study:
    """A study whose every cell has been checked.

    ``source`` is the path of a YAML file, the name of a bundled study, a mapping with the same
    keys as the file, or another ``Study``. ``overrides`` replaces settings by dotted path. Anything
    wrong raises :class:`InputError`.
    """

    def __init__(
        self,
        source: "str | os.PathLike[str] | Mapping[str, Any] | Study | Document",
        overrides: Mapping[str, Any] | None = None,
        *,
        tables: Mapping[str, Any] | None = None,
    ) -> None:
        document = _document(source)
        if isinstance(source, Study):
            tables = source.tables
        self.tables: dict[str, dict[str, list[Any]]] = dict(tables or {})
        self._overridden = []
        for text, value in (overrides or {}).items():
            try:
                path = paths.resolve(document.value, text, may_add_names=True)
                document = replace(document, value=paths.assign(document.value, path, plain(value)))
            except SettingError as error:
                raise InputError(f"The override of {text}: {error.problem}") from None
            self._overridden.append(path)
        self.document = document
        try:
            self.spec = StudySpec.parse(document.value)
            self.cells, self._cautions = sweep.expand(document.value, self.spec, self._read_files)
            self._cautions += plan_inference(self.spec, self.units)
            most = max(cell.replications for cell in self.cells)
            self._cautions += unused_choices(self.spec, self.units, most)
            check_selection(self.spec, self.units)
            self.nulls = null_cells(self.spec, self.cells)
            self._cautions += check_exhibits(self.spec, self.cells)
        except SettingError as error:
            raise self._explain(error) from None

    @cached_property
    def cautions(self) -> list[SettingError]:
        """The settings that are allowed, and probably mistakes."""
        truths = *excluded_truths(self.units), *unclaimed_truths(self.units)
        return [*self._cautions, *truths, *false_nulls(self.spec, self.cells, self.nulls)]

    @property
    def warnings(self) -> list[str]:
        """The cautions, each with its place in the file."""
        return [str(self._explain(one)) for one in self.cautions]

    def _explain(self, error: SettingError) -> InputError:
        if isinstance(error, SeveralValuesError) and error.path[0] in SWEEPABLE:
            name = self.document.find(error.path)[1]
            values = paths.flatten(self.document.value).get(name)
            advice = f"To try each, give one here, and add sweep: {{{name}: {shown(values)}}}."
            error = SettingError(error.path, f"{error.problem} {advice}") if values else error
        if any(path[: len(error.path)] == error.path[: len(path)] for path in self._overridden):
            return InputError(f"The override of {error}")
        return self.document.explain(error)

    @property
    def name(self) -> str:
        """The study's name."""
        return self.spec.name

    @cached_property
    def units(self) -> list[Unit]:
        """Every distinct estimator and source, in the study's order."""
        return list(dict.fromkeys(unit for cell in self.cells for unit in cell.units))

    @property
    def fits(self) -> int:
        """The number of fits in the whole study; with ``precision``, the most that it can take."""
        return sum(unit.replications for unit in self.units)

    def __repr__(self) -> str:
        """Give the name and the size."""
        return f"<Study {self.name!r}: {len(self.cells):,} cells, {self.fits:,} fits>"

    def _read_files(self, design: DesignSpec) -> DesignSpec:
        """Put the contents of a design's file in place of its name: draws depend on those."""
        if data := design.file_of_columns():
            if (key := data.model_dump_json(exclude_defaults=True)) not in self.tables:
                from entropy_jax.data.tables import read_numeric

                try:
                    self.tables[key] = read_numeric(self.document.folder / str(data.file), data)
                except InputError as error:
                    raise SettingError("data", str(error)) from None
            return design.with_columns(self.tables[key])
        regressors = getattr(design, "regressors", None)
        if regressors is None or regressors.data is None:
            return design
        from entropy_jax.data.tables import read_regressors  # pandas is slow to import.

        names = design.drawn()
        table = self.tables.get(regressors.data, {})
        if not set(names) <= set(table):
            try:
                table = table | read_regressors(self.document.folder / regressors.data, names)
            except InputError as error:
                raise SettingError(("regressors", "data"), str(error)) from None
            self.tables[regressors.data] = table
        values = {name: table[name] for name in names}
        fixed = regressors.model_copy(update={"data": None, "values": values})
        return design.model_copy(update={"regressors": fixed})


def _document(source: Any) -> Document:
    if isinstance(source, Study | Document):
        return source.document if isinstance(source, Study) else source
    if isinstance(source, Mapping):
        return Document(plain(source))
    path, known = Path(source), bundled.studies()
    if not path.is_file() and str(source) in known:
        path = known[str(source)]
    elif not path.exists() and not path.suffix:
        raise InputError(
            f"{source}: there is no such file or bundled study. {suggest(source, known)}"
        )
    document = read_document(path)
    if "name" not in document.value:
        return replace(document, value={"name": path.stem} | document.value)
    return document
