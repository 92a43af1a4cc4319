"""One table or figure that a script asks a study's results for."""

import os
import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, TypeVar

import pandas as pd

from entropy_jax.report.escape import typed
from entropy_jax.report.run import Run
from entropy_jax.report.tables.studies import FitCounts
from entropy_jax.report.tables.summaries import tabulate
from entropy_jax.report.tables.table import Labels
from entropy_jax.specs.base import Name, Spec, plain
from entropy_jax.specs.errors import InputError, one_of
from entropy_jax.specs.exhibits import Exhibit, FigureSpec, TableSpec, Wording
from entropy_jax.study.plan.axes import value_text
from entropy_jax.study.plan.exhibits import label_cautions, wording_cautions
from entropy_jax.study.summary.results import Results
from entropy_jax.study.summary.summarise import axis_value

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Kind = TypeVar("Kind", bound=Exhibit)


class _Labelled(Spec):
    labels: dict[Name, Wording]


def _prepare(
    results: Results,
    kind: type[Kind],
    named: Mapping[str, Kind],
    name: str | None,
    labels: Mapping[str, str] | None,
    settings: Mapping[str, Any],
) -> tuple[Run, Kind]:
    if name is not None:
        one_of("name", name, list(named))
        settings = {**named[name].model_dump(exclude_unset=True), **settings}
    spec = kind.parse(plain(settings))
    own = None if labels is None else _Labelled.parse({"labels": plain(labels)}).labels
    run = Run(results.path, results.study, own)
    wordings: dict[Any, str | None] = {("labels", key): text for key, text in (own or {}).items()}
    cautions = wording_cautions(wordings | {("caption",): spec.caption})
    for caution in (*label_cautions(run.contents, own or {}), *cautions):
        warnings.warn(str(caution), stacklevel=4)
    return run, spec


def table(
    results: Results,
    name: str | None,
    values: str,
    labels: Mapping[str, str] | None,
    settings: Mapping[str, Any],
) -> pd.DataFrame:
    """Return the frame of ``Results.table``."""
    one_of("values", values, ("value", "mcse", "n_used"))
    run, spec = _prepare(results, TableSpec, results.study.spec.tables, name, labels, settings)
    if not (found := tabulate(run, spec)).records:
        raise InputError(f"{run.path}: nothing is stored for this table yet. Run the study.")
    swept = {a: {value_text(v): axis_value(v) for v in own} for a, own in run.spec.sweep.items()}

    def label(field: str, text: str) -> Any:
        value = swept[field].get(text) if field in swept else text
        return typed(run.names[value]) if isinstance(value, str) else value

    def index(fields: list[str], keys: list[Labels]) -> pd.Index:
        if not fields:
            return pd.RangeIndex(1)
        arrays = [[label(field, key[at]) for key in keys] for at, field in enumerate(fields)]
        levels = pd.MultiIndex.from_arrays(arrays, names=[typed(run.names[f]) for f in fields])
        return levels if len(fields) > 1 else levels.get_level_values(0)

    grid = found.grid
    numbers = [
        [float(grid.cells.get((row, column), {}).get(values) or "nan") for column in grid.across]
        for row in grid.down
    ]
    frame = pd.DataFrame(numbers, index(found.rows, grid.down), index(found.columns, grid.across))
    frame = frame if spec.digits is None else frame.round(spec.digits)
    found.spec = spec.model_copy(update={"errors": "note"})  # A frame has no brackets.
    printed = found.table("", FitCounts(run))
    frame.attrs = {"caption": typed(printed.title), "note": typed(printed.notes[0][1])}
    return frame


def plot(
    results: Results,
    name: str | None,
    path: str | os.PathLike[str] | None,
    labels: Mapping[str, str] | None,
    settings: Mapping[str, Any],
) -> "Figure":
    """Return the figure of ``Results.plot``."""
    from entropy_jax.report.figures import canvas, single, sweeps  # matplotlib is slow to import.

    run, spec = _prepare(results, FigureSpec, results.study.spec.figures, name, labels, settings)
    if not (curves := sweeps.Curves(run, spec)).panels:
        raise InputError(f"{run.path}: no fit gave a value for this figure. See its failures.")
    figure = single.blank_figure(shown=path is None)
    with canvas.styled():
        drawn = curves.draw(figure)
        if "caption" in settings:  # A caption of the study's belongs to the page, not the image.
            drawn.notes.insert(0, curves.caption)
        drawn.annotate()
        if path is None:
            figure.draw_without_rendering()  # Ticks are made when first drawn, in the style then.
        else:
            single.save(figure, path, 300)
    return figure
